"""The choices that shape an image, and the strip that follows from them."""

from dataclasses import dataclass, field

from gpusar.backends.plan import Plan
from gpusar.core.ground_grid import GridText, GroundGrid
from gpusar.core.raw import Raw
from gpusar.core.slc import REAL_APERTURE
from gpusar.core.window import DEFAULT_WINDOW, Window
from gpusar.focusing import bandwidths
from gpusar.focusing.algorithms.chirp_scaling import chirp_scaling
from gpusar.focusing.algorithms.range_doppler import range_doppler
from gpusar.focusing.block import Block
from gpusar.focusing.geometry.sections import Strip
from gpusar.runtime.errors import one_of

ALGORITHMS = {"csa": chirp_scaling, "rda": range_doppler}
PROJECTIONS = ("bp", "ffbp", "pfa")  # These take any track. `pipeline/modes/projecting.py` has their plans.
AUTO = "auto"  # chirp scaling if it can take the input, or else fast factorised backprojection
EXTENTS = ("valid", "full")
_DEFAULT_WINDOW = Window.parse(DEFAULT_WINDOW)


@dataclass(frozen=True)
class Options:
    algorithm: str = "csa"
    extent: str = "valid"
    range_window: Window = _DEFAULT_WINDOW
    azimuth_window: Window = _DEFAULT_WINDOW
    range_bandwidth: float | None = None
    azimuth_bandwidth: float | None = None
    rfi: bool = False
    autofocus: bool = False
    grid: GridText | None = field(default=None, repr=False)  # It is kept as text.

    def __post_init__(self) -> None:
        checked = {
            "algorithm": one_of("algorithm", self.algorithm, (*ALGORITHMS, *PROJECTIONS, REAL_APERTURE, AUTO)),
            "grid": None if self.grid is None else str(GroundGrid.parse(self.grid)),
            "extent": one_of("extent", self.extent, EXTENTS),
            "rfi": bool(self.rfi),
            "autofocus": bool(self.autofocus),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def strip(self, raw: Raw) -> tuple[Strip, list[str]]:
        """Return the strip that these options make of the echoes, and notes for the user."""
        range_band = bandwidths.range_band(raw, self.range_window, self.range_bandwidth)
        azimuth_band, notes = bandwidths.azimuth_band(raw, self.azimuth_window, self.azimuth_bandwidth, self.extent)
        bandwidths.check_angles(raw, range_band, azimuth_band)
        strip = Strip.of(raw, range_band, azimuth_band, self.extent)
        return strip, [*notes, *strip.notes]


def make_plan(raw: Raw, options: Options) -> Plan:
    """Plan the middle section of the strip as one block."""
    section = options.strip(raw)[0].middle
    return ALGORITHMS[options.algorithm](Block.of(section, section.grid))

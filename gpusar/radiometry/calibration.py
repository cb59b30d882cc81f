"""Radiometric calibration: converts the power of an image to β⁰, σ⁰ or γ⁰, and subtracts thermal noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.lattices import RadarGrid
from gpusar.core.layers import UNCALIBRATED, Kind, Layers, Planes, library_of
from gpusar.core.radar import LEVEL_BOUNDS
from gpusar.core.slc import Slc
from gpusar.radiometry.detection import POWER
from gpusar.radiometry.radar_equation import QUANTITIES, ElevationPattern, RadarEquation
from gpusar.radiometry.viewing_geometry import require_synthetic_aperture, smooth_field
from gpusar.runtime.errors import InputError, one_of, within

UNIT = "m2/m2"


def with_new_prefix(names: Iterable[str], old: str, new: str) -> dict[str, str]:
    """Map each layer's name to its new name, such as power_HH to sigma0_HH."""
    return {name: new + name.removeprefix(old) if name.startswith(old) else name for name in names}


@dataclass(frozen=True)
class Calibration:
    """The options of a calibration. `constant_db` and `nesz_db` replace the values in the product."""

    quantity: str = "sigma0"
    constant_db: float | None = None
    pattern: ElevationPattern | None = None
    incidence_deg: float | None = None
    subtract_noise: bool = False
    nesz_db: float | None = None  # noise-equivalent sigma zero (NESZ) at the image's centre

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", one_of("quantity", self.quantity, QUANTITIES))
        if self.constant_db is not None:
            within("constant_db", self.constant_db, *LEVEL_BOUNDS["calibration_db"])
        if self.nesz_db is not None:
            within("nesz_db", self.nesz_db, -200, 200, "dB", "-24")

    def apply(self, layer_set: Layers) -> Layers:
        """Calibrate the powers and cross products, which may already be averaged or filtered."""
        radar_grid, scene = layer_set.radar_grid_and_image("calibration")
        require_synthetic_aperture(scene, "calibration")
        if (given := layer_set.attributes.get("quantity")) != POWER:
            fault = f"it is {given} already" if given else "it does not hold the power of an image"
            raise InputError(f"{fault}; calibrate the focused product, or the output of gpusar multilook")
        equation, constant_db, notes = self._equation_and_constant(scene)
        gain = smooth_field(self._gain(equation, constant_db, self.quantity), radar_grid)
        noise = self._noise_power(equation, constant_db) * layer_set.attributes.get("noise_scale", 1.0)
        names = with_new_prefix(layer_set.names, POWER, self.quantity)
        scaled = layer_set.of_kind(Kind.POWER, Kind.CROSS)

        def read(rows: slice, columns: slice) -> Planes:
            planes = layer_set.read(rows, columns)
            factor = gain(rows, columns, library_of(planes))
            noise_floor = np.float32(noise) * equation.noise(radar_grid, rows, columns) if noise else None
            for name in scaled:
                if noise_floor is not None and layer_set.layers[name].kind == Kind.POWER:
                    planes[name] -= noise_floor
                planes[name] *= factor
            return {names[name]: plane for name, plane in planes.items()}

        known = self.constant_db is not None or scene.radar.calibration_db is not None
        layers = {
            names[name]: replace(layer, unit=UNIT if known else UNCALIBRATED) if name in scaled else layer
            for name, layer in layer_set.layers.items()
        }
        if noise:
            notes.append("subtracted the mean noise, which leaves some pixels negative so that their means are right")
        return replace(layer_set, layers=layers, read=read).noted(
            *notes,
            quantity=self.quantity,
            calibrated=known,
            constant_db=constant_db,
            noise_subtracted=bool(noise),
            pattern=equation.pattern and equation.pattern.table,
            incidence_deg=self.incidence_deg,
        )

    def _equation_and_constant(self, scene: Slc) -> tuple[RadarEquation, float, list[str]]:
        """Return the radar equation, the calibration constant in dB, and notes on what was assumed."""
        equation = RadarEquation.of(scene, self.pattern, self.incidence_deg)
        notes = equation.doubts()
        constant_db = scene.radar.calibration_db if self.constant_db is None else self.constant_db
        if constant_db is None:
            constant_db = equation.nominal_db
            notes.append(
                f"UNCALIBRATED: the constant is not known, so {constant_db:g} dB was assumed and only ratios "
                "are meaningful; calibrate it with --constant-db or --reflectors"
            )
        blank = np.isnan(equation.to_beta0(scene.grid.centre[0], scene.grid.ranges)).mean()
        if blank == 1:
            angles = np.degrees(equation.viewing.look(scene.grid.centre[0], scene.grid.ranges[[0, -1]]))
            raise InputError(
                f"its look angles, {angles[0]:.1f}° to {angles[1]:.1f}°, lie outside the antenna's pattern; "
                "check look_deg, and that a table gives look angles and not incidences"
            )
        if blank:
            notes.append(f"{blank:.0%} of the swath is blank: the pattern there is unknown, or over 20 dB down")
        return equation, constant_db, notes

    @staticmethod
    def _gain(equation: RadarEquation, constant_db: float, quantity: str) -> Callable[[float, Floats], Floats]:
        """Return the factor from power to the quantity, as a function of time and slant ranges."""

        def gain(time: float, ranges: Floats) -> Floats:
            projection = 1.0 if quantity == "beta0" else QUANTITIES[quantity](equation.viewing.incidence(time, ranges))
            return equation.to_beta0(time, ranges) * projection / 10 ** (constant_db / 10)

        gain(
            equation.scene.grid.centre[0], equation.scene.grid.ranges[:1]
        )  # Any error comes now, and not at a later read.
        return gain

    def _noise_power(self, equation: RadarEquation, constant_db: float) -> float:
        """Return the noise power of one raw sample, or 0 if no noise is to be subtracted."""
        scene, grid = equation.scene, equation.scene.grid
        if self.nesz_db is not None:
            line, sample = (slice(size // 2, size // 2 + 1) for size in (grid.lines, grid.samples))
            to_sigma0 = self._gain(equation, constant_db, "sigma0")(grid.times[line.start], grid.ranges[sample])
            unit_nesz = (equation.noise(RadarGrid.of(grid), line, sample) * to_sigma0).item()
            if not unit_nesz > 0:
                raise InputError(
                    "its centre is blank, so --nesz-db cannot be used; focus it with --set noise_power=POWER"
                )
            return float(10 ** (self.nesz_db / 10) / unit_nesz)
        if self.subtract_noise and scene.radar.noise_power is None:
            raise InputError("its noise is not known; give --nesz-db, or focus it with --set noise_power=POWER")
        return (scene.radar.noise_power or 0.0) if self.subtract_noise else 0.0

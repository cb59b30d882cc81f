"""How the echoes were acquired, beyond the radar and geometry: beams, bursts and antenna pointing."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpusar.core.arrays import Floats
from gpusar.core.ground import Ground
from gpusar.core.measured_track import MeasuredTrack
from gpusar.core.radar import Radar
from gpusar.core.swath import MeasuredPattern, Swath
from gpusar.runtime.errors import InputError

FEWEST_BURST_LINES, MOST_BURSTS, MOST_BEAMS = 8, 1 << 18, 16


@dataclass(frozen=True)
class Beam:
    """One elevation beam, or sub-swath, of a burst mode."""

    radar: Radar
    look_deg: float | None = None
    gain_db: float | None = None  # applied to its echoes, in addition to the correction for its pattern

    @property
    def has_pattern(self) -> bool:
        return self.look_deg is not None and self.radar.antenna_width is not None


@dataclass(frozen=True)
class Burst:
    """A run of consecutive pulses in one beam."""

    beam: int  # counting from 0
    first_line: int  # in the array of echoes
    lines: int
    time: float  # when its first pulse was sent, s
    prf: float
    near_range: float
    samples: int  # further samples in its lines are padding

    @property
    def middle_time(self) -> float:
        return self.time + (self.lines - 1) / (2 * self.prf)

    @property
    def last_time(self) -> float:
        return self.time + (self.lines - 1) / self.prf

    @property
    def rows(self) -> slice:
        return slice(self.first_line, self.first_line + self.lines)


@dataclass(frozen=True, eq=False)
class Scan:
    """The beams and bursts of a burst mode such as ScanSAR."""

    beams: Sequence[Beam]
    bursts: Sequence[Burst]  # in order of time

    def __post_init__(self) -> None:
        if not 0 < len(self.bursts) <= MOST_BURSTS:
            raise InputError(
                f"there are {len(self.bursts)} whole bursts, where 1 to {MOST_BURSTS} are read; check them"
            )
        for number, (before, after) in enumerate(itertools.pairwise(self.bursts), 2):
            if not after.time > before.last_time:
                raise InputError(
                    f"burst {number} starts at {after.time:.6f} s, before the one before it has ended; "
                    "give the bursts in order, with their times in s"
                )

    def by_beam(self) -> list[list[Burst]]:
        """Return the bursts of each beam, from the nearest beam to the farthest. Beams with no burst are left out."""
        groups = ([burst for burst in self.bursts if burst.beam == index] for index in range(len(self.beams)))
        return sorted(filter(None, groups), key=lambda bursts: bursts[0].near_range)

    def gain(self, number: int) -> float:
        """Return the amplitude factor that brings a beam's echoes to the scale of the first beam.

        A broader beam has less antenna gain, so its factor is larger.
        """
        beam, first = self.beams[number], self.beams[0]
        gain = 10 ** ((beam.gain_db or 0.0) / 20)
        if beam.has_pattern and beam.radar.antenna_width and first.radar.antenna_width:
            return gain * first.radar.antenna_width / beam.radar.antenna_width
        return gain

    def flipped(self) -> "Scan":
        """Return the scan with the chirp of every beam reversed."""
        return replace(self, beams=[replace(beam, radar=beam.radar.flipped()) for beam in self.beams])


def cut_bursts(
    bursts: Sequence[Burst], lines: slice, samples: slice, spacing: float
) -> tuple[list[Burst], slice, float]:
    """Cut a scan to some lines and samples. `spacing` is the slant range between samples, m.

    Returns:
        The bursts that lie wholly within `lines`, with lines and times counted from the first of them; the lines that
        they cover; and the time of the first, s.
    """
    kept = [
        burst
        for burst in bursts
        if lines.start <= burst.first_line <= lines.stop - burst.lines and burst.samples > samples.start
    ]
    if not kept:
        raise InputError("no whole burst lies within the lines and samples asked for; keep more")
    line, time, metres = kept[0].first_line, kept[0].time, samples.start * spacing
    moved = [
        replace(
            burst,
            first_line=burst.first_line - line,
            time=burst.time - time,
            near_range=burst.near_range + metres,
            samples=min(burst.samples, samples.stop) - samples.start,
        )
        for burst in kept
    ]
    return moved, slice(line, kept[-1].rows.stop), time


@dataclass(frozen=True)
class Pointing:
    """Where a spacecraft's beam should point. This predicts the Doppler centroid."""

    steered: bool | None = None  # whether it is yaw-steered to zero Doppler; None if that is not known
    spread: float = 500.0  # the centroid's uncertainty from attitude errors, Hz
    squint: float = 0.0  # the angle by which the beam is built to look ahead
    axis: tuple[float, ...] | None = None  # the antenna's long axis at mid-scene, Earth-fixed


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What readers and estimators know about raw echoes, beyond the public fields of `Raw`."""

    mission: str | None = None
    pointing: Pointing = Pointing()
    channel_delays: tuple[float, ...] = ()  # the delay of each channel's pulses after the line times, s
    pulse_offsets: Floats | None = None  # (channel, line): what each pulse's own time adds to that delay, s
    stop_and_go: bool = True  # whether the antenna is taken to stand still at each line's time, and not to be sending
    common_samples: tuple[int, int] | None = None  # (start, stop) of the samples that every line recorded
    decoded: bool = False  # whether the reader has already corrected I/Q bias and imbalance
    measure_gain: bool = False  # whether to find automatic gain control (AGC) steps from the lines' power
    line_turns: Floats | None = None  # the autofocus phase correction of each line, in turns
    scan: Scan | None = None  # if the lines were taken in bursts
    lacks_orbit: bool = False  # whether its velocity is only a rough guess, since no orbit was given
    swath: Swath | None = None
    patterns: Sequence[MeasuredPattern] = ()  # each channel's elevation pattern, if focusing is to remove it
    scale: complex = 1  # Focusing multiplies the echoes by this, to undo the receiver's gain and the pulse's phase.
    track: MeasuredTrack | None = None  # if the antenna's path was logged. The geometry then has its reference line.
    ground: Ground | None = None  # in the track's frame, or else if a DEM or the origin of a grid was given

    @property
    def is_tops(self) -> bool:
        return bool(self.swath and self.swath.steering_rate)

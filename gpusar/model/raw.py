"""Raw echoes with all that is needed to focus them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from gpusar.model.arrays import AnyArray, Floats
from gpusar.model.echoes import ArrayEchoes, Echoes
from gpusar.model.errors import InputError, finite
from gpusar.model.geometry import Geometry
from gpusar.model.radar import Radar

MOST_GAIN_DB = 200.0


@dataclass(frozen=True, eq=False, repr=False)
class Raw:
    """Echoes of shape `(line, sample)` or `(channel, line, sample)`, which are never changed.

    `data` is complex, or has I and Q along a last axis. Each sample has `bias` (I + jQ) subtracted and is
    multiplied by its line's gain; `swap_iq` says that Q is stored first. A `bias` of "auto" is measured,
    as is that of unsigned samples when none is given.
    """

    data: AnyArray
    radar: Radar
    geometry: Geometry
    _: KW_ONLY
    line_gain_db: Floats | None = None
    bias: complex | str | None = None
    swap_iq: bool = False
    channels: Sequence[str] = ()
    start_time: datetime | None = None  # of the first line, UTC
    notes: Sequence[str] = ()  # repairs and assumptions so far
    files: Sequence[Path] = ()  # all that was read, the one that the user named first

    def __post_init__(self) -> None:
        count, lines, _ = self.shape
        names = tuple(str(name) for name in self.channels) or tuple(str(index) for index in range(count))
        if len(names) != count or len(set(names)) != count:
            raise InputError(f"channels is {list(names)}, but the data have {count}; name each one once")
        object.__setattr__(self, "channels", names)
        if self.line_gain_db is not None:
            object.__setattr__(self, "line_gain_db", checked_gains(self.line_gain_db, lines))
        if isinstance(self.bias, str):
            if self.bias != "auto":
                raise InputError(f'bias = {self.bias!r} is not understood; give a number or "auto"')
        elif self.bias is not None:
            for part in self.bias.real, self.bias.imag:
                finite("bias", part)
        if (start := self.start_time) is not None:
            utc = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
            object.__setattr__(self, "start_time", utc)
        orbit, last = self.geometry.orbit, self.duration
        if orbit is not None and (orbit.time[0] > 1e-3 or orbit.time[-1] < last - 1e-3):
            raise orbit.not_covering(0.0, last)

    @cached_property
    def echoes(self) -> Echoes:
        if isinstance(self.data, Echoes):
            return self.data
        return ArrayEchoes(self.data if hasattr(self.data, "dtype") else np.asarray(self.data))

    @property
    def shape(self) -> tuple[int, int, int]:
        """`(channel, line, sample)`."""
        return self.echoes.shape

    @property
    def far_range(self) -> float:
        """Range of the last sample, m."""
        return self.geometry.near_range + (self.shape[2] - 1) * self.radar.range_spacing

    @property
    def duration(self) -> float:
        """From the first line to the last, s."""
        return (self.shape[1] - 1) / self.radar.prf

    @property
    def source(self) -> Path | None:
        return self.files[0] if self.files else None

    def __repr__(self) -> str:
        return f"Raw(shape={self.shape}, source={str(self.source or 'memory')!r})"


def checked_gains(gain_db: Floats, lines: int) -> Floats:
    """One gain in dB for each line."""
    gains = np.array(gain_db, dtype=np.float64)
    if gains.shape != (lines,):
        raise InputError(f"line_gain_db has {gains.size} numbers for {lines} lines; give one for each line")
    if (wrong := np.flatnonzero(~(np.abs(gains) <= MOST_GAIN_DB))).size:
        raise InputError(
            f"line_gain_db is {gains[wrong[0]]:g} for line {wrong[0]}; give decibels within ±{MOST_GAIN_DB:g}"
        )
    return gains

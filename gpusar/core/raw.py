"""Raw echoes, with everything that is needed to focus them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.acquisition import Acquisition, Burst
from gpusar.core.arrays import ALL, AnyArray, AnyBackend, Complexes, Floats, as_pairs, namespace
from gpusar.core.echoes import ArrayEchoes, CutEchoes, Echoes
from gpusar.core.geometry import Geometry, time_to_target
from gpusar.core.named_axes import channel_labels, has_named_axes, in_echo_order
from gpusar.core.radar import Radar
from gpusar.runtime.errors import InputError, finite

MOST_GAIN_DB = 200.0


@dataclass(frozen=True, eq=False, repr=False)
class Raw:
    """Raw echoes, with the radar and geometry that recorded them. gpusar never modifies the echoes.

    Construct one to focus an array that is already in memory. `gpusar.open` returns one for a file.

    Attributes:
        data: A NumPy or CuPy array, `(line, sample)` or `(channel, line, sample)`. It is complex, or it has an extra
            last axis that holds I and Q. An `xarray.DataArray` may have its dimensions in any order, if their names
            say which is which, as "channel", "line" or "azimuth", "sample" or "range", and "iq" do. For an opened
            file it may not be an array, so use `read`.
        radar: The instrument.
        geometry: The platform's path and the beam's direction.
        line_gain_db: A gain for each line, `(line,)`, such as the correction for automatic gain control (AGC). The
            line is multiplied by 10^(gain/20).
        bias: The offset I + jQ to subtract from every sample before the gain, or "auto" to measure it. By default,
            it is measured for unsigned samples and is zero for others.
        swap_iq: True if Q is stored before I.
        channels: A name for each channel, such as ("HH", "HV"). By default, the channel coordinate of a DataArray, or
            else "0", "1" and so on.
        start_time: The time of the first line. It is taken as UTC if it has no time zone.
        notes: The repairs and assumptions that were made so far, as text.
        files: The files that were read. The one that the user named comes first.
        line_times: The time of each line in s, `(line,)`, if the pulses are not evenly spaced.
        balance_iq: Whether to correct the gain and phase imbalance of I and Q. By default, only a large imbalance
            (over about 0.4 dB or 3°) is corrected.
        acquisition: Details that the readers fill in. This field is not public.
        backend: The backend that is focusing the echoes, if one is. This field is not public.

    Example:
        >>> radar = gpusar.Radar(9.6e9, 120e6, chirp_rate=5e13, pulse_duration=2e-6, prf=400.0)
        >>> geometry = gpusar.Geometry(near_range=5000.0, velocity=150.0, doppler_centroid=0.0)
        >>> stored = np.full((800, 700, 2), [130, 126], np.uint8)  # I and Q
        >>> raw = gpusar.Raw(stored, radar, geometry, bias=127.5 + 127.5j)
        >>> raw.shape
        (1, 800, 700)
        >>> raw.read(lines=slice(0, 1), samples=slice(0, 2)).tolist()
        [[[(2.5-1.5j), (2.5-1.5j)]]]
    """

    data: AnyArray
    radar: Radar
    geometry: Geometry
    _: KW_ONLY
    line_gain_db: Floats | None = None
    bias: complex | str | None = None
    swap_iq: bool = False
    channels: Sequence[str] = ()
    start_time: datetime | None = None
    notes: Sequence[str] = ()
    files: Sequence[Path] = ()
    line_times: Floats | None = None
    balance_iq: bool | None = None
    acquisition: Acquisition = field(default_factory=Acquisition)
    backend: AnyBackend = None

    def __post_init__(self) -> None:
        if has_named_axes(self.data):
            if not len(self.channels):
                object.__setattr__(self, "channels", channel_labels(self.data))
            object.__setattr__(self, "data", in_echo_order(self.data))
        count, lines, _ = self.shape
        names = tuple(str(name) for name in self.channels) or tuple(str(index) for index in range(count))
        if len(names) != count or len(set(names)) != count:
            raise InputError(f"channels is {list(names)}, but the data have {count}; name each one once")
        object.__setattr__(self, "channels", names)
        if self.line_gain_db is not None:
            object.__setattr__(self, "line_gain_db", checked_gains(self.line_gain_db, lines))
        if self.line_times is not None:
            object.__setattr__(self, "line_times", checked_times(self.line_times, lines))
            if not 1 / 4 < self.duration * self.radar.prf / (lines - 1) < 4:
                raise InputError(f"line_times spans {self.duration:g} s, unlike {lines} lines at prf; give them in s")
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
        if orbit is not None and not orbit.covers(orbit.time, last):
            raise orbit.not_covering(0.0, last)

    @cached_property
    def echoes(self) -> Echoes:
        """The samples of `data`, behind the `Echoes` interface."""
        if isinstance(self.data, Echoes):
            return self.data
        return ArrayEchoes(self.data if hasattr(self.data, "dtype") else np.asarray(self.data))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of channels, lines and samples. The channel axis is there even for one channel."""
        return self.echoes.shape

    @property
    def device(self) -> int | None:
        """The GPU that holds the echoes, if one does."""
        return self.echoes.device

    @property
    def far_range(self) -> float:
        """The slant range of the last sample, m."""
        if scan := self.acquisition.scan:
            return max(burst.near_range + (burst.samples - 1) * self.radar.range_spacing for burst in scan.bursts)
        return self.geometry.near_range + (self.shape[2] - 1) * self.radar.range_spacing

    @property
    def duration(self) -> float:
        """The time from the first line to the last, s."""
        if scan := self.acquisition.scan:
            return scan.bursts[-1].last_time
        return (self.shape[1] - 1) / self.radar.prf if self.line_times is None else float(self.line_times[-1])

    @property
    def channel_delays(self) -> Sequence[float]:
        """The delay of each channel's pulses after the line times, s."""
        return self.acquisition.channel_delays or (0.0,) * self.shape[0]

    @property
    def source(self) -> Path | None:
        """The file to name in error messages, if there is one."""
        return self.files[0] if self.files else None

    def seen_at(self, time: float, slant_range: float) -> float:
        """Return the true time at which a line of this time sees a target at this range."""
        return time if self.acquisition.stop_and_go else time + float(time_to_target(self.radar, slant_range))

    def read(self, lines: slice = ALL, samples: slice = ALL) -> Complexes:
        """Read echoes as complex numbers. The line gains are applied, and `bias` is subtracted if it is a number.

        Args:
            lines: The lines to read, as a slice with no step. By default, all.
            samples: The range samples to read, as a slice with no step. By default, all.

        Returns:
            A new complex64 NumPy array, `(channel, line, sample)`.
        """
        if (lines.step, samples.step) != (None, None):
            raise InputError("lines and samples are read in runs; slice the result to take a step")
        return np.stack([self.read_channel(channel, lines, samples) for channel in range(self.shape[0])])

    def fetch(self, channel: int, lines: slice, samples: slice = ALL) -> Complexes:
        """Read one channel as `read_channel` does, into the memory of the backend that is focusing it."""
        return self.read_channel(channel, lines, samples, self.backend)

    def read_channel(self, channel: int, lines: slice, samples: slice = ALL, backend: AnyBackend = None) -> Complexes:
        """Read one channel as `read` does, `(line, sample)`, on this backend or else on the host."""
        values = self.stored(channel, lines, samples, backend)
        with np.errstate(over="ignore", invalid="ignore"):  # focusing reports what is not finite
            if self.bias and not isinstance(self.bias, str):
                values -= np.complex64(self.bias)
            if (gain := self.line_gain(lines)) is not None:
                values *= namespace(values).asarray(gain.astype(np.complex64)[:, None])
        return values

    def stored(self, channel: int, lines: slice, samples: slice = ALL, backend: AnyBackend = None) -> Complexes:
        """Return I + jQ in a new array, before the bias and gains are applied."""
        down, across = range(self.shape[1])[lines], range(self.shape[2])[samples]
        values = (backend.xp if backend else np).empty((len(down), len(across)), np.complex64)
        if values.size:
            self.echoes.fetch_to(backend, channel, pairs := as_pairs(values), down.start, across.start)
            if self.swap_iq:
                pairs[...] = pairs[..., ::-1].copy()
        return values

    def line_gain(self, lines: slice) -> Complexes | None:
        """Return the complex factor of each line (gain and autofocus phase), or None if there is none."""
        decibels, turns = self.line_gain_db, self.acquisition.line_turns
        if decibels is None and turns is None:
            return None
        size = 1.0 if decibels is None else 10 ** (decibels[lines] / 20)
        return np.asarray(size * np.exp(2j * np.pi * (0.0 if turns is None else turns[lines])))

    def with_corrected_echoes(self, echoes: Echoes, **changes: Any) -> "Raw":
        """Return a copy that holds `echoes`, to which the bias, I/Q swap and line gains were already applied."""
        return replace(self, data=echoes, bias=0j, swap_iq=False, line_gain_db=None, **changes)

    def of_burst(self, burst: Burst) -> "Raw":
        """Return one burst as a scene of its own, with times counted from its first line."""
        assert self.acquisition.scan is not None
        beam, orbit = self.acquisition.scan.beams[burst.beam], self.geometry.orbit
        geometry = self.geometry.moved(burst.time, burst.near_range - self.geometry.near_range)
        return replace(
            self,
            data=CutEchoes(self.echoes, burst.rows, slice(0, burst.samples)),
            radar=replace(beam.radar, prf=burst.prf),
            geometry=replace(
                geometry, look_deg=beam.look_deg, orbit=orbit and replace(orbit, time=orbit.time - burst.time)
            ),
            line_gain_db=None if self.line_gain_db is None else self.line_gain_db[burst.rows],
            acquisition=replace(self.acquisition, scan=None),
        )

    def __repr__(self) -> str:
        return f"Raw(shape={self.shape}, source={str(self.source or 'memory')!r})"


def checked_gains(gain_db: Floats, lines: int) -> Floats:
    """Return the gains as float64, after checking that there is one plausible value in dB for each line."""
    gains = np.array(gain_db, dtype=np.float64)
    if gains.shape != (lines,):
        raise InputError(f"line_gain_db has {gains.size} numbers for {lines} lines; give one for each line")
    if (wrong := np.flatnonzero(~(np.abs(gains) <= MOST_GAIN_DB))).size:
        raise InputError(
            f"line_gain_db is {gains[wrong[0]]:g} for line {wrong[0]}; give decibels within ±{MOST_GAIN_DB:g}"
        )
    return gains


def checked_times(times: Floats, lines: int) -> Floats:
    """Return the line times counted from the first, after checking that there is one for each line, in order."""
    seconds = np.array(times, dtype=np.float64)
    if seconds.shape != (lines,) or lines < 2:
        raise InputError(f"line_times has {seconds.size} numbers for {lines} lines; give one for each line")
    if (wrong := np.flatnonzero(~(np.diff(seconds) > 0) | ~np.isfinite(seconds[1:]))).size:
        raise InputError(
            f"line_times does not rise at line {wrong[0] + 1}; give seconds, in order, with all their digits"
        )
    return seconds - seconds[0]

"""The instrument."""

from dataclasses import dataclass

from gpusar.model.errors import InputError, within

SPEED_OF_LIGHT = 299_792_458.0
LEAST_TIME_BANDWIDTH = 4.0

# Wide enough for any pulsed radar, narrow enough to catch a value in GHz, MHz or µs.
_BOUNDS = {
    "carrier_frequency": (1e7, 1e12, "Hz", "5.3e9"),
    "sampling_rate": (1e5, 1e11, "Hz", "18.96e6"),
    "chirp_rate": (-1e20, 1e20, "Hz/s", "4.18e11"),
    "pulse_duration": (1e-9, 1e-2, "s", "37.1e-6"),
    "prf": (10.0, 1e6, "Hz", "1679.9"),
    "antenna_length": (1e-2, 1e2, "m", "10.0"),
}


@dataclass(frozen=True)
class Radar:
    """A pulsed radar with a linear chirp, in SI units. A down-chirp has a negative `chirp_rate`."""

    carrier_frequency: float
    sampling_rate: float
    chirp_rate: float
    pulse_duration: float
    prf: float
    antenna_length: float | None = None

    def __post_init__(self) -> None:
        for name, bounds in _BOUNDS.items():
            if name != "antenna_length" or self.antenna_length is not None:
                object.__setattr__(self, name, within(name, getattr(self, name), *bounds))
        bandwidth = f"the bandwidth, |chirp_rate| × pulse_duration = {self.bandwidth:g} Hz,"
        if self.bandwidth > self.sampling_rate * (1 + 1e-9):
            raise InputError(
                f"{bandwidth} is above sampling_rate = {self.sampling_rate:g} Hz, so the echoes would "
                "alias; check all three (Hz/s, s and Hz)"
            )
        if self.bandwidth * self.pulse_duration < LEAST_TIME_BANDWIDTH:
            raise InputError(
                f"{bandwidth} is too narrow to compress a pulse of {self.pulse_duration:g} s; "
                "give chirp_rate in Hz/s, such as 4.18e11"
            )
        if self.bandwidth > 1.5 * self.carrier_frequency:
            raise InputError(
                f"{bandwidth} is too wide for carrier_frequency = {self.carrier_frequency:g}; give both in Hz"
            )
        if self.pulse_duration * self.prf > 1:
            raise InputError(
                f"pulse_duration = {self.pulse_duration:g} s is longer than the time between pulses at "
                f"prf = {self.prf:g} Hz; give them in s and Hz"
            )

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_frequency

    @property
    def bandwidth(self) -> float:
        return abs(self.chirp_rate) * self.pulse_duration

    @property
    def range_spacing(self) -> float:
        """Slant range between samples, m."""
        return SPEED_OF_LIGHT / (2 * self.sampling_rate)

    @property
    def pulse_samples(self) -> float:
        """Length of the pulse in samples, not rounded."""
        return self.pulse_duration * self.sampling_rate

"""Turns the echoes of a pulsed radar into phase history, so that backprojection and polar format can take them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.fourier import fast_length, transform
from gpusar.backends.line_steps import Correct
from gpusar.backends.protocol import Backend
from gpusar.core.antennas import Antennas
from gpusar.core.arrays import ALL, Complexes, Floats
from gpusar.core.ground import Ground, LocalFrame
from gpusar.core.measured_track import StraightTrack
from gpusar.core.phase_history import Vectors
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.raw import Raw
from gpusar.focusing.range_filter import RangeFilter


@dataclass(frozen=True, eq=False)
class FlightPath:
    """The path of a scene's antennas in the frame of its ground: a measured track, an orbit or a straight line."""

    raw: Raw
    ground: Ground

    @classmethod
    def of(cls, raw: Raw) -> "FlightPath":
        geometry, ground = raw.geometry, raw.acquisition.ground or Ground(height=raw.geometry.terrain_height)
        if raw.acquisition.track or geometry.orbit is None or ground.frame:
            return cls(raw, ground)
        # The frame is east, north and up on the ellipsoid, under the middle of the echoes.
        centre = geometry.to_ground(raw.duration / 2, (geometry.near_range + raw.far_range) / 2)
        latitude, longitude, _ = map(float, geometry.ellipsoid.to_geodetic(centre))
        frame = LocalFrame.at(latitude, longitude, 0.0, geometry.ellipsoid)
        return cls(raw, replace(ground, frame=frame, is_curved=True))

    @property
    def line(self) -> StraightTrack | None:
        """The line about which a strip is imaged, unless there is an orbit. With no track, it is the x axis."""
        if track := self.raw.acquisition.track:
            return track.reference(self.raw.duration)
        speed = self.raw.geometry.platform_speed(0.0)
        return None if self.raw.geometry.orbit else StraightTrack(np.zeros(3), np.array([speed, 0.0, 0.0]))

    def zero_doppler_frame(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return positions, and unit vectors down and to the look side, as `Geometry.frame` does."""
        if line := self.line:
            return line.frame(times, self.raw.geometry.look_side)
        assert self.ground.frame is not None
        here, down, side = self.raw.geometry.frame(times)
        return self.ground.frame.to_local(here), down @ self.ground.frame.axes.T, side @ self.ground.frame.axes.T

    def state(self, times: Floats, derivative: int = 0) -> Floats:
        """Return the positions or velocities of both antennas, `(time, transmit and receive, 3)`."""
        if track := self.raw.acquisition.track:
            return track.state(times, derivative)
        if line := self.line:
            own = np.tile(line.velocity, (times.size, 1)) if derivative else line.at(times)
        else:
            assert self.ground.frame is not None
            fixed = self.raw.geometry.required_orbit().state(times, derivative)
            own = fixed @ self.ground.frame.axes.T if derivative else self.ground.frame.to_local(fixed)
        return np.stack([own, own], axis=1)

    def antennas(self, times: Floats, reference: float) -> Antennas:
        """Return the antennas of pulses that start at these times. Their places in the beam are Doppler frequencies."""
        radar, track, line = self.raw.radar, self.raw.acquisition.track, self.line
        sent, received, terms = times, times, {}
        if not self.raw.acquisition.stop_and_go:
            sent = times + radar.pulse_duration / 2
            received = sent + 2 * reference / SPEED_OF_LIGHT
            coupling = radar.carrier_frequency / radar.chirp_rate if radar.replica is None else 0.0
            terms = {"coupling": coupling, "lag": 1 / SPEED_OF_LIGHT}
        velocity = self.state((sent + received) / 2, 1).mean(axis=1)
        antennas = Antennas.of(self.state(sent)[:, 0], self.state(received)[:, 1], velocity, reference, **terms)
        # On a strip the beam keeps its direction while the platform sways. On any other track it turns with it.
        heading = line.velocity if line and track and track.is_strip(self.raw.duration) else velocity
        return antennas.with_beam(0.0, 2 * heading / radar.wavelength)


def compressed(raw: Raw, channel: int, weighting: RangeFilter, path: FlightPath, first_time: float = 0.0) -> Vectors:
    """Return one channel's spectra after range compression. The lines' times count from `first_time` of the path."""
    radar, (_, lines, samples), near = raw.radar, raw.shape, raw.geometry.near_range
    length = fast_length(samples + radar.pulse_samples + 2 * weighting.reach)
    half, step = min(math.ceil(weighting.stop * length), length // 2), radar.sampling_rate / length
    reference, bins = (near + raw.far_range) / 2, np.arange(-half, half)
    to_reference = 2 * (radar.carrier_frequency * reference + bins * step * (reference - near)) / SPEED_OF_LIGHT
    gain = (
        weighting.compression(length)[bins] * np.exp(2j * np.pi * (to_reference % 1)) * raw.acquisition.scale / length
    )

    def read(backend: Backend, pulses: slice) -> Complexes:
        spectra = transform("fft", raw.read_channel(channel, pulses, ALL, backend), length, axis=1)
        kept = backend.xp.concatenate([spectra[:, length - half :], spectra[:, :half]], axis=1)
        backend.apply(Correct(sample_gain=gain), kept)
        return kept

    times = np.arange(lines) / radar.prf if raw.line_times is None else raw.line_times
    times = times + first_time + raw.channel_delays[channel]
    ends = np.array([-radar.pulse_samples - weighting.reach, samples + weighting.reach]) * radar.range_spacing
    return Vectors(
        read=read,
        samples=bins.size,
        antennas=path.antennas(times, reference),
        first_frequency=np.full(lines, radar.carrier_frequency - half * step),
        step=np.full(lines, step),
        span=(near + ends[0] - reference, near + ends[1] - reference),
        time=times,
        band=np.tile(radar.carrier_frequency + np.array([-0.5, 0.5]) * weighting.band.width, (lines, 1)),
        repeats=False,
        is_compressed=True,
    )

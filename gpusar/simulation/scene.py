"""Simulates what a sensor records in every channel: ground and reflectors, scaled by the radar equation.

Samples are scaled so that the thermal noise in each has a power of 1.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusar.core.acquisition import Acquisition
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.geometry import Geometry
from gpusar.core.orbit import Orbit
from gpusar.core.polarisation import Distortion
from gpusar.core.radar import BOLTZMANN, SPEED_OF_LIGHT
from gpusar.core.raw import Raw
from gpusar.design.sensor import Sensor
from gpusar.runtime.machine import require_memory, thread_count
from gpusar.simulation.data_take import DataTake
from gpusar.simulation.distributed import MOST_THREADS, PATCH_BYTES, ReceiveAntenna, add_ground
from gpusar.simulation.exact import add_points
from gpusar.simulation.flight import Flight
from gpusar.simulation.ground import DistributedGround
from gpusar.simulation.orbits import displaced
from gpusar.simulation.pulse_train import PulseTrain
from gpusar.simulation.receiver import apply_receiver


@dataclass(frozen=True, eq=False)
class PointScatterer:
    point: Floats
    scattering: Complexes  # HH, HV and VV, as square roots of the cross-section in m²


@dataclass(frozen=True)
class SecondAntenna:
    baseline: Sequence[float]
    transmits: bool  # True for a repeat pass. Otherwise it receives the first antenna's pulses.
    coherence: float


@dataclass(frozen=True, eq=False)
class _AntennaPath:
    geometry: Geometry  # of the point halfway between sender and receiver
    sender: Flight
    receiver: Flight
    coherence: float = 1.0
    lag: float | None = None  # It passes each place this many seconds after the first antenna.


def record(
    data_take: DataTake,
    ground: DistributedGround | None,
    reflectors: Sequence[PointScatterer],
    second: SecondAntenna | None,
    *,
    distortion: Distortion,
    noise: bool,
    bits: int | None,
    seed: int,
    progress: Callable[[float], object],
) -> list[Raw]:
    """Simulate the scene, and return the raw echoes of each antenna."""
    paths = _antenna_paths(data_take, second)
    first = data_take.sensors[0]
    lines, samples = data_take.shape
    channels = first.polarisations
    size = 8 * len(paths) * len(first.polarisations) * lines * samples
    work = bool(ground) * PATCH_BYTES * min(thread_count(), MOST_THREADS)
    require_memory(3.2 * size + work, "the simulation", "ask for fewer lines or samples")
    echoes = np.zeros((len(paths), len(channels), lines, samples), np.complex64)
    for beam, sensor in enumerate(data_take.sensors):

        def report(done: float, before: int = beam) -> None:
            progress((before + done) / len(data_take.sensors))

        antennas = [
            (index, replace(each, distortion=distortion))
            for index, path in enumerate(paths)
            for each in _receive_antennas(data_take, beam, path)
        ]
        if ground:
            receiving = [each for _, each in antennas]
            add_ground(ground, receiving, echo_scale(sensor), data_take.cycle, seed=(seed, beam), progress=report)
        rows = np.concatenate([np.arange(b.first_line, b.rows.stop) for b in data_take.bursts if b.beam == beam])
        for index, antenna in antennas:
            for name, recorded in zip(antenna.channels, antenna.echoes, strict=True):
                _add_reflectors(antenna, name, recorded, reflectors, echo_scale(sensor))
                echoes[index, channels.index(name), rows, : recorded.shape[1]] = recorded

    delays = tuple(
        _transmitted_polarisations(first).index(name[0]) / (first.pulses_per_line * first.line_rate)
        for name in channels
    )
    acquisition = Acquisition(channel_delays=delays if any(delays) else (), scan=data_take.scan)
    radar = replace(first.radar(), calibration_db=20 * math.log10(echo_scale(first)), noise_power=float(noise))
    raws = [
        Raw(echoes[n], radar, each.geometry, channels=channels, acquisition=acquisition) for n, each in enumerate(paths)
    ]
    return [
        apply_receiver(raw, float(noise), bits, np.random.default_rng([seed, index])) for index, raw in enumerate(raws)
    ]


def _transmitted_polarisations(sensor: Sensor) -> list[str]:
    """List the transmitted polarisations in the order of their pulses."""
    return list(dict.fromkeys(name[0] for name in sensor.polarisations))


def _receive_antennas(data_take: DataTake, beam: int, path: _AntennaPath) -> Iterator[ReceiveAntenna]:
    """Yield one `ReceiveAntenna` for each transmitted polarisation."""
    sensor = data_take.sensors[beam]
    bursts = [burst for burst in data_take.bursts if burst.beam == beam]
    times = np.concatenate([burst.time + np.arange(burst.lines) / burst.prf for burst in bursts])
    near_ranges = np.repeat([burst.near_range for burst in bursts], [burst.lines for burst in bursts])
    interval, samples = 1 / (sensor.line_rate * sensor.pulses_per_line), bursts[0].samples
    radar, geometry = sensor.radar(), replace(data_take.geometry, look_deg=sensor.look_deg)
    for turn, letter in enumerate(_transmitted_polarisations(sensor)):
        train = PulseTrain(
            radar=radar,
            geometry=geometry,
            sender=path.sender,
            receiver=path.receiver,
            times=times + turn * interval,
            near_ranges=near_ranges,
            samples=samples,
            interval=interval,
            spreading_loss=True,
        )
        channels = [name for name in sensor.polarisations if name[0] == letter]
        echoes = np.zeros((len(channels), times.size, samples), np.complex64)
        yield ReceiveAntenna(
            train, channels, echoes, alternates=sensor.pulses_per_line > 1, coherence=path.coherence, lag=path.lag
        )


def echo_scale(sensor: Sensor) -> float:
    """Return the amplitude of the echo from 1 m² at the beam's centre, times its range squared."""
    wavelength = SPEED_OF_LIGHT / sensor.carrier_frequency
    aperture = sensor.antenna_length * sensor.effective_width
    power = sensor.peak_power * aperture**2 / (4 * math.pi * wavelength**2) * 10 ** (-sensor.losses_db / 10)
    return math.sqrt(power / (BOLTZMANN * sensor.noise_temperature * (sensor.sampling_rate or 0.0)))


def _antenna_paths(data_take: DataTake, second: SecondAntenna | None) -> list[_AntennaPath]:
    geometry, flight = data_take.geometry, data_take.flight
    if second is None:
        return [_AntennaPath(geometry, sender=flight, receiver=flight)]
    assert geometry.orbit is not None
    orbit = displaced(flight, geometry.orbit, second.baseline)
    other = Flight(replace(geometry, orbit=orbit))
    if not second.transmits:
        orbit = Orbit(
            orbit.time, (orbit.position + geometry.orbit.position) / 2, (orbit.velocity + geometry.orbit.velocity) / 2
        )
    lag = -second.baseline[0] / (1 if second.transmits else 2) / geometry.platform_speed(0.0)
    sender = other if second.transmits else flight
    second_geometry = replace(geometry, orbit=orbit, halfway=not second.transmits)
    return [
        _AntennaPath(geometry, sender=flight, receiver=flight),
        _AntennaPath(second_geometry, sender=sender, receiver=other, coherence=second.coherence, lag=lag),
    ]


def _add_reflectors(
    antenna: ReceiveAntenna, name: str, echoes: Complexes, reflectors: Sequence[PointScatterer], scale: float
) -> None:
    if reflectors:
        own, crossed = (
            scale * np.array([each.scattering @ antenna.weights(name, order) for each in reflectors])
            for order in (0, 1)
        )
        add_points(antenna.train, echoes, np.array([each.point for each in reflectors]), own, crossed)

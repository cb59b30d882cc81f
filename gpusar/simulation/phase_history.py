"""Simulates the phase history of many point scatterers, from any track.

Each scatterer is added to a finely sampled range profile with its exact phase, and an FFT gives the spectrum.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpusar.backends.cpu.compiler import kernel
from gpusar.backends.fourier import transform
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.layers import Reporter
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.runtime.machine import thread_count
from gpusar.runtime.threads import pieces, share
from gpusar.simulation.landscape import SIDE, landscape

OVERSAMPLING = 16
REFLECTOR_DB = 22.0  # over 1 m²


@dataclass(frozen=True, eq=False)
class Scatterers:
    points: Floats  # `(scatterer, 3)`, m
    amplitudes: Complexes

    @classmethod
    def of_landscape(cls, area: Floats, cell: float, reflectors: Floats, seed: int) -> "Scatterers":
        """Put one scatterer in each cell of a part of the landscape, and add corner reflectors of zero phase."""
        sigma0, random = landscape(round(SIDE / cell)), np.random.default_rng(seed)
        x = (np.arange(len(sigma0)) + 0.5) * cell - SIDE / 2
        rows, columns = np.nonzero(np.outer((-x > area[1, 0]) & (-x < area[1, 1]), (x > area[0, 0]) & (x < area[0, 1])))
        places = np.column_stack([x[columns], -x[rows]]) + random.uniform(-cell / 2, cell / 2, (rows.size, 2))
        amplitudes = cell * np.sqrt(sigma0[rows, columns] / 2) * (random.standard_normal((rows.size, 2)) @ [1, 1j])
        points = np.pad(np.vstack([places, reflectors]), ((0, 0), (0, 1)))
        return cls(points, np.append(amplitudes, np.full(len(reflectors), 10 ** (REFLECTOR_DB / 20))))


def phase_history(
    scatterers: Scatterers,
    antennas: Floats,
    reference: Floats,
    frequencies: Floats,
    *,
    sweep: tuple[float, Floats] | None = None,
    beam: Floats | None = None,
    progress: Reporter = None,
) -> Complexes:
    """Return the samples `(pulse, frequency)` for antennas `(pulse, transmit and receive, 3)`.

    `sweep` is an FMCW radar's chirp rate, and its velocity at each pulse. `beam` is the antenna's long axis, with its
    length in wavelengths.
    """
    count, length, step = frequencies.size, OVERSAMPLING * frequencies.size, frequencies[1] - frequencies[0]
    carrier, (rate, velocity) = frequencies[count // 2], sweep or (0.0, np.zeros((len(antennas), 3)))
    numbers = np.array([carrier, length * step, rate, *(np.zeros(3) if beam is None else beam)])
    bins = np.arange(count) - count // 2
    samples = np.empty((len(antennas), count), np.complex64)

    def fill(pulses: slice) -> None:
        profiles = np.zeros((pulses.stop - pulses.start, length), np.complex128)
        _add_scatterers(
            scatterers.points,
            scatterers.amplitudes,
            antennas[pulses],
            velocity[pulses],
            reference[pulses],
            numbers,
            profiles,
        )
        samples[pulses] = transform("fft", profiles, axis=1)[:, bins] / np.sinc(bins / length) ** 2

    share(pieces(len(antennas), 8), [fill] * thread_count(), progress)
    return samples


@kernel
def _add_scatterers(
    points: Floats,
    amplitudes: Complexes,
    antennas: Floats,
    velocity: Floats,
    reference: Floats,
    numbers: Floats,
    profiles: Complexes,
) -> None:
    carrier, sampling_rate, rate, length = numbers[0], numbers[1], numbers[2], profiles.shape[1]
    for pulse in range(len(profiles)):
        for scatterer in range(len(points)):
            out = back = closing = off_beam = 0.0
            for axis in range(3):
                offset = points[scatterer, axis] - antennas[pulse, 0, axis]
                out, back = out + offset**2, back + (points[scatterer, axis] - antennas[pulse, 1, axis]) ** 2
                closing, off_beam = closing + offset * velocity[pulse, axis], off_beam + offset * numbers[3 + axis]
            out, back = math.sqrt(out), math.sqrt(back)
            if abs(off_beam) >= out:  # It lies beyond the antenna's first null.
                continue
            delay = (out + back - 2 * reference[pulse]) / SPEED_OF_LIGHT
            turns = delay * (rate * delay / 2 - carrier)
            angle = np.float32(2 * np.pi * (turns - np.rint(turns)))
            echo = amplitudes[scatterer] * complex(math.cos(angle), math.sin(angle))
            if rate:  # The Doppler shift adds to the beat frequency.
                delay -= 2 * closing / out * carrier / (rate * SPEED_OF_LIGHT)
                echo *= np.sinc(off_beam / out) ** 2
            place = delay * sampling_rate
            below = math.floor(place)
            profiles[pulse, below % length] += echo * (1 + below - place)
            profiles[pulse, (below + 1) % length] += echo * (place - below)

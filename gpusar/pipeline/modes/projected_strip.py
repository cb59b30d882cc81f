"""Focuses a strip by backprojection or polar format, with the grid, scale and phase of chirp scaling."""

import math
from dataclasses import replace

import numpy as np

from gpusar.backends.line_steps import Correct
from gpusar.backends.protocol import Backend, Progress
from gpusar.core.arrays import AnyArray, Complexes, Floats, Integers
from gpusar.core.raw import Raw
from gpusar.focusing.options import Options
from gpusar.focusing.projection.aperture import Aperture, Taper
from gpusar.focusing.projection.pixels import ZeroDopplerPixels
from gpusar.pipeline.modes.job import Job, Store
from gpusar.pipeline.modes.projecting import Projecting
from gpusar.pipeline.modes.stripmap import StripJob
from gpusar.preprocess.pulse_compression import FlightPath, compressed


class ProjectedStripJob(StripJob):
    """`raw` is conditioned as for chirp scaling, which sets the grid. `flown` has the echoes as they were received."""

    def __init__(self, raw: Raw, flown: Raw, options: Options, backend: Backend) -> None:
        super().__init__(raw, options, backend)
        path, grid, section = FlightPath.of(flown), self.strip.grid, self.strip.middle
        is_symmetric = path.line is not None and not flown.acquisition.track
        pixels = ZeroDopplerPixels(grid, path.zero_doppler_frame, None if is_symmetric else path.ground)
        band = section.azimuth_band
        taper = Taper(replace(band, width=1.0, beam_null=band.beam_null and band.beam_null / band.width), self._limits)
        self._channels = []
        for channel in range(raw.shape[0]):
            vectors = compressed(flown, channel, section.range_filter, path)
            gain = np.ones(len(vectors), complex)
            if (line := path.line) and flown.acquisition.track:  # Each pulse counts by the distance that it stands for.
                gain *= (
                    np.gradient(line.time_abeam(vectors.antennas.midpoints)).clip(0, 2 / raw.radar.prf) * raw.radar.prf
                )
            self._channels.append([Aperture(vectors, pixels, gain, taper=taper)])

        # A pulse of amplitude 1 on every line of the aperture gives the image an energy of 1.
        footprint, place = section.footprint(grid.ranges), np.linspace(-taper.stop, taper.stop, 1025)
        energy = np.trapezoid((taper.weights(place) * taper.band.pattern(place)) ** 2, place)
        sine = footprint.centroid * raw.radar.wavelength / (2 * self.outline.columns.effective_velocity)
        scale = np.sqrt(band.width / (grid.prf * energy * np.sqrt(1 - sine**2))) / (
            footprint.latest - footprint.earliest
        )
        self._column_gain = scale * np.exp(-4j * np.pi * (grid.ranges / raw.radar.wavelength % 1))

    def _limits(self, rows: Integers, columns: Integers) -> Floats:
        outline, width = self.outline, self.strip.middle.azimuth_band.width
        centroid = np.tile(outline.columns.doppler_centroid.take(columns, mode="clip"), (rows.size, 1))
        if outline.doppler_offsets is not None:
            centroid += outline.doppler_offsets.take(rows, mode="clip")[:, None]
        return np.stack([centroid, np.full_like(centroid, width)])

    def stream(self, store: Store, memory: int | None, progress: Progress) -> None:
        projecting = Projecting(self._options.algorithm, self._backend, self.strip.grid.shape, self.budget(memory))
        channels = self._channels
        if self._options.autofocus:
            channels, self._cautions = projecting.autofocused(channels)
        empty = projecting.stream(channels, store, progress, self._finish_region)
        self._nonzero_channels, self._phase_error_deg = (
            set(range(len(channels))) - empty,
            math.degrees(projecting.error),
        )

    def in_memory(self, memory: int | None, progress: Progress) -> AnyArray:
        return Job.in_memory(self, memory, progress)

    def _finish_region(self, pixels: Complexes, channel: int, rows: slice, columns: slice) -> None:
        gain, grid = self._column_gain[columns], self.strip.grid
        if patterns := self._raw.acquisition.patterns:
            time = float(grid.time_at((rows.start + rows.stop) / 2))
            gain = gain * patterns[channel].correction(self._raw.geometry, time, grid.ranges[columns])
        self._backend.apply(Correct(sample_gain=gain), pixels)

"""Exact backprojection: the matched filter of every pixel, for any track.

L. A. Gorham and L. J. Moore, "SAR image formation toolbox for MATLAB", Proc. SPIE 7699, 2010.

The code departs from the paper in two ways. It oversamples only the ranges that a block of pixels needs, and it
computes each range as a small difference from that of a nearby centre. Neither is an approximation.
"""

from dataclasses import dataclass, replace

from gpusar.backends.protocol import Backend
from gpusar.core.arrays import Complexes
from gpusar.core.layers import Reporter
from gpusar.focusing.projection.aperture import View
from gpusar.focusing.projection.blocks import Merging, Projector, Stage, groups, referred
from gpusar.focusing.projection.profiles import RangeAxis, RangeProfiles, for_each
from gpusar.runtime.threads import pieces

BLOCK = 256, 256
UPSAMPLING = 8  # The profiles then have 16 samples in a resolution cell, and linear interpolation errs by −64 dB.
PULSES = 256  # that are projected at a time


@dataclass(frozen=True, eq=False)
class Backprojection:
    view: View
    axis: RangeAxis
    error: float = 0.0  # This is the expected error, as a share of the image's amplitude.

    @classmethod
    def of(cls, view: View) -> "Backprojection":
        return cls(view, RangeAxis(view))

    @property
    def width(self) -> int:
        """The samples that the view's profiles need."""
        return self.axis.width(self.view.shape, filters=2)

    def run(self, backend: Backend, profiles: RangeProfiles, image: Complexes, progress: Reporter) -> None:
        view, width = self.view, self.axis.width(BLOCK, filters=1)
        room = 4 * backend.strip_samples / (UPSAMPLING * width)  # profiles at a time
        batch = int(min(max(room, 16), PULSES))

        def project(rectangle: tuple[slice, slice]) -> None:
            projector = Projector(backend, view, image, *rectangle)
            for pulses in pieces(len(view.antennas), batch):
                antennas = view.antennas[pulses]
                sampling = replace(profiles.sampling, antennas=antennas)
                some = replace(profiles, samples=profiles.samples[:, pulses], sampling=sampling)
                stage = Stage(BLOCK, width, antennas, Merging.none(len(antennas)))
                projector.add(referred(backend, view, some, stage, *rectangle), UPSAMPLING)

        most = min(room / batch, backend.strip_samples / (4 * BLOCK[0] * BLOCK[1]))
        for_each(backend, groups(view.rows, view.columns, BLOCK, most), project, progress)

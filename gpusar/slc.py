"""The focused image as users hold it: one that can save itself."""

import os
from dataclasses import dataclass, fields
from pathlib import Path

from gpusar.model.image import Image
from gpusar.saving import Destination, saving


@dataclass(frozen=True, eq=False, repr=False)
class Slc(Image):
    """A single-look complex image.

    `data` is complex64 `(channel, line, sample)`, on the axes `azimuth_time` and `slant_range`.
    `notes` lists every repair, assumption and warning.
    """

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False, quicklook: bool = True) -> None:
        """Write the product, and beside it a PNG of the same name. Each appears whole or not at all."""
        destination = Destination(Path(path), overwrite, quicklook)
        destination.check(self.files)
        with saving(self, destination) as product:
            for channel, pixels in enumerate(self.data):
                product.put(pixels, channel, 0, 0)
            product.finish(self)


def as_slc(image: Image) -> Slc:
    return Slc(*(getattr(image, item.name) for item in fields(image)))

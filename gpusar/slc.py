"""The focused image as users hold it: one that can save itself."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

from gpusar.backends import backend_holding
from gpusar.formats.outputs import check_output, whole_file
from gpusar.formats.picture import is_quicklook, write_quicklook
from gpusar.formats.product import SUFFIXES, write_product
from gpusar.imaging.quicklook import quicklook as make_quicklook
from gpusar.model.errors import InputError
from gpusar.model.image import Image


@dataclass(frozen=True, eq=False, repr=False)
class Slc(Image):
    """A single-look complex image.

    `data` is complex64 `(channel, line, sample)`, on the axes `azimuth_time` and `slant_range`.
    `notes` lists every repair, assumption and warning.
    """

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False, quicklook: bool = True) -> None:
        """Write the product, and beside it a PNG of the same name. Each appears whole or not at all."""
        path = Path(path)
        check_destination(path, self.files, overwrite=overwrite, quicklook=quicklook)
        with whole_file(path, self.data.nbytes) as product:
            write_product(product, self)
            if quicklook:
                look = make_quicklook(self, backend_holding(self.data))
                with whole_file(path.with_suffix(".png")) as picture:
                    write_quicklook(picture, look.grey(), {"Description": look.caption})


def as_slc(image: Image) -> Slc:
    return Slc(*(getattr(image, item.name) for item in fields(image)))


def check_destination(path: Path, inputs: Iterable[Path], *, overwrite: bool, quicklook: bool) -> None:
    """Raise now what saving to `path` would raise later."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError("a product is a netCDF-4 file; give a name that ends in .h5", path)
    check_output(path, inputs, overwrite=overwrite)
    if quicklook:
        picture = path.with_suffix(".png")
        check_output(picture, inputs, overwrite=overwrite or is_quicklook(picture))

"""Saves an image, piece by piece, as a product with its quick-look."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np

from gpusar.backends import backend_holding
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, ComputedPixels, Integers, namespace, release
from gpusar.core.echoes import strips
from gpusar.core.ground_image import GroundImage
from gpusar.core.lattices import Looks
from gpusar.core.layers import Reporter, each_strip
from gpusar.core.slc import Slc
from gpusar.files.outputs import atomic_file, atomic_files, check_output, is_marked
from gpusar.files.png import write_png
from gpusar.io.product.provenance import check_originals
from gpusar.io.product.quantising import CINT16, Quantiser
from gpusar.io.product.slc_reader import SUFFIXES
from gpusar.io.product.slc_writer import ProductWriter, product_bytes
from gpusar.radiometry.detection import complex_layers
from gpusar.radiometry.quicklook import LONGEST_SIDE, QuickLookSums
from gpusar.runtime.errors import InputError, one_of

DTYPES: dict[str, np.dtype[Any]] = {"complex64": np.dtype("<c8"), "cint16": CINT16}
Image = TypeVar("Image", bound=Slc | GroundImage)
_MARK = "gpusar quick-look"


def write_quicklook(
    file: BinaryIO,
    levels: Integers,
    captions: Mapping[str, str],
    size: tuple[int, int] | None = None,
    *,
    alone: bool = False,
) -> None:
    """Write a PNG, grey or in colour, with or without opacity. It is stretched to `size`, (width, height).

    A picture that is `alone` was asked for by name. It is not marked as a quick-look, so no product replaces it.
    """
    picture = levels
    for axis, count in enumerate(size[::-1] if size else ()):
        picture = picture.take((2 * np.arange(count) + 1) * picture.shape[axis] // (2 * count), axis=axis)
    write_png(file, picture, {"Software": "gpusar" if alone else _MARK, **captions})


def is_quicklook(path: Path) -> bool:
    return is_marked(path, b"tEXtSoftware\0" + _MARK.encode(), 256)


@dataclass(frozen=True)
class Destination:
    """Where and how a product is saved."""

    path: Path
    overwrite: bool = False
    quicklook: bool = True
    stamp: str | None = None  # lets a batch recognise its own product
    backup_folder: Path | None = None  # receives an earlier product of the same name
    dtype: str = "complex64"
    looks: Looks | None = None  # If they are given, the product holds multilooked power.

    @property
    def is_product(self) -> bool:
        return self.path.suffix.lower() in SUFFIXES

    @property
    def picture(self) -> Path | None:
        return self.path.with_suffix(".png") if self.quicklook else None

    @property
    def stored_type(self) -> np.dtype[Any]:
        return DTYPES[one_of("dtype", self.dtype, DTYPES)]

    @property
    def effect(self) -> str:
        """A text that tells this form of product from the others. It is empty for the usual one."""
        return "" if (self.dtype, self.looks) == ("complex64", None) else f"{self.dtype} {self.looks}"

    def check(self, inputs: Iterable[Path]) -> None:
        """Raise early any error that saving to this destination would raise later."""
        if not self.is_product:
            raise InputError(
                "a product is a netCDF-4 file; give a name that ends in .h5, and then use gpusar export", self.path
            )
        if self.stored_type == CINT16 and self.looks:
            raise InputError("--looks gives power, which is not stored as cint16; leave out one of --looks and --dtype")
        check_originals([self.path, *filter(None, [self.picture])], inputs := list(inputs))
        check_output(self.path, inputs, overwrite=self.overwrite or self.backup_folder is not None)
        if self.picture:
            check_output(self.picture, inputs, overwrite=self.overwrite or self._is_stale(self.picture))

    def _is_stale(self, picture: Path) -> bool:
        """Return whether the picture is only the quick-look of an earlier product of this very name."""
        rivals = [picture.with_suffix(suffix) for suffix in SUFFIXES if suffix != self.path.suffix.lower()]
        return is_quicklook(picture) and not any(map(os.path.lexists, rivals))

    def check_and_back_up(self, inputs: Iterable[Path]) -> None:
        """Check the destination again, since another program may have taken the name. Then back up any old product."""
        self.check(inputs)
        if self.backup_folder and self.path.exists():
            self.backup_folder.mkdir(exist_ok=True)
            names = (self.backup_folder / f"{self.path.name}.{number}" for number in itertools.count(1))
            kept = next(name for name in names if not os.path.lexists(name))
            try:
                kept.hardlink_to(self.path.resolve())  # The old name stays valid until the new product takes it.
            except OSError:
                self.path.rename(kept)


class PendingProduct:
    """A product that is being saved, from pixels that are on one backend."""

    def __init__(
        self, outline: Slc | GroundImage, files: list[BinaryIO], destination: Destination, backend: Backend
    ) -> None:
        self._writer = ProductWriter(files[0], outline, destination.stored_type)
        self._lines = outline.shape[1]
        self._picture, self._stamp, self._backend = files[1:], destination.stamp, backend
        self._quicklook = QuickLookSums(outline, backend) if self._picture else None
        self._quantiser = Quantiser(len(outline.channels)) if destination.stored_type == CINT16 else None

    def put(self, pixels: AnyArray, channel: int, line: int, sample: int) -> None:
        """Write a block of pixels, and add it to the quick-look."""
        backend = self._backend
        if self._quicklook and line < self._lines:
            self._quicklook.add(pixels, line, sample)
        if self._quantiser:
            self._quantiser.choose_scale(backend, pixels, channel)
        for block in strips(len(pixels), pixels.shape[1], 16 * backend.strip_samples):
            stored = _with_plain_lines(pixels[block])
            stored = self._quantiser.counts(backend, stored, channel) if self._quantiser else stored
            for rows, strip in backend.download(stored):
                self._writer.put(strip, channel, line + block.start + rows.start, sample)
                release(strip)

    def finish(self, image: Image) -> Image:
        """Write the quick-look and the metadata. `image` is the outline, with any notes added since saving began."""
        if self._quicklook:
            _write_picture(self._quicklook, self._picture[0])
        image = cast(Image, image.noted(*self._quantiser.notes())) if self._quantiser else image
        self._writer.finish(image, self._stamp, self._quantiser.steps if self._quantiser else None)
        return image


def _with_plain_lines(pixels: AnyArray) -> AnyArray:
    is_plain = pixels.dtype == np.complex64 and pixels.strides[1] == 8 and pixels.strides[0] >= 8 * pixels.shape[1]
    return pixels if is_plain else namespace(pixels).ascontiguousarray(pixels, np.complex64)


@contextmanager
def saving(outline: Slc | GroundImage, destination: Destination, backend: Backend) -> Iterator[PendingProduct]:
    """Yield a product to fill with pixels. Its files appear only if the block ends without an error.

    `outline` is the image's metadata, and need not have pixels.
    """
    paths, grid = [destination.path, *filter(None, [destination.picture])], outline.grid
    size = product_bytes(outline, destination.stored_type)
    size += destination.quicklook * min(math.prod(grid.shape), LONGEST_SIDE**2)
    with atomic_files(paths, size, lambda: destination.check_and_back_up(outline.files)) as files:
        yield PendingProduct(outline, files, destination, backend)


def save_image(image: Slc | GroundImage, destination: Destination, progress: Reporter = None) -> None:
    backend = backend_holding(image.data)
    with backend.selected(), saving(image, destination, backend) as product:
        for pixels, channel, line in _strips(image, progress):
            product.put(pixels, channel, line, 0)
        if isinstance(image, Slc) and (overlaps := image.overlaps):
            for channel, rows in itertools.product(range(len(image.channels)), strips(*overlaps.pixels.shape[1:])):
                product.put(backend.upload(overlaps.pixels[channel, rows]), channel, image.grid.lines + rows.start, 0)
        product.finish(image)


def _strips(image: Slc | GroundImage, progress: Reporter = None) -> Iterator[tuple[AnyArray, int, int]]:
    """Yield (pixels, channel, first line) for each strip of an image."""
    if isinstance(image.data, ComputedPixels):
        for rows, planes in each_strip(complex_layers(image, blank_gaps=False), progress):
            yield from ((pixels, channel, rows.start) for channel, pixels in enumerate(planes.values()))
        return
    for channel, pixels in enumerate(image.data):
        yield pixels, channel, 0
        if progress:
            progress((channel + 1) / len(image.channels))


def save_quicklook(image: Slc | GroundImage, path: Path, progress: Reporter = None, *, alone: bool = False) -> None:
    backend = backend_holding(image.data)
    with backend.selected(), atomic_file(path) as file:
        sums = QuickLookSums(image, backend)
        for pixels, _, line in _strips(image, progress):
            sums.add(pixels, line, 0)
        _write_picture(sums, file, alone=alone)


def _write_picture(sums: QuickLookSums, file: BinaryIO, *, alone: bool = False) -> None:
    write_quicklook(file, sums.quicklook.grey(), {"Description": sums.quicklook.caption}, alone=alone)

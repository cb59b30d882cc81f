"""The netCDF-4 code that the SLC product and the layers product share."""

import io
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

PAGE = 4096


class SparseFile(io.RawIOBase):
    """A file in memory that holds only the bytes written to it.

    HDF5 lays out a product in such a file, and leaves a hole for the pixels, which are written without HDF5. The
    library therefore never meets a full disk, from which it cannot recover.
    """

    def __init__(self) -> None:
        self._pieces: list[tuple[int, bytes]] = []
        self._position = self.size = 0

    def copy_to(self, file: BinaryIO) -> None:
        file.truncate(self.size)
        for start, content in self._pieces:
            file.seek(start)
            file.write(content[: max(self.size - start, 0)])

    def write(self, content: Any) -> int:
        self._pieces.append((self._position, piece := bytes(content)))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        first = self._position
        found = bytearray(max(min(len(buffer), self.size - self._position), 0))
        for start, content in self._pieces:
            low, high = max(start, first), min(start + len(content), first + len(found))
            if low < high:
                found[low - first : high - first] = content[low - start : high - start]
        memoryview(buffer).cast("B")[: len(found)] = found
        self._position += len(found)
        return len(found)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def create_netcdf(sparse: SparseFile) -> Any:
    import h5netcdf

    return h5netcdf.File(sparse, "w", alignment_threshold=PAGE, alignment_interval=PAGE)


def reserve_variable(owner: Any, name: str, dimensions: Sequence[str], dtype: Any) -> Any:
    """Create a variable and reserve its space in the file. Its values are written later, without HDF5."""
    import h5py

    allocate_now = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    allocate_now.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    allocate_now.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    blank = {"fillvalue": np.nan} if dtype == np.float32 else {}  # Without it, GDAL reads NaN as zero.
    return owner.create_variable(name, dimensions, dtype, dcpl=allocate_now, **blank)


def data_offsets(sparse: SparseFile, names: Iterable[str]) -> list[int]:
    """Return the byte offset at which the values of each named variable start."""
    import h5py

    with h5py.File(sparse, "r") as laid_out:
        return [laid_out[name].id.get_offset() for name in names]


def set_attributes(owner: Any, /, **attributes: Any) -> None:
    for name, value in attributes.items():
        if value is not None:
            owner.attrs[name] = value


def add_variable(owner: Any, name: str, dimension: str, values: Any, **attributes: Any) -> None:
    set_attributes(owner.create_variable(name, (dimension,), data=np.ascontiguousarray(values)), **attributes)


def add_labels(owner: Any, dimension: str, labels: Iterable[str]) -> None:
    """Give a dimension a coordinate of names, by which xarray selects along it."""
    import h5py

    # An HDF5 string holds only valid UTF-8, and ends at a zero.
    texts = [label.encode(errors="replace").decode().replace("\0", "?") for label in labels]
    owner.create_variable(dimension, (dimension,), h5py.string_dtype(), data=np.array(texts, object))


def attributes_of(owner: Any) -> dict[str, Any]:
    """Return the attributes of a group or variable as plain Python values, without netCDF's internal ones."""

    def plain(value: Any) -> Any:
        value = np.asarray(value)
        value = value.item() if value.size == 1 else value.tolist()
        return value.decode() if isinstance(value, bytes) else value

    return {name: plain(owner.attrs[name]) for name in owner.attrs if not name.startswith("_")}

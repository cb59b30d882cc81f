"""What every focused complex image can do, whether its grid is in zero-Doppler geometry or on the ground."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gpusar.core.arrays import ALL, AnyArray, Complexes, ComputedPixels, host_copy
from gpusar.runtime.errors import InputError, logged, suggestion


class ComplexImage:
    """The base of `Slc` and `GroundImage`, which are frozen dataclasses with these fields."""

    data: AnyArray
    grid: Any
    channels: tuple[str, ...]
    notes: tuple[str, ...]
    files: tuple[Path, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of channels, rows and columns of `data`."""
        rows, columns = self.grid.shape
        return len(self.channels), rows, columns

    @property
    def stored_lines(self) -> int:
        """The lines that a product holds for each channel."""
        return self.grid.shape[0]

    def window(self, lines: slice, samples: slice, channels: slice = ALL) -> Complexes:
        """Copy some pixels to the host. If they come from a memory-mapped file, release its pages."""
        return host_copy(self.data[channels, lines, samples])

    def channel_index(self, channel: int | str) -> int:
        """Return the index of a channel that is given by name or by index."""
        if channel in self.channels:
            return self.channels.index(str(channel))
        if str(channel).isdecimal() and int(channel) < len(self.channels):
            return int(channel)
        raise InputError(f"there is no channel {channel!r}; {suggestion(str(channel), self.channels)}")

    def select_channels(self, *channels: int | str) -> Self:
        """Return an image of only these channels, without copying pixels."""
        chosen = [self.channel_index(channel) for channel in dict.fromkeys(channels)]
        if chosen == [*range(len(self.channels))]:
            return self

        def selected(data: AnyArray) -> ComputedPixels:
            def read(some: slice, lines: slice, samples: slice) -> Complexes:
                return np.stack([host_copy(data[each, lines, samples]) for each in chosen[some]])

            return ComputedPixels((len(chosen), data.shape[1], data.shape[2]), read)

        return self._with_pixels(selected)._with(channels=tuple(self.channels[each] for each in chosen))

    def noted(self, *notes: str) -> Self:
        """Return a copy with more notes, which are also logged."""
        return self._with(notes=(*self.notes, *logged(notes)))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        quicklook: bool = True,
        progress: Callable[[float], object] | None = None,
    ) -> list[Path]:
        """Write the image. The files appear complete or not at all.

        Args:
            path: The output. Its extension chooses the format: .h5 (a product, which later steps can take), .tif,
                .nitf (SICD), .SLC (GMTSAR), .SAFE (Sentinel-1), .img (ENVI) or .png. SICD and GMTSAR get separate
                files for each channel.
            overwrite: Replace files that exist.
            quicklook: Write a PNG picture beside a product.
            progress: A function that is called from time to time with the fraction done, from 0 to 1.

        Returns:
            The paths of the files that were written.
        """
        from gpusar.io.writers.export import Export

        return Export(Path(path), overwrite, quicklook).save(self, progress)  # type: ignore[arg-type]

    def to_xarray(self) -> Any:
        """Convert the image for xarray. This needs the `xarray` extra.

        Returns:
            An `xarray.DataArray` with the axes of `data`. It shares pixels that are in host memory or memory-mapped.
        """
        from gpusar.io.writers.xarrays import image_to_xarray

        return image_to_xarray(self)  # type: ignore[arg-type]

    def _with_pixels(self, change: Callable[[AnyArray], AnyArray]) -> Self:
        return self._with(data=change(self.data))

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]

"""Takes columns of echoes, however they are stored, into a panel of samples."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpusar.backends.cpu.column_kernels import gather_columns
from gpusar.backends.cpu.row_kernels import unpack, unpack_codes
from gpusar.backends.plan import Source
from gpusar.model.arrays import ALL, AnyArray, Complexes
from gpusar.model.echoes import Codes, Echoes

# Takes the columns, the panel `(column, line)` to fill and pad with zeros, and a spare one.
PanelLoader: TypeAlias = Callable[[slice, Complexes, Complexes], None]


def is_read_in_place(echoes: Echoes) -> bool:
    return echoes.zero_copy and echoes.device is None


def panel_loader(source: Source, channel: int, scene: Complexes) -> PanelLoader:
    """Echoes that cannot be read where they lie, and have no codes, are first copied into `scene`."""
    if codes := source.codes(channel):
        return _from_codes(codes)
    if is_read_in_place(source.echoes):
        return _from_pairs(source, source.echoes.read(channel, ALL))
    _, lines, samples = source.echoes.shape
    source.echoes.copy_to(channel, pairs := scene[:lines, :samples, None].view(np.float32))
    return _from_pairs(source, pairs)


def _from_pairs(source: Source, pairs: AnyArray) -> PanelLoader:
    stored = pairs.view(f"i{2 * pairs.itemsize}")[..., 0]
    unpacking = source.line_gain.view(np.float32), np.complex64(source.bias), source.swap_iq
    ready = pairs.dtype == np.float32 and not (source.bias or source.swap_iq or (source.line_gain != 1).any())

    def load(columns: slice, panel: Complexes, spare: Complexes) -> None:
        gather_columns(stored[:, columns], (panel if ready else spare).view(stored.dtype), 0)
        if not ready:
            unpack(spare[: columns.stop - columns.start].view(pairs.dtype), *unpacking, panel.view(np.float32))
        panel[:, len(stored) :] = 0

    return load


def _from_codes(codes: Codes) -> PanelLoader:
    stored = codes.indices.view(np.int16)
    tables = (codes.table.view(np.int64), codes.line_gain.view(np.float32))

    def load(columns: slice, panel: Complexes, spare: Complexes) -> None:
        gather_columns(stored[:, columns], spare.view(np.int16), 0)
        unpack_codes(spare[: columns.stop - columns.start].view(np.uint16), *tables, panel.view(np.float32))
        panel[:, len(stored) :] = 0

    return load

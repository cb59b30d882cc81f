"""Compiles the kernels and launches them, on the current stream."""

from dataclasses import dataclass

import cupy
import numpy as np

from gpusar.backends.cuda import sources
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.plan import Phase, Resample
from gpusar.model.arrays import AnyArray

ROWS_FOR_A_BLOCK = 8  # so that a thread reads its column's tables once for several samples
MOST_GRID_ROWS = 65535


@dataclass(frozen=True)
class DeviceStep:
    """The tables of a `Phase` or a `Resample`, on the device."""

    coefficients: AnyArray
    coordinate: AnyArray
    tables: tuple[AnyArray, ...]

    @classmethod
    def of(cls, step: Phase | Resample) -> "DeviceStep":
        def upload(values: AnyArray, dtype: type) -> AnyArray:
            return cupy.asarray(np.ascontiguousarray(values, dtype))

        if isinstance(step, Resample):
            polynomials, tables = step.positions, [upload(step.kernel, np.float32)]
        else:
            polynomials, weights = step.turns, step.weights_or_ones()
            offsets = np.zeros(step.width) if weights.offsets is None else weights.offsets
            tables = [upload(weights.columns, np.float32), upload(weights.rows, np.float32), upload(offsets, np.int32)]
        return cls(
            upload(polynomials.coefficients, np.float64), upload(polynomials.coordinate, np.float64), tuple(tables)
        )

    def polynomials(self, first_row: int, first_column: int = 0) -> tuple[AnyArray, int, AnyArray, int]:
        coordinate = self.coordinate[first_column:]
        return self.coefficients[first_row:], self.coefficients.shape[1], coordinate, coordinate.size


class Kernels:
    """Compiled for the current device. CuPy keeps the binaries on disk."""

    def __init__(self) -> None:
        self._functions = {}
        for name, kernels in sources.KERNELS.items():
            module = cupy.RawModule(code=sources.source(name), options=sources.OPTIONS)
            self._functions.update({kernel: module.get_function(kernel) for kernel in kernels})

    def unpack(self, stored: Matrix, target: Matrix, gain: AnyArray, bias: complex, swap_iq: bool) -> None:
        before = stored.memory, stored.pitch, stored.rows
        self._launch(f"unpack_{stored.memory.dtype.name}", before, target, (gain, bias.real, bias.imag, swap_iq))

    def unpack_codes(self, indices: Matrix, target: Matrix, gain: AnyArray, table: AnyArray) -> None:
        self._launch("unpack_codes", (indices.memory, indices.pitch, indices.rows), target, (gain, table))

    def multiply_phase(self, source: Matrix, target: Matrix, step: DeviceStep, row: int, column: int = 0) -> None:
        """`row` and `column` say where in the step's tables the matrices begin."""
        columns, rows, offsets = step.tables
        after = *step.polynomials(row, column), columns[column:], rows[row:], offsets[column:]
        self._launch("multiply_phase", (source.memory, source.pitch), target, after)

    def resample(self, source: Matrix, target: Matrix, step: DeviceStep, row: int) -> None:
        fractions, taps = step.tables[0].shape
        after = *step.polynomials(row), step.tables[0], fractions.bit_length() - 1, taps
        self._launch("resample", (source.memory, source.pitch, source.columns), target, after)

    def clear(self, target: Matrix) -> None:
        self._launch("clear_rows", (), target, ())

    def copy(self, source: Matrix, target: Matrix, *, add: bool = False) -> None:
        self._launch("copy_rows", (source.memory, source.pitch), target, (add,))

    def mean_power(self, pixels: Matrix, looks: tuple[int, int], power: Matrix) -> None:
        before = pixels.memory, pixels.pitch, pixels.rows, pixels.columns, *looks
        self._launch("mean_power", before, power, (), block_columns=max(1, sources.BLOCK // looks[1]))

    def _launch(
        self,
        name: str,
        before: tuple[object, ...],
        target: Matrix,
        after: tuple[object, ...],
        block_columns: int = sources.BLOCK,
    ) -> None:
        """Every kernel takes its target in the middle of its arguments, and its grid covers that target."""
        grid = -(-target.columns // block_columns), min(-(-target.rows // ROWS_FOR_A_BLOCK), MOST_GRID_ROWS)
        arguments = *before, target.memory, target.pitch, target.rows, target.columns, *after
        self._functions[name](grid, (sources.BLOCK,), tuple(map(_typed, arguments)))


def _typed(argument: object) -> object:
    """CuPy checks no argument, so kernels take just two kinds of scalar: 64-bit integers and float32."""
    if isinstance(argument, int | np.integer | np.bool_):
        return np.int64(argument)
    return np.float32(argument) if isinstance(argument, float) else argument

"""cuFFT, in place.

`cupy.fft` would copy: it makes the transformed axis contiguous, allocates a result and sweeps it again to
normalise. A plan's own `fft` takes only addresses, and does none of that.
"""

from collections import OrderedDict
from typing import Any

from cupy.cuda import cufft

from gpusar.backends.cuda.matrix import Matrix

MOST_PLANS = 8  # kept between scenes; one scene uses at most seven


class Transforms:
    """The plans of one stream. Each holds a work area, which two streams could not share."""

    def __init__(self) -> None:
        self._plans: OrderedDict[tuple[int, ...], Any] = OrderedDict()

    def down_columns(self, matrix: Matrix, *, inverse: bool) -> None:
        self._run(matrix, inverse, matrix.rows, stride=matrix.pitch, distance=1, batch=matrix.columns)

    def along_rows(self, matrix: Matrix, *, inverse: bool) -> None:
        self._run(matrix, inverse, matrix.columns, stride=1, distance=matrix.pitch, batch=matrix.rows)

    def trim(self, keep: int = MOST_PLANS) -> None:
        """Drop the plans longest unused. The stream must be idle, since their work areas go with them."""
        while len(self._plans) > keep:
            self._plans.popitem(last=False)

    def _run(self, matrix: Matrix, inverse: bool, length: int, *, stride: int, distance: int, batch: int) -> None:
        key = length, stride, distance, batch
        if key not in self._plans:
            layout = (length,), stride, distance
            self._plans[key] = cufft.PlanNd((length,), *layout, *layout, cufft.CUFFT_C2C, batch, "C", 0, None)
        self._plans.move_to_end(key)
        self._plans[key].fft(matrix.memory, matrix.memory, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)

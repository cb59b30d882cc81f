"""What a backend must do."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from gpusar.backends.plan import Plan, Source
from gpusar.model.arrays import AnyArray, Floats

Progress: TypeAlias = Callable[[float], object]  # takes the fraction done


class Backend(Protocol):
    name: str

    def run(self, plan: Plan, source: Source, progress: Progress) -> AnyArray:
        """The focused pixels, complex64 `(channel, line, sample)`, each line contiguous."""

    def detect(self, pixels: AnyArray, looks: tuple[int, int]) -> Floats:
        """Mean power of one channel in cells of `looks` (lines, samples), as float32 on the host.

        Cells at the far edges may be cut short; they hold the mean of what they cover.
        """

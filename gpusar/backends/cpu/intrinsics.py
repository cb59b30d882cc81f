"""Two operations that Numba cannot express, in LLVM's portable form. Both take byte addresses."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT32 = ir.IntType(32)
_EIGHT_SAMPLES = ir.VectorType(ir.FloatType(), 16)


def _prefetch(_: Any, address: Any) -> Any:
    """Start loading a cache line. Hardware does not foresee steps of a whole row; a bad address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_level_two, as_data = _INT32(0), _INT32(2), _INT32(1)
        builder.call(
            function, [builder.inttoptr(arguments[0], pointer), for_reading, into_level_two, as_data]
        )

    return types.void(types.intp), generate


def _weighted_sum(_: Any, samples: Any, weights: Any, octets: Any) -> Any:
    """Real and imaginary sums of `8 · octets` complex64 samples times weights, each given twice as float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = [builder.inttoptr(address, _EIGHT_SAMPLES.as_pointer()) for address in arguments[:2]]
        running = cgutils.alloca_once_value(builder, _EIGHT_SAMPLES(None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            factors = [builder.load(builder.gep(start, [loop.index]), align=4) for start in starts]
            product = builder.fmul(*factors, flags=["contract"])
            builder.store(builder.fadd(builder.load(running), product, flags=["contract"]), running)
        total = builder.load(running)
        for half in 8, 4, 2:
            lanes = [ir.VectorType(_INT32, half)(list(range(first, first + half))) for first in (0, half)]
            total = builder.fadd(*(builder.shuffle_vector(total, total, chosen) for chosen in lanes))
        parts = [builder.extract_element(total, _INT32(lane)) for lane in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float32, 2)(types.intp, types.intp, types.intp), generate


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
weighted_sum: Callable[[Any, Any, Any], tuple[Any, Any]] = intrinsic(_weighted_sum)

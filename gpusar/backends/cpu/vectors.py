"""SIMD arithmetic that is written with Python's operators and compiled by LLVM.

Numba's own vectoriser gives up on butterflies and on interleaved complex numbers. A function marked `@vector_code`
runs once, when its caller is compiled, and each operator in it emits one vector instruction. The instructions are
LLVM's portable ones, so the same source becomes AVX2, AVX-512 or NEON. Addresses are integers, in bytes.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpusar.backends.cpu.compiler import LANES

VECTOR_BYTES = 8 * LANES  # of one `ComplexVector`
FLOAT, DOUBLE, INT32 = ir.FloatType(), ir.DoubleType(), ir.IntType(32)
_FLAGS = ("contract", "nsz")

# One x86 instruction splits I from Q only within each 128 bits. Samples therefore take the lanes in this order.
SAMPLE_OF_LANE = [LANES // 2 * (lane // 2 % 2) + 2 * (lane // 4) + lane % 2 for lane in range(LANES)]


@dataclass(frozen=True)
class Value:
    """An integer, a float or a vector in the code being emitted."""

    builder: Any
    llvm: Any

    def __add__(self, other: "Operand") -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self._apply("mul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._apply("div", other)

    def __floordiv__(self, other: int) -> "Value":
        """Divides integers, which must not be negative."""
        return self._apply("udiv", other)

    def __lshift__(self, other: "Value") -> "Value":
        return self._apply("shl", other)

    def __rshift__(self, other: "Value") -> "Value":
        return self._apply("lshr", other)

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.llvm, flags=_FLAGS))

    def load(self, element: Any = FLOAT, count: int = LANES) -> "Value":
        """Loads the vector at this address."""
        pointer = self.builder.inttoptr(self.llvm, ir.VectorType(element, count).as_pointer())
        return Value(self.builder, self.builder.load(pointer, align=1))

    def load_index(self, bits: int) -> "Value":
        """Loads the unsigned integer at this address."""
        index = self.builder.load(self.builder.inttoptr(self.llvm, ir.IntType(bits).as_pointer()), align=1)
        return Value(self.builder, self.builder.zext(index, self.llvm.type))

    def load_repeated(self, element: Any = FLOAT) -> "Value":
        """Loads the number at this address into every lane."""
        return self.load(element, 1).shuffled([0] * LANES)

    def store(self, vector: "Value", *, streaming: bool = False) -> None:
        """Stores a vector at this address. A `streaming` store must be aligned; it bypasses the caches."""
        pointer = self.builder.inttoptr(self.llvm, vector.llvm.type.as_pointer())
        store = self.builder.store(vector.llvm, pointer, align=4 * LANES if streaming else 1)
        if streaming:
            store.set_metadata("nontemporal", self.builder.module.add_metadata([INT32(1)]))

    def prefetch(self) -> None:
        """Starts to load the cache line at this address. A bad address is harmless."""
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_level_two, as_data = INT32(0), INT32(2), INT32(1)
        self.builder.call(function, [self.builder.inttoptr(self.llvm, pointer), for_reading, into_level_two, as_data])

    def repeated(self, count: int = LANES) -> "Value":
        """Returns a vector with this number in every lane."""
        alone = self.builder.insert_element(ir.VectorType(self.llvm.type, 1)(None), self.llvm, INT32(0))
        return Value(self.builder, alone).shuffled([0] * count)

    def shuffled(self, lanes: Sequence[int], second: "Value | None" = None) -> "Value":
        """Returns a vector of the chosen lanes. The lanes of `second` are numbered after those of this vector."""
        mask = ir.VectorType(INT32, len(lanes))(list(lanes))
        return Value(self.builder, self.builder.shuffle_vector(self.llvm, (second or self).llvm, mask))

    def as_float32(self, conversion: str) -> "Value":
        """Converts this vector with the named LLVM instruction, such as `fptrunc`."""
        wanted = ir.VectorType(FLOAT, self.llvm.type.count)
        return Value(self.builder, getattr(self.builder, conversion)(self.llvm, wanted))

    def rounded(self) -> "Value":
        """Rounds this vector to the nearest whole numbers."""
        return self.applied("rint")

    def applied(self, name: str) -> "Value":
        """Applies LLVM's function of this name, such as `sqrt`, to this vector of floats."""
        kind, own = ir.FunctionType(self.llvm.type, [self.llvm.type]), self.llvm.type
        suffix = f"v{own.count}f{64 if own.element == DOUBLE else 32}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.{suffix}")
        return Value(self.builder, self.builder.call(function, [self.llvm]))

    def as_int32(self) -> "Value":
        """Converts this vector of floats to integers, rounding toward zero."""
        return Value(self.builder, self.builder.fptosi(self.llvm, ir.VectorType(INT32, self.llvm.type.count)))

    def as_pairs(self) -> "Value":
        """Views each float64 of this vector as two float32."""
        return Value(self.builder, self.builder.bitcast(self.llvm, ir.VectorType(FLOAT, 2 * self.llvm.type.count)))

    def clipped(self, low: "Value", high: "Value") -> "Value":
        """Limits this vector of floats. NaN becomes `low`."""
        above = Value(self.builder, self.builder.fcmp_ordered(">", self.llvm, low.llvm)).choose(self, low)
        return Value(self.builder, self.builder.fcmp_ordered("<", above.llvm, high.llvm)).choose(above, high)

    def choose(self, if_true: "Value", if_false: "Value") -> "Value":
        return Value(self.builder, self.builder.select(self.llvm, if_true.llvm, if_false.llvm))

    def zeros(self, count: int) -> "Value":
        """Returns a float32 vector of zeros."""
        return Value(self.builder, ir.VectorType(FLOAT, count)(None))

    def constant(self, number: int) -> "Value":
        """Returns a constant of this value's type."""
        return Value(self.builder, self.llvm.type(number))

    def variable(self) -> "Variable":
        return Variable(self.builder, cgutils.alloca_once_value(self.builder, self.llvm))

    @contextmanager
    def loop(self) -> Iterator["Value"]:
        """Repeats the enclosed code as many times as this integer says, and yields the loop index."""
        with cgutils.for_range(self.builder, self.llvm) as loop:
            yield Value(self.builder, loop.index)

    def if_equal(self, number: int) -> Any:
        """Returns a context whose code runs only if this integer equals `number`."""
        return self.builder.if_then(self.builder.icmp_signed("==", self.llvm, self.llvm.type(number)))

    def _apply(self, operation: str, other: "Operand") -> "Value":
        operand = other.llvm if isinstance(other, Value) else self.llvm.type(other)
        if isinstance(self.llvm.type, ir.IntType):
            return Value(self.builder, getattr(self.builder, operation)(self.llvm, operand))
        return Value(self.builder, getattr(self.builder, f"f{operation}")(self.llvm, operand, flags=_FLAGS))


Operand: TypeAlias = Value | float | list[float]


@dataclass(frozen=True)
class Variable:
    """Carries a value from one iteration of a loop to the next."""

    builder: Any
    slot: Any

    def get(self) -> Value:
        return Value(self.builder, self.builder.load(self.slot))

    def set(self, value: Value) -> None:
        self.builder.store(value.llvm, self.slot)


def joined(vectors: Sequence[Value]) -> Value:
    """Concatenates vectors of equal length. Their number must be a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first, second = joined(vectors[: len(vectors) // 2]), joined(vectors[len(vectors) // 2 :])
    return first.shuffled(range(2 * first.llvm.type.count), second)


@dataclass(frozen=True)
class ComplexVector:
    """`LANES` complex numbers. The real parts have one register and the imaginary parts another."""

    real: Value
    imag: Value

    @classmethod
    def at(cls, address: Value) -> "ComplexVector":
        """Loads a vector that `store` wrote."""
        return cls(address.load(), (address + VECTOR_BYTES // 2).load())

    @classmethod
    def repeated_from(cls, address: Value) -> "ComplexVector":
        """Loads the complex64 at this address into every lane."""
        return cls(address.load_repeated(), (address + 4).load_repeated())

    @classmethod
    def from_pairs(cls, pairs: Value) -> "ComplexVector":
        """Splits a float32 vector of interleaved I and Q."""
        return cls(*(pairs.shuffled([2 * sample + part for sample in SAMPLE_OF_LANE]) for part in (0, 1)))

    def store(self, address: Value) -> None:
        address.store(self.real)
        (address + VECTOR_BYTES // 2).store(self.imag)

    def store_pairs(self, address: Value, *, streaming: bool = False) -> None:
        """Writes the lanes as complex64 samples, in the order of the samples."""
        lanes = [SAMPLE_OF_LANE.index(sample) + part for sample in range(LANES) for part in (0, LANES)]
        address.store(self.real.shuffled(lanes, self.imag), streaming=streaming)

    def exchanged(self) -> "ComplexVector":
        return ComplexVector(self.imag, self.real)

    def __add__(self, other: "ComplexVector") -> "ComplexVector":
        return ComplexVector(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "ComplexVector") -> "ComplexVector":
        return ComplexVector(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "ComplexVector | complex") -> "ComplexVector":
        if isinstance(other, float):
            return ComplexVector(self.real * other, self.imag * other)
        if other == -1j:
            return ComplexVector(self.imag, -self.real)
        return ComplexVector(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )


def vector_code(emit: Callable[..., None]) -> Callable[..., None]:
    """Makes a function of `Value`s callable from a kernel. Its first parameter receives Numba's argument types."""

    @functools.wraps(emit)
    def typed(_: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            emit(signature.args, *(Value(builder, argument) for argument in arguments))

        return types.void(*(types.intp if isinstance(kind, types.Integer) else kind for kind in kinds)), generate

    return intrinsic(typed)

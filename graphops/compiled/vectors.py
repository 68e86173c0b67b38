"""Arithmetic on whole vectors, written as LLVM instructions for numba's intrinsics.

LLVM fits a vector of any length to the registers that the processor has. Writing vectors outright, where a plain
loop would leave them to its optimiser, lets ``exp`` and sliding sums vectorise too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from graphops.compiled.formulas import COMPARISONS


class _Format(NamedTuple):
    bits: int
    mantissa: int
    bias: int
    least: int  # 2**x is 0 near this x. It leaves room for further factors before a product is denormal, and slow.
    exp2: Sequence[float]  # the coefficients of 2**f on [-1/2, 1/2], good to the last bit or so
    weight: Sequence[float]  # and those that are good enough for a weight
    log_terms: int

    @property
    def magic(self) -> float:
        """Adding this rounds a number to a whole number ``n``, and leaves ``n - least`` in the lowest bits."""
        return float(1.5 * 2**self.mantissa - self.least)

    @property
    def scale(self) -> float:
        """What those bits lack, as an exponent, to make ``2**n``."""
        return 2.0 ** (self.bias + self.least)


_QUINTIC = (1, 0.693146978, 0.240222421, 0.0555073374, 0.00967151265, 0.00132647271)
# Of the quartics that are 1 at 0 and leave no jump in 2**x, this has the least relative error: 3.7e-6.
_QUARTIC = (1, 0.693116832, 0.240229714, 0.055962724, 0.0096614477)
_TAYLOR = [math.log(2) ** k / math.factorial(k) for k in range(13)]
_FORMATS = {
    "float": _Format(32, 23, 127, -101, _QUINTIC, _QUARTIC, 5),
    "double": _Format(64, 52, 1023, -901, _TAYLOR, _TAYLOR, 11),
}

_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "sin": "sin", "cos": "cos", "floor": "floor"}
_INT32 = ir.IntType(32)
ELEMENTS = {"float32": ir.FloatType(), "float64": ir.DoubleType()}


class Vector:
    """A vector of floats in the function that ``builder`` is writing. Operators and methods append instructions."""

    def __init__(self, builder: ir.IRBuilder, value: Any, factors: tuple[Any, ...] = ()) -> None:
        self.builder, self.value, self.type = builder, value, value.type
        self.factors = factors  # if it is a product
        self.format = _FORMATS[str(value.type.element)]

    @classmethod
    def load(cls, builder: ir.IRBuilder, pointer: Any, index: Any, element: ir.Type, lanes: int) -> Vector:
        """The values from ``pointer[index]`` on."""
        kind = ir.VectorType(element, lanes)
        return cls(builder, builder.load(_address(builder, pointer, index, kind), align=4, typ=kind))

    @classmethod
    def filled(cls, builder: ir.IRBuilder, scalar: Any, lanes: int) -> Vector:
        """One value in every lane."""
        empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
        first = cls(builder, builder.insert_element(empty, scalar, _INT32(0)))
        return first.shuffled(first, [0] * lanes)

    def store(self, pointer: Any, index: Any) -> None:
        self.builder.store(self.value, _address(self.builder, pointer, index, self.type), align=4)

    def converted(self, element: ir.Type) -> Vector:
        """The same values in another float type."""
        if element == self.type.element:
            return self
        convert = self.builder.fpext if element == ir.DoubleType() else self.builder.fptrunc
        return Vector(self.builder, convert(self.value, ir.VectorType(element, self.type.count)))

    def shuffled(self, following: Vector, lanes: Sequence[int]) -> Vector:
        """The given lanes of this vector and ``following``, laid end to end."""
        mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
        return Vector(self.builder, self.builder.shuffle_vector(self.value, following.value, mask))

    def _operand(self, other: Vector | float) -> Any:
        return other.value if isinstance(other, Vector) else ir.Constant(self.type, [float(other)] * self.type.count)

    def _call(self, intrinsic: str, *values: Any) -> Vector:
        name, kind = f"llvm.{intrinsic}.v{self.type.count}f{self.format.bits}", [self.type] * len(values)
        function = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(self.type, kind), name)
        return Vector(self.builder, self.builder.call(function, values))

    def __add__(self, other: Vector | float) -> Vector:
        # Multiply-adds are fused here. Left to LLVM, a loop's first pass could round otherwise than the rest.
        if isinstance(other, Vector) and other.factors:
            return self._call("fmuladd", *other.factors, self.value)
        if self.factors:
            return self._call("fmuladd", *self.factors, self._operand(other))
        return Vector(self.builder, self.builder.fadd(self.value, self._operand(other)))

    def __sub__(self, other: Vector | float) -> Vector:
        return Vector(self.builder, self.builder.fsub(self.value, self._operand(other)))

    def __mul__(self, other: Vector | float) -> Vector:
        factors = (self.value, self._operand(other))
        return Vector(self.builder, self.builder.fmul(*factors), factors)

    def __truediv__(self, other: Vector | float) -> Vector:
        return Vector(self.builder, self.builder.fdiv(self.value, self._operand(other)))

    add, subtract, multiply, divide = __add__, __sub__, __mul__, __truediv__

    def apply(self, operation: str, *others: Vector) -> Vector:
        """The operation of a formula that has this name, with this vector as its first operand."""
        if operation in COMPARISONS:
            return self._select(COMPARISONS[operation], others[0], 1, 0)
        if operation in _INTRINSICS:
            return self._call(_INTRINSICS[operation], self.value)
        return getattr(self, operation)(*others)

    def _select(
        self, comparison: str, other: Vector | float, then: Vector | float, otherwise: Vector | float
    ) -> Vector:
        condition = self.builder.fcmp_ordered(comparison, self.value, self._operand(other))
        return Vector(self.builder, self.builder.select(condition, self._operand(then), self._operand(otherwise)))

    def where(self, then: Vector, otherwise: Vector) -> Vector:
        return self._select("==", 0, otherwise, then)

    def minimum(self, other: Vector | float) -> Vector:
        return self._select(">", other, other, self)

    def maximum(self, other: Vector | float) -> Vector:
        return self._select("<", other, other, self)

    def exp2(self) -> Vector:
        largest = self.format.bias + 0.49
        return self._select(">", largest, math.inf, self.decay())

    def decay(self) -> Vector:
        """``2**x`` for an ``x`` that cannot overflow: a polynomial in ``x - n``, times ``2**n``."""
        x = self.maximum(self.format.least)
        rounded = x + self.format.magic
        series = [self.format.scale * coefficient for coefficient in self.format.exp2]
        return (x - (rounded - self.format.magic))._polynomial(series) * rounded._power()

    def weight(self, rate: Vector, whole: Vector, factor: Vector) -> Vector:
        """``factor * 2**(rate * x + whole)``, for constants with ``rate <= 0 <= x``. It has five digits in float32.

        This is :meth:`decay` with the constants folded into its own, which LLVM does before the loop starts.
        """
        series = [(factor * (self.format.scale * c))._unfused() for c in self.format.weight]
        farthest, magic = (whole - self.format.least) / rate.apply("absolute"), whole + self.format.magic
        exponent = self.minimum(farthest) * rate
        rounded = exponent + magic
        return (exponent + (magic - rounded))._polynomial(series) * rounded._power()

    def _unfused(self) -> Vector:
        """The same value, but no longer a product that a sum would compute again."""
        return Vector(self.builder, self.value)

    def _power(self) -> Vector:
        """``2**n / scale`` for ``n + magic``, and 0 for the least ``n``."""
        return self._from_bits(self.builder.shl(self._bits(), self._integers(self.format.mantissa)))

    def log2(self) -> Vector:
        """``n + log2(m)`` for ``x = m 2**n`` with ``m`` near 1, by the series of ``2 atanh((m - 1) / (m + 1))``."""
        builder, mantissa = self.builder, self._integers(self.format.mantissa)
        lowest = Vector(builder, self._operand(math.sqrt(0.5)))
        n = builder.ashr(builder.sub(self._bits(), lowest._bits()), mantissa)
        m = self._from_bits(builder.sub(self._bits(), builder.shl(n, mantissa)))
        s = (m - 1) / (m + 1)
        series = (s * s)._polynomial([2 / math.log(2) / (2 * k + 1) for k in range(self.format.log_terms)])
        result = self._select("==", math.inf, math.inf, s * series + Vector(builder, builder.sitofp(n, self.type)))
        return self._select(">", 0, result, self._select("==", 0, -math.inf, math.nan))

    def _polynomial(self, coefficients: Sequence[Vector | float]) -> Vector:
        value = self * coefficients[-1] + coefficients[-2]
        for coefficient in reversed(coefficients[:-2]):
            value = value * self + coefficient
        return value

    def _integers(self, value: int) -> Any:
        return ir.Constant(ir.VectorType(ir.IntType(self.format.bits), self.type.count), [value] * self.type.count)

    def _bits(self) -> Any:
        return self.builder.bitcast(self.value, self._integers(0).type)

    def _from_bits(self, bits: Any) -> Vector:
        return Vector(self.builder, self.builder.bitcast(bits, self.type))


class Variable:
    """A vector that is carried from one pass of a loop to the next, zero at first. LLVM keeps it in registers."""

    def __init__(self, like: Vector) -> None:
        self.builder, self.type = like.builder, like.type
        with self.builder.goto_entry_block():
            self.slot = self.builder.alloca(self.type)
            self.builder.store(ir.Constant(self.type, None), self.slot)

    def get(self) -> Vector:
        return Vector(self.builder, self.builder.load(self.slot, typ=self.type))

    def set(self, vector: Vector) -> None:
        self.builder.store(vector.value, self.slot)


def has_wide_registers(context: Any) -> bool:
    """Whether the processor has AVX-512: four times the room of AVX2, and a shift across lanes in one instruction."""
    return "+avx512f" in context.codegen().magic_tuple()[2]


def prefetch(builder: ir.IRBuilder, pointer: Any, index: Any, element: ir.Type) -> None:
    """Ask for ``pointer[index]`` to be brought into the cache. The address need not be valid."""
    line = builder.bitcast(_address(builder, pointer, index, ir.VectorType(element, 1)), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [line.type, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [line, _INT32(0), _INT32(2), _INT32(1)])  # to read, soon, as data


def _address(builder: ir.IRBuilder, pointer: Any, index: Any, kind: ir.VectorType) -> Any:
    elements = builder.bitcast(pointer, kind.element.as_pointer())
    return builder.bitcast(builder.gep(elements, [index], source_etype=kind.element), kind.as_pointer())

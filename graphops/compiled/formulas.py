"""Symbolic formulas for the weight of an edge.

An edge joins a pixel, its *near* end, to the pixel one offset further, its *far* end. A formula is written with
ordinary arithmetic and NumPy's functions, and computes nothing until it is compiled::

    near, far = ends(image[..., None])[0]
    weight = np.exp(-((near - far) ** 2).window(axis=-1, radius=1))

A 1-D array in a formula is a constant with one value for each offset.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from graphops.arguments import Array

_LARGEST_EXPANDED_POWER = 16  # whole powers up to this are multiplied out
COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="}


class Feature(NamedTuple):
    """One value for each pixel: a channel of an array of shape ``(*dims, channels)``."""

    array: Array
    channel: int
    mirrored: bool  # outside the image it is mirrored, or else zero


class Form(NamedTuple):
    """Which product to take: ``own_i x_i + gain_i Σ_j w_ij (u_j - centre u_i)``, the sum over ``d_i`` if asked.

    Here ``u_i = inner_i x_i``. Each factor is a number, or an array of shape ``dims`` that all channels share.
    ``centre`` is 0 or 1. With 1, which dividing needs, a constant gives exactly zero and a large mean costs nothing.
    """

    own: float | Array = 0.0
    gain: float | Array = 1.0
    centre: float = 0.0
    normalised: bool = False
    inner: float | Array = 1.0


class Formula(NDArrayOperatorsMixin):
    """An operation, its operands, and what else defines it: a constant's value, a feature, a window's reach."""

    __hash__ = object.__hash__  # == builds a formula, as it builds an array in NumPy

    def __init__(self, operation: str, *operands: Any, detail: Any = None) -> None:
        self.operation = operation
        self.operands = tuple(as_formula(operand) for operand in operands)
        self.detail = detail

    def __repr__(self) -> str:
        return f"<formula: {self.operation}>"

    def __bool__(self) -> bool:
        from graphops.compiled.tracing import decide

        return decide(self)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a formula has no values until it is compiled")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # formulas never change: x += y makes a new one
        if method != "__call__" or options:
            return NotImplemented
        if ufunc.__name__ in _PRIMITIVES:
            return Formula(ufunc.__name__, *inputs)
        if ufunc.__name__ in _DERIVED:
            return _DERIVED[ufunc.__name__](*map(as_formula, inputs))
        return NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if options or function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*arguments)

    def window(self, axis: int, radius: int, taps: Sequence[float] | Array | None = None) -> Formula:
        """The sum over the edges shifted by up to ``radius`` along ``axis`` (negative), weighted by ``taps``."""
        if radius == 0:
            return self if taps is None else self * taps[0]
        factor, rest = split_factor(self)
        summed = Formula("window", rest, *([] if taps is None else taps), detail=(axis, radius))
        return summed if factor is None else summed * factor

    def patch_sum(self, ndim: int, radius: int, taps: Sequence[float] | Array | None = None) -> Formula:
        """:meth:`window` along each of ``ndim`` axes."""
        total = self
        for axis in range(-ndim, 0):
            total = total.window(axis, radius, taps)
        return total

    def kept(self) -> Formula:
        """The same value, computed once and kept, for one that is costly and is used under several windows."""
        return Formula("kept", self)


def as_formula(value: Any) -> Formula:
    """A formula as it is; a number, or an array with a number for each offset, as a constant."""
    if isinstance(value, Formula):
        return value
    constant = np.array(value, dtype=np.float64)
    if constant.ndim > 1:
        raise TypeError(f"a constant in a formula must be a number or 1-D, not of shape {constant.shape}")
    return Formula("constant", detail=constant)


def ends(array: Array, *, mirrored: bool = True) -> list[tuple[Formula, Formula]]:
    """For each channel of an array of shape ``(*dims, channels)``, its values at the near and at the far end.

    The array is in C order and of the type of the weights. It is not copied, and must not change afterwards.
    """
    features = [Feature(array, channel, mirrored) for channel in range(array.shape[-1])]
    return [(Formula("near", detail=feature), Formula("far", detail=feature)) for feature in features]


def total(terms: Sequence[Any]) -> Any:
    """The sum of one or more formulas or vectors, as a balanced tree, which stays shallow for hundreds of channels."""
    middle = len(terms) // 2
    return terms[0] if len(terms) == 1 else total(terms[:middle]) + total(terms[middle:])


def sign(x: Formula) -> int:
    """1 if ``x`` is certainly not negative, -1 if it is certainly not positive, else 0."""
    if x.operation == "constant":
        return 1 if x.detail.min() >= 0 else -1 if x.detail.max() <= 0 else 0
    if x.operation in ("sqrt", "absolute", "exp2", *COMPARISONS):
        return 1
    if x.operation in ("multiply", "divide"):
        return 1 if x.operands[0] is x.operands[1] else sign(x.operands[0]) * sign(x.operands[1])
    if x.operation == "maximum":
        return int(any(sign(operand) > 0 for operand in x.operands))
    if x.operation in ("add", "minimum", "window", "kept", "where"):
        return int(all(sign(operand) > 0 for operand in x.operands[x.operation == "where" :]))
    return 0


def split_factor(x: Formula) -> tuple[Array | None, Formula]:
    """``x`` as a constant factor, if it has one, and the rest."""
    if x.operation == "multiply" and x.operands[0].operation == "constant":
        return x.operands[0].detail, x.operands[1]
    return None, x


def _multiply(a: Formula, b: Formula) -> Formula:
    """The product, with its constants gathered in front, and with no root left in ``√x √x``."""
    factors, rest = [], []
    for x in (a, b):
        factor, remainder = (x.detail, None) if x.operation == "constant" else split_factor(x)
        factors += [] if factor is None else [factor]
        rest += [] if remainder is None else [remainder]
    if len(rest) == 2:
        if rest[0] is rest[1] and rest[0].operation == "sqrt":
            return _multiply(as_formula(math.prod(factors)), rest[0].operands[0])
        rest = [Formula("multiply", *rest)]
    if not factors:
        return rest[0]
    return Formula("multiply", math.prod(factors), *rest) if rest else as_formula(math.prod(factors))


def _divide(a: Formula, b: Formula) -> Formula:
    return a * (1 / b.detail) if b.operation == "constant" else Formula("divide", a, b)


def _absolute(x: Formula) -> Formula:
    return x if sign(x) > 0 else Formula("absolute", x)


def _power(base: Formula, exponent: Formula) -> Formula:
    if exponent.operation == "constant" and exponent.detail.ndim == 0:
        n = float(exponent.detail)
        if abs(n) <= _LARGEST_EXPANDED_POWER and (2 * n).is_integer():
            if n <= 0:
                return 1 / base**-n if n else as_formula(1)
            if n in (0.5, 1):
                return base if n == 1 else Formula("sqrt", base)
            if odd := n % 2:
                return base**odd * base ** (n - odd) if n > 2 else base * base**0.5
            return (base * base) ** (n // 2)
    return Formula("exp2", exponent * Formula("log2", base))


def _exp(x: Formula) -> Formula:
    return Formula("exp2", x * math.log2(math.e))


def _log(x: Formula) -> Formula:
    return Formula("log2", x) * math.log(2)


def _log1p(x: Formula) -> Formula:
    # Dividing by what 1 + x really added undoes its rounding (Goldberg 1991, theorem 4).
    rounded = 1 + x
    return Formula("where", rounded == 1, x, _log(rounded) * (x / (rounded - 1)))


def _expm1(x: Formula) -> Formula:
    # The same device, where the plain difference would cancel.
    grown = _exp(x)
    near_zero = Formula("where", grown == 1, x, (grown - 1) * (x / _log(grown)))
    return Formula("where", abs(x) < 1, near_zero, grown - 1)


def _tanh(x: Formula) -> Formula:
    shrunk = _expm1(-2 * abs(x))
    return Formula("where", x < 0, 1, -1) * shrunk / (2 + shrunk)


def _interpolated(function: Callable[[Any], Any], x: Formula) -> Formula:
    """A smooth function on [−1, 1], as the polynomial that meets it at Chebyshev's points."""
    *coefficients, highest = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(function, 22))
    return functools.reduce(lambda value, c: value * x + c, reversed(coefficients), as_formula(highest))


def _arctan(x: Formula) -> Formula:
    folded = np.minimum(abs(x), 1 / abs(x))
    angle = folded * _interpolated(lambda q: np.arctan(r := np.sqrt((q + 1) / 2)) / r, 2 * folded**2 - 1)
    return Formula("where", x < 0, -1, 1) * Formula("where", abs(x) > 1, math.pi / 2 - angle, angle)


def _erfc(x: Formula) -> Formula:
    # (1 + 2x) exp(x²) erfc(x) is nearly flat in (x − 3.75) / (x + 3.75) (Shepherd and Laframboise 1981).
    from scipy.special import erfcx

    flat = _interpolated(lambda q: (1 + 2 * (r := 3.75 * (1 + q) / (1 - q))) * erfcx(r), 1 - 7.5 / (abs(x) + 3.75))
    tail = _exp(-(x * x)) * flat / (1 + 2 * abs(x))
    return Formula("where", x < 0, 2 - tail, tail)


def _erf(x: Formula) -> Formula:
    terms = [2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in reversed(range(12))]
    square = x * x
    series = functools.reduce(lambda value, term: value * square + term, terms[1:], as_formula(terms[0]))
    return Formula("where", abs(x) < 0.5, x * series, 1 - _erfc(x))


_PRIMITIVES = ("add", "subtract", "sqrt", "exp2", "log2", "sin", "cos", "floor", "minimum", "maximum", *COMPARISONS)

# A comparison is 1 or 0, so logic is arithmetic.
_DERIVED: dict[str, Callable[..., Formula]] = {
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "float_power": _power,
    "absolute": _absolute,
    "fabs": _absolute,
    "positive": lambda x: x,
    "negative": lambda x: x * -1,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda a, b: (a * a + b * b) ** 0.5,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "tanh": _tanh,
    "arctan": _arctan,
    "erf": _erf,
    "erfc": _erfc,
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "bitwise_and": lambda a, b: Formula("where", a, b, 0),
    "bitwise_or": lambda a, b: Formula("where", a, 1, b),
    "invert": lambda x: Formula("where", x, 0, 1),
}

_FUNCTIONS: dict[Any, Callable[..., Formula]] = {
    np.where: lambda condition, a, b: Formula("where", condition, a, b),
    np.clip: lambda x, low, high: Formula(
        "minimum", Formula("maximum", x, -np.inf if low is None else low), np.inf if high is None else high
    ),
    np.sinc: lambda x: Formula("where", x == 0, 1, np.sin(math.pi * x) / (math.pi * x)),
    np.ones_like: lambda x: as_formula(1),
    np.zeros_like: lambda x: as_formula(0),
}

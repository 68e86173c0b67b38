"""Kernels made from kernels, by the rules of Milanfar's tour (section III). Each keeps ``K`` semidefinite."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.arguments import Array, as_number
from graphops.compiled.formulas import Formula, as_formula, ends, sign
from graphops.kernels.base import UNBOUNDED, Kernel
from graphops.kernels.maps import PixelMap, as_map, evaluate_map


def combine(rule: Any, kernel: Kernel, other: Any) -> Any:
    """The sum or the product of a kernel and another kernel or a number."""
    if isinstance(other, numbers.Real):
        number = as_number(other, "a number that is added to a kernel or multiplies it", minimum=0)
        if rule is Sum and number == 0:  # as the built-in sum() starts
            return kernel
        other = Constant(number)
    return rule(kernel, other) if isinstance(other, Kernel) else NotImplemented


class _Unbounded(Kernel):
    """A kernel with no window, which joins every pair of pixels."""

    @property
    def semidefinite(self) -> bool:
        return True

    @property
    def _reach(self) -> int:
        return UNBOUNDED

    def _support(self, offsets: Array) -> Array:
        return np.ones(len(offsets), bool)


@dataclass(frozen=True, repr=False)
class Constant(_Unbounded):
    """The same weight for every pair."""

    value: float

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def _likes_itself(self) -> bool:
        return self.value > 0

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return as_formula(self.value)


@dataclass(frozen=True)
class Separable(_Unbounded):
    """The kernel :math:`f_i f_j`, of rank 1. As a factor, it lends each pixel a confidence.

    It has no window of its own: multiply it by a kernel that has one.

    Parameters
    ----------
    factor : array or callable
        :math:`f`, one value for each pixel; or a function that makes those from the image, given with channels last.

    Examples
    --------
    >>> import graphops as gop
    >>> kernel = gop.kernels.Separable([1, 0.001, 1]) * gop.Gaussian(5)
    >>> (gop.graph([3.0, 90.0, 3.0], kernel).W @ [3.0, 90.0, 3.0]).round()
    array([3., 3., 3.])
    """

    factor: PixelMap

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", as_map(self.factor, "factor"))

    @property
    def _margin(self) -> None:
        return None

    def _formula(self, image: Array, offsets: Array) -> Formula:
        values = evaluate_map(self.factor, image, "factor", channels=1)
        [(near, far)] = ends(np.array(values, image.real.dtype, order="C"))
        return abs(near * far) if values.min() >= 0 else near * far  # abs shows that no weight is negative


@dataclass(frozen=True, repr=False)
class _Pair(Kernel):
    first: Kernel
    second: Kernel

    @property
    def semidefinite(self) -> bool:
        return self.first.semidefinite and self.second.semidefinite

    @property
    def _margin(self) -> int | None:
        first, second = self.first._margin, self.second._margin
        return None if first is None or second is None else max(first, second)


class Sum(_Pair):
    """``first + second``."""

    def __repr__(self) -> str:
        return f"({self.first!r} + {self.second!r})"

    @property
    def _reach(self) -> int:
        return max(self.first._reach, self.second._reach)

    def _support(self, offsets: Array) -> Array:
        return self.first._support(offsets) | self.second._support(offsets)

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return self.first._formula(image, offsets) + self.second._formula(image, offsets)


class Product(_Pair):
    """``first * second``, weight by weight. It is semidefinite by Schur's product theorem."""

    def __repr__(self) -> str:
        return f"({self.first!r} * {self.second!r})"

    @property
    def _reach(self) -> int:
        return min(self.first._reach, self.second._reach)

    def _support(self, offsets: Array) -> Array:
        return self.first._support(offsets) & self.second._support(offsets)

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return self.first._formula(image, offsets) * self.second._formula(image, offsets)


@dataclass(frozen=True, repr=False)
class Power(Kernel):
    """``base ** exponent``, weight by weight."""

    base: Kernel
    exponent: float

    def __repr__(self) -> str:
        return f"({self.base!r} ** {self.exponent:g})"

    @property
    def semidefinite(self) -> bool:
        return self.base.semidefinite and self.exponent.is_integer()

    @property
    def _reach(self) -> int:
        return self.base._reach

    @property
    def _margin(self) -> int | None:
        return self.base._margin

    def _support(self, offsets: Array) -> Array:
        return self.base._support(offsets)

    def _formula(self, image: Array, offsets: Array) -> Formula:
        weight = self.base._formula(image, offsets)
        if self.exponent.is_integer():
            return _whole_power(weight, int(self.exponent))
        if sign(weight) <= 0 and (self.base.stencil(image, False).mapped(lambda w: w < 0).degree > 0).any():
            raise ValueError(f"the exponent must be whole for a kernel with negative weights, not {self.exponent:g}")
        return abs(weight) ** self.exponent


def _whole_power(x: Formula, n: int) -> Formula:
    """By squaring, which keeps the sign."""
    return x if n == 1 else x * _whole_power(x, n - 1) if n % 2 else _whole_power(x * x, n // 2)


@dataclass(frozen=True, repr=False)
class Exponential(_Unbounded):
    """``exp(exponent)``, weight by weight. It is 1 beyond the exponent's window."""

    exponent: Kernel

    def __repr__(self) -> str:
        return f"{self.exponent!r}.exp()"

    @property
    def semidefinite(self) -> bool:
        return self.exponent.semidefinite

    @property
    def _margin(self) -> int | None:
        return self.exponent._margin

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return as_formula(np.exp(self.exponent._formula(image, offsets)))

"""What the models of independent noise share: clipping, and the unbiased inverse of stabilising."""

import abc
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from graphops.arguments import Array, as_number, as_real
from graphops.noise.base import NoiseModel

_QUANTILES = ndtri((np.arange(200) + 0.5) / 200)
NORMAL_VALUES = _QUANTILES / _QUANTILES.std()  # equally likely values that stand for a standard normal variable
# The bias is tabulated at these distances, in standard deviations, from each place where it changes quickly.
_TABLE_STEPS = np.concatenate([np.arange(0, 4, 0.05), np.geomspace(4, 400, 60)])
_STRIP = 2**18  # values that are mapped at once, in float64


@dataclass(frozen=True, eq=False, repr=False)
class Independent(NoiseModel):
    """Noise that is independent from one measurement to the next, and may be clipped at ``limits``.

    A subclass gives the stabilising map and its algebraic inverse, for parameters that are plain numbers.
    """

    limits: tuple[float, float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.limits is None:
            return
        if not np.iterable(self.limits) or len(self.limits) != 2:
            raise TypeError(f"limits must be a pair (low, high), with None for an open end, not {self.limits!r}")
        low, high = (
            end if limit is None else as_number(limit, "each of limits", infinite=True)
            for limit, end in zip(self.limits, (-math.inf, math.inf), strict=True)
        )
        if low >= high:
            raise ValueError(f"limits must be (low, high) with low below high, not {self.limits!r}")
        object.__setattr__(self, "limits", None if math.isinf(low) and math.isinf(high) else (low, high))

    @abc.abstractmethod
    def _stabilised(self, y: Array) -> Array:
        """The integral of one over the standard deviation."""

    @abc.abstractmethod
    def _unstabilised(self, z: Array) -> Array:
        """The algebraic inverse of :meth:`_stabilised`."""

    def _bends(self) -> list[float]:
        """The levels near which the stabilising map is not straight."""
        return []

    def _least_mean(self) -> float:
        return -math.inf

    def _outcomes(self, mean: float) -> tuple[Array, Array | None]:
        """Measurements that stand for all those of this mean, before clipping, and their weights if they differ."""
        return mean + np.sqrt(self.variance(mean)) * NORMAL_VALUES, None

    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        mean = as_real(mean, "mean")
        return self._clipped(self._drawn(mean, np.random.default_rng(rng))).astype(mean.dtype)

    def _drawn(self, mean: Array, rng: np.random.Generator) -> Array:
        variance = self.variance(mean)
        return np.asarray(rng.normal(mean, np.sqrt(np.where(np.isinf(variance), 0, variance))))

    def _clipped(self, y: Array) -> Array:
        return y if self.limits is None else np.clip(y, *self.limits)

    def stabilise(self, y: ArrayLike) -> Array:
        return self._mapped(as_real(y, "y"), lambda model: model._stabilised)

    def unstabilise(self, z: ArrayLike) -> Array:
        return self._mapped(as_real(z, "z"), Independent._unbiased_inverse)

    def _unbiased_inverse(self) -> Any:
        """The exact unbiased inverse of Mäkitalo and Foi, as a tabulated correction to the algebraic inverse."""
        low, high = self.limits or (-math.inf, math.inf)
        low = max(low, self._least_mean())
        bends = np.array([level for level in (low, high, *self._bends()) if math.isfinite(level)])
        if not bends.size:
            return self._unstabilised
        steps = np.concatenate([-_TABLE_STEPS, _TABLE_STEPS])[:: 1 + len(bends) // 3]
        ends = self._stabilised(np.array([low, high]))
        exact = np.unique(np.clip(np.add.outer(self._stabilised(bends), np.append(steps, 0)), *ends))
        outcomes = map(self._outcomes, self._unstabilised(exact))
        expected = np.array([np.average(self._stabilised(self._clipped(y)), weights=p) for y, p in outcomes])
        expected = np.maximum.accumulate(expected)
        return lambda z: self._unstabilised(np.clip(z + np.interp(z, expected, exact - expected), *ends))

    def _mapped(self, values: Array, function_of: Any) -> Array:
        """Map each channel by the function of its own model, in strips, so that no large temporary array is made."""
        shape = self._varying_shape()
        if math.prod(shape) > max(shape, default=1):
            raise ValueError(f"stabilising needs one value of each parameter for each channel, not shape {shape}")
        if len(shape) > values.ndim or np.broadcast_shapes(shape, values.shape) != values.shape:
            raise ValueError(f"the model's parameters, of shape {shape}, must broadcast to the data's, {values.shape}")
        result = np.empty_like(values)
        for index in np.ndindex(shape):
            function = function_of(self._single(shape, index))
            place = (..., *(k if n > 1 else slice(None) for k, n in zip(index, shape, strict=True)))
            source, target = np.atleast_1d(values[place], result[place])
            rows = max(1, _STRIP * len(source) // source.size)
            for start in range(0, len(source), rows):
                target[start : start + rows] = function(source[start : start + rows].astype(np.float64))
        return result

    def _varying_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(getattr(self, name)) for name in self._broadcast))

    def _single(self, shape: tuple[int, ...], index: tuple[int, ...]) -> "Independent":
        return replace(self, **{name: np.broadcast_to(getattr(self, name), shape)[index] for name in self._broadcast})

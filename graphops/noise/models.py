"""Noise that is independent from one measurement to the next."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from graphops.arguments import Array, as_real
from graphops.noise.base import as_parameter
from graphops.noise.independent import NORMAL_VALUES, Independent

_MANY_PHOTONS = 60  # from here on, a Gaussian stands for the Poisson law: the mean moves by under 1e-3 of a photon
_STEPS_BETWEEN_LEVELS = 16  # of the table of a curve's integral


@dataclass(frozen=True, eq=False, repr=False)
class White(Independent):
    """Gaussian noise that does not depend on the signal.

    Parameters
    ----------
    sigma : float or array
        The standard deviation: one number, or one for each channel or measurement. ``inf`` means not observed. For
        complex data it is that of each part.
    limits : (low, high), optional
        The range to which the measurements were clipped, with None for an open end. The other parameters, and
        :meth:`variance`, describe the noise before clipping.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.noise.White([2, 5]).variance([100, 100])
    array([ 4., 25.])
    """

    sigma: Any
    _broadcast = ("sigma",)

    def __post_init__(self) -> None:
        super().__post_init__()
        sigma = as_parameter(self.sigma, "sigma", minimum=0, infinite=np.ndim(self.sigma) > 0)
        object.__setattr__(self, "sigma", sigma)

    def variance(self, mean: ArrayLike) -> Array:
        return np.square(self.sigma) + np.zeros(np.shape(mean))

    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        if not np.iscomplexobj(mean):
            return super().sample(mean, rng)
        rng = np.random.default_rng(rng)
        return self.sample(np.real(mean), rng) + 1j * self.sample(np.imag(mean), rng)

    def stabilise(self, y: ArrayLike) -> Array:
        y = as_real(y, "y", complex=True)
        return y / self._divisor(y)

    def unstabilise(self, z: ArrayLike) -> Array:
        if self.limits is not None:
            return super().unstabilise(z)
        z = as_real(z, "z", complex=True)
        return z * self._divisor(z)

    def _divisor(self, values: Array) -> Array:
        return np.where(np.isfinite(self.sigma) & (self.sigma > 0), self.sigma, 1).astype(values.real.dtype)

    def _stabilised(self, y: Array) -> Array:
        return y / (self.sigma or 1)

    def _unstabilised(self, z: Array) -> Array:
        return z * (self.sigma or 1)

    def _outcomes(self, mean: float) -> tuple[Array, None]:
        return mean + self.sigma * NORMAL_VALUES, None


@dataclass(frozen=True, eq=False, repr=False)
class PoissonGaussian(Independent):
    """Counted photons and read noise: ``y = gain * photons + offset + sigma * normal``.

    The variance is ``gain * (mean − offset) + sigma²``. A mean below the offset counts as no light. Stabilising is
    the generalised Anscombe transform.

    Parameters
    ----------
    gain : float or array
        What one photon adds to a value. Each of ``gain``, ``sigma`` and ``offset`` is one number, or one for each
        channel.
    sigma : float or array
        The standard deviation of the read noise, in the units of the data.
    offset : float or array
        The mean value without light.
    limits : (low, high), optional
        As in :class:`White`.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.noise.PoissonGaussian(gain=2, sigma=3, offset=100).variance([100, 150])
    array([  9., 109.])
    """

    gain: Any
    sigma: Any = 0.0
    offset: Any = 0.0
    _broadcast = ("gain", "sigma", "offset")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "gain", as_parameter(self.gain, "gain", minimum=0))
        object.__setattr__(self, "sigma", as_parameter(self.sigma, "sigma", minimum=0))
        object.__setattr__(self, "offset", as_parameter(self.offset, "offset"))
        if not np.all(self.gain):
            raise ValueError("gain must be greater than 0, not 0; without photon noise, use graphops.noise.White")

    def variance(self, mean: ArrayLike) -> Array:
        light = np.maximum(as_real(mean, "mean", finite=False) - self.offset, 0, dtype=np.float64)
        return self.gain * light + np.square(self.sigma)

    def _drawn(self, mean: Array, rng: np.random.Generator) -> Array:
        photons = rng.poisson(np.maximum(mean - self.offset, 0) / self.gain)
        return np.asarray(rng.normal(self.gain * photons + self.offset, self.sigma))

    @property
    def _dark(self) -> float:
        """The stabilised variance's share that does not come from light, in photons."""
        return float(3 / 8 + (self.sigma / self.gain) ** 2)

    # No light maps to 0, so that a large read noise costs no precision.
    def _stabilised(self, y: Array) -> Array:
        return 2 * (np.sqrt(np.maximum((y - self.offset) / self.gain + self._dark, 0)) - math.sqrt(self._dark))

    def _unstabilised(self, z: Array) -> Array:
        return self.offset + self.gain * z * (z / 4 + math.sqrt(self._dark))

    def _least_mean(self) -> float:
        return float(self.offset)

    def _outcomes(self, mean: float) -> tuple[Array, Array | None]:
        light = max(mean - self.offset, 0) / self.gain
        if light > _MANY_PHOTONS:
            return mean + self.gain * math.hypot(math.sqrt(light), self.sigma / self.gain) * NORMAL_VALUES, None
        photons = np.arange(int(light + 6 * math.sqrt(light)) + 6)
        chances = np.exp(xlogy(photons, light) - light - gammaln(photons + 1))
        values = np.add.outer(self.gain * photons + self.offset, self.sigma * NORMAL_VALUES)
        return values, np.broadcast_to(chances[:, None], values.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Independent):
    """Gaussian noise whose standard deviation is any function of the level, as in a gamma-coded picture.

    Parameters
    ----------
    levels : array
        Increasing values of the mean.
    sigmas : array
        The standard deviation at each level, above 0. It is interpolated linearly, and is constant beyond the ends.
        With one curve for each channel, the first axis runs over the levels, and the rest broadcast against the data.
    limits : (low, high), optional
        As in :class:`White`.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.noise.Curve(levels=[0, 100, 200], sigmas=[2, 6, 3]).variance([50, 250])
    array([16.,  9.])
    """

    levels: Any
    sigmas: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        levels, sigmas = as_parameter(self.levels, "levels"), as_parameter(self.sigmas, "sigmas", minimum=0)
        if np.ndim(levels) != 1 or (np.diff(levels) <= 0).any():
            raise ValueError(f"levels must be two or more increasing numbers, not {self.levels!r:.80}")
        if np.shape(sigmas)[:1] != np.shape(levels) or not np.all(sigmas):
            raise ValueError(
                f"sigmas must be above 0, one for each of the {np.size(levels)} levels, not {sigmas!r:.80}"
            )
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "sigmas", sigmas)

    def variance(self, mean: ArrayLike) -> Array:
        values = as_real(mean, "mean", finite=False).astype(np.float64, copy=False)
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, self._varying_shape()))
        return np.square(self._mapped(values, lambda curve: curve._deviation))

    def with_arrays(self, change: Callable[[Array], Array]) -> Self:
        if self.sigmas.ndim == 1:
            return self
        sigmas = np.array([change(row) for row in self.sigmas])
        return replace(self, sigmas=sigmas.ravel() if sigmas.size == len(sigmas) else sigmas)

    def _varying_shape(self) -> tuple[int, ...]:
        return tuple(self.sigmas.shape[1:])

    def _single(self, shape: tuple[int, ...], index: tuple[int, ...]) -> Independent:
        return replace(self, sigmas=self.sigmas[(slice(None), *index)]) if shape else self

    def _deviation(self, mean: Any) -> Any:
        return np.interp(mean, self.levels, self.sigmas)

    @functools.cached_property
    def _integral(self) -> tuple[Array, Array]:
        knots = len(self.levels)
        y = np.interp(np.linspace(0, knots - 1, _STEPS_BETWEEN_LEVELS * (knots - 1) + 1), range(knots), self.levels)
        return y, np.append(0, np.cumsum(np.diff(y) / self._deviation((y[1:] + y[:-1]) / 2)))

    def _stabilised(self, y: Array) -> Array:
        return _continued(y, *self._integral, 1 / self.sigmas[[0, -1]])

    def _unstabilised(self, z: Array) -> Array:
        return _continued(z, *self._integral[::-1], self.sigmas[[0, -1]])

    def _bends(self) -> list[float]:
        return list(self.levels)

    def _outcomes(self, mean: float) -> tuple[Array, None]:
        return mean + self._deviation(mean) * NORMAL_VALUES, None


def _continued(x: Array, xs: Array, ys: Array, slopes: Array) -> Array:
    """Linear interpolation, continued beyond the two ends with the given slopes."""
    return np.interp(x, xs, ys) + np.minimum(x - xs[0], 0) * slopes[0] + np.maximum(x - xs[-1], 0) * slopes[1]

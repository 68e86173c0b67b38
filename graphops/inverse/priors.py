"""Priors made of a denoiser, and the energy that they give with the data (Romano, Elad and Milanfar)."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_positive, as_real
from graphops.denoisers.base import Denoiser, DenoiserFunction, checked
from graphops.inverse.fidelity import as_data, as_problem


def as_denoiser(denoiser: Any) -> DenoiserFunction:
    """The same denoiser, if it can be called."""
    if isinstance(denoiser, type):
        raise TypeError(f"denoiser must be an instance, such as {denoiser.__name__}(), not the class itself")
    if not callable(denoiser):
        raise TypeError(f"denoiser must be a callable f(x, sigma), not {denoiser!r}")
    return denoiser


def guarded(denoiser: Any, calls_per_iteration: int = 1, *, channels: bool = False) -> DenoiserFunction:
    """The denoiser for one run: it stops at NaN or a wrong shape, naming the denoiser and the iteration.

    If the unknown has a last axis of ``channels``, one of our denoisers is told so.
    """
    denoiser, calls = as_denoiser(denoiser), itertools.count()
    if channels and isinstance(denoiser, Denoiser):
        denoiser = replace(denoiser, channel_axis=-1)
    return lambda x, sigma: checked(denoiser, x, sigma, next(calls) // calls_per_iteration + 1)


def directional_derivative(function: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    """The Jacobian of ``function`` at ``x`` times ``direction``, by a central difference."""
    length = float(np.abs(direction).max())
    if length == 0:
        return np.zeros_like(x)
    # The cube root of the precision balances rounding against the curvature.
    step = float(np.finfo(x.dtype).eps) ** (1 / 3) * (float(np.abs(x).max()) or 1.0) / length
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@dataclass(frozen=True)
class _DenoiserPrior:
    denoiser: DenoiserFunction
    sigma: float

    def __post_init__(self) -> None:
        as_denoiser(self.denoiser)
        as_number(self.sigma, "sigma", minimum=0)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both at once, for the cost of the gradient."""
        raise NotImplementedError

    def value(self, x: ArrayLike) -> float:
        """The prior at the image ``x``."""
        return self.value_and_gradient(x)[0]

    def gradient(self, x: ArrayLike) -> Array:
        """Its gradient, shaped like ``x``."""
        return self.value_and_gradient(x)[1]

    def _denoised(self, x: Array) -> Array:
        return checked(self.denoiser, x, self.sigma, None)


@dataclass(frozen=True)
class RedPrior(_DenoiserPrior):
    r"""The prior of regularisation by denoising, :math:`\rho(x) = \frac12 x^\top (x - f(x))` (equation 25).

    ``gradient`` is :math:`x - f(x)` (equation 28). That is the gradient of ``value`` only if :math:`f` is homogeneous
    and has a symmetric Jacobian, as a symmetric linear filter does and the median and NLM do not.

    Parameters
    ----------
    denoiser : callable
        ``f(x, sigma)``.
    sigma : float
        The noise level that the denoiser is told.
    """

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both at once, for one call of the denoiser."""
        x = as_data(x, "x")
        residual = x - self._denoised(x)
        return float(np.sum(x * residual, dtype=np.float64)) / 2, residual


@dataclass(frozen=True)
class ResidualPrior(_DenoiserPrior):
    r"""The alternative prior :math:`\rho(x) = \|x - f(x)\|^2` (equation 40).

    Its gradient is :math:`2 (I - J)^\top (x - f(x))`, for the Jacobian :math:`J` of :math:`f`. If the denoiser has a
    method ``filter(x, sigma)``, that matrix stands for :math:`J` (equation 42), which is exact for a fixed filter.
    Otherwise :math:`J` is taken to be symmetric, and applied by a finite difference.

    Parameters
    ----------
    denoiser : callable
        ``f(x, sigma)``.
    sigma : float
        The noise level that the denoiser is told.
    """

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both at once, for three calls of the denoiser at most."""
        x = as_data(x, "x")
        residual = x - self._denoised(x)
        if hasattr(self.denoiser, "filter"):
            smoothed = self.denoiser.filter(x, self.sigma).T @ residual
        else:
            smoothed = directional_derivative(self._denoised, x, residual)
        return float(np.square(residual, dtype=np.float64).sum()), 2 * (residual - smoothed)


class Energy:
    r"""The objective :math:`E(x) = \|Hx - y\|^2 / 2\sigma^2 + \lambda \rho(x)` (equation 26), for any optimiser.

    Its methods take ``x`` as an image or flat, as SciPy passes it, and give the gradient in the same form. A value and
    a gradient at one point share their work.

    Parameters
    ----------
    y : array
        The measurements.
    H : array or operator
        Its ``dims`` give the shape of the image. A plain matrix takes them from ``y`` if it is square.
    prior : RedPrior, ResidualPrior, PairPenalty or NormPenalty
        Or any object with ``value_and_gradient(x)``. It receives channels last.
    sigma : float
        The noise in ``y``.
    weight : float
        :math:`\lambda`.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.optimize
    >>> import graphops as gop
    >>> prior = gop.inverse.RedPrior(lambda x, sigma: x / 2, sigma=1)
    >>> energy = gop.inverse.Energy([2.0, 4.0], np.eye(2), prior, sigma=1, weight=2)
    >>> scipy.optimize.minimize(energy.value, np.zeros(2), jac=energy.gradient).x.round(4)
    array([1., 2.])
    """

    def __init__(self, y: ArrayLike, H: Any, prior: Any, sigma: float, *, weight: float) -> None:
        if not hasattr(prior, "value_and_gradient"):
            raise TypeError(f"prior must have a method value_and_gradient, as RedPrior(f, sigma) has, not be {prior!r}")
        self.y, self.H, _ = as_problem(y, H)
        self.prior, self.sigma = prior, as_positive(sigma, "sigma")
        self.weight = as_number(weight, "weight", minimum=0)
        self.shape = self.H.dims + self.y.shape[len(self.H.dimsd) :]
        self._last: tuple[Array, float, Array] | None = None

    def __repr__(self) -> str:
        return f"<Energy on {self.shape}: {self.H.kind}, sigma={self.sigma:g}, {self.weight:g} × {self.prior!r}>"

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both, as ``scipy.optimize.minimize(..., jac=True)`` wants them."""
        x = as_real(x, "x")
        if x.shape not in (self.shape, (size := math.prod(self.shape),), (size, 1)):
            raise ValueError(
                f"x must have shape {self.shape}, or be that flattened, not {x.shape}; "
                "graphops.aslinearoperator(H, dims) gives a matrix the shape of its image"
            )
        image, last = x.reshape(self.shape), self._last
        if last is None or not np.array_equal(last[0], image):
            misfit = (self.H @ image - self.y) / self.sigma
            value, gradient = self.prior.value_and_gradient(image)
            self._last = last = (
                image.copy(),
                float(np.square(misfit, dtype=np.float64).sum()) / 2 + self.weight * value,
                self.H.T @ misfit / self.sigma + self.weight * gradient,
            )
        return last[1], last[2].reshape(x.shape).copy()

    def value(self, x: ArrayLike) -> float:
        """:math:`E(x)`."""
        return self.value_and_gradient(x)[0]

    def gradient(self, x: ArrayLike) -> Array:
        r""":math:`\nabla E(x)`."""
        return self.value_and_gradient(x)[1]

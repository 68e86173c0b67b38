"""Denoisers made of something else: a prior, or a function for one noise level (Romano, Elad and Milanfar)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_pixels, as_positive
from graphops.operators.base import Operator
from graphops.priors.red import directional_derivative


def _call(function: Callable[[Array], Array], x: Array, name: str) -> Array:
    result = np.asarray(function(x))
    if result.shape != x.shape:
        raise ValueError(f"{name} must return an array of shape {x.shape}, like its input, not {result.shape}")
    return result.astype(x.dtype, copy=False)


@dataclass(frozen=True)
class Rescaled:
    r"""A denoiser for any noise level, from a function made for one: :math:`f(x, \sigma) = g(cx) / c`.

    Here :math:`c = \sigma_0 / \sigma` brings the noise to the level that :math:`g` expects (footnote 10).

    Parameters
    ----------
    function : callable
        ``g(x)``, such as a trained network.
    sigma : float
        :math:`\sigma_0`, the noise level for which it was made.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> threshold = gop.inverse.Rescaled(lambda x: x * (abs(x) > 3), sigma=1)
    >>> threshold(np.array([20.0, 40.0]), 10)
    array([ 0., 40.])
    """

    function: Callable[[Array], Array]
    sigma: float

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be a callable g(x), not {self.function!r}")
        as_positive(self.sigma, "sigma")

    def __call__(self, x: ArrayLike, sigma: float) -> Array:
        x, ratio = as_pixels(x, "x"), as_number(sigma, "sigma", minimum=0) / float(self.sigma)
        return _call(self.function, x / ratio, "function") * ratio if ratio else x.copy()


@dataclass(frozen=True)
class PriorDenoiser:
    r"""The denoiser behind a prior: :math:`f(x, \sigma) = x - \sigma^2 \nabla\rho(x)`.

    It is one step of descent on :math:`\|x - y\|^2 / 2 + \sigma^2 \rho(x)` from :math:`y`; equation 55 is the case
    :math:`\sigma = 1`. If :math:`\rho(cx) = c^2 \rho(x)`, as for any squared norm, then the RED prior of :math:`f` is
    :math:`\sigma^2 \rho` again, and :math:`f(x) = W(x)\,x` with the matrix that :meth:`filter` gives.

    Parameters
    ----------
    gradient : callable
        :math:`x \mapsto \nabla\rho(x)`.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.inverse.PriorDenoiser(lambda x: x)([4.0, 8.0], sigma=0.5)
    array([3., 6.])
    """

    gradient: Callable[[Array], Array]

    def __post_init__(self) -> None:
        if not callable(self.gradient):
            raise TypeError(f"gradient must be a callable that takes an image, not {self.gradient!r}")

    def __call__(self, x: ArrayLike, sigma: float) -> Array:
        x = as_pixels(x, "x")
        return x - as_number(sigma, "sigma", minimum=0) ** 2 * _call(self.gradient, x.copy(), "gradient")

    def filter(self, x: ArrayLike, sigma: float) -> Operator:
        r""":math:`W(x) = I - \sigma^2 \nabla^2\rho(x)` (equation 60), by central differences of the gradient."""
        return _HessianFilter(self, as_pixels(x, "x").astype(np.float64), as_number(sigma, "sigma", minimum=0))


class _HessianFilter(Operator):
    def __init__(self, denoiser: PriorDenoiser, x: Array, sigma: float) -> None:
        self.denoiser, self.x, self.sigma = denoiser, x, sigma
        super().__init__(x.shape, kind="I − Hessian", symmetric=True)

    def _forward(self, v: Array) -> Array:
        columns = [directional_derivative(self.denoiser.gradient, self.x, v[..., k]) for k in range(v.shape[-1])]
        return (v - self.sigma**2 * np.stack(columns, axis=-1)).astype(v.dtype, copy=False)

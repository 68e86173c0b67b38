"""Priors made of a denoiser (Romano, Elad and Milanfar)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_pixels
from graphops.denoisers.base import Denoiser, DenoiserFunction, Guarded
from graphops.operators.diagonal import Identity
from graphops.priors.base import Prior, Term
from graphops.priors.layout import Layout
from graphops.solvers.vectors import inner


def directional_derivative(function: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    """The Jacobian of ``function`` at ``x`` times ``direction``, by a central difference."""
    length = float(np.abs(direction).max())
    if length == 0:
        return np.zeros_like(x)
    # The cube root of the precision balances rounding against the curvature.
    step = float(np.finfo(x.dtype).eps) ** (1 / 3) * (float(np.abs(x).max()) or 1.0) / length
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@dataclass(frozen=True)
class _DenoiserPrior(Prior):
    denoiser: DenoiserFunction
    sigma: float

    def __post_init__(self) -> None:
        Guarded(self.denoiser)
        as_number(self.sigma, "sigma", minimum=0)

    def _denoised(self, x: Array) -> Array:
        return Guarded(self.denoiser)(x, self.sigma)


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
        x = as_pixels(x, "x", complex=True)
        residual = x - self._denoised(x)
        return inner(x.astype(np.result_type(x, np.float64)), residual) / 2, residual

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        denoise = Guarded(self.denoiser, layout.channel_axis is not None).for_run(start)

        def gradient(x: Array) -> Array:
            return weight * (x - denoise(x, self.sigma))

        # The Jacobian of a passive denoiser has its eigenvalues within ±1, and mostly above 0.
        bound = Identity(layout.dims) * weight
        smooth = Term("RedPrior", gradient, curvature=lambda x: bound, steepest=lambda x: 2 * weight)
        return [replace(smooth, denoise=denoise, source=self, weight=weight)]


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
        x = as_pixels(x, "x", complex=True)
        residual = x - self._denoised(x)
        if hasattr(self.denoiser, "filter"):
            smoothed = self.denoiser.filter(x, self.sigma).T @ residual
        else:
            smoothed = directional_derivative(self._denoised, x, residual)
        return inner(residual, residual), 2 * (residual - smoothed)

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        if layout.channel_axis is None:
            return super().terms(weight, layout, start)
        told = replace(self.denoiser, channel_axis=-1) if isinstance(self.denoiser, Denoiser) else self.denoiser
        return Prior.terms(replace(self, denoiser=told), weight, replace(layout, channel_axis=-1), start)

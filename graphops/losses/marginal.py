"""A loss as it looks through noise, which turns the one-shot filter into an MMSE estimate."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.interpolate

from graphops.arguments import Array, as_positive
from graphops.losses.base import Loss, as_loss

_KNOTS, _EXTENT = 800, 1e5  # the table reaches this many times the larger of the loss's scale and the noise
_TAIL = 9  # standard deviations, beyond which a Gaussian is below the rounding error
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Marginal(Loss):
    r"""The loss with which a one-shot filter gives the posterior mean, instead of approximating the MAP estimate.

    Take the prior density :math:`e^{-\lambda\rho}`, and convolve it with the density of the Gaussian noise. This loss,
    :math:`\rho_\sigma`, is the negative logarithm of the result. By Tweedie's formula, the posterior mean given a noisy
    value :math:`t` is :math:`t - \sigma^2 \rho_\sigma'(t)` (Ong, Milanfar and Getreuer, equations 18 to 23).

    The formula is exact for a prior on single values. It is approximate for a prior on differences of pixels, whose
    noise has the standard deviation :math:`\sqrt2 \sigma`.

    The loss is interpolated from a table, to about five digits. It is not compiled, so it is slower than the others.

    Parameters
    ----------
    loss : Loss
        The loss :math:`\rho` of the prior.
    sigma : float
        The standard deviation of the noise.
    weight : float
        The weight :math:`\lambda` of the prior.

    Examples
    --------
    With a Gaussian prior of variance 1 and noise of variance 4, the posterior mean is a fifth of the noisy value:

    >>> from graphops.losses import Quadratic
    >>> (10 - 4 * Marginal(Quadratic(), sigma=2).derivative([10])).round(4)
    array([2.])
    """

    loss: Loss
    sigma: float
    weight: float = 1.0

    def __post_init__(self) -> None:
        as_loss(self.loss)
        for name in ("sigma", "weight"):
            object.__setattr__(self, name, as_positive(getattr(self, name), name))

    @property
    def typical_size(self) -> float:
        return self.sigma

    @property
    def greatest_curvature(self) -> float:
        return float(np.abs(self._spline(self._spline.x, 1)).max())

    def value_formula(self, t: Any) -> Any:
        return self._spline.antiderivative()(np.asarray(t))

    def weight_formula(self, t: Any) -> Any:
        t = np.maximum(np.asarray(t), 1e-9 * self._spline.x[1])
        return self._spline(t) / t

    def curvature_formula(self, t: Any) -> Any:
        return self._spline(np.asarray(t), 1)

    @functools.cached_property
    def _spline(self) -> Any:
        """The derivative, from its values and slopes at the knots. It goes on in a straight line after the last."""
        extent = _EXTENT * max(1, self.loss.typical_size / self.sigma)
        t = self.sigma * np.sinh(np.linspace(0, np.arcsinh(extent), _KNOTS))
        mean, variance = self._posterior_noise(t[:, None])
        values, slopes = np.where(t > 0, mean, 0) / self.sigma, (1 - variance) / self.sigma**2
        slopes[-1] = (values[-1] - values[-2]) / (t[-1] - t[-2])  # so far out, a chord is the less rounded
        t, values = np.append(t, 2 * t[-1]), np.append(values, values[-1] + slopes[-1] * t[-1])
        return scipy.interpolate.CubicHermiteSpline(t, values, np.append(slopes, slopes[-1]))

    def _posterior_noise(self, t: Array) -> tuple[Array, Array]:
        """The mean and the variance of ``(t − u) / σ``, given each ``t`` of a column."""

        def log_density(u: Array) -> Array:
            logs = -self.weight * self.loss.value(u) - ((t - u) / self.sigma) ** 2 / 2
            return logs - logs.max(axis=1, keepdims=True)

        # The mass lies round t, in a peak at 0 of any width, or between the two, where a shrinking grid finds it.
        steps, reach = np.linspace(0, 1, 65), _TAIL * self.sigma
        grid = -reach + (t + 2 * reach) * steps
        for _ in range(6):
            held, cell = log_density(grid) > -(_TAIL**2) / 2, grid[:, 1:2] - grid[:, :1]
            low = np.where(held, grid, np.inf).min(axis=1, keepdims=True) - cell
            grid = low + (np.where(held, grid, -np.inf).max(axis=1, keepdims=True) + cell - low) * steps
        peak = np.broadcast_to(reach * np.geomspace(1e-6, 1, 48), (len(t), 48))
        edges = np.sort(np.hstack([grid, t + reach * (2 * steps - 1), peak, -peak]), axis=1)
        half = np.diff(edges, axis=1)[..., None] / 2
        u = (edges[:, :-1, None] + half * (1 + _NODES)).reshape(len(t), -1)
        mass, noise = (half * _WEIGHTS).reshape(u.shape) * np.exp(log_density(u)), (t - u) / self.sigma
        mean = np.average(noise, axis=1, weights=mass)
        return mean, np.average((noise - mean[:, None]) ** 2, axis=1, weights=mass)

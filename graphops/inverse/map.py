"""The exact maximum a posteriori estimate under a penalty (Ong, Milanfar and Getreuer, equation 96)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_number, as_pixels
from graphops.inverse.problem import Problem, problem_of
from graphops.losses.base import Loss
from graphops.priors.penalties import PairPenalty, Penalty, as_penalty

_METHODS = ("reweighted", "descent", "heavy_ball")


def map_denoise(
    y: ArrayLike,
    loss: Loss,
    sigma: float,
    *,
    weight: float = 1.0,
    radius: int = 5,
    sigma_spatial: float = math.inf,
    window: str = "square",
    patch_radius: int = 0,
    channel_axis: int | None = None,
    method: str = "reweighted",
    x0: ArrayLike | None = None,
    bounds: tuple[Any, Any] | None = None,
    rtol: float = 1e-5,
    maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Minimise :math:`\frac{1}{2\sigma^2} \|x - y\|^2 + \frac\lambda2 \sum_{i,j} h_{ij}\,\rho(|x_i - x_j|)`.

    The defaults are the paper's: :math:`\lambda = 1`, and :math:`h = 1` on an 11×11 square. Only
    :math:`\lambda\sigma^2` matters, and for ``sigma`` in grey levels that prior is very strong. To remove noise with
    ``Huber(gamma)``, start from ``radius=1`` and ``weight=0.25 / (sigma * gamma)``.

    Parameters
    ----------
    y : array
        A noisy signal, image or volume.
    loss : Loss
        :math:`\rho`. If it is not convex, the result is a local minimum near the start.
    sigma : float
        The standard deviation of the noise.
    weight, radius, sigma_spatial, window, patch_radius, channel_axis
        As in :class:`graphops.inverse.PairPenalty`.
    method, x0, bounds, rtol, maxiter, callback, progress
        As in :func:`graphops.inverse.map_estimate`. The start is ``y`` by default.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import graphops as gop
    >>> gop.map_denoise([0.0, 0.0, 100.0, 100.0], gop.losses.Huber(2), sigma=1, radius=1).x.round(2)
    array([ 0.67,  1.33, 98.67, 99.33])
    """
    penalty = PairPenalty(
        loss, radius, sigma_spatial=sigma_spatial, window=window, patch_radius=patch_radius, weight=weight
    )
    y, variance = as_pixels(y, "y", complex=True), as_number(sigma, "sigma", minimum=0) ** 2
    as_choice(method, "method", _METHODS)
    if x0 is not None and np.shape(x0) != y.shape:
        raise ValueError(f"x0 must have the shape of y, {y.shape}, not {np.shape(x0)}")
    return Problem(y, noise=1, bounds=bounds, channel_axis=channel_axis).solve(
        variance * penalty, method=method, x0=x0, rtol=rtol, maxiter=maxiter, callback=callback, progress=progress
    )


def map_estimate(
    y: ArrayLike,
    H: Any,
    penalty: Penalty,
    sigma: float,
    *,
    method: str = "reweighted",
    x0: ArrayLike | None = None,
    bounds: tuple[Any, Any] | None = None,
    rtol: float = 1e-5,
    maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Minimise :math:`\frac{1}{2\sigma^2} \|Hx - y\|^2 + \phi(x)`, for any forward operator.

    Parameters
    ----------
    y : array
        Real or complex, with channels last if it has any. The penalty's ``channel_axis`` is set to match.
    H : array or operator
        As in :func:`graphops.red`.
    penalty : PairPenalty or NormPenalty
        :math:`\phi`.
    sigma : float
        The standard deviation of the noise.
    method : {"reweighted", "descent", "heavy_ball"}
        CG on :math:`(H^\top H + \sigma^2 L)\,x = H^\top y`, with :math:`L` rebuilt from each solution; gradient descent
        with a line search; or descent with momentum, which suits convex losses.
    x0 : array, optional
        The start. By default ``y`` if ``H`` is a blur, else a smooth fit to ``y``.
    bounds : (low, high), optional
        Minimise within this range.
    rtol : float
        Stop when the gradient is this share of the gradient at the default start.
    maxiter, callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution
    """
    penalty, variance = as_penalty(penalty), as_number(sigma, "sigma", minimum=0) ** 2
    as_choice(method, "method", _METHODS)
    # The energy is taken times σ², which leaves σ = 0 a plain fit.
    problem, start = problem_of(y, H, 1.0, x0, bounds=bounds)
    return problem.solve(
        variance * penalty, method=method, x0=start, rtol=rtol, maxiter=maxiter, callback=callback, progress=progress
    )

"""The exact maximum a posteriori estimate under a penalty (Ong, Milanfar and Getreuer, equation 96)."""

import dataclasses
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_image, as_number, in_layout
from graphops.inverse.fidelity import as_problem, operator_norm
from graphops.inverse.penalties import PairPenalty, Penalty, as_penalty
from graphops.inverse.pilot import first_guess
from graphops.losses.base import Loss
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity

_METHODS = ("reweighted", "descent", "heavy_ball")
# The weights change after each solve, so it need only cut its residual this much.
_INNER_RTOL, _INNER_MAXITER = 0.1, 100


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
    method, x0, rtol, maxiter, callback, progress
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
    image = as_image(y, channel_axis, "y")
    start = image if x0 is None else as_image(x0, channel_axis, "x0")
    if start.shape != image.shape:
        found = in_layout(start, channel_axis).shape
        raise ValueError(f"x0 must have the shape of y, {np.shape(y)}, not {found}")
    # The penalty sees differences only. Without its offset, the image keeps all of its digits for them.
    offset = image[(0,) * (image.ndim - 1)]

    def restored(x: Array) -> Array:
        return in_layout(x + offset, channel_axis)

    watch = (lambda x: callback(restored(x))) if callable(callback) else callback
    options: dict[str, Any] = {"rtol": rtol, "maxiter": maxiter, "callback": watch, "progress": progress}
    H = Identity(image.shape[:-1])
    solution = map_estimate(image - offset, H, penalty, sigma, method=method, x0=start - offset, **options)
    return dataclasses.replace(solution, x=restored(solution.x))


def map_estimate(
    y: ArrayLike,
    H: Any,
    penalty: Penalty,
    sigma: float,
    *,
    method: str = "reweighted",
    x0: ArrayLike | None = None,
    rtol: float = 1e-5,
    maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Minimise :math:`\frac{1}{2\sigma^2} \|Hx - y\|^2 + \phi(x)`, for any forward operator.

    Parameters
    ----------
    y : array
        With channels last, if it has any. The penalty is told of them.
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
    rtol : float
        Stop when the gradient has shrunk by this factor.
    maxiter, callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution
    """
    penalty, variance = as_penalty(penalty), as_number(sigma, "sigma", minimum=0) ** 2
    as_choice(method, "method", _METHODS)
    y, H, start = as_problem(y, H, x0)
    start = first_guess(y, H) if start is None else start
    # The energy is taken times σ², which leaves σ = 0 a plain fit.
    prior = penalty._for_unknown(H.dims, start.shape)._changed(weight=penalty.weight * variance)
    options: dict[str, Any] = {"rtol": rtol, "maxiter": maxiter, "callback": callback, "progress": progress}
    if method == "reweighted":
        steps = _reweighted_steps(y, H, prior, start.copy())
        return solvers.iterate(steps, x0=next(steps), **options)

    def gradient(x: Array) -> Array:
        return H.T @ (H @ x - y) + prior.gradient(x)

    if method == "descent":
        return solvers.gradient_descent(gradient, x0=start, **options)
    # A robust loss curves far more at the smooth minimum than at the noisy start, where the solver would measure it.
    greatest = operator_norm(H) ** 2 + prior._lipschitz(start, tolerance=0.1)
    curvature = (float(isinstance(H, Identity)), greatest) if greatest < math.inf else None
    return solvers.heavy_ball(gradient, x0=start, curvature=curvature, **options)


def _reweighted_steps(y: Array, H: Operator, prior: Penalty, x: Array) -> Generator[solvers.Step, None, solvers.Status]:
    """The start, and then the minimum of one quadratic after another, each touching the energy at the last iterate."""

    def linearised(x: Array) -> tuple[Operator, Array]:
        L = prior.laplacian(x)
        return L, H.T @ (H @ x - y) + L @ x

    def inner(a: Array, b: Array) -> float:
        return float(np.multiply(a, b, dtype=np.float64).sum())

    normal, eps = H.T @ H, float(np.finfo(x.dtype).eps)
    L, gradient = linearised(x)
    while True:
        yield solvers.Step(x, math.sqrt(inner(gradient, gradient)))
        solution = solvers.cg(normal + L, -gradient, rtol=_INNER_RTOL, maxiter=_INNER_MAXITER)
        if solution.failed:
            return solution.status
        move, slope = solution.x, inner(gradient, solution.x)
        while True:
            if inner(move, move) <= eps**2 * inner(x, x) / 4:
                return solvers.Status.STALLED
            L, gradient = linearised(x + move)
            # The quadratic lies above the energy unless ρ'/t grows. Where it does, the move can overshoot.
            if inner(gradient, move) <= -slope / 2:
                break
            move, slope = move / 2, slope / 2
        x = x + move

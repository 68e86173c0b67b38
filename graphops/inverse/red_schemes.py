"""Regularisation by denoising, by the three schemes of Romano, Elad and Milanfar."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_integer, as_number, as_positive
from graphops.denoisers.base import DenoiserFunction
from graphops.inverse.fidelity import LeastSquares, as_problem, operator_norm
from graphops.inverse.priors import guarded

# The iterations of the paper's Table 2.
_MAXITER = {"fixed_point": 200, "admm": 200, "descent": 1500}
# ADMM's penalty as a share of the weight. The paper's lies between 1/20 and 1/8.
_PENALTY_SHARE = 0.125
# Descent is stable below a step of 2 / curvature. The rest is a margin for the estimate of the norm.
_STEP_SHARE = 1.8


def red(
    y: ArrayLike,
    H: Any,
    denoiser: DenoiserFunction,
    sigma: float,
    *,
    weight: float,
    denoiser_sigma: float,
    method: str = "fixed_point",
    x0: ArrayLike | None = None,
    bounds: tuple[Any, Any] | None = None,
    maxiter: int | None = None,
    rtol: float | None = None,
    step: float | str | None = None,
    penalty: float | None = None,
    denoiser_steps: int = 1,
    inner: str = "auto",
    inner_maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Restore :math:`x` from :math:`y = Hx + \text{noise}`, with a denoiser :math:`f` as the prior.

    Every method seeks a zero of

    .. math:: H^\top (Hx - y) / \sigma^2 + \lambda\,(x - f(x)),

    which is the gradient of :math:`\|Hx - y\|^2 / 2\sigma^2 + \frac\lambda2 x^\top (x - f(x))` if the Jacobian of
    :math:`f` is symmetric. For most denoisers it is not, so convergence is judged by a residual, never by that energy.

    Parameters
    ----------
    y : array
        Shaped as the output of ``H``, with or without a last axis of channels.
    H : array or operator
        A plain matrix takes the shape of the image from ``x0``, or from ``y`` if it is square.
    denoiser : callable
        ``f(x, sigma)``. It receives channels last, and one of :mod:`graphops.denoisers` is told of them.
    sigma : float
        The noise in ``y``.
    weight : float
        :math:`\lambda`, in units of 1 / value².
    denoiser_sigma : float
        The noise level that the denoiser is told.
    method : {"fixed_point", "admm", "descent"}
        Equation 37, Figure 3, or equation 30. Descent solves no linear system, and needs many more steps.
    x0 : array, optional
        The start. By default ``y`` if ``H`` is a blur, else a smooth fit to ``y``.
    bounds : (low, high), optional
        Keep the estimate in this range. ADMM and descent solve the bounded problem; the fixed point clips each step.
    maxiter : int, optional
        200 by default, and 1500 for descent.
    rtol : float, optional
        The change of a step relative to :math:`\|x\|`; for descent, the gradient relative to the first. By default
        1e-8 in float64 and 1e-5 in float32.
    step : float or "armijo", optional
        For descent. By default :math:`1.8 / (\|H\|^2/\sigma^2 + 2\lambda)`, which is stable for a passive denoiser.
    penalty : float, optional
        For ADMM, :math:`\beta`; :math:`\lambda / 8` by default. It changes the speed, not the answer.
    denoiser_steps : int
        For ADMM, :math:`m_2`: the calls of the denoiser in each iteration.
    inner : {"auto", "cg", "richardson"}
        How the linear systems are solved; see :func:`graphops.inverse.invert`.
    inner_maxiter : int, optional
        :math:`m_1`: the most steps for a linear system that is solved by iteration.
    callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.array([2.0, 4.0])
    >>> gop.red(y, np.eye(2), lambda x, sigma: x / 2, 1.0, weight=2, denoiser_sigma=1).x.round(4)
    array([1., 2.])
    """
    as_choice(method, "method", _MAXITER)
    variance, weight = as_positive(sigma, "sigma") ** 2, as_positive(weight, "weight")
    denoiser_sigma = as_number(denoiser_sigma, "denoiser_sigma", minimum=0)
    denoiser_steps = as_integer(denoiser_steps, "denoiser_steps", minimum=1)
    for name, given, owner in (
        ("step", step is not None, "descent"),
        ("penalty", penalty is not None, "admm"),
        ("denoiser_steps", denoiser_steps != 1, "admm"),
    ):
        if given and method != owner:
            raise ValueError(f"{name} applies to method={owner!r} only, not to {method!r}")
    penalty = _PENALTY_SHARE * weight if penalty is None else as_positive(penalty, "penalty")
    y, H, start = as_problem(y, H, x0)
    f = guarded(denoiser, denoiser_steps, channels=y.shape != H.dimsd)
    fit = LeastSquares(y, H, method=inner, maxiter=inner_maxiter)
    v = start = fit.start(variance * weight) if start is None else start

    def update(x: Array) -> Array:  # equation 37
        return fit.nearest(f(x, denoiser_sigma), variance * weight)

    def gradient(x: Array) -> Array:  # equation 28
        return H.T @ (H @ x - y) / variance + weight * (x - f(x, denoiser_sigma))

    def near_data(z: Array, beta: float) -> Array:  # Part 1 of Figure 3
        return fit.nearest(z, variance * beta)

    def near_prior(z: Array, beta: float) -> Array:  # equation 33
        nonlocal v
        for _ in range(denoiser_steps):
            v = (weight * f(v, denoiser_sigma) + beta * z) / (weight + beta)
            if bounds is not None:
                v = np.clip(v, *bounds).astype(z.dtype, copy=False)
        return v

    maxiter = _MAXITER[method] if maxiter is None else maxiter
    rtol = (1e-8 if y.dtype == np.float64 else 1e-5) if rtol is None else rtol
    options: dict[str, Any] = {"bounds": bounds, "rtol": rtol, "maxiter": maxiter}
    options |= {"callback": callback, "progress": progress}
    if method == "fixed_point":
        return fit.explained(solvers.fixed_point(update, start, memory=0, **options))
    if method == "admm":
        return fit.explained(solvers.admm(near_data, near_prior, start, penalty=penalty, **options))
    options["step"] = _STEP_SHARE / (operator_norm(H) ** 2 / variance + 2 * weight) if step is None else step
    return solvers.gradient_descent(gradient, x0=start, **options)

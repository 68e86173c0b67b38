"""Regularisation by denoising, by the three schemes of Romano, Elad and Milanfar."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_integer, as_number, as_positive
from graphops.denoisers.base import DenoiserFunction
from graphops.inverse.problem import problem_of, solve
from graphops.priors.red import RedPrior

# The iterations of the paper's Table 2.
_MAXITER = {"fixed_point": 200, "admm": 200, "descent": 1500}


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
        Real or complex, and shaped as the output of ``H``, with or without a last axis of channels.
    H : array or operator
        A plain matrix takes the shape of the image from ``x0``, or from ``y`` if it is square.
    denoiser : callable
        ``f(x, sigma)``. It receives channels last. A denoiser from :mod:`graphops.denoisers` has its ``channel_axis``
        set to match.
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
        Keep the estimate in this range. Every method solves the bounded problem.
    maxiter : int, optional
        200 by default, and 1500 for descent.
    rtol : float, optional
        For the residual of the method, as in :meth:`graphops.Problem.solve`. An offset in the data does not loosen it.
        By default 1e-8 in float64 and 1e-5 in float32.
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
    options: dict[str, Any] = {"inner": inner_options(inner, inner_maxiter)}
    if method == "admm":
        options |= {
            "penalty": None if penalty is None else variance * as_positive(penalty, "penalty"),
            "denoiser_steps": denoiser_steps,
        }
    if method == "descent":  # a method sees the energy times the variance
        options = {"step": step if step is None or isinstance(step, str) else as_positive(step, "step") / variance}
    prior = weight * RedPrior(denoiser, denoiser_sigma)
    problem, start = problem_of(y, H, sigma, x0, denoiser, bounds=bounds)
    rtol = (1e-8 if np.finfo(problem.dtype).bits == 64 else 1e-5) if rtol is None else rtol
    maxiter = _MAXITER[method] if maxiter is None else maxiter
    return solve(
        problem, prior, method, start, rtol=rtol, maxiter=maxiter, callback=callback, progress=progress, **options
    )


def inner_options(inner: str, inner_maxiter: int | None) -> dict[str, Any]:
    """The checked options for the linear solves within a scheme."""
    maxiter = 200 if inner_maxiter is None else as_integer(inner_maxiter, "inner_maxiter", minimum=1)
    return {"method": as_choice(inner, "inner", ("auto", "cg", "richardson")), "maxiter": maxiter}

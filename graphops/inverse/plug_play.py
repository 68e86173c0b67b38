"""Plug-and-play: a splitting in which a denoiser takes the place of the prior's proximal map."""

import dataclasses
import math
from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_integer, as_positive
from graphops.denoisers.base import DenoiserFunction
from graphops.inverse.fidelity import Fidelity, LeastSquares, as_problem
from graphops.inverse.pilot import survey
from graphops.inverse.priors import guarded
from graphops.inverse.schedules import GENERAL
from graphops.solvers.bounds import Box


def half_quadratic_steps(
    fit: Fidelity, f: DenoiserFunction, z: Array, levels: Iterable[float], strength: float, momentum: float = 0.0
) -> Generator[Array, None, solvers.Status]:
    """``z ← f(argmin ‖Hx − y‖² + μ ‖x − z‖², s)`` for each level ``s``, with ``μ = strength / s²``.

    With momentum, the fit starts from a point ahead of ``z``, by that share of the last step.
    """
    ahead = z
    for level in levels:
        x = fit.nearest(ahead, strength / level**2)
        if not np.isfinite(x).all():
            return solvers.Status.NONFINITE
        x = f(x, level)
        ahead, z = x + momentum * (x - z) if momentum else x, x
        yield z
    return solvers.Status.COMPLETED


def plug_and_play(
    y: ArrayLike,
    H: Any,
    denoiser: DenoiserFunction,
    sigma: float,
    *,
    method: str = "admm",
    weight: float | None = None,
    penalty: float | None = None,
    growth: float | None = None,
    x0: ArrayLike | None = None,
    bounds: tuple[Any, Any] | None = None,
    maxiter: int = 30,
    rtol: float = 0.0,
    inner: str = "auto",
    inner_maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Restore :math:`x` from :math:`y = Hx + \text{noise}` by alternating a fit to the data with a denoiser.

    With the penalty :math:`\beta_k = \alpha^k \beta_0`, step :math:`k = 0, 1, \dots` is

    .. math::

        x \leftarrow \arg\min_x \frac{\|Hx - y\|^2}{2\sigma^2} + \frac{\beta_k}2 \|x - v + u\|^2, \quad
        v \leftarrow f\big(x + u, \sqrt{\lambda / \beta_k}\big), \quad
        u \leftarrow u + x - v

    (Romano, Elad and Milanfar, equations 9 and 10). Half-quadratic splitting keeps :math:`u = 0`. No energy need
    stand behind this, and a growing penalty freezes the iterates wherever they are: the schedule is part of the method.

    Parameters
    ----------
    y : array
        Shaped as the output of ``H``, with or without a last axis of channels.
    H : array or operator
        A plain matrix takes the shape of the image from ``x0``, or from ``y`` if it is square.
    denoiser : callable
        ``f(x, sigma)``. It receives channels last.
    sigma : float
        The noise in ``y``.
    method : {"admm", "half_quadratic"}
        ADMM answers with :math:`x`, as the paper does, and half-quadratic splitting with :math:`v`.
    weight : float, optional
        :math:`\lambda`, a pure number. More is smoother. By default 0.65, and less with fewer measurements than pixels.
    penalty : float, optional
        :math:`\beta_0`, in units of 1 / value². By default the denoiser starts near the spread of the image's values.
    growth : float, optional
        :math:`\alpha`. By default the denoiser's level reaches the error that is left after ``maxiter`` steps.
    x0 : array, optional
        The start. By default a smooth fit to ``y``.
    bounds : (low, high), optional
        Keep the estimate in this range.
    maxiter : int
        The length of the schedule. A run that reaches its end has the status ``"completed"``.
    rtol : float
        Stop before that, when a step changes the estimate by less than this share.
    inner, inner_maxiter
        As in :func:`red`.
    callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.repeat([0.0, 100.0, 20.0], 40)
    >>> H = gop.Blur(np.ones(7) / 7, x.shape)
    >>> y = H @ x + np.random.default_rng(0).normal(0, 1, x.shape)
    >>> estimate = gop.plug_and_play(y, H, gop.denoisers.NLM(), 1.0).x
    >>> bool(np.std(estimate - x) < np.std(y - x) / 4)
    True
    """
    as_choice(method, "method", ("admm", "half_quadratic"))
    sigma, weight = as_positive(sigma, "sigma"), None if weight is None else as_positive(weight, "weight")
    maxiter = as_integer(maxiter, "maxiter", minimum=1)
    penalty = None if penalty is None else as_positive(penalty, "penalty")
    growth = None if growth is None else as_positive(growth, "growth")
    y, H, start = as_problem(y, H, x0)
    f = guarded(denoiser, channels=y.shape != H.dimsd)
    fit = LeastSquares(y, H, method=inner, maxiter=inner_maxiter)
    box = Box(bounds, np.broadcast_to(y.dtype.type(0), fit.shape))

    if start is None or weight is None or penalty is None or growth is None:
        pilot = survey(y, H, sigma)
        start = pilot.x if start is None else start
        first, last = dataclasses.replace(GENERAL, steps=2).levels(pilot.noise, pilot.spread)
        weight = weight or GENERAL.thinned(pilot.coverage).weight
        penalty = penalty or weight / first**2
        growth = growth or max(weight / last**2 / penalty, 1) ** (1 / max(maxiter - 1, 1))
    if abs(math.log10(growth)) * maxiter > 30:
        raise ValueError(f"growth={growth:g} takes the penalty out of range within maxiter={maxiter}; lower either")
    penalties = [penalty * growth**k for k in range(maxiter)]

    options: dict[str, Any] = {
        "x0": start,
        "rtol": rtol,
        "maxiter": maxiter,
        "callback": callback,
        "progress": progress,
    }
    if method == "admm":
        solution = solvers.admm(
            lambda z, beta: fit.nearest(z, sigma**2 * beta),
            lambda z, beta: f(z, math.sqrt(weight / beta)),
            penalty=penalties,
            bounds=bounds,
            **options,
        )
    else:
        levels = (math.sqrt(weight / beta) for beta in penalties)
        steps = half_quadratic_steps(fit, lambda x, level: box.clip(f(x, level)), start, levels, weight * sigma**2)
        solution = solvers.iterate(steps, **options)
    if solution.status == solvers.Status.MAXITER:
        return dataclasses.replace(solution, status=solvers.Status.COMPLETED)
    return fit.explained(solution)

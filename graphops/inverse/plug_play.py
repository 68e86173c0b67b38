"""Plug-and-play: a splitting in which a denoiser takes the place of the prior's proximal map."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_choice, as_integer, as_positive
from graphops.denoisers.base import DenoiserFunction, Guarded
from graphops.inverse.pilot import coverage
from graphops.inverse.problem import pilot_of, problem_of, solve, term_of
from graphops.inverse.red_schemes import inner_options
from graphops.priors.plug_in import PlugIn
from graphops.priors.schedule import GENERAL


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

    (Romano, Elad and Milanfar, equations 9 and 10). Half-quadratic splitting keeps :math:`u = 0`. These steps need not
    minimise any function, and a growing penalty freezes the iterates wherever they are: the schedule is part of the
    method.

    Parameters
    ----------
    y : array
        Real or complex, and shaped as the output of ``H``, with or without a last axis of channels.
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
        :math:`\beta_0`, in units of 1 / value². By default the denoiser's first noise level is near the standard
        deviation of the image.
    growth : float, optional
        :math:`\alpha`. By default the denoiser's level reaches the error that is left after ``maxiter`` steps.
    x0 : array, optional
        The start. By default a smooth fit to ``y``.
    bounds : (low, high), optional
        Keep the estimate in this range.
    maxiter : int
        The length of the schedule. A run that reaches its end has the status ``"completed"``.
    rtol : float
        Stop earlier if the residual falls to this tolerance, as in :meth:`graphops.Problem.solve`.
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
    Guarded(denoiser)
    options: dict[str, Any] = {"callback": callback, "progress": progress, "inner": inner_options(inner, inner_maxiter)}
    problem, start = problem_of(y, H, sigma, x0, denoiser, bounds=bounds)
    if weight is None or penalty is None or growth is None:
        pilot = pilot_of(problem)
        first, last = dataclasses.replace(GENERAL, steps=2).levels(pilot.noise, pilot.spread)
        weight = weight or GENERAL.thinned(coverage(term_of(problem))).weight
        penalty = penalty or weight / first**2
        growth = growth or max(weight / last**2 / penalty, 1) ** (1 / max(maxiter - 1, 1))
    if abs(math.log10(growth)) * maxiter > 30:
        raise ValueError(f"growth={growth:g} takes the penalty out of range within maxiter={maxiter}; lower either")
    levels = [math.sqrt(weight / (penalty * growth**k)) for k in range(maxiter)]
    return solve(problem, PlugIn(denoiser, levels, weight=weight), method, start, rtol=rtol, maxiter=None, **options)

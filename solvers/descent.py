"""Steepest descent, plain and with momentum."""

import math
from collections.abc import Callable, Generator
from typing import Any, Literal

from .arguments import number
from .bounds import Bounds
from .driver import Callback, Step, iterate
from .line_search import backtrack
from .objective import Objective, Point
from .solution import Solution, Status
from .vectors import inner, norm

# Lanczos approaches the greatest eigenvalue from below, and Polyak's step is unstable just above it.
_MARGIN = 1.05
# With no usable lower curvature, the heavy ball is tuned as for this condition number: a momentum of 0.81.
_ASSUMED_CONDITION = 100
# A swing must shrink the gradient to this share of what the last one left. A cycle gives 1, and a sound step far less.
_SWING_DECAY = 0.9
# Armijo's first trial is this many times the last step, so that steps can grow again. At 2, every other trial fails.
_GROWTH = 1.25


def _armijo_steps(objective: Objective) -> Generator[Step, None, Status]:
    point = objective.start
    step = objective.line_minimum(point, objective.descent(point))
    while step > 0:
        found = backtrack(objective, point, objective.descent(point), step)
        if isinstance(found, Status):
            return found
        point, step = found
        yield objective.report(point, step=step)
        step *= _GROWTH
    return Status.NONFINITE if math.isnan(step) else Status.INDEFINITE


def _estimate_curvature(objective: Objective) -> tuple[float, float]:
    low, high = objective.curvatures()
    if objective.A is None:
        # A function may curve down at the start, or not at all, and still have a minimum.
        start = objective.start
        high = max(high, -low, 1 / objective.line_minimum(start, objective.descent(start)))
    return low, _MARGIN * high


def _steepness(objective: Objective, last: Point, point: Point) -> float:
    """Return a lower bound on the greatest curvature between two points."""
    move, change = point.x - last.x, point.gradient - last.gradient
    if objective.M is None:
        return norm(change) / (norm(move) or math.inf)
    return inner(change, objective.M(change)) / (abs(inner(change, move)) or math.inf)


def _momentum_steps(
    objective: Objective, step: float | None, momentum: float | None, curvature: tuple[float, float] | None
) -> Generator[Step, None, Status]:
    is_watched = objective.A is None and step is None and curvature is None
    low = 0.0
    if step is None or momentum is None:
        low, high = curvature or _estimate_curvature(objective)
        if not high > 0:
            return Status.NONFINITE if math.isnan(high) else Status.INDEFINITE
        low = low if low > objective.eps * high else high / _ASSUMED_CONDITION
        # Polyak's step can cycle for ever on a convex function that is not quadratic (Lessard, Recht and Packard).
        if step is None and momentum is None and objective.A is not None and not objective.box:
            step = 4 / (math.sqrt(low) + math.sqrt(high)) ** 2
        step = step or 1 / high

    point, velocity, swing = objective.start, 0.0, math.inf
    while True:
        beta = (1 - math.sqrt(min(step * low, 1))) ** 2 if momentum is None else momentum
        move = step * objective.descent(point) + beta * velocity
        if objective.is_lost(move, point):
            return Status.STALLED
        trial = objective.at(point.x + move)
        # The estimate came from the start alone. Where the function turns out steeper, try again more slowly.
        if is_watched and step * _steepness(objective, point, trial) > 1 + beta:
            step, velocity = step / 2, 0.0
            continue
        point, velocity = trial, trial.x - point.x
        # The lower curvature, and so the momentum, may be far off too: drop it uphill (O'Donoghue and Candès).
        if is_watched and momentum is None and inner(point.gradient, velocity) > 0:
            # A swing that ends no nearer than the one before is a cycle, from a step that the secants let through.
            last_swing, swing, velocity = swing, norm(point.downhill), 0.0
            step = step / 2 if swing > _SWING_DECAY * last_swing else step
        yield objective.report(point, step=step)


def gradient_descent(
    A: Any,
    b: Any = None,
    *,
    x0: Any = None,
    value: Callable[[Any], float] | None = None,
    step: float | Literal["armijo"] | None = None,
    M: Any = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Minimise a smooth :math:`E` by :math:`x \leftarrow x - \mu M \nabla E(x)`.

    Call it as ``gradient_descent(A, b)`` for :math:`E = \frac12 x^\top A x - b^\top x`, or as
    ``gradient_descent(gradient, x0=x0)`` for any other :math:`E`. With curvatures between :math:`m` and :math:`L`, the
    step :math:`1/L` shrinks the error by :math:`1 - m/L`.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
        A symmetric positive definite operator, or the function :math:`x \mapsto \nabla E(x)`.
    b : array, optional
        With an operator, the right-hand side, as in :func:`cg`.
    x0 : array, optional
        The start. A function needs it; for an operator it is zero by default.
    value : callable, optional
        :math:`x \mapsto E(x)`, for the line search and ``history["value"]``. Without it the search integrates the
        gradients, which also serves a field that is not exactly a gradient. It is called right after the gradient,
        at the same point.
    step : float or "armijo", optional
        :math:`\mu`, or Armijo's backtracking. The default is :math:`1/L` with an estimated :math:`L` for an operator,
        and ``"armijo"`` for a function.
    M : array, sparse array, linear operator or function, optional
        A symmetric positive definite approximation of the inverse of the Hessian.
    bounds : (low, high), optional
        Minimise within this range. Each side is a number, an array or None. Not with ``M``.
    rtol, atol : float
        Stop when the norm of the gradient, less what pushes against a bound, is at most ``atol``, or ``rtol`` times
        :math:`\|b\|`. For a function the first gradient stands in for :math:`b`. After a far start, the gradient at 0
        does, if it is smaller and not zero.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution
        The history also holds ``"step"``.

    Examples
    --------
    >>> import numpy as np
    >>> gradient_descent(lambda x: np.exp(x) - 2, x0=[0.0]).x.round(3)
    array([0.693])
    """
    if isinstance(step, str):
        if step != "armijo":
            raise ValueError(f"step must be a number, 'armijo' or None, found {step!r}")
    elif step is not None:
        step = number(step, "step")
    objective = Objective("gradient_descent", A, b, x0, M, bounds, value)
    if isinstance(step, str) or (step is None and objective.A is None):
        steps = _armijo_steps(objective)
    else:
        steps = _momentum_steps(objective, step, 0.0, None)
    start = objective.report(objective.start)
    return iterate(steps, x0=start, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)


def heavy_ball(
    A: Any,
    b: Any = None,
    *,
    x0: Any = None,
    value: Callable[[Any], float] | None = None,
    step: float | None = None,
    momentum: float | None = None,
    curvature: tuple[float, float] | None = None,
    M: Any = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Minimise a smooth :math:`E` by Polyak's :math:`x_{k+1} = x_k - \mu M \nabla E(x_k) + \beta (x_k - x_{k-1})`.

    With curvatures between :math:`m` and :math:`L`, the default momentum is :math:`\beta = (1 - \sqrt{\mu m})^2`, and
    the error of a quadratic shrinks by :math:`\sqrt\beta` a step. For an operator the default step is the best one,
    :math:`\mu = 4/(\sqrt L + \sqrt m)^2`, with the rate :math:`(\sqrt\kappa - 1)/(\sqrt\kappa + 1)`. For a function,
    or under bounds, where that step can cycle, it is :math:`1/L`.

    Parameters
    ----------
    A, b, x0, M, bounds, rtol, atol, maxiter, callback, progress
        As in :func:`gradient_descent`.
    value : callable, optional
        :math:`x \mapsto E(x)`, for ``history["value"]`` only.
    step, momentum : float, optional
        :math:`\mu > 0` and :math:`0 \le \beta < 1`.
    curvature : (float, float), optional
        Known bounds :math:`(m, L)` on the eigenvalues of the preconditioned Hessian. By default Lanczos estimates
        them at the start, and the step is cut if a function proves steeper later on.

    Returns
    -------
    Solution
        The history also holds ``"step"``.

    Examples
    --------
    >>> heavy_ball([[2.0, 1.0], [1.0, 3.0]], [4.0, 7.0]).x.round(3)
    array([1., 2.])
    """
    step = None if step is None else number(step, "step")
    momentum = None if momentum is None else number(momentum, "momentum", zero=True, below=1)
    if curvature is not None:
        if not hasattr(curvature, "__len__") or len(curvature) != 2:
            raise TypeError(f"curvature must be a pair (least, greatest), found {curvature!r}")
        curvature = number(curvature[0], "curvature[0]", zero=True), number(curvature[1], "curvature[1]")
        if curvature[0] > curvature[1]:
            raise ValueError(f"curvature must have least <= greatest, found {curvature!r}")
    objective = Objective("heavy_ball", A, b, x0, M, bounds, value)
    steps, start = _momentum_steps(objective, step, momentum, curvature), objective.report(objective.start)
    return iterate(steps, x0=start, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)

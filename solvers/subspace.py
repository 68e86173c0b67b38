"""Descent along combinations of the gradient and earlier directions: nonlinear CG and SESOP."""

import math
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .arguments import count
from .bounds import Bounds
from .driver import Callback, Step, iterate
from .line_search import minimize_along
from .objective import Objective, Point
from .solution import Solution, Status
from .vectors import Vector, inner, norm


def _search(objective: Objective, point: Point, direction: Vector) -> tuple[Point, float] | Status:
    """Minimise along a direction, starting from the minimum of the local quadratic."""
    step = objective.line_minimum(point, direction)
    if not step > 0:
        return Status.NONFINITE if math.isnan(step) else Status.INDEFINITE
    return minimize_along(objective, point, direction, step)


def _within_face(objective: Objective, point: Point, v: Vector) -> Vector:
    """Drop the entries of ``v`` at which a bound holds the point."""
    return v * (point.downhill == -point.gradient) if objective.box else v


def _nonlinear_cg_steps(objective: Objective) -> Generator[Step, None, Status]:
    point = objective.start
    direction = z = objective.descent(point)
    while True:
        found = _search(objective, point, direction)
        if isinstance(found, Status):
            if direction is z or found == Status.INDEFINITE:
                return found
            direction = z
            continue
        last, last_z, point = point, z, found[0]
        yield objective.report(point)
        z = objective.descent(point)
        beta = inner(z, point.downhill - last.downhill) / inner(last_z, last.downhill)
        direction = objective.box.feasible(point.x, z + beta * _within_face(objective, point, direction))
        if not (beta > 0 and inner(direction, point.gradient) < 0):
            direction = z


def _newton_direction(objective: Objective, point: Point, pairs: list[tuple[Vector, Vector]]) -> Vector | None:
    """Minimise the quadratic model on the span of directions, each paired with its product with the Hessian."""
    model = np.zeros((len(pairs), len(pairs)))
    for i, (_, curved) in enumerate(pairs):
        for j in range(i, len(pairs)):  # of the two estimates of an entry, take that of the newer product
            model[i, j] = model[j, i] = inner(pairs[j][0], curved)
    if not np.isfinite(model).all():
        return None
    values, modes = np.linalg.eigh(model)
    kept = values > 10 * objective.eps * abs(values).max()
    if not kept.any() or (objective.A is not None and values[0] < -math.sqrt(objective.eps) * values[-1]):
        return None
    slopes = np.array([inner(v, point.gradient) for v, _ in pairs])
    weights = -modes[:, kept] @ (slopes @ modes[:, kept] / values[kept])
    direction = objective.box.feasible(point.x, sum(float(w) * v for w, (v, _) in zip(weights, pairs, strict=True)))
    return direction if inner(direction, point.gradient) < 0 else None


def _sesop_steps(objective: Objective, memory: int) -> Generator[Step, None, Status]:
    point = objective.start
    past: deque[tuple[Vector, Vector]] = deque(maxlen=memory)
    while True:
        z = objective.descent(point)
        z = z / norm(z)
        pairs = [(z, objective.hessian(point, z)(z))]
        pairs += [(_within_face(objective, point, move), change) for move, change in past]
        direction = _newton_direction(objective, point, pairs)
        found = Status.STALLED if direction is None else minimize_along(objective, point, direction, 1.0)
        if isinstance(found, Status):
            past.clear()
            found = _search(objective, point, z)
            if isinstance(found, Status):
                return found
        last, point = point, found[0]
        yield objective.report(point)
        move = point.x - last.x
        length = norm(move)
        past.appendleft((move / length, (point.gradient - last.gradient) / length))


def nonlinear_cg(
    A: Any,
    b: Any = None,
    *,
    x0: Any = None,
    value: Callable[[Any], float] | None = None,
    M: Any = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Minimise a smooth :math:`E` by conjugate gradients, with Polak and Ribière's rule.

    The direction is :math:`d \leftarrow -Mg + \beta d`, with
    :math:`\beta = \max(0, g^\top M (g - g_{old}) / g_{old}^\top M g_{old})`, and the line search meets the strong
    Wolfe conditions. A step costs two gradients, or more where :math:`E` is far from quadratic. On a quadratic the
    iterates are those of :func:`cg`.

    Parameters
    ----------
    A, b, x0, value, M, bounds, rtol, atol, maxiter, callback, progress
        As in :func:`gradient_descent`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> nonlinear_cg(rosen_der, x0=[-1.2, 1.0], value=rosen, rtol=1e-9).x.round(4)
    array([1., 1.])
    """
    objective = Objective("nonlinear_cg", A, b, x0, M, bounds, value)
    steps, start = _nonlinear_cg_steps(objective), objective.report(objective.start)
    return iterate(steps, x0=start, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)


def sesop(
    A: Any,
    b: Any = None,
    *,
    x0: Any = None,
    value: Callable[[Any], float] | None = None,
    memory: int = 3,
    M: Any = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Minimise a smooth :math:`E` by sequential subspace optimisation: :math:`x \leftarrow x + V\alpha`.

    The columns of :math:`V` are the gradient and the last few steps (Romano, Elad and Milanfar, section 4.2).
    :math:`\alpha` is one Newton step, safeguarded by a line search. The Hessian along a past step is the change that
    the step made in the gradient, so an iteration costs about two gradients whatever the memory.

    Parameters
    ----------
    A, b, x0, value, M, bounds, rtol, atol, maxiter, callback, progress
        As in :func:`gradient_descent`.
    memory : int
        The number of past steps. On a quadratic, 0 is steepest descent with exact steps, and any more is :func:`cg`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> sesop(rosen_der, x0=[-1.2, 1.0], value=rosen, rtol=1e-9).x.round(4)
    array([1., 1.])
    """
    memory = count(memory, "memory")
    objective = Objective("sesop", A, b, x0, M, bounds, value)
    steps, start = _sesop_steps(objective, memory), objective.report(objective.start)
    return iterate(steps, x0=start, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)

"""Minimising a smooth function through one quadratic after another."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .driver import Step
from .solution import Status
from .vectors import Vector, inner, norm


def reweighted_steps(
    linearise: Callable[[Vector], tuple[Vector, Any]],
    descend: Callable[[Vector, Vector, Any], Vector | Status],
    x: Vector,
    *,
    measure: Callable[[Vector, Vector], float] = lambda x, gradient: norm(gradient),
    project: Callable[[Vector], Vector] = lambda x: x,
    scale: float | None = None,
) -> Generator[Step, None, Status]:
    """Yield the start, and then the minimum of each quadratic that touches the function at the last iterate.

    ``linearise(x)`` gives the gradient and the quadratic's curvature, and ``descend(x, gradient, curvature)`` the
    move to its minimum, or a status if that fails. The residual is ``measure(x, gradient)``. Under
    constraints, ``project`` undoes the rounding by which a move may leave them.
    """
    eps = float(np.finfo(x.dtype).eps)
    gradient, curvature = linearise(x)
    while True:
        yield Step(x, measure(x, gradient), scale=scale)
        move = descend(x, gradient, curvature)
        if isinstance(move, Status):
            return move
        slope = inner(gradient, move)
        while True:
            if norm(move) <= eps * norm(x) / 2:
                return Status.STALLED
            gradient, curvature = linearise(new := project(x + move))
            if inner(gradient, move) <= -slope / 2:  # else the quadratic lay below the function, and the move overshot
                break
            move, slope = move / 2, slope / 2
        x = new

"""The accelerated proximal gradient method (Beck and Teboulle), with O'Donoghue and Candès's restart."""

import math
from collections.abc import Callable, Generator

import numpy as np

from .driver import Step
from .solution import Status
from .vectors import Vector, inner, norm

# After a step that went well the curvature is taken to be this share of what it was, so that steps can grow again.
_EASING = 0.9


def proximal_gradient_steps(
    gradient: Callable[[Vector], Vector],
    prox: Callable[[Vector, float], Vector],
    x: Vector,
    curvature: float,
    *,
    quadratic: bool = False,
    project: Callable[[Vector], Vector] = lambda x: x,
    scale: Callable[[Vector], float] | None = None,
) -> Generator[Step, None, Status]:
    """Minimise ``f + g``, given the gradient of ``f`` and ``prox(v, ρ) = argmin g(x) + ρ/2 ‖x − v‖²``.

    ``curvature`` is a first guess at the greatest curvature of ``f``; it grows wherever a step shows more. A
    ``quadratic`` ``f`` costs one gradient a step, and any other two, at points that ``project`` keeps in its domain.
    The residual is the norm of a subgradient of ``f + g`` at the iterate, and ``scale(x)`` what it is held against.
    """
    eps = float(np.finfo(x.dtype).eps)
    slope = gradient(x)
    ahead, slope_ahead, t = x, slope, 1.0
    while True:
        new = prox(ahead - slope_ahead / curvature, curvature)
        new_slope, move = gradient(new), new - ahead
        change, squared, lost = new_slope - slope_ahead, inner(move, move), eps * norm(new) / 4
        bend = inner(change, move)
        if not math.isfinite(bend):
            return Status.NONFINITE
        if bend > 1.01 * curvature * squared and squared > (16 * lost) ** 2:
            curvature *= 2
            continue
        # A move that rounding hides says nothing of the subgradient, so the residual never falls below its size.
        residual, rounding = norm(change - curvature * move), curvature * lost
        yield Step(new, math.hypot(residual, rounding), scale=scale and scale(new), step=1 / curvature)
        if residual <= rounding / 4:
            return Status.STALLED

        stride = new - x
        t = 1.0 if inner(move, stride) < 0 else t  # the momentum has carried it uphill
        t, momentum = (grown := (1 + math.sqrt(1 + 4 * t * t)) / 2), (t - 1) / grown
        ahead = new + momentum * stride
        if quadratic:
            slope_ahead = new_slope + momentum * (new_slope - slope)
        else:
            ahead, curvature = project(ahead), _EASING * curvature
            slope_ahead = gradient(ahead) if momentum else new_slope
        x, slope = new, new_slope

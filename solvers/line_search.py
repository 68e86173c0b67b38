"""How far to go along a direction."""

import math

from .objective import Objective, Point
from .solution import Status
from .vectors import Vector, inner, norm

# The share of the first-order decrease that a step must deliver. The textbook's 1e-4 would let steepest descent
# bounce from wall to wall; anything under 1/2 accepts the exact step of a quadratic.
_SUFFICIENT = 0.1
# How flat the line must have become for conjugate directions to stay useful (Nocedal and Wright, section 5.2).
_FLAT = 0.1
# A difference of values within this many eps of their size is rounding.
_VALUE_NOISE = 100
_MAX_TRIALS = 50


def _is_sufficient(objective: Objective, old: Point, new: Point) -> bool:
    """Apply Armijo's test, on the values where they can tell and else on the gradients.

    Near a minimum the values drown in rounding long before the gradients do. The trapezoid rule on the two gradients
    then gives the decrease, exactly for a quadratic (Hager and Zhang's approximate Wolfe condition).
    """
    move = new.x - old.x
    predicted = inner(old.gradient, move)
    change = (predicted + inner(new.gradient, move)) / 2
    if old.value is not None and new.value is not None:
        measured = new.value - old.value
        if not abs(measured) <= _VALUE_NOISE * objective.eps * abs(old.value):
            change = measured if math.isfinite(change + measured) else math.nan
    return -math.inf < change <= _SUFFICIENT * predicted < 0


def _dead_end(last: Point) -> Status:
    is_finite = math.isfinite(norm(last.gradient) + (last.value or 0))
    return Status.STALLED if is_finite else Status.NONFINITE


def backtrack(objective: Objective, point: Point, direction: Vector, step: float) -> tuple[Point, float] | Status:
    """Halve ``step`` until it passes Armijo's test, and return where it leads, or why none does."""
    trial = point
    for _ in range(_MAX_TRIALS):
        move = step * direction
        if objective.is_lost(move, point):
            break
        trial = objective.at(point.x + move)
        if _is_sufficient(objective, point, trial):
            return trial, step
        step /= 2
    return _dead_end(trial)


def minimize_along(objective: Objective, point: Point, direction: Vector, step: float) -> tuple[Point, float] | Status:
    """From a first guess, find a step that meets the strong Wolfe conditions, by secants on the slope."""
    first_slope = inner(point.gradient, direction)
    low, low_slope, high, high_slope = 0.0, first_slope, math.inf, math.nan
    best, trial = None, point
    for _ in range(_MAX_TRIALS):
        if objective.is_lost((step - low) * direction, point):
            break
        trial = objective.at(point.x + step * direction)
        slope = inner(trial.gradient, objective.box.feasible(trial.x, direction))
        is_sufficient = _is_sufficient(objective, point, trial)
        if is_sufficient:
            best = trial, step
            # Where a bound bends the line, the slope may jump over zero.
            if abs(slope) <= -_FLAT * first_slope or high - low < _FLAT * step:
                break
        if is_sufficient and slope < 0:
            low, low_slope = step, slope
        else:
            high, high_slope = step, slope
        if high == math.inf:
            step = min(_root(0, first_slope, low, low_slope), 10 * low) if low_slope > first_slope else 10 * low
        else:
            root = _root(low, low_slope, high, high_slope) if high_slope > 0 else (low + high) / 2
            margin = (high - low) / 10
            step = min(max(low + margin, root), high - margin)
    return best or _dead_end(trial)


def _root(a: float, slope_a: float, b: float, slope_b: float) -> float:
    return a + (b - a) * slope_a / (slope_a - slope_b)

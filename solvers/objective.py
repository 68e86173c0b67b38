"""The smooth function that the descent methods minimise: a quadratic from an operator, or a user's gradient."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bounds import Bounds, Box
from .driver import Step
from .eigenvalues import spectrum_ends
from .products import Map, checked, is_function, linear_system, product, require_symmetric, residual_of, vector_for
from .vectors import Vector, inner, norm, persist, snapshot

# The most Lanczos steps. An operator's spectrum holds for the whole run; a function's only near the start.
_OPERATOR_PROBES, _FUNCTION_PROBES = 200, 15
# Powers of ten through which a finite difference may look for the scale of a problem.
_DECADES = 40
# A start was far if the run has come towards 0, and has moved by this share of the start's norm.
_FAR = 0.1
# A gradient at 0 that is under this share of the first one is the rounding error of a minimum there.
_NO_SLOPE = 1e-14


@dataclass(frozen=True)
class Point:
    """An iterate and what is known there."""

    x: Vector
    gradient: Vector
    downhill: Vector
    """Minus the gradient, without the entries that a bound blocks. It vanishes at a minimum."""
    value: float | None


class Objective:
    """The checked arguments of a descent method."""

    def __init__(
        self, method: str, A: Any, b: Any, x0: Any, M: Any, bounds: Bounds | None, value: Callable[..., Any] | None
    ) -> None:
        require_symmetric(M, "M", method)
        if value is not None and not callable(value):
            raise TypeError(f"value must be callable or None, found {type(value).__name__}")
        self.value = value
        self.A: Map | None = None
        if is_function(A):
            if b is not None or x0 is None:
                raise TypeError(f"A is a function, taken as the gradient: call {method}(gradient, x0=...), with no b")
            x0 = snapshot(vector_for(x0, "x0", M))
            self.gradient, self.scale = checked(A, x0, "the gradient"), 0.0
            self.M = None if M is None else product(M, x0, "M", "x0")
        else:
            if b is None:
                raise TypeError(f"A is an operator, so {method} needs the right-hand side b")
            require_symmetric(A, "A", method)
            apply, b, x0, self.M = linear_system(A, b, x0, M)
            self.A, self.gradient, self.scale = apply, lambda x: persist(apply(x) - b), norm(b)
            self._residual = residual_of(A, b)
            x0 = np.zeros_like(b) if x0 is None or self.scale == 0 else x0
        self.box = Box(bounds, x0, M)
        self.eps = float(np.finfo(x0.dtype).eps)
        self.start = self.at(x0)
        self.scale = self.scale or norm(self.start.downhill)

    def at(self, x: Vector) -> Point:
        """Evaluate at the point of the box nearest to ``x``."""
        x = self.box.clip(x)
        gradient = self.gradient(x)
        value = None if self.value is None else float(self.value(snapshot(x)))
        return Point(x, gradient, self.box.feasible(x, -gradient), value)

    def descent(self, point: Point) -> Vector:
        """Return the direction of steepest descent, preconditioned."""
        return point.downhill if self.M is None else self.M(point.downhill)

    def report(self, point: Point, **records: float) -> Step:
        """Describe a point to the driver."""
        if point.value is not None:
            records["value"] = point.value
        confirm = functools.partial(self._confirm, point)
        return Step(point.x, norm(point.downhill), scale=self.scale, confirm=confirm, **records)

    def _confirm(self, point: Point) -> Step:
        if self.A is not None:
            return Step(point.x, norm(self.box.feasible(point.x, self._residual(point.x))))
        # The first gradient stands in for b, and a far start inflates it. The gradient at 0 is b itself.
        if norm(point.x) < norm(self.start.x) < norm(point.x - self.start.x) / _FAR:
            self.scale = min(self.scale, self._slope_at_zero)
        return Step(point.x, scale=self.scale)

    @functools.cached_property
    def _slope_at_zero(self) -> float:
        """The norm of the gradient at the point of the box nearest to 0; infinite if that tells nothing."""
        x = self.box.clip(np.zeros_like(self.start.x))
        try:
            with np.errstate(all="ignore"):
                slope = norm(self.gradient(x))
        except (ArithmeticError, ValueError):  # the function need not be defined there
            return math.inf
        return slope if slope > _NO_SLOPE * self.scale else math.inf

    def hessian(self, point: Point, direction: Vector) -> Map:
        """Return the product with the Hessian. A function's is a finite difference, sized along ``direction``."""
        if self.A is not None:
            return self.A
        radius, first = self._probe(point, direction)

        def apply(v: Vector) -> Vector:
            length = norm(v)
            change = first if v is direction else self._difference(point, v, radius)
            return change * (length / radius)

        return apply

    def _difference(self, point: Point, v: Vector, radius: float) -> Vector:
        """Return the change of the gradient over a move of that radius, never looking outside the box."""
        move = v * (radius / (norm(v) or 1))
        return self.gradient(self.box.clip(point.x + move)) - point.gradient

    def _probe(self, point: Point, direction: Vector) -> tuple[float, Vector]:
        """Find a radius over which the gradient changes little, yet by more than its rounding error."""
        least = math.sqrt(self.eps) * norm(point.x)
        radius, size = least or 1.0, norm(point.gradient)
        change = self._difference(point, direction, radius)
        # At x = 0 nothing tells the scale of the problem, and 1 may be far too much.
        for _ in range(0 if least else _DECADES):
            if norm(change) <= 0.1 * size:
                break
            radius /= 10
            change = self._difference(point, direction, radius)
        for _ in range(_DECADES // 2):
            if not norm(change) < math.sqrt(self.eps) * size:
                break
            radius *= 10
            change = self._difference(point, direction, radius)
        return radius, change

    def line_minimum(self, point: Point, direction: Vector) -> float:
        """Return the step along ``direction`` that is exact for a quadratic; not positive if that has no minimum."""
        length = norm(direction)
        unit = direction / length
        curvature = inner(unit, self.hessian(point, unit)(unit))
        if self.A is None:  # a function may curve down here and up further on
            curvature = abs(curvature) or self.eps * norm(point.gradient) / (norm(point.x) or 1)
        return -inner(point.gradient, unit) / (curvature * length) if curvature else 0.0

    def curvatures(self) -> tuple[float, float]:
        """Estimate the least and greatest eigenvalues of the preconditioned Hessian at the start."""
        hessian = self.hessian(self.start, self.start.downhill)
        return spectrum_ends(hessian, self.M, self.start.x, _FUNCTION_PROBES if self.A is None else _OPERATOR_PROBES)

    def is_lost(self, move: Vector, point: Point) -> bool:
        """Tell whether a move is below the rounding error of the point that it starts from."""
        return norm(move) <= self.eps / 8 * norm(point.x)

"""Conjugate gradients for a sequence of like systems, each of which starts from the answers to the last few."""

import math
from collections import deque
from collections.abc import Generator

import numpy as np

from .driver import Step, iterate
from .products import Map
from .solution import Solution, Status
from .vectors import Vector, add_scaled, epsilon, inner, norm

# In a splitting, three answers save a fifth of the products that one leaves. Each costs the memory of two vectors.
_KEPT = 3


class RecyclingCG:
    """Solves ``(A + shift B) x = b`` for one ``b`` and ``shift`` after another. ``B`` is cheap, or the identity.

    It keeps its last answers and their products with ``A``, so the best combination of them is a start that costs no
    product. A step costs one. Its size in the norm of the system estimates the error in that norm (Hestenes and
    Stiefel).
    """

    def __init__(self, A: Map, B: Map | None = None) -> None:
        self.A, self.B = A, B or np.asarray
        self.known: deque[tuple[Vector, Vector]] = deque(maxlen=_KEPT)

    def solve(
        self,
        b: Vector,
        shift: float,
        *,
        error: float,
        change: float = math.inf,
        maxiter: int | None = None,
        M: Map | None = None,
        x0: Vector = None,
    ) -> Solution:
        """Go on until a step is under ``error`` in the norm of the system, and under ``change`` in the plain norm.

        ``x0`` stands in for earlier answers while there are none.
        """
        if x0 is not None and not self.known:
            self.known.append((x0, self.A(x0)))
        x, Ax = self._start(b, shift)
        steps = self._steps(b, shift, x, Ax, M, error / change if change else 0.0)
        solution = iterate(steps, x0=x, rtol=0, atol=error, maxiter=maxiter)
        if not solution.failed:
            self.known.append((x, Ax))
        return solution

    def _start(self, b: Vector, shift: float) -> tuple[Vector, Vector]:
        x, Ax = np.zeros(b.shape, b.dtype), np.zeros(b.shape, b.dtype)
        images = (Av + shift * self.B(v) for v, Av in self.known)
        small = np.array([[inner(u, image) for u, _ in self.known] for image in images])
        pull = [inner(u, b) for u, _ in self.known]
        if self.known and np.isfinite(small).all() and np.isfinite(pull).all():
            factors = np.linalg.lstsq(small, pull, rcond=100 * epsilon(b))[0]
            for factor, (v, Av) in zip(factors.tolist(), self.known, strict=True):
                x, Ax = add_scaled(x, factor, v), add_scaled(Ax, factor, Av)
        return x, Ax

    def _steps(
        self, b: Vector, shift: float, x: Vector, Ax: Vector, M: Map | None, plain: float
    ) -> Generator[Step, None, Status]:
        """Yield each iterate, overwriting ``x`` and ``Ax``. A step counts as at least ``plain`` times its norm."""
        r, p, previous = np.ascontiguousarray(b - Ax - shift * self.B(x)), 0, 1.0
        # Under this, the residual is rounding, which the inverse would only amplify.
        least = (10 * epsilon(b)) ** 2 * inner(b, b)
        if not math.isfinite(least):
            return Status.NONFINITE
        while inner(r, r) > least:
            z = r if M is None else M(r)
            rho = inner(r, z)
            p = z + rho / previous * p
            Ap = self.A(p)
            image = Ap + shift * self.B(p)
            curvature = inner(p, image)
            if not math.isfinite(rho + curvature):
                return Status.NONFINITE
            if rho <= 0 or curvature <= 0:
                return Status.INDEFINITE
            length, previous = rho / curvature, rho
            x, Ax, r = add_scaled(x, length, p), add_scaled(Ax, length, Ap), add_scaled(r, -length, image)
            yield Step(x, max(math.sqrt(length * rho), plain and plain * length * norm(p)))
        yield Step(x, 0.0)
        return Status.CONVERGED

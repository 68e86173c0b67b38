"""The forms in which a splitting method takes a term: a function, a PyProximal operator, or a quadratic."""

import math
from typing import Any

from .conjugate_gradients import cg
from .products import Map, checked
from .solution import Status
from .vectors import Vector, inner, norm, persist, random_like

# Each inner solve removes all but this share of the residual that its warm start leaves. The errors then shrink with
# the outer steps, so the limit is exact.
_INNER_REDUCTION = 1e-2


def _is_pyproximal(term: Any) -> bool:
    return hasattr(term, "prox") and hasattr(term, "proxdual")


def proximal_map(term: Any, like: Vector, name: str) -> Map:
    """Return the checked map ``(v, penalty) -> x`` of a function of that form, or of a PyProximal operator.

    PyProximal's maps take flat vectors and a step, which is the inverse of the penalty. So do their bound methods.
    """
    owner: Any = getattr(term, "__self__", None)
    if _is_pyproximal(term):
        method = term.prox
    elif _is_pyproximal(owner) and term in (owner.prox, owner.proxdual):
        method = term
    else:
        return checked(term, like, name)
    return checked(lambda v, penalty: method(v.ravel(), 1 / penalty).reshape(v.shape), like, name)


class QuadraticMap:
    """The proximal map of ``½ xᵀAx − bᵀx``, by CG on the correction to its previous answer."""

    def __init__(self, A: Map, b: Vector, x: Vector, residual: Map) -> None:
        self.A, self.b, self.x, self.residual = A, b, x, residual
        self.failure: Status | None = None

    def __call__(self, v: Vector, penalty: float) -> Vector:
        residual = self.b - self.A(self.x) + penalty * (v - self.x)
        if not math.isfinite(norm(residual)):
            return residual
        correction = cg(lambda p: self.A(p) + penalty * p, residual, rtol=_INNER_REDUCTION)
        self.failure = correction.status if correction.failed else None
        self.x = persist(self.x + correction.x)
        return self.x

    def mean_eigenvalue(self) -> float:
        u = random_like(self.b)
        return inner(u, self.A(u)) / inner(u, u)

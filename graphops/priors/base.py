"""The one interface of priors, their sums, and other libraries' priors as ours."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_pixels, as_positive
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.priors.layout import Layout


@dataclass(frozen=True, eq=False)
class Term:
    """What the methods can do with one weighted prior during one run. Its arrays have a last axis of channels."""

    name: str
    gradient: Callable[[Array], Array] | None = None
    """Of a smooth term."""
    curvature: Callable[[Array], Operator] | None = None
    """The matrix of a quadratic that touches a smooth term at ``x`` and lies above it, if one is known."""
    steepest: Callable[[Array], float] | None = None
    """A bound on the curvature at any array like ``x``, if one is known."""
    quadratic: bool = False
    prox: Callable[[Array, float], Array] | None = None
    """``argmin g(z) + ρ/2 ‖z − v‖²`` for ``v`` and ``ρ``, where the term is ``g(Ax)``."""
    A: Operator | None = None
    """None for the identity."""
    entrywise: bool = False
    """Whether clipping the result of ``prox`` gives its minimum within bounds."""
    is_set: bool = False
    """Whether the term is 0 in a set and infinite outside it, so that ``prox`` projects."""
    denoise: Callable[[Array, float], Array] | None = None
    """The denoiser of a ``RedPrior`` or a ``PlugIn``, which ``source`` then is."""
    source: Any = None
    weight: float = 1.0


class Prior:
    """A function of the image that :meth:`graphops.Problem.solve` adds to the data term.

    ``p + q`` and ``0.1 * p`` are priors too. A PyProximal operator may stand on the right of ``+``. So may any object
    with a method ``value_and_gradient(x)``, which is all that a smooth prior of your own needs.
    """

    __array_ufunc__ = None  # so that a NumPy number on the left defers to us

    def value(self, x: ArrayLike) -> float:
        """The prior at the image ``x``. Its channels come last, unless the prior has a ``channel_axis``."""
        return self.value_and_gradient(x)[0]

    def gradient(self, x: ArrayLike) -> Array:
        """Its gradient, shaped like ``x``. Only a smooth prior has one."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Both at once, as ``scipy.optimize.minimize(..., jac=True)`` wants them."""
        raise TypeError(f"{type(self).__name__} has no gradient, since it is not smooth; Problem.solve minimises it")

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        """How the methods of ``Problem.solve`` see this prior. It is not meant for other callers."""

        def gradient(x: Array) -> Array:
            return weight * layout.inward(np.asarray(self.gradient(layout.outward(x.copy())), x.dtype))

        return [Term(type(self).__name__, gradient)]

    def __add__(self, other: Any) -> "Prior":
        if isinstance(other, int) and other == 0:  # as the built-in sum() starts
            return self
        return Sum(parts_of(self) + parts_of(other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Prior":
        factor = as_number(factor, "the factor of a prior", minimum=0)
        return Sum(tuple((factor * weight, prior) for weight, prior in parts_of(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Prior":
        return self * (1 / as_positive(divisor, "the divisor of a prior"))


@dataclass(frozen=True, repr=False)
class Sum(Prior):
    """Priors, each with its weight."""

    parts: tuple[tuple[float, Prior], ...]

    def __repr__(self) -> str:
        return " + ".join(f"{weight:g} * {prior!r}" if weight != 1 else repr(prior) for weight, prior in self.parts)

    def value(self, x: ArrayLike) -> float:
        return sum(weight * prior.value(x) for weight, prior in self.parts if weight)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros_like(as_pixels(x, "x", complex=True))
        for weight, prior in parts_of(self):
            own, slope = prior.value_and_gradient(x)
            value, gradient = value + weight * own, gradient + weight * slope
        return value, gradient

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        return [term for own, prior in parts_of(self) for term in prior.terms(weight * own, layout, start)]


@dataclass(frozen=True)
class Proximal(Prior):
    """A PyProximal operator :math:`g`, as the prior :math:`g(Ax)`.

    A PyProximal operator that stands alone, or on the right of ``+``, needs no wrapping.

    Parameters
    ----------
    function : pyproximal.ProxOperator
        Or any object with ``prox(x, tau)``, whose call gives its value. It receives flat arrays in the user's layout.
    A : array or operator, optional
        The identity by default.
    """

    function: Any
    A: Any = None

    def __post_init__(self) -> None:
        if not callable(getattr(self.function, "prox", None)):
            raise TypeError(f"function must have a method prox(x, tau), as PyProximal's have, not be {self.function!r}")
        object.__setattr__(self, "A", None if self.A is None else aslinearoperator(self.A))

    def value(self, x: ArrayLike) -> float:
        value = self.function(applied(self.A, x).ravel())
        if _is_verdict(value):
            return 0.0 if value else math.inf
        return float(np.real(value))

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        def flat_prox(v: Array, penalty: float) -> Array:
            return np.asarray(self.function.prox(v.flatten(), weight / penalty), v.dtype).reshape(v.shape)

        def prox(v: Array, penalty: float) -> Array:
            return layout.inward(flat_prox(layout.outward(v), penalty))

        name = type(self.function).__name__
        if self.A is not None:
            return [Term(name, prox=flat_prox, A=layout.adapt(self.A, "A"))]
        return [Term(name, prox=prox, is_set=self._is_indicator(layout.outward(start)))]

    def _is_indicator(self, x: Array) -> bool:
        try:
            return callable(self.function) and _is_verdict(self.function(x.flatten()))
        except NotImplementedError:  # PyProximal's base class has no value
            return False


def _is_verdict(value: Any) -> bool:
    """PyProximal's indicators do not give a value, but tell whether ``x`` lies in their set."""
    return isinstance(value, bool | np.bool_)


@dataclass(frozen=True)
class _Smooth(Prior):
    source: Any

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        return self.source.value_and_gradient(x)


def as_prior(prior: Any) -> Prior:
    """One of ours as it is; a proximal operator or a smooth function, wrapped."""
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, type):
        if hasattr(prior, "prox"):
            return Proximal(prior)
        if hasattr(prior, "value_and_gradient"):
            return _Smooth(prior)
    hint = "; graphops.priors.PlugIn(f) makes a prior of a denoiser" * (callable(prior) and not isinstance(prior, type))
    raise TypeError(f"prior must be a prior, such as 0.1 * graphops.priors.TV(), not {prior!r}{hint}")


def parts_of(prior: Any) -> tuple[tuple[float, Prior], ...]:
    """The priors that a sum holds, with their weights. Those of weight 0 are left out."""
    if prior is None:
        return ()
    prior = as_prior(prior)
    return tuple(part for part in prior.parts if part[0]) if isinstance(prior, Sum) else ((1.0, prior),)


def applied(A: Operator | None, x: ArrayLike) -> Array:
    """``A @ x`` for a user's image, with any channels last. A matrix, which knows no shapes, takes that of ``x``."""
    x = as_pixels(x, "x", complex=True)
    if A is None:
        return x
    is_matrix = len(A.dims) == 1 and A.shape[1] in (x.size, math.prod(x.shape[:-1]))
    return A @ (x.reshape(A.shape[1], -1) if is_matrix else x)

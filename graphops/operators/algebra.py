"""Lazy sums, products and adjoints, and the rules by which they know what they are."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape
from graphops.operators.base import Basis, Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import Wrapped, aslinearoperator


def add(A: Operator, other: Any, sign: int = 1) -> Operator:
    """``A + sign * other``."""
    if np.isscalar(other):
        if other == 0:  # as the built-in sum() starts
            return A
        raise TypeError(f"cannot add the number {other!r} to an operator; add {other!r} * Identity({A.dims})")
    B = aslinearoperator(other)
    if A.shape != B.shape or not (_agree(A.dims, B.dims) and _agree(A.dimsd, B.dimsd)):
        raise ValueError(f"cannot add operators of different shapes: {A!r} and {B!r}")
    dims, dimsd = max(A.dims, B.dims, key=len), max(A.dimsd, B.dimsd, key=len)
    parts = [aslinearoperator(part, dims, dimsd) for part in (A, B if sign == 1 else -B)]
    return Sum([term for part in parts for term in (part.terms if isinstance(part, Sum) else [part])])


def multiply(*operands: Any, scale: float = 1.0) -> Operator:
    """``scale`` times the product of the operands."""
    factors: list[Operator] = []
    for A in map(aslinearoperator, operands):
        if factors and not _agree(factors[-1].dims, A.dimsd):
            raise ValueError(f"cannot multiply {factors[-1]!r}, which takes {factors[-1].dims}, by {A!r}")
        scale *= A.scale if isinstance(A, Product) else 1
        factors += A.factors if isinstance(A, Product) else [A]
    return Product(factors, scale)


def power(A: Operator, exponent: int) -> Operator:
    """``A`` applied ``exponent`` times."""
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"only a square operator has powers, not {A!r}")
    return multiply(*[A] * exponent) if exponent else Identity(A.dims)


class Adjoint(Operator):
    """``Aᵀ``."""

    def __init__(self, A: Operator) -> None:
        self.operator = A
        super().__init__(
            A.dimsd, A.dims, dtype=A.dtype, kind=f"{_grouped(A)}ᵀ", symmetric=A.symmetric, semidefinite=A.semidefinite
        )

    def _forward(self, x: Array) -> Array:
        return self.operator._backward(x)

    def _backward(self, y: Array) -> Array:
        return self.operator._forward(y)

    def _adjoint(self) -> Operator:
        return self.operator

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        values = self.operator.known_eigenvalues(basis)
        return None if values is None else values.conjugate()

    def known_diagonal(self) -> Array | None:
        return self.operator.known_diagonal()

    def known_symmetrizer(self) -> Array | None:
        scaling = self.operator.known_symmetrizer()
        return None if scaling is None else 1 / scaling

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.operator.tocsr().T.tocsr()


class Sum(Operator):
    """``A + B + …``, of operators with the same ``dims`` and ``dimsd``."""

    def __init__(self, terms: Sequence[Operator]) -> None:
        self.terms = tuple(terms)
        others = [term for term in terms if not term.symmetric]
        symmetric = not others or (len(others) == 2 and _are_adjoint(*others)) or None
        super().__init__(
            terms[0].dims,
            terms[0].dimsd,
            dtype=np.result_type(*(term.dtype for term in terms)),
            kind=" + ".join(term.kind for term in terms),
            symmetric=others[0].symmetric if len(others) == 1 else symmetric,
            semidefinite=all(term.semidefinite for term in terms),
        )

    def _forward(self, x: Array) -> Array:
        return functools.reduce(operator.add, (term._forward(x) for term in self.terms))

    def _backward(self, y: Array) -> Array:
        return functools.reduce(operator.add, (term._backward(y) for term in self.terms))

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        return _if_all_known(sum, (term.known_eigenvalues(basis) for term in self.terms))

    def known_diagonal(self) -> Array | None:
        return _if_all_known(sum, (term.known_diagonal() for term in self.terms))

    def known_symmetrizer(self) -> Array | None:
        # A diagonal term is left as it is by any diagonal similarity.
        scalings = _if_all_known(
            list, (A.known_symmetrizer() for A in self.terms if A.known_eigenvalues("pixel") is None)
        )
        return scalings[0] if scalings and all(np.array_equal(s, scalings[0]) for s in scalings) else None

    def known_null_vector(self) -> Array | None:
        return next((vector for term in self.terms if (vector := term.known_null_vector()) is not None), None)

    def tocsr(self) -> scipy.sparse.csr_array:
        return functools.reduce(operator.add, (term.tocsr().astype(self.dtype, copy=False) for term in self.terms))


class Product(Operator):
    """``scale * A @ B @ …``. A chain that reads the same transposed, such as ``Hᵀ M H``, is as symmetric as ``M``."""

    def __init__(self, factors: Sequence[Operator], scale: float = 1.0) -> None:
        self.factors, self.scale = tuple(factors), scale
        half, odd = divmod(len(factors), 2)
        mirrored = all(_are_adjoint(factors[k], factors[-1 - k]) for k in range(half))
        symmetric = (factors[half].symmetric if odd else True) if mirrored else None
        names = [_grouped(factor) for factor in factors]
        super().__init__(
            _outer_shape([(A.dims, A.dimsd) for A in reversed(factors)]),
            _outer_shape([(A.dimsd, A.dims) for A in factors]),
            dtype=np.result_type(*(factor.dtype for factor in factors)),
            kind=" ".join([f"{scale:.4g}"] * (scale != 1) + (names if len(names) < 8 else [names[0], "…", names[-1]])),
            symmetric=symmetric if len(factors) == 1 and scale else symmetric or None,
            semidefinite=mirrored and scale >= 0 and (not odd or factors[half].semidefinite),
        )

    def _forward(self, x: Array) -> Array:
        for A in reversed(self.factors):
            x = A._forward(x.reshape(*A.dims, x.shape[-1]))
        return self._scaled(x).reshape(*self.dimsd, x.shape[-1])

    def _backward(self, y: Array) -> Array:
        for A in self.factors:
            y = A._backward(y.reshape(*A.dimsd, y.shape[-1]))
        return self._scaled(y).reshape(*self.dims, y.shape[-1])

    def _scaled(self, x: Any) -> Any:
        return x if self.scale == 1 else self.scale * x

    def _adjoint(self) -> Operator:
        return self if self.symmetric else Product([A.T for A in reversed(self.factors)], self.scale)

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        if any(A.dims != self.dims for A in self.factors):
            return None
        values = _if_all_known(math.prod, (A.known_eigenvalues(basis) for A in self.factors))
        return None if values is None else self._scaled(values)

    def known_diagonal(self) -> Array | None:
        # Diagonals multiply as long as one factor at most has entries off its own.
        if any(A.dims != self.dims for A in self.factors):
            return None
        if sum(A.known_eigenvalues("pixel") is None for A in self.factors) > 1:
            return None
        values = _if_all_known(math.prod, (A.known_diagonal() for A in self.factors))
        return None if values is None else self._scaled(values)

    def known_symmetrizer(self) -> Array | None:
        return self.factors[0].known_symmetrizer() if all(A is self.factors[0] for A in self.factors) else None

    def known_null_vector(self) -> Array | None:
        return self.factors[-1].known_null_vector()

    def tocsr(self) -> scipy.sparse.csr_array:
        matrices = (A.tocsr().astype(self.dtype, copy=False) for A in self.factors)
        return self._scaled(functools.reduce(operator.matmul, matrices))


def _agree(first: Shape, second: Shape) -> bool:
    """Whether two shapes are the same, or one is the other flattened."""
    return first == second or (math.prod(first) == math.prod(second) and 1 in (len(first), len(second)))


def _outer_shape(chain: Sequence[tuple[Shape, Shape]]) -> Shape:
    """The shape at one end of a chain of ``(outer, inner)`` shapes. A flat square matrix passes its neighbour's on."""
    flat_and_square = itertools.dropwhile(lambda shapes: len(shapes[0]) == 1 and shapes[0] == shapes[1], chain)
    return next(flat_and_square, chain[0])[0]


def _are_adjoint(A: Operator, B: Operator) -> bool:
    """Whether ``A`` is ``Bᵀ`` by construction."""

    def origin(C: Any) -> tuple[Any, bool]:
        transposed = False
        while isinstance(C, Adjoint | Wrapped):
            C, transposed = (C.operator, not transposed) if isinstance(C, Adjoint) else (C.source, transposed)
        return C, transposed

    (first, first_transposed), (second, second_transposed) = origin(A), origin(B)
    return first is second and (first_transposed != second_transposed or bool(A.symmetric))


def _if_all_known(combine: Callable[[list[Any]], Any], values: Iterable[Any]) -> Any:
    """``combine(values)``, or None as soon as one of them is."""
    known = []
    for value in values:
        if value is None:
            return None
        known.append(value)
    return combine(known)


def _grouped(A: Operator) -> str:
    return f"({A.kind})" if " " in A.kind else A.kind

"""Lazy sums, products and adjoints, and the rules by which they know what they are."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, get_args

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_parts, complex_type, from_parts, is_lazy
from graphops.operators.adjoints import Adjoint, grouped
from graphops.operators.base import Basis, Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import Wrapped, aslinearoperator
from graphops.operators.fusion import fused
from graphops.operators.spectral import confined
from graphops.operators.transforms import eigenvalues_of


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


def multiply(*operands: Any, scale: complex = 1.0) -> Operator:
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


def normal(A: Operator) -> Operator:
    """``AᴴA``, in the form that ``A`` knows for it if there is one."""
    known = A.known_normal()
    return A.H @ A if known is None else known


def gram(A: Operator) -> Operator:
    """``AAᴴ``, in the form that ``A`` knows for it if there is one."""
    known = A.known_gram()
    return A @ A.H if known is None else known


class _Composition(Operator):
    """What sums and products share: diagonals around a graph's operator are applied in one pass."""

    _takes_any_type = True

    @functools.cached_property
    def _one_pass(self) -> Callable[[Array], Array] | None:
        return fused(self)

    def _forward(self, x: Array) -> Array:
        if is_lazy(x) or self._one_pass is None:
            return self._part_by_part(x)
        return from_parts(self._one_pass(as_parts(x))) if x.dtype.kind == "c" else self._one_pass(x)

    def _backward(self, y: Array) -> Array:
        return self._forward(y) if self.symmetric and self.dims == self.dimsd else self._adjoint_part_by_part(y)

    def _part_by_part(self, x: Array) -> Array:
        raise NotImplementedError

    def _adjoint_part_by_part(self, y: Array) -> Array:
        raise NotImplementedError


class Sum(_Composition):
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

    def _part_by_part(self, x: Array) -> Array:
        return functools.reduce(operator.add, (term._times(x) for term in self.terms))

    def _adjoint_part_by_part(self, y: Array) -> Array:
        return functools.reduce(operator.add, (term._adjoint_times(y) for term in self.terms))

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        return _if_all_known(sum, (eigenvalues_of(term, basis, full=self.is_complex) for term in self.terms))

    def approximation(self) -> Operator | None:
        near = [term.approximation() for term in self.terms]
        return Sum([each or term for each, term in zip(near, self.terms, strict=True)]) if any(near) else None

    def as_shifted(self) -> tuple[Operator, float, float]:
        multiples = [_multiple_of_identity(term) for term in self.terms]
        others = [term for term, multiple in zip(self.terms, multiples, strict=True) if multiple is None]
        if len(others) in (0, len(self.terms)):
            return self, 1.0, 0.0
        B, scale, shift = others[0].as_shifted() if len(others) == 1 else (Sum(others), 1.0, 0.0)
        return B, scale, shift + sum(filter(None, multiples))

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


class Product(_Composition):
    """``scale * A @ B @ …``. A chain that is its own adjoint, such as ``Hᴴ M H``, is as symmetric as ``M``."""

    def __init__(self, factors: Sequence[Operator], scale: complex = 1.0) -> None:
        self.factors = tuple(factors)
        self.scale: Any = scale if scale.imag else scale.real
        dtype = np.result_type(*(factor.dtype for factor in factors))
        half, odd = divmod(len(factors), 2)
        mirrored = not scale.imag and all(_are_adjoint(factors[k], factors[-1 - k]) for k in range(half))
        symmetric = (factors[half].symmetric if odd else True) if mirrored else None
        self._is_normal = mirrored and not odd
        names = [grouped(factor) for factor in factors]
        super().__init__(
            _outer_shape([(A.dims, A.dimsd) for A in reversed(factors)]),
            _outer_shape([(A.dimsd, A.dims) for A in factors]),
            dtype=complex_type(dtype) if isinstance(scale, complex) else dtype,
            kind=" ".join([f"{scale:.4g}"] * (scale != 1) + (names if len(names) < 8 else [names[0], "…", names[-1]])),
            symmetric=symmetric if len(factors) == 1 and scale else symmetric or None,
            semidefinite=mirrored and scale.real >= 0 and (not odd or factors[half].semidefinite),
        )

    @functools.cached_property
    def _known_form(self) -> Operator | None:
        """For ``HᴴH``, without the scale: the form that ``H`` knows for it."""
        if not self._is_normal:
            return None
        half = len(self.factors) // 2
        wide = half > 1 and self.factors[0].shape[0] < self.factors[0].shape[1]
        return (wide and Product(self.factors[:half]).known_gram()) or Product(self.factors[half:]).known_normal()

    def _part_by_part(self, x: Array) -> Array:
        for A in reversed(self.factors) if is_lazy(x) or self._known_form is None else [self._known_form]:
            x = A._times(x.reshape(*A.dims, x.shape[-1]))
        return self._scaled(x).reshape(*self.dimsd, x.shape[-1])

    def _adjoint_part_by_part(self, y: Array) -> Array:
        for A in self.factors:
            y = A._adjoint_times(y.reshape(*A.dimsd, y.shape[-1]))
        return (y if self.scale == 1 else self.scale.conjugate() * y).reshape(*self.dims, y.shape[-1])

    def _scaled(self, x: Any) -> Any:
        return x if self.scale == 1 else self.scale * x

    def _adjoint(self) -> Operator:
        return self if self.symmetric else Product([A.H for A in reversed(self.factors)], self.scale.conjugate())

    def _simplest_factors(self) -> Sequence[Operator] | None:
        """The factors to ask for structure. None unless each maps ``dims`` to itself."""
        factors = self.factors if self._known_form is None else [self._known_form]
        return factors if all(A.dims == A.dimsd == self.dims for A in factors) else None

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        if (factors := self._simplest_factors()) is None:
            return None
        values = _if_all_known(math.prod, (eigenvalues_of(A, basis, full=self.is_complex) for A in factors))
        return None if values is None else self._scaled(values.real if self.symmetric else values)

    def known_normal(self) -> Operator | None:
        if (middle := self.factors[0].known_normal()) is None:
            return None
        rest = self.factors[1:]
        if not rest and abs(self.scale) == 1:
            return middle
        if rest and (multiple := _multiple_of_identity(middle)) is not None:
            return multiple * abs(self.scale) ** 2 * normal(Product(rest))
        return Product([*(A.H for A in reversed(rest)), middle, *rest], abs(self.scale) ** 2)

    def approximate_normal(self) -> Operator | None:
        # Weights on the measurements count as their mean, unless they are very uneven.
        *weights, last = self.factors
        if weights and (support := _support(last)) is not None:
            near = Product(weights, self.scale).approximate_normal()
            return near and confined(near, support)
        power = _if_all_known(math.prod, map(_typical_power, weights))
        near = last.approximate_normal() if power and last.dims == self.dims else None
        return near and abs(self.scale) ** 2 * power * near

    def approximation(self) -> Operator | None:
        if len(self.factors) == 1:
            near = self.factors[0].approximation()
        else:
            near = Product(self.factors[len(self.factors) // 2 :]).approximate_normal() if self._is_normal else None
        return near and self.scale * near

    def known_gram(self) -> Operator | None:
        *others, last = self.factors
        M = gram(last)
        for A in reversed(others):
            if (multiple := _multiple_of_identity(M)) is not None:
                M = multiply(gram(A), scale=multiple)
            else:
                M = A.gram_around(M) or Product([A, M, A.H])
        diagonalised = any(M.known_eigenvalues(basis) is not None for basis in get_args(Basis))
        known = diagonalised or M.as_shifted()[0].solve_shifted
        return abs(self.scale) ** 2 * M if known and M.dims == self.dimsd else None

    def known_window(self) -> tuple[tuple[slice, ...], Operator] | None:
        if (window := self.factors[0].known_window()) is None:
            return None
        box, G = window
        return box, Product([*[G] * (not isinstance(G, Identity)), *self.factors[1:]] or [G], self.scale)

    def known_root(self) -> Operator | None:
        half = len(self.factors) // 2
        return Product(self.factors[half:], math.sqrt(self.scale)) if self._is_normal and self.scale > 0 else None

    def as_shifted(self) -> tuple[Operator, float, float]:
        if self.scale.imag or not self.scale:
            return self, 1.0, 0.0
        B, scale, shift = self.factors[0].as_shifted() if len(self.factors) == 1 else (Product(self.factors), 1, 0)
        return B, self.scale * scale, self.scale * shift

    def known_diagonal(self) -> Array | None:
        # Diagonals multiply as long as one factor at most has entries off its own.
        factors = self._simplest_factors()
        if factors is None or sum(A.known_eigenvalues("pixel") is None for A in factors) > 1:
            return None
        values = _if_all_known(math.prod, (A.known_diagonal() for A in factors))
        return None if values is None else self._scaled(values.real if self.symmetric else values)

    def known_symmetrizer(self) -> Array | None:
        return self.factors[0].known_symmetrizer() if all(A is self.factors[0] for A in self.factors) else None

    def known_null_vector(self) -> Array | None:
        return self.factors[-1].known_null_vector()

    def tocsr(self) -> scipy.sparse.csr_array:
        matrices = (A.tocsr().astype(self.dtype, copy=False) for A in self.factors)
        return self._scaled(functools.reduce(operator.matmul, matrices))


def _multiple_of_identity(A: Operator) -> float | None:
    """``c``, if ``A`` is known to be ``cI`` for a real ``c``."""
    values = A.known_eigenvalues("pixel")
    return values if isinstance(values, float) else None


def _support(A: Operator) -> Array | None:
    """The pixels that ``A`` keeps, if it is a mask."""
    values = A.known_eigenvalues("pixel")
    return values != 0 if isinstance(values, np.ndarray) and np.all((values == 0) | (values == 1)) else None


def _typical_power(A: Operator) -> float | None:
    """The mean square of a diagonal operator, if its squares vary by less than their mean."""
    if (values := A.known_eigenvalues("pixel")) is None or is_lazy(values):
        return None
    squares = np.square(np.abs(values), dtype=np.float64)
    return float(squares.mean()) if squares.std() < squares.mean() else None


def _agree(first: Shape, second: Shape) -> bool:
    """Whether two shapes are the same, or one is the other flattened."""
    return first == second or (math.prod(first) == math.prod(second) and 1 in (len(first), len(second)))


def _outer_shape(chain: Sequence[tuple[Shape, Shape]]) -> Shape:
    """The shape at one end of a chain of ``(outer, inner)`` shapes. A flat square matrix passes its neighbour's on."""
    flat_and_square = itertools.dropwhile(lambda shapes: len(shapes[0]) == 1 and shapes[0] == shapes[1], chain)
    return next(flat_and_square, chain[0])[0]


def _are_adjoint(A: Operator, B: Operator) -> bool:
    """Whether ``A`` is ``Bᴴ`` by construction."""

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

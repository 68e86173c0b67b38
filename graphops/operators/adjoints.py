"""The adjoint, the conjugate and the real part of an operator."""

import numpy as np
import scipy.sparse

from graphops.arguments import Array, real_type
from graphops.operators.base import Basis, Operator
from graphops.operators.transforms import conjugate_eigenvalues, eigenvalues_of


class Adjoint(Operator):
    """``Aᴴ``, which for a real operator is ``Aᵀ``."""

    _takes_any_type = True

    def __init__(self, A: Operator) -> None:
        self.operator = A
        kind = grouped(A) + ("ᴴ" if A.is_complex else "ᵀ")
        super().__init__(A.dimsd, A.dims, dtype=A.dtype, kind=kind, symmetric=A.symmetric, semidefinite=A.semidefinite)

    def _forward(self, x: Array) -> Array:
        return self.operator._adjoint_times(x)

    def _backward(self, y: Array) -> Array:
        return self.operator._times(y)

    def _adjoint(self) -> Operator:
        return self.operator

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        values = self.operator.known_eigenvalues(basis)
        return None if values is None else values.conjugate()

    def known_diagonal(self) -> Array | None:
        values = self.operator.known_diagonal()
        return None if values is None else values.conj()

    def known_normal(self) -> Operator | None:
        return self.operator.known_gram()

    def known_gram(self) -> Operator | None:
        return self.operator.known_normal()

    def known_symmetrizer(self) -> Array | None:
        scaling = self.operator.known_symmetrizer()
        return None if scaling is None else 1 / scaling

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.operator.tocsr().T.conj(copy=False).tocsr()


class Conjugate(Operator):
    """``A`` with each entry conjugated. The transpose of a complex operator is the conjugate of its adjoint."""

    _takes_any_type = True

    def __init__(self, A: Operator) -> None:
        self.operator, kind = A, f"conj({A.kind})"
        super().__init__(A.dims, A.dimsd, dtype=A.dtype, kind=kind, symmetric=A.symmetric, semidefinite=A.semidefinite)

    def _forward(self, x: Array) -> Array:
        return self.operator._times(x.conj()).conj()

    def _backward(self, y: Array) -> Array:
        return self.operator._adjoint_times(y.conj()).conj()

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        values = eigenvalues_of(self.operator, basis, full=True)
        return None if values is None else conjugate_eigenvalues(values, basis)

    def known_diagonal(self) -> Array | None:
        values = self.operator.known_diagonal()
        return None if values is None else values.conj()

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.operator.tocsr().conj()


def real_part(A: Operator) -> Operator:
    """The operator whose entries are the real parts of those of ``A``."""
    return RealPart(A) if A.is_complex else A


class RealPart(Operator):
    """What :func:`real_part` returns for a complex operator."""

    def __init__(self, A: Operator) -> None:
        self.operator, kind, dtype = A, f"Re({A.kind})", real_type(A.dtype)
        super().__init__(
            A.dims, A.dimsd, dtype=dtype, kind=kind, symmetric=A.symmetric or None, semidefinite=A.semidefinite
        )

    def _forward(self, x: Array) -> Array:
        return self.operator._times(x).real

    def _backward(self, y: Array) -> Array:
        return self.operator._adjoint_times(y).real

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        if (values := eigenvalues_of(self.operator, basis, full=True)) is None:
            return None
        return (
            (values + conjugate_eigenvalues(values, basis)) / 2
            if basis == "fourier" and np.ndim(values)
            else values.real
        )

    def known_diagonal(self) -> Array | None:
        values = self.operator.known_diagonal()
        return None if values is None else values.real


def grouped(A: Operator) -> str:
    """The name of ``A``, in brackets if it has several words."""
    return f"({A.kind})" if " " in A.kind else A.kind

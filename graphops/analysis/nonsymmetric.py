"""Eigenpairs of an operator with no symmetric form, by ARPACK."""

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from graphops.arguments import Array
from graphops.operators.base import Operator

_REAL = 1e-12  # imaginary parts under this share of the largest modulus are rounding
_SHIFT = 1e-9  # of the norm: it lets a singular matrix be factorised, and hardly changes the order


def by_modulus(values: Array, columns: Array, k: int, largest: bool) -> tuple[Array, Array]:
    """The first ``k`` values and their vectors, as rows. They are real if all of the values are."""
    order = np.lexsort((-values.imag, -np.abs(values) if largest else np.abs(values)))[:k]
    values, vectors = values[order], columns.T[order]
    if np.abs(values.imag).max(initial=0) <= _REAL * np.abs(values).max(initial=0):
        # Rounding can split a double eigenvalue into a conjugate pair. Its two parts span the same plane.
        return values.real, np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
    return values, vectors


def arnoldi_pairs(
    A: Operator, k: int, largest: bool, tol: float, size: float, maxiter: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Values, vectors and the number of products. If ARPACK gives up there are fewer than ``k`` pairs.

    One start vector sees one copy of a repeated eigenvalue. So the search is made again, outside the invariant
    subspace found so far, until it finds nothing that belongs among the first ``k``.
    """
    n, products = A.shape[0], 0
    apply, accuracy = A.matvec, tol / (10 * size or 1)
    if not largest:
        matrix = A.tocsr().astype(np.float64) + (_SHIFT * size or 1) * scipy.sparse.eye_array(n)
        apply, accuracy = scipy.sparse.linalg.splu(matrix.tocsc()).solve, accuracy / 100
    basis = np.empty((n, 0))

    def outside(x: Array) -> Array:
        return x - basis @ (basis.T @ x)

    def deflated(x: Array) -> Array:
        nonlocal products
        products += 1
        return outside(apply(outside(x)))

    moduli, wanted, gave_up = np.zeros(k), k, False
    while not gave_up:
        operator = scipy.sparse.linalg.LinearOperator(A.shape, deflated, dtype=np.float64)
        options = {"ncv": min(n, max(3 * k, 40)), "tol": accuracy, "maxiter": maxiter}
        try:
            values, columns = scipy.sparse.linalg.eigs(operator, wanted, v0=rng.standard_normal(n), **options)
        except scipy.sparse.linalg.ArpackNoConvergence as failure:
            values, columns, gave_up = failure.eigenvalues, failure.eigenvectors, True
        if not (np.abs(values) > (1 + 10 * accuracy) * moduli[0]).any():
            break
        moduli, wanted = np.sort(np.append(moduli, np.abs(values)))[-k:], min(k, 2)
        basis = np.hstack([basis, scipy.linalg.orth(outside(np.hstack([columns.real, columns.imag])), rcond=1e-8)])
    values, coefficients = np.linalg.eig(basis.T @ A.matmat(basis))
    return *by_modulus(values, basis @ coefficients, k, largest), products

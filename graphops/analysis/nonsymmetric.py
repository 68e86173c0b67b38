"""Eigenpairs of an operator with no symmetric form."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from graphops.arguments import Array
from graphops.compiled.blas import serial_blas
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.solvers.davidson import davidson
from graphops.weights.affinity import RowNormalized

_REAL = 1e-12  # imaginary parts under this share of the largest modulus are rounding
_SHIFT = 1e-9  # of the norm: it lets a singular matrix be factorised, and hardly changes the order
# A filter's rows give no pixel much more weight than their own, so only eigenvalues near 1 have a modulus above this.
_CLUSTER = 0.5
_ABOVE_ONE = 1e-6  # keeps I − W regular, though float32 rows sum to 1 within rounding only
_STRENGTH = 0.5  # an edge is strong if it has this share of the largest weight of its row


def by_modulus(values: Array, columns: Array, k: int, largest: bool) -> tuple[Array, Array]:
    """The first ``k`` values and their vectors, as rows. They are real if all of the values are."""
    order = np.lexsort((-values.imag, -np.abs(values) if largest else np.abs(values)))[:k]
    values, vectors = values[order], columns.T[order]
    if np.abs(values.imag).max(initial=0) <= _REAL * np.abs(values).max(initial=0):
        # Rounding can split a double eigenvalue into a conjugate pair. Its two parts span the same plane.
        return values.real, np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
    return values, vectors


def clustered_pairs(
    W: Operator, k: int, tol: float, maxiter: int, rng: np.random.Generator, progress: bool
) -> tuple[Array, Array, int] | None:
    """The leading pairs of a patchwise filter, by Davidson's iteration. None if they are not near 1.

    In a noisy image, odd patches are nearly cut off, and give eigenvalues within 1e-6 of 1. Arnoldi's process cannot
    tell those apart.
    """
    if not (isinstance(W, RowNormalized) and W.own == W.gain == 1):
        return None
    n, width = W.shape[0], k + max(3, k // 4)
    require_memory(16 * 8 * n * width, f"{k} eigenvectors of {n} nodes", "ask for fewer, or take a crop")
    M = _two_level((1 + _ABOVE_ONE) * scipy.sparse.eye_array(n, format="csr") - W.tocsr())
    with serial_blas():
        start = rng.standard_normal((n, width))
        values, columns, steps = davidson(W.matmat, start, 1, k=k, M=M, atol=tol, maxiter=maxiter, progress=progress)
    return (*by_modulus(values, columns, k, True), steps) if np.abs(values).min() > _CLUSTER else None


def _two_level(A: scipy.sparse.csr_array) -> Callable[[Array], Array]:
    """``diag(A)⁻¹ + P (PᵀAP)⁻¹ Pᵀ``, where ``P`` spreads a value over a group of strongly joined pixels."""
    import pyamg

    A.indices, A.indptr = scipy.sparse.safely_cast_index_arrays(A, np.int32, "PyAMG")
    groups = pyamg.aggregation.standard_aggregation(pyamg.strength.classical_strength_of_connection(A, _STRENGTH))[0]
    P, diagonal = scipy.sparse.csr_array(groups, dtype=np.float64), A.diagonal()[:, None]
    if not P.nnz:
        return lambda block: block / diagonal
    solve = scipy.sparse.linalg.splu((P.T @ A @ P).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    return lambda block: block / diagonal + P @ solve(P.T @ block)


def arnoldi_pairs(
    A: Operator, k: int, largest: bool, tol: float, size: float, maxiter: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Values, vectors and the number of products. If ARPACK gives up there are fewer than ``k`` pairs.

    One start vector sees one copy of a repeated eigenvalue. So the search is made again, outside the invariant
    subspace found so far, until it finds nothing that belongs among the first ``k``.
    """
    n, products, width = A.shape[0], 0, min(A.shape[0], max(3 * k, 40))
    require_memory(8 * n * (width + 10 * k), f"{k} eigenvectors of {n} nodes", "ask for fewer, or take a crop")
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
        options = {"ncv": width, "tol": accuracy, "maxiter": maxiter}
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

"""Knyazev's locally optimal block preconditioned conjugate gradients, for the low end of a symmetric spectrum."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import count, number
from .driver import Callback, Step, iterate
from .products import as_square, is_function, product, require_symmetric
from .solution import Solution, Status
from .vectors import as_vector

# Vectors are the rows of two arrays, which are updated in place: a copy of a block can take hundreds of megabytes.
_GROUP = 4  # vectors handed to an operator at once
_RUN = 4096  # entries of each vector that are recombined at once
# A direction of norm 1 is dropped if its square falls under this once the others are taken out of it.
_DEPENDENT = 1e-14
# Orthogonalising loses as many digits as it cancels. If a square shrinks more than this, it is done again.
_CANCELLED = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class BlockEigenSolution(Solution):
    """The result of :func:`lobpcg`: the columns of ``x`` are orthonormal eigenvectors.

    Attributes
    ----------
    values : ndarray
        Their eigenvalues, in rising order.
    """

    values: np.ndarray


def _apply(A: Any, name: str, rows: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(rows), _GROUP):
        columns = np.ascontiguousarray(rows[start : start + _GROUP].T)
        out[start : start + columns.shape[1]] = product(A, columns, name, "x0")(columns).T


def _recombine(rows: np.ndarray, coefficients: np.ndarray, first: int = 0) -> None:
    """Overwrite the rows from ``first`` on with ``coefficients.T @ rows``."""
    old, new = coefficients.shape
    for start in range(0, rows.shape[1], _RUN):
        run = rows[:, start : start + _RUN]
        run[first : first + new] = coefficients.T @ run[:old]


def _orthonormalise(rows: np.ndarray, first: int, stop: int) -> int:
    """Make ``rows[first:stop]`` orthonormal, and orthogonal to those before. Return where the rows that remain stop."""
    for _ in range(4):
        gram = rows[:stop] @ rows[first:stop].T
        if not np.isfinite(gram).all():
            raise FloatingPointError
        lengths = np.sqrt(gram[first:].diagonal())
        scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        overlap = gram[:first] * scale
        squares, axes = np.linalg.eigh(scale[:, None] * gram[first:] * scale - overlap.T @ overlap)
        axes = axes[:, squares > _DEPENDENT] / np.sqrt(squares[squares > _DEPENDENT])
        _recombine(rows, np.vstack([-overlap @ axes, scale[:, None] * axes]), first)
        stop = first + axes.shape[1]
        if stop == first or squares[0] > _CANCELLED:
            break
    return stop


def _steps(
    A: Any, M: Any, S: np.ndarray, k: int, tol: float, measure: Callable, values: np.ndarray
) -> Generator[Step, None, Status]:
    """The rows of ``S`` are an orthonormal basis: the Ritz vectors, their last moves, and preconditioned residuals."""
    m, AS = len(values), np.empty_like(S)
    H, known, size = np.empty((0, 0)), 0, m
    active = np.zeros(0, int)
    while True:
        _apply(A, "A", S[known:size], AS[known:size])
        border = S[:size] @ AS[known:size].T
        if not np.isfinite(border).all():
            return Status.NONFINITE
        H = np.block([[H, border[:known]], [border.T]])
        ritz, C = np.linalg.eigh(H)
        values[:] = ritz[:m]
        # The moves are chosen among the other Ritz vectors, which keeps the basis orthonormal (Duersch et al., 2018).
        moves = C[:, m:] @ np.linalg.qr(C[:m, m:].T[:, active])[0] if size > m else C[:, m:]
        C = np.hstack([C[:, :m], moves])
        _recombine(S, C)
        _recombine(AS, C)
        H, known = C.T @ H @ C, C.shape[1]

        norms, size = np.empty(m), known
        for i in range(m):
            np.multiply(S[i], -values[i], out=S[size])
            S[size] += AS[i]
            norms[i] = measure(S[size], S[i])
            size += bool(norms[i] > tol)
        active = np.flatnonzero(norms > tol)
        yield Step(S[:k].T, norms[:k].max(), scale=1.0, active=len(active))

        if M is not None:
            _apply(M, "M", S[known:size], S[known:size])
        try:
            size = _orthonormalise(S, known, size)
        except FloatingPointError:
            return Status.NONFINITE
        if size == known:
            return Status.STALLED


def lobpcg(
    A: Any,
    x0: Any,
    *,
    k: int | None = None,
    M: Any = None,
    measure: Callable[[np.ndarray, np.ndarray], float] | None = None,
    atol: float = 1e-6,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> BlockEigenSolution:
    r"""Find the smallest eigenvalues of a symmetric :math:`A`, and their vectors, by LOBPCG (Knyazev, 2001).

    Each step takes the best block in the span of the present one, its last move and its preconditioned residuals.
    A block finds every copy of a repeated eigenvalue, which a method on one vector does not. The work is done in
    float64, in six times the memory of ``x0``.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
        A function receives blocks of columns.
    x0 : array of shape (n, m)
        Independent columns to start from.
    k : int, optional
        How many pairs must converge; all ``m`` by default. A few spare columns speed up the last of them.
    M : array, sparse array, linear operator or function, optional
        A symmetric positive definite approximation of the inverse of :math:`A - cI`, for a :math:`c` just under the
        spectrum.
    measure : callable, optional
        ``measure(r, v)`` is the size of the residual :math:`r = Av - \lambda v`. By default :math:`\|r\|`.
    atol : float
        Stop when that is at most ``atol`` for each of the ``k`` pairs.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    BlockEigenSolution
        ``x`` has shape ``(n, k)``. The history also holds ``"active"``, the number of columns still being improved.

    Examples
    --------
    >>> import numpy as np
    >>> start = np.random.default_rng(0).standard_normal((50, 4))
    >>> lobpcg(np.diag(np.arange(1.0, 51)), start, k=2).values.round(6)
    array([1., 2.])
    """
    require_symmetric(A, "A", "lobpcg", "use a symmetric form of it")
    x0, atol = as_vector(x0, "x0"), number(atol, "atol")
    if x0.ndim != 2 or not (is_function(A) or as_square(A, "A").shape[0] == len(x0)):
        raise ValueError(f"x0 must have shape (n, m), with a row for each row of A, found {x0.shape}")
    n, m = x0.shape
    k = m if k is None else count(k, "k")
    if not 1 <= k <= m:
        raise ValueError(f"k must be from 1 to the {m} columns of x0, found {k}")
    S, values = np.empty((3 * m, n)), np.empty(m)
    S[:m] = x0.T
    del x0
    if (rank := _orthonormalise(S, 0, m)) < m:
        raise ValueError(f"x0 must have independent columns, found rank {rank} with {m} columns")
    steps = _steps(A, M, S, k, atol, measure or (lambda r, v: np.linalg.norm(r)), values)
    if (start := next(steps, None)) is None:
        raise ValueError("A must be finite, but its product with x0 has NaN or infinite values")
    found = iterate(steps, x0=start, rtol=0, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
    steps.close()
    return BlockEigenSolution(**{**vars(found), "x": S[:k].copy().T}, values=values[:k])

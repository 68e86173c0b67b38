"""Knyazev's locally optimal block preconditioned conjugate gradients, for the low end of a symmetric spectrum."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import count, number
from .blocks import Block, Workers
from .driver import Callback, Step, iterate
from .products import as_square, is_function, require_symmetric
from .solution import Solution, Status
from .vectors import as_vector, norm, require_real

# A direction of norm 1 is dropped if its square falls under this once the others are taken out of it.
_DEPENDENT = 1e-14
# Orthogonalising loses as many digits as it cancels. If a square shrinks more than this, it is done again.
_CANCELLED = 1e-4
# A step improves half of the columns, or this many if that is more. On image graphs, improving half takes a sixth
# longer in all than improving every column, in two thirds of the memory.
_FEWEST_ACTIVE = 20


@dataclass(frozen=True, eq=False, repr=False)
class BlockEigenSolution(Solution):
    """The result of :func:`lobpcg`: the columns of ``x`` are orthonormal eigenvectors.

    Attributes
    ----------
    values : ndarray
        Their eigenvalues, in rising order.
    """

    values: np.ndarray


def _orthonormaliser(S: Block, first: int, stop: int) -> np.ndarray:
    """Coefficients on ``S[:stop]`` of an orthonormal basis for what the vectors from ``first`` on add to those before.

    If they are nearly dependent, the vectors themselves are replaced first, and there may then be fewer.
    """
    while True:
        gram = S.inner(stop, S, first)
        if not np.isfinite(gram).all():
            raise FloatingPointError
        lengths = np.sqrt(gram[first:].diagonal())
        scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        overlap = gram[:first] * scale
        squares, axes = np.linalg.eigh(scale[:, None] * gram[first:] * scale - overlap.T @ overlap)
        axes = axes[:, squares > _DEPENDENT] / np.sqrt(squares[squares > _DEPENDENT])
        coefficients = np.vstack([-overlap @ axes, scale[:, None] * axes])
        if squares.min(initial=1) > _CANCELLED:
            return coefficients
        S.recombine(coefficients, first)
        stop = first + axes.shape[1]


def _most_active(m: int) -> int:
    return min(m, max(_FEWEST_ACTIVE, (m + 1) // 2))


def _steps(
    A: Any, M: Any, S: Block, k: int, shown: int, tol: float, measure: Callable, values: np.ndarray
) -> Generator[Step, None, Status]:
    """``S`` holds the Ritz vectors and their last moves, which are orthonormal, and then the new directions."""
    m, AS = len(values), S.like()
    most = _most_active(m)
    H, known, size = np.empty((0, 0)), 0, m
    active = np.zeros(0, int)

    def set_directions() -> float:
        """Put the residuals that are too large after the known vectors, and return the largest that counts."""
        nonlocal size, active
        norms, size = np.empty(m), known
        for i in range(m):
            residual = np.multiply(S.rows[i], -values[i], out=S.rows[size])
            residual += AS.rows[i]
            norms[i] = measure(residual, S.rows[i])
            size += bool(norms[i] > tol and size < known + most)
        active = np.flatnonzero(norms > tol)[:most]
        return norms[:k].max()

    def confirm() -> Step:
        """The products are recombined from step to step, and drift. Take them again."""
        S.apply(A, "A", 0, k, AS)
        return Step(S.rows[:shown].T, set_directions())

    while True:
        try:
            new = _orthonormaliser(S, known, size)
        except FloatingPointError:
            return Status.NONFINITE
        if (size := len(new)) < m:
            raise ValueError(f"x0 must have independent columns, found rank {size} with {m} columns")
        if size == known:
            return Status.STALLED
        S.apply(A, "A", known, size, AS)
        border = S.inner(size, AS, known)
        if not np.isfinite(border).all():
            return Status.NONFINITE
        basis = np.hstack([np.eye(size, known), new])
        H = basis.T @ np.block([[H, border[:known]], [border.T]]) @ basis
        ritz, C = np.linalg.eigh(H)
        values[:] = ritz[:m]
        # The moves are chosen among the other Ritz vectors, which keeps them orthonormal to the first m.
        moves = C[:, m:] @ np.linalg.qr(C[:m, m:].T[:, active])[0] if size > m else C[:, m:]
        C = np.hstack([C[:, :m], moves])
        S.recombine(basis @ C)
        AS.recombine(basis @ C)
        H, known = C.T @ H @ C, C.shape[1]

        residual = set_directions()
        yield Step(S.rows[:shown].T, residual, scale=1.0, confirm=confirm, active=len(active))
        if M is not None:
            S.apply(M, "M", known, size, S)


def lobpcg(
    A: Any,
    x0: Any,
    *,
    k: int | None = None,
    M: Any = None,
    measure: Callable[[np.ndarray, np.ndarray], float] | None = None,
    workers: Workers = map,
    atol: float = 1e-6,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> BlockEigenSolution:
    r"""Find the smallest eigenvalues of a symmetric :math:`A`, and their vectors, by LOBPCG (Knyazev, 2001).

    Each step takes the best block in the span of the present one, its last move and its preconditioned residuals.
    A block finds every copy of a repeated eigenvalue, which a method on one vector does not. The work is done in
    float64, in about four times the memory of ``x0``, or six for a narrow block.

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
    workers : callable
        Called as ``map`` is, to share the dense algebra among threads. The result does not depend on it.
    atol : float
        Stop when the residual's size is at most ``atol`` for each of the ``k`` pairs. A fresh product checks that.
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
    for name, value in (("A", A if is_function(A) else as_square(A, "A")), ("x0", x0), ("M", M)):
        require_real(value, name, "lobpcg")
    n, m = x0.shape
    k = m if k is None else count(k, "k")
    if not 1 <= k <= m:
        raise ValueError(f"k must be from 1 to the {m} columns of x0, found {k}")
    S, values = Block(m + 2 * _most_active(m) + 1, n, workers), np.empty(m)
    S.rows[:m] = x0.T
    del x0
    # The driver's check of its last iterate copies it, so it is shown one column unless a callback wants them all.
    steps = _steps(A, M, S, k, k if callback else 1, atol, measure or (lambda r, v: norm(r)), values)
    if (start := next(steps, None)) is None:
        raise ValueError("A must be finite, but its product with x0 has NaN or infinite values")
    found = iterate(steps, x0=start, rtol=0, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
    steps.close()
    return BlockEigenSolution(**{**vars(found), "x": S.rows[:k].copy().T}, values=values[:k])

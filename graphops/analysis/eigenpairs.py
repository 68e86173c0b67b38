"""Eigenvalues and eigenvectors of filters and Laplacians, at either end or in full."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from graphops import solvers
from graphops.analysis.nonsymmetric import arnoldi_pairs, by_modulus, clustered_pairs
from graphops.analysis.smooth_end import SmoothEnd, nodes_of
from graphops.arguments import Array, as_choice, as_integer, as_positive, count_not_finite, warn
from graphops.compiled.blas import serial_blas
from graphops.compiled.threads import in_parallel
from graphops.linalg.functions import shifted_inverse
from graphops.linalg.symmetric_form import SymmetricForm, as_square, enclosing_interval, rounding, symmetric_form
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.operators.foreign import aslinearoperator

DENSE_SIZE = 1024  # up to this many nodes, LAPACK on the dense matrix takes well under a second
_DENSE_SHARE = 1 / 8  # and it beats a block of more than this share of all the modes
_TOLERANCE = 1e-6
_REACHABLE = 1e-12  # of the operator's norm
_MARGIN = 0.9  # of the tolerance, for an iteration: the final residuals are computed afresh, and differ a little
_MAXITER = 500
_GROUP = 4  # vectors whose residuals are computed at once, to bound the temporaries


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    r"""Eigenpairs, in order from one end of a spectrum.

    Attributes
    ----------
    values : array of shape (k,)
        Complex only for an operator with no symmetric form.
    vectors : array
        Of shape ``(k, *dims)``. Right eigenvectors of norm 1, with their largest entry positive. Those of a symmetric
        operator are orthogonal. Those of :math:`D^{-1}K` are orthogonal when weighted by the degrees.
    residuals : array of shape (k,)
        :math:`\|Av - \lambda v\|`, computed afresh for each pair.
    converged : bool
        Whether every residual met the tolerance. If not, a RuntimeWarning was given; and if it was Arnoldi's process
        that gave up, only the pairs that it had found are here.
    iterations : int
        Block steps, or Arnoldi's products. 0 for a dense decomposition.
    """

    values: Array
    vectors: Array
    residuals: Array
    converged: bool
    iterations: int

    def __repr__(self) -> str:
        if not len(self.values):
            return "<Spectrum: no values, NOT converged>"
        return (
            f"<Spectrum: {len(self.values)} values from {self.values[0]:.6g} to {self.values[-1]:.6g}, "
            f"on {'×'.join(map(str, self.vectors.shape[1:]))}, "
            f"{'' if self.converged else 'NOT converged, '}residuals up to {self.residuals.max():.1e}>"
        )


def spectrum(
    A: Any,
    k: int | None = None,
    *,
    which: str = "largest",
    tol: float | None = None,
    maxiter: int | None = None,
    rng: Any = 0,
    progress: bool = False,
) -> Spectrum:
    r"""The ``k`` eigenpairs at one end of the spectrum of a filter, a Laplacian or any square operator.

    A symmetric operator, or one like :math:`D^{-1}K` that is similar to a symmetric one, has real eigenvalues, which
    are ordered by value. LOBPCG finds them, with every copy of a repeated eigenvalue: each connected component of a
    graph adds an eigenvalue of 1 to its filter, and of 0 to its Laplacian. Any other operator has complex eigenvalues,
    ordered by modulus. Arnoldi's process finds them, except that Davidson's method finds the largest of a patchwise
    filter. Davidson's method and the search for the smallest both assemble the sparse matrix. Small operators are
    decomposed densely. The results are in double precision. For a graph with a mask, only the modes of its nodes count,
    and the vectors are 0 elsewhere.

    Parameters
    ----------
    A : array or operator
    k : int, optional
        How many pairs. By default all, which needs the dense matrix.
    which : {"largest", "smallest"}
        The smooth modes are a filter's largest and a Laplacian's smallest. That end is by far the quicker to find.
    tol : float, optional
        The largest residual :math:`\|Av - \lambda v\|` to accept. By default 1e-6, or that share of the operator's
        norm if the norm is under 1.
    maxiter : int, optional
        The most block steps, or restarts of Arnoldi's process; 500 by default.
    rng : int, Generator or None
        The source of the random start.
    progress : bool
        Show a progress bar for the block steps.

    Returns
    -------
    Spectrum

    Warns
    -----
    RuntimeWarning
        If any pair has not converged.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> two_regions = np.kron([[0.0, 100.0]], np.ones((8, 4)))
    >>> modes = gop.spectrum(gop.graph(two_regions, gop.Bilateral(1, 5)).W, k=3)
    >>> modes.values.round(2), modes.vectors.shape
    (array([1.  , 1.  , 0.91]), (3, 8, 8))
    """
    A, largest = as_square(A), as_choice(which, "which", ("largest", "smallest")) == "largest"
    nodes = nodes_of(A)
    n = A.shape[0] if nodes is None else int(nodes.sum())
    k = _as_count(k, n)
    tol = None if tol is None else as_positive(tol, "tol")
    maxiter = _MAXITER if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    rng, S = np.random.default_rng(rng), symmetric_form(A)
    size = _size(A)
    if tol is None:
        tol = max(_TOLERANCE * min(size, 1.0), _REACHABLE * size, np.finfo(np.float64).tiny)

    if n <= DENSE_SIZE or k > _DENSE_SHARE * n:
        values, vectors, iterations = *_dense_pairs(A, S, k, largest, nodes), 0
    elif S is None:
        found = clustered_pairs(A, k, _MARGIN * tol, maxiter, rng, progress) if largest else None
        values, vectors, iterations = found or arnoldi_pairs(A, k, largest, tol, size, maxiter, rng)
    else:
        values, vectors, iterations = _block_pairs(S, k, largest, nodes, tol, maxiter, rng, progress)

    if S is not None and S.scaling is not None:
        vectors /= S.scaling.ravel()
    _normalise(vectors)
    residuals = _residuals(A, values, vectors)
    # A foreign operator may compute in float32 whatever it is given. A dense decomposition can do no better.
    accepted = tol if iterations else max(tol, rounding(A) * size)
    if failed := k - int(np.count_nonzero(residuals <= accepted)):
        warn(
            f"{failed} of the {k} eigenpairs of {A.kind} did not converge to tol={tol:.1e} in {iterations} steps; "
            "see .residuals, and raise maxiter or tol",
            RuntimeWarning,
        )
    return Spectrum(values, vectors.reshape(-1, *A.dims), residuals, not failed, iterations)


def singular_values(
    A: Any,
    k: int | None = None,
    *,
    which: str = "largest",
    tol: float | None = None,
    maxiter: int | None = None,
    rng: Any = 0,
    progress: bool = False,
) -> Spectrum:
    r"""The singular values of any operator, and its right singular vectors, from the spectrum of ``A.T @ A``.

    The largest is the most that ``A`` can magnify an image. For a filter that is not symmetric it is above 1, though
    no eigenvalue is.

    Parameters
    ----------
    A : array or operator
        Of any shape. It has one singular value for each column, so those of a wide one include zeros.
    k, which, tol, maxiter, rng, progress
        As in :func:`graphops.spectrum`.

    Returns
    -------
    Spectrum
        Its residuals are those of :math:`A^\top A`.

    Examples
    --------
    >>> singular_values([[3.0, 0.0], [4.0, 0.0]], 1).values
    array([5.])
    """
    A = aslinearoperator(A)
    squares = spectrum(A.T @ A, k, which=which, tol=tol, maxiter=maxiter, rng=rng, progress=progress)
    # Norms keep the digits that the root of a small eigenvalue would lose.
    values = np.array([np.linalg.norm(A @ vector) for vector in squares.vectors])
    order = np.argsort(-values if which == "largest" else values, kind="stable")
    return dataclasses.replace(
        squares, values=values[order], vectors=squares.vectors[order], residuals=squares.residuals[order]
    )


def _as_count(k: int | None, n: int) -> int:
    if k is not None and as_integer(k, "k", minimum=1) > n:
        raise ValueError(f"k must be at most {n}, the size of the operator, not {k}")
    return n if k is None else int(k)


def _size(A: Operator) -> float:
    """The operator's norm, roughly and from below."""
    v = np.random.default_rng(0).standard_normal(A.dims)
    for _ in range(4):
        v = A @ (v / (np.linalg.norm(v) or 1.0))
        if count := count_not_finite(v):
            raise ValueError(f"A must be finite, but a product with it has {count} NaN or infinite values")
    return float(np.linalg.norm(v))


def dense_matrix(A: Operator) -> Array:
    """The matrix in float64, as products with float64 vectors see it, if there is room to decompose it."""
    n = A.shape[0]
    require_memory(5 * 8 * n * n, f"the full spectrum of {n} nodes", "take a crop, or find a few pairs with k")
    return A.matmat(np.eye(n))


def _dense_pairs(
    A: Operator, S: SymmetricForm | None, k: int, largest: bool, nodes: Array | None
) -> tuple[Array, Array]:
    if S is not None and nodes is not None:
        part = aslinearoperator(_in_one_pass(S, 1).tocsr()[nodes][:, nodes])
        values, found = _dense_pairs(part, SymmetricForm(part, None), k, largest, None)
        vectors = np.zeros((k, len(nodes)))
        vectors[:, nodes] = found
        return values, vectors
    if S is None:
        values, columns = scipy.linalg.eig(dense_matrix(A))[:2]
        return by_modulus(values, columns, k, largest)
    matrix = dense_matrix(S)
    values, columns = scipy.linalg.eigh((matrix + matrix.T) / 2, driver="evd", overwrite_a=True)
    order = slice(None, None, -1 if largest else 1)
    return values[order][:k].copy(), columns.T[order][:k].copy()


def _in_one_pass(S: SymmetricForm, sign: int) -> Operator:
    """``sign * S``, as a lazy product that a graph's operator can fuse."""
    A = (S.operator if S.scaling is None else Diagonal(S.scaling) @ S.operator @ Diagonal(1 / S.scaling)).dot(sign)
    A.symmetric = True
    return A


def _block_pairs(
    S: SymmetricForm,
    k: int,
    largest: bool,
    nodes: Array | None,
    tol: float,
    maxiter: int,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Array, Array, int]:
    n, width = S.shape[0], k + max(2, k // 4)
    require_memory(6 * 8 * n * width, f"{k} eigenvectors of {n} nodes", "ask for fewer, or take a crop")
    weights = None if S.scaling is None else 1 / S.scaling.ravel()
    spread = 1.0 if weights is None else float(weights.max() / weights.min())

    def measure(residual: Array, vector: Array) -> float:
        """The residual of the operator's own eigenvector, not that of its symmetric form."""
        if (rough := float(np.linalg.norm(residual))) > spread * tol:  # too large in any case, and quicker to tell
            return rough
        return float(np.linalg.norm(weights * residual) / np.linalg.norm(weights * vector))

    def start() -> Array:
        """Pixels that are no nodes have no edges, so a vector that starts as 0 there stays so."""
        block = rng.standard_normal((n, width), np.float32)
        block = block if smooth is None else smooth.smoothed(block)
        if nodes is not None:
            block[~nodes] = 0
        return block

    with serial_blas():
        smooth = SmoothEnd.of(S, largest)
        found = solvers.lobpcg(
            _in_one_pass(S, -1 if largest else 1),
            start(),
            k=k,
            M=smooth or shifted_inverse(S, enclosing_interval(S), largest),
            measure=None if weights is None else measure,
            workers=in_parallel,
            atol=_MARGIN * tol,
            maxiter=maxiter,
            progress=progress,
        )
    return -found.values if largest else found.values, found.x.T, max(found.iterations, 1)


def _normalise(vectors: Array) -> None:
    for vector in vectors:
        peak = vector[np.abs(vector).argmax()]
        vector *= abs(peak) / peak / np.linalg.norm(vector)


def _residuals(A: Operator, values: Array, vectors: Array) -> Array:
    group = len(values) if A.shape[0] <= DENSE_SIZE else _GROUP
    residuals = np.empty(len(values))
    for part in (slice(start, start + group) for start in range(0, len(values), group)):
        columns = vectors[part].T
        residuals[part] = np.linalg.norm(A.matmat(columns) - values[part] * columns, axis=0)
    return residuals

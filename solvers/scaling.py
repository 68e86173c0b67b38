"""Sinkhorn's scaling of a non-negative matrix to a doubly stochastic one."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .driver import Callback, Step, iterate
from .products import Map, as_square, domain, ones_for, product, require_symmetric
from .solution import Solution, Status
from .vectors import Vector, as_vector, epsilon, inner, norm, persist, random_like, require_real, snapshot

# The default tolerance is eps to this power, 3e-6 or 3e-13: just above the rounding of a sum of some hundred weights.
_PRECISION = 0.8
# Longer sums round worse. A residual within this many eps that sets no record in that many sweeps is at their floor.
_ROUNDING, _PATIENCE = 1000, 10


@dataclass(frozen=True, eq=False, repr=False)
class ScalingSolution(Solution):
    """The result of :func:`sinkhorn`: ``diag(row) K diag(column)`` is doubly stochastic.

    Attributes
    ----------
    row : array
        The scaling of the rows. For a symmetric ``K`` it is ``x``.
    """

    row: Any

    @property
    def column(self) -> Any:
        """The scaling of the columns: another name for ``x``."""
        return self.x


def _row_sums(K: Map, c: Vector, name: str) -> Vector:
    sums = K(c)
    if negative := int((sums < 0).sum()):
        raise ValueError(f"K must have no negative entries, found {negative} {name} with a negative sum")
    return sums


def _reciprocal(sums: Vector) -> Vector:
    """Return ``1 / sums``, and 1 for an empty row or column, which no scaling changes."""
    return persist(1 / (sums + (sums == 0)))


def _symmetric_steps(K: Map, c: Vector) -> Iterator[Step]:
    """Take ``c ← √(c / Kc)``, the geometric mean of ``c`` and its alternating update."""
    Kc = _row_sums(K, c, "rows")
    empty = persist(Kc == 0)
    while True:
        sums = persist(c * Kc + empty)
        yield _sweep(c, sums)
        c = persist(c / sums**0.5)
        Kc = K(c)


def _alternating_steps(K: Map, KT: Map, c: Vector) -> Iterator[Step]:
    """Normalise the rows and the columns in turn (Milanfar, Algorithm 1), and measure the columns in between."""
    Kc = _row_sums(K, c, "rows")
    KTr = _row_sums(KT, _reciprocal(Kc), "columns")
    empty = persist(KTr == 0)
    while True:
        yield _sweep(c, c * KTr + empty)
        c = _reciprocal(KTr)
        KTr = KT(_reciprocal(K(c)))


def _until_rounding(steps: Iterator[Step], floor: float, status: Status) -> Generator[Step, None, Status]:
    best = residual = math.inf
    waited = 0
    while residual > floor or waited < _PATIENCE:
        step = next(steps)
        yield step
        residual = step.residual or 0.0
        best, waited = (residual, 0) if residual < best else (best, waited + 1)
    return status


def _sweep(c: Vector, sums: Vector) -> Step:
    """The sums are always fresh. Confirming them only lets the driver refuse a tolerance under their rounding."""
    return Step(c, float(abs(sums - 1).max()), scale=1.0, confirm=lambda: Step(c))


def _acts_symmetric(K: Map, c: Vector) -> bool:
    """Compare ``uᵀCKCv`` with ``vᵀCKCu`` for random ``u`` and ``v``, which needs no transpose."""
    u, v = (persist(c * random_like(c, seed)) for seed in (0, 1))
    Ku, Kv = K(u), K(v)
    return not abs(inner(u, Kv) - inner(v, Ku)) > _ROUNDING * epsilon(c) * norm(c * Ku)


def _transpose(K: Any, like: Vector) -> Map | None:
    try:
        KT = product(K.T, like, "K", "x0")
        KT(like)
    except (AttributeError, NotImplementedError):
        return None
    return KT


def _is_symmetric(K: Any, apply: Map, c: Vector) -> bool:
    """Ask the operator, or else test ``CKC`` on random vectors."""
    if (known := getattr(K, "symmetric", None)) is not None:
        return bool(known)
    if (KT := _transpose(K, c)) is None:
        return _acts_symmetric(apply, c)
    u = persist(c * random_like(c))
    KTu = c * KT(u)
    return not norm(c * apply(u) - KTu) > epsilon(c) ** _PRECISION * norm(KTu)


def sinkhorn(
    K: Any,
    *,
    x0: Any = None,
    symmetric: bool | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> ScalingSolution:
    r"""Find the diagonal scalings that make every row and column of a non-negative :math:`K` sum to 1.

    A symmetric :math:`K` needs one vector, found by :math:`c \leftarrow \sqrt{c / Kc}`. Near the answer, the error in
    the mode of :math:`CKC` with eigenvalue :math:`\lambda` shrinks by :math:`(1 - \lambda)/2` a sweep, so at least by
    half if :math:`K` is semidefinite. Any other :math:`K` takes :math:`r \leftarrow 1/Kc`,
    :math:`c \leftarrow 1/K^\top r` (Milanfar, *A tour of modern image filtering*, Algorithm 1), whose rate is the
    square of the second singular value of :math:`RKC`: slow for a graph of local edges.

    Parameters
    ----------
    K : array, sparse array or linear operator
        Square, with no negative entries. A row or column of zeros is left out, and stays zero.
    x0 : array, optional
        A positive start for :math:`c`, which also sets its shape and float type. By default those of ``K``.
    symmetric : bool, optional
        Which iteration to use. By default ``K`` is asked, or else tested on random vectors. A ``K`` that is not
        symmetric needs an adjoint.
    rtol, atol : float, optional
        Stop when no row or column sum is further from 1 than the larger of them. The default is near the rounding
        error: 3e-6 in float32 and 3e-13 in float64. If long float32 sums stop improving above that, the default
        accepts up to 1.2e-4.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    ScalingSolution
        ``x`` is :math:`c`. ``row`` and ``column`` are :math:`r` and :math:`c`, equal for a symmetric ``K``.

    Examples
    --------
    >>> import numpy as np
    >>> K = np.array([[4.0, 1.0], [1.0, 1.0]])
    >>> c = sinkhorn(K).x
    >>> (c[:, None] * K * c).round(4)
    array([[0.6667, 0.3333],
           [0.3333, 0.6667]])
    """
    K = as_square(K, "K")
    require_real(K, "K", "sinkhorn")
    entries = K.tocoo().data if hasattr(K, "nnz") and hasattr(K, "tocoo") else K
    if isinstance(entries, np.ndarray) and (least := entries.min(initial=0)) < 0:
        raise ValueError(f"K must have no negative entries, found {least}")
    c = ones_for(K, domain(K)) if x0 is None else snapshot(as_vector(x0, "x0"))
    require_real(c, "x0", "sinkhorn")
    if x0 is not None and (least := float(c.min())) <= 0:
        raise ValueError(f"x0 must be positive, found {least}")
    apply = product(K, c, "K", "x0")
    if symmetric:
        require_symmetric(K, "K", "sinkhorn(symmetric=True)", "leave symmetric unset")
    options: dict[str, Any] = {"atol": atol, "maxiter": maxiter, "callback": callback, "progress": progress}

    def run(steps: Iterator[Step]) -> Solution:
        steps = _until_rounding(steps, _ROUNDING * epsilon(c), Status.CONVERGED if rtol is None else Status.STALLED)
        return iterate(steps, x0=next(steps), rtol=epsilon(c) ** _PRECISION if rtol is None else rtol, **options)

    if symmetric or (symmetric is None and _is_symmetric(K, apply, c)):
        found = run(_symmetric_steps(apply, c))
        # Only the rows were measured. The scaling may also have magnified an asymmetry among small entries.
        if not found.converged or getattr(K, "symmetric", None) or _acts_symmetric(apply, found.x):
            return ScalingSolution(**vars(found), row=found.x)
        if symmetric:
            raise ValueError("sinkhorn(symmetric=True) needs a symmetric K, and this one is not: leave symmetric unset")
    if (KT := _transpose(K, c)) is None:
        raise ValueError("K is not taken as symmetric, so sinkhorn needs its adjoint: give the operator an rmatvec")
    found = run(_alternating_steps(apply, KT, c))
    return ScalingSolution(**vars(found), row=_reciprocal(apply(found.x)))

"""A preconditioner and a start for the smooth end of a graph's spectrum, from multigrid on its Laplacian."""

from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array
from graphops.graphs.graph import Graph
from graphops.linalg.laplacian_form import laplacian_form
from graphops.linalg.multigrid import multigrid_of
from graphops.linalg.symmetric_form import SymmetricForm
from graphops.operators.algebra import Adjoint
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.operators.foreign import Matrix
from graphops.operators.fusion import surrounded
from graphops.weights.affinity import Balanced, Differences, Normalized, RowNormalized

# This share of the mean diagonal is added to the Laplacian, which is singular.
_SHIFT = 1e-8
# Steps between groups cost energy, so the coarse correction of a smooth vector falls short. On photographs this
# factor saved an eighth of the work.
_OVERSHOOT = 1.4
_COARSE_STEPS = 3  # for the start. More saved little, and would let the coarse level's errors decide what is found
_GROUPS_PER_VECTOR = 8  # with fewer, the coarse level says little about the last vectors of a block
_SINGLE_PRECISION = 2**17  # from this many nodes on, a cycle in float32 repays the loops that it compiles


def nodes_of(A: Operator) -> Array | None:
    """Flat booleans that are true at the nodes, if ``A`` is built on one graph that has a mask."""
    parts = surrounded(_without_affine_parts(A)[0])
    mask = None if parts is None else getattr(parts.core, "K", parts.core).mask
    return None if mask is None else np.asarray(mask).ravel()


class SmoothEnd:
    """Called on a block, an approximate inverse of an operator that is shifted to the smooth end of its spectrum."""

    def __init__(self, cycle: Any, single: bool) -> None:
        self.cycle, self.single = cycle, single

    @classmethod
    def of(cls, S: SymmetricForm, largest: bool) -> "SmoothEnd | None":
        """None unless the given end of ``S`` is where a graph's smooth vectors are."""
        L = _laplacian(S.operator, largest)
        if L is None or L.lazy_template() is not None:
            return None
        shift = _SHIFT * (float(np.abs(np.asarray(L.known_diagonal())).mean()) or 1.0)
        if (form := laplacian_form(L + Diagonal(np.full(L.dims, shift)))) is None:
            return None
        # Weights on an unusual scale might take the cycle out of the range of float32.
        return cls(multigrid_of(form, _OVERSHOOT), S.shape[0] >= _SINGLE_PRECISION and 1e-16 < shift < 1)

    def __call__(self, block: Array) -> Array:
        if not self.single:
            return self.cycle.matmat(block)
        unit = max(block.max(), -block.min()) or 1.0  # only directions matter
        return self.cycle.matmat(np.divide(block, unit, out=np.empty(block.shape, np.float32), casting="same_kind"))

    def smoothed(self, noise: Array) -> Array:
        """Overwrite a random block with what a few steps of inverse iteration make of it, with no product.

        Multigrid's groups stand for all the low modes but those on single, weakly joined pixels. Those grow as their
        own diagonal entries say, so that the block favours neither kind.
        """
        cycle, width = self.cycle, noise.shape[1]
        if getattr(cycle, "groups", 0) < _GROUPS_PER_VECTOR * width:
            return noise
        right = np.broadcast_to(cycle.right, len(noise))
        norms = np.sqrt(np.bincount(cycle.labels, right**2))[1:, None]
        coarse = np.linalg.qr(noise[: cycle.groups].astype(np.float64))[0]
        for _ in range(_COARSE_STEPS):
            coarse, gains = np.linalg.qr(norms * cycle.hierarchy(norms * coarse))
        noise *= (np.minimum(cycle.steps / abs(gains[-1, -1]), 1) ** _COARSE_STEPS).astype(noise.dtype)[:, None]
        spread = np.vstack([np.zeros(width), coarse / norms]).astype(noise.dtype)[cycle.labels]
        spread *= right.astype(noise.dtype)[:, None]
        return np.add(noise, spread, out=noise)


def _laplacian(A: Operator, largest: bool) -> Operator | None:
    """The symmetric Laplacian whose low end has the same vectors as that end of the symmetric form of ``A``."""
    A, sign = _without_affine_parts(A)
    if isinstance(A, Matrix) and scipy.sparse.issparse(A.matrix):
        return _of_matrix(-A.matrix if largest == (sign > 0) else A.matrix)
    if not isinstance(A, Normalized) or not A.K.symmetric or largest != (sign * A.gain > 0):
        return None
    if isinstance(A, RowNormalized):
        root = np.sqrt(A.K @ np.ones(A.dims))
        return Balanced(A.K, 1 / root, 1, -1, root, symmetric=True)
    if isinstance(A, Balanced):
        return Balanced(A.K, A.scaling, 1, -1, A.null, symmetric=True)
    return Differences(A.K, 0, -1, symmetric=True)


def _without_affine_parts(A: Operator) -> tuple[Operator, float]:
    """``B`` and ``b`` such that ``A`` is ``aI + bB``, or its transpose."""
    B, scale, _ = A.as_shifted()
    if isinstance(B, Adjoint):
        B, inner = _without_affine_parts(B.operator)
        return B, scale * inner
    return B, scale


def _of_matrix(matrix: scipy.sparse.sparray) -> Operator | None:
    """The Laplacian in a matrix that is one plus a multiple of the identity. None for any other matrix."""
    matrix = scipy.sparse.csr_array(matrix, dtype=np.float64)
    weights = scipy.sparse.diags_array(matrix.diagonal()) - matrix
    degree = weights.sum(axis=1)
    if not degree.any() or weights.min() < 0 or np.ptp(matrix.diagonal() - degree) > 1e-4 * degree.mean():
        return None
    return Graph.from_affinity((weights + weights.T) / 2).laplacian()

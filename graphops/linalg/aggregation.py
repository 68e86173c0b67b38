"""Multigrid on a grid graph, whose sparse matrix is never formed.

That matrix takes three times the memory of the weights, and a cycle on it as long as twenty products. So the finest
level is smoothed with the compiled product, and only the Laplacian between small groups of like pixels goes to PyAMG.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape
from graphops.compiled import cycles
from graphops.compiled.aggregates import Grid
from graphops.compiled.jit import readable
from graphops.compiled.threads import for_each
from graphops.linalg.hierarchy import Hierarchy
from graphops.linalg.laplacian_form import LaplacianForm
from graphops.operators.base import Operator
from graphops.weights.edges import StencilEdges
from graphops.weights.stencil import Stencil

# These were chosen by the time of a solve on scikit-image's pictures, with and without noise, for radii from 1 to 5.
_QUALITY = {1: 5.0, 2: 5.0, 3: 8.0}  # the condition number that a group may leave to the smoother, by axes
_DAMPING = 0.8  # of Jacobi's step. Under 1, the cycle is definite on any graph
_CELL_PIXELS = 64


class StencilMultigrid(Operator):
    """A step of Jacobi's, a correction that is constant on each group of pixels, and a second step."""

    def __init__(self, form: LaplacianForm, overshoot: float) -> None:
        assert isinstance(form.K, Stencil)
        self.A, self.left, self.right, self.overshoot = form.A, _flat(form.left), _flat(form.right), overshoot
        edges, mass = StencilEdges(form.K), form.mass.reshape(-1)
        grid = Grid(edges.weights, edges.offsets, _flat(np.broadcast_to(form.side, form.K.dims)), _cell(edges.offsets))
        quality = _QUALITY[max(sum(side > 1 for side in grid.cell), 1)]
        total, strongest = grid.totals(mass)
        shift = form.shift(total)
        total += shift
        mass = np.add(mass, shift, out=shift)
        self.labels, self.bands = grid.labels(mass, total, strongest, quality), grid.bands
        del strongest
        self.steps = np.divide(_DAMPING * self.left * self.right, total, out=total, where=total > np.finfo(float).tiny)
        self.groups = int(self.labels.max())
        self.hierarchy = Hierarchy(self._coarse_matrix(grid, mass)) if self.groups else None
        symmetric = form.symmetric
        kind = f"multigrid of {len(self.hierarchy.levels) + 1 if self.hierarchy else 1} levels"
        super().__init__(self.A.dims, dtype=self.A.dtype, kind=kind, symmetric=symmetric, semidefinite=symmetric)

    def _coarse_matrix(self, grid: Grid, mass: Array) -> scipy.sparse.csr_array:
        """The Galerkin matrix. Its diagonal is a sum of positive terms, so that no weak edge is lost in rounding."""
        weights, *ends = grid.between(self.labels)
        between = scipy.sparse.csr_array((weights, tuple(ends)), (self.groups + 1,) * 2)
        del weights, ends
        between = between + between.T
        diagonal = between.sum(axis=1) + np.bincount(self.labels, mass)
        return (scipy.sparse.diags_array(diagonal[1:]) - between[1:, 1:]).tocsr()

    def _forward(self, b: Array) -> Array:
        shape, b = b.shape, readable(np.require(b, requirements=["C", "A"]).reshape(-1, b.shape[-1]))
        x, sums = np.empty_like(b), np.zeros((self.groups + 1, b.shape[1]))

        def product() -> Array:
            return np.ascontiguousarray(self.A @ x.reshape(shape)).reshape(x.shape)

        self._each(cycles.scale, x, b, self.steps)
        if self.hierarchy:
            self._each(cycles.restrict, sums, b, product(), self.labels, self.left)
            sums[1:] = self.overshoot * self.hierarchy(sums[1:])
            self._each(cycles.prolong, x, sums, self.labels, self.right)
        self._each(cycles.smooth, x, b, product(), self.steps)
        return x.reshape(shape)

    def _backward(self, b: Array) -> Array:
        if self.symmetric:
            return self._forward(b)
        ratio = (self.left / self.right).reshape(*self.dims, 1).astype(b.dtype)
        return ratio * self._forward(b / ratio)

    def _each(self, work: Callable[..., None], *arrays: Array) -> None:
        for_each(lambda band: work(*arrays, *band), self.bands)

    def _arrays(self) -> list[Array]:
        return [self.labels, self.steps, self.left, self.right, *(self.hierarchy.arrays() if self.hierarchy else [])]


def _flat(values: Any) -> Array:
    """A factor for each pixel, or an array of one for all."""
    return np.array(values, np.float64, copy=None, order="C").reshape(-1)


def _cell(offsets: Array) -> Shape:
    """Cells are one radius wide, so that only neighbours are joined; but at least 4 pixels, or 3 for radius 1."""
    radii = np.abs(offsets).max(axis=0, initial=0)
    widest = round(_CELL_PIXELS ** (1 / max(int(np.count_nonzero(radii)), 1)))
    return tuple(int(np.clip(radius, 4, widest)) if radius > 1 else 1 + 2 * int(radius) for radius in radii)

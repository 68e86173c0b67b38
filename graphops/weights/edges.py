"""A graph's edges one by one, for work that products cannot do: finding components, and coarsening."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from graphops.arguments import Array
from graphops.weights.affinity import Affinity
from graphops.weights.stencil import Stencil


class StencilEdges:
    """The edges of a symmetric stencil, without those from a pixel to itself.

    Attributes
    ----------
    weights : array
        Of shape ``(offsets, depth, height, width)``. An edge that leaves the image may have any weight.
    offsets : array
        Of shape ``(offsets, 3)``.
    """

    def __init__(self, K: Stencil) -> None:
        formula, volume = K.formulas[0], (1, 1, *K.dims)[-3:]
        if formula.operation == "constant":  # weights that do not depend on the image are never stored
            values = np.broadcast_to(formula.detail, len(K.offsets)).astype(K.dtype).reshape(-1, 1, 1, 1)
            self.weights = np.broadcast_to(values, (len(values), *volume))[1:]
        else:
            self.weights = K.planes().view()[0].reshape(-1, *volume)[1:]
        self.offsets = np.pad(K.offsets[1:], ((0, 0), (3 - len(K.dims), 0)))

    def strongest(self) -> float:
        """The greatest weight."""
        return float(self.weights.max(initial=0))

    def components(self, least: float) -> Array:
        """A flat array of labels, equal for nodes that a path of edges of at least this weight joins."""
        from graphops.compiled.components import components  # it loads numba

        return components(self.weights, self.offsets, least)

    def between(self, labels: Array, least: float) -> tuple[Array, Array, Array]:
        """The weights, and the two ends, of the edges of at least this weight whose ends have different labels."""
        from graphops.compiled.components import edges_between

        return edges_between(self.weights, self.offsets, labels, least)


class SparseEdges:
    """The same for any affinity, through its sparse matrix."""

    def __init__(self, K: Affinity) -> None:
        upper = scipy.sparse.triu(K.tocsr(), k=1, format="coo")
        self.weights, self.near, self.far, self.shape = upper.data.astype(np.float64), upper.row, upper.col, upper.shape

    def strongest(self) -> float:
        return float(self.weights.max(initial=0))

    def components(self, least: float) -> Array:
        kept = self.weights >= least
        joined = scipy.sparse.coo_array((self.weights[kept], (self.near[kept], self.far[kept])), self.shape)
        return scipy.sparse.csgraph.connected_components(joined, directed=False)[1]

    def between(self, labels: Array, least: float) -> tuple[Array, Array, Array]:
        kept = (labels[self.near] != labels[self.far]) & (self.weights >= least)
        return self.weights[kept], self.near[kept], self.far[kept]


def edges_of(K: Affinity) -> StencilEdges | SparseEdges:
    """The edges of a symmetric affinity."""
    return StencilEdges(K) if isinstance(K, Stencil) else SparseEdges(K)

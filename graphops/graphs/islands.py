"""The parts of a graph that only very weak edges tie to the known nodes.

A highlight in a photograph may hang on weights of 1e-40. Its value is still the weighted mean of its neighbours', but
no residual shows an error in it. So each such island is moved as one, by a direct solve on the graph of the islands.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from graphops.arguments import Array
from graphops.linalg.hierarchy import factorised
from graphops.weights.affinity import Affinity
from graphops.weights.edges import edges_of

# An edge is weak under this share of the strongest. Multigrid in float64 still resolves a million pixels that hang on
# one edge of that weight.
_WEAK = 1e-6
_LEAST = 1e-290  # a smaller weight counts as none: its products would underflow
# Beside the weakest edge on an island's best path to a known node, an edge this many times heavier is as good as rigid,
# and one this many times lighter as good as absent. Keeping weights within that range keeps the solve accurate.
_RANGE = 1e9


class Islands:
    """The islands of a graph, given each node's confidence as a flat array: 0 if unknown, and infinite if fixed.

    Attributes
    ----------
    stranded : array of bool
        Flat, and true for the nodes from which no path at all leads to a known one.
    """

    def __init__(self, K: Affinity, confidence: Array) -> None:
        edges = edges_of(K)
        weak = max(_WEAK * edges.strongest(), _LEAST)
        components = edges.components(weak)
        loose = np.zeros(len(components), bool)
        loose[components] = True
        loose[components[confidence >= weak]] = False
        self.labels = (np.cumsum(loose) * loose)[components]  # 0 is the mainland
        count = int(loose.sum()) + 1

        # A slight confidence is an edge to the mainland, whose far end holds the node's known value.
        none = np.empty(0, int)
        weights, near, far = edges.between(self.labels, _LEAST) if count > 1 else (none, none, none)
        self.tied = np.flatnonzero((confidence >= _LEAST) & (self.labels > 0))
        weights = np.concatenate([weights, confidence[self.tied]])
        ends = (
            np.concatenate([self.labels[near], self.labels[self.tied]]),
            np.pad(self.labels[far], (0, len(self.tied))),
        )
        holds = _holds(weights, ends, count)
        self.stranded = (holds == 0)[self.labels]

        hold = np.minimum(holds[ends[0]], holds[ends[1]])
        weights = np.minimum(weights, _RANGE * hold) * (weights * _RANGE >= hold)
        self.near, self.far, self.solve = near, far, None
        if holds[1:].any():
            incidence = _incidence(ends, count)[:, 1:]
            self.gather = (incidence.T * weights).tocsr()
            self.solve = factorised(self.gather @ incidence + scipy.sparse.diags_array(1.0 * (holds[1:] == 0)))

    def settle(self, x: Array, values: Array) -> None:
        """Add to each island in ``x``, of shape ``(nodes, channels)``, the constant that balances its edges."""
        if self.solve is not None:
            gaps = np.concatenate([x[self.far] - x[self.near], values[self.tied] - x[self.tied]])
            moved = np.flatnonzero(self.labels)
            x[moved] += self.solve(self.gather @ gaps)[self.labels[moved] - 1]


def _incidence(ends: tuple[Array, Array], count: int) -> scipy.sparse.csr_array:
    """A row for each edge, with 1 at its near end and −1 at its far end."""
    size = len(ends[0])
    entries = np.tile([1.0, -1.0], size), np.column_stack(ends).ravel(), np.arange(0, 2 * size + 1, 2)
    return scipy.sparse.csr_array(entries, (size, count))


def _holds(weights: Array, ends: tuple[Array, Array], count: int) -> Array:
    """For each island, the weakest link on its best path to the mainland, which is in a spanning tree. Else 0."""
    costs = scipy.sparse.csr_array((weights, (np.minimum(*ends), np.maximum(*ends))), (count, count))
    costs.data = 1 / costs.data
    tree = scipy.sparse.csgraph.minimum_spanning_tree(costs)
    tree = scipy.sparse.csgraph.breadth_first_tree(tree, 0, directed=False).tocoo()
    holds, parents = np.zeros(count), np.zeros(count, int)
    holds[0], holds[tree.col], parents[tree.col] = np.inf, 1 / tree.data, tree.row
    while parents.any():
        holds, parents = np.minimum(holds, holds[parents]), parents[parents]
    return holds

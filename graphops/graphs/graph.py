"""The filters and Laplacians of a graph, whatever its nodes are."""

import functools
from typing import Any

import numpy as np

from graphops.arguments import Array, Shape, as_choice, as_positive, warn
from graphops.memory import format_bytes
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.solvers import sinkhorn
from graphops.weights.affinity import Affinity, Balanced, Differences, RowNormalized
from graphops.weights.gradient import weighted_gradient

NORMALIZATIONS = ("row", "sinkhorn", "division_free")
LAPLACIANS = ("unnormalized", "random_walk", "normalized", "sinkhorn")
_ALPHAS = ("exact", "ratio", "mean", "max")


class Graph:
    """Nodes joined by symmetric weights. Make one with :func:`graph` or :func:`point_graph`.

    Its operators share one set of weights, and apply to any array of its shape, with any number of channels.

    Attributes
    ----------
    K : Operator
        The affinity. A node's weight to itself is on the diagonal, and counts in its degree.
    """

    def __init__(self, K: Affinity, kernel: Any = None) -> None:
        self.K, self.kernel = K, kernel

    @classmethod
    def from_affinity(cls, K: Any, dims: Shape | None = None) -> "Graph":
        """The graph of a matrix of weights, such as PyGSP's ``G.W`` or scikit-learn's ``affinity_matrix_``.

        Parameters
        ----------
        K : sparse or dense array
            Symmetric, with no negative weight. It is copied, and its diagonal is kept as it is, zero or not.
        dims : tuple of int, optional
            The shape of an array with one value for each node. A flat vector by default.
        """
        from graphops.weights.sparse import as_affinity

        return cls(as_affinity(K, dims))

    def __repr__(self) -> str:
        kernel = "" if self.kernel is None else f"{self.kernel!r}, "
        return f"<Graph on {'×'.join(map(str, self.dims))}: {kernel}{self.K.dtype}, {format_bytes(self.K.nbytes)}>"

    @property
    def dims(self) -> Shape:
        """The shape of an array with one value for each node."""
        return self.K.dims

    @property
    def mask(self) -> Array | None:
        """True where a pixel is a node, for a graph on part of an image. Otherwise None."""
        return self.K.mask

    @property
    def degree(self) -> Array:
        """The sum of each node's weights, as a read-only array of shape ``dims``."""
        return self.K.degree

    @functools.cached_property
    def D(self) -> Operator:
        """The degrees, as a diagonal operator."""
        D = Diagonal(self.degree)
        D.kind, D.semidefinite = "degree D", D.semidefinite or self.K.nonnegative
        return D

    @functools.cached_property
    def W(self) -> Operator:
        """The filter :math:`D^{-1}K`, whose rows sum to 1."""
        self.require_positive_degrees("the filter D⁻¹K")
        return RowNormalized(self.K, 1, 1, kind="filter D⁻¹K", symmetric=False)

    def filter(self, normalization: str = "row", *, alpha: float | str | None = None) -> Operator:
        r"""A smoothing filter whose rows sum to 1.

        Parameters
        ----------
        normalization : {"row", "sinkhorn", "division_free"}
            :math:`D^{-1}K`; the symmetric, doubly stochastic :math:`CKC`; or the symmetric
            :math:`I + \alpha(K - D)` of Milanfar and Talebi.
        alpha : {"mean", "max", "ratio", "exact"} or float, optional
            For the division-free filter: one over the mean degree (the default) or over the largest;
            :math:`\sum d_i / \sum d_i^2`; the value that brings it nearest to :math:`D^{-1}K` in the Frobenius norm;
            or a number. Only "max" is sure to keep the eigenvalues within [−1, 1], as iterating the filter needs.
            The operator has the value as ``.gain``.
        """
        as_choice(normalization, "normalization", NORMALIZATIONS)
        if normalization == "division_free":
            value = self._alpha("mean" if alpha is None else alpha)
            return Differences(self.K, 1, value, kind=f"filter I + {value:.4g}(K − D)", symmetric=True)
        if alpha is not None:
            raise ValueError(f"alpha={alpha!r} needs normalization='division_free', not {normalization!r}")
        if normalization == "row":
            return self.W
        facts = {"kind": "filter CKC", "symmetric": True, "semidefinite": self.K.semidefinite}
        return Balanced(self.K, self._sinkhorn_scaling, 0, 1, None, **facts)

    def laplacian(self, kind: str = "unnormalized") -> Operator:
        r"""A Laplacian. With no negative weights its eigenvalues are at least 0.

        Parameters
        ----------
        kind : {"unnormalized", "random_walk", "normalized", "sinkhorn"}
            :math:`D - K`, :math:`I - D^{-1}K`, :math:`I - D^{-1/2} K D^{-1/2}` or :math:`I - CKC`. All but the second
            are symmetric. The third kills :math:`D^{1/2}1`, and the others kill constants.
        """
        as_choice(kind, "kind", LAPLACIANS)
        facts = {"symmetric": True, "semidefinite": self.K.nonnegative}
        if kind == "unnormalized":
            return Differences(self.K, 0, -1, kind="Laplacian D − K", **facts)
        if kind == "sinkhorn":
            ones = np.broadcast_to(np.ones((), self.K.dtype), self.dims)
            return Balanced(self.K, self._sinkhorn_scaling, 1, -1, ones, kind="Laplacian I − CKC", **facts)
        self.require_positive_degrees(f"the {kind} Laplacian")
        if kind == "random_walk":
            return RowNormalized(self.K, 0, -1, kind="Laplacian I − D⁻¹K", symmetric=False)
        root = np.sqrt(self.degree)
        return Balanced(self.K, 1 / root, 1, -1, root, kind="Laplacian I − D^-½ K D^-½", **facts)

    def gradient(self) -> Operator:
        r"""The weighted gradient, with :math:`G^\top G = D - K`: :math:`\sqrt{k_{ij}}\,(x_j - x_i)` for each edge.

        On a grid, ``G @ x`` has shape ``(offsets, *dims)``: a plane for one of each pair of opposite offsets, with
        an edge at the pixel that it leaves, and zeros where it would leave the image. Otherwise it is a flat vector.
        """
        self.require_nonnegative("the gradient")
        return weighted_gradient(self.K)

    def _alpha(self, alpha: float | str) -> float:
        """Milanfar and Talebi, equations 10 to 13."""
        if not isinstance(alpha, str):
            return as_positive(alpha, "alpha")
        as_choice(alpha, "alpha", _ALPHAS)
        self.require_positive_degrees(f"alpha={alpha!r}")
        nodes = ... if self.mask is None else self.mask
        d = self.degree[nodes]
        if alpha == "max":
            return 1 / float(d.max())
        if alpha == "mean":
            return 1 / float(d.mean(dtype=np.float64))
        if alpha == "ratio":
            return float(d.sum(dtype=np.float64) / (d * d).sum(dtype=np.float64))
        # Row i of W − I is row i of K − D over d_i. So α is the mean of 1/d, weighted by those rows' squared norms.
        own = self.K.known_diagonal()[nodes]
        norms = np.maximum(self.K.mapped(np.square).degree[nodes] - own**2, 0) + (d - own) ** 2
        total = float(norms.sum(dtype=np.float64))
        return float((norms / d).sum(dtype=np.float64)) / total if total else 1 / float(d.max())

    @functools.cached_property
    def _sinkhorn_scaling(self) -> Array:
        self.require_nonnegative("Sinkhorn's scaling")
        self.require_positive_degrees("Sinkhorn's scaling")
        solution = sinkhorn(self.K)
        if not solution.converged:
            warn(f"Sinkhorn's scaling ended with {solution!r}; rows may not sum to 1", RuntimeWarning)
        return solution.x.reshape(self.dims)

    def require_nonnegative(self, purpose: str) -> None:
        """Raise a ValueError that names ``purpose`` if any weight is negative."""
        if self.K.has_negative_weights:
            raise ValueError(
                f"{purpose} needs weights of at least 0, but this graph has negative ones; "
                "the unnormalized Laplacian, and the division-free filter with a number for alpha, take any weights"
            )

    def require_positive_degrees(self, purpose: str) -> None:
        """Raise a ValueError that names ``purpose`` if any degree is 0 or less."""
        if self.K.positive_degrees:
            return
        if count := self.degree.size - int((self.degree > 0).sum()):
            raise ValueError(
                f"{purpose} needs every degree above 0, but {count} of {self.degree.size} are not; "
                "the unnormalized Laplacian, and the division-free filter with a number for alpha, take any weights"
            )

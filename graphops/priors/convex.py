"""The classic convex priors: a quadratic form, the ℓ1 norm and total variation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_image, as_pixels, check_layout
from graphops.forward.differences import grid_gradient
from graphops.graphs.graph import Graph
from graphops.linalg.symmetric_form import as_square
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.priors.base import Prior, Term, applied
from graphops.priors.layout import Layout, form_for
from graphops.solvers.vectors import inner, norm


@dataclass(frozen=True)
class Quadratic(Prior):
    r""":math:`\frac12 x^\top L x`, for a graph's Laplacian or any other symmetric, semidefinite operator.

    A complex ``L`` must be Hermitian, and the value is then :math:`\frac12 x^H L x`.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.priors.Quadratic([[1.0, -1.0], [-1.0, 1.0]]).value([0.0, 4.0])
    8.0
    """

    L: Any

    def __post_init__(self) -> None:
        L = aslinearoperator(self.L)
        is_complex_square = L.is_complex and L.shape[0] == L.shape[1]
        L = aslinearoperator(L, L.dims, L.dims) if is_complex_square else as_square(L, "L")
        if not L.symmetric and (L.symmetric is False or not _acts_symmetric(L)):
            raise ValueError(f"L must be symmetric, and {L!r} is not; take the unnormalized or Sinkhorn Laplacian")
        if not L.semidefinite and _acts_negative(L):
            raise ValueError(f"L must be semidefinite, and {L!r} is not; the Laplacian of calculus needs a minus sign")
        object.__setattr__(self, "L", L)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        x = as_pixels(x, "x", complex=True)
        gradient = applied(form_for(x, self.L), x).reshape(x.shape)
        return inner(np.ascontiguousarray(x), gradient) / 2, gradient

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        L = layout.adapt(form_for(start, self.L), "L", square=True) * weight
        return [Term("Quadratic", lambda x: L @ x, lambda x: L, quadratic=True)]


def _acts_symmetric(L: Operator) -> bool:
    u, v = np.random.default_rng(0).standard_normal((2, L.shape[0]))
    Lu, Lv = L @ u, L @ v
    return bool(abs(u @ Lv - np.conj(Lu) @ v) <= 1e-4 * (norm(Lu) + norm(Lv)))


def _acts_negative(L: Operator) -> bool:
    u = np.random.default_rng(0).standard_normal(L.shape[0])
    return inner(u, Lu := L @ u) < -1e-4 * norm(u) * norm(Lu)


@dataclass(frozen=True)
class L1(Prior):
    r""":math:`\|Ax\|_1`, which favours an :math:`Ax` with few values other than 0. Complex values count by modulus.

    Parameters
    ----------
    A : array or operator, optional
        Such as a wavelet transform. The identity by default.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Problem([3.0, -0.5], noise=1).solve(gop.priors.L1()).x + 0
    array([2., 0.])
    """

    A: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "A", None if self.A is None else aslinearoperator(self.A))

    def value(self, x: ArrayLike) -> float:
        return float(np.abs(applied(self.A, x)).sum(dtype=np.float64))

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        def prox(v: Array, penalty: float) -> Array:
            threshold = weight / penalty
            return _shrunk(v, np.abs(v), threshold) if v.dtype.kind == "c" else v - v.clip(-threshold, threshold)

        return [Term("L1", prox=prox, A=self.A and layout.adapt(self.A, "A"), entrywise=True)]


@dataclass(frozen=True)
class TV(Prior):
    r"""Isotropic total variation, :math:`\sum_i \|(Gx)_i\|`, with no smoothing.

    :math:`(Gx)_i` holds the differences along the edges that start at pixel :math:`i`, in all channels.

    Parameters
    ----------
    graph : Graph, optional
        :math:`G` is its gradient. By default :math:`G` takes the forward differences inside the image.
    channel_axis : int, optional
        The channel axis of an image that you pass to :meth:`value`. A ``Problem`` uses its own ``channel_axis``.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.priors.TV().value([[0.0, 3.0], [4.0, 4.0]])
    6.0
    """

    graph: Graph | None = None
    _: KW_ONLY
    channel_axis: int | None = None

    def __post_init__(self) -> None:
        if self.graph is not None and not isinstance(self.graph, Graph):
            hint = "; for a weight, write 0.1 * TV()" * np.isscalar(self.graph)
            raise TypeError(f"graph must be a Graph, as from graphops.graph, or None, not {self.graph!r}{hint}")

    def value(self, x: ArrayLike) -> float:
        axis = self.channel_axis
        if axis is None and self.graph is not None and np.shape(x)[:-1] == self.graph.dims:
            axis = -1
        image = as_image(x, axis, "x", complex=True)
        edges = _Edges(self.graph, Layout(image.shape[:-1], image.shape[-1], axis))
        return float(edges.lengths(edges.G @ image).sum(dtype=np.float64))

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        layout.overrule(self.channel_axis, "TV")
        if self.graph is None and layout.channel_axis is None and len(layout.dims) == 3:
            check_layout(layout.dims, None, "x")
        edges = _Edges(self.graph, layout)

        def prox(v: Array, penalty: float) -> Array:
            return _shrunk(v, edges.lengths(v)[edges.starts], weight / penalty)

        return [Term("TV", prox=prox, A=edges.G)]


class _Edges:
    """A gradient, with its differences grouped by the node at which each edge starts."""

    def __init__(self, graph: Graph | None, layout: Layout) -> None:
        if graph is not None and graph.dims != layout.dims:
            raise ValueError(f"graph must be on the pixels of the unknown, {layout.dims}, not on {graph.dims}")
        self.G = grid_gradient(layout.dims) if graph is None else graph.gradient()
        self.starts: Any = ...  # on a grid there is a plane for each offset, and the lengths broadcast
        if self.G.dimsd[1:] != layout.dims:
            entries = scipy.sparse.coo_array(self.G.tocsr())
            self.starts = np.zeros(self.G.shape[0], np.intp)
            self.starts[entries.row[entries.data < 0]] = entries.col[entries.data < 0]

    def lengths(self, differences: Array) -> Array:
        squares = np.abs(differences) ** 2 if differences.dtype.kind == "c" else differences**2
        if self.starts is ...:
            return np.sqrt(squares.sum(axis=0).sum(axis=-1, keepdims=True))
        return np.sqrt(np.bincount(self.starts, squares.sum(axis=-1))).astype(squares.dtype)[:, None]


def _shrunk(v: Array, lengths: Array, threshold: float) -> Array:
    """Each vector, shortened by the threshold or to nothing."""
    return v * (1 - threshold / np.maximum(lengths, max(threshold, np.finfo(lengths.dtype).tiny)))

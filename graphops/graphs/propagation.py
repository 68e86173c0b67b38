"""Spreading known values along a graph's edges."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_integer, as_number, as_parts, as_real, count_not_finite, from_parts, real_type
from graphops.chunks import split_missing
from graphops.graphs.graph import Graph
from graphops.graphs.islands import Islands
from graphops.graphs.masks import as_node_mask
from graphops.linalg.multigrid import multigrid
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.solvers import Solution, Status, cg

_ERROR_IN_RTOL = 10  # the error allowed at any node, in units of rtol times the range of the known values
_ROUNDS = 6  # of CG. One is enough unless some nodes are tied far more weakly than the rest
_MAXITER = 1000
_ROUNDING = 10 * np.finfo(np.float64).eps


def propagate(
    graph: Graph,
    values: ArrayLike,
    known: ArrayLike,
    *,
    confidence: ArrayLike | None = None,
    fill: float | None = None,
    rtol: float = 1e-6,
    maxiter: int | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Extend known values to the whole graph, as smoothly as its weights allow.

    The result keeps ``values`` at the known nodes, and is the weighted mean of its neighbours everywhere else:
    :math:`Lx = 0` there, with :math:`L = D - K`. This is the harmonic extension. With one channel for each label, 1 on
    that label's seeds and 0 on the others, it gives the probabilities of the random walker.

    Parameters
    ----------
    graph : Graph
        The graph of an image in memory, or of points. It must have no negative weight.
    values : array
        Of shape ``graph.dims``, with or without a last axis of channels. Only the known values are used, so the
        others may be NaN. A masked value is not known.
    known : array of bool
        Of shape ``graph.dims``.
    confidence : float or array, optional
        Makes the known values soft: the result minimises :math:`\sum_i c_i (x_i - v_i)^2 + x^\top L x`. One number, or
        one for each node, in the units of the weights. Infinity, the default, fixes a value, and 0 ignores it.
    fill : float, optional
        The value for nodes from which no path leads to a known one. It may be NaN. Without it, such nodes are an error.
        Unknown pixels outside the graph's mask take it too, and otherwise keep their ``values``.
    rtol : float
        The relative residual to reach. The estimated error at each node, however weak its edges, must also be under
        ``10 * rtol`` times the range of the known values.
    maxiter : int, optional
        The most steps of CG with :func:`multigrid`; 1,000 by default.
    progress : bool or str
        Show a progress bar.

    Returns
    -------
    Solution
        ``x`` has the shape and the float type of ``values``.

    Examples
    --------
    >>> import graphops as gop
    >>> g = gop.graph([0.0, 0, 0, 9, 9, 9], gop.Bilateral(1, 2, radius=1))
    >>> gop.propagate(g, [1.0, 0, 0, 0, 0, 2], [True, False, False, False, False, True]).x.round(2)
    array([1., 1., 1., 2., 2., 2.])
    """
    if not isinstance(graph, Graph):
        raise TypeError(f"graph must be a Graph, as graphops.graph or point_graph makes, not {type(graph).__name__}")
    if graph.K.lazy_template() is not None:
        raise ValueError("graph must be of an image in memory, not of a Dask array; build it from image.compute()")
    rtol = as_number(rtol, "rtol", minimum=0)
    maxiter = _MAXITER if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    if fill is not None and not (isinstance(fill, float | np.floating) and np.isnan(fill)):
        fill = as_number(fill, "fill", infinite=True)
    given, trust = _values_and_confidence(graph, values, known, confidence)
    graph.require_nonnegative("propagate")

    islands = Islands(graph.K, trust)
    lost = islands.stranded if graph.mask is None else islands.stranded & graph.mask.ravel()
    if fill is None and lost.any():
        raise ValueError(
            f"known must mark a node in each connected component, but no path leads to a known node from {lost.sum()} "
            f"of the nodes, the first at {tuple(map(int, np.unravel_index(lost.argmax(), graph.dims)))}; "
            "pass fill=, such as fill=numpy.nan, or use a wider kernel"
        )

    # Each channel's known values are brought to the range ±1, so that the tolerance means the same for all of them.
    rows = given.reshape(len(trust), -1)
    parts = as_parts(rows) if rows.dtype.kind == "c" else rows
    seeds = parts[trust > 0].astype(np.float64) if trust.any() else np.zeros((1, parts.shape[1]))
    centre, unit = seeds.max(axis=0) / 2 + seeds.min(axis=0) / 2, seeds.max(axis=0) / 2 - seeds.min(axis=0) / 2
    targets = np.zeros(parts.shape)
    targets[trust > 0] = (seeds - centre) / np.where(unit > 0, unit, 1)
    solution = _extend(graph, targets, trust, islands, rtol, maxiter, progress)

    x = (centre + unit * solution.x.clip(-1, 1)).astype(real_type(rows.dtype))  # no mean leaves the range
    x = from_parts(x) if rows.dtype.kind == "c" else x
    x[np.isinf(trust)] = rows[np.isinf(trust)]
    x[islands.stranded] = rows[islands.stranded] if fill is None else fill
    return Solution(x.reshape(given.shape), solution.status, solution.iterations, solution.history)


def _values_and_confidence(graph: Graph, values: Any, known: Any, confidence: Any) -> tuple[Array, Array]:
    """The checked values, and a flat confidence that is 0 at the unknown nodes."""
    values, observed = split_missing(values)
    given, dims = as_real(values, "values", finite=False, complex=True), graph.dims
    if dims not in (given.shape, given.shape[:-1]):
        raise ValueError(f"values must have shape {dims}, with or without a last axis of channels, not {given.shape}")
    known = np.asarray(as_node_mask(known, dims, "known"))
    if observed is not None:
        known &= np.asarray(observed).reshape(*dims, -1).all(axis=-1)
    trust = as_real(np.inf if confidence is None else confidence, "confidence", finite=False).astype(np.float64)
    if trust.shape not in ((), dims):
        raise ValueError(f"confidence must be a number or have shape {dims}, not {trust.shape}")
    trust = np.where(known, trust, 0)
    if not (trust >= 0).all():
        raise ValueError(f"confidence must be at least 0 at every known node, but its least value is {trust.min():g}")
    if count := count_not_finite(given[trust > 0]):
        raise ValueError(f"values must be finite at the known nodes, but {count} are NaN or infinite; unmark them")
    return given, trust.ravel()


def _extend(
    graph: Graph, targets: Array, trust: Array, islands: Islands, rtol: float, maxiter: int, progress: bool | str
) -> Solution:
    """Solve for the nodes that are free, in rounds, until neither the residual nor a cycle on it shows an error."""
    free = np.isfinite(trust) & ~islands.stranded
    soft, L = np.where(free, trust, 0), graph.laplacian()
    keep = Diagonal(free.reshape(graph.dims).astype(np.float64))
    A: Operator = keep @ L @ keep
    if soft.any():
        A = A + Diagonal(soft.reshape(graph.dims))

    def residual() -> Array:
        return free[:, None] * (soft[:, None] * (targets - x) - L @ x)

    x, steps, history = targets * np.isinf(trust)[:, None], 0, []
    r = residual()
    if not r.any():
        return Solution(x, Status.CONVERGED, 0, {})
    # With slight confidences the right-hand side can be smaller than the rounding of a product.
    scale, rounding = np.linalg.norm(r), _ROUNDING * np.linalg.norm(graph.degree)
    M, wanted, reduction = multigrid(A), max(rtol * scale, rounding), rtol
    for _ in range(_ROUNDS):
        size = np.abs(r).max()
        found = cg(A, r / size, M=M, rtol=reduction, maxiter=maxiter - steps, progress=progress)
        x += size * found.x
        islands.settle(x, targets)
        steps, r = steps + found.iterations, residual()
        history.append(size * np.asarray(found.history["residual"]))
        excess = max(np.linalg.norm(r) / wanted, np.abs(M @ r).max() / (2 * _ERROR_IN_RTOL * rtol)) if rtol else np.inf
        if excess <= 1 or steps >= maxiter or not r.any():
            break
        reduction = max(0.1 / excess, rtol)
    status = Status.CONVERGED if excess <= 1 else Status.MAXITER if steps >= maxiter else Status.STALLED
    residuals = np.concatenate(history)
    return Solution(x, status, steps, {"residual": residuals, "relative_residual": residuals / scale})

"""The graph of scattered points."""

import math

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from graphops.arguments import Array, as_integer, as_positive, float_type
from graphops.graphs.graph import Graph
from graphops.kernels.profiles import Profile, check_profile, profile_values
from graphops.memory import require_memory
from graphops.weights.point_pairs import as_points, extent, mean_neighbours
from graphops.weights.sparse import SparseAffinity

_NEIGHBOURS = 10  # enough to connect a uniform sample of a million points in the plane
_SIGMAS_IN_RADIUS = 3  # as for an image
_BYTES_PER_EDGE = 64  # in each direction, at the peak of the assembly
_FEWER_EDGES = "use a smaller radius or fewer neighbors"


def point_graph(
    points: ArrayLike,
    sigma: float | None = None,
    *,
    radius: float | None = None,
    neighbors: int | None = None,
    profile: Profile = "gaussian",
) -> Graph:
    r"""Join scattered points to their neighbours, with the weights :math:`\mathrm{profile}(|x_i - x_j| / \sigma)`.

    The graph has the same operators as that of an image. A point's weight to itself is ``profile(0)``.

    Parameters
    ----------
    points : array
        Of shape ``(n, d)``, or ``(n,)`` on a line. With further leading axes, those are the graph's ``dims``.
        Its float type is that of the weights.
    sigma : float, optional
        In the units of the points; it may be infinite. By default a third of ``radius``, or with ``neighbors`` the
        median length of the edges that have one.
    radius : float, optional
        Join points that are at most this far apart. Given ``sigma`` alone, it is three times that.
    neighbors : int, optional
        Join two points if either is among this many nearest to the other, and within ``radius`` if that is given.
        It is 10 if nothing else says which points to join.
    profile : {"gaussian", "boxcar", "cauchy", "exponential"} or callable
        As in :class:`graphops.Bilateral`.

    Returns
    -------
    Graph

    See Also
    --------
    graphops.Graph.from_affinity : The graph of a matrix of weights.

    Examples
    --------
    >>> import graphops as gop
    >>> g = gop.point_graph([0.0, 1.0, 5.0], sigma=1, radius=2)
    >>> g.K.toarray().round(2)
    array([[1.  , 0.61, 0.  ],
           [0.61, 1.  , 0.  ],
           [0.  , 0.  , 1.  ]])
    """
    if scipy.sparse.issparse(points):
        raise TypeError("points must be a dense array of coordinates; for weights, use Graph.from_affinity")
    shaped, dtype = as_points(points), float_type(np.asarray(points).dtype)
    sigma = None if sigma is None else as_positive(sigma, "sigma", infinite=True)
    radius = None if radius is None else as_positive(radius, "radius", infinite=True)
    neighbors = None if neighbors is None else as_integer(neighbors, "neighbors", minimum=1)
    check_profile(profile)
    if neighbors is None and radius is None:
        if sigma is None or math.isinf(sigma):
            neighbors = _NEIGHBOURS
        else:
            radius = _SIGMAS_IN_RADIUS * sigma

    # Squared distances must not overflow. Dividing by a power of two rounds nothing.
    x = shaped.reshape(-1, shaped.shape[-1])
    unit = 2.0 ** math.floor(math.log2(extent(x)))
    x, reach = x / unit, math.inf if radius is None else radius / unit
    i, j = _pairs_within(x, reach) if neighbors is None else _nearest_pairs(x, neighbors, reach)
    lengths = np.sqrt(sum((column[i] - column[j]) ** 2 for column in x.T)) * unit
    if sigma is None and neighbors is None:
        sigma = reach * unit / _SIGMAS_IN_RADIUS
    elif sigma is None:
        sigma = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0

    with np.errstate(over="ignore"):
        weights = profile_values(profile, np.append(0, lengths / sigma)).astype(dtype)
    if not np.isfinite(weights).all():
        raise ValueError(f"profile must be finite for every u >= 0, but gave {weights[~np.isfinite(weights)][0]}")
    upper = scipy.sparse.csr_array((weights[1:], (i, j)), (len(x), len(x)))
    K = upper + upper.T + weights[0] * scipy.sparse.eye_array(len(x), dtype=dtype)
    return Graph(SparseAffinity(K.tocsr(), shaped.shape[:-1]))


def _pairs_within(x: Array, radius: float) -> Array:
    """The two ends ``i < j`` of each edge."""
    tree = KDTree(x)
    edges = len(x) * mean_neighbours(x, tree, radius)
    require_memory(int(_BYTES_PER_EDGE * edges), f"a graph with about {edges / 2:.3g} edges", _FEWER_EDGES)
    return tree.query_pairs(radius, output_type="ndarray").T.astype(np.int32)


def _nearest_pairs(x: Array, count: int, radius: float) -> Array:
    n = len(x)
    count = min(count, n - 1)
    require_memory(2 * _BYTES_PER_EDGE * n * count, f"a graph of {n} points with {count} neighbors", _FEWER_EDGES)
    lengths, j = KDTree(x).query(x, range(1, count + 2))
    i = np.broadcast_to(np.arange(n)[:, None], j.shape)
    # Among many copies of itself a point need not come first, or at all.
    others = i != j
    kept = others & (others.cumsum(axis=1) <= count) & (lengths <= radius)
    keys = np.sort(np.minimum(i, j)[kept] * n + np.maximum(i, j)[kept])
    return np.array(np.divmod(keys[np.diff(keys, prepend=-1) > 0], n), np.int32)

"""Sparse matrices between two sets of points, assembled from small dense blocks of points that lie close together."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from graphops.arguments import Array, as_real
from graphops.memory import require_memory

_BLOCK = 256  # points: enough to hide the interpreter's cost, few enough to share most of their neighbours
_SAMPLE = 64  # points from which the number of neighbours is estimated
_BYTES_PER_WEIGHT = 36  # a value and an index, and two copies while the rows are put in order
_PENDING_ENTRIES = 2**22
_MOST_BANDWIDTHS = 1e150  # in a distance, whose square must not overflow


def as_points(points: ArrayLike, name: str = "points") -> Array:
    """Checked coordinates, as float64 of shape ``(*dims, d)``. Never write to them."""
    array = as_real(points, name).astype(np.float64, copy=False)
    if array.ndim == 0:
        raise ValueError(f"{name} must have shape (n, d), or (n,) on a line, not be the one number {array}")
    return array[:, None] if array.ndim == 1 else array


def extent(points: Array) -> float:
    """The longest side of the box round points of shape ``(n, d)``, or 1 if they all coincide."""
    return float(np.ptp(points, axis=0).max()) or 1.0


def compact_groups(points: Array, count: int | None = None) -> list[Array]:
    """The indices of the points in ``count`` groups of about one size: the leaves of a k-d tree."""

    def split(group: Array, parts: int) -> Iterator[Array]:
        if parts == 1:
            yield group
            return
        coordinates = columns.take(group, axis=1)
        cut = len(group) * (parts // 2) // parts
        group = group[np.argpartition(coordinates[np.ptp(coordinates, axis=1).argmax()], cut)]
        yield from split(group[:cut], parts // 2)
        yield from split(group[cut:], parts - parts // 2)

    columns = np.ascontiguousarray(points.T)
    return list(split(np.arange(len(points)), count or math.ceil(len(points) / _BLOCK)))


def mean_neighbours(points: Array, tree: KDTree, radius: float) -> float:
    """About how many of the tree's points lie within ``radius`` of one of ``points``."""
    sample = points[np.linspace(0, len(points) - 1, min(_SAMPLE, len(points))).astype(int)]
    return float(tree.query_ball_point(sample, radius, return_length=True).mean())


def gaussian_weights(
    points: Array, centres: Array, bandwidth: float, floor: float, groups: list[Array] | None = None
) -> tuple[scipy.sparse.csr_array, Array]:
    """``exp(−|x − c|² / 2 bandwidth²)`` as a matrix whose rows peak at 1, and the logarithms of the true peaks.

    So a point far from every centre keeps the ratios of its weights. Those below ``floor`` are left out.
    """
    origin, reach = centres[0], -math.log(floor)
    if (span := max(float(np.abs(x - origin).max()) for x in (points, centres))) > _MOST_BANDWIDTHS * bandwidth:
        raise ValueError(
            f"bandwidth must be over {1 / _MOST_BANDWIDTHS:g} of the span of the points, not {bandwidth / span:.3g}"
        )
    points, centres = ((x - origin) / (math.sqrt(2) * bandwidth) for x in (points, centres))
    tree, groups = KDTree(centres), groups or compact_groups(points)
    require_memory(
        int(_BYTES_PER_WEIGHT * len(points) * mean_neighbours(points, tree, math.sqrt(reach))),
        f"a Gaussian kernel between {len(points)} and {len(centres)} points",
        "use a smaller bandwidth or fewer centers",
    )
    blocks, peaks = [], np.empty(len(points))
    for group in groups:
        x = points[group]
        middle = (x.min(axis=0) + x.max(axis=0)) / 2
        # Every point of the group has a centre within `slack` of it. The last factor covers rounding.
        spread = math.sqrt(((x - middle) ** 2).sum(axis=1).max())
        slack = tree.query(middle)[0] + spread
        near = np.array(tree.query_ball_point(middle, (spread + math.sqrt(slack**2 + reach)) * 1.001), np.int32)
        near.sort()
        squared = cdist(x, centres[near], "sqeuclidean")
        least = squared.min(axis=1)
        squared -= least[:, None]
        kept = squared <= reach
        starts = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32)
        entries = np.exp(-squared[kept]), np.broadcast_to(near, kept.shape)[kept], starts
        blocks.append(scipy.sparse.csr_array(entries, (len(group), len(centres))))
        peaks[group] = -least
    matrix = scipy.sparse.vstack(blocks, format="csr")
    del blocks
    order = np.concatenate(groups)
    return matrix if (np.diff(order) > 0).all() else matrix[np.argsort(order)], peaks


def gram(A: scipy.sparse.csr_array, groups: list[Array]) -> scipy.sparse.csr_array:
    """``AᵀA``, given groups of rows that share most of their columns. Dense blocks beat a sparse product many times."""
    m = A.shape[1]
    total = scipy.sparse.csr_array((m, m))
    pending: list[Any] = []
    for k, group in enumerate(groups, 1):
        rows, used = A[group], np.zeros(m, bool)
        used[rows.indices] = True
        columns = np.flatnonzero(used).astype(np.int32)
        if pending and np.array_equal(columns, pending[-1][0]):
            pending[-1][1] += _dense_gram(rows, columns)
        else:
            pending.append([columns, _dense_gram(rows, columns)])
        if k == len(groups) or sum(block.size for _, block in pending) > _PENDING_ENTRIES:
            values = np.concatenate([block.ravel() for _, block in pending])
            i = np.concatenate([np.repeat(columns, len(columns)) for columns, _ in pending])
            j = np.concatenate([np.tile(columns, len(columns)) for columns, _ in pending])
            total, pending = total + scipy.sparse.csr_array((values, (i, j)), (m, m)), []
    return total


def _dense_gram(rows: scipy.sparse.csr_array, columns: Array) -> Array:
    block = rows[:, columns].toarray()
    return block.T @ block

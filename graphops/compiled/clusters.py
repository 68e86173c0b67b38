"""Cutting the pixels of one small cell into groups on which a smooth vector is nearly constant.

Pixels are merged by average linkage, and then merges are undone until each group passes the test of Napov and Notay,
*An algebraic multigrid method with guaranteed convergence rate* (2012).
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from graphops.arguments import Array
from graphops.compiled.jit import inner

_FIRST = 1 << 30  # the time of a pixel that heads its group: later than any merge


class Cell(NamedTuple):
    """A thread's working space. The caller fills in the first four for pixels ``0 <= a < size``."""

    weights: Array  # between two pixels, with zeros on the diagonal
    mass: Array
    total: Array
    strongest: Array
    links: Array  # between two groups, each under the pixel that heads it; later a matrix to factorise
    sums: Array  # over a group: 1, total and strongest
    heads: Array
    following: Array  # the next pixel of the same group, or -1
    last: Array  # of the group that a pixel heads
    times: Array  # when a pixel's group was appended to another
    order: Array  # the pixels, group by group

    @classmethod
    def empty(cls, size: int) -> "Cell":
        shapes = [(size, size), (size,), (size,), (size,), (size, size), (3, size)]
        return cls._make([*(np.empty(shape) for shape in shapes), *np.empty((5, size), np.int64)])


@inner
def cluster(cell: Cell, size: int, labels: Array, used: int, quality: float, linkage: float) -> int:
    """Write labels from ``used + 1`` on for the ``size`` pixels, and return the last."""
    count = 0
    for g in range(_merge(cell, size, quality, linkage)):
        a = cell.heads[g]
        while a >= 0:
            cell.order[count], a, count = a, cell.following[a], count + 1
    # Each group that ever existed is a run of this order, and its last merge is at the latest time within the run.
    start = 0
    while start < size:
        stop = start + 1
        while stop < size and cell.times[cell.order[stop]] < cell.times[cell.order[start]]:
            stop += 1
        while stop > start + 1 and not _is_good(cell, start, stop, quality, linkage):
            latest = start + 1
            for k in range(start + 2, stop):
                latest = k if cell.times[cell.order[k]] > cell.times[cell.order[latest]] else latest
            stop = latest
        used += 1
        for k in range(start, stop):
            labels[cell.order[k]] = used
        start = stop
    return used


@inner
def _merge(cell: Cell, size: int, quality: float, linkage: float) -> int:
    """In turn, each group takes in the one to which its mean weight is greatest. Return the number of groups.

    Two groups stay apart if the cut between them alone would fail :func:`_is_good`.
    """
    links, heads, (sizes, totals, strongest) = cell.links, cell.heads, (cell.sums[0], cell.sums[1], cell.sums[2])
    for i in range(size):
        heads[i], cell.following[i], cell.last[i], cell.times[i] = i, -1, i, _FIRST
        sizes[i], totals[i], strongest[i] = 1, cell.total[i], cell.strongest[i]
        for j in range(size):
            links[uint64(i), uint64(j)] = cell.weights[uint64(i), uint64(j)]
    groups, before = size, 0
    while groups != before:
        before, g = groups, 0
        while g < groups:
            a, best, mean = uint64(heads[g]), -1, 0.0
            for h in range(groups):
                b = uint64(heads[uint64(h)])
                if links[a, b] > mean * sizes[b]:
                    cap = linkage * quality * (sizes[a] + sizes[b])
                    first, second = min(totals[a], cap * strongest[a]), min(totals[b], cap * strongest[b])
                    if quality * links[a, b] >= first * (second / (first + second)):
                        best, mean = h, links[a, b] / sizes[b]
            if best >= 0:
                b, groups = uint64(heads[best]), groups - 1
                cell.following[cell.last[a]], cell.last[a], cell.times[b] = heads[best], cell.last[b], size - groups
                for h in range(best, groups):
                    heads[uint64(h)] = heads[uint64(h + 1)]
                for h in range(groups):
                    c = uint64(heads[uint64(h)])
                    links[a, c] = links[c, a] = links[a, c] + links[b, c]
                links[a, a] = 0
                for row in range(3):
                    cell.sums[row, a] += cell.sums[row, b]
            g += not 0 <= best < g
    return groups


@inner
def _is_good(cell: Cell, start: int, stop: int, quality: float, linkage: float) -> bool:
    """Whether ``vᵀDv <= quality vᵀAv`` on a run of pixels, for each ``v`` that is D-orthogonal to the constants.

    ``A`` holds the edges within the run, and ``D`` the totals. Under a wide window no small group would pass, however
    alike its pixels. So ``D`` is capped, to pass a group whose weights are all ``linkage`` times the strongest.
    """
    Z, d, size, volume = cell.links, cell.sums[0], stop - start, 0.0
    for i in range(size):
        a = cell.order[start + i]
        d[i] = min(cell.total[a], linkage * quality * size * cell.strongest[a])
        volume += d[i]
    for i in range(size):
        a = uint64(cell.order[start + i])
        degree, share = cell.mass[a], 2 * d[i] / volume
        for j in range(size):
            weight = cell.weights[a, uint64(cell.order[uint64(start + j)])]
            Z[uint64(i), uint64(j)] = share * d[uint64(j)] - quality * weight
            degree += weight
        Z[i, i] += quality * degree - d[i]
    for i in range(size):  # Z is positive definite if its elimination meets only positive pivots
        if not Z[i, i] > 0:
            return False
        inverse = 1 / Z[i, i]
        for j in range(i + 1, size):
            factor = Z[uint64(i), uint64(j)] * inverse
            for k in range(j, size):
                Z[uint64(j), uint64(k)] -= factor * Z[uint64(i), uint64(k)]
    return True

"""The connected components of a stencil, and the edges between them. Weights come as in ``aggregates``."""

import math

import numpy as np
from numba import uint64

from graphops.arguments import Array
from graphops.compiled.jit import inner, loop, readable


def components(weights: Array, offsets: Array, least: float) -> Array:
    """For each pixel, the first pixel to which a path of edges of at least this weight leads."""
    roots = np.arange(math.prod(weights.shape[1:]))
    _join(roots, readable(weights), readable(offsets), float(least))
    return roots


def edges_between(weights: Array, offsets: Array, labels: Array, least: float) -> tuple[Array, Array, Array]:
    """The weights, and the two ends, of the edges of at least this weight whose ends have different labels."""
    arguments = (readable(labels), readable(weights), readable(offsets), float(least))
    count = _list(np.empty(0), np.empty((2, 0), np.int64), *arguments)
    values, ends = np.empty(count), np.empty((2, count), np.int64)
    if count:
        _list(values, ends, *arguments)
    return values, ends[0], ends[1]


@inner
def _root(parents: Array, i: int) -> int:
    while parents[uint64(i)] != i:
        parents[uint64(i)] = parents[uint64(parents[uint64(i)])]
        i = parents[uint64(i)]
    return i


@loop
def _join(parents: Array, weights: Array, offsets: Array, least: float) -> None:
    count, depth, height, width = weights.shape
    for row in range(depth * height):
        z, y = row // height, row % height
        for k in range(count):
            dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
            if z + dz < depth and 0 <= y + dy < height:
                for x in range(max(0, -dx), width - max(0, dx)):
                    i = row * width + x
                    j = i + (dz * height + dy) * width + dx
                    if parents[uint64(i)] != parents[uint64(j)] and weights[k, z, y, uint64(x)] >= least:
                        a, b = _root(parents, i), _root(parents, j)
                        parents[uint64(max(a, b))] = parents[uint64(i)] = parents[uint64(j)] = min(a, b)
    for i in range(parents.size):  # a parent comes before its children
        parents[i] = parents[parents[i]]


@loop
def _list(values: Array, ends: Array, labels: Array, weights: Array, offsets: Array, least: float) -> int:
    """Count the edges, and write as many as there is room for."""
    count, depth, height, width = weights.shape
    found = 0
    for row in range(depth * height):
        z, y = row // height, row % height
        for k in range(count):
            dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
            if z + dz < depth and 0 <= y + dy < height:
                for x in range(max(0, -dx), width - max(0, dx)):
                    i = row * width + x
                    j = i + (dz * height + dy) * width + dx
                    if labels[uint64(i)] != labels[uint64(j)] and weights[k, z, y, uint64(x)] >= least:
                        if found < values.size:
                            values[found], ends[0, found], ends[1, found] = weights[k, z, y, x], i, j
                        found += 1
    return found

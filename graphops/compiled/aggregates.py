"""Coarsening a stencil: groups of strongly joined pixels within small cells, and the weights between the groups.

The weights come as an array of shape ``(offsets, depth, height, width)``, with any strides and without the centre. The
edge between ``i`` and ``j`` weighs ``side[i] * k[i, j] * side[j]``. ``mass`` is what ties a pixel to the ground, and
``total`` is its mass plus the weights of its edges. These three are flat, and so are the labels. The label 0 is the
ground itself: it takes the pixels that are tied to it so strongly that a smoother can deal with them alone.
"""

import math

import numpy as np
from numba import uint64

from graphops.arguments import Array, Shape
from graphops.compiled.clusters import Cell, cluster
from graphops.compiled.jit import inner, loop, readable
from graphops.compiled.threads import for_each

# A pixel belongs to the ground if its mass is this share of its total.
_GROUNDED = 0.5
# A group whose weights are all this share of its pixels' strongest is always good enough.
_LINKAGE = 0.4

_JOB_PIXELS = 2**15
_BUFFER = 2**16  # entries of the coarse matrix that a job writes between two copies


class Grid:
    """A stencil's weights, and its cells in bands that threads can work on apart."""

    def __init__(self, weights: Array, offsets: Array, side: Array, cell: Shape) -> None:
        self.edges = (readable(weights), readable(np.ascontiguousarray(offsets)), readable(side))
        self.volume, self.cell = weights.shape[1:], cell
        axis = next((axis for axis, length in enumerate(self.volume) if length > 1), 2)
        cells = [-(-length // size) for length, size in zip(self.volume, cell, strict=True)]
        pixels, layer = cell[axis] * math.prod(self.volume[axis + 1 :]), math.prod(cells[axis + 1 :])
        step = -(-_JOB_PIXELS // pixels)
        starts = range(0, cells[axis], step)
        self.cell_bands = [(k * layer, min(k + step, cells[axis]) * layer) for k in starts]
        self.bands = [(k * pixels, min((k + step) * pixels, side.size)) for k in starts]

    def totals(self, mass: Array) -> tuple[Array, Array]:
        """Each pixel's mass plus the weights of its edges; and the weight of its strongest edge."""
        total, strongest = mass.copy(), np.zeros(mass.size)
        for_each(lambda band: _totals(total, strongest, *self.edges, *band), self.bands)
        return total, strongest

    def labels(self, mass: Array, total: Array, strongest: Array, quality: float) -> Array:
        """The group of each pixel. Groups are numbered from 1, cell by cell."""
        labels, counts = np.empty(mass.size, np.int32), np.zeros(len(self.bands) + 1, np.int64)
        size, limits = math.prod(self.cell), (float(quality), _LINKAGE)

        def group(job: int) -> None:
            work = (Cell.empty(size), np.empty((3, size), np.int64))
            nodes = (mass, total, strongest)
            counts[job + 1] = _group(labels, *self.edges, *nodes, *work, limits, self.cell, *self.cell_bands[job])

        for_each(group, range(len(self.bands)))
        for (start, stop), before in zip(self.bands, np.cumsum(counts), strict=False):
            np.add(labels[start:stop], int(before), out=labels[start:stop], where=labels[start:stop] > 0)
        return labels

    def between(self, labels: Array) -> tuple[Array, Array, Array]:
        """``(weights, rows, columns)`` of the edges between groups, each in one direction. A pair may come twice."""
        parts: list[list[tuple[Array, ...]]] = [[] for _ in self.bands]
        room, count = math.prod(self.cell) * len(self.edges[1]), int(labels.max()) + 1

        def collect(job: int) -> None:
            (start, stop), slots = self.cell_bands[job], np.zeros(count, np.int32)
            entries = tuple(np.empty(_BUFFER + room, dtype) for dtype in (np.float64, np.int32, np.int32))
            while start < stop:
                start, used = _between(*entries, slots, labels, *self.edges, self.cell, start, stop, _BUFFER)
                parts[job].append(tuple(array[:used].copy() for array in entries))

        for_each(collect, range(len(self.bands)))
        weights, rows, columns = (np.concatenate([part[k] for band in parts for part in band]) for k in range(3))
        return weights, rows, columns


@loop
def _totals(total: Array, strongest: Array, weights: Array, offsets: Array, side: Array, start: int, stop: int) -> None:
    count, depth, height, width = weights.shape
    while start < stop:
        row, x0 = start // width, start % width
        x1, z, y = min(width, x0 + stop - start), row // height, row % height
        for k in range(count):
            for way in (1, -1):
                dz, dy, dx = way * offsets[k, 0], way * offsets[k, 1], way * offsets[k, 2]
                if not (0 <= z + dz < depth and 0 <= y + dy < height):
                    continue
                line, back = (weights[k, z, y], 0) if way > 0 else (weights[k, z + dz, y + dy], dx)
                shift = (dz * height + dy) * width + dx
                for x in range(max(x0, -dx), min(x1, width - dx)):
                    i = uint64(row * width + x)
                    weight = line[uint64(x + back)] * (side[i] * side[uint64(row * width + x + shift)])
                    total[i] += weight
                    strongest[i] = max(strongest[i], weight)
        start += x1 - x0


@inner
def _box(index: int, cell: Shape, depth: int, height: int, width: int) -> Shape:
    """The corner of a cell and its lengths, which are less at the far borders."""
    across, down = (width + cell[2] - 1) // cell[2], (height + cell[1] - 1) // cell[1]
    z, y, x = index // (across * down) * cell[0], index // across % down * cell[1], index % across * cell[2]
    return z, y, x, min(cell[0], depth - z), min(cell[1], height - y), min(cell[2], width - x)


@loop
def _group(
    labels: Array,
    weights: Array,
    offsets: Array,
    side: Array,
    mass: Array,
    total: Array,
    strongest: Array,
    work: Cell,
    places: Array,
    limits: tuple[float, float],
    cell: Shape,
    start: int,
    stop: int,
) -> int:
    """Label the pixels of some cells from 1, and return the number of groups."""
    count, depth, height, width = weights.shape
    pixels, numbers, found, used = places[0], places[1], places[2], 0
    for index in range(start, stop):
        z0, y0, x0, nz, ny, nx = _box(index, cell, depth, height, width)
        size = 0
        for z in range(nz):
            for y in range(ny):
                for x in range(nx):
                    i = ((z0 + z) * height + y0 + y) * width + x0 + x
                    free = mass[i] < _GROUNDED * total[i]
                    labels[i], pixels[size], numbers[(z * ny + y) * nx + x] = 0, i, size if free else -1
                    work.mass[size], work.total[size], work.strongest[size] = mass[i], total[i], strongest[i]
                    size += free
        for a in range(size):
            for b in range(size):
                work.weights[uint64(a), uint64(b)] = 0
        for k in range(count):
            dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
            for z in range(nz - dz):
                for y in range(max(0, -dy), ny - max(0, dy)):
                    for x in range(max(0, -dx), nx - max(0, dx)):
                        near = (z * ny + y) * nx + x
                        a, b = numbers[uint64(near)], numbers[uint64(near + (dz * ny + dy) * nx + dx)]
                        if a >= 0 and b >= 0:
                            sides = side[uint64(pixels[uint64(a)])] * side[uint64(pixels[uint64(b)])]
                            weight = weights[k, uint64(z0 + z), uint64(y0 + y), uint64(x0 + x)] * sides
                            work.weights[uint64(a), uint64(b)] = work.weights[uint64(b), uint64(a)] = weight
        used = cluster(work, size, found, used, limits[0], limits[1])
        for a in range(size):
            labels[pixels[a]] = found[a]
    return used


@loop
def _between(
    values: Array,
    rows: Array,
    columns: Array,
    slots: Array,
    labels: Array,
    weights: Array,
    offsets: Array,
    side: Array,
    cell: Shape,
    start: int,
    stop: int,
    enough: int,
) -> tuple[int, int]:
    """Sum the edges that leave each group, until there are enough entries. Return the next cell, and their number.

    ``slots`` tells where a column was last written. It is never cleared: a slot counts if its entry agrees.
    """
    count, depth, height, width = weights.shape
    used = 0
    while start < stop and used < enough:
        z0, y0, x0, nz, ny, nx = _box(start, cell, depth, height, width)
        own = 0
        while own >= 0:
            first, following = used, -1
            for z in range(z0, z0 + nz):
                for y in range(y0, y0 + ny):
                    for x in range(x0, x0 + nx):
                        i = (z * height + y) * width + x
                        label = labels[uint64(i)]
                        if label > own and (following < 0 or label < following):
                            following = label
                        for k in range(count if label == own else 0):
                            dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
                            if not (z + dz < depth and 0 <= y + dy < height and 0 <= x + dx < width):
                                continue
                            j = uint64(i + (dz * height + dy) * width + dx)
                            other = labels[j]
                            if other == own:
                                continue
                            weight = weights[k, uint64(z), uint64(y), uint64(x)] * (side[uint64(i)] * side[j])
                            slot = slots[uint64(other)]
                            if first <= slot < used and columns[uint64(slot)] == other:
                                values[uint64(slot)] += weight
                            elif weight > 0:
                                values[used], rows[used], columns[used], slots[uint64(other)] = weight, own, other, used
                                used += 1
            own = following
        start += 1
    return start, used

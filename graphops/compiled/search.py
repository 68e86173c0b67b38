"""The nearest patches to each patch of a grid, from the compiled distances of one offset after another."""

import numpy as np
from numba import int64, uint64

from graphops.arguments import Array, Shape
from graphops.compiled.evaluation import Code, Evaluator, evaluate, halo_of
from graphops.compiled.formulas import Formula
from graphops.compiled.jit import inner, loop
from graphops.compiled.programs import Program
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import Layout, Tile, scratch, split

_INDEX_BITS = 32  # a candidate's key is the bits of its distance, and below them the number of its offset
_NO_BOUND = 2**63 - 1


def nearest(distance: Formula, dims: Shape, grid: list[Array], offsets: Array, count: int) -> Array:
    """For each pixel of a grid, the numbers of the ``count`` offsets at which a float32 ``distance`` is least.

    ``grid`` holds rising coordinates along z, y and x, and an offset counts only if it ends within their range. At
    least ``count`` must do so. Ties go to the earlier offset. The result has the grid's shape and a last axis, which
    is in no particular order.
    """
    program = Program([distance], len(offsets), np.dtype(np.float32))
    layout, tiles = split(dims, halo_of(offsets, program.margin), len(program.features))
    evaluator = Evaluator(program, offsets, layout)
    found = np.empty((*map(len, grid), count), np.uint16 if len(offsets) <= 2**16 else np.uint32)
    ranges = np.array([(axis[0], axis[-1]) for axis in grid])

    def search(job: tuple[Tile, Tile]) -> None:
        tile, box = job
        parts = [slice(*np.searchsorted(axis, box[2 * a : 2 * a + 2])) for a, axis in enumerate(grid)]
        z, y, x = (axis[part] for axis, part in zip(grid, parts, strict=True))
        if groups := z.size * y.size * x.size:
            keys = scratch("candidates", groups * 2 * count, np.dtype(np.int64)).reshape(groups, -1)
            bounds, held = np.full(groups, _NO_BOUND), np.zeros(groups, np.int64)
            work, planes = evaluator.prepare(tile)
            _scan(
                evaluator.code,
                work,
                work.view(np.uint32),
                planes,
                layout,
                tile,
                box,
                z,
                y,
                x,
                ranges,
                keys,
                bounds,
                held,
            )
            found[*parts] = keys[:, :count].reshape(z.size, y.size, x.size, count)  # the cast drops the distance

    # A job is one chunk, so that its candidates stay in the cache, and Ctrl-C does not wait long.
    boxes = [
        tile._replace(z0=z, z1=min(z + layout.chunk_z, tile.z1), y0=y, y1=min(y + layout.chunk_y, tile.y1))
        for tile in tiles
        for z in range(tile.z0, tile.z1, layout.chunk_z)
        for y in range(tile.y0, tile.y1, layout.chunk_y)
    ]
    for_each(search, [(box, box) for box in boxes])
    return found


@loop
def _scan(
    code: Code,
    work: Array,
    bits: Array,
    planes: Array,
    layout: Layout,
    tile: Tile,
    box: Tile,
    zs: Array,
    ys: Array,
    xs: Array,
    ranges: Array,
    keys: Array,
    bounds: Array,
    held: Array,
) -> None:
    """Collect the keys below each group's bound. When its row is full, keep the better half and lower the bound."""
    room = keys.shape[1]
    for k in range(code.offsets.shape[0]):
        evaluate(code, work, planes, layout, tile, box, k, int64(0))
        first, last = 0, xs.size
        while first < last and xs[first] + code.offsets[k, 2] < ranges[2, 0]:
            first += 1
        while first < last and xs[last - 1] + code.offsets[k, 2] > ranges[2, 1]:
            last -= 1
        for row in range(zs.size * ys.size):
            z, y = zs[row // ys.size], ys[row % ys.size]
            if not ranges[0, 0] <= z + code.offsets[k, 0] <= ranges[0, 1]:
                continue
            if not ranges[1, 0] <= y + code.offsets[k, 1] <= ranges[1, 1]:
                continue
            start = code.weights + (z - box.z0) * layout.slab + (y - box.y0) * layout.pitch + layout.left - tile.x0
            for column in range(first, last):
                group = uint64(row * xs.size + column)
                key = int64(bits[uint64(start + xs[uint64(column)])] & 0x7FFFFFFF) << _INDEX_BITS | k
                if key < bounds[group]:
                    keys[group, uint64(held[group])] = key
                    held[group] += 1
                    if held[group] == room:
                        bounds[group] = _select(keys, int64(group), room, room // 2)
                        held[group] = room // 2
    for row in range(keys.shape[0]):
        _select(keys, row, held[row], room // 2)


@inner
def _select(keys: Array, row: int, size: int, count: int) -> int:
    """Move the ``count`` least of a row's distinct keys to its front, and return the largest of them (quickselect)."""
    low, high = 0, size - 1
    while low < high:
        middle = (low + high) // 2
        pivot = keys[row, middle]
        keys[row, middle] = keys[row, high]
        below = low
        for i in range(low, high):  # it swaps whatever the comparison says: a branch would be a coin toss
            key = keys[row, uint64(i)]
            keys[row, uint64(i)] = keys[row, uint64(below)]
            keys[row, uint64(below)] = key
            below += key < pivot
        keys[row, high] = keys[row, below]
        keys[row, below] = pivot
        if below >= count - 1:
            high = below - 1
        if below <= count - 1:
            low = below + 1
    return keys[row, count - 1]

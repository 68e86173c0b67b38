"""Assembling a stencil's stored weights as the arrays of a CSR matrix."""

import numpy as np
from numba import uint64

from graphops.arguments import Array, Shape
from graphops.compiled.jit import loop, readable
from graphops.compiled.storage import Planes
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import as_volume
from graphops.memory import require_memory

_BLOCK = 32  # pixels whose rows of the matrix are written together, so that they stay in the first-level cache
_JOB_ENTRIES = 2**21


def assemble(planes: Planes, left: Array, right: Array, diagonal: Array) -> tuple[Array, Array, Array]:
    """``(data, indices, indptr)`` of the matrix with ``left_i w_ij right_j`` off the given diagonal.

    Indices are sorted, and weights of zero are left out.
    """
    depth, height, width = volume = as_volume(planes.dims)
    n, count = depth * height * width, len(planes.offsets)
    # The whole stencil in the order of its columns: dz, dy, dx, and where the weight of pixel 0 would lie.
    shifts = planes.offsets @ (height * planes.pitch, planes.pitch, 1)
    outward = planes.start + planes.spacing * np.arange(count)
    inward = outward + (planes.sides - 1) * count * planes.spacing - shifts
    stencil = np.vstack([np.column_stack([-planes.offsets, inward])[:0:-1], np.column_stack([planes.offsets, outward])])
    factors = tuple(readable(np.ascontiguousarray(a, planes.dtype).reshape(-1)) for a in (left, right, diagonal))
    size = max(_BLOCK, _JOB_ENTRIES // len(stencil))
    jobs, grid = [(start, min(start + size, n)) for start in range(0, n, size)], (*volume, planes.pitch)

    ends = np.zeros(n + 1, np.int64)
    for_each(lambda job: _count(ends[1:], planes.data, stencil, factors[2], grid, *job), jobs)
    np.cumsum(ends, out=ends)
    index_type = np.dtype(np.int32 if max(ends[-1], n) < 2**31 else np.int64)
    nbytes = int(ends[-1]) * (planes.dtype.itemsize + index_type.itemsize)
    require_memory(nbytes, "the sparse matrix", "use the operator's products, as in A @ x, or a smaller radius")
    data, indices, indptr = np.empty(ends[-1], planes.dtype), np.empty(ends[-1], index_type), ends.astype(index_type)
    for_each(lambda job: _write(data, indices, ends, planes.data, stencil, *factors, grid, *job), jobs)
    return data, indices, indptr


@loop
def _count(counts: Array, weights: Array, stencil: Array, diagonal: Array, grid: Shape, start: int, stop: int) -> None:
    depth, height, width, pitch = grid
    while start < stop:
        row, x0 = start // width, start % width
        pixels, z, y = min(stop - start, width - x0), row // height, row % height
        for k in range(stencil.shape[0]):
            if 0 <= z + stencil[k, 0] < depth and 0 <= y + stencil[k, 1] < height:
                source, at = (
                    (diagonal, start) if 2 * k + 1 == stencil.shape[0] else (weights, stencil[k, 3] + row * pitch + x0)
                )
                for i in range(pixels):
                    counts[uint64(start + i)] += source[uint64(at + i)] != 0
        start += pixels


@loop
def _write(
    data: Array,
    indices: Array,
    cursors: Array,
    weights: Array,
    stencil: Array,
    left: Array,
    right: Array,
    diagonal: Array,
    grid: Shape,
    start: int,
    stop: int,
) -> None:
    depth, height, width, pitch = grid
    while start < stop:
        row, x0 = start // width, start % width
        pixels, z, y = min(stop - start, width - x0, _BLOCK), row // height, row % height
        for k in range(stencil.shape[0]):
            if 0 <= z + stencil[k, 0] < depth and 0 <= y + stencil[k, 1] < height:
                shift = (stencil[k, 0] * height + stencil[k, 1]) * width + stencil[k, 2]
                at, middle = stencil[k, 3] + row * pitch + x0 - start, 2 * k + 1 == stencil.shape[0]
                for i in range(start, start + pixels):
                    weight = diagonal[uint64(i)] if middle else weights[uint64(at + i)]
                    if weight != 0:
                        cursor = cursors[uint64(i)]
                        data[uint64(cursor)] = (
                            weight if middle else weight * (left[uint64(i)] * right[uint64(i + shift)])
                        )
                        indices[uint64(cursor)] = i + shift
                        cursors[uint64(i)] = cursor + 1
        start += pixels

"""Gathering a group of patches, shrinking it in the principal axes of a pilot's group, and adding it back."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array
from graphops.compiled.dense import ROWS, invert, multiply
from graphops.compiled.jit import inner, loop
from graphops.compiled.tiles import LANES, Tile, address
from graphops.compiled.vectors import Vector

LONGEST_RUN = 8  # neighbouring pixels that are moved as one vector
# A ridge below this many roundings of a Gram matrix's trace might not keep the matrix positive definite.
_LEAST_RIDGE = 8
_BLOCK = 2048  # values that stay in the first-level cache
_INDEX = ir.IntType(64)


class Groups(NamedTuple):
    """Where patches lie in an image that is flattened in C order. A patch is named by its first pixel."""

    zs: Array  # the patch that leads group (i, j, l) lies at zs[i] + ys[j] + xs[l]
    ys: Array
    xs: Array
    members: Array  # for each group, in C order, the numbers of its patches' shifts
    shifts: Array  # from the leading patch
    runs: Array  # from a patch's first pixel to each run of its pixels
    length: int  # of a run
    pitch: int  # the pixels in a patch, rounded up to whole vectors


class Rule(NamedTuple):
    """What is removed from a group: see :class:`graphops.filters.shrinkage.GroupLaplacian`."""

    ridge: float
    sharpness: int
    weighting: float


def working_size(groups: Groups) -> int:
    """The values that :func:`shrink` needs in each of its working arrays."""
    return 4 * (max(groups.members.shape[1], groups.pitch) + 2 * ROWS) * groups.pitch


def _mover(adding: bool) -> Any:
    """An intrinsic that sets a row to a patch minus ``value``, or adds ``value`` times the row to the patch."""

    @intrinsic
    def move(typingctx: Any, row: Any, patch: Any, runs: Any, count: Any, length: Any, value: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            row, patch, runs, count, length, value = arguments
            row, patch = (builder.inttoptr(place, value.type.as_pointer()) for place in (row, patch))
            runs, end = builder.inttoptr(runs, _INDEX.as_pointer()), builder.append_basic_block()
            switch = builder.switch(length, end)
            for lanes in range(1, LONGEST_RUN + 1):
                switch.add_case(_INDEX(lanes), case := builder.append_basic_block())
                builder.position_at_end(case)
                values = Vector.filled(builder, value, lanes)
                with cgutils.for_range(builder, count) as run:
                    in_row = builder.mul(run.index, _INDEX(lanes))
                    in_patch = builder.load(builder.gep(runs, [run.index], source_etype=_INDEX), typ=_INDEX)
                    pixels = Vector.load(builder, patch, in_patch, value.type, lanes)
                    if adding:
                        (pixels + Vector.load(builder, row, in_row, value.type, lanes) * values).store(patch, in_patch)
                    else:
                        (pixels - values).store(row, in_row)
                builder.branch(end)
            builder.position_at_end(end)

        return types.void(*[types.int64] * 5, value), write

    return move


_read_patch, _add_patch = _mover(False), _mover(True)


@inner
def read_group(work: Array, image: Array, first: int, group: int, groups: Groups) -> None:
    """Put a group's patches in the first rows of ``work``, less the first pixel of the leading one."""
    pitch, runs = groups.pitch, groups.runs
    origin = image[first]  # so that a large mean costs no precision, and a constant gives exactly 0
    for i in range(groups.members.shape[1]):
        patch = address(image, first + groups.shifts[groups.members[group, i]], 0, runs[-1] + groups.length)
        _read_patch(address(work, i * pitch, 0, pitch), patch, address(runs, 0, 0, 1), runs.size, groups.length, origin)


@inner
def add_group(out: Array, work: Array, at: int, first: int, group: int, groups: Groups, weight: float) -> None:
    """Add ``weight`` times the rows from ``work[at]`` on to a group's patches."""
    pitch, runs = groups.pitch, groups.runs
    for i in range(groups.members.shape[1]):
        patch = address(out, first + groups.shifts[groups.members[group, i]], 0, runs[-1] + groups.length)
        row = address(work, at + i * pitch, 0, pitch)
        _add_patch(row, patch, address(runs, 0, 0, 1), runs.size, groups.length, weight)


@inner
def _gather(work: Array, spare: int, image: Array, first: int, group: int, groups: Groups) -> None:
    """Put a group's patches in the first rows of ``work``, less their mean patch."""
    size, pitch = groups.members.shape[1], groups.pitch
    read_group(work, image, first, group, groups)
    mean = spare + pitch
    work[spare], work[spare + 1] = -1 / size, 1
    multiply(work, mean, spare, int64(0), int64(0), int64(0), int64(1), pitch, size, np.bool_(False))
    multiply(work, int64(0), spare + 1, int64(0), int64(0), mean, size, pitch, int64(1), np.bool_(True))


@inner
def _design(work: Array, at: int, size: int, n: int, pitch: int, rule: Rule, noise: Array, rounding: float) -> float:
    """Turn a group's Gram matrix, at ``at``, into the matrix that it loses, and return the dimensions that it keeps."""
    other, real, no = 2 * at, work.dtype.type, np.bool_(False)
    trace = 0.0
    for i in range(n):
        trace += work[at + i * pitch + i]
    ridge = max(rule.ridge * size, _LEAST_RIDGE * rounding * trace)
    if noise.size:
        for i in range(n * pitch):
            work[uint64(i)] = real(-rule.ridge * size) * noise[uint64(i)]
            work[uint64(other + i)] = work[uint64(at + i)] - work[uint64(i)]
        for i in range(n):
            work[other + i * pitch + i] += _LEAST_RIDGE * rounding * trace
        invert(work, other, 3 * at, n, pitch)
        multiply(work, at, other, pitch, int64(1), int64(0), n, pitch, n, no)
        ridge = rule.ridge * size
    else:
        for i in range(n):
            work[at + i * pitch + i] += ridge
        invert(work, at, other, n, pitch)
        for i in range(n * pitch):
            work[uint64(at + i)] *= real(-ridge)
    for _ in range(rule.sharpness):  # only squares, which are symmetric to the last bit
        multiply(work, other, at, pitch, int64(1), at, n, pitch, n, no)
        multiply(work, at, other, pitch, int64(1), other, n, pitch, n, no)
        for i in range(n * pitch):
            work[uint64(at + i)] = real(2) * work[uint64(other + i)] - work[uint64(at + i)]
    if ridge > rule.ridge * size:  # where rounding forced a larger ridge, remove less, so as to do no harm
        for i in range(n * pitch):
            work[uint64(at + i)] *= real(rule.ridge * size / ridge)
    kept = float(n)
    for i in range(n):
        kept -= work[at + i * pitch + i]
    return max(kept, 0.0)


@inner
def _weight(kept: float, size: int, n: int, rule: Rule) -> float:
    return (kept + n / size) ** -rule.weighting if rule.weighting else 1.0


@inner
def _shrink_pilot(
    work: Array, at: int, size: int, n: int, pitch: int, rule: Rule, noise: Array, rounding: float
) -> float:
    """Put at ``2 * at`` what a gathered group loses if it is its own pilot, and return the dimensions that it keeps.

    For any function ``f``, ``X f(XᵀX) = f(XXᵀ) X``, whose matrix is far smaller if the patches are few.
    """
    no = np.bool_(False)
    for i in range(size):
        for j in range(n):
            work[uint64(2 * at + j * size + i)] = work[uint64(i * pitch + j)]
    multiply(work, at, int64(0), pitch, int64(1), 2 * at, size, size, n, no)
    kept = _design(work, at, size, size, size, rule, noise, rounding)
    multiply(work, 2 * at, at, size, int64(1), int64(0), size, pitch, size, no)
    return kept


@loop
def shrink(
    out: Array,
    images: Array,
    pilot: Array,
    groups: Groups,
    box: Tile,
    rule: Rule,
    noise: Array,
    adjoint: bool,
    matrices: Array,
    weights: Array,
    known: bool,
    work: Array,
    pilot_work: Array,
) -> None:
    """Add to ``out`` what the groups in a box of the grid lose, for each of the images laid end to end in ``images``.

    Unless they are ``known``, the groups' weights are found from the pilot, and so are their matrices, which are kept
    if ``matrices`` has rows for them. The working arrays, of the types of the images and the pilot, start as zeros,
    and are one array if the types agree. ``noise`` holds a patch's covariance matrix, and is empty for white noise.
    """
    size, pitch, runs = groups.members.shape[1], groups.pitch, groups.runs
    n, at = runs.size * groups.length, work.size // 4
    apart = address(work, 0, 0, 1) != address(pilot_work, 0, 0, 1)
    rounding, stored = float(np.finfo(pilot.dtype).eps), matrices.shape[0] > 0
    is_pilot = images.size == pilot.size and address(images, 0, 0, 1) == address(pilot, 0, 0, 1)
    by_patches = is_pilot and size <= n and not (size % LANES or stored or noise.size)
    for line in range((box.z1 - box.z0) * (box.y1 - box.y0)):
        z, y = box.z0 + line // (box.y1 - box.y0), box.y0 + line % (box.y1 - box.y0)
        for x in range(box.x0, box.x1):
            group, first = (z * groups.ys.size + y) * groups.xs.size + x, groups.zs[z] + groups.ys[y] + groups.xs[x]
            if by_patches:
                _gather(pilot_work, 3 * at, pilot, first, group, groups)
                weights[group] = _weight(
                    _shrink_pilot(pilot_work, at, size, n, pitch, rule, noise, rounding), size, n, rule
                )
                add_group(out, work, 2 * at, first, group, groups, work.dtype.type(weights[group]))
                continue
            if known and stored:
                for i in range(n * pitch):
                    work[uint64(at + i)] = matrices[group, uint64(i)]
            else:
                _gather(pilot_work, 3 * at, pilot, first, group, groups)
                multiply(pilot_work, at, int64(0), int64(1), pitch, int64(0), n, pitch, size, np.bool_(False))
                weights[group] = _weight(_design(pilot_work, at, size, n, pitch, rule, noise, rounding), size, n, rule)
                for i in range(n * pitch if apart else 0):
                    work[uint64(at + i)] = pilot_work[uint64(at + i)]
                for i in range(n * pitch if stored else 0):
                    matrices[group, uint64(i)] = pilot_work[uint64(at + i)]
            for i in range(n if adjoint and noise.size else 0):
                for j in range(i):
                    upper, lower = at + j * pitch + i, at + i * pitch + j
                    work[upper], work[lower] = work[lower], work[upper]
            weight = work.dtype.type(weights[group])
            for start in range(first, images.size, pilot.size):
                _gather(work, 3 * at, images, start, group, groups)
                multiply(work, 2 * at, int64(0), pitch, int64(1), at, size, pitch, n, np.bool_(False))
                add_group(out, work, 2 * at, start, group, groups, weight)


@loop
def _spread(values: Array, stride: int, size: int, sums: Array) -> None:
    for stop in range(values.size, 0, -sums.size):  # backwards, so that each block reads values not yet replaced
        start = max(0, stop - sums.size)
        for i in range(stop - start):
            sums[uint64(i)] = values[uint64(start + i)]
        for back in range(stride, size * stride, stride):
            for i in range(max(0, back - start), stop - start):
                sums[uint64(i)] += values[uint64(start - back + i)]
        for i in range(stop - start):
            values[uint64(start + i)] = sums[uint64(i)]


def spread(values: Array, stride: int, size: int) -> None:
    """Add each value to the ``size - 1`` that follow it at that stride, in place."""
    _spread(values, stride, size, np.empty(_BLOCK, values.dtype))


@loop
def tally(out: Array, groups: Groups, weights: Array) -> None:
    """Add each group's weight to the first pixel of each of its patches."""
    for group in range(weights.size):
        line, x = divmod(group, groups.xs.size)
        first = groups.zs[line // groups.ys.size] + groups.ys[line % groups.ys.size] + groups.xs[x]
        for i in range(groups.members.shape[1]):
            out[first + groups.shifts[groups.members[group, i]]] += weights[group]

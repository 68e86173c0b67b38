"""The nearest patches to each patch of a grid.

Each lane of a vector serves one column of the grid. The pixels round ``LANES`` columns are first copied into a strip in
which they lie side by side, so that any step and any offset take whole, aligned vectors. A candidate is one integer
key: the bits of its distance, of which the lowest give way to the number of its offset. The least keys are kept by a
sorting network, which has no branches.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array, Shape
from graphops.compiled.jit import loop, readable
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import LANES, address, round_up, scratch
from graphops.compiled.vectors import Variable, Vector

_AT_ONCE = 4  # offsets whose sums are held in registers together
_MOST_OFFSETS_IN_FLOAT32 = 2**10  # their numbers leave 13 bits of a distance
# Chosen by timing: the slices and rows of the grid that share a strip, in an image and in a volume.
_LINES = {False: (1, 12), True: (3, 4)}
_COLUMNS = 64 * LANES  # of the grid, in a job
_INDEX = ir.IntType(64)


class _Plan(NamedTuple):
    """The tables of a search. Places in the strip, and in the other working arrays, count values."""

    depth: int  # of a strip, whose first pixel lies one reach before its first patch
    height: int
    width: int
    reach: Array
    patch: Array
    terms: Array  # from the start of a patch's row to each of its pixels, in each plane
    shifts: Array  # of the offsets, in batches of the size of the network
    numbers: Array  # of the offsets, as keys
    penalties: Array
    mask: int  # the bits of a key that hold the number
    network: Array  # the pairs to put in order, among the best keys followed by a batch
    batch: int


def nearest(
    planes: Sequence[Array], patch: Shape, grid: list[Array], offsets: Array, penalties: Array, count: int, exact: bool
) -> Array:
    """For each patch of a grid, the numbers of the ``count`` offsets at which a patch differs least from it.

    ``planes`` are volumes, and ``grid`` holds the patches' rising corners along z, y and x. The distance is the sum of
    squared differences plus the offset's penalty. At least ``count`` offsets must give a patch inside the volume. The
    result has the grid's shape and a last axis, nearest first. Ties go to the earlier offset, and unless ``exact`` is
    set, distances that agree to four digits may count as tied.
    """
    wide = exact or len(offsets) > _MOST_OFFSETS_IN_FLOAT32
    real, integer = map(np.dtype, (np.float64, np.int64) if wide else (np.float32, np.int32))
    lines = _LINES[grid[0].size > 1]
    cuts = [
        [slice(start, start + most) for start in range(0, axis.size, most)]
        for axis, most in zip(grid, (*lines, _COLUMNS), strict=True)
    ]
    spans = [max(int(np.ptp(axis[cut])) for cut in along) for axis, along in zip(grid[:2], cuts, strict=False)]
    plan = _plan(len(planes), patch, (*spans, 0), offsets, penalties.astype(real), count, integer)
    volumes = [readable(np.ascontiguousarray(plane, np.float32)) for plane in planes]
    found = np.empty((*map(len, grid), count), np.uint16 if len(offsets) <= 2**16 else np.uint32)
    cell = plan.depth * plan.height * plan.width * LANES

    def search(box: tuple[slice, ...]) -> None:
        zs, ys, xs = (axis[cut] for axis, cut in zip(grid, box, strict=True))
        strip = scratch("strip", len(volumes) * cell, real)
        sums = scratch("row sums", (spans[0] + patch[0]) * (spans[1] + patch[1]) * plan.batch * LANES, real)
        keys = scratch("keys", zs.size * ys.size * 2 * plan.batch * LANES, integer)
        for start in range(0, xs.size, LANES):
            columns = xs[start : start + LANES]
            for k, volume in enumerate(volumes):
                _fill(strip[k * cell :], volume, zs[0], ys[0], columns, plan)
            _scan(found, box[0].start, box[1].start, box[2].start + start, strip, sums, keys, zs, ys, plan)

    for_each(search, list(itertools.product(*cuts)))
    return found


def _plan(planes: int, patch: Shape, spans: Shape, offsets: Array, penalties: Array, count: int, integer: Any) -> _Plan:
    reach = np.abs(offsets).max(axis=0).astype(np.int64)
    depth, height, width = (2 * reach + patch + spans).tolist()
    batch = max(_AT_ONCE, 1 << (count - 1).bit_length())
    shifts = offsets @ (LANES * np.array([height * width, width, 1], np.int64))
    order = np.resize(np.argsort(shifts), round_up(len(offsets), batch))  # neighbours in a batch share cache lines
    penalties = penalties[order]
    penalties[len(offsets) :] = math.inf
    terms = LANES * (depth * height * width * np.arange(planes)[:, None] + np.arange(patch[2], dtype=np.int64)).ravel()
    mask = (1 << (len(offsets) - 1).bit_length()) - 1
    tables = (terms, shifts[order], order.astype(integer), penalties, mask, _network(batch), batch)
    return _Plan(depth, height, width, reach, np.array(patch, np.int64), *tables)


@functools.cache
def _network(size: int) -> Array:
    """The pairs that sort the second ``size`` keys, and leave the least of all in order in the first (Batcher 1968)."""

    def merge(keys: list[int]) -> list[tuple[int, int]]:
        if len(keys) == 2:
            return [(keys[0], keys[1])]
        return merge(keys[::2]) + merge(keys[1::2]) + list(zip(keys[1:-1:2], keys[2::2], strict=True))

    def sort(keys: list[int]) -> list[tuple[int, int]]:
        half = len(keys) // 2
        return sort(keys[:half]) + sort(keys[half:]) + merge(keys) if half else []

    pairs = sort(list(range(size, 2 * size))) + [(i, 2 * size - 1 - i) for i in range(size)]
    for gap in (size >> level for level in range(1, size.bit_length())):  # what is left rises, and then falls
        pairs += [(i, i + gap) for i in range(size) if not i & gap]
    # Pairs that do not wait for each other are put side by side.
    ready, turns = [0] * (2 * size), []
    for i, j in pairs:
        ready[i] = ready[j] = max(ready[i], ready[j]) + 1
        turns.append(ready[i])
    return LANES * np.array(pairs, np.int64)[np.argsort(turns, kind="stable")].ravel()


@loop
def _fill(strip: Array, volume: Array, z0: int, y0: int, columns: Array, plan: _Plan) -> None:
    """Copy the pixels round each column into its lane. Outside the volume they are infinite, as a distance then is."""
    depth, height, width = volume.shape
    for line in range(plan.depth * plan.height):
        z, y = z0 - plan.reach[0] + line // plan.height, y0 - plan.reach[1] + line % plan.height
        inside = 0 <= z < depth and 0 <= y < height
        for lane in range(LANES):
            x0, to = columns[min(lane, columns.size - 1)] - plan.reach[2], line * plan.width * LANES + lane
            first, last = (max(0, -x0), min(plan.width, width - x0)) if inside else (0, 0)
            for x in range(first):
                strip[uint64(to + x * LANES)] = np.inf
            for x in range(first, last):
                strip[uint64(to + x * LANES)] = volume[uint64(z), uint64(y), uint64(x0 + x)]
            for x in range(last, plan.width):
                strip[uint64(to + x * LANES)] = np.inf


@loop
def _scan(
    found: Array, i0: int, j0: int, l0: int, strip: Array, sums: Array, keys: Array, zs: Array, ys: Array, plan: _Plan
) -> None:
    """Search for the patches of a strip, the first of which is ``(i0, j0, l0)`` in the grid."""
    slices, rows = zs[-1] - zs[0] + plan.patch[0], ys[-1] - ys[0] + plan.patch[1]
    size, terms, network = plan.batch * LANES, address(plan.terms, 0, 0, 1), address(plan.network, 0, 0, 1)
    for i in range(keys.size):
        keys[i] = np.iinfo(keys.dtype).max
    for batch in range(0, plan.shifts.size, plan.batch):
        for z in range(slices):
            for y in range(rows):
                at = (((z + plan.reach[0]) * plan.height + y + plan.reach[1]) * plan.width + plan.reach[2]) * LANES
                row = address(strip, at, 0, plan.terms[-1] + LANES)
                for k in range(0, plan.batch, _AT_ONCE):
                    to = address(sums, (z * rows + y) * size + k * LANES, 0, _AT_ONCE * LANES)
                    _sum_row(sums, to, row, address(plan.shifts, batch + k, 0, _AT_ONCE), terms, plan.terms.size)
        for line in range(zs.size * ys.size):
            first = ((zs[line // ys.size] - zs[0]) * rows + ys[line % ys.size] - ys[0]) * size
            span = ((plan.patch[0] - 1) * rows + plan.patch[1] - 1) * size + _AT_ONCE * LANES
            for k in range(0, plan.batch, _AT_ONCE):
                _make_keys(
                    sums,
                    address(keys, (2 * line + 1) * size + k * LANES, 0, _AT_ONCE * LANES),
                    address(sums, first + k * LANES, 0, span),
                    (plan.patch[0], rows * size, plan.patch[1], size),
                    address(plan.penalties, batch + k, 0, _AT_ONCE),
                    address(plan.numbers, batch + k, 0, _AT_ONCE),
                    plan.mask,
                )
            _order(keys, address(keys, 2 * line * size, 0, 2 * size), network, plan.network.size // 2)
    for line in range(zs.size * ys.size):
        i, j = i0 + line // ys.size, j0 + line % ys.size
        for lane in range(min(LANES, found.shape[2] - l0)):
            for k in range(found.shape[3]):
                found[i, j, l0 + lane, k] = keys[uint64(2 * line * size + k * LANES + lane)] & plan.mask


def _item(builder: ir.IRBuilder, place: Any, index: Any, kind: ir.Type = _INDEX) -> Any:
    """``place[index]``, for the address of an array."""
    return builder.load(builder.gep(builder.inttoptr(place, kind.as_pointer()), [index], source_etype=kind), typ=kind)


@intrinsic
def _sum_row(typingctx: Any, like: Any, to: Any, row: Any, shifts: Any, terms: Any, count: Any) -> Any:
    """Store the squared difference of a patch's row from the rows at several shifts."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = context.get_value_type(like.dtype)
        _, to, row, shifts, terms, count = arguments
        to, row = (builder.inttoptr(place, element.as_pointer()) for place in (to, row))
        others = [builder.gep(row, [_item(builder, shifts, _INDEX(k))], source_etype=element) for k in range(_AT_ONCE)]
        zero = Vector.filled(builder, element(0), LANES)
        totals = [Variable(zero) for _ in others]
        for total in totals:
            total.set(zero)
        with cgutils.for_range(builder, count) as term:
            at = _item(builder, terms, term.index)
            own = Vector.load(builder, row, at, element, LANES)
            for total, other in zip(totals, others, strict=True):
                difference = own - Vector.load(builder, other, at, element, LANES)
                total.set(total.get() + difference * difference)
        for k, total in enumerate(totals):
            total.get().store(to, _INDEX(k * LANES))

    return types.void(like, *[types.int64] * 5), write


@intrinsic
def _make_keys(typingctx: Any, like: Any, to: Any, sums: Any, box: Any, penalties: Any, numbers: Any, mask: Any) -> Any:
    """Add up a patch's rows for several offsets. ``box`` holds the count and the stride of its slices and rows."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element, integer = context.get_value_type(like.dtype), ir.IntType(like.dtype.bitwidth)
        _, to, sums, box, penalties, numbers, mask = arguments
        to, sums = (builder.inttoptr(place, element.as_pointer()) for place in (to, sums))
        slices, slab, rows, pitch = cgutils.unpack_tuple(builder, box)
        totals = []
        for k in range(_AT_ONCE):
            penalty = Vector.filled(builder, _item(builder, penalties, _INDEX(k), element), LANES)
            totals.append(Variable(penalty))
            totals[k].set(penalty)
        with cgutils.for_range(builder, slices) as z, cgutils.for_range(builder, rows) as y:
            at = builder.add(builder.mul(z.index, slab), builder.mul(y.index, pitch))
            for k, total in enumerate(totals):
                total.set(total.get() + Vector.load(builder, sums, builder.add(at, _INDEX(k * LANES)), element, LANES))
        keys = ir.VectorType(integer, LANES)

        def everywhere(bits: Any) -> Any:
            return builder.bitcast(Vector.filled(builder, builder.bitcast(bits, element), LANES).value, keys)

        kept = everywhere(builder.not_(builder.trunc(mask, integer)))
        for k, total in enumerate(totals):
            distance = builder.and_(builder.bitcast(total.get().value, keys), kept)
            key = builder.or_(distance, everywhere(_item(builder, numbers, _INDEX(k), integer)))
            Vector(builder, builder.bitcast(key, total.type)).store(to, _INDEX(k * LANES))

    return types.void(like, types.int64, types.int64, types.UniTuple(types.int64, 4), *[types.int64] * 3), write


@intrinsic
def _order(typingctx: Any, like: Any, keys: Any, pairs: Any, count: Any) -> Any:
    """Put each pair of vectors of keys in order, lane by lane."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = context.get_value_type(like.dtype)
        _, keys, pairs, count = arguments
        keys, kind = builder.inttoptr(keys, element.as_pointer()), ir.VectorType(element, LANES)
        with cgutils.for_range(builder, count) as pair:
            first = builder.mul(pair.index, _INDEX(2))
            indices = [_item(builder, pairs, builder.add(first, _INDEX(k))) for k in range(2)]
            places = [builder.bitcast(builder.gep(keys, [i], source_etype=element), kind.as_pointer()) for i in indices]
            a, b = (builder.load(place, align=4, typ=kind) for place in places)
            in_order = builder.icmp_signed("<", a, b)
            builder.store(builder.select(in_order, a, b), places[0], align=4)
            builder.store(builder.select(in_order, b, a), places[1], align=4)

    return types.void(like, *[types.int64] * 3), write

"""The one loop that applies a stencil, whether its weights are stored or computed on the way.

Each weight serves both of its pixels. A run of offsets along one row is summed in a single pass, in registers. Both
modes add the same terms in the same order, so they give the same bits.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numba import uint64

from graphops.arguments import Array
from graphops.compiled.accumulation import bundles
from graphops.compiled.evaluation import LONGEST_RUN, Code, Evaluator, evaluate, halo_of
from graphops.compiled.formulas import Form
from graphops.compiled.jit import call_address, inner, loop
from graphops.compiled.programs import Program
from graphops.compiled.storage import Planes
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import LANES, STRIDE, Layout, Tile, address, flat, load, origin, scratch, split

_MOST_CHANNELS = 16  # in one sweep
_PIECE = 256  # pixels whose weights stay in the first-level cache while every channel uses them


class _Source(NamedTuple):
    """Where the weights lie."""

    stored: int
    outward: int  # the weights of the edges as their near ends use them
    inward: int  # and as their far ends do
    spacing: int
    slab: int
    pitch: int


def runs_of(offsets: Array) -> Array:
    """``(first, count)`` for runs of offsets that follow one another along a row. The first starts at the centre."""
    breaks = np.flatnonzero((np.diff(offsets, axis=0) != (0, 0, 1)).any(axis=1)) + 1
    runs = []
    for first, end in itertools.pairwise([0, *breaks.tolist(), len(offsets)]):
        pieces = -(-(end - first) // LONGEST_RUN)
        cuts = [first + (end - first) * piece // pieces for piece in range(pieces + 1)]
        runs += [(start, stop - start) for start, stop in itertools.pairwise(cuts)]
    return np.array(runs, np.int64)


def product(
    program: Program, offsets: Array, runs: Array, stored: Planes | None, x: Array, form: Form, transposed: bool
) -> Array:
    """Apply the stencil to ``x``, of shape ``(*dims, channels)``."""
    channels = x.shape[-1]
    group = min(channels, _MOST_CHANNELS)
    halo = stored.halo if stored else halo_of(offsets, program.margin)
    planes_in_tile = max(4, group + (0 if stored else len(program.features)))
    layout, tiles = split(x.shape[:-1], halo, planes_in_tile, streaming=stored is not None)
    evaluator = Evaluator(program, offsets, layout, idle=stored is not None)
    if stored:
        first, side = stored.start, len(offsets) * stored.spacing
        steps = (stored.spacing, layout.height * stored.pitch, stored.pitch)
    else:
        first, side = evaluator.code.weights, LONGEST_RUN * evaluator.code.spacing
        steps = (evaluator.code.spacing, layout.slab, layout.pitch)
    sides = (first, first + side * (program.sides - 1))
    source = _Source(int(stored is not None), *(sides[::-1] if transposed else sides), *steps)
    image, out = flat(x), np.empty(x.size, x.dtype)
    centred, normalised = bool(form.centre), form.normalised
    own_varies, gain_varies, scaled = (getattr(f, "ndim", 0) > 0 for f in (form.own, form.gain, form.inner))
    # A constant inner factor can wait until the sum is done.
    factors = (
        (form.own, own_varies),
        (form.gain if scaled or form.inner == 1 else form.gain * form.inner, gain_varies),
    )
    own, gain = (flat(factor if varies else np.full(layout.pitch, factor, x.dtype)) for factor, varies in factors)
    scale = flat(form.inner) if scaled else None

    def apply(job: tuple[Tile, int]) -> None:
        tile, start = job
        count = min(group, channels - start)
        work, planes = evaluator.prepare(tile)
        # The planes of values: the degrees, each channel's sums, each channel's input, and that again before scaling.
        raw = 1 + count * (2 if scaled else 1)
        values = scratch("values", 2 * layout.guard + (raw + count) * layout.plane, x.dtype)
        load(values, np.arange(raw, raw + count), image, np.arange(start, start + count), False, layout, tile)
        if scaled:
            load(values, np.arange(1), scale, np.arange(1), False, layout, tile)
            _scale(values, count, layout)
        weights = stored.data if stored else work
        loops = bundles(x.dtype, program.dtype, count, centred, normalised)
        _sweep(
            values, count, centred, normalised, loops, weights, source, runs, evaluator.code, work, planes, layout, tile
        )
        _unload(out, start, count, values, raw, own, gain, (own_varies, gain_varies), normalised, layout, tile)

    for_each(apply, [(tile, start) for tile in tiles for start in range(0, channels, group)])
    evaluator.linked.check()
    return out.reshape(x.shape)


@loop
def _scale(values: Array, channels: int, layout: Layout) -> None:
    """Make each channel's input from its raw values, times the first plane."""
    for c in range(channels):
        scaled, raw = (1 + channels + c) * layout.plane, (1 + 2 * channels + c) * layout.plane
        for i in range(layout.guard, layout.guard + layout.plane):
            values[uint64(scaled + i)] = values[uint64(raw + i)] * values[uint64(i)]


@loop
def _sweep(
    values: Array,
    channels: int,
    centred: bool,
    normalised: bool,
    loops: Array,
    weights: Array,
    source: _Source,
    runs: Array,
    code: Code,
    work: Array,
    planes: Array,
    layout: Layout,
    tile: Tile,
) -> None:
    """Sum the weighted values of all the edges that end in the tile, and the weights if they will divide."""
    corner, width = origin(layout, tile) + tile.x0, tile.x1 - tile.x0
    piece = width if channels == 1 else _PIECE
    inputs = channels * layout.plane  # from a channel's sums to its input

    def add_run(at: int, other: int, first: int, step: int, count: int, ahead: int) -> None:
        """To the row at ``at``, add ``count`` shifts of the row at ``other``, with weights ``step`` apart."""
        span = (count - 1) * step
        for x in range(0, width, piece):
            size = min(piece, width - x)
            reach = size + STRIDE
            line = address(weights, first + x, max(-span, 0), max(span, 0) + reach)
            for bundle in range(loops.shape[0]):
                channel = (1 + loops[bundle, 1]) * layout.plane + x
                end = reach + (loops[bundle, 2] - 1) * layout.plane
                sums, degrees = address(values, at + channel, 0, end), address(values, at + x, 0, reach)
                own = address(values, at + channel + inputs, 0, end)
                others = address(values, other + channel + inputs, 0, end + STRIDE)
                call_address(
                    loops[bundle, 0], (sums, degrees, own, others, line, ahead, step, count, size, layout.plane)
                )

    for i in range(layout.guard + (0 if normalised else layout.plane), layout.guard + layout.plane + inputs):
        values[uint64(i)] = 0

    top_z, top_y = max(tile.z0 - layout.halo_z, 0), max(tile.y0 - layout.halo_y, 0)
    for z0 in range(top_z - top_z % layout.chunk_z, tile.z1, layout.chunk_z):
        for y0 in range(top_y - top_y % layout.chunk_y, tile.y1 + layout.halo_y, layout.chunk_y):
            for run in range(runs.shape[0]):
                # A pixel's difference from itself is 0, so its own weight then counts only towards its degree.
                skipped = int(run == 0 and centred and not normalised)
                k, count = runs[run, 0] + skipped, runs[run, 1] - skipped
                if not count:
                    continue
                last, inward = count - 1, count - int(k == 0)  # the centre has no second end
                dz, dy, dx = code.offsets[k, 0], code.offsets[k, 1], code.offsets[k, 2]
                # The near ends, in this chunk, of the edges that lie in the image and touch the tile.
                box = Tile(
                    max(z0, tile.z0 - dz),
                    min(z0 + layout.chunk_z, tile.z1, layout.depth - dz),
                    max(y0, -dy, tile.y0 - max(dy, 0)),
                    min(y0 + layout.chunk_y, tile.y1 - min(dy, 0), layout.height - max(dy, 0)),
                    tile.x0,
                    tile.x1,
                )
                if box.z0 >= box.z1 or box.y0 >= box.y1:
                    continue
                if source.stored:
                    first = k * source.spacing + tile.x0
                else:
                    first = layout.left - box.z0 * source.slab - box.y0 * source.pitch
                    for slot in range(count):
                        evaluate(code, work, planes, layout, tile, box, k + slot, slot)
                        _trim(work, source, slot, dx + slot, layout, box)
                for z in range(box.z0, box.z1):
                    for y in range(box.y0, box.y1):
                        row = first + z * source.slab + y * source.pitch
                        near = corner + z * layout.slab + y * layout.pitch
                        far = near + dz * layout.slab + dy * layout.pitch
                        # Between them, the two ways fetch the next row of weights.
                        if z >= tile.z0 and tile.y0 <= y < tile.y1:
                            add_run(near, far + dx, source.outward + row, source.spacing, count, source.pitch)
                        if inward and z + dz < tile.z1 and tile.y0 <= y + dy < tile.y1:
                            step = 1 - source.spacing  # the run backwards, so that its neighbours go left to right
                            start = source.inward + row - dx - last * step
                            add_run(far, near - dx - last, start, step, inward, source.pitch + LANES)


@inner
def _trim(work: Array, source: _Source, slot: int, dx: int, layout: Layout, box: Tile) -> None:
    """Zero the computed weights of the edges that cross the left or the right border."""
    for border in (0, layout.width):
        first, last = max(border - max(dx, 0), box.x0 - abs(dx)), min(border - min(dx, 0), box.x1 + abs(dx))
        if first >= last:
            continue
        for z in range(box.z1 - box.z0):
            for x in range(first, last):
                at = slot * source.spacing + z * source.slab + layout.left + x - box.x0
                for _ in range(box.y1 - box.y0):
                    work[uint64(source.outward + at)] = work[uint64(source.inward + at)] = 0
                    at += source.pitch


@loop
def _unload(
    out: Array,
    start: int,
    count: int,
    values: Array,
    raw: int,
    own: Array,
    gain: Array,
    varying: tuple[bool, bool],
    normalised: bool,
    layout: Layout,
    tile: Tile,
) -> None:
    """Finish the sums of ``count`` channels, and write them to the flattened image ``out``.

    The unscaled values start at the plane ``raw``. ``own`` and ``gain`` hold a factor for each pixel if they are
    ``varying``, and otherwise one row for all.
    """
    channels = out.size // (layout.depth * layout.height * layout.width)
    for z in range(tile.z0, tile.z1):
        for y in range(tile.y0, tile.y1):
            degrees = origin(layout, tile) + z * layout.slab + y * layout.pitch + tile.x0
            pixel = (z * layout.height + y) * layout.width + tile.x0
            owns, gains = pixel * varying[0], pixel * varying[1]
            for c in range(count):
                sums, inputs = degrees + (1 + c) * layout.plane, degrees + (raw + c) * layout.plane
                for x in range(tile.x1 - tile.x0):
                    total = values[uint64(sums + x)]
                    if normalised:
                        total /= values[uint64(degrees + x)]
                    total = own[uint64(owns + x)] * values[uint64(inputs + x)] + gain[uint64(gains + x)] * total
                    if channels == 1:
                        out[uint64(pixel + x)] = total
                    else:  # a store with a stride would keep this loop from using vectors
                        values[uint64(inputs + x)] = total
                if channels > 1:
                    for x in range(tile.x1 - tile.x0):
                        out[uint64((pixel + x) * channels + start + c)] = values[uint64(inputs + x)]

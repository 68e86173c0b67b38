"""Tiles: boxes of an image that one thread copies, with a halo, into small aligned planes.

Every image is a volume here, with axes z, y and x. A tile writes its own pixels only, so tiles need no locks, and
the result does not depend on how many threads there are.
"""

import functools
import itertools
import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array, Shape
from graphops.compiled.jit import inner, loop, readable
from graphops.compiled.threads import get_threads

LANES = 16  # values in a vector: one cache line of float32
STRIDE = 2 * LANES  # values that a product takes at a time

# Chosen by timing on a 1024² image and a 128³ volume, by the number of axes. The weights of one chunk stay in the
# second-level cache. Chunks fix the order of each pixel's sum, so they must not depend on the mode or the threads.
_WIDTH = {1: 8192, 2: 512, 3: 256}
_CHUNK = {1: (1, 1), 2: (1, 16), 3: (6, 8)}
_STREAMING_WIDTH = 2048  # stored weights come from memory fastest in long runs
_TILE_VALUES = 2**19  # over all channels
_SMALLEST_SHARED = 2**13  # an image with fewer values is not worth a second thread
_LARGEST_KEPT_SCRATCH = 2**26

_scratch = threading.local()


class Tile(NamedTuple):
    """A box of pixels: ``z0 <= z < z1``, and so on."""

    z0: int
    z1: int
    y0: int
    y1: int
    x0: int
    x1: int


class Layout(NamedTuple):
    """The size of the image, and where a tile's pixels lie in a plane."""

    depth: int
    height: int
    width: int
    halo_z: int
    halo_y: int
    halo_x: int
    left: int  # halo_x, rounded up so that a tile's first column is aligned
    pitch: int  # from one row to the next
    slab: int  # from one slice to the next
    plane: int  # from one plane to the next
    guard: int  # spare values before the first plane and after the last, for loops that overrun
    chunk_z: int  # weights are computed for this many slices and rows at a time
    chunk_y: int


def as_volume(dims: Shape) -> tuple[int, int, int]:
    """A shape, with leading lengths of 1 to make three axes."""
    depth, height, width = (1, 1, *dims)[-3:]
    return depth, height, width


def round_up(length: int, multiple: int) -> int:
    return -(-length // multiple) * multiple


def split(dims: Shape, halo: Shape, channels: int, *, streaming: bool = False) -> tuple[Layout, list[Tile]]:
    """Cut an image into tiles that suit the caches and give every thread work."""
    layout, tiles = _split(as_volume(dims), tuple(halo), channels, streaming, get_threads())
    return layout, list(tiles)


@functools.lru_cache(64)  # a solver asks again at each step
def _split(volume: Shape, halo: Shape, channels: int, streaming: bool, threads: int) -> tuple[Layout, list[Tile]]:
    depth, height, width = volume
    axes = 3 if depth > 1 else 2 if height > 1 else 1
    widest = max(_WIDTH[axes], _STREAMING_WIDTH * streaming)
    columns = round_up(-(-width // -(-width // widest)), STRIDE)
    chunk_z, chunk_y = min(depth, _CHUNK[axes][0]), min(height, _CHUNK[axes][1])

    rows = max(1, _TILE_VALUES // (columns * channels))
    slices = min(depth, round_up(max(math.isqrt(rows), 4 * halo[0]), chunk_z))
    rows = min(height, max(rows // slices, 4 * halo[1], 1))
    counts = [-(-depth // slices), -(-height // rows), -(-width // columns)]
    threads = threads if depth * height * width * channels > _SMALLEST_SHARED else 1
    while (math.prod(counts) < threads or math.prod(counts) % min(threads, 2)) and counts[1] < height // chunk_y:
        counts[1] += 1
    slices, rows = round_up(-(-depth // counts[0]), chunk_z), round_up(-(-height // counts[1]), chunk_y)

    left = round_up(halo[2], LANES)
    pitch = 2 * left + columns
    slab = (rows + 2 * halo[1]) * pitch
    plane = (slices + 2 * halo[0]) * slab + 3 * LANES  # the extra keeps planes from sharing the same cache sets
    guard = halo[0] * slab + (halo[1] + 2) * pitch
    halo_z, halo_y, halo_x = halo
    layout = Layout(depth, height, width, halo_z, halo_y, halo_x, left, pitch, slab, plane, guard, chunk_z, chunk_y)
    edges = [
        [(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in ((depth, slices), (height, rows), (width, columns))
    ]
    return layout, [Tile(*z, *y, *x) for z, y, x in itertools.product(*edges)]


def aligned(count: int, dtype: Any) -> Array:
    """Zeros that start on a cache line."""
    size = np.dtype(dtype).itemsize
    raw = np.zeros(count + 64 // size, dtype)
    start = -raw.ctypes.data % 64 // size
    return raw[start : start + count]


def flat(array: Any) -> Array:
    """An array's values in C order, as loops read them."""
    return readable((array if array.flags.aligned and array.flags.c_contiguous else array.copy()).reshape(-1))


def scratch(name: str, count: int, dtype: np.dtype[Any]) -> Array:
    """This thread's working space of that name. It is kept between calls, and holds whatever they left."""
    nbytes = count * dtype.itemsize
    space = vars(_scratch).get(name)
    if space is None or space.size < nbytes:
        space = aligned(nbytes, np.uint8)
        if nbytes <= _LARGEST_KEPT_SCRATCH:
            setattr(_scratch, name, space)
    return space[:nbytes].view(dtype)


@intrinsic
def address(typingctx: Any, array: Any, index: Any, before: Any, after: Any) -> Any:
    """The address of ``array[index]``, for a loop that reads from ``before`` values back to ``after`` values on.

    Vector loops work on bare addresses. When numba's bounds checks are on, this is where their reach is checked.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        start, back, on = arguments[1:]
        if context.enable_boundscheck:
            for end in (builder.sub(start, back), builder.sub(builder.add(start, on), on.type(1))):
                cgutils.do_boundscheck(context, builder, end, view.nitems)
        return builder.add(builder.ptrtoint(view.data, start.type), builder.mul(start, view.itemsize))

    return types.int64(array, types.int64, types.int64, types.int64), write


@inner
def origin(layout: Layout, tile: Tile) -> int:
    """Pixel ``(z, y, x)`` lies at ``origin + z * slab + y * pitch + x`` in the tile's first plane."""
    z, y, x = layout.halo_z - tile.z0, layout.halo_y - tile.y0, layout.left - tile.x0
    return layout.guard + z * layout.slab + y * layout.pitch + x


@inner
def _mirror(index: int, length: int) -> int:
    while index < 0 or index >= length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@loop
def load(
    work: Array, planes: Array, source: Array, channels: Array, mirrored: bool, layout: Layout, tile: Tile
) -> None:
    """Copy a tile and its halo from those ``channels`` of ``source``, a :func:`flat` image, into those ``planes``."""
    step = source.size // (layout.depth * layout.height * layout.width)
    first, last = tile.x0 - layout.halo_x, tile.x1 + layout.halo_x
    for z in range(tile.z0 - layout.halo_z, tile.z1 + layout.halo_z):
        for y in range(tile.y0 - layout.halo_y, tile.y1 + layout.halo_y):
            zm, ym = _mirror(z, layout.depth), _mirror(y, layout.height)
            if not mirrored and (zm != z or ym != y):
                inner_first = inner_last = last
            else:
                inner_first, inner_last = max(first, 0), min(last, layout.width)
            for c in range(channels.size):
                to = origin(layout, tile) + planes[c] * layout.plane + z * layout.slab + y * layout.pitch
                row = (zm * layout.height + ym) * layout.width * step + channels[c]
                for x in range(inner_first, inner_last):
                    work[uint64(to + x)] = source[uint64(row + x * step)]
                x = first if first < inner_first else inner_last
                while x < last:
                    work[uint64(to + x)] = source[uint64(row + _mirror(x, layout.width) * step)] if mirrored else 0
                    x = inner_last if x + 1 == inner_first else x + 1

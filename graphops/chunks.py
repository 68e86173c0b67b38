"""Working on an image that is a Dask array: chunk by chunk with halos, and lazily.

Each function here also takes a NumPy array, and then simply does the work. Arrays have a last axis of channels.
Dask is imported only once one of its arrays has come.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from graphops.arguments import Array, Shape, as_image, check_layout, check_real, float_type, is_lazy, require_finite
from graphops.compiled.threads import single_threaded

Place: TypeAlias = tuple[slice, ...]

#: The names of the tasks in a Dask graph that measure the whole image, and that filter one tile.
MEASURE, TILE = "measure", "graphops-tile"

# An image with more pixels is measured on evenly spaced windows: their number and side, by the number of axes. They
# are few because Dask holds on to each chunk that they touch until the measurement is done.
_MEASURED_WHOLE = 2**22
_WINDOWS = {1: (32, 2**15), 2: (6, 168), 3: (3, 32)}
_WINDOW_GRID = 8  # windows start on multiples of this, so that JPEG's blocks stay in step across them


def as_any_image(
    values: Any, channel_axis: int | None, name: str, *, finite: bool = True, complex: bool = False
) -> Any:
    """:func:`~graphops.arguments.as_image`, under which a Dask array stays lazy, and is checked as it is computed."""
    if not is_lazy(values):
        return as_image(values, channel_axis, name, finite=finite, complex=complex)
    if any(math.isnan(length) for length in values.shape):
        raise ValueError(f"{name} must have known chunk sizes, not shape {values.shape}; call .compute_chunk_sizes()")
    check_real(values, name, complex=complex)
    check_layout(values.shape, channel_axis, name)
    dtype = float_type(values.dtype)
    convert = functools.partial(_as_float, dtype=dtype, name=f"a chunk of {name}", finite=finite)
    image = values[..., None] if channel_axis is None else np.moveaxis(values, channel_axis, -1)
    return image.rechunk({-1: -1}).map_blocks(convert, meta=np.empty((0,) * image.ndim, dtype))


def _as_float(chunk: Array, dtype: np.dtype[Any], name: str, finite: bool) -> Array:
    if np.ma.is_masked(chunk):
        raise ValueError(f"{name} has masked values; fill them first, for instance with graphops.inpaint")
    if finite:
        require_finite(chunk, name)
    return np.asarray(chunk, dtype)


def is_masked(values: Any) -> bool:
    """Whether this is a masked array, or a Dask array that declares its chunks to be masked arrays."""
    if is_lazy(values):
        from dask.array.utils import meta_from_array

        values = meta_from_array(values)
    return isinstance(values, np.ma.MaskedArray)


def split_missing(values: Any) -> tuple[Any, Any]:
    """Plain values with zeros under the mask, and booleans of the same shape that are true where one is observed.

    Both are lazy if the array is. An array that cannot hold a mask comes back as it is, with None.
    """
    if not is_masked(values):
        return values, None
    if not is_lazy(values):
        return values.filled(0), ~np.ma.getmaskarray(values)
    empty = (0,) * values.ndim
    plain = values.map_blocks(np.ma.filled, 0, meta=np.empty(empty, values.dtype))
    return plain, ~values.map_blocks(np.ma.getmaskarray, meta=np.empty(empty, bool))


def with_missing(result: Any, observed: Any, factors: Shape | None = None) -> Any:
    """Undo :func:`split_missing`: mask a result wherever ``observed``, which broadcasts against it, is false.

    With ``factors``, one for each axis of ``observed``, each of its pixels stands for a block of the result.
    """
    if observed is None:
        return result
    for axis, factor in enumerate(factors or ()):
        if factor > 1:
            observed = np.repeat(observed, factor, axis)[(slice(None),) * axis + (slice(result.shape[axis]),)]
    missing = np.broadcast_to(~observed, result.shape)
    if not is_lazy(result):
        return np.ma.MaskedArray(result, np.array(missing))
    import dask.array as da

    meta = np.ma.MaskedArray(np.empty((0,) * result.ndim, result.dtype))
    return da.map_blocks(_masked, result, da.asarray(missing).rechunk(result.chunks), meta=meta)


def _masked(values: Array, missing: Array) -> Array:
    return np.ma.MaskedArray(values, missing.copy())


def bridged(image: Any, observed: Any, reach: int) -> Any:
    """The image with each gap filled by the observed values, mirrored across its edge. It is lazy if the image is.

    A filter that looks no further than ``reach`` then meets a gap as it meets the border. Far deeper pixels are 0.
    ``observed`` has a last axis of length 1, or of the channels.
    """
    radius = reach * math.sqrt(image.ndim - 1)  # to the corner of a square window
    return by_tiles(functools.partial(_bridged, radius), [image, observed], halo=2 * math.ceil(radius))


def _bridged(radius: float, image: Array, observed: Array) -> Array:
    from scipy.ndimage import distance_transform_edt  # slow to import, and seldom needed

    result = np.where(observed, image, 0)
    alike = bool((observed == observed[..., :1]).all())
    for channel in range(1 if alike else image.shape[-1]):
        known, values = observed[..., channel], result if alike else result[..., channel]
        if known.all() or not known.any():
            continue
        gaps = np.nonzero(~known)
        edge = distance_transform_edt(~known, return_distances=False, return_indices=True)[(slice(None), *gaps)]
        near = ((edge - gaps) ** 2).sum(axis=0) <= round(radius**2)
        gap, edge = np.array(gaps)[:, near], edge[:, near]
        mirror = np.clip(2 * edge - gap - np.sign(edge - gap), 0, np.array(known.shape)[:, None] - 1)
        values[tuple(gap)] = values[tuple(np.where(known[tuple(mirror)], mirror, edge))]
    return result


def sample(image: Any) -> Any:
    """The image if it is small, else some windows of it side by side: the same pixels whatever its chunks."""
    dims = image.shape[:-1]
    if math.prod(dims) <= _MEASURED_WHOLE:
        return image
    count, side = _WINDOWS[sum(length > 1 for length in dims)]
    for axis, length in enumerate(dims):
        if length > count * side:
            starts = np.linspace(0, length - side, 2 * count + 1)[1::2].astype(int) // _WINDOW_GRID * _WINDOW_GRID
            image = np.concatenate([image[(slice(None),) * axis + (slice(s, s + side),)] for s in starts], axis)
    return image


def later(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``; or, if one of them is lazy, the promise of it, which :func:`by_tiles` can take."""
    if not any(hasattr(argument, "__dask_graph__") for argument in arguments):
        return function(*arguments)
    from dask import delayed

    # Only the lazy arguments are shown to Dask, which would take the others apart in search of more. Their graphs are
    # left unoptimised, so that the tiles share their chunks.
    lazy = {
        k: argument.rechunk(-1).to_delayed(optimize_graph=False).item() if is_lazy(argument) else argument
        for k, argument in enumerate(arguments)
        if hasattr(argument, "__dask_graph__")
    }
    plain = [None if k in lazy else argument for k, argument in enumerate(arguments)]
    return delayed(_Call(function, plain, list(lazy)), name=MEASURE, pure=False)(*lazy.values())


class _Call:
    """A function with all but some of its arguments."""

    def __init__(self, function: Callable[..., Any], arguments: list[Any], open_places: list[int]) -> None:
        self.function, self.arguments, self.open_places = function, arguments, open_places

    def __call__(self, *values: Any) -> Any:
        given = dict(zip(self.open_places, values, strict=True))
        with single_threaded():
            return self.function(*(given.get(k, argument) for k, argument in enumerate(self.arguments)))


def by_tiles(
    function: Callable[..., Array],
    images: Sequence[Any],
    shared: Any = None,
    *,
    halo: int | Shape,
    boundary: str = "none",
    grid: int = 1,
    factors: Shape | None = None,
    located: bool = False,
) -> Any:
    """``function(*images)``, with ``shared`` as a further argument if it is given; on Dask arrays, tile by tile.

    A tile is a chunk and the ``halo`` round it, as far as the image goes. The result has the chunks, the channels and
    the type of the first image, which the others must match in all but channels.

    Parameters
    ----------
    boundary : {"none", "periodic", "reflect"}
        How tiles at the border are continued.
    grid : int
        Tiles start on multiples of this.
    factors : tuple of int, optional
        How many times larger the result is along each axis.
    located : bool
        Pass a tile's place in the image, a slice for each axis, as the last argument.
    """
    extra = () if shared is None else (shared,)
    dims = images[0].shape[:-1]
    if not any(map(is_lazy, images)):
        return function(*images, *extra, *[tuple(slice(0, n) for n in dims)] * located)
    import dask.array as da

    wanted = next(image.chunks[:-1] for image in images if is_lazy(image))
    factors = factors or (1,) * len(dims)
    halos = [min(-(-int(h) // grid) * grid, n) for h, n in zip(np.broadcast_to(halo, len(dims)), dims, strict=True)]
    chunks = [_at_least(sizes, h, grid) for sizes, h in zip(wanted, halos, strict=True)]
    if boundary == "none":
        halos = [h if len(sizes) > 1 else 0 for sizes, h in zip(chunks, halos, strict=True)]
    depth = dict(enumerate([*halos, 0]))
    tiles = [
        da.overlap.overlap(da.asarray(image).rechunk((*chunks, -1)), depth, boundary, allow_rechunk=False)
        for image in images
    ]
    work = _TileWork(function, chunks, halos, factors, boundary != "none", located)

    def enlarged(chunks: Sequence[Shape]) -> tuple[Shape, ...]:
        sizes = (tuple(f * size for size in sizes) for sizes, f in zip(chunks, factors, strict=True))
        return (*sizes, images[0].shape[-1:])

    meta = np.empty((0,) * images[0].ndim, images[0].dtype)
    result = da.map_blocks(work, *tiles, *extra, chunks=enlarged(chunks), meta=meta, token=TILE)
    return result.rechunk(enlarged(wanted))


class _TileWork:
    """What one task does: run the function on a tile, and cut the halo off its result."""

    def __init__(
        self,
        function: Callable[..., Array],
        chunks: list[Shape],
        halos: list[int],
        factors: Shape,
        continued: bool,
        located: bool,
    ) -> None:
        self.function, self.halos, self.factors = function, halos, factors
        self.edges = [np.cumsum([0, *sizes]) for sizes in chunks]
        self.continued, self.located = continued, located

    def __call__(self, *arguments: Any, block_id: Shape = ()) -> Array:
        place, core = [], []
        for k, (edges, halo, factor) in enumerate(zip(self.edges, self.halos, self.factors, strict=True)):
            start, stop = edges[block_id[k] : block_id[k] + 2].tolist()
            before = halo if start or self.continued else 0
            place.append(slice(start - before, start - before + arguments[0].shape[k]))
            core.append(slice(factor * before, factor * (before + stop - start)))
        with single_threaded():  # Dask's own threads and processes fill the cores
            return self.function(*arguments, *[tuple(place)] * self.located)[tuple(core)].copy()


def _at_least(sizes: Shape, least: int, grid: int) -> Shape:
    """Chunks near the given ones, none smaller than ``least``, that start on multiples of ``grid``."""
    length, starts = sum(sizes), [0]
    for edge in np.cumsum(sizes)[:-1] // grid * grid:
        if min(edge - starts[-1], length - edge) >= max(least, 1):
            starts.append(int(edge))
    return tuple(np.diff([*starts, length]).tolist())

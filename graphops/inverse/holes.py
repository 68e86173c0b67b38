"""Making the tiles of a Dask array agree inside a hole that is wider than their overlap.

All tiles share one rough fill, made on a coarse grid, and take from it the pixels that lie deep in a hole.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.ndimage

from graphops.arguments import Array, Shape
from graphops.chunks import by_tiles
from graphops.forward.sampling import BlockMean
from graphops.inverse.samples import smooth_fill

_COARSENING = 8
# The coarse image is itself filled in tiles, of about this many pixels and with this halo. So a hole is seamless up
# to a width of about 1000 pixels, and no task waits for the whole of a huge image.
_COARSE_TILE, _COARSE_HALO = 2**18, 128
DEPTH = 2 * _COARSENING  # nearer than this to an observed pixel, the coarse grid is too rough


def rough_fill(image: Any, observed: Any) -> Any:
    """A smooth, lazy guess at every pixel. ``image`` is 0 where nothing was observed."""
    import dask.array as da

    dims = image.shape[:-1]
    factors = (_COARSENING,) * len(dims)
    padding = [*((0, -n % _COARSENING) for n in dims), (0, 0)]
    counts = da.asarray(observed).rechunk((*image.chunks[:-1], -1))
    side = round(_COARSE_TILE ** (1 / len(dims)))
    sums = [da.coarsen(np.sum, da.pad(x, padding), dict(enumerate(factors))) for x in (image, counts)]
    coarse = by_tiles(_filled, [x.rechunk((*[side] * len(dims), -1)) for x in sums], halo=_COARSE_HALO)
    fine = by_tiles(functools.partial(_enlarged, factors), [coarse.rechunk(sums[0].chunks)], halo=1, factors=factors)
    return fine[tuple(map(slice, dims))]


def _filled(totals: Array, counts: Array) -> Array:
    return smooth_fill(totals / np.maximum(counts, 1).astype(totals.dtype), counts > 0)


def _enlarged(factors: Shape, coarse: Array) -> Array:
    return BlockMean(factors, tuple(map(math.prod, zip(factors, coarse.shape, strict=False)))).interpolate(coarse)


def anchored(tile: Array, observed: Array, guess: Array) -> tuple[Array, Array]:
    """A tile and its mask, with the guess counted as observed wherever no true value is near."""
    near = scipy.ndimage.maximum_filter(observed, 2 * DEPTH + 1, axes=range(observed.ndim - 1))
    return np.where(observed, tile, guess), observed | ~near

"""Encoding a Dask array as the tiles of a TIFF file.

A TIFF file has one writer, who takes the tiles row by row, while chunks are computed anywhere and in any order. So
each task encodes its chunk into a small TIFF file of its own, and the writer then copies the tiles out, still encoded.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from .atomic import Staging
from .chunking import Shape
from .clipping import computed
from .picture import Picture

# The arguments of tifffile that decide the bytes of a tile.
_ENCODING = ("tile", "planarconfig", "compression", "predictor", "bitspersample")


def encoded_tiles(samples: Any, picture: Picture, options: dict[str, Any], staging: Staging) -> Iterator[bytes]:
    """Compute the samples of a picture, and yield their tiles in the file's order."""
    ndim = len(picture.grid)
    tile = (1,) * (ndim - 2) + options["tile"]
    per_block = tuple(-(-n // side) for n, side in zip(samples.chunksize, tile, strict=False))
    samples = samples.rechunk((*np.multiply(per_block, tile).tolist(), *samples.shape[ndim:]))
    counts = [tuple(-(-n // side) for n in lengths) for lengths, side in zip(samples.chunks, tile, strict=False)]
    encoding = {key: options[key] for key in _ENCODING if key in options}
    kind = np.dtype([("offset", np.int64), ("size", np.int64)])
    extents = samples.map_blocks(
        _encode,
        staging,
        tile,
        encoding,
        kind,
        chunks=(*counts, *[(1,)] * (samples.ndim - ndim)),
        meta=np.empty((0,) * samples.ndim, kind),
    )

    (extents,) = computed(picture, extents)
    extents = extents.reshape(extents.shape[:ndim])
    for row in np.ndindex(extents.shape[:-1]):
        for first in range(0, extents.shape[-1], per_block[-1]):
            with open(_piece(staging, tuple(np.floor_divide((*row, first), per_block))), "rb") as file:
                for offset, size in extents[row][first : first + per_block[-1]]:
                    file.seek(offset)
                    yield file.read(size)


def _encode(
    samples: NDArray[Any], staging: Staging, tile: Shape, encoding: dict[str, Any], kind: Any, block_id: Shape = ()
) -> NDArray[Any]:
    """Save a chunk, and return where each of its tiles lies."""
    path = _piece(staging, block_id[: len(tile)])
    with staging.entered():
        tifffile.imwrite(path, samples, photometric="minisblack", metadata=None, maxworkers=1, **encoding)
        with tifffile.TiffFile(path) as tiff:
            extents = [pair for page in tiff.pages for pair in zip(page.dataoffsets, page.databytecounts, strict=True)]
    counts = [-(-n // side) for n, side in zip(samples.shape, tile, strict=False)]
    return np.array(extents, kind).reshape(counts + [1] * (samples.ndim - len(tile)))


def _piece(staging: Staging, block_id: Shape) -> Path:
    return staging.folder / f"{'.'.join(map(str, block_id))}.tif"

"""Which pictures are read chunk by chunk, and the shape of their chunks."""

import math
import os
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import accumulate
from typing import Any

import numpy as np

from .guards import MAX_PIXELS, StrPath, Unreadable, check_size
from .picture import Picture

Shape = tuple[int, ...]

#: The values in a chunk: 2048² in grey. Halos then add a few per cent, and the hungriest task needs some 350 MB.
CHUNK_VALUES = 2**22
# A picture of up to this many chunks is filtered in memory, which starts sooner and needs no Dask.
_SMALL = 2
# A part of a stack may be this much larger than a chunk before it is cut. The frames of sCMOS cameras then stay whole.
_LENIENCE = 1.5
# A scheduler keeps some 10 kB for each chunk. Forty terapixels, or a damaged header, would ask for more than this.
_MOST_CHUNKS = 10**7
# Lossy slide scans reach some 20 pixels a byte. Only a blank image, or a false header, goes far beyond.
_MOST_PIXELS_A_BYTE = 200


def require(module: str, purpose: str) -> None:
    """Say how to get a package of the dask extra, if it is missing."""
    if find_spec(module) is None:
        raise ImportError(f"{purpose} needs {module}, which the dask extra installs: pip install 'graphops[dask]'")


def filtered_together(axes: str, stack: str | None, bare: bool) -> tuple[int, ...]:
    """The axes of a plane for ``"slices"``. For ``"volume"``, also that of depth, or failing that pages or time.

    Separately recorded channels are never a volume's third axis. By default a bare array is filtered along its
    depth too, as the library would, and any other stack in slices.
    """
    candidates = "ZIQT" if stack == "volume" else "Z" if stack is None and bare else ""
    third = [axes.rindex(axis) for axis in candidates if axis in axes][:1]
    return (*third, *(axes.rindex(axis) for axis in "YX" if axis in axes))


@dataclass(frozen=True)
class Chunking:
    """A request for Dask arrays in place of large pictures, cut to suit the work that will be done on them."""

    stack: str | None = None
    side: int | None = None
    """Of a chunk. By default it holds about `CHUNK_VALUES`."""
    growth: int = 1
    """The factor by which the work enlarges each side."""
    always: bool = False
    """Whatever the file's size and layout."""

    def load(self, stored: Any, axes: str, tile: Shape | None = None, *, bare: bool = False) -> Any:
        """Wrap an array, or windows on one, whose file holds it in pieces of the shape ``tile``."""
        import dask.array as da

        tile = tile or (1,) * len(axes)
        if math.prod(tile) > 4 * MAX_PIXELS:
            raise Unreadable(f"it claims pieces of the shape {tile}, each of which would have to be decoded whole")
        chunks = self.shape(stored.shape, axes, tile, bare)
        if (count := math.prod(-(-n // side) for n, side in zip(stored.shape, chunks, strict=True))) > _MOST_CHUNKS:
            raise Unreadable(
                f"its shape {stored.shape} makes {count:,} chunks, above the limit of {_MOST_CHUNKS:,}; "
                "make them larger with --chunk"
            )
        return da.from_array(stored, chunks, name=False, fancy=False, meta=np.empty((0,) * len(axes), stored.dtype))

    def cut(self, picture: Picture) -> Picture:
        """Cut up a picture that had to be read whole."""
        pixels = self.load(picture.pixels, picture.axes)
        alpha = None if picture.alpha is None else self.load(picture.alpha, picture.axes.removesuffix("S"))
        return replace(picture, pixels=pixels, alpha=alpha)

    def shape(self, shape: Shape, axes: str, tile: Shape, bare: bool) -> Shape:
        """Near a cube along the axes that are filtered together; or several whole parts of a stack, if they fit."""
        together = filtered_together(axes, self.stack, bare)
        chunks = [n if axis == "S" else 1 for n, axis in zip(shape, axes, strict=True)]
        pixels = CHUNK_VALUES / math.prod(chunks) / self.growth ** len(together)
        room = self.side ** len(together) if self.side else pixels
        whole = not self.side and math.prod(shape[axis] for axis in together) <= _LENIENCE * room

        # A short axis leaves room for the others, so it goes first.
        for done, axis in enumerate(sorted(together, key=shape.__getitem__)):
            side = shape[axis] if whole else self.side or room ** (1 / (len(together) - done))
            chunks[axis] = _in_tiles(side, tile[axis], shape[axis])
            room /= chunks[axis]
        if all(chunks[axis] == shape[axis] for axis in together):
            for axis in reversed(range(len(shape))):
                if axis not in together and axes[axis] != "S":
                    chunks[axis] = _in_tiles(room, tile[axis], shape[axis])
                    room /= chunks[axis]
        return tuple(chunks)


def _in_tiles(side: float, tile: int, length: int) -> int:
    """A length near ``side``: whole tiles where they are no larger, so that none is decoded twice."""
    if side >= length:
        return length
    # A writer's tiles divide a power of two, if the reader's are no guide.
    step = tile if 1 < tile <= side else 2 ** max(0, min(8, int(math.log2(max(side, 1))) - 2))
    return min(length, max(1, round(side / step)) * step)


def admit(
    chunking: Chunking | None, path: StrPath, pixels: int, values: int, tiled: bool, max_pixels: float | None
) -> Chunking | None:
    """Check a file's size, and return the chunking if it is to be used.

    The default limit guards memory, and so spares a file in chunks, unless it is far too small for what it claims.
    """
    if chunking and (chunking.always or (tiled and values * chunking.growth**2 > _SMALL * CHUNK_VALUES)):
        spared = max_pixels is None and pixels > MAX_PIXELS
        spared = spared and (chunking.always or _takes_up(path, pixels // _MOST_PIXELS_A_BYTE))
        check_size(pixels, math.inf if spared else max_pixels or MAX_PIXELS)
        if chunking.always or spared:
            require("dask", "reading it chunk by chunk")
        return chunking if find_spec("dask") else None
    check_size(pixels, max_pixels or MAX_PIXELS)
    return None


def _takes_up(path: StrPath, nbytes: int) -> bool:
    """Tell whether a file or a store has this many bytes. It stops counting once it knows."""
    files = (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
    return any(total >= nbytes for total in accumulate(map(os.path.getsize, files), initial=os.path.getsize(path)))

"""Arrays that stay in their files. Each is small enough to send to a worker, and decodes only what is indexed."""

import errno
import functools
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import DTypeLike, NDArray

from .chunking import Shape
from .guards import NOT_SHARED, StrPath, decoding, silenced

Box = tuple[slice, ...]


class Windows(ABC):
    """As much of an array as Dask asks of a source."""

    kind: str

    def __init__(self, path: StrPath, shape: Shape, dtype: DTypeLike) -> None:
        self.name, self.path = os.fspath(path), os.path.abspath(path)  # a worker has a folder of its own
        self.shape, self.ndim, self.dtype = tuple(shape), len(shape), np.dtype(dtype).newbyteorder("=")

    @abstractmethod
    def read(self, box: Box) -> NDArray[Any]:
        """Decode a box that is not empty, given by a start and a stop along every axis."""

    def __getitem__(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        if not os.path.exists(self.path):
            raise FileNotFoundError(errno.ENOENT, NOT_SHARED, self.path)
        picks = [range(n)[at] for n, at in itertools.zip_longest(self.shape, key, fillvalue=slice(None))]  # type: ignore[arg-type]
        if not all(pick for pick in picks if isinstance(pick, range)):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        ends = [sorted((pick[0], pick[-1])) if isinstance(pick, range) else (pick, pick) for pick in picks]
        with decoding(self.name, self.kind):
            values = self.read(tuple(slice(first, last + 1) for first, last in ends))
        within = tuple(slice(None, None, pick.step) if isinstance(pick, range) else 0 for pick in picks)
        return np.asarray(values[within], self.dtype)


class RawWindows(Windows):
    """Values that lie in a file one after another, as they would in memory."""

    def __init__(self, path: StrPath, kind: str, shape: Shape, dtype: DTypeLike, offset: int, fortran: bool) -> None:
        super().__init__(path, shape, dtype)
        self.kind, self.stored, self.offset, self.fortran = kind, np.dtype(dtype), offset, fortran
        self.read((slice(0, 1),) * self.ndim)  # a file that is too short fails now

    def read(self, box: Box) -> NDArray[Any]:
        mapped = np.memmap(self.path, self.stored, "r", self.offset, self.shape, "F" if self.fortran else "C")
        return np.array(mapped[box], self.dtype)


class ZarrWindows(Windows):
    """An array in a Zarr store. It is opened afresh, since zarr would take an absent store for one of blank chunks."""

    kind = "Zarr"

    def __init__(self, path: StrPath, inner: str, shape: Shape, dtype: DTypeLike) -> None:
        super().__init__(path, shape, dtype)
        self.inner = inner

    def read(self, box: Box) -> NDArray[Any]:
        return np.asarray(open_store(os.path.join(self.path, self.inner))[box])


def open_store(path: StrPath, *, writable: bool = False) -> Any:
    """The Zarr array or group in a folder."""
    import zarr

    return zarr.open(store=local_store(path, writable=writable), mode="r+" if writable else "r")


def local_store(path: StrPath, *, writable: bool) -> Any:
    """A folder as zarr takes it. Given as text, a name with ``#``, ``?`` or ``::`` would be taken for a URL."""
    from zarr.storage import LocalStore

    return LocalStore(Path(path), read_only=not writable)


class TiffWindows(Windows):
    """Like pages of a TIFF file, arranged in the shape ``stack``, each in tiles or strips.

    tifffile's own Zarr store cannot be pickled, and opening one in each task would parse every page every time.
    """

    kind = "TIFF"

    def __init__(self, path: StrPath, series: tifffile.TiffPageSeries, stack: Shape) -> None:
        page, pages = series.keyframe, [each for each in series if each is not None]
        super().__init__(path, (*stack, *page.shape), series.dtype)
        self.first = os.stat(path).st_mtime_ns, page.offset
        self.depth, self.blank = len(stack), page.nodata
        self.tile = (1,) * (self.ndim - len(page.chunks)) + page.chunks
        counts = (*stack, *page.chunked)
        self.offsets = np.array([each.dataoffsets for each in pages], np.int64).reshape(counts)
        self.sizes = np.array([each.databytecounts for each in pages], np.int64).reshape(counts)
        self.tables = np.array([each.jpegtables for each in pages], object).reshape(stack)
        # The decoder answers in the axes ZYXS.
        self.piece = (0 if page.tiledepth == 1 else slice(None), ..., slice(None) if page.axes[-1] == "S" else 0)

    def read(self, box: Box) -> NDArray[Any]:
        decode = _decoder(self.path, *self.first)
        values = np.full([span.stop - span.start for span in box], self.blank, self.dtype)
        touched = [range(span.start // n, -(-span.stop // n)) for span, n in zip(box, self.tile, strict=True)]
        with open(self.path, "rb") as file:
            for place in itertools.product(*touched):
                if not (self.offsets[place] and self.sizes[place]):  # a sparse file leaves out blank tiles
                    continue
                file.seek(self.offsets[place])
                number = int(np.ravel_multi_index(place[self.depth :], self.offsets.shape[self.depth :]))
                piece = decode(file.read(self.sizes[place]), number, jpegtables=self.tables[place[: self.depth]])[0]
                piece = piece[self.piece]
                piece = piece.reshape((1,) * (self.ndim - piece.ndim) + piece.shape)
                inside, outside = zip(*map(_overlap, box, place, self.tile), strict=True)
                values[outside] = piece[inside]
        return values


def _overlap(span: slice, place: int, tile: int) -> tuple[slice, slice]:
    """What a tile and a span share along one axis, counted from the start of each."""
    origin = place * tile
    start, stop = max(span.start, origin), min(span.stop, origin + tile)
    return slice(start - origin, stop - origin), slice(start - span.start, stop - span.start)


@functools.lru_cache(maxsize=4)
def _decoder(path: str, modified: int, offset: int) -> Callable[..., Any]:
    """The decoder of the page at an offset. It is kept, because a page's tags may list millions of tiles."""
    with silenced("tifffile"), tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)
        page = tifffile.TiffPage(tiff, 0)
        return functools.partial(page.decode, jpegheader=page.jpegheader)

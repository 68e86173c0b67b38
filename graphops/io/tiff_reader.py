"""Reading TIFF: which pages make a picture, and what their samples mean."""

import logging
import math
import re
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage, TiffPageSeries

from graphops.arguments import is_lazy

from .chunking import Chunking, admit
from .exif import tagged_resolution, upright
from .guards import Unreadable, captured_log, count_pixels
from .hyperstacks import with_imagej, with_ome
from .picture import Picture, contiguous, separate
from .windows import RawWindows, TiffWindows

_COLOURS = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_FIRST_PRIVATE_TAG, _ICC_TAG = 32768, 34675
# The mean step between neighbours in a table of 256 colours, as a share of white. It is 0.004 in a grey ramp,
# under 0.02 in a rainbow, and 0.33 in a palette of unrelated colours.
_SMOOTH_TABLE = 0.03


def read(file: BinaryIO, max_pixels: float | None, chunking: Chunking | None) -> list[Picture]:
    """Read every picture of a TIFF file, without its previews and the smaller levels of a pyramid."""
    with captured_log("tifffile") as log, tifffile.TiffFile(file) as tiff:
        all_series = _series(tiff)
        pixels, values = sum(map(_count, all_series)), sum(series.size for series in all_series)
        chunking = admit(chunking, file.name, pixels, values, all_series[0].keyframe.is_tiled, max_pixels)
        _check_complete(tiff, all_series, log)
        pictures = [
            _picture(series, _lazy(file.name, series, chunking) if chunking else _whole(series))
            for series in all_series
        ]
        if all_series[0].kind == "imagej":
            return [with_imagej(pictures[0], tiff)]
        if all_series[0].kind == "ome":
            return [with_ome(picture, tiff, index) for index, picture in enumerate(pictures)]
        return pictures


def _series(tiff: tifffile.TiffFile) -> list[TiffPageSeries]:
    """Follow the file's own description of its axes. Without one, a run of like pages is a stack."""
    found = tiff.series
    if not found:
        raise Unreadable("truncated or damaged TIFF file (it has no pages)")
    page_by_page = all(series.kind == "shaped" and series.shape == series.keyframe.shape for series in found)
    described = found[0].kind not in ("generic", "uniform") and not page_by_page
    if described and not any(series.is_multifile for series in found):
        return found

    pages = [page.aspage() for page in tiff.pages]
    runs = groupby(
        [page for page in pages if not (page.is_reduced or page.is_mask)] or pages,
        key=lambda page: (page.hash, tagged_resolution(page.tags), page.tags.valueof("Orientation"), _table(page)),
    )
    return [_stack(list(run)) for _, run in runs]


def _table(page: TiffPage) -> bytes:
    return b"" if page.colormap is None else page.colormap.tobytes()


def _stack(pages: list[TiffPage]) -> TiffPageSeries:
    first = pages[0]
    return TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "I" + first.axes, kind="generic")


def _count(series: TiffPageSeries) -> int:
    samples = series.keyframe.samplesperpixel
    return count_pixels((series.size // samples,), samples)


def _check_complete(tiff: tifffile.TiffFile, all_series: list[TiffPageSeries], log: list[logging.LogRecord]) -> None:
    """Refuse a damaged file. Left alone, tifffile logs the damage and returns what remains, or zeros."""
    for series in all_series:
        for page in series:
            if page is None:
                raise Unreadable("truncated TIFF file (some of the slices that it lists are missing)")
            if any(
                sum(part) > tiff.filehandle.size for part in zip(page.dataoffsets, page.databytecounts, strict=False)
            ):
                raise Unreadable("truncated TIFF file (its pixels run past its end)")
    for record in log:
        # Instruments often write broken tags of their own, which do the picture no harm.
        tag = re.search(r"TiffTag (\d+)", record.getMessage())
        harmless = tag is not None and int(tag[1]) >= _FIRST_PRIVATE_TAG and int(tag[1]) != _ICC_TAG
        if record.levelno >= logging.ERROR and not harmless:
            raise Unreadable("truncated or damaged TIFF file (a page or a tag is missing)")


def _whole(series: TiffPageSeries) -> NDArray[Any]:
    """The values, in the shape that the series states. Some releases of tifffile squeeze them."""
    return series.asarray().reshape(series.shape)


def _lazy(path: str, series: TiffPageSeries, chunking: Chunking) -> Any:
    """What ``series.asarray()`` would give, as a Dask array."""
    page = series.keyframe
    if series.transform is not None:  # the scaled values of gel scanners
        return chunking.load(_whole(series), series.axes)
    count = series.size // page.size
    depth = next((n for n in range(series.ndim) if math.prod(series.shape[:n]) == count), None)
    stack, names = ((count,), "I") if depth is None else (series.shape[:depth], series.axes[:depth])
    axes = re.sub("[YXS]", "Q", names) + page.axes
    if series.dataoffset is not None:  # even where only the first page has tags, as in ImageJ's largest files
        dtype = series.dtype.newbyteorder(page.parent.byteorder)
        data = chunking.load(RawWindows(path, "TIFF", (*stack, *page.shape), dtype, series.dataoffset, False), axes)
    else:
        stored = TiffWindows(path, series, stack)
        data = chunking.load(stored, axes, stored.tile)
    return data.reshape(series.shape)


def _samples(series: TiffPageSeries, data: Any) -> tuple[Any, str]:
    """Bring the axes of a series into the order ...YXS."""
    page, axes = series.keyframe, series.axes
    if data.dtype.kind not in "buif":
        raise Unreadable(f"it holds values of type {data.dtype}; real numbers are needed")
    if not set(page.axes) <= set(axes):  # the description names a page's axes otherwise: its tags decide
        if data.shape[-page.ndim :] == page.shape:
            axes = re.sub("[YXS]", "Q", axes[: -page.ndim]) + page.axes
        else:
            data, axes = data.reshape(-1, *page.shape), "I" + page.axes
    order = sorted(range(data.ndim), key=lambda index: "YXS".find(axes[index]))
    stated = range(axes.index("Y") if series.kind == "shaped" else 0)  # a stack of one, if it was saved as such
    kept = [index for index in order if data.shape[index] > 1 or axes[index] in "YX" or index in stated]
    data = data.transpose(order)[tuple(slice(None) if index in kept else 0 for index in order)]
    return contiguous(data), "".join(axes[index] for index in kept)


def _colour(page: TiffPage) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return "rgb"  # the decoder converts it
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise Unreadable(f"its colours are stored as {name}; convert it to grey, RGB or CMYK")
    return _COLOURS[PHOTOMETRIC(page.photometric)]


def _picture(series: TiffPageSeries, data: Any) -> Picture:
    page = series.keyframe
    colour = _colour(page)
    pixels, axes = _samples(series, data)
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    narrow = pixels.dtype.kind == "u" and page.bitspersample in range(1, 8 * pixels.itemsize)
    bits = page.bitspersample if narrow else None
    notes: dict[str, Any] = {"tile": (page.tilelength, page.tilewidth)} if page.is_tiled else {}
    if series.kind == "generic" and page.description and not (page.flags or page.parent.is_shaped):
        notes["description"] = page.description

    alpha = None
    for position, extra in enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples)):
        if extra != EXTRASAMPLE.UNSPECIFIED and alpha is None:
            pixels, alpha = separate(pixels, position)
            axes = axes[: pixels.ndim]
            notes |= {"alpha_position": position, "premultiplied": extra == EXTRASAMPLE.ASSOCALPHA}

    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        notes["white_is_zero"] = True
        if pixels.dtype.kind == "u":
            pixels = 2**page.bitspersample - 1 - pixels
    elif page.photometric == PHOTOMETRIC.PALETTE:
        table = np.asarray(page.colormap)
        if series.kind in ("imagej", "ome") and np.abs(np.diff(table / 65535)).mean() < _SMOOTH_TABLE:
            colour, notes["colormap"] = "grey", table  # measurements, shown in false colour
        else:
            pixels, axes, bits = _look_up(pixels, _palette(table, alpha is not None)), axes + "S", None

    resolution, unit = tagged_resolution(page.tags)
    picture = Picture(
        pixels,
        axes,
        alpha=alpha,
        bits=bits,
        colour=colour,
        icc_profile=page.iccprofile,
        resolution=resolution,
        unit=unit,
        metadata={"tiff": notes},
    )
    return upright(picture, page.tags.valueof("Orientation"))


def _look_up(indices: Any, colours: NDArray[Any]) -> Any:
    if not is_lazy(indices):
        return colours[indices]
    return indices.map_blocks(
        _look_up, colours=colours, new_axis=indices.ndim, chunks=(*indices.chunks, (3,)), dtype=colours.dtype
    )


def _palette(table: NDArray[Any], force_8_bits: bool) -> NDArray[Any]:
    """The colours of a palette, in 8 bits if they have no more. Writers widen 8 bits to 16 in three ways."""
    high, low = np.divmod(table.T, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if force_8_bits or not low.any() or (low == high).all() else table.T

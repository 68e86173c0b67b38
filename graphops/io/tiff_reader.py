"""Reading TIFF: which pages make a picture, and what their samples mean."""

import logging
import re
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage, TiffPageSeries

from .exif import tagged_resolution, upright
from .guards import Unreadable, captured_log, check_size, count_pixels
from .hyperstacks import with_imagej, with_ome
from .picture import Picture, separate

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


def read(file: BinaryIO, max_pixels: float) -> list[Picture]:
    """Read every picture of a TIFF file, without its previews and the smaller levels of a pyramid."""
    with captured_log("tifffile") as log, tifffile.TiffFile(file) as tiff:
        all_series = _series(tiff)
        check_size(sum(_count(series) for series in all_series), max_pixels)
        _check_complete(tiff, all_series, log)
        pictures = [_picture(series) for series in all_series]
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


def _samples(series: TiffPageSeries) -> tuple[NDArray[Any], str]:
    """Decode a series, and bring its axes into the order ...YXS."""
    page, data, axes = series.keyframe, series.asarray(), series.axes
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
    data = data.transpose(order).reshape([data.shape[index] for index in kept])
    return np.ascontiguousarray(data), "".join(axes[index] for index in kept)


def _colour(page: TiffPage) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return "rgb"  # the decoder converts it
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise Unreadable(f"its colours are stored as {name}; convert it to grey, RGB or CMYK")
    return _COLOURS[PHOTOMETRIC(page.photometric)]


def _picture(series: TiffPageSeries) -> Picture:
    page = series.keyframe
    colour = _colour(page)
    pixels, axes = _samples(series)
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    narrow = pixels.dtype.kind == "u" and page.bitspersample in range(1, 8 * pixels.itemsize)
    bits = page.bitspersample if narrow else None
    notes: dict[str, Any] = {}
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
            pixels, axes, bits = _palette(table, alpha is not None)[pixels], axes + "S", None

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


def _palette(table: NDArray[Any], force_8_bits: bool) -> NDArray[Any]:
    """The colours of a palette, in 8 bits if they have no more. Writers widen 8 bits to 16 in three ways."""
    high, low = np.divmod(table.T, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if force_8_bits or not low.any() or (low == high).all() else table.T

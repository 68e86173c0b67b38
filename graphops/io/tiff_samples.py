"""What the samples of a TIFF page mean: colours, alpha, palettes and lookup tables."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffPage, TiffPageSeries

from graphops.arguments import is_lazy

from . import geotiff
from .exif import tagged_resolution, upright
from .guards import Unreadable
from .npy import picture_order
from .picture import Picture
from .rounding import each_chunk
from .samples import contiguous, separate
from .tiff_tags import with_tags

_COLOURS = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
# With any other of tifffile's flags, the description is a program's account of the file, and is not copied.
_PLAIN_FLAGS = {"gdal", "geotiff", "multipage", "subifd", "volumetric"}
_SHAPE_KEYS = ("shape", "axes", "truncated")
_LUMA = (299, 1000, 587, 1000, 114, 1000)  # the shares of red, green and blue in Y, unless a tag gives others
# The mean step between neighbours in a table of 256 colours, as a share of white. It is 0.004 in a grey ramp,
# under 0.02 in a rainbow, and 0.33 in a palette of unrelated colours.
_SMOOTH_TABLE = 0.03


def shaped_notes(page: TiffPage) -> dict[str, Any]:
    """The description that tifffile writes."""
    with suppress(ValueError):
        return json.loads(page.shaped_description or "{}")
    return {}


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
    order = picture_order(axes)
    stated = range(axes.index("Y") if series.kind == "shaped" else 0)  # a stack of one, if it was saved as such
    kept = [index for index in order if data.shape[index] > 1 or axes[index] in "YX" or index in stated]
    data = data.transpose(order)[tuple(slice(None) if index in kept else 0 for index in order)]
    return contiguous(data), "".join(axes[index] for index in kept)


def _colour(page: TiffPage) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return "rgb"
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise Unreadable(f"its colours are stored as {name}; convert it to grey, RGB or CMYK")
    return _COLOURS[PHOTOMETRIC(page.photometric)]


def picture_of(series: TiffPageSeries, data: Any) -> Picture:
    page = series.keyframe
    colour = _colour(page)
    pixels, axes = _samples(series, data)
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    narrow = pixels.dtype.kind == "u" and page.bitspersample in range(1, 8 * pixels.itemsize)
    bits = page.bitspersample if narrow else None
    notes: dict[str, Any] = {"tile": (page.tilelength, page.tilewidth)} if page.is_tiled else {}
    if series.kind == "generic" and page.description and not (page.flags - _PLAIN_FLAGS or page.parent.is_shaped):
        notes["description"] = page.description
    if shaped := {key: value for key, value in shaped_notes(page).items() if key not in _SHAPE_KEYS}:
        notes["shaped"] = shaped

    alpha = None
    for position, extra in enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples)):
        if extra != EXTRASAMPLE.UNSPECIFIED and alpha is None:
            pixels, alpha = separate(pixels, position)
            axes = axes[: pixels.ndim]
            notes |= {"alpha_position": position, "premultiplied": extra == EXTRASAMPLE.ASSOCALPHA}

    inverted = page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags
    if page.photometric == PHOTOMETRIC.YCBCR and page.planarconfig == PLANARCONFIG.SEPARATE:
        pixels = _from_ycbcr(pixels, page)  # the decoder converts only samples that lie together
    elif inverted and page.parent.is_imagej:
        notes["inverting_table"] = True  # ImageJ shows the values so, and measures them as they are stored
    elif inverted:
        notes["white_is_zero"] = True
        if pixels.dtype.kind == "u":
            pixels = 2**page.bitspersample - 1 - pixels
    elif page.photometric == PHOTOMETRIC.PALETTE:
        table = np.asarray(page.colormap)
        if series.kind in ("imagej", "ome") and np.abs(np.diff(table / 65535)).mean() < _SMOOTH_TABLE:
            colour, notes["colormap"] = "grey", table  # measurements, shown in false colour
        else:
            notes |= {"palette": True} | ({"indices": pixels} if page.parent.is_imagej else {})
            if "GDAL_NODATA" in page.tags and alpha is None:
                alpha = (pixels != page.nodata).astype(np.uint8) * 255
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
    if not geotiff.is_georeferenced(page):  # a map's tags place the pixels as they are stored
        picture = upright(picture, page.tags.valueof("Orientation"))
    return with_tags(picture, page)


def _from_ycbcr(samples: Any, page: TiffPage) -> Any:
    ratios = page.tags.valueof("YCbCrCoefficients", _LUMA)
    red, green, blue = np.divide(ratios[::2], ratios[1::2])
    differences = np.array([[0, 2 - 2 * red], [0, 0], [2 - 2 * blue, 0]])
    differences[1] = -(red * differences[0] + blue * differences[2]) / green
    return each_chunk(_mixed, samples, differences.astype(np.float32), page.bitspersample, dtype=samples.dtype)


def _mixed(samples: NDArray[Any], differences: NDArray[Any], bits: int) -> NDArray[Any]:
    rgb = samples[..., :1] + (samples[..., 1:3] - np.float32(2 ** (bits - 1))) @ differences.T
    return np.concatenate([np.rint(rgb).clip(0, 2**bits - 1).astype(samples.dtype), samples[..., 3:]], axis=-1)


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

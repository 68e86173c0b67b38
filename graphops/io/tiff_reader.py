"""Reading TIFF: which pages make a picture."""

import math
import re
from dataclasses import replace
from itertools import groupby
from typing import Any, BinaryIO

import tifffile
from numpy.typing import NDArray
from tifffile import TiffPage, TiffPageSeries

from . import geotiff, ome
from .chunking import Chunking, admit
from .exif import tagged_resolution
from .guards import Unreadable, count_pixels, silenced
from .imagej import with_imagej
from .picture import Picture, annotated, white
from .tiff_damage import check_directories, check_pixels
from .tiff_samples import picture_of, shaped_notes
from .windows import RawWindows, TiffWindows


def read(file: BinaryIO, max_pixels: float | None, chunking: Chunking | None) -> list[Picture]:
    """Read every picture of a TIFF file, without its previews and the smaller levels of a pyramid."""
    with silenced("tifffile"), tifffile.TiffFile(file) as tiff:
        if not tiff.pages:
            raise Unreadable("truncated or damaged TIFF file (it has no pages)")
        check_directories(tiff)
        root = ome.parse(tiff) if tiff.is_ome else None
        is_part = root is not None and ome.is_part(root, tiff.filename)
        found = [] if is_part else list(tiff.series)
        is_part = is_part or any(series.is_multifile for series in found)
        all_series = found if not is_part and _described(found) else _runs(tiff)

        pixels, values = sum(map(_count, all_series)), sum(series.size for series in all_series)
        chunking = admit(chunking, file.name, pixels, values, all_series[0].keyframe.is_tiled, max_pixels)
        check_pixels(tiff, all_series)

        def load(series: TiffPageSeries) -> Any:
            return _lazy(file.name, series, chunking) if chunking else _whole(series)

        pictures = [picture_of(series, load(series)) for series in all_series]
        if all_series[0].kind == "imagej":
            pictures = [with_imagej(pictures[0], tiff)]
        elif root is not None:
            pictures = _with_ome(pictures, root, all_series[0].kind == "ome")
        pictures = [_with_place(picture, series) for picture, series in zip(pictures, all_series, strict=True)]
        if len(pictures) == 1 and (mask := _mask(tiff, pictures[0])):
            opacity = (load(mask).reshape(pictures[0].grid) != 0).astype(pictures[0].pixels.dtype) * white(pictures[0])
            pictures = [replace(pictures[0], alpha=opacity)]
        doubt = "it is one part of a set of files" if is_part else _doubt(tiff, all_series[0])
        return [annotated(picture, doubt=doubt) if doubt else picture for picture in pictures]


def _described(found: list[TiffPageSeries]) -> bool:
    """Tell whether the file has a description of its axes."""
    page_by_page = all(series.kind == "shaped" and series.size == series.keyframe.size for series in found)
    stack_of_one = len(found) == 1 and found[0].shape != found[0].keyframe.shape
    return found[0].kind not in ("generic", "uniform", "geotiff") and (stack_of_one or not page_by_page)


def _doubt(tiff: tifffile.TiffFile, series: TiffPageSeries) -> str | None:
    """Why the axes that the file states could not be followed, if they could not."""
    if tiff.is_ome and series.kind in ("generic", "shaped"):
        return "its OME metadata do not fit its pages"
    if tiff.is_imagej and series.kind == "generic":
        return "its ImageJ metadata do not fit its pages"
    if "Q" in series.axes and "Z" not in series.axes and series.kind != "shaped":
        return "it has an axis of an unknown kind"
    stated = shaped_notes(series.keyframe).get("axes")
    if stated and series.size > series.keyframe.size and stated != series.axes:
        return f"the axes that it states, {stated}, do not fit its pages"
    return None


def _with_ome(pictures: list[Picture], root: Any, followed: bool) -> list[Picture]:
    """Give each picture its own image's metadata or, if that cannot be told, only the pixel size that all share."""
    images = ome.images(root)
    if followed and len(images) == len(pictures):
        return [ome.with_ome(picture, root, image) for picture, image in zip(pictures, images, strict=True)]
    planes = [{letter: axis for letter, axis in ome.steps(image).items() if letter in "XY"} for image in images]
    shared = planes[0] if planes and all(plane == planes[0] for plane in planes) else None
    return [annotated(picture, shared, "OME metadata") for picture in pictures]


def _with_place(picture: Picture, series: TiffPageSeries) -> Picture:
    page = series.keyframe
    return geotiff.with_georeference(picture, page) if geotiff.is_georeferenced(page) else picture


def _mask(tiff: tifffile.TiffFile, picture: Picture) -> TiffPageSeries | None:
    """The page that tells which pixels of a flat picture are valid, as GDAL writes it."""
    if len(picture.grid) != 2 or picture.alpha is not None or tiff.pages.first.is_mask:
        return None
    pages = (page.aspage() for page in tiff.pages)
    masks = [_stack([page]) for page in pages if page.is_mask and page.shape == picture.grid][:1]
    if masks:
        check_pixels(tiff, masks)
    return masks[0] if masks else None


def _runs(tiff: tifffile.TiffFile) -> list[TiffPageSeries]:
    """With no description of the axes, each run of like pages is a stack."""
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

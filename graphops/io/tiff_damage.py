"""Refusing a TIFF file that is cut short. Left alone, tifffile logs the damage and returns what remains, or zeros."""

import math
import struct

import numpy as np
from tifffile import TIFF, TiffFile, TiffPageSeries

from . import geotiff
from .guards import Unreadable
from .tiff_samples import shaped_notes
from .tiff_tags import FIRST_PRIVATE_TAG

# Instruments often write broken tags of their own, which do the picture no harm. These private ones are needed.
_NEEDED = {*geotiff.TAGS, 34675, 42113}
_SIZES = {int(kind): struct.calcsize("<" + layout) for kind, layout in TIFF.DATA_FORMATS.items()}


def check_directories(tiff: TiffFile) -> None:
    """Check that the chain of pages, and the value of every tag, lies within the file."""
    file, form = tiff.filehandle, tiff.tiff
    offset, seen = tiff.pages.first.offset, set()
    while offset and offset not in seen:
        seen.add(offset)
        if offset + form.tagnosize > file.size:
            raise Unreadable("truncated or damaged TIFF file (a page is missing)")
        file.seek(offset)
        length = struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] * form.tagsize
        if file.tell() + length + form.offsetsize > file.size:
            raise Unreadable("truncated or damaged TIFF file (the tags of a page are incomplete)")
        for code, kind, count, value in struct.iter_unpack(form.tagheaderformat, file.read(length)):
            size = count * _SIZES.get(kind, 0)
            if size > len(value) and (code < FIRST_PRIVATE_TAG or code in _NEEDED):
                start = int.from_bytes(value, "little" if form.byteorder == "<" else "big")
                if start + size > file.size:
                    raise Unreadable(f"truncated or damaged TIFF file (the value of tag {code} is missing)")
        offset = struct.unpack(form.offsetformat, file.read(form.offsetsize))[0]


def check_pixels(tiff: TiffFile, all_series: list[TiffPageSeries]) -> None:
    """Check that the file has every slice that it states, and every byte of each."""
    size = tiff.filehandle.size
    for series in all_series:
        if series.dataoffset is not None and series.dataoffset + series.nbytes > size:
            raise Unreadable("truncated TIFF file (its pixels run past its end)")
        pieces = 1 if series.keyframe.is_contiguous else math.prod(series.keyframe.chunked)
        for page in series:
            if page is None or min(len(page.dataoffsets), len(page.databytecounts)) < pieces:
                raise Unreadable("truncated TIFF file (some of the slices that it lists are missing)")
            if any(sum(part) > size for part in zip(page.dataoffsets, page.databytecounts, strict=False)):
                raise Unreadable("truncated TIFF file (its pixels run past its end)")

    first = all_series[0].keyframe
    found, stated = sum(series.size for series in all_series) / first.size, 0.0
    if tiff.is_imagej and not tiff.is_ome:
        notes = tiff.imagej_metadata or {}
        counts = [notes.get(name, 1) for name in ("frames", "slices", "channels")]
        stated = max(notes.get("images", 1), np.prod(counts)) / first.samplesperpixel
    elif (shape := tuple(shaped_notes(first).get("shape", ())))[-first.ndim :] == first.shape:
        stated = math.prod(shape) / first.size
    if found < stated:
        raise Unreadable(f"truncated TIFF file (it states {stated:.0f} slices, and has {found:.0f})")

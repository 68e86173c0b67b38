"""Writing TIFF: always without loss, and as ImageJ or OME where the picture came from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from graphops.arguments import is_lazy

from . import geotiff, imagej, ome, tiff_tags
from .atomic import Staging
from .calibration import Calibration, lost_calibration
from .guards import silenced
from .picture import PRIMARIES, Picture, depth, white
from .samples import interleave
from .tiff_tiles import encoded_tiles

_CLASSIC_LIMIT = 2**32 - 2**26  # bytes of pixels that fit in a file with 32-bit offsets, with room for its tags
_TILE = 256
_LARGEST_TILE = 1024


def dialect(pictures: Sequence[Picture]) -> str:
    """Which kind of TIFF keeps the most of these pictures: "imagej", "ome" or "tiff"."""
    tiled = any(is_lazy(picture.pixels) or is_lazy(picture.alpha) for picture in pictures)
    if len(pictures) == 1 and imagej.fits(pictures[0]) and not tiled:  # ImageJ reads no tiles
        return "imagej"

    def wants_ome(picture: Picture) -> bool:
        lost = {kind: len(lost_calibration(picture, held(picture, kind))) for kind in ("ome", "tiff")}
        gains = lost["ome"] < lost["tiff"]
        # In tiles, Fiji takes axes from OME alone.
        return (
            gains
            or bool(picture.slice_spacing)
            or "ome" in picture.metadata
            or (tiled and "imagej" in picture.metadata)
        )

    return "ome" if any(map(wants_ome, pictures)) and all(map(ome.can_hold, pictures)) else "tiff"


def held(picture: Picture, kind: str) -> Calibration:
    """What a TIFF file in this dialect keeps of the calibration."""
    axes = {"imagej": imagej, "ome": ome, "tiff": tiff_tags}[kind].held(picture)
    mapped = {letter: axis for letter, axis in picture.calibration.items() if letter in "XY"}
    return {**axes, **mapped} if "geotiff" in picture.metadata else axes


def write(file: BinaryIO, pictures: Sequence[Picture], staging: Staging | None = None) -> None:
    """Write pictures one after another. Lazy ones are computed in ``staging``."""
    kind = dialect(pictures)
    described = any(
        picture.axes.removesuffix("S") not in ("YX", "IYX") or "shaped" in picture.metadata.get("tiff", {})
        for picture in pictures
    )
    size = sum(picture.pixels.nbytes + getattr(picture.alpha, "nbytes", 0) for picture in pictures)
    bigtiff = size > _CLASSIC_LIMIT and kind != "imagej"  # ImageJ has its own way to pass the limit

    with (
        silenced("tifffile"),
        tifffile.TiffWriter(file, bigtiff=bigtiff, imagej=kind == "imagej", ome=kind == "ome") as tiff,
    ):
        for picture in pictures:
            samples, notes, axes = _samples(picture), picture.metadata.get("tiff", {}), picture.axes
            options = _colour_options(picture, kind) | _storage_options(picture) | tiff_tags.options(picture)
            printed = geotiff.as_printed(picture) if "geotiff" in picture.metadata else picture
            if kind == "imagej":
                options |= imagej.options(printed)
            elif kind == "ome":
                options |= ome.options(printed)
                axes = ome.axes_of(picture)
            elif described:
                options["metadata"] = dict(notes.get("shaped", {}))
            else:
                options |= {"metadata": None, "description": notes.get("description", "").encode() or None}
            if options["metadata"] is not None:
                options["metadata"]["axes"] = axes.removesuffix("S") + "S" * (samples.ndim - len(picture.grid))
            options["tile"] = None if kind == "imagej" else _tile(picture, is_lazy(samples))
            if staging and is_lazy(samples):
                options |= {"shape": samples.shape, "dtype": samples.dtype}
                samples = encoded_tiles(samples, picture, options, staging)
            tiff.write(samples, software="graphops", **options)


def _tile(picture: Picture, lazy: bool) -> tuple[int, ...] | None:
    """The shape of a tile, for a picture that is in chunks or came from a file that was."""
    tile = picture.metadata.get("tiff", {}).get("tile")
    if not (tile or lazy or "zarr" in picture.metadata):
        return None
    if tile and all(side % 16 == 0 and side <= _LARGEST_TILE for side in tile):  # the format asks for sixteens
        return tuple(tile)
    return tuple(min(_TILE, -(-n // 16) * 16) for n in picture.grid[-2:])


def _samples(picture: Picture) -> Any:
    notes = picture.metadata.get("tiff", {})
    if _white_is_zero(picture) and picture.pixels.dtype.kind == "u":
        picture = replace(picture, pixels=white(picture) - picture.pixels)
    samples = interleave(picture, notes.get("alpha_position"))
    if samples.shape == (*picture.grid, 1):
        samples = samples[..., 0]
    if picture.bits is None:
        return samples
    return samples.astype(bool if _bilevel(picture) else np.min_scalar_type(white(picture)))


def _bilevel(picture: Picture) -> bool:
    return picture.bits == 1 and picture.samples == 1 and picture.alpha is None


def _white_is_zero(picture: Picture) -> bool:
    return picture.colour == "grey" and picture.metadata.get("tiff", {}).get("white_is_zero", False)


def _colour_options(picture: Picture, kind: str) -> dict[str, Any]:
    """Say what every sample is. Left to guess, tifffile takes a stack of three slices for RGB."""
    notes = picture.metadata.get("tiff", {})
    primaries = PRIMARIES[picture.colour]
    extras = ["unspecified"] * (picture.samples - primaries)
    if picture.alpha is not None:
        position = notes.get("alpha_position", picture.samples) - primaries
        extras.insert(position, "assocalpha" if notes.get("premultiplied") else "unassalpha")
    inverted = _white_is_zero(picture) or (kind == "imagej" and notes.get("inverting_table"))
    grey = "miniswhite" if inverted else "minisblack"
    options = {
        "photometric": {"grey": grey, "rgb": "rgb", "cmyk": "separated"}[picture.colour],
        "planarconfig": "contig" if primaries + len(extras) > 1 else None,
        "extrasamples": extras or None,
        "iccprofile": picture.icc_profile,
    }
    if "colormap" in notes and picture.colour == "grey" and picture.pixels.dtype == np.uint8:
        options |= {"photometric": "palette", "colormap": notes["colormap"]}
    return options


def _storage_options(picture: Picture) -> dict[str, Any]:
    if depth(picture) not in (8, 16, 32, 64) and not _bilevel(picture):
        return {"bitspersample": picture.bits}  # tifffile packs odd depths only without compression
    differences = picture.pixels.dtype.kind in "ui" and depth(picture) in (8, 16)
    return {"compression": "zlib", "predictor": differences or None}

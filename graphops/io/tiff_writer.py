"""Writing TIFF: always without loss, and as ImageJ or OME where the picture came from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from graphops.arguments import is_lazy

from .atomic import Staging
from .guards import captured_log
from .hyperstacks import fits_imagej, fits_ome, imagej_options, ome_options
from .picture import PRIMARIES, Picture, depth, interleave, resolution_per, white
from .tiff_tiles import encoded_tiles

_CLASSIC_LIMIT = 2**32 - 2**26  # bytes of pixels that fit in a file with 32-bit offsets, with room for its tags
_TILE = 256
_LARGEST_TILE = 1024


def write(file: BinaryIO, pictures: Sequence[Picture], staging: Staging | None = None) -> None:
    """Write pictures one after another. Lazy ones are computed in ``staging``."""
    imagej = len(pictures) == 1 and fits_imagej(pictures[0]) and not staging  # ImageJ reads no tiles
    ome = not imagej and all(fits_ome(picture, tiled=bool(staging)) for picture in pictures)
    named_axes = any(picture.axes.removesuffix("S") not in ("YX", "IYX") for picture in pictures)
    size = sum(picture.pixels.nbytes + getattr(picture.alpha, "nbytes", 0) for picture in pictures)
    bigtiff = size > _CLASSIC_LIMIT and not imagej  # ImageJ has its own way to pass the limit

    with captured_log("tifffile"), tifffile.TiffWriter(file, bigtiff=bigtiff, imagej=imagej, ome=ome) as tiff:
        for picture in pictures:
            samples = _samples(picture)
            axes = picture.axes.removesuffix("S") + "S" * (samples.ndim - len(picture.grid))
            options = _colour_options(picture) | _storage_options(picture) | _resolution_options(picture)
            if imagej:
                options |= imagej_options(picture)
            elif ome:
                options |= ome_options(picture)
            elif named_axes:
                options["metadata"] = {}
            else:
                description = picture.metadata.get("tiff", {}).get("description", "")
                options |= {"metadata": None, "description": description.encode() or None}
            if options["metadata"] is not None:
                options["metadata"]["axes"] = axes
            options["tile"] = None if imagej else _tile(picture, is_lazy(samples))
            if staging and is_lazy(samples):
                options |= {"shape": samples.shape, "dtype": samples.dtype}
                samples = encoded_tiles(samples, len(picture.grid), options, staging)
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


def _colour_options(picture: Picture) -> dict[str, Any]:
    """Say what every sample is. Left to guess, tifffile takes a stack of three slices for RGB."""
    notes = picture.metadata.get("tiff", {})
    primaries = PRIMARIES[picture.colour]
    extras = ["unspecified"] * (picture.samples - primaries)
    if picture.alpha is not None:
        position = notes.get("alpha_position", picture.samples) - primaries
        extras.insert(position, "assocalpha" if notes.get("premultiplied") else "unassalpha")
    grey = "miniswhite" if _white_is_zero(picture) else "minisblack"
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


def _resolution_options(picture: Picture) -> dict[str, Any]:
    if picture.unit == "inch":
        return {"resolution": picture.resolution, "resolutionunit": "inch"}
    if per_cm := resolution_per(picture, "cm"):
        return {"resolution": per_cm, "resolutionunit": "centimeter"}
    return {"resolution": picture.resolution, "resolutionunit": "none"}

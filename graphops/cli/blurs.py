"""The PSF of each part of a picture: named, measured and read from a file, or estimated from the picture."""

import math
import os
import re
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import graphops as gop
from graphops.io import MAX_PIXELS, Picture, check_writable, read, read_psf, write
from graphops.io.atomic import check_destination, replacing
from graphops.io.calibration import voxel_size
from graphops.io.psf import checked, weights_of, with_ndim
from graphops.io.reading import kind_at

from .filtering import measured
from .parts import Parts, letters_of

Zoom = tuple[float, ...] | None

_AUTO_SIZES = 31, 75  # camera shake seldom passes a tenth of the shorter side; the bound on it stays within these
_SAME_STEP = 0.02  # a PSF whose voxels differ from the picture's by less than this share is used as it is
# A plain resolution tag coarser than this, in metres, tells how to print a picture, and not what a pixel measured.
_FINEST_PRINT = 1e-5
_TEXT_SUFFIXES = {".txt": " ", ".csv": ","}


def is_auto(options: Namespace) -> bool:
    """Whether the PSF is to be estimated."""
    text = getattr(options, "psf", None) or ""
    return options.command == "deblur" and text.partition(":")[0] == "auto" and not os.path.exists(text)


def check_psf(options: Namespace) -> None:
    """Meet once, and before any work, a fault in the PSF or in the place for it."""
    if is_auto(options):
        _auto_size(options.psf)
    elif os.path.exists(options.psf) and kind_at(options.psf):
        checked(weights_of(read(options.psf, max_pixels=options.max_pixels or MAX_PIXELS), options.psf), options.psf)
    else:
        read_psf(options.psf, ndim=3 if os.path.exists(options.psf) or options.psf.count(",") > 1 else 2)
        if (match := re.fullmatch(r"gaussian:(\d+),(\d+)", options.psf)) and int(match[1]):
            first, second = match.groups()
            message = f"{options.psf} is read as {first}.{second}; for two widths write gaussian:{first}.0,{second}.0"
            warnings.warn(message, stacklevel=1)
    if path := getattr(options, "save_psf", None):
        if path.suffix.lower() in _TEXT_SUFFIXES:
            check_destination(path)
        elif path.suffix.lower() in (".jpg", ".jpeg"):
            raise ValueError(f"{path}: JPEG would distort a PSF; save it as .tif, .npy, .png or .txt")
        else:
            check_writable(path, np.zeros((1, 1), np.uint16))


def _auto_size(text: str) -> int | None:
    if not re.fullmatch(r"auto(:\d+)?", text) or (size := int(text[5:] or 3)) < 3:
        raise ValueError(f"psf must be auto or auto:SIZE, with a whole SIZE of 3 or more; found {text!r}")
    return size if text[5:] else None


def psfs(picture: Picture, parts: Parts, options: Namespace) -> NDArray[Any]:
    """The PSF of each part, in an array of the shape ``parts.counts``."""
    if is_auto(options):
        side = min(parts.shape)
        size = _auto_size(options.psf) or min(int(np.clip(side // 10, *_AUTO_SIZES)), side // 3) | 1
        return measured(parts, partial(gop.estimate_psf, size=size, channel_axis=parts.channel_axis))
    try:
        found, zoom = _given(picture, parts, options)
    except ValueError as error:
        if len(parts.shape) == 2 and len(parts) > 1 and "filtered in 2-D" in str(error):
            raise ValueError(f"{error}; pass --stack volume") from None
        raise
    if zoom or options.recentre:
        found = [gop.prepare_psf(psf, recentre=options.recentre, zoom=zoom or 1) for psf in found]

    result = np.empty(parts.counts, object)
    by_samples = len(found) > 1 and len(found) == picture.samples
    for place in np.ndindex(parts.counts):
        result[place] = found[place[picture.axes.index("C")] if len(found) > 1 and not by_samples else 0]
    if by_samples:
        result.fill(np.stack(_padded([psf / psf.sum() for psf in found]), axis=-1))
    return result


def _given(picture: Picture, parts: Parts, options: Namespace) -> tuple[list[NDArray[Any]], Zoom]:
    """One PSF, or one for each channel; and their zoom along each axis, if their voxels are not the picture's."""
    source, ndim, limit = options.psf, len(parts.shape), options.max_pixels or MAX_PIXELS
    if not (os.path.exists(source) and kind_at(source)):
        return [read_psf(source, ndim=ndim)], None
    file = read(source, max_pixels=limit)
    if "npy" in file.metadata and parts.channel_axis and sum(side > 1 for side in file.grid) == ndim + 1:
        file = read(source, channel_axis=-1 if options.channel_axis is None else options.channel_axis, max_pixels=limit)
    weights = weights_of(file, source)
    if "C" in file.axes:
        found = list(np.moveaxis(weights.mean(axis=-1), file.axes.index("C"), 0))
    else:
        found = list(np.moveaxis(weights, -1, 0))
    if all(np.array_equal(psf, found[0]) for psf in found):
        found = found[:1]
    channels = picture.grid[picture.axes.index("C")] if "C" in picture.axes else 1
    if len(found) not in (1, channels, picture.samples):
        if "C" in file.axes or "npy" in file.metadata:
            raise ValueError(
                f"{source}: the PSF has {len(found)} channels, and the picture {channels * picture.samples}"
            )
        found = [read_psf(source, ndim=ndim, max_pixels=limit)]
    found = [with_ndim(checked(psf, source), ndim, source) for psf in found]
    return found, _resampling(file, picture, letters_of(picture, parts), getattr(options, "factor", 1), source)


def _resampling(file: Picture, picture: Picture, letters: str, factor: int, source: str) -> Zoom:
    steps = [[_measured_step(each, letter) for letter in letters] for each in (file, picture)]
    pairs = [(own, wanted / factor) if own and wanted else None for own, wanted in zip(*steps, strict=True)]
    if all(pair is None or math.isclose(*pair, rel_tol=_SAME_STEP) for pair in pairs):
        return None
    own, wanted = (" × ".join(f"{1e6 * pair[k]:.4g}" if pair else "?" for pair in pairs) for k in (0, 1))
    warnings.warn(f"the PSF {source} is resampled from voxels of {own} µm to {wanted} µm ({letters})", stacklevel=1)
    return tuple(pair[0] / pair[1] if pair else 1 for pair in pairs)


def _measured_step(picture: Picture, letter: str) -> float | None:
    """The step along an axis in metres, if the file states one that was measured."""
    (step,) = voxel_size(picture.calibration, letter.replace("I", "Z").replace("Q", "Z"), "m") or (None,)
    scientific = picture.metadata.keys() & {"imagej", "ome", "zarr", "geotiff"} and picture.unit != "inch"
    return step if step and (scientific or step < _FINEST_PRINT) else None


def _padded(found: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """PSFs in one shape, each with its centre at ``shape // 2``."""
    shape = np.max([psf.shape for psf in found], axis=0)
    before = [shape // 2 - np.array(psf.shape) // 2 for psf in found]
    return [np.pad(psf, np.transpose([b, shape - psf.shape - b])) for psf, b in zip(found, before, strict=True)]


def save_psf(path: Path, found: list[NDArray[Any]], ndim: int) -> None:
    """Save the PSFs of ``ndim`` axes that were used. If they differ from part to part, they make a stack."""
    found = _padded([psf for psf in found if psf is not None] or [np.ones((1,) * ndim)])
    psf = found[0] if all(np.array_equal(each, found[0]) for each in found) else np.stack(found)
    samples = "S" * (found[0].ndim - ndim)
    axes = "I" * (psf.ndim - found[0].ndim) + "ZYX"[-ndim:] + samples
    if path.suffix.lower() == ".png":
        write(path, Picture(np.rint(65535 * psf.clip(0) / psf.max()).astype(np.uint16), axes))
    elif path.suffix.lower() not in _TEXT_SUFFIXES:
        write(path, Picture(psf.astype(np.float32), axes.replace("IX", "YX")))
    elif psf.ndim > 2:
        raise ValueError(f"{path}: text cannot hold a PSF of shape {psf.shape}; save it as .tif or .npy")
    else:
        with replacing(path) as file:
            np.savetxt(file, psf, "%.8e", _TEXT_SUFFIXES[path.suffix.lower()])

"""One file through one task: read, check everything, filter part by part, write."""

import math
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import graphops as gop
from graphops.io import Picture, check_writable, read_all, read_psf, write
from graphops.io.picture import quantize

from .parser import DENOISERS
from .parts import Index, Parts, split
from .report import on_terminal, say

# Takes a part's index, its noise level and whether to show progress; returns the filtered part.
Task = Callable[[Index, Any, bool], NDArray[Any]]


def restore_file(source: Path, target: Path, options: Namespace) -> None:
    """Apply the task that ``options`` names to every picture of a file."""
    pictures = read_all(source, channel_axis=options.channel_axis, max_pixels=options.max_pixels)
    if options.command == "denoise" and options.sigma == 0:
        write(target, pictures)
        return

    all_parts = [split(picture, options.stack) for picture in pictures]
    check_writable(target, [_outline(parts, options) for parts in all_parts])
    tasks = [_task(parts, options) for parts in all_parts]
    results = [
        _apply(task, parts, _noise_levels(parts, source, options), options)
        for task, parts in zip(tasks, all_parts, strict=True)
    ]
    write(target, results)


def _outline(parts: Parts, options: Namespace) -> Picture:
    """A picture of the result's size and type, which takes no memory."""
    picture, shape = parts.picture, parts.enlarged(getattr(options, "factor", 1))
    grid = shape[: picture.channel_axis]
    if math.prod(grid) > options.max_pixels:
        raise ValueError(
            f"the result would have {math.prod(grid):,} pixels, above the limit of {options.max_pixels:,.0f}; "
            "raise the limit with --max-pixels"
        )
    zero = np.zeros((), picture.pixels.dtype)
    alpha = None if picture.alpha is None else np.broadcast_to(zero, grid)
    return replace(picture, pixels=np.broadcast_to(zero, shape), alpha=alpha)


def _task(parts: Parts, options: Namespace) -> Task:
    """Check the arguments against this picture, and bind them."""
    picture = parts.picture
    missing = _missing(parts, options) if options.command == "inpaint" else None
    _check_finite(picture, missing)
    psf: Any = None if getattr(options, "psf", None) is None else _psf(parts, options)

    def task(index: Index, sigma: Any, progress: bool) -> NDArray[Any]:
        y, channel_axis = picture.pixels[index], picture.channel_axis
        if options.command == "enhance":
            gains = options.gains and tuple(options.gains)
            return gop.enhance(y, options.preset, gains=gains, sigma_range=sigma, channel_axis=channel_axis)
        denoiser = options.denoiser and getattr(gop.denoisers, DENOISERS[options.denoiser])()
        shared = {"channel_axis": channel_axis, "quality": options.quality, "denoiser": denoiser, "progress": progress}
        if missing is not None:
            return gop.inpaint(y, missing[index], sigma, **shared)
        if options.command == "deblur":
            return gop.deblur(y, psf, sigma, boundary=options.boundary, **shared)
        if options.command == "upscale":
            return gop.upscale(y, options.factor, sigma, psf=psf, **shared)
        return gop.denoise(y, sigma, **shared)

    return task


def _psf(parts: Parts, options: Namespace) -> NDArray[np.float64]:
    """Read the PSF for this picture's parts. Its faults and warnings have been met already, all but its shape."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_psf(options.psf, ndim=len(parts.shape), max_pixels=options.max_pixels)
        except ValueError as error:
            if len(parts.shape) == 2 and len(parts) > 1:
                raise ValueError(f"{error}; pass --stack volume") from None
            raise


def _missing(parts: Parts, options: Namespace) -> NDArray[np.bool_]:
    """Spread the mask over the stack. It may be drawn for one slice, for one volume or for the whole."""
    mask, grid = options.missing, parts.picture.grid
    if mask.shape == parts.shape:
        mask = mask.reshape([side if axis in parts.together else 1 for axis, side in enumerate(grid)])
    elif mask.shape not in (grid, grid[-2:]):
        raise ValueError(f"the mask {options.mask} has the shape {mask.shape}, but the image has {grid}")
    return np.broadcast_to(mask, grid)


def _check_finite(picture: Picture, missing: NDArray[np.bool_] | None) -> None:
    """The tasks check this too, but would come to the last slice only after filtering all the others."""
    if picture.pixels.dtype.kind != "f":
        return
    bad = ~np.isfinite(picture.pixels).reshape(*picture.grid, -1).all(axis=-1)
    if count := np.count_nonzero(bad if missing is None else bad & ~missing):
        remedy = "graphops inpaint fills them in under its --mask" if missing is None else "the mask must cover them"
        raise ValueError(f"{count} of its pixels are NaN or infinite; {remedy}")


def _noise_levels(parts: Parts, source: Path, options: Namespace) -> list[Any]:
    if options.sigma is not None or options.command == "enhance":
        return [options.sigma] * len(parts)
    picture = parts.picture
    levels = [float(gop.estimate_noise(picture.pixels[index], channel_axis=picture.channel_axis)) for index in parts]
    low, high = f"{min(levels):.4g}", f"{max(levels):.4g}"
    say(f"{source}: estimated sigma {low}" + f" to {high}, over {len(levels)} parts of the stack" * (low != high))
    return levels


def _apply(task: Task, parts: Parts, levels: list[Any], options: Namespace) -> Picture:
    picture, alone = parts.picture, len(parts) == 1
    # Each part is rounded as it comes, so that a large stack is never held in floating point.
    pixels = np.empty(parts.enlarged(getattr(options, "factor", 1)), picture.pixels.dtype)
    with tqdm(
        total=len(parts), desc=options.command, unit="part", leave=False, disable=alone or not on_terminal()
    ) as bar:
        for index, sigma in zip(parts, levels, strict=True):
            pixels[index] = quantize(task(index, sigma, alone and on_terminal()), picture)
            bar.update()
    return picture.with_pixels(pixels, decimated=getattr(options, "psf", None) is not None)

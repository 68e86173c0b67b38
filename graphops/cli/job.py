"""One file through one task: read, check everything, filter part by part, write."""

import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy
from graphops.io import MAX_PIXELS, Picture, check_writable, write
from graphops.io.chunking import Chunking
from graphops.io.reading import open_all

from .filtering import filtered, noise_levels
from .parts import Parts, split
from .report import on_terminal, say
from .scheduling import computing
from .task import Task


def chunking_for(options: Namespace) -> Chunking:
    """How the arguments ask for large pictures to be cut."""
    always = bool(options.chunk or options.scheduler)
    return Chunking(options.stack, options.chunk, getattr(options, "factor", 1), always)


def restore_file(source: Path, target: Path, options: Namespace) -> None:
    """Apply the task that ``options`` names to every picture of a file."""
    pictures = open_all(source, options.channel_axis, options.max_pixels, chunking_for(options))
    with computing(options, pictures[0].pixels, getattr(options, "missing", None)):
        if options.command == "denoise" and options.sigma == 0:
            write(target, pictures)
            return
        all_parts = [split(picture, options.stack) for picture in pictures]
        check_writable(target, [_outline(parts, options) for parts in all_parts])
        jobs = [(parts, _checked_mask(parts, options), Task.of(options, parts)) for parts in all_parts]
        results = []
        for parts, missing, task in jobs:
            pixels = filtered(parts, missing, _levels(parts, source, options), task=task, progress=on_terminal())
            results.append(parts.picture.with_pixels(pixels, decimated="psf" in task.keywords))
        write(target, results)


def _outline(parts: Parts, options: Namespace) -> Picture:
    """A picture of the result's size and type, which takes no memory."""
    picture, shape = parts.picture, parts.enlarged(getattr(options, "factor", 1))
    grid, lazy = shape[: picture.channel_axis], is_lazy(picture.pixels)
    if math.prod(grid) > (limit := options.max_pixels or (math.inf if lazy else MAX_PIXELS)):
        raise ValueError(
            f"the result would have {math.prod(grid):,} pixels, above the limit of {limit:,.0f}; "
            "raise the limit with --max-pixels"
        )
    zero = np.zeros_like(picture.pixels, shape=())
    alpha = None if picture.alpha is None else np.broadcast_to(zero, grid)
    return replace(picture, pixels=np.broadcast_to(zero, shape), alpha=alpha)


def _checked_mask(parts: Parts, options: Namespace) -> Any:
    """The missing pixels, or None for a task that has none. All the others must be finite.

    The tasks check that too, but would come to the last slice only after filtering all the others. A lazy picture
    is left to them, since it would have to be read twice.
    """
    picture = parts.picture
    missing = _spread(options.missing, options.mask, parts) if options.command == "inpaint" else None
    if picture.pixels.dtype.kind == "f" and not is_lazy(picture.pixels):
        bad = ~np.isfinite(picture.pixels).reshape(*picture.grid, -1).all(axis=-1)
        if count := np.count_nonzero(bad if missing is None else bad & ~missing):
            fill = "graphops inpaint fills them in under its --mask" if missing is None else "the mask must cover them"
            raise ValueError(f"{count} of its pixels are NaN or infinite; {fill}")
    return missing


def _spread(mask: Any, name: str, parts: Parts) -> Any:
    """Spread the mask over the stack. It may be drawn for one slice, for one volume or for the whole."""
    grid = parts.picture.grid
    if mask.shape == parts.shape:
        mask = mask[tuple(slice(None) if axis in parts.together else None for axis in range(len(grid)))]
    elif mask.shape in (grid, grid[-2:]):
        mask = mask[(None,) * (len(grid) - mask.ndim)]
    else:
        raise ValueError(f"the mask {name} has the shape {mask.shape}, but the image has {grid}")
    if not is_lazy(parts.picture.pixels):
        return np.broadcast_to(np.asarray(mask), grid)
    import dask.array as da

    chunks = tuple(sizes if side > 1 else 1 for side, sizes in zip(mask.shape, parts.chunks, strict=True))
    mask = mask.rechunk(chunks) if is_lazy(mask) else da.from_array(mask, chunks, name=False)
    return da.broadcast_to(mask, grid, parts.chunks)


def _levels(parts: Parts, source: Path, options: Namespace) -> NDArray[Any]:
    if options.sigma is not None or options.command == "enhance":
        return np.full(parts.counts, options.sigma)
    levels = noise_levels(parts)
    low, high = (f"{float(f'{level:.4g}'):g}" for level in (levels.min(), levels.max()))  # 16000, not 1.6e+04
    say(f"{source}: estimated sigma {low}" + f" to {high}, over {len(parts)} parts of the stack" * (low != high))
    return levels

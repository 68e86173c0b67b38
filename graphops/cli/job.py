"""One file through one task: read, check everything, filter part by part, write."""

import math
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import graphops as gop
from graphops.arguments import is_lazy
from graphops.io import MAX_PIXELS, Picture, check_writable
from graphops.io.chunking import Chunking, filtered_together
from graphops.io.clipping import Tally
from graphops.io.omissions import omitted
from graphops.io.picture import annotated, depth, storage, white
from graphops.io.reading import open_all
from graphops.io.writing import JPEG, PNG, format_of, save

from .blurs import psfs, save_psf
from .filtering import filtered, measured
from .parts import Parts, split, with_axes
from .report import on_terminal, say
from .scheduling import computing, way_to_compute
from .task import Task


def chunking_for(options: Namespace) -> Chunking:
    """How the arguments ask for large pictures to be cut."""
    always = bool(options.chunk or options.scheduler)
    return Chunking(options.stack, options.chunk, getattr(options, "factor", 1), always)


_NEGATIVE_SHARE = 0.05  # of the greatest value: ringing at an ordinary edge stays above this


def restore_file(source: Path, target: Path, options: Namespace) -> None:
    """Apply the task that ``options`` names to every picture of a file."""
    pictures = open_all(source, options.channel_axis, options.max_pixels, chunking_for(options))
    pictures = [with_axes(picture, options.axes) for picture in pictures]
    with computing(options, pictures[0].pixels, getattr(options, "missing", None)):
        check_writable(target, [_outline(picture, options) for picture in pictures])
        if options.command == "denoise" and options.sigma == 0 and not options.bounds:
            _save(target, [_copied(picture, options.dtype) for picture in pictures])
            return
        if options.command == "upscale":
            pictures = [_times_opacity(picture, -1) for picture in pictures]
        all_parts = [split(picture, options.stack) for picture in pictures]
        masks = [_checked_mask(parts, options) for parts in all_parts]
        has_psf = getattr(options, "psf", None) is not None
        blurs: Any = [psfs(*each, options) if has_psf else None for each in zip(pictures, all_parts, strict=True)]
        if getattr(options, "save_psf", None):
            save_psf(options.save_psf, [psf for each in blurs for psf in np.ravel(each)], len(all_parts[0].shape))
        _save(
            target, [_restored(source, options, *each) for each in zip(pictures, all_parts, masks, blurs, strict=True)]
        )


def _restored(source: Path, options: Namespace, picture: Picture, parts: Parts, missing: Any, blurs: Any) -> Picture:
    own = np.reshape([{} for _ in range(len(parts))], parts.counts)
    if options.command != "enhance" and options.sigma is None:
        models = _fitted_noise(parts, missing, source, options)
        # The other tasks allow for their operator as they fit, so they are left to do that themselves.
        if options.command == "denoise":
            own = np.reshape([{"noise": model} for model in models], parts.counts)
    if blurs is not None:
        own = np.reshape([each | {"psf": psf} for each, psf in zip(own.flat, blurs.flat, strict=True)], parts.counts)
    tally = Tally(storage(picture, options.dtype), way_to_compute(options, parts))
    pixels = filtered(parts, missing, own, Task.of(options, picture, parts), tally, on_terminal())
    result = picture.with_pixels(pixels, decimated=blurs is not None, dtype=options.dtype)
    if options.command == "deblur" and options.bounds is None and not is_lazy(pixels):
        _warn_of_negative_light(source, picture.masked, result.masked)
    return annotated(_times_opacity(result, 1) if options.command == "upscale" else result, tally=tally)


def _warn_of_negative_light(source: Path, data: Any, result: Any) -> None:
    """A file of floats gets no lower bound by default, though it often holds light, which cannot be negative."""
    if np.min(result) < -_NEGATIVE_SHARE * np.max(result) and np.min(data) >= 0:
        warnings.warn(
            f"{source} has no value below 0, but its result goes down to {np.min(result):.4g}; if it holds light, add "
            "--bounds 0:, which also gives sparse scenes and wide-field stacks a method that suits them",
            stacklevel=1,
        )


def _copied(picture: Picture, dtype: str | None) -> Picture:
    if dtype is None:
        return picture
    tally, pixels = Tally(storage(picture, dtype)), picture.masked
    tally.add(pixels)
    return annotated(picture.with_pixels(pixels, dtype=dtype), tally=tally)


def _times_opacity(picture: Picture, power: int) -> Picture:
    """Divide premultiplied colours by their alpha, or multiply them again. Other pictures stay as they are."""
    if picture.alpha is None or not picture.metadata.get("tiff", {}).get("premultiplied"):
        return picture
    opacity = (picture.alpha / white(picture))[(..., None) if picture.channel_axis else ...]
    return picture.with_pixels(picture.pixels * (opacity if power > 0 else 1 / np.where(opacity > 0, opacity, 1)))


def _save(target: Path, results: list[Picture]) -> None:
    """Write the results, and name in one warning whatever the file does not hold."""
    save(target, results)
    kind = format_of(target)
    remarks = [omitted(kind.name, results)]
    for result in results:
        if (tally := result.metadata.get("tally")) and (report := tally.report()):
            remarks.append(f"{report} (--dtype float32 keeps them, in a .tif, .npy or .zarr)")
    bits = depth(results[0])
    if (
        kind in (PNG, JPEG)
        and bits not in (8, 16)
        and (kind is JPEG or bits not in (1, 2, 4) or results[0].samples > 1)
    ):
        remarks.append(f"the {bits}-bit values are scaled to {8 if bits < 8 else 16} bits (a .tif keeps them)")
    if any(remarks):
        warnings.warn(f"in {target}, {'; '.join(filter(None, remarks))}", stacklevel=1)


def _outline(picture: Picture, options: Namespace) -> Picture:
    """A picture of the result's size and type, which takes no memory."""
    together = filtered_together(picture.axes, options.stack, bare="npy" in picture.metadata)
    shape = Parts(picture.pixels, picture.channel_axis, together).enlarged(getattr(options, "factor", 1))
    grid, lazy = shape[: picture.channel_axis], is_lazy(picture.pixels)
    if math.prod(grid) > (limit := options.max_pixels or (math.inf if lazy else MAX_PIXELS)):
        raise ValueError(
            f"the result would have {math.prod(grid):,} pixels, above the limit of {limit:,.0f}; "
            "raise the limit with --max-pixels"
        )
    like = storage(picture, options.dtype)
    zero = np.zeros_like(picture.pixels, like.dtype, shape=())
    alpha = None if picture.alpha is None else np.broadcast_to(zero, grid)
    return replace(picture, pixels=np.broadcast_to(zero, shape), alpha=alpha, bits=like.bits)


def _checked_mask(parts: Parts, options: Namespace) -> Any:
    """The pixels to inpaint, or None for another task. All the others must be finite, or stated to be missing.

    The tasks check that too, but would come to the last slice only after filtering all the others. A lazy picture
    is left to them, since it would have to be read twice. ``deblur`` leaves NaN out by itself.
    """
    missing = _over_stack(options.missing, options.mask, parts) if options.command == "inpaint" else None
    if parts.pixels.dtype.kind == "f" and not is_lazy(parts.pixels) and options.command != "deblur":
        bad = ~np.isfinite(np.ma.filled(parts.pixels, 0)).reshape(*parts.grid, -1).all(axis=-1)
        if count := np.count_nonzero(bad if missing is None else bad & ~missing):
            fill = "graphops inpaint fills them in under its --mask" if missing is None else "the mask must cover them"
            raise ValueError(f"{count} of its pixels are NaN or infinite; {fill}")
    return missing


def _over_stack(mask: Any, name: str, parts: Parts) -> Any:
    """Spread the mask over the stack. It may be drawn for one slice, for one volume or for the whole."""
    grid = parts.grid
    if mask.shape == parts.shape:
        mask = mask[tuple(slice(None) if axis in parts.together else None for axis in range(len(grid)))]
    elif mask.shape in (grid, grid[-2:]):
        mask = mask[(None,) * (len(grid) - mask.ndim)]
    else:
        raise ValueError(f"the mask {name} has the shape {mask.shape}, but the image has {grid}")
    if not is_lazy(parts.pixels):
        return np.broadcast_to(np.asarray(mask), grid)
    import dask.array as da

    chunks = tuple(sizes if side > 1 else 1 for side, sizes in zip(mask.shape, parts.chunks, strict=True))
    mask = mask.rechunk(chunks) if is_lazy(mask) else da.from_array(mask, chunks, name=False)
    return da.broadcast_to(mask, grid, parts.chunks)


def _fitted_noise(parts: Parts, missing: Any, source: Path, options: Namespace) -> list[Any]:
    """Fit a model of the noise to each part, and print the outcome."""
    from graphops.chunks import split_missing, with_missing

    left_out = None if missing is None else missing[(..., None) if parts.channel_axis else ...]
    if options.command == "deblur" and parts.pixels.dtype.kind == "f":
        left_out = ~np.isfinite(split_missing(parts.pixels)[0])
    if left_out is not None and (is_lazy(left_out) or left_out.any()):
        values, observed = split_missing(parts.pixels)
        parts = replace(parts, pixels=with_missing(values, ~left_out if observed is None else observed & ~left_out))
    fits = measured(parts, partial(_fit, options.noise or "auto", parts.channel_axis)).ravel()
    if found := sorted(filter(None, fits), key=lambda fit: fit[0]):
        low, high = (f"{float(f'{fit[0]:.4g}'):g}" for fit in (found[0], found[-1]))  # 16000, not 1.6e+04
        spread = f" to {high}, over {len(parts)} parts of the stack; in the middle," * (low != high)
        say(f"{source}: estimated sigma {low}{spread} from {found[len(found) // 2][1]!r}")
    return [fit and fit[1] for fit in fits]


def _fit(kind: str, channel_axis: int | None, y: Any) -> tuple[float, Any]:
    model = gop.noise.fit(y, channel_axis=channel_axis, kind=kind)
    if isinstance(model, gop.noise.White) and np.ndim(model.sigma) == 0:
        return float(model.sigma), model
    return gop.estimate_noise(y, channel_axis=channel_axis), model

"""Measuring and filtering every part of a picture, in memory or lazily.

A lazy picture is in one of two states. If its parts are larger than a chunk, each goes to the library as a Dask
array. If a chunk holds whole parts, it is filtered as a small picture in memory, so that a film of 100,000 frames
makes no more tasks than it has chunks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import graphops as gop
from graphops.arguments import is_lazy
from graphops.io import Picture
from graphops.io.picture import storage

from .parts import Index, Parts
from .task import Task


def noise_levels(parts: Parts) -> NDArray[Any]:
    """The estimate for each part, in an array of the shape ``parts.counts``."""
    pixels, channel_axis = parts.picture.pixels, parts.picture.channel_axis
    if is_lazy(pixels) and parts.within_chunks:
        chunks = [(1,) if axis in parts.together else sizes for axis, sizes in enumerate(parts.chunks)]
        samples = [len(chunks)] if channel_axis else []
        work, meta = _on_chunk(noise_levels, parts), np.empty((0,) * len(chunks))
        return pixels.map_blocks(work, chunks=chunks, drop_axis=samples, meta=meta).compute()
    return np.reshape([gop.estimate_noise(pixels[index], channel_axis=channel_axis) for index in parts], parts.counts)


def filtered(parts: Parts, missing: Any, levels: NDArray[Any], *, task: Task, progress: bool = False) -> Any:
    """The pixels of the result, in the picture's own type. They are lazy if the picture's are.

    ``missing`` is None or has the shape of the grid. ``levels`` holds each part's sigma, or None for the default.
    """
    picture, alone = parts.picture, len(parts) == 1

    def one(index: Index, progress: bool = False) -> Any:
        mask = None if missing is None else missing[index]
        return storage(picture).round(task(picture.pixels[index], mask, levels[index].item(), progress))

    if is_lazy(picture.pixels):
        return _by_chunks(parts, missing, levels, task) if parts.within_chunks else _stacked(parts, one)
    # Each part is rounded as it comes, so that a large stack is never held in floating point.
    pixels = np.empty(parts.enlarged(task.factor), picture.pixels.dtype)
    with tqdm(total=len(parts), desc=task.name, unit="part", leave=False, disable=alone or not progress) as bar:
        for index in parts:
            pixels[index] = one(index, alone and progress)
            bar.update()
    return pixels


def _stacked(parts: Parts, one: Callable[[Index], Any], index: Index = ()) -> Any:
    """The results of all the parts whose indices begin with ``index``, in their places."""
    axis = len(index)
    if axis == len(parts.counts):
        return one(index)
    if axis in parts.together:
        return _stacked(parts, one, (*index, slice(None)))
    results = [_stacked(parts, one, (*index, at)) for at in range(parts.counts[axis])]
    return np.stack(results, axis=index.count(slice(None)))


def _by_chunks(parts: Parts, missing: Any, levels: NDArray[Any], task: Task) -> Any:
    import dask.array as da

    pixels = parts.picture.pixels
    cuts = [1 if axis in parts.together else sizes for axis, sizes in enumerate(parts.chunks)]
    # Dask lines arrays up by their last axes, so these two need one for the samples.
    like_pixels = (..., None) if parts.picture.channel_axis else (...,)
    sigmas = da.from_array(levels, cuts, name=False)[like_pixels]
    mask = None if missing is None else missing[like_pixels]

    def work(chunk: Parts, mask: Any, sigmas: NDArray[Any]) -> Any:
        mask = None if mask is None else mask.reshape(chunk.picture.grid)
        return filtered(chunk, mask, sigmas.reshape(chunk.counts), task=task)

    shape = parts.enlarged(task.factor)
    chunks = [(shape[axis],) if axis in parts.together else sizes for axis, sizes in enumerate(pixels.chunks)]
    meta = np.empty((0,) * pixels.ndim, pixels.dtype)
    return da.map_blocks(_on_chunk(work, parts), pixels, mask, sigmas, chunks=chunks, meta=meta, token=task.name)


def _on_chunk(function: Callable[..., Any], parts: Parts) -> Callable[..., Any]:
    """Make a function of a picture's parts into one of a chunk of its pixels."""
    return partial(_call, function, parts.picture.axes, parts.picture.bits, parts.together)


def _call(
    function: Callable[..., Any], axes: str, bits: int | None, together: tuple[int, ...], chunk: Any, *others: Any
) -> Any:
    from graphops.compiled.threads import single_threaded  # a plain copy starts without numba

    with single_threaded():  # Dask's own threads and processes fill the cores
        return function(Parts(Picture(chunk, axes, bits=bits), together), *others)

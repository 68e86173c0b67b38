"""Measuring and filtering every part of a picture, in memory or lazily.

A lazy picture is in one of two states. If its parts are larger than a chunk, each goes to the library as a Dask
array. If a chunk holds whole parts, it is filtered as a small picture in memory, so that a film of 100,000 frames
makes no more tasks than it has chunks.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import float_type, is_lazy
from graphops.io.clipping import Tally
from graphops.io.rounding import can_mask

from .parts import Index, Parts
from .task import Task, is_blank


def measured(parts: Parts, measure: Callable[[Any], Any]) -> NDArray[Any]:
    """``measure(pixels)`` for each part, in an array of the shape ``parts.counts``. A blank part has None."""
    if is_lazy(parts.pixels) and parts.within_chunks:
        chunks = [(1,) if axis in parts.together else sizes for axis, sizes in enumerate(parts.chunks)]
        samples = [len(chunks)] if parts.channel_axis else []
        work, meta = _on_chunk(partial(measured, measure=measure), parts), np.empty((0,) * len(chunks), object)
        return parts.pixels.map_blocks(work, chunks=chunks, drop_axis=samples, meta=meta).compute()
    results = np.empty(len(parts), object)
    for number, index in enumerate(parts):
        results[number] = None if is_blank(parts.pixels[index]) else measure(parts.pixels[index])
    return results.reshape(parts.counts)


def filtered(parts: Parts, missing: Any, own: NDArray[Any], task: Task, tally: Tally, progress: bool) -> Any:
    """The pixels of the result, rounded as ``tally`` says, which counts what is clipped. Lazy if the picture is.

    ``missing`` is None or has the shape of the grid. ``own`` holds a dictionary of further keywords for each part.
    """

    def one(index: Index, progress: bool = False) -> Any:
        return task(parts.pixels[index], None if missing is None else missing[index], own[index].item(), progress)

    def rounded(values: Any) -> Any:
        tally.add(values)
        return tally.like.round(values)

    if is_lazy(parts.pixels):
        return rounded(_by_chunks(parts, missing, own, task) if parts.within_chunks else _stacked(parts, one))
    # Each part is rounded as it comes, so that a large stack is never held in floating point.
    pixels, alone = np.empty(parts.enlarged(task.factor), tally.like.dtype), len(parts) == 1
    with _bar(parts, task.name) if progress and not alone else nullcontext(parts) as indices:
        for index in indices:
            pixels[index] = rounded(one(index, alone and progress))
    return pixels


def _bar(parts: Parts, label: str) -> Any:
    from tqdm import tqdm  # slow to import, and needed only on a terminal

    return tqdm(parts, desc=label, unit="part", leave=False)


def _stacked(parts: Parts, one: Callable[[Index], Any], index: Index = ()) -> Any:
    """The results of all the parts whose indices begin with ``index``, in their places."""
    axis = len(index)
    if axis == len(parts.counts):
        return one(index)
    if axis in parts.together:
        return _stacked(parts, one, (*index, slice(None)))
    results = [_stacked(parts, one, (*index, at)) for at in range(parts.counts[axis])]
    return np.stack(results, axis=index.count(slice(None)))


def _by_chunks(parts: Parts, missing: Any, own: NDArray[Any], task: Task) -> Any:
    import dask.array as da

    pixels = parts.pixels
    cuts = [1 if axis in parts.together else sizes for axis, sizes in enumerate(parts.chunks)]
    # Dask lines arrays up by their last axes, so these two need one for the samples.
    like_pixels = (..., None) if parts.channel_axis else (...,)
    keywords = da.from_array(own, cuts, name=False)[like_pixels]
    mask = None if missing is None else missing[like_pixels]

    shape = parts.enlarged(task.factor)
    chunks = [(shape[axis],) if axis in parts.together else sizes for axis, sizes in enumerate(pixels.chunks)]
    arrays = np.ma if can_mask(pixels) and not task.transparent else np
    meta = arrays.empty((0,) * pixels.ndim, float_type(pixels.dtype))
    work = _on_chunk(partial(_filtered_chunk, task, meta), parts)
    return da.map_blocks(work, pixels, mask, keywords, chunks=chunks, meta=meta, token=task.name)


def _filtered_chunk(task: Task, like: NDArray[Any], chunk: Parts, missing: Any, own: NDArray[Any]) -> Any:
    result, own = np.empty_like(like, shape=chunk.enlarged(task.factor)), own.reshape(chunk.counts)
    for index in chunk:
        mask = None if missing is None else missing.reshape(chunk.grid)[index]
        result[index] = task(chunk.pixels[index], mask, own[index].item())
    return result


def _on_chunk(function: Callable[..., Any], parts: Parts) -> Callable[..., Any]:
    """Make a function of a picture's parts into one of a chunk of its pixels."""
    return partial(_call, function, parts.channel_axis, parts.together)


def _call(function: Callable[..., Any], channel_axis: int | None, together: Index, chunk: Any, *others: Any) -> Any:
    from graphops.compiled.threads import single_threaded  # a plain copy starts without numba

    with single_threaded():  # Dask's own threads and processes fill the cores
        return function(Parts(chunk, channel_axis, together), *others)

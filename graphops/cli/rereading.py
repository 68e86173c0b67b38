"""Computing a result in tasks that share nothing, for workers that have no memory to keep chunks in.

Ordinarily a chunk is read once, and waits in a worker's memory until its neighbours have taken their halos from it.
That takes two rows of chunks, and a worker near its limit spills all of them to disk. Here a task reads a few chunks
and their neighbours itself, filters, and writes. The input is read several times over, and nothing waits.
"""

import math
from collections.abc import Hashable
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten
from dask.optimization import cull
from dask.utils import key_split
from distributed import get_client

from graphops.chunks import MEASURE, TILE

# Dask spills once a worker holds this share of its limit, of which the libraries take so many bytes.
_SPILLS_AT, _LIBRARIES = 0.6, 250e6
_WORKING_CHUNKS = 8  # what a thread holds while it filters one
# The chunks that one task does, side by side. Each is then read 4.5 times in a plane; with one to a task, 9 times.
_RUN = 4


def is_cramped(pixels: Any) -> bool:
    """Tell whether the workers would have to spill while they filter this lazy array."""
    client = get_client()
    limits = client.run(_memory_limit).values()
    if not limits or not all(limits):
        return False
    chunks = 2 * pixels.npartitions / max(pixels.numblocks) + _WORKING_CHUNKS * sum(client.nthreads().values())
    needed = chunks * math.prod(pixels.chunksize) * max(pixels.itemsize, 4)
    return bool(needed > sum(_SPILLS_AT * limit - _LIBRARIES for limit in limits))


def _memory_limit(dask_worker: Any) -> int | None:
    return dask_worker.memory_manager.memory_limit


def compute(*arrays: Any) -> tuple[Any, ...]:
    """``dask.compute`` for small arrays that each have one block for each chunk of a result."""
    if any(array is None or array.numblocks != arrays[0].numblocks for array in arrays):
        return dask.compute(*arrays)
    graph = {key: task for array in arrays for key, task in array.__dask_graph__().items()}
    blocks = [list(keys) for keys in zip(*(flatten(array.__dask_keys__()) for array in arrays), strict=True)]
    runs = [blocks[start : start + _RUN] for start in range(0, len(blocks), _RUN)]
    measures = [key for key in graph if key_split(key) == MEASURE]
    cut = graph | dict.fromkeys(measures)
    tasks, filtered = {}, set()
    for number, keys in enumerate(runs):
        own = cull(cut, keys)[0]
        tiles = {key for key in own if key_split(key) == TILE}
        if tiles & filtered:  # the work has several stages, and would be repeated
            return dask.compute(*arrays)
        filtered |= tiles
        needed = [key for key in measures if key in own]
        tasks[f"whole-{arrays[0].name}", number] = (_Whole(own, keys, needed), *needed)

    results = get_scheduler()(cull(graph, measures)[0] | tasks, list(tasks))
    nested = np.empty((len(arrays), len(blocks)), object)
    for number, values in enumerate(values for run in results for values in run):
        for which, value in enumerate(values):
            nested[which, number] = value
    return tuple(np.block(each.reshape(arrays[0].numblocks).tolist()) for each in nested)


class _Whole:
    """All the tasks for a few chunks, as one. It is called with what was measured on the whole image."""

    def __init__(self, graph: dict[Hashable, Any], keys: list[Any], measures: list[Any]) -> None:
        self.graph, self.keys, self.measures = graph, keys, measures

    def __call__(self, *values: Any) -> Any:
        known = {key: (lambda value=value: value,) for key, value in zip(self.measures, values, strict=True)}
        return dask.get(self.graph | known, self.keys)

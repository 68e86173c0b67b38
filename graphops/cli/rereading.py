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
from scipy.cluster.hierarchy import DisjointSet

from graphops.chunks import MEASURE, TILE

# Dask spills once a worker holds this share of its limit, of which the libraries take so many bytes.
_SPILLS_AT, _LIBRARIES = 0.6, 250e6
_WORKING_CHUNKS = 8  # what a thread holds while it filters one
# The chunks that one task does, side by side. Each is then read 4.5 times in a plane; with one to a task, 9 times.
_RUN = 4
_LONGEST_RUN = 8  # thin chunks at the far corner of a volume are filtered as one tile with their neighbours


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
    measures = [key for key in graph if key_split(key) == MEASURE]
    cut = graph | dict.fromkeys(measures)
    runs = _runs([{key for key in cull(cut, keys)[0] if key_split(key) == TILE} for keys in blocks])
    if runs is None:
        return dask.compute(*arrays)

    tasks = {}
    for run in runs:
        keys = [blocks[number] for number in run]
        own = cull(cut, keys)[0]
        needed = [key for key in measures if key in own]
        tasks[f"whole-{arrays[0].name}", run[0]] = (_Whole(own, keys, needed), *needed)
    results = np.empty((len(arrays), len(blocks)), object)
    for run, values in zip(runs, get_scheduler()(cull(graph, measures)[0] | tasks, list(tasks)), strict=True):
        for place, which in np.ndindex(len(run), len(arrays)):
            results[which, run[place]] = values[place][which]
    return tuple(np.block(each.reshape(arrays[0].numblocks).tolist()) for each in results)


def _runs(tiles: list[set[Any]]) -> list[list[int]] | None:
    """The numbers of the blocks for each task, given the tiles that each block needs.

    No tile is filtered twice, so blocks that share one stay together. If that makes a task too large, as when the work
    has several stages, there is no such division.
    """
    first: dict[Any, int] = {}
    together = DisjointSet(range(len(tiles)))
    for number, needed in enumerate(tiles):
        for tile in needed:
            together.merge(number, first.setdefault(tile, number))
    runs: list[list[int]] = [[]]
    for group in sorted(map(sorted, together.subsets())):
        if len(group) > _LONGEST_RUN:
            return None
        if len(runs[-1]) >= _RUN:
            runs.append([])
        runs[-1] += group
    return runs


class _Whole:
    """All the tasks for a few chunks, as one. It is called with what was measured on the whole image."""

    def __init__(self, graph: dict[Hashable, Any], keys: list[Any], measures: list[Any]) -> None:
        self.graph, self.keys, self.measures = graph, keys, measures

    def __call__(self, *values: Any) -> Any:
        known = {key: (lambda value=value: value,) for key, value in zip(self.measures, values, strict=True)}
        return dask.get(self.graph | known, self.keys)

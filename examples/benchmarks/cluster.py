"""The command on a local Dask cluster: an array larger than the workers' memory, and two workers against one.

    python examples/benchmarks/cluster.py [memory] [scaling]

The first part needs free disk for twice its array: see --folder.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster
from timing import photograph

import graphops as gop

SIGMA = 10
STORED = 1024  # the side of a chunk in the store


def make_store(path, side, dtype):
    """A photograph over and over, with fresh noise in every chunk."""
    array = zarr.create_array(path, shape=(side, side), chunks=(STORED, STORED), dtype=dtype, compressors=None)
    clean, rng = photograph(STORED, sigma=0), np.random.default_rng(0)
    for place in np.ndindex(array.cdata_shape):
        array.blocks[place] = clean + SIGMA * rng.standard_normal(clean.shape, np.float32)
    return array


def start(workers, folder, memory=0):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    return LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory, silence_logs="ERROR", **options)


def denoise(source, target, cluster, *flags, watched=()):
    """Run the command. Return its seconds, and the peak resident bytes of it and of each watched process."""
    line = [sys.executable, "-m", "graphops", "denoise", source, target, "--scheduler", cluster.scheduler_address]
    began = time.perf_counter()
    with psutil.Popen([*line, *flags], stdout=subprocess.DEVNULL) as command:
        processes, peaks = [command, *watched], np.zeros(1 + len(watched))
        while command.poll() is None:
            peaks = np.maximum(peaks, [process.memory_info().rss for process in processes])
            time.sleep(0.02)
    if command.returncode:
        sys.exit("the command failed")
    return time.perf_counter() - began, peaks


def memory(folder, options):
    allowed = 2 * options.limit * 1e6
    side = STORED * math.ceil(math.sqrt(4 * allowed / 8) / STORED)
    source = make_store(folder / "large.zarr", side, np.float64)
    print(f"{side} × {side} float64: {source.nbytes / 1e9:.2f} GB, {source.nbytes / allowed:.1f} times the memory of")
    print(f"two workers that are allowed {options.limit} MB each", flush=True)
    with start(2, folder, options.limit * 10**6) as cluster, Client(cluster) as client:
        # A worker that passes its limit is ended and replaced. Watching it then fails, and so does this script.
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        flags = "--chunk", str(STORED)
        seconds, peaks = denoise(folder / "large.zarr", folder / "clean.zarr", cluster, *flags, watched=workers)
        spilled = client.run(
            lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0),
        )
    print(f"  {seconds:.0f} s, {source.size / seconds / 1e6:.1f} megapixels a second")
    print(f"  peak memory: workers {peaks[1] / 1e6:.0f} and {peaks[2] / 1e6:.0f} MB, command {peaks[0] / 1e6:.0f} MB")
    print(f"  spilled to disk: {sum(spilled.values()) / 1e6:.0f} MB")

    result, clean = zarr.open_array(folder / "clean.zarr"), photograph(STORED, sigma=0)
    errors = [np.sqrt(np.mean((result.blocks[place] - clean) ** 2)) for place in np.ndindex(result.cdata_shape)]
    print(f"  error in a chunk: {min(errors):.2f} to {max(errors):.2f}, from {SIGMA}")


def scaling(folder, options):
    source = make_store(folder / "plain.zarr", options.side, np.float32)
    make_store(folder / "warm.zarr", 2 * STORED, np.float32)
    print(f"{options.side} × {options.side} float32, the whole command, the least of {options.repeats} runs")
    times, sigma = [], ("--sigma", str(SIGMA))
    for workers in (1, 2):
        with start(workers, folder) as cluster:
            denoise(folder / "warm.zarr", folder / "out.zarr", cluster, *sigma, "--chunk", str(STORED))
            runs = (
                denoise(folder / "plain.zarr", folder / "out.zarr", cluster, *sigma) for _ in range(options.repeats)
            )
            times.append(min(seconds for seconds, _ in runs))
        print(f"  workers: {workers}, {times[-1]:.1f} s, {source.size / times[-1] / 1e6:.1f} megapixels a second")
    print(f"  two against one: {times[0] / times[1]:.2f} times")


if __name__ == "__main__":
    parts = {"memory": memory, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="memory|scaling", help="default: both")
    parser.add_argument("--limit", type=int, default=500, help="MB for each worker (default: %(default)s)")
    parser.add_argument("--side", type=int, default=10 * STORED, help="of the image for scaling (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", help="for the arrays (default: the temporary folder)")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for dtype in (np.float32, np.float64):  # fills numba's cache, so that no worker has to compile
        gop.denoise(photograph(256).astype(dtype), SIGMA)
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            parts[name](Path(folder), options)

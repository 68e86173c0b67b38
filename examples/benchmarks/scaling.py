"""Time and peak memory of every task against the size of the image, each in a process of its own."""

import argparse
import multiprocessing
import time
from pathlib import Path

import numpy as np
from protocol import gaussian_psf
from timing import photograph

import graphops as gop


def peak_memory():
    """The most that this process has held since the last call, in bytes. Linux only."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(peak.split()[1])


def run(task, y, quality):
    options = {"channel_axis": -1 if y.ndim == 3 else None}
    if task == "enhance":
        return gop.enhance(y, **options)
    options["quality"] = quality
    if task == "deblur":
        return gop.deblur(y, gaussian_psf(9, 1.6), **options)
    if task == "upscale":
        return gop.upscale(y[::2, ::2], 2, **options)
    if task == "inpaint":
        return gop.inpaint(y, np.random.default_rng(0).integers(0, 2, y.shape[:2], bool), **options)
    if task == "restore":
        return gop.restore(y, gop.Blur(gaussian_psf(9, 1.6), y.shape[:2]), 10, **options)
    return gop.denoise(y, **options)


def measure(task, quality, shape, colour):
    """Seconds, and the peak memory with the input but without the interpreter, as a multiple of the image's."""
    run(task, photograph(96, colour=colour), quality)
    peak_memory()
    idle = peak_memory()
    y = photograph(*shape, colour=colour)
    start = time.perf_counter()
    run(task, y, quality)
    return time.perf_counter() - start, (peak_memory() - idle) / y.nbytes


def alone(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quality", choices=["fast", "best"], default="fast")
    parser.add_argument("--tasks", nargs="+", default=["denoise", "enhance", "deblur", "upscale", "inpaint", "restore"])
    options = parser.parse_args()

    print(f"quality={options.quality}, grey: from 1 to 10 megapixels (at most 12-fold)")
    for task in options.tasks:
        (t1, m1), (t10, m10) = (alone(task, options.quality, shape, False) for shape in ((1000, 1000), (2500, 4000)))
        print(
            f"  {task:8}{t1:7.2f} s to{t10:7.2f} s: {t10 / t1:4.1f}-fold; memory {10 * m10 / m1:4.1f}-fold", flush=True
        )
    if options.quality == "fast":
        print("24 megapixels, colour: peak memory in images of float32, the input included")
        for task, target in (("denoise", 6), ("enhance", 6), ("deblur", 16)):
            if task in options.tasks:
                seconds, memory = alone(task, "fast", (4000, 6000), True)
                print(f"  {task:8}{memory:5.1f} (below {target}), in {seconds:.1f} s", flush=True)

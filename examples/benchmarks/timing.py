"""Timing rivals side by side, and the photographs to time them on, for the other scripts to import."""

import time

import numpy as np
import skimage.data


def photograph(rows, columns=None, *, colour=False, sigma=10):
    """A scikit-image photograph, mirrored out to any size, with noise, in float32 from 0 to 255."""
    picture = skimage.data.astronaut() if colour else skimage.data.camera()
    columns = columns or rows
    padding = [(0, max(0, rows - 512)), (0, max(0, columns - 512)), (0, 0)][: picture.ndim]
    image = np.pad(picture, padding, "symmetric")[:rows, :columns].astype(np.float32)
    rng = np.random.default_rng(0)
    for row in image:  # so that making the image takes no more memory than the image
        row += sigma * rng.standard_normal(row.shape, np.float32)
    return np.clip(image, 0, 255, out=image)


def timed(work, *args, **keywords):
    """The result of one call, and its time in seconds."""
    start = time.perf_counter()
    return work(*args, **keywords), time.perf_counter() - start


def race(*rivals, repeats=7):
    """The least time of each, in seconds, after a run to warm up. They take turns, so noise falls on all alike."""
    times = np.empty((repeats + 1, len(rivals)))
    for row in times:
        row[:] = [timed(rival)[1] for rival in rivals]
    return times[1:].min(axis=0)

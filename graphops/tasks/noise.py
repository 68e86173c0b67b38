"""Estimating the noise in an image."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_image


def estimate_noise(y: ArrayLike, *, channel_axis: int | None = None) -> float:
    """The standard deviation of the white noise in ``y``, in its own units."""
    return noise_level(as_image(y, channel_axis, "y"))


def noise_level(image: Array) -> float:
    """:func:`estimate_noise` for a checked image of shape ``(*dims, channels)``."""
    size = [min(8, n) for n in image.shape[:-1]]
    axes = tuple(range(len(size)))
    blocks = np.lib.stride_tricks.sliding_window_view(image, size, axes)[tuple(slice(None, None, 4) for _ in size)]
    blocks = blocks.reshape(-1, *size).astype(np.float64)
    power = scipy.fft.dctn(blocks, axes=[a + 1 for a in axes], norm="ortho").reshape(len(blocks), -1)[:, 1:] ** 2
    high = (np.indices(size).sum(axis=0).ravel()[1:]) > sum(size) / 2
    if not high.any():
        return 0.0
    flattest = np.argsort(power[:, ~high].sum(axis=1))[: max(1, len(power) // 10)]
    return float(np.sqrt(power[flattest][:, high].mean()))

"""What noise that is correlated between pixels looks like to a group of patches.

A covariance here is that of one channel: an array with three axes of odd lengths, lag 0 in the middle and 0 beyond.
"""

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_real
from graphops.compiled.cosines import LEAST_VARIANCE
from graphops.compiled.tiles import as_volume
from graphops.compiled.transforms import cosines


def as_covariance(covariance: ArrayLike, shape: Shape) -> Array:
    """A user's covariance for an image of shape ``(*dims, channels)``, as ``(channels, z, y, x)``."""
    given = as_real(covariance, "covariance").astype(np.float64)
    table = given[..., None] if given.ndim == len(shape) - 1 else given
    if table.ndim != len(shape) or table.shape[-1] not in (1, shape[-1]) or not all(n % 2 for n in table.shape[:-1]):
        raise ValueError(
            f"covariance must have {len(shape) - 1} axes of odd length, with lag 0 in the middle, and may have a last "
            f"axis of {shape[-1]} channels, but has shape {given.shape}"
        )
    table = np.moveaxis(table, -1, 0)
    lags = table.reshape(len(table), -1)
    variances = lags[:, lags.shape[1] // 2, None]
    if (np.abs(lags) > 1.001 * variances).any() or (np.abs(lags - lags[:, ::-1]) > 1e-3 * variances).any():
        raise ValueError(
            "covariance must be largest at lag 0, in the middle, and the same at opposite lags, but is not"
        )
    table = table[
        :, *(slice(None) if length > 1 else n // 2 for length, n in zip(shape, table.shape[1:], strict=False))
    ]
    return np.broadcast_to(table.reshape(-1, *as_volume(table.shape[1:])), (shape[-1], *as_volume(table.shape[1:])))


def at_lags(covariance: Array, lags: Array) -> Array:
    """The covariance at each of ``lags``, whose last axis holds z, y and x."""
    middle = np.array(covariance.shape) // 2
    inside = (np.abs(lags) <= middle).all(axis=-1)
    return np.where(inside, covariance[*np.moveaxis(np.clip(lags, -middle, middle) + middle, -1, 0)], 0)


def between_pixels(covariance: Array, patch: Shape) -> Array:
    """The covariance matrix of the pixels of a patch, kept safely positive definite."""
    pixels = np.indices(patch).reshape(3, -1).T
    variances, axes = np.linalg.eigh(at_lags(covariance, pixels[:, None] - pixels))
    return axes * np.maximum(variances, LEAST_VARIANCE * max(1, variances[-1] / 10)) @ axes.T


def between_patches(covariance: Array, patch: Shape, reach: Shape) -> Array:
    """The covariance of each DCT coefficient of a patch with the same coefficient of a displaced patch.

    It has a row for each displacement up to ``reach`` either way, in C order, and a column for each coefficient.
    """
    table = covariance
    for side, most, length in zip(patch, reach, covariance.shape, strict=True):
        overlaps = np.array([np.correlate(wave, wave, "full") for wave in cosines(side)]).T
        gaps = np.arange(length)[:, None] - length // 2 - np.arange(-most, most + 1)
        factors = np.where(np.abs(gaps[..., None]) < side, overlaps[np.clip(gaps + side - 1, 0, 2 * side - 2)], 0)
        table = np.einsum("l...,ldk->...dk", table, factors)
    return table.transpose(0, 2, 4, 1, 3, 5).reshape(-1, np.prod(patch))

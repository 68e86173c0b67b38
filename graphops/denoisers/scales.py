"""Denoising at several scales, under white noise or a known autocovariance. Arrays have a last axis of channels."""

import functools
import math

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape
from graphops.denoisers.base import Denoiser, Guarded
from graphops.forward.sampling import BlockMean
from graphops.operators.base import Operator

_SCALES = 2  # a third gained under 0.1 dB, and doubles the halo again


def most_scales(shape: Shape) -> int:
    """Only images get a coarser scale. In a volume the wider halo would cost too much memory."""
    return _SCALES if sum(n > 1 for n in shape[:-1]) == 2 else 1


def by_scales(f: Guarded, z: Array, sigma: float, covariance: Array | None, scales: int) -> Array:
    """Patches cannot tell blotches larger than themselves from the picture, so those are removed at half the size."""
    x = f(z, sigma) if covariance is None else _at_one_scale(f, z, sigma, covariance)
    if scales == 1:
        return x
    halve = BlockMean(tuple(min(n, 2) for n in z.shape[:-1]), z.shape[:-1])
    if covariance is None:
        coarse = by_scales(f, halve @ z, sigma / math.sqrt(math.prod(halve.factors)), None, scales - 1)
    else:
        coarse = by_scales(f, halve @ z, sigma, _halved(covariance), scales - 1)
    coarse -= halve @ x
    x += halve.interpolate(smoothing(halve.dimsd) @ coarse)  # near its Nyquist frequency the finer result is better
    return x


def _at_one_scale(f: Guarded, z: Array, sigma: float, covariance: Array) -> Array:
    if takes_covariance(f):
        return np.asarray(f.denoiser.denoise_image(z, sigma, covariance))
    # A triangular window of lags leaves the power at low frequencies. With NLM and TV, the best level lay midway
    # between that and the variance.
    power = covariance
    for n in covariance.shape[:-1]:
        power = np.tensordot(np.maximum(1 - np.abs(np.arange(n) - n // 2) / 4, 0), power, 1)
    levels = np.maximum(power * at_no_lag(covariance), 1e-24) ** 0.25
    gains = np.clip(levels[0] / levels, 1 / 4, 4)
    if len(gains) == 1:
        return f(z, sigma * float(levels[0]))
    D = scipy.fft.dct(np.eye(len(gains)), axis=0, norm="ortho")
    there, back = ((D.T * gains**power @ D).astype(z.dtype) for power in (1, -1))
    return f(z @ there, sigma * float((levels * gains).max())) @ back


def takes_covariance(f: Guarded) -> bool:
    """Whether the denoiser can shrink each coefficient by its own noise."""
    return isinstance(f.denoiser, Denoiser) and f.denoiser.takes_covariance


def at_no_lag(covariance: Array) -> Array:
    """The variance in each decorrelated channel."""
    return np.asarray(covariance[tuple(n // 2 for n in covariance.shape[:-1])])


def _halved(covariance: Array) -> Array:
    """The autocovariance of the means of pairs, along each axis."""
    for axis, n in enumerate(covariance.shape[:-1]):
        if n > 1:
            lags = np.moveaxis(covariance, axis, 0)
            lags = np.concatenate([0 * lags[:1], lags, 0 * lags[:1]])
            lags = (lags[:-2] + 2 * lags[1:-1] + lags[2:]) / 4
            covariance = np.moveaxis(lags[n // 2 % 2 :: 2], 0, axis)
    return covariance


def smoothing(dims: Shape) -> Operator:
    """The binomial filter of three taps along each axis."""
    from graphops.forward.blur import Blur  # slow to import

    lines = [np.array([0.25, 0.5, 0.25] if n > 2 else [1.0], np.float32) for n in dims]
    return Blur(functools.reduce(np.multiply.outer, lines), dims)

"""Arranging the samples of a pixel: alpha among the colours, and values of odd depths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy

from .picture import Picture


def contiguous(array: Any) -> Any:
    """An array in C order, or a lazy one as it is."""
    return array if is_lazy(array) else np.ascontiguousarray(array)


def interleave(picture: Picture, position: int | None = None) -> Any:
    """The pixels with alpha among their samples: last, or at ``position``."""
    if picture.alpha is None:
        return picture.pixels
    samples, position = with_samples(picture), position or picture.samples
    return _joined(samples[..., :position], picture.alpha[..., None], samples[..., position:])


def with_samples(picture: Picture) -> Any:
    """The pixels with a last axis of samples, even if there is only one."""
    return picture.pixels if picture.channel_axis else picture.pixels[..., None]


def _joined(*groups: Any) -> Any:
    """Groups of samples side by side. A lazy pixel is kept in one chunk."""
    samples: Any = np.concatenate([group for group in groups if group.shape[-1]], axis=-1)
    return samples.rechunk({-1: -1}) if is_lazy(samples) else samples


def separate(samples: NDArray[Any], position: int = -1) -> tuple[NDArray[Any], NDArray[Any]]:
    """Split samples into pixels and alpha. A single sample that remains loses its axis."""
    position %= samples.shape[-1]
    pixels = _joined(samples[..., :position], samples[..., position + 1 :])
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels, samples[..., position].copy()


def widen(samples: NDArray[Any], bits: int, target: int) -> NDArray[Any]:
    """Express samples of ``bits`` bits in ``target`` bits, 8 or 16, so that white stays white. Nothing is lost."""
    if bits != target:
        samples = np.rint(samples * ((2**target - 1) / (2**bits - 1)))
    return samples.astype(f"u{target // 8}", copy=False)

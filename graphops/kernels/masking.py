"""Keeping the pixels outside a mask out of a kernel's weights."""

import numpy as np

from graphops.arguments import Array


def mirrored_into_gaps(image: Array, mask: Array, margin: int | None) -> Array:
    """A copy of the image in which no value comes from outside the mask.

    Up to ``margin`` pixels from the mask, or everywhere for None, the image is mirrored axis by axis, as it is at its
    own border. Where the mask is too narrow for that, its last pixel is repeated. The result at those pixels depends on
    the image within twice the margin.
    """
    image = np.where(mask[..., None], image, image[np.unravel_index(mask.argmax(), mask.shape)] if mask.any() else 0)
    for axis in range(mask.ndim if margin != 0 else 0):
        length = mask.shape[axis]
        place = np.arange(length, dtype=np.int32).reshape(-1, *[1] * (mask.ndim - 1 - axis))
        before = np.maximum.accumulate(np.where(mask, place, -2 * length), axis)
        after = np.flip(np.minimum.accumulate(np.flip(np.where(mask, place, 3 * length), axis), axis), axis)
        nearest = np.where(place - before <= after - place, before, after)
        reached = abs(place - nearest) <= (length if margin is None else min(margin, length))
        mirror = 2 * nearest - place + np.sign(place - nearest)
        usable = (mirror >= 0) & (mirror < length) & np.take_along_axis(mask, mirror.clip(0, length - 1), axis)
        source = np.where(reached, np.where(usable, mirror, nearest), place)
        image, mask = np.take_along_axis(image, source[..., None], axis), reached
    return image

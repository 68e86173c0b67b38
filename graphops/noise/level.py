"""Estimating the noise in an image, from its flattest blocks.

White noise puts independent values of the same variance into every coefficient of a block's cosine transform. So
the low frequencies can pick out the flat blocks, and the high ones can then measure the noise in them, with no bias
from the picking.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array
from graphops.chunks import as_any_image, sample, split_missing
from graphops.compiled.threads import in_parallel
from graphops.labels import labelled
from graphops.noise.blocks import (
    block_shape,
    cosine_transform,
    cut_blocks,
    frequencies,
    observed_blocks,
    unpainted,
)

BLOCK_VALUES = 64
MOST_BLOCKS = 20_000  # so the cost does not grow with the image
HIGH_FREQUENCY = 0.55
# The flattest blocks are used: this share of them, or more if that would leave the variance uncertain by over 3%.
_FLAT_SHARE = 0.03
_FEWEST_COEFFICIENTS = 2500
CLIPPED = 1e-3  # an extreme value that more than this share of the pixels have is a limit of the range
_CLEARANCE = 2.0  # blocks whose mean is this many sigmas from such a limit lose under 2% of their noise to it

_JPEG_BLOCK = 8
_JPEG_ANCHORS = 600
# On a JPEG's own grid the coefficients are smaller than on any other, by this factor or more in the geometric mean.
# scikit-image's photographs, with fresh noise, stay near 1.05.
_JPEG_CONTRAST = 1.2


@labelled("plain")
def estimate_noise(y: ArrayLike, *, channel_axis: int | None = None) -> float:
    """The standard deviation of the noise in ``y``, in its own units.

    Blur does not disturb the estimate, and clipped, masked or painted areas are left out. JPEG compression takes
    away the noise's high frequencies: it is recognised, and the estimate is then of the noise that is left. Texture
    as fine as the noise, all over the image, counts as noise. For several channels it is the root mean square.
    Above four megapixels it is taken from evenly spaced windows; of a Dask array, only those are computed.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> ramp = np.add.outer(np.arange(200.0), np.arange(300.0))
    >>> round(gop.estimate_noise(ramp + np.random.default_rng(0).normal(0, 5, ramp.shape)))
    5
    """
    return noise_level(*as_masked_image(y, channel_axis))


def as_masked_image(y: Any, channel_axis: int | None) -> tuple[Any, Any]:
    """A checked image with channels last, which may be complex or lazy, and where it is observed, or None."""
    values, observed = split_missing(y)
    image = as_any_image(values, channel_axis, "y", complex=True)
    if observed is not None:
        observed = observed[..., None] if channel_axis is None else np.moveaxis(observed, channel_axis, -1)
    return image, observed


def noise_level(image: Array, observed: Array | None = None) -> float:
    """:func:`estimate_noise` for a checked image of shape ``(*dims, channels)``, and a mask that broadcasts to it."""
    return overall(channel_levels(*measured_part(image, observed)))


def overall(levels: Array) -> float:
    """The root mean square of the channels' levels. An empty channel says nothing of the others."""
    return math.hypot(*levels) / math.sqrt(np.count_nonzero(levels) or 1)


def measured_part(image: Any, observed: Any = None) -> tuple[Array, Array | None]:
    """What is measured of an image and of its mask: real NumPy arrays of one shape, without thin axes of pixels.

    The mask is None if all is observed. The imaginary parts of a complex image follow as further channels.
    """
    known = None if observed is None else np.asarray(sample(np.broadcast_to(observed, image.shape)))
    image = np.asarray(sample(image))
    shape = (*(length for length in image.shape[:-1] if length > 1), -1)
    if known is not None:
        image = np.where(known, image, 0)
    if image.dtype.kind == "c":
        image, known = np.concatenate([image.real, image.imag], axis=-1), None if known is None else np.tile(known, 2)
    return image.reshape(shape), None if known is None or known.all() else known.reshape(shape)


def channel_levels(image: Array, observed: Array | None) -> Array:
    """The standard deviation in each channel of a :func:`measured_part`."""
    if image.ndim == 1:
        return np.zeros(len(image))
    phase = _jpeg_phase(image)
    place = () if phase is None else (slice(phase[0], None), slice(phase[1], None))
    size, grid = block_shape(image[place].shape[:-1], BLOCK_VALUES), 1 if phase is None else _JPEG_BLOCK

    def level(channel: int) -> float:
        known = None if observed is None else observed[place][..., channel]
        return _level(observed_blocks(image[place][..., channel], known, size, MOST_BLOCKS, grid), grid > 1)

    return np.array(in_parallel(level, range(image.shape[-1])))


def _level(blocks: Array, compressed: bool) -> float:
    noisy = unpainted(blocks)
    if not noisy.any():
        return 0.0
    values = blocks.reshape(len(blocks), -1)
    limits = [limit for limit in (values.min(), values.max()) if (values == limit).mean() > CLIPPED]
    unit = float(np.ptp(values))  # squares stay in range, whatever the scale
    power = cosine_transform(blocks[noisy] / unit) ** 2

    # Frequency runs from 0 to 1. JPEG leaves little at the top, so there all but the lowest have to be measured.
    high = frequencies(blocks.shape[1:]) > (0.15 if compressed else HIGH_FREQUENCY)

    def measured(power: Array) -> float:
        count = max(_FLAT_SHARE * len(power), min(_FEWEST_COEFFICIENTS / high.sum(), len(power) / 2))
        flattest = np.argsort(power[:, ~high].sum(axis=1))[: math.ceil(count)]
        return unit * math.sqrt(power[flattest][:, high].mean())

    level = measured(power)
    if limits:
        room = np.abs(values[noisy].mean(axis=1) - np.array(limits)[:, None]).min(axis=0)
        for _ in range(3):  # clipping lowers the estimate, and so the clearance that it asks for
            level = measured(power[room >= min(_CLEARANCE * level, np.quantile(room, 0.75))])
    return level


def _jpeg_phase(image: Array) -> tuple[int, int] | None:
    """Where the grid of 8×8 blocks starts, if the image shows that it was quantised on one."""
    n = _JPEG_BLOCK
    if image.ndim != 3 or min(image.shape[:2]) < 6 * n:
        return None
    patches: Array = cut_blocks(image, (2 * n - 1,) * 2, _JPEG_ANCHORS, n).mean(axis=-1, dtype=np.float64)
    # Only flat patches tell whether the noise was compressed, or was added to a picture that had been.
    contrast = np.ptp(patches, axis=(1, 2))
    patches = patches[contrast > 0][np.argsort(contrast[contrast > 0])[: len(patches) // 4]]
    if len(patches) < n:
        return None
    phases = list(np.ndindex(n, n))
    sizes = np.abs([cosine_transform(patches[:, y : y + n, x : x + n]) for y, x in phases])
    if not (typical := np.median(sizes)):
        return None
    scores = np.log(sizes / typical + 0.01).mean(axis=(1, 2))  # a few exact zeros must not decide
    return phases[scores.argmin()] if np.median(scores) - scores.min() > math.log(_JPEG_CONTRAST) else None

"""Estimating the noise in an image, from its flattest blocks.

White noise puts independent values of the same variance into every coefficient of a block's cosine transform. So
the low frequencies can pick out the flat blocks, and the high ones can then measure the noise in them, with no bias
from the picking.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape
from graphops.chunks import as_any_image, sample

_BLOCK_VALUES = 64
_MOST_BLOCKS = 20_000  # so the cost does not grow with the image
# The flattest blocks are used: this share of them, or more if that would leave the variance uncertain by over 3%.
_FLAT_SHARE = 0.03
_FEWEST_COEFFICIENTS = 2500
_PAINTED = 0.75  # noise leaves fewer neighbours than this exactly equal; a drawing, a mask or a saturated area more
_CLIPPED = 1e-3  # an extreme value that more than this share of the pixels have is a limit of the range
_CLEARANCE = 2.0  # blocks whose mean is this many sigmas from such a limit lose under 2% of their noise to it

_JPEG_BLOCK = 8
_JPEG_ANCHORS = 600
# On a JPEG's own grid the coefficients are smaller than on any other, by this factor or more in the geometric mean.
# scikit-image's photographs, with fresh noise, stay near 1.05.
_JPEG_CONTRAST = 1.2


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
    return noise_level(as_any_image(y, channel_axis, "y"))


def noise_level(image: Array) -> float:
    """:func:`estimate_noise` for a checked image of shape ``(*dims, channels)``."""
    image = np.asarray(sample(image))
    image = image.reshape(*(length for length in image.shape[:-1] if length > 1), image.shape[-1])
    if image.ndim == 1:
        return 0.0
    phase = _jpeg_phase(image)
    if phase is not None:
        image = image[phase[0] :, phase[1] :]
    levels = [_channel_level(image[..., channel], phase is not None) for channel in range(image.shape[-1])]
    noisy = [level for level in levels if level > 0]  # an empty channel says nothing of the others
    return math.hypot(*noisy) / math.sqrt(len(noisy) or 1)


def _channel_level(plane: Array, compressed: bool) -> float:
    size = tuple(min(length, round(_BLOCK_VALUES ** (1 / plane.ndim))) for length in plane.shape)
    blocks = _blocks(plane, size, _MOST_BLOCKS, _JPEG_BLOCK if compressed else 1)
    values = blocks.reshape(len(blocks), -1)
    noisy = (np.diff(blocks) == 0).reshape(len(blocks), -1).mean(axis=1) < _PAINTED
    if not noisy.any():
        return 0.0
    limits = [limit for limit in (values.min(), values.max()) if (values == limit).mean() > _CLIPPED]
    unit = float(np.ptp(values))  # squares stay in range, whatever the scale
    power = _cosine_transform(blocks[noisy] / unit) ** 2

    # Frequency runs from 0 to 1. JPEG leaves little at the top, so there all but the lowest have to be measured.
    frequency = np.indices(size).sum(axis=0).ravel()[1:] / (sum(size) - len(size))
    high = frequency > (0.15 if compressed else 0.55)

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


def _blocks(plane: Array, size: Shape, most: int, grid: int) -> Array:
    """At most about ``most`` blocks, evenly spread, with corners on multiples of ``grid``; in float64."""
    windows = np.lib.stride_tricks.sliding_window_view(plane, size)
    # Blocks that overlap by more than half would add little but cost.
    steps = [grid if grid > 1 else max(1, length // 2) for length in size]
    while math.prod(counts := [-(-n // step) for n, step in zip(windows.shape, steps, strict=False)]) > most:
        longest = int(np.argmax(counts))
        steps[longest] += grid * max(1, steps[longest] // (8 * grid))
    return windows[tuple(slice(None, None, step) for step in steps)].astype(np.float64).reshape(-1, *size)


def _cosine_transform(blocks: Array) -> Array:
    """The coefficients of each block but its mean, as a row."""
    axes = tuple(range(1, blocks.ndim))
    centred = blocks - blocks.mean(axis=axes, keepdims=True)
    return scipy.fft.dctn(centred, axes=axes, norm="ortho").reshape(len(blocks), -1)[:, 1:]


def _jpeg_phase(image: Array) -> tuple[int, int] | None:
    """Where the grid of 8×8 blocks starts, if the image shows that it was quantised on one."""
    n = _JPEG_BLOCK
    if image.ndim != 3 or min(image.shape[:2]) < 6 * n:
        return None
    patches = np.mean([_blocks(plane, (2 * n - 1,) * 2, _JPEG_ANCHORS, n) for plane in np.moveaxis(image, -1, 0)], 0)
    # Only flat patches tell whether the noise was compressed, or was added to a picture that had been.
    contrast = np.ptp(patches, axis=(1, 2))
    patches = patches[contrast > 0][np.argsort(contrast[contrast > 0])[: len(patches) // 4]]
    if len(patches) < n:
        return None
    phases = list(np.ndindex(n, n))
    sizes = np.abs([_cosine_transform(patches[:, y : y + n, x : x + n]) for y, x in phases])
    if not (typical := np.median(sizes)):
        return None
    scores = np.log(sizes / typical + 0.01).mean(axis=(1, 2))  # a few exact zeros must not decide
    return phases[scores.argmin()] if np.median(scores) - scores.min() > math.log(_JPEG_CONTRAST) else None

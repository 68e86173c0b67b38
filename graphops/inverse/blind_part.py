"""The part of a picture that says most about its blur."""

import math
from typing import Any

import numpy as np
import scipy.ndimage

from graphops.arguments import Array
from graphops.chunks import as_any_image, split_missing
from graphops.noise.bad_pixels import ceiling, faintest_spike, filled, saturated, spikes
from graphops.noise.level import estimate_noise
from graphops.noise.models import White

# The part is this many pixels wide, or so many times the PSF if that is more. A larger one gains little, and a real
# camera's blur changes across the picture.
_LEAST_SIDE, _SIDE_IN_PSFS = 400, 8
_SAMPLES_IN_A_PSF = 8  # when the part is chosen
_STRONGEST = 0.005  # the share of the pixels that count as the strongest edges


def telling_part(y: Any, size: int, channel_axis: int | None) -> tuple[Array, Array]:
    """A grey window on ``y`` in float64, and where its values can be trusted. The others are filled in."""
    values, unmasked = split_missing(y)
    image = as_any_image(values, channel_axis, "y", finite=False)
    if image.ndim != 3:
        raise ValueError(
            f"y must be an image with two axes besides its channels, but has shape {np.shape(y)} with "
            f"channel_axis={channel_axis}; for a volume, measure a bead and use graphops.prepare_psf"
        )
    if 2 * size > min(image.shape[:2]):
        raise ValueError(f"size must be at most half of the shorter side of y, {min(image.shape[:2]) // 2}, not {size}")
    if unmasked is not None:
        image = np.where(
            unmasked[..., None] if channel_axis is None else np.moveaxis(unmasked, channel_axis, -1), image, np.nan
        )
    side = max(_LEAST_SIDE, _SIDE_IN_PSFS * size)
    if max(image.shape[:2]) > side:
        step = max(size // _SAMPLES_IN_A_PSF, 2)
        row, column = _busiest(*_grey(np.asarray(image[::step, ::step])), side // step)
        image = image[row * step : row * step + side, column * step : column * step + side]
    grey, observed = _grey(np.asarray(image))
    noise, blur = White(estimate_noise(grey)), np.outer([1, 2, 1], [1, 2, 1])
    observed &= ~spikes(grey[..., None], blur, noise, faintest_spike(grey))[..., 0]
    return np.where(observed, grey, scipy.ndimage.median_filter(grey, 3)) if not observed.all() else grey, observed


def _grey(image: Array) -> tuple[Array, Array]:
    """The mean of the channels, and where all of them are known and not all are saturated."""
    known = np.isfinite(image)
    if not known.all(axis=-1).any():
        raise ValueError("y must have pixels that were observed, but all are masked or NaN")
    image = filled(image, known).astype(np.float64)
    grey = image.mean(axis=-1)
    ceilings = np.array([ceiling(plane) for plane in np.moveaxis(image, -1, 0)])
    clipped = saturated(image, ceilings, White(estimate_noise(grey)))
    return grey, np.asarray(known.all(axis=-1) & ~clipped.all(axis=-1))


def _busiest(grey: Array, observed: Array, side: int) -> tuple[int, int]:
    """The corner of the window whose edges are strongest in their weakest direction, away from untrusted pixels."""
    trusted = scipy.ndimage.minimum_filter(observed, _SAMPLES_IN_A_PSF + 1)
    down, right = (scipy.ndimage.gaussian_filter(grey, 1, order) * trusted for order in ((1, 0), (0, 1)))
    sides = [min(side, length) for length in grey.shape]
    within = tuple(slice(n // 2, length - (n - 1) // 2) for n, length in zip(sides, grey.shape, strict=True))
    a, b, c = (scipy.ndimage.uniform_filter(each, sides)[within] for each in (down**2, down * right, right**2))
    weakest = a + c - np.hypot(a - c, 2 * b)  # twice the structure tensor's smaller eigenvalue
    row, column = np.unravel_index(weakest.argmax(), weakest.shape)
    return int(row), int(column)


def steepness(picture: Array, observed: Array, noise: float) -> float:
    """The rise of the strongest edges over one pixel, as a share of that over six, in the most blurred direction."""
    smooth = scipy.ndimage.gaussian_filter(picture, 0.6)
    usable = scipy.ndimage.minimum_filter(observed, 13, mode="constant")

    def rise(step: tuple[int, int], times: int) -> float:
        squares = np.sort((np.roll(smooth, np.multiply(times, step), (0, 1)) - smooth)[usable] ** 2)
        return max(float(squares[-math.ceil(_STRONGEST * squares.size) :].mean()) - noise**2 / 2, 0) ** 0.5

    # Along a diagonal, a step is longer, and an edge rises 1.3 times as much.
    directions = [((0, 1), 6, 1), ((1, 0), 6, 1), ((1, 1), 4, 1.3), ((1, -1), 4, 1.3)]
    return min(rise(step, 1) / (more * rise(step, far) or 1) for step, far, more in directions) if usable.any() else 0.0

"""Pixels that no blurred scene explains: hot or dead ones, and those that the sensor clipped."""

import itertools

import numpy as np
import scipy.ndimage

from graphops.arguments import Array
from graphops.noise.base import NoiseModel
from graphops.noise.models import White

_CLEARANCE = 6.0  # standard deviations of the noise. Noise alone does not reach it in a billion pixels.
_FAINTEST_SPIKE = 0.1  # of the picture's standard deviation. A fainter spike does not ring visibly.
_CLUSTER = 3  # a spike may have this many pixels, as the track of a cosmic ray has
_SAFETY = 2.0  # on the sharpness of the PSF's own peak, since a point between pixels or on a slope looks different
# Hot pixels are rare. If more than this share seem hot, the noise has a long tail, and a spike must be so much higher.
_RARE, _LONG_TAIL = 2e-3, 5.0
_PILE = 3.0  # clipping leaves this many times more pixels at the top value than at each of the next ones
_DRAWN = 0.5  # a picture with this share of exactly flat pixels has no noise, and its top is a plateau like the others
_SAMPLED_VALUES = 2**16


def faintest_spike(plane: Array) -> float:
    """The height that a spike must have, whatever the noise is said to be. Spikes themselves do not change it."""
    places = np.arange(0, plane.size, max(1, plane.size // _SAMPLED_VALUES) | 1)
    values = plane.flat[places].astype(np.float64)
    spread = values.clip(*np.quantile(values, [1e-3, 1 - 1e-3])).std()
    # For white noise, the median size of a second difference is 1.65 standard deviations.
    roughness = np.median(np.abs(np.diff([plane.flat[(places + k) % plane.size] for k in range(3)], 2, axis=0))) / 1.65
    return float(max(_FAINTEST_SPIKE * spread, _CLEARANCE * roughness))


def spikes(image: Array, psf: Array, noise: NoiseModel, faintest: float) -> Array:
    """Where an image with a last axis of channels has a peak or a pit that is sharper than the PSF allows."""
    found = np.zeros(image.shape, bool)
    steps = [(-1, 0, 1) if length > 1 else (0,) for length in image.shape[:-1]]
    around = np.array([(*step, 0) for step in itertools.product(*steps) if any(step)])
    if not around.size:
        return found
    rank, sharpness = _sharpness(psf, around)
    if not np.isfinite(sharpness):
        return found
    mean = scipy.ndimage.uniform_filter(image, [*map(len, steps), 1], mode="mirror")
    excess = image - mean
    variance = noise.variance(image[(slice(1),) * psf.ndim] if isinstance(noise, White) else np.maximum(image, mean))
    least = np.maximum(_CLEARANCE * np.sqrt(variance), faintest).astype(image.dtype)
    suspects = np.flatnonzero(np.abs(excess) > least / 2)
    for sign in (1, -1):
        places = np.unravel_index(suspects[sign * excess.flat[suspects] > 0], image.shape)
        height, relief = _peaks(image, places, around, rank, sign)
        needed = np.broadcast_to(least, image.shape)[places]
        height -= (_SAFETY * sharpness + 1) * relief
        # At the border half of the neighbours are unseen, and a bright one among them can pass for a spike.
        at_border = np.any(
            [(i == 0) | (i == n - 1) for i, n in zip(places[:-1], image.shape, strict=False) if n > 2], 0
        )
        is_spike = height > np.where(at_border, _LONG_TAIL, 1) * needed
        if np.count_nonzero(is_spike) > max(_RARE * image.size, _CLUSTER):
            is_spike = height > _LONG_TAIL * needed
        found[places] |= is_spike
    return found


def _peaks(image: Array, places: tuple[Array, ...], around: Array, rank: int, sign: int = 1) -> tuple[Array, Array]:
    """How far each place is above its ``rank``-th highest neighbour, and how far that is above the surroundings."""

    def at(step: Array) -> Array:
        moved = (np.abs(index + k) for index, k in zip(places, step, strict=True))
        mirrored = (np.abs(n - 1 - np.abs(n - 1 - index)) for index, n in zip(moved, image.shape, strict=True))
        return sign * image[tuple(mirrored)]

    near = np.sort([at(step) for step in around], axis=0)
    ground = np.min([near[0], *(at(2 * step) for step in around if np.count_nonzero(step) == 1)], axis=0)
    return sign * image[places] - near[-rank], near[-rank] - ground


def _sharpness(psf: Array, around: Array) -> tuple[int, float]:
    """The rank of the neighbour to compare with, and the PSF's own greatest ratio of height to relief."""
    point = np.pad(psf / psf.max(), 2)[..., None]
    places = np.nonzero(point > 0.1)
    for rank in range(min(_CLUSTER, len(around) // 2), 0, -1):
        height, relief = _peaks(point, places, around, rank)
        sharpness = float(np.max(height / np.maximum(relief, 1e-9), initial=0, where=height > 0.05))
        if sharpness < 2:  # a thin streak has few bright neighbours, and needs a lower rank
            break
    return rank, sharpness if sharpness < 1e6 else np.inf


def ceiling(plane: Array) -> float:
    """The value at which the sensor clipped, or infinity if the values do not pile up at their top."""
    top = plane.max()
    count = np.count_nonzero(plane == top)
    if count <= _CLUSTER or count == plane.size:
        return np.inf
    is_flat = scipy.ndimage.maximum_filter(plane, 3) == scipy.ndimage.minimum_filter(plane, 3)
    if is_flat.mean(where=plane < top) > _DRAWN:
        return np.inf
    below = plane[plane < top]
    start = max(below.size - 2 * count, 0)
    next_counts = np.unique(np.partition(below, start)[start:], return_counts=True)[1][-3:]
    return float(top) if count > _PILE * next_counts.max() else np.inf


def saturated(image: Array, ceilings: Array, noise: NoiseModel) -> Array:
    """Where the light was well above the ceiling of its channel, and the steep rim of one pixel around that.

    A pixel that noise alone has pushed to the ceiling is nearly right, and to leave it out would darken the result.
    """
    clipped = image >= ceilings
    if not clipped.any():
        return clipped
    size = (3,) * (image.ndim - 1) + (1,)
    top = np.where(np.isfinite(ceilings), ceilings, 0).reshape(*(1,) * (image.ndim - 1), -1)
    is_steep = scipy.ndimage.minimum_filter(image, size) < top - _CLEARANCE * np.sqrt(noise.variance(top))
    return scipy.ndimage.maximum_filter(clipped & (is_steep | scipy.ndimage.grey_opening(clipped, size)), size)


def filled(image: Array, observed: Array) -> Array:
    """The image with each value that was not observed replaced by the nearest one in its channel that was."""
    if observed.all():
        return image
    result = np.where(observed, image, 0)
    for plane, known in zip(np.moveaxis(result, -1, 0), np.moveaxis(observed, -1, 0), strict=True):
        if known.any() and not known.all():
            nearest = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
            plane[~known] = plane[tuple(nearest[:, ~known])]
    return result

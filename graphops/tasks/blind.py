"""Finding the blur of a picture from the picture alone."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_integer, warn
from graphops.forward.bead import bead_offset
from graphops.forward.blur import Blur
from graphops.forward.psf import resized
from graphops.inverse.blind_part import steepness, telling_part
from graphops.inverse.blind_steps import fitted_psf, sharp_scene
from graphops.labels import labelled
from graphops.noise.level import estimate_noise

# These constants were chosen on simulated shakes of scikit-image's pictures, and checked on real ones.
_SCALE_STEP, _COARSEST_PSF = math.sqrt(2), 6
_ROOM = 2  # pixels around the PSF while it is sought, so that it can drift without being cut
# The cost of an edge falls from scale to scale, and within each scale from this many times its last value. A high cost
# leaves only wide steps, which cannot be mistaken for blur; a low one lets finer detail correct the PSF.
_COARSEST_COST, _FINEST_COST, _FALL, _ROUNDS = 0.2, 0.02, 3.0, 8
_MOMENTUM = 0.3
_POLISHING_COSTS = np.geomspace(0.015, 0.002, 6)
_COST_OF_NOISE = 3.0  # no cost is below this many times the noise's variance
# The last rounds weigh each frequency by 1 / (|H|² + this), since what the scene misses reaches y only through H.
_WHITENING = 0.1
# The edges of a soft photograph pass for a blur of up to this standard deviation, which is better left alone.
_SOFT = 0.85
# The steepness of sharp test pictures is 0.29 to 0.55, and that of blurred ones 0.19 to 0.3. In between, the search
# decides: on a sharp picture it finds a spike that holds this share of the light, or stands in a haze this faint.
_PERHAPS_SHARP, _SURELY_SHARP, _SPIKE, _HAZE = 0.275, 0.34, 0.28, 0.15
# Shares of the light: what the result may lose for the sake of being centred, and what it may lose without a warning.
_NEGLIGIBLE, _CUT = 0.005, 0.03


@labelled("plain")
def estimate_psf(y: ArrayLike, size: int, *, channel_axis: int | None = None) -> Array:
    """Find the point spread function of a blur that is the same all over the picture, such as a camera's shake.

    From coarse to fine, it alternates between the scene with the fewest edges that explains the picture, and the
    PSF that best turns those edges into the picture's. The scene must have sharp edges in several directions.

    Parameters
    ----------
    y : array
        An image. Channels are averaged. Masked, NaN, hot and saturated pixels are left out. Of a large picture, only
        the part with the most edges is used.
    size : int
        An upper bound on the blur's length, in pixels. It is at most half of the picture's shorter side.
    channel_axis : int, optional
        The axis of colour, if there is one.

    Returns
    -------
    array
        Of shape ``(size, size)``, non-negative, with a sum of 1, for :func:`deblur`. For a sharp picture it is a single
        pixel of 1.

    Warns
    -----
    UserWarning
        If the blur seems to be longer than ``size``.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((12, 12)))
    >>> psf = gop.estimate_psf(gop.Blur(np.eye(5) / 5, x.shape) @ x, 9)
    >>> psf[2:7].argmax(axis=1)
    array([2, 3, 4, 5, 6])
    """
    size = as_integer(size, "size", minimum=3)
    picture, observed = telling_part(y, size, channel_axis)
    point = resized(np.ones((1, 1)), (size, size))
    if not np.ptp(picture):
        return point
    picture = ((picture - picture.mean()) / picture.std()).astype(np.float32)
    noise = estimate_noise(picture)
    if (steep := steepness(picture, observed, noise)) > _SURELY_SHARP:
        return point
    psf = _coarse_to_fine(picture, observed, size + 2 * _ROOM, _COST_OF_NOISE * noise**2)
    if _width(psf) < _SOFT or (steep > _PERHAPS_SHARP and _is_spike(psf)):
        return point
    return _framed(psf.astype(np.float64), size)


def _coarse_to_fine(picture: Array, observed: Array, size: int, least_cost: float) -> Array:
    count = max(math.ceil(math.log(size / _COARSEST_PSF, _SCALE_STEP)), 1) + 1
    psf = np.outer([1, 4, 1], [1, 4, 1]).astype(np.float32)
    for level, cost in zip(reversed(range(count)), np.geomspace(_COARSEST_COST, _FINEST_COST, count), strict=True):
        scale = _SCALE_STEP**-level
        psf = _enlarged(psf, _SCALE_STEP if level < count - 1 else 1, math.ceil(size * scale) | 1)
        view = _View(_shrunk(picture, scale), _shrunk(observed, scale) > 0.5, len(psf))
        psf = view.alternate(psf, np.geomspace(_FALL * cost, cost, _ROUNDS).clip(least_cost * scale**2))
    return view.alternate(psf, _POLISHING_COSTS.clip(least_cost), polish=True)


class _View:
    """The picture at one scale, on a periodic grid. What was not observed is filled in by the latest model of it."""

    def __init__(self, picture: Array, observed: Array, margin: int) -> None:
        pads = [(0, scipy.fft.next_fast_len(length + margin + 1, real=True) - length) for length in picture.shape]
        self.observed, self.y = np.pad(observed, pads), picture
        for axis, (_, width) in enumerate(pads):
            ramp = np.linspace(self.y.take(-1, axis), self.y.take(0, axis), width + 2, axis=axis, dtype=np.float32)
            self.y = np.concatenate([self.y, ramp.take(range(1, width + 1), axis)], axis)

    def alternate(self, psf: Array, costs: Iterable[float], polish: bool = False) -> Array:
        """One round of both problems for each cost of an edge."""
        ahead = psf
        for cost in costs:
            H = Blur(ahead, self.y.shape, boundary="periodic")
            scene = sharp_scene(self.y, H, cost)
            self.y = np.where(self.observed, self.y, H @ scene)
            emphasis = 1 / (np.abs(H.transfer(H.dtype)) ** 2 + _WHITENING) if polish else 1.0
            last, psf = psf, fitted_psf(self.y, scene, ahead, emphasis)
            ahead = np.maximum(psf + (0 if polish else _MOMENTUM) * (psf - last), 0)
            ahead /= ahead.sum()
        return psf


def _shrunk(plane: Array, scale: float) -> Array:
    if scale == 1:
        return plane
    smooth = scipy.ndimage.gaussian_filter(plane.astype(np.float32), (1 / scale - 1) / 2, mode="nearest")
    shape = [max(round(length * scale), 1) for length in plane.shape]
    return scipy.ndimage.affine_transform(smooth, [1 / scale] * 2, (1 / scale - 1) / 2, shape, mode="nearest")


def _enlarged(psf: Array, factor: float, size: int) -> Array:
    """The PSF on a finer grid, centred halfway between its centre of mass and the middle of its extent."""
    extent = np.array([(index.min() + index.max()) / 2 for index in np.nonzero(psf > 0.05 * psf.max())])
    centre = np.round((np.array(scipy.ndimage.center_of_mass(psf)) + extent) / 2)
    places = (np.indices((size, size)) - size // 2) / factor + centre[:, None, None]
    psf = scipy.ndimage.map_coordinates(psf, places, order=1, mode="grid-constant")
    return psf / psf.sum()


def _width(psf: Array) -> float:
    """The standard deviation along the longest axis, without the faint values."""
    places = np.nonzero(psf > 0.05 * psf.max())
    return math.sqrt(np.linalg.eigvalsh(np.cov(places, aweights=psf[places], ddof=0))[-1])


def _is_spike(psf: Array) -> bool:
    values = np.sort(psf, axis=None)
    return bool(values[-1] > _SPIKE or values[np.searchsorted(values.cumsum(), 0.5)] < _HAZE * values[-1])


def _framed(psf: Array, size: int) -> Array:
    """The window that holds the PSF, as nearly centred on its centre of mass as it can be."""
    psf = np.pad(psf, size)
    spot = bead_offset(psf)  # which deblur would take for a bead, and report if it were off centre
    for axis in (0, 1):
        light = psf.sum(axis=1 - axis)
        held = np.convolve(light, np.ones(size), "valid")
        starts = np.flatnonzero(held >= held.max() - _NEGLIGIBLE)
        start = starts[np.abs(starts + size // 2 - np.average(np.arange(len(light)), weights=light)).argmin()]
        start = start if spot is None else round(len(light) // 2 + spot[axis]) - size // 2
        psf = psf.take(range(start, start + size), axis)
    if psf.sum() < 1 - _CUT:
        warn(f"the blur seems to be longer than size={size}, or not uniform; try a larger size")
    return psf / psf.sum()

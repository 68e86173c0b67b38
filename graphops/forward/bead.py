"""What the image of a bead shows besides the bead: the camera's floor, and the place of the centre."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from graphops.arguments import Array

# The floor is read in the farthest third of the pixels, and compared with the third before. Between the two, a halo
# that falls as 1/r loses a quarter of its level, and steeper ones lose more.
_CONSTANT = 0.12
_FEWEST_PIXELS = 6  # in each third
_CLEAR_PEAK = 8  # standard deviations of the far pixels, by which a spot must stand above them
_SIGNIFICANT = 3  # standard deviations, for a smoothed value to count as light
_CORE = 0.2  # of the peak: what lies above is the spot itself
# A bead's core correlates this well with itself turned by 180°, and is at most this many times as long as wide within
# a slice. Simulated shakes that pass both tests are hardly more than a spot.
_SYMMETRY, _ELONGATION = 0.95, 2.5


@dataclass(frozen=True)
class Floor:
    """The values far from a PSF's peak."""

    level: float
    noise: float
    """The standard deviation that changes from pixel to pixel."""
    deviation: float
    """The whole standard deviation."""
    fall: float
    """From nearer pixels to the far ones."""
    error: float
    """The standard error of ``fall``."""

    @property
    def may_be_constant(self) -> bool:
        """Whether nothing speaks for a halo."""
        return abs(self.fall) <= max(_CONSTANT * abs(self.level), _SIGNIFICANT * self.error)

    @property
    def is_pedestal(self) -> bool:
        """Whether it is certainly constant, and has the noise of a measurement."""
        is_noisy = self.noise > max(self.deviation / 4, 1e-6 * self.level)
        return is_noisy and abs(self.fall) + self.error < _CONSTANT * self.level


def find_floor(psf: Array) -> Floor | None:
    """The floor, or None if the PSF has too few pixels, or no peak that stands out."""
    if psf.size < 3 * _FEWEST_PIXELS:
        return None
    peak = np.unravel_index(psf.argmax(), psf.shape)
    distance = sum(((np.indices(psf.shape, sparse=True)[k] - peak[k]) / n) ** 2 for k, n in enumerate(psf.shape))
    _, nearer, far = np.array_split(np.argsort(distance, axis=None, kind="stable"), 3)
    inner, outer = _typical(psf.flat[nearer]), _typical(psf.flat[far])
    level, deviation = float(outer.mean()), float(outer.std())
    if psf.max() - level <= _CLEAR_PEAK * deviation + 1e-9 * abs(level):
        return None
    roughness = scipy.ndimage.correlate1d(psf, [1, -2, 1], int(np.argmax(psf.shape)), mode="mirror") / math.sqrt(6)
    noise = float(_typical(roughness.flat[far]).std())
    return Floor(level, noise, deviation, float(inner.mean()) - level, noise * math.sqrt(2 / far.size))


def _typical(values: Array) -> Array:
    """The values without their outliers, such as a hot pixel or the cone of a microscope's PSF."""
    for _ in range(5):
        values = values[np.abs(values - np.median(values)) <= 3.5 * values.std()]
    return values


def without_floor(psf: Array, level: float, noise: float) -> Array:
    """The light above ``level``. What is too faint for its noise is smoothed, or set to 0 if it is still too faint."""
    light = psf - level
    if not noise:
        return np.maximum(light, 0)
    bright = scipy.ndimage.binary_dilation(_lit(light, 0.7, noise)[1])
    smooth, faint = _lit(np.where(bright, 0, light), 2.0, noise)
    pieces, _ = scipy.ndimage.label(bright | faint, np.ones((3,) * psf.ndim))
    light = np.maximum(np.where(bright, light, smooth), 0) * (pieces > 0)
    sums = np.bincount(pieces.ravel(), light.ravel())
    return np.where(sums[pieces] >= 0.02 * sums.max(), light, 0)  # noise passes the test in small specks


def _lit(light: Array, width: float, noise: float) -> tuple[Array, Array]:
    """The light smoothed by a Gaussian, and where that stands out from the noise."""
    widths = [width * (length > 1) for length in light.shape]
    smooth = scipy.ndimage.gaussian_filter(light, widths, mode="constant")
    left = noise / math.sqrt(2 * math.sqrt(math.pi) * width) ** np.count_nonzero(widths)
    return smooth, smooth > _SIGNIFICANT * left


def _above(psf: Array, share: float) -> Array:
    """What exceeds that share of the peak's height over the floor."""
    base = min(max(float(np.median(psf)), 0.0), psf.max() / 2)
    return np.maximum(psf - base - share * (psf.max() - base), 0)


def _moments(light: Array) -> tuple[Array, Array]:
    """The centre of mass, and the covariance about it with each pixel as a square."""
    places = np.array(np.nonzero(light), float)
    weights = light[light > 0] / light.sum()
    centre = places @ weights
    places -= centre[:, None]
    return centre, (places * weights) @ places.T + np.eye(light.ndim) / 12


def is_wrapped(psf: Array) -> bool:
    """Whether the PSF is centred on index 0, and so lies in pieces in the corners."""
    light = _above(psf, _CORE / 3)
    if np.count_nonzero(light) < 3:
        return False
    joined = np.fft.fftshift(light)
    (_, before), (centre, after) = _moments(light), _moments(joined)
    is_central = np.abs(centre - np.array(psf.shape) // 2) <= 0.5 + np.array(psf.shape) / 6
    pieces, joined_pieces = (scipy.ndimage.label(each, np.ones((3,) * psf.ndim))[1] for each in (light, joined))
    return bool(joined_pieces < pieces and is_central.all() and np.trace(after) < np.trace(before) / 2)


def bead_offset(psf: Array) -> Array | None:
    """From ``shape // 2`` to the centre of a compact, symmetric spot. None for any other PSF, such as a shake's."""
    core = _above(psf, _CORE)
    if not core.any() or scipy.ndimage.label(core, np.ones((3,) * psf.ndim))[1] > 1:
        return None
    centre, covariance = _moments(core)
    variances = np.linalg.eigvalsh(covariance[-2:, -2:])
    if variances[-1] > _ELONGATION**2 * variances[0]:
        return None
    # Smoothing lets a spot that is narrower than a pixel be turned about a point between pixels.
    smooth = scipy.ndimage.gaussian_filter(core, 0.6, mode="constant")
    places = np.array(np.nonzero(smooth > 0.01 * smooth.max()))
    values = smooth[tuple(places)]
    turned = scipy.ndimage.map_coordinates(smooth, 2 * centre[:, None] - places, order=1, mode="grid-constant")
    if values @ turned < _SYMMETRY * np.linalg.norm(values) * np.linalg.norm(turned):
        return None
    return centre - np.array(psf.shape) // 2

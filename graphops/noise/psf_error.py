"""How far a blurred picture departs from its PSF.

Where the PSF's transfer function nearly vanishes, an exact PSF would leave nothing but noise. What the picture holds
there is the noise and the PSF's own error together, and that is what a deconvolution would amplify.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize
import scipy.signal

from graphops.arguments import Array, Shape
from graphops.chunks import Place
from graphops.forward.open_frame import OpenFrame
from graphops.linalg.least_squares import DampedFit
from graphops.noise.base import NoiseModel
from graphops.noise.models import Curve, PoissonGaussian, White
from graphops.noise.typical import typical_model
from graphops.operators.diagonal import Diagonal

# In cycles a pixel. Below this band a deconvolution amplifies little, and above it the prior decides.
_BAND = (0.02, 0.3)
_WINDOW_PIXELS, _MOST_WINDOWS, _MOST_FREQUENCIES, _FEWEST_FREQUENCIES = 2**16, 4, 12_000, 400
# The periodogram is fitted as if it had heavy tails, with this many degrees of freedom, so that the peaks of a regular
# pattern do not count. For exponentially distributed values the fitted scale is then this share of their mean.
_TAILS, _SCALE_OF_MEAN = 4.0, 0.826
# The fitted floor counts if it explains the periodogram better than the noise does, by this log-likelihood.
_EVIDENCE = 10.0
_LEAST_EXCESS = 1.25  # times the noise. Fine texture can pass for a lower floor, and so small an error does no harm.
_STEEPEST = 1.0  # the error falls with at most this power of the frequency. A steeper one passes for the scene.
_DAMPING = 1e-4  # of the fit that fills gaps
# Without near-zeros a floor cannot be told from the scene. This share of the band must have |H|² below this value,
# or below this share of its mean at that distance from the origin.
_NULL_SHARE, _NULL, _DIP = 0.05, 0.02, 0.2


def with_psf_error(
    noise: NoiseModel, image: Array, trusted: Array, psf: Array, weight: float, is_fitted: bool
) -> NoiseModel:
    """The independent ``noise`` of an image with a last axis of channels, plus ``weight`` times the PSF's error.

    The error is measured in the channel that varies most, and is taken to be in proportion in the others. A fitted
    noise is lowered if the picture holds less at the near-zeros, since a streaked texture passes for noise.
    """
    places = _busiest_windows(image, trusted, _window_shape(image.shape[:-1], psf.shape))
    axes = tuple(range(psf.ndim))
    spreads = np.sqrt(np.mean([image[place].var(axes, np.float64) for place in places], axis=0))
    channel = int(spreads.argmax())
    planes = [_continued(image[place][..., channel], trusted[place][..., channel], psf) for place in places]
    own = typical_model(noise).of_channels([channel])
    level = math.sqrt(np.mean([own.variance(plane[..., None]).mean() for plane in planes]))
    power, transfer, frequencies = _spectra(planes, psf)
    if power.size < _FEWEST_FREQUENCIES or not power.any():
        return noise
    faintest = np.argsort(transfer / np.sum(frequencies**2, axis=0))[: max(power.size // 50, _FEWEST_FREQUENCIES // 2)]
    if is_fitted and (most := math.sqrt(power[faintest].mean())) * _LEAST_EXCESS < level:
        return White(noise.sigma * most / level if isinstance(noise, White) else most)
    if (floor := _floor(power, transfer, frequencies, level)) <= _LEAST_EXCESS * level:
        return noise
    error = math.sqrt(weight * (floor**2 - level**2)) * spreads / spreads[channel]
    error = error.item() if error.size == 1 else error.reshape(*(1,) * psf.ndim, -1)
    if isinstance(noise, Curve):
        return replace(noise, sigmas=np.array([np.hypot(row, error) for row in noise.sigmas]))
    return replace(noise, sigma=np.hypot(noise.sigma, error)) if isinstance(noise, White | PoissonGaussian) else noise


def _floor(power: Array, transfer: Array, frequencies: Array, noise: float) -> float:
    """The standard deviation of noise and PSF error together, or ``noise`` if nothing speaks for more.

    The periodogram is fitted by ``|H|² S + E + σ²``. The scene's spectrum ``S`` is smooth, and the error's, ``E``, is a
    power law. Both fall with frequency.
    """
    has_dips = _has_dips(transfer, frequencies)
    if not has_dips and np.quantile(transfer, _NULL_SHARE) > _NULL:
        return noise
    # Under a transfer function that only falls, a falling error could not be told from the scene's fine texture.
    steepest = _STEEPEST if has_dips else 0.0
    unit = float(np.median(power)) or float(power.mean())
    power, least = power / unit, max(noise**2 / unit, 1e-10)
    features = _features(frequencies)

    def error_of(parameters: Array) -> Array:
        return np.exp(parameters[0] + parameters[1] * features[1])

    def cost(parameters: Array) -> tuple[float, Array]:
        signal, error = transfer * np.exp((parameters[2:] @ features).clip(max=80)), error_of(parameters)
        mean = signal + error + least
        ratio = power / (_TAILS * _SCALE_OF_MEAN * mean)
        slope = (1 - (_TAILS + 1) * ratio / (1 + ratio)) / mean
        value = np.mean(np.log(mean) + (_TAILS + 1) * np.log1p(ratio))
        return value, np.r_[features[:2] @ (error * slope), features @ (signal * slope)] / power.size

    def fitted(start: Array, most: float) -> scipy.optimize.OptimizeResult:
        free, falling = (None, None), (None, 0)
        bounds = [np.log([1e-3 * least, most]), (-steepest, 0), free, falling, falling] + [free] * (len(features) - 3)
        return scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)

    passed = transfer >= np.median(transfer)
    start = np.zeros(len(features) + 2)
    start[:4] = math.log(max(np.quantile(power, 0.2), least)), 0, 0, -2.5
    start[2] = np.median(np.log(power[passed] / transfer[passed] + 1e-30) - start[2:] @ features[:, passed])
    found = fitted(start, max(least, power.max()))
    if (fitted(found.x, 1e-3 * least).fun - found.fun) * power.size < _EVIDENCE:
        return noise
    return math.sqrt(unit * (least + error_of(found.x).mean()))


def _has_dips(transfer: Array, frequencies: Array) -> bool:
    rings = np.unique(np.round(np.linalg.norm(frequencies, axis=0), 2), return_inverse=True)[1]
    means = np.bincount(rings, transfer) / np.bincount(rings)
    return bool(np.mean(transfer < _DIP * means[rings]) >= _NULL_SHARE)


def _window_shape(shape: Shape, psf_shape: Shape) -> Shape:
    side = round(_WINDOW_PIXELS ** (1 / max(sum(length > 1 for length in shape), 1)))
    return tuple(min(length, max(side, 6 * size)) for length, size in zip(shape, psf_shape, strict=True))


def _busiest_windows(image: Array, trusted: Array, shape: Shape) -> list[Place]:
    places = []
    for length, side in zip(image.shape, shape, strict=False):
        count = min(length // side, 3)
        starts = (2 * np.arange(count) + 1) * length // (2 * count) - side // 2
        places.append([slice(start, start + side) for start in starts])
    windows = itertools.product(*places)
    return sorted(windows, key=lambda w: image[w].var(dtype=np.float64) * trusted[w].mean() ** 4)[-_MOST_WINDOWS:]


def _continued(window: Array, trusted: Array, psf: Array) -> Array:
    """The window in float64, with its untrusted values replaced by a blurred scene, which adds nothing at the zeros."""
    window = window.astype(np.float64)
    if trusted.all():
        return window
    trusted = scipy.ndimage.minimum_filter(trusted, 3)  # a saturated light is far from smooth even beyond its rim
    scene = OpenFrame.of(psf, window.shape, (1,) * psf.ndim, window.shape)
    blurred = scene.H @ scene.start(window[..., None])[..., 0]
    fit = DampedFit(Diagonal(1.0 * trusted) @ scene.H).solve(trusted * (window - blurred), _DAMPING)
    return np.where(trusted, window, blurred + scene.H @ fit.x)


def _spectra(windows: list[Array], psf: Array) -> tuple[Array, Array, Array]:
    """Within the band: the windows' periodograms, ``|H|²`` as such a window sees it, and the frequencies."""
    shape = windows[0].shape
    tapers = [scipy.signal.windows.tukey(length + 2, 0.5)[1:-1] for length in shape]
    taper = functools.reduce(np.multiply.outer, tapers)
    axes = [*map(scipy.fft.fftfreq, shape[:-1]), scipy.fft.rfftfreq(shape[-1])]
    frequencies = np.array(np.meshgrid(*axes, indexing="ij"))
    radius = np.linalg.norm(frequencies, axis=0)
    band = (radius > max(_BAND[0], 4 / max(shape))) & (radius < _BAND[1])

    # A taper smooths the spectrum, and so fills the zeros of the transfer function a little.
    lags = scipy.signal.correlate(psf, psf)
    overlap = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(taper)) ** 2, shape) / np.sum(taper**2)
    folded = np.zeros(shape)
    places = [np.arange(1 - size, size) % length for size, length in zip(psf.shape, shape, strict=True)]
    np.add.at(folded, np.ix_(*places), lags)
    transfer = np.maximum(scipy.fft.rfftn(folded * overlap).real[band], 1e-14)

    power = [np.abs(scipy.fft.rfftn((w - np.average(w, weights=taper)) * taper)[band]) ** 2 for w in windows]
    step = math.ceil(len(windows) * transfer.size / _MOST_FREQUENCIES) | 1
    transfer, frequencies = (np.tile(values, len(windows))[..., ::step] for values in (transfer, frequencies[:, band]))
    return np.concatenate(power)[::step] / np.sum(taper**2), transfer, frequencies


def _features(frequencies: Array) -> Array:
    """The logarithm of the scene's spectrum is a sum of these: a constant, two ways to fall, and its directions."""
    radius = np.linalg.norm(frequencies, axis=0)
    directions = (frequencies / radius)[frequencies.any(axis=1)]
    quartics = [math.prod(factors) for factors in itertools.combinations_with_replacement(directions, 4)]
    angular = np.array(quartics) - np.mean(quartics, axis=1, keepdims=True)
    _, sizes, angular = np.linalg.svd(angular, full_matrices=False)
    angular = angular[sizes > 1e-6 * math.sqrt(radius.size)] * math.sqrt(radius.size)
    return np.vstack([np.ones_like(radius), np.log(radius / 0.1), radius / 0.1 - 1, angular])

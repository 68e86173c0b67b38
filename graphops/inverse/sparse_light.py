"""Stars, beads, filaments and wide-field stacks: scenes in which the dark ground says more than any denoiser can."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from graphops.arguments import Array
from graphops.forward.psf import core_of
from graphops.inverse.problem import Problem
from graphops.noise.base import NoiseModel
from graphops.noise.models import PoissonGaussian
from graphops.operators.base import Operator

# A scene is sparse if this share of its energy above the ground lies in structures narrower than the PSF's core.
# Simulated stars and filaments give over 0.7, and disks and scikit-image's photographs under 0.4.
_THIN_SHARE = 0.55
_LEAST_CONTRAST = 4.0  # the energy above the ground, over what noise alone would give
_WIDE = 0.6  # a volume's PSF with less of its light in the core has a wide-field microscope's cones
_DARKEST, _ITS_DEVIATIONS = 0.01, 2.33  # the quantile that shows the ground, and where it lies in normal noise
_GROUND_DEVIATIONS = 5  # of its noise: a ground that counts as this much light has no negative count
# Once the light is explained, further steps fit noise. The run ends when so many steps have cut the squared residual by
# less than this share. Simulated stars and filaments gain until then, and solid objects only until it is at the noise.
_MOST_STEPS, _CHECKED_EVERY, _LEAST_GAIN = 100, 5, 0.001
_NEAR_NOISE = 1.15  # a fitted variance is about so uncertain, and to stop early costs less than to stop late
_LARGEST_FACTOR = 1.5  # on the light. Where more seems to be missing, the sums are mostly noise.
_LEAST_VARIANCE = 0.1  # as a share of the mean variance, so that no dark pixel weighs without limit


@dataclass(frozen=True, eq=False)
class SparseLight:
    """Light over a constant ground. Its models have their channels last."""

    counts: PoissonGaussian
    """What Richardson and Lucy's iteration assumes. The offset is the ground."""
    noise: NoiseModel
    low: float
    is_thin: bool

    @classmethod
    def of(cls, image: Array, psf: Array, noise: NoiseModel, low: float) -> "SparseLight | None":
        """The model for a scene that is nowhere below ``low``, or None if the scene does not call for it."""
        if psf.min() < -1e-3 * psf.max() or psf.size == 1:
            return None
        widths, share = core_of(psf)
        axes, sides = tuple(range(psf.ndim)), [min(3, length) for length in image.shape[:-1]]
        smooth = scipy.ndimage.uniform_filter(image, [*sides, 1])
        darkest, median = np.quantile(smooth, [_DARKEST, 0.5], axes, keepdims=True)
        jitter = np.sqrt(noise.variance(darkest) / math.prod(sides))
        ground = np.maximum(np.minimum(darkest + _ITS_DEVIATIONS * jitter, median), low)
        energy = np.square(smooth - ground).mean()
        thin = np.square(scipy.ndimage.white_tophat(smooth, [*widths, 1])).mean()
        is_thin = bool(thin > _THIN_SHARE * energy and energy > _LEAST_CONTRAST * np.square(jitter).mean())
        is_wide = share < _WIDE and sum(length > 1 for length in psf.shape) == 3
        if not energy or not (is_thin or is_wide):
            return None
        if not is_thin and isinstance(noise, PoissonGaussian):
            # Haze lifts even the darkest voxel, and read noise lowers a fitted offset. The ground lies between them.
            ground = (ground + np.clip(noise.offset, low, ground)) / 2
        # The ground counts as light too, but a camera's offset must not: it would slow the iteration to a crawl.
        light = np.maximum(image.mean(axes, np.float64, keepdims=True) - ground, 0)
        dark = ground - np.minimum(image.min(axes, keepdims=True), low)
        dark = np.minimum(dark, np.maximum(light, _GROUND_DEVIATIONS * np.sqrt(noise.variance(ground))))
        gain = math.sqrt(energy)  # the steps do not depend on it
        return cls(PoissonGaussian(gain, np.sqrt(gain * dark), ground), noise, low, is_thin)

    def most_likely(self, problem: Problem, y: Array, trusted: Array, progress: bool | str) -> Array:
        """Accelerated Richardson–Lucy steps on the problem of ``y``, for as long as they explain more than noise."""
        steps, last = 0, math.inf

        def has_settled(x: Array) -> bool:
            nonlocal steps, last
            steps += 1
            if steps % _CHECKED_EVERY:
                return False
            mean = (problem.H @ x).reshape(y.shape)
            squares, variance = np.square(mean - y, dtype=np.float64), self.noise.variance(mean)
            before, last = last, squares.sum(where=trusted)
            damping = _LEAST_VARIANCE * variance.mean() or 1e-30 * squares.max() or 1.0
            is_noise = np.mean((squares - _NEAR_NOISE * variance) / (variance + damping), where=trusted) <= 0
            return bool(last > (1 - _LEAST_GAIN) * before or (is_noise and not self.is_thin))

        x = problem.solve(method="richardson_lucy", maxiter=_MOST_STEPS, callback=has_settled, progress=progress).x
        return with_flux(x.reshape(*problem.H.dims, -1), problem.H, y, trusted, self.counts.offset, self.low)


def with_flux(x: Array, H: Operator, y: Array, trusted: Array, ground: Any, low: Any) -> Array:
    """``x``, corrected so that ``Hx`` has the sum of ``y`` in each channel.

    Noise above the ground passes for light, so any excess is taken out of the ground, as far as ``low``. The rest is
    mended by a factor on the light, which also restores what a denoiser takes from an object of few photons.
    """
    axes, ground = tuple(range(y.ndim - 1)), np.asarray(ground, x.dtype)
    light, flat = H @ (x - ground), H @ np.ones_like(x)
    sums = (np.sum(v * trusted, axes, np.float64, keepdims=True) for v in (y - ground * flat, light, flat))
    wanted, found, area = sums
    drop = np.clip((found - wanted) / np.maximum(area, 1), 0, ground - low)
    scale = np.divide(wanted + drop * area, found, out=np.ones_like(found), where=found > 0).clip(0, _LARGEST_FACTOR)
    return ((x - ground) * scale + ground - drop).astype(x.dtype)

"""An image of which only some pixels were observed. Arrays have a last axis of channels, which a mask may share."""

import functools
import math

import numpy as np
import scipy.ndimage

from graphops import solvers
from graphops.arguments import Array
from graphops.forward.blur import Blur
from graphops.forward.sampling import BlockMean, Mask
from graphops.inverse.pilot import grid_laplacian

# The steps of CG at each scale of the smooth fill. Each scale has only the detail of one octave left to find.
_FILL_STEPS = 30
# An error is shared with the pixels within this Gaussian, and shrunk as if a further sample of this weight showed none.
# Both were tuned on scikit-image's photographs, with scratches, holes, and 50% and 80% of the pixels missing.
_SHARING_SIGMA, _SHARING_DOUBT = 0.85, 0.2


class Samples:
    """The fit to the observed pixels, and to them alone."""

    def __init__(self, y: Array, observed: Array) -> None:
        self.y, self.observed = y, observed

    def nearest(self, z: Array, mu: float) -> Array:
        return z + np.where(self.observed, self.y - z, 0) / (1 + mu)


class SharedSamples(Samples):
    """The fit to the observed pixels, for a denoiser that averages.

    Putting them back, and no more, would be the nearest image if the errors of ``z`` were white. They are smooth, so
    the error seen at an observed pixel also corrects its missing neighbours. That gains about 0.4 dB.
    """

    def __init__(self, y: Array, observed: Array) -> None:
        super().__init__(y, observed)
        line = np.exp(-0.5 * (np.arange(-2, 3) / _SHARING_SIGMA) ** 2)
        self._share = Blur(functools.reduce(np.multiply.outer, [line] * (y.ndim - 1)), y.shape[:-1])
        self._weights = self._share @ observed.astype(y.dtype) + _SHARING_DOUBT

    def nearest(self, z: Array, mu: float) -> Array:
        error = np.where(self.observed, self.y - z, 0)
        return z + np.where(self.observed, error, self._share @ error / self._weights) / (1 + mu)


def smooth_fill(y: Array, observed: Array) -> Array:
    """Fill in the pixels that make ``‖Lx‖`` least, from coarse to fine, so that the time is linear for any hole."""
    if observed.shape[-1] > 1:
        return np.concatenate([smooth_fill(y[..., [k]], observed[..., [k]]) for k in range(y.shape[-1])], axis=-1)
    if observed.all() or not observed.any():
        return np.where(observed, y, 0)
    dims = y.shape[:-1]
    halve, L, gaps = BlockMean((2,) * len(dims), dims), grid_laplacian(dims), Mask(~observed[..., 0])
    share = halve @ observed.astype(y.dtype)
    # The mean of a part of a block is off its centre, and would tilt a wide hole. Whole blocks nearby serve instead.
    whole = share == 1
    trusted = whole | (share > 0) & ~scipy.ndimage.maximum_filter(whole, 3)
    coarse = smooth_fill(halve @ np.where(observed, y, 0) / np.where(trusted, share, 1), trusted)
    x = np.where(observed, y, halve.interpolate(coarse))
    return x - solvers.cg(gaps @ L @ L @ gaps, gaps @ (L @ (L @ x)), rtol=1e-4, maxiter=_FILL_STEPS).x


def noise_among(y: Array, observed: Array) -> float:
    """The noise among scattered pixels: how hard they bend the smooth fill, against how hard unit noise does."""
    L, kept = grid_laplacian(y.shape[:-1]), np.broadcast_to(observed, y.shape)
    unit = np.random.default_rng(0).standard_normal(y.shape, y.dtype)
    found, reference = (np.median(np.abs(L @ (L @ smooth_fill(x, observed)))[kept]) for x in (y, unit))
    return float(found / reference) if reference > math.sqrt(np.finfo(y.dtype).eps) else 0.0

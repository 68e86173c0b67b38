"""A mask whose fit suits a denoiser that averages."""

import functools

import numpy as np

from graphops.arguments import Array
from graphops.forward.blur import Blur
from graphops.forward.sampling import Mask

# An error is shared with the pixels within this Gaussian, and shrunk as if a further sample of this weight showed none.
# Both were tuned on scikit-image's photographs, with scratches, holes, and 50% and 80% of the pixels missing.
_SHARING_SIGMA, _SHARING_DOUBT = 0.85, 0.2


class SharedMask(Mask):
    """A mask whose damped fit also corrects the missing neighbours of an observed pixel.

    Putting the observed pixels back, and no more, would be the nearest image if the errors of the estimate were white.
    They are smooth, and sharing them gains about 0.4 dB. ``pixels`` is the number of axes before any of channels.
    """

    def __init__(self, observed: Array, pixels: int) -> None:
        super().__init__(observed)
        line = np.exp(-0.5 * (np.arange(-2, 3, dtype=np.float32) / _SHARING_SIGMA) ** 2)
        psf = functools.reduce(np.multiply.outer, [line] * pixels)
        self._share = Blur(psf.reshape(psf.shape + (1,) * (observed.ndim - pixels)), observed.shape)
        self._weights = (self._share @ observed.astype(np.float32) + _SHARING_DOUBT)[..., None]

    def solve_damped(self, r: Array, mu: float) -> Array:
        error = self._forward(r)
        return np.where(self.observed[..., None], error, self._share @ error / self._weights) / (1 + mu)

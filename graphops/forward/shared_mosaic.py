"""A mosaic whose fit suits a denoiser."""

import math

import numpy as np
import scipy

from graphops.arguments import Array, Shape
from graphops.forward.mosaic import Mosaic

_GREEN = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_RED_OR_BLUE = np.outer([1, 2, 1], [1, 2, 1]) / 4
_DETAIL = np.zeros((5, 5))  # a value less the mean of the four nearest of its colour
_DETAIL[2, ::4], _DETAIL[::4, 2], _DETAIL[2, 2] = -0.25, -0.25, 1
# The share of its detail that one colour lends to another. Pale photographs want 1, and saturated ones less.
_LIKENESS = 0.8
# A guide shows that share within this many pixels, where its detail exceeds that share of its standard deviation. Its
# colours look more alike than they are, having been demosaiced so.
_REACH, _FAINT, _TRUST, _MOST = 2.0, 0.01, 0.88, 1.2


class SharedMosaic(Mosaic):
    """A mosaic whose damped fit also corrects the colours that a pixel did not record.

    The errors of an estimate are smooth, and alike in the three colours. So the fit demosaics the residual by a linear
    rule: green borrows the detail of red and blue, as with Hamilton and Adams, and those then borrow green's. That
    gains 3 dB over putting back the recorded values alone. A ``guide``, an estimate of the picture, says how much to
    borrow at each place.
    """

    def __init__(self, shape: Shape, pattern: str, guide: Array | None = None) -> None:
        super().__init__(shape, pattern)
        self._from_green = self._to_green = np.full((1, 1, 3, 1), _LIKENESS, np.float32)
        if guide is not None and (spread := math.sqrt(guide.real.var(axis=(0, 1), dtype=np.float64).mean())):
            detail = (guide - scipy.ndimage.gaussian_filter(guide, (1, 1, 0))).real / (_FAINT * spread)
            common, own = (
                scipy.ndimage.gaussian_filter(detail * other, (_REACH, _REACH, 0), output=np.float32)[..., None]
                for other in (detail[..., 1:2], detail)
            )
            self._from_green, self._to_green = (
                _TRUST * np.clip((common + _LIKENESS) / (power + 1), 0, _MOST) for power in (own[:, :, 1:2], own)
            )

    def solve_damped(self, r: Array, mu: float) -> Array:
        observed, d = self.observed[..., None], self._backward(r)
        share = sum(observed[:, :, k] * self._to_green[:, :, k] for k in (0, 2))
        d[:, :, 1] = green = _filtered(d[:, :, 1], _GREEN) + share * _filtered(r, _DETAIL / 2)
        for k in (0, 2):
            detail = green - _filtered(observed[:, :, k] * green, _RED_OR_BLUE)
            d[:, :, k] = _filtered(d[:, :, k], _RED_OR_BLUE) + self._from_green[:, :, k] * detail
        return d / (1 + mu)


def _filtered(x: Array, weights: Array) -> Array:
    """Mirroring about the last pixel continues the pattern of colours."""
    return scipy.ndimage.correlate(x, weights[..., None], mode="mirror")

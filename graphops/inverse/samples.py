"""An image of which only some pixels were observed. Arrays have a last axis of channels, which a mask may share."""

import math
from typing import Any

import numpy as np
import scipy.ndimage

from graphops import solvers
from graphops.arguments import Array, Shape
from graphops.forward.differences import grid_laplacian
from graphops.forward.sampling import BlockMean, Mask
from graphops.noise.base import NoiseModel
from graphops.noise.models import White
from graphops.noise.request import settled

# The steps of CG at each scale of the smooth fill. Each scale has only the detail of one octave left to find.
_FILL_STEPS = 30
_MOSTLY_OBSERVED = 0.8
_BLOCK, _ENOUGH_BLOCKS = 8, 0.25  # the side of a block, and the share of all blocks that must be whole


def observed_under(noise: NoiseModel | str, observed: Any, shape: Shape) -> Any:
    """The mask without the values whose sigma is infinite. None stands for a mask that is true all over."""
    if not isinstance(noise, White) or (finite := np.isfinite(noise.sigma)).all():
        return observed
    finite = np.broadcast_to(finite, (*shape[:-1], finite.shape[-1]))
    return finite if observed is None else observed & finite


def smooth_fill(y: Array, observed: Array) -> Array:
    """Fill in the pixels that make ``‖Lx‖`` least, from coarse to fine, so that the time is linear for any hole."""
    if observed.shape[-1] > 1:
        return np.concatenate([smooth_fill(y[..., [k]], observed[..., [k]]) for k in range(y.shape[-1])], axis=-1)
    if observed.all() or not observed.any():
        return np.where(observed, y, 0)
    # Without its offset, the image keeps all of its digits for the differences.
    offset = y[observed[..., 0]].mean(axis=0, dtype=np.float64).astype(y.dtype)
    return np.where(observed, y, _filled(np.where(observed, y - offset, 0), observed) + offset)


def _filled(y: Array, observed: Array) -> Array:
    if observed.all() or not observed.any():
        return np.where(observed, y, 0)
    dims = y.shape[:-1]
    halve, L, gaps = BlockMean((2,) * len(dims), dims), grid_laplacian(dims), Mask(~observed[..., 0])
    share = halve @ observed.astype(y.dtype)
    # The mean of a part of a block is off its centre, and would tilt a wide hole. Whole blocks nearby serve instead.
    whole = share == 1
    trusted = whole | (share > 0) & ~scipy.ndimage.maximum_filter(whole, 3)
    coarse = halve @ np.where(observed, y, 0) / np.where(share > 0, share, 1)
    # CG alone closes a few thin gaps. Coarser scales would only add their fixed cost.
    if not share.all() or observed.mean() < _MOSTLY_OBSERVED:
        coarse = _filled(coarse, trusted)
    x = np.where(observed, y, halve.interpolate(coarse))
    return x - solvers.cg(gaps @ L @ L @ gaps, gaps @ (L @ (L @ x)), rtol=1e-4, maxiter=_FILL_STEPS).x


def noise_of_samples(y: Array, observed: Array, kind: str) -> NoiseModel:
    """A model of that kind. Only whole blocks of observed pixels can show more of the noise than its level."""
    whole = scipy.ndimage.minimum_filter(observed.all(axis=-1), _BLOCK)
    if kind == "poisson" or (kind == "auto" and whole.mean() > _ENOUGH_BLOCKS):
        return settled(kind, y, observed)
    return White(noise_among(y, observed))


def noise_among(y: Array, observed: Array) -> float:
    """The noise among scattered pixels: how hard they bend the smooth fill, against how hard unit noise does."""
    L, kept = grid_laplacian(y.shape[:-1]), np.broadcast_to(observed, y.shape)
    unit = np.random.default_rng(0).standard_normal(y.shape, y.dtype)
    y = y - y[kept][0]
    found, reference = (np.median(np.abs(L @ (L @ smooth_fill(x, observed)))[kept]) for x in (y, unit))
    return float(found / reference) if reference > math.sqrt(np.finfo(y.dtype).eps) else 0.0

"""Any denoiser of white noise, under any model of noise.

The variance is stabilised, the denoiser runs, and the unbiased inverse brings the result back. A denoiser that takes
a covariance is told the noise's spectrum; another is told one level, at each of two scales.
Arrays are real, with a last axis of channels, and so are the models.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from graphops.arguments import Array, Shape
from graphops.denoisers.base import Denoiser, Guarded
from graphops.denoisers.scales import at_no_lag, by_scales, most_scales, smoothing, takes_covariance
from graphops.forward.sampling import BlockMean
from graphops.noise.base import NoiseModel
from graphops.noise.correlated import Correlated
from graphops.noise.models import PoissonGaussian, White

_LAGS = 16  # of the autocovariance: as far as a fitted spectrum resolves
# Coloured noise comes out of a camera's processing, and is uneven. Noise that is left shows, and costs more than lost
# detail does, so the denoiser is told this much more. That gains about 0.2 dB on real cameras.
_MARGIN = 1.15
_COARSE = 3.0  # a coarser scale is denoised too if the lowest frequencies have this many times the mean power
_LEVEL_STEP = 1.6  # between the levels at which a map of sigmas is denoised
_MOST_LEVELS = 8
_UNEQUAL = 1.5  # channels whose noise differs by more than this factor are not simply denoised as colours
_FLUX_SIDES = {1: 255, 2: 41, 3: 9}  # of the window in which light is kept, by the number of axes
_LEAST_PHOTONS = 0.05  # added to the variance, so that an area without light can take its own share
_RELATED = 0.5  # channels whose details correlate less than this show different things


@dataclass(frozen=True)
class Plan:
    """What is decided once for a whole image, so that its tiles agree."""

    model: NoiseModel
    scale: Any = 1.0  # for each channel: stabilised values are multiplied by this, and
    shift: Any = 0.0  # moved by this, to span the range of the data, which a user's denoiser may count on
    apart: bool = False  # whether the channels are denoised one by one
    direction: Array | None = None  # of the picture among the stabilised channels, if their noise is unequal
    levels: tuple[float, ...] = ()  # for a map of sigmas
    centre: float = 0.0  # of the values: denoisers take it off, and tiles round alike only if they share it


def check(noise: NoiseModel | str, dtype: np.dtype[Any]) -> None:
    """Refuse a model, or a kind of model, under which an image of this type cannot be denoised."""
    if noise in ("auto", "gaussian") or (isinstance(noise, White) and noise.limits is None):
        return
    if dtype.kind == "c":
        raise TypeError(f"noise must be white, without limits, for complex y, not {noise!r}")

    def for_each_channel(values: Array) -> Array:
        if values.size > values.shape[-1] or np.isinf(values).any():
            raise ValueError(
                "noise must have finite parameters, the same for all pixels of a channel, unless it is White without "
                f"limits, but is {noise!r}"
            )
        return values

    if isinstance(noise, NoiseModel):
        noise.with_arrays(for_each_channel)


def plan(model: NoiseModel, image: Array) -> Plan:
    """The plan for an image, from a sample of it."""
    marginal = _marginal(model)
    if isinstance(marginal, White):
        if math.prod(np.shape(marginal.sigma)[:-1]) > 1:
            return Plan(model, levels=_levels(marginal.sigma))
        if model is marginal and not np.ndim(model.sigma):
            return Plan(model, model.sigma)
    image = image.real
    rows = image.reshape(-1, image.shape[-1])
    ends = np.array([rows.min(axis=0), rows.max(axis=0)], np.float64).reshape(2, *(1,) * (image.ndim - 2), -1)
    (low, high), (bottom, top) = ends.reshape(2, -1), model.stabilise(ends).reshape(2, -1)
    scale = np.divide(high - low, top - bottom, out=np.zeros_like(low), where=top > bottom)
    if isinstance(marginal, White):
        scale = np.nan_to_num(np.ravel(marginal.sigma), posinf=0) + np.zeros_like(low)
    if not scale.any():
        return Plan(model)
    least, direction, apart = scale[scale > 0].min(), None, False
    if scale.max() > _UNEQUAL * least:
        direction = _common_direction(model.stabilise(image))
        apart = direction is None
    if apart or not isinstance(model, Correlated):
        scale = np.full_like(scale, least)
    scale = np.where(scale > 0, scale, least)
    return Plan(model, scale, low - scale * bottom, apart, direction)


def _levels(sigma: Array) -> tuple[float, ...]:
    used = sigma[(sigma > 0) & np.isfinite(sigma)]
    if not used.size:
        return (0.0,)
    steps = math.ceil(math.log(used.max() / used.min(), _LEVEL_STEP))
    if steps < _MOST_LEVELS:
        return tuple(np.geomspace(used.min(), used.max(), steps + 1).tolist())
    return tuple(np.unique(np.quantile(used, np.linspace(0, 1, _MOST_LEVELS))).tolist())


def _common_direction(stabilised: Array) -> Array | None:
    """The mixture of channels that holds most of the detail, or None if they show different things."""
    coarse = BlockMean(4, stabilised.shape[:-1]) @ stabilised
    details = np.diff(coarse, axis=int(np.argmax(coarse.shape[:-1]))).reshape(-1, coarse.shape[-1]).astype(np.float64)
    products = np.einsum("ni,nj->ij", details, details)
    sizes = np.sqrt(np.diag(products))
    live = np.flatnonzero(sizes)
    correlation = (products[np.ix_(live, live)] / np.outer(sizes[live], sizes[live]))[np.triu_indices(len(live), 1)]
    if len(live) < 2 or np.mean(correlation**2) < _RELATED**2:
        return None
    direction = np.linalg.eigh(products)[1][:, -1]
    return np.asarray(direction if direction.sum() > 0 else -direction)


def tiling(f: Guarded, noise: NoiseModel | str, shape: Shape) -> dict[str, Any]:
    """The ``halo`` and ``grid`` for a model, or for any that may be fitted."""
    tiles, marginal = {"grid": 1, **f.tiling(shape)}, _marginal(noise)
    halo, grid = np.broadcast_to(tiles["halo"], len(shape) - 1), tiles["grid"]
    if isinstance(marginal, White) and np.ndim(marginal.sigma):
        halo = halo + 1
    photons = may_be_photons(noise)
    if photons or (isinstance(noise, Correlated) and noise.spectrum is not None):
        for _ in range(1, most_scales(shape)):
            halo, grid = 2 * (halo + 2), 2 * grid
    if photons:
        halo = halo + np.array(_flux_window(shape)) - 1
    return {"halo": tuple(halo.tolist()), "grid": grid}


def is_plain(model: NoiseModel) -> TypeGuard[White]:
    """Whether this is what every denoiser expects: white noise of one level, not clipped."""
    return isinstance(model, White) and model.limits is None and not np.ndim(model.sigma)


def may_be_photons(noise: NoiseModel | str) -> bool:
    """Whether this is a model of photon noise, or a kind of model that includes one."""
    return noise in ("auto", "poisson") or isinstance(_marginal(noise), PoissonGaussian)


def _marginal(noise: Any) -> Any:
    return noise.marginal if isinstance(noise, Correlated) else noise


def denoised(f: Guarded, image: Array, plan: Plan) -> Array:
    """The image, or a tile of it, without its noise. A channel that has none is left as it is."""
    model, count = plan.model, image.shape[-1]
    if plan.levels:
        return _under_map(f, image, model, plan.levels)
    if is_plain(model):
        return f(image, model.sigma) if model.sigma else image.copy()
    middle = image[tuple(slice(n // 2, n // 2 + 1) for n in image.shape[:-1])]
    marginal = _marginal(model)
    silent = np.ravel(marginal.variance(middle.real) == 0) & isinstance(marginal, White)
    silent |= [plane.min() == plane.max() for plane in np.moveaxis(image, -1, 0)]
    scale, shift = (np.broadcast_to(values, count).astype(image.real.dtype) for values in (plan.scale, plan.shift))
    if silent.all():
        return image.copy()

    z = model.stabilise(image)
    z *= scale
    z += shift
    live = np.flatnonzero(~silent).tolist()
    if not isinstance(f.denoiser, Denoiser):  # it may count on getting all the channels, each in its place
        z = _stabilised(f, z, model, scale, None)
    elif len(live) == count and not plan.apart:
        z = _stabilised(f, z, model, scale, plan.direction)
    else:
        for group in [[k] for k in live] if plan.apart else [live]:
            direction = None if plan.direction is None else plan.direction[group]
            z[..., group] = _stabilised(f, z[..., group], model.of_channels(group), scale[group], direction)
    z -= shift
    z /= scale
    z = model.unstabilise(z)
    for k in range(count):
        if silent[k]:
            z[..., k] = image[..., k]
        elif isinstance(marginal, PoissonGaussian):
            _restore_flux(z[..., k], image[..., k], marginal.of_channels([k]))
    return z


def _restore_flux(x: Array, y: Array, model: PoissonGaussian) -> None:
    """Give back to ``x`` the light that it lacks against ``y``, nearby and in proportion to its variance.

    With a photon or two a pixel, the stabilised noise is so skewed that denoisers shift its mean by several per cent.
    """
    from scipy.ndimage import uniform_filter  # slow to import

    window, (low, high) = _flux_window((*x.shape, 1)), model.limits or (-math.inf, math.inf)
    variance = (model.variance(x) / model.gain**2 + _LEAST_PHOTONS).astype(x.dtype)
    lack = y - x
    if model.limits is not None:  # there the data lack light themselves
        lack[np.minimum(x - low, high - x) < 2 * model.gain * np.sqrt(variance)] = 0
    lack /= uniform_filter(variance, window)
    x += variance * uniform_filter(lack, window)
    np.clip(x, low if model.sigma else max(low, min(model.offset, 0)), high, out=x)


def _flux_window(shape: Shape) -> list[int]:
    side = _FLUX_SIDES[max(1, sum(n > 1 for n in shape[:-1]))]
    return [side if n > 1 else 1 for n in shape[:-1]]


def _stabilised(f: Guarded, z: Array, model: NoiseModel, scale: Array, direction: Array | None) -> Array:
    """Denoise an image whose noise has the model's correlation, and the level ``scale`` in each channel."""
    sigma, covariance, scales = float(scale.max()), None, 1
    if isinstance(model, Correlated):
        covariance = model.autocovariance(z.shape[:-1], _LAGS, scale / sigma)
        if model.spectrum is not None and takes_covariance(f):
            sigma *= _MARGIN
        if (covariance.sum(axis=tuple(range(z.ndim - 1))) > _COARSE * at_no_lag(covariance)).any():
            scales = most_scales(z.shape)
    if may_be_photons(model):  # such pictures are often smooth, and far below their noise
        scales = most_scales(z.shape)
    if covariance is not None or direction is None or len(direction) == 1 or not direction.any():
        return by_scales(f, z, sigma, covariance, scales)
    # Our denoisers expect the picture to be alike in all channels. A reflection makes it so, and keeps noise white.
    normal = direction / np.linalg.norm(direction) + len(direction) ** -0.5
    mirror = (2 * np.outer(normal, normal) / (normal @ normal) - np.eye(len(normal))).astype(z.real.dtype)
    return by_scales(f, z @ mirror, sigma, None, scales) @ mirror


def _under_map(f: Guarded, image: Array, model: Any, levels: tuple[float, ...]) -> Array:
    """Denoise at a few levels, and give each value the results of the two levels round its own sigma."""
    if not levels[0]:
        return image.copy()
    sigma = np.clip(model.sigma, levels[0], levels[-1])
    rank = np.interp(np.log(sigma), np.log(levels), range(len(levels))).astype(image.real.dtype)
    smooth, weights = smoothing(image.shape[:-1]), np.broadcast_to((levels[0] / sigma) ** 2, image.shape)
    local = ((smooth @ (weights * image)) / (smooth @ weights)).astype(image.dtype)
    result = np.zeros_like(image)
    for k, level in enumerate(levels):
        if (share := np.maximum(1 - np.abs(rank - k), 0)).any():
            # Much noisier values are drawn towards their neighbours, or they would pass for detail.
            kept = np.minimum(_LEVEL_STEP * level / sigma, 1).astype(image.real.dtype)
            result += share * f(local + kept * (image - local), level)
    return np.where(model.sigma == 0, image, result)

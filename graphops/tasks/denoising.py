"""Removing noise."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, in_layout, is_lazy
from graphops.chunks import Place, bridged, by_tiles, later, sample, with_missing
from graphops.compiled.threads import reporting
from graphops.denoisers import real_noise
from graphops.denoisers.base import DenoiserFunction, Guarded, centre_of
from graphops.denoisers.groups import CosineGroups, PatchGroups
from graphops.denoisers.real_noise import Plan
from graphops.kernels.spacing import as_spacing
from graphops.labels import labelled
from graphops.noise.base import NoiseModel
from graphops.noise.level import as_masked_image
from graphops.noise.models import White
from graphops.noise.request import as_noise, settled
from graphops.tasks.options import as_quality, as_range

# For each quality the denoiser, and then any whose mean takes its place under photon noise. Principal axes take some
# of a photomultiplier's spikes for detail: the mean gains 0.1 dB on confocal pictures, and loses that on pure counts.
_DENOISERS = {"fast": (CosineGroups(),), "best": (PatchGroups(), PatchGroups(strength=1.1), CosineGroups())}
_LARGE, _STRIPS = 2**24, 3  # from this many values on, so many strips keep the peak under 6 times the image


@labelled()
def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    noise: NoiseModel | str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Remove the noise from a signal, an image or a volume.

    By default :func:`graphops.noise.fit` finds a model of the noise, which may grow with the signal, be correlated
    between pixels and channels, and be clipped.

    Parameters
    ----------
    y : array
        Real or complex, at any scale of values. A Dask array gives a lazy result, and a ``DataArray`` keeps its labels.
        Masked values are not used, and stay masked.
    sigma : float or array, optional
        The standard deviation of white Gaussian noise, in the units of ``y``: one number, or one for each channel or
        pixel. A value whose ``sigma`` is infinite is filled in from its neighbours.
    noise : model or {"auto", "gaussian", "poisson"}, optional
        A model of :mod:`graphops.noise`, or the kind to fit. ``"auto"`` considers every model, ``"gaussian"`` fits
        white noise, and ``"poisson"`` fits photon noise with read noise.
    bounds : (low, high), optional
        The range of the result, with None for an open end.
    spacing : sequence of float, optional
        The size of a voxel along each axis of pixels. Only the ratios matter.
    channel_axis : int, optional
        The axis of the colours, if there is one.
    quality : {"fast", "best"}
        ``"fast"`` uses :class:`graphops.denoisers.CosineGroups`. ``"best"`` uses
        :class:`graphops.denoisers.PatchGroups`, or under photon noise the mean of both denoisers.
    denoiser : callable, optional
        Your own ``f(x, sigma)`` for white noise, in place of the denoiser that ``quality`` chooses. It receives
        channels last. If the noise depends on the signal, the image is first mapped to values whose noise does not,
        within the range of ``y``.
    progress : bool
        Show a bar for each pass over the image that takes a while.

    Returns
    -------
    array
        Floats in the units and the layout of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> bool((gop.denoise(noisy) - clean).std() < 3)
    True
    """
    quality = as_quality(quality, denoiser)
    chosen = _DENOISERS[quality] if denoiser is None else (denoiser,)
    denoisers = tuple(Guarded(f, channel_axis is not None) for f in chosen)
    image, observed = as_masked_image(y, channel_axis)
    wanted, limits = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis), as_range(bounds)
    real_noise.check(wanted, image.dtype)
    if limits is not None and image.dtype.kind == "c":
        raise TypeError(f"bounds must be None for complex y, whose values have no order, not {bounds!r}")
    if spacing is not None:
        denoisers = tuple(f.spaced(as_spacing(spacing, image.ndim - 1)) for f in denoisers)
    work = _Work(denoisers, wanted, image.shape, progress and not is_lazy(image))
    tiles = work.tiling(wanted)

    unseen, known = np.isinf(wanted.sigma) if isinstance(wanted, White) else np.False_, observed
    if unseen.any():
        known = np.broadcast_to(~unseen, image.shape) & (True if observed is None else observed)
    if known is not None:
        image = bridged(image, known, max(tiles["halo"]))
    plan = later(_planned, wanted, sample(image), None if known is None else sample(known))
    result = by_tiles(work, [image], plan, located=True, **tiles) if is_lazy(image) else work.in_strips(image, plan)
    if unseen.any():
        from graphops.tasks.inpainting import inpaint  # slow to import

        result = inpaint(result, np.broadcast_to(unseen, image.shape), channel_axis=-1)
    if limits is not None:
        result = np.clip(result, *limits)
    observed = None if observed is None else in_layout(observed, channel_axis)
    return with_missing(in_layout(result, channel_axis), observed)


def _planned(noise: NoiseModel | str, image: Array, observed: Array | None) -> Plan:
    return replace(real_noise.plan(settled(noise, image, observed), image), centre=centre_of(image))


def _shifted(f: Guarded, image: Array, plan: Plan, shift: int) -> Array:
    """Denoise on a grid that is moved by some pixels, so that the terms of a mean err in different places."""
    if not shift:
        return real_noise.denoised(f, image, plan)
    widths = [(shift * (n > 1), 0) for n in image.shape[:-1]]
    result = real_noise.denoised(f, np.pad(image, [*widths, (0, 0)], "reflect"), plan)
    return result[tuple(slice(width, None) for width, _ in widths)]


@dataclass(frozen=True)
class _Work:
    """Denoising the tiles of an image of this ``shape``, under the ``wanted`` model or kind of model."""

    denoisers: tuple[Guarded, ...]
    wanted: NoiseModel | str
    shape: Shape
    progress: bool

    def _used(self, noise: NoiseModel | str) -> tuple[Guarded, ...]:
        return (real_noise.may_be_photons(noise) and self.denoisers[1:]) or self.denoisers[:1]

    def tiling(self, noise: NoiseModel | str) -> dict[str, Any]:
        """The ``halo`` and ``grid`` for a model, or for any of a kind."""
        tilings = [real_noise.tiling(f, noise, self.shape) for f in self._used(noise)]
        halo = np.max([tiles["halo"] for tiles in tilings], axis=0) + len(tilings) - 1
        return {"halo": tuple(halo.tolist()), "grid": math.lcm(*(tiles["grid"] for tiles in tilings))}

    def __call__(self, tile: Array, plan: Plan, place: Place) -> Array:
        """A tile's halo was laid out before the fit. What the fitted model does not need of it is skipped."""
        halo, needed = self.tiling(self.wanted)["halo"], self.tiling(plan.model)
        spare = np.maximum(np.subtract(halo, needed["halo"]), 0) // needed["grid"] * needed["grid"]
        cuts = [(s * (p.start > 0), s * (p.stop < n)) for s, p, n in zip(spare, place, self.shape, strict=False)]
        inner = tuple(slice(a, n - b) for (a, b), n in zip(cuts, tile.shape, strict=False))
        result = self._denoised(tile, replace(plan, model=plan.model.cut(place)), inner)
        return np.pad(result, [*cuts, (0, 0)]) if np.any(cuts) else result

    def in_strips(self, image: Array, plan: Plan) -> Array:
        """An image in memory. A large one is cut along its longest axis if its model needs further copies of it."""
        tiles, axis = self.tiling(plan.model), int(np.argmax(self.shape[:-1]))
        grid, length = tiles["grid"], self.shape[axis]
        halo, step = (-(-n // grid) * grid for n in (tiles["halo"][axis], length // _STRIPS + 1))
        if image.size < _LARGE or step < 2 * halo or real_noise.is_plain(plan.model):
            return self._denoised(image, plan, ())
        result, before = np.empty_like(image), (slice(None),) * axis
        for start in range(0, length, step):
            first = max(start - halo, 0)
            strip = self._denoised(image, plan, (*before, slice(first, start + step + halo)))
            result[(*before, slice(start, start + step))] = strip[(*before, slice(start - first, start - first + step))]
            del strip
        return result

    def _denoised(self, image: Array, plan: Plan, part: Place) -> Array:
        plan, used = replace(plan, model=plan.model.cut(part)), self._used(plan.model)
        with reporting("denoise" if self.progress else None):
            results = (_shifted(f.centred(plan.centre), image[part], plan, shift) for shift, f in enumerate(used))
            return next(results) if len(used) == 1 else functools.reduce(np.add, results) / len(used)

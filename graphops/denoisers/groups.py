"""The denoisers of ``denoise``, at both qualities: shrinkage in groups of similar patches."""

import abc
import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_image, as_number, as_positive
from graphops.compiled.groups import Rule
from graphops.denoisers.base import FilterDenoiser, SpacedDenoiser, centre_of
from graphops.filters.coloured import as_covariance
from graphops.filters.groups import MATCHED_CHANNELS, Search, as_planes, matched, spanned_axes, varying
from graphops.filters.patch_gather import PatchGather
from graphops.filters.shrinkage import CosineLaplacian, GroupFilter, GroupLaplacian, PrincipalLaplacian, swept
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity


class _Pass(NamedTuple):
    """One search, and one filter for the noisy image. Its pilot is the result of the pass before."""

    search: Search
    rule: Rule
    sweeps: int = 1
    channels: int = MATCHED_CHANNELS  # by which patches are matched
    detail: float = 0.0  # a pilot has lost fine texture: this share of what it lost is put back for matching
    shared: float = 0.0  # times the noise's covariance: what is put back on the distances between nearby patches

    def laplacians(self, pilots: list[Array], groups: PatchGather, covariances: Sequence[Any]) -> list[GroupLaplacian]:
        channels = zip(pilots, covariances, strict=False)
        if self.search.fixed:
            return [CosineLaplacian(pilot, groups, self.rule, noise) for pilot, noise in channels]
        store = self.sweeps > 1 and PrincipalLaplacian.can_store(pilots, groups)
        return [PrincipalLaplacian(pilot, groups, self.rule, noise, store) for pilot, noise in channels]


# The constants gave the best mean PSNR for their time on crops of scikit-image's photographs, and on simulated signals,
# volumes and coloured noise. Searches are by the number of axes.
_SPARSE = Fraction(16, 3)  # a step for the first pass, whose grid still fits chunks of a power of two
_FIXED_SEARCHES = {
    1: (Search(16, 16, 100, 4, True), Search(16, 16, 100, 4, True)),
    2: (Search(8, 16, 10, _SPARSE, True), Search(8, 16, 12, 4, True)),
    3: (Search(4, 16, 3, 3, True), Search(4, 16, 3, 3, True)),
}
_PRINCIPAL_SEARCHES = {1: Search(16, 32, 200, 4), 2: Search(6, 32, 14, 4), 3: Search(3, 32, 5, 3)}
_THRESHOLD = Rule(ridge=10.0, sharpness=1, weighting=1.0)
_WIENER = Rule(ridge=0.7, sharpness=0, weighting=1.0)
# It cuts off the variances below 1.6 times the largest that noise alone gives, (1 + √(36/16))² (Marchenko and Pastur).
_NOISY_AXES = _Pass(Search(6, 16, 14, 4), Rule(ridge=10.0, sharpness=2, weighting=0.0), shared=2.0)
_WHITE_RIDGES, _COLOURED_RIDGE = {1: 0.12, 2: 0.17, 3: 0.12}, 0.4
_HEADROOM = 2**24  # a product's sums can be this many times its values
_LONG = 2**20  # an axis that limits no patch
_NEARLY_WHITE = 0.15  # the largest correlation between two pixels


def _fixed_passes(ndim: int) -> list[_Pass]:
    first, second = _FIXED_SEARCHES[ndim]
    return [
        _Pass(first, _THRESHOLD, channels=1, shared=2.0),
        _Pass(second, _WIENER, channels=1, detail=0.4, shared=0.5),
    ]


@dataclass(frozen=True)
class _GroupDenoiser(SpacedDenoiser, FilterDenoiser):
    """Passes of matching and shrinking, the last of which is the filter."""

    strength: float = 1.0
    takes_covariance = True
    _centre = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.strength, "strength")

    @abc.abstractmethod
    def _passes(self, ndim: int, white: bool) -> Sequence[_Pass]: ...

    def __call__(self, x: ArrayLike, sigma: float, covariance: ArrayLike | None = None) -> Array:
        """Remove noise of standard deviation ``sigma`` from ``x``. It is white unless it has a ``covariance``.

        That is its autocovariance over ``sigma**2``, with an odd length along each axis and lag 0 in the middle. It
        may have a last axis for the channels after their orthonormal DCT, which are taken to be independent.
        """
        return self._applied(lambda image, sigma: self.denoise_image(image, sigma, covariance), x, sigma)

    def filter(self, x: ArrayLike, sigma: float, covariance: ArrayLike | None = None) -> Operator:
        """The matrix that this denoiser applies to ``x``. In colour its ``dims`` end with the channels."""
        return self._filter(as_image(x, self.channel_axis, "x"), as_number(sigma, "sigma", minimum=0), covariance)

    def denoise_image(self, image: Array, sigma: float, covariance: ArrayLike | None = None) -> Array:
        W = self._filter(image, sigma, covariance)
        if max(image.max(), -image.min()) > np.finfo(image.dtype).max / _HEADROOM:
            return W @ (image / _HEADROOM) * _HEADROOM
        return W @ image

    def _filter(self, image: Array, sigma: float, covariance: ArrayLike | None = None) -> Operator:
        covariances: list[Any] = [None] * image.shape[-1]
        sigma, white = self.strength * sigma, True
        if covariance is not None:
            table = as_covariance(covariance, image.shape)
            sigma, covariances = sigma * math.sqrt(table.max()), list(table / (table.max() or 1))
            white = all(np.count_nonzero(np.abs(lags) > _NEARLY_WHITE * lags.max()) <= 1 for lags in table)
        if not sigma:
            return Identity(image.shape[:-1])
        passes = self._passes(spanned_axes(image.shape[:-1]), white)
        centre, filtered = centre_of(image) if self._centre is None else self._centre, varying(image)
        pilots = noisy = as_planes(image, sigma, filtered, centre, all(each.search.fixed for each in passes))
        for turn, settings in enumerate(passes):
            guides = pilots[: settings.channels]
            if settings.detail:
                guides = [x + settings.detail * (y - x) for x, y in zip(guides, noisy, strict=False)]
            shared = None if covariance is None else settings.shared * np.sum(covariances[: len(guides)], axis=0)
            groups = matched(guides, settings.search, max(0, 2 * turn - 1), spacing=self.spacing, shared=shared)
            laplacians = settings.laplacians(pilots, groups, covariances)
            guides = pilots = []  # so that each old pilot is freed when its channel is done
            if turn < len(passes) - 1:
                pilots = [swept(laplacians.pop(0), plane[None], settings.sweeps)[0] for plane in noisy]
        return GroupFilter(laplacians, passes[-1].sweeps, filtered, image.dtype)

    def centred(self, centre: float) -> Self:
        other = copy.copy(self)
        object.__setattr__(other, "_centre", centre)
        return other

    def tiling(self, shape: Shape) -> dict[str, Any]:
        dims, halo, grid = shape[:-1], np.zeros(len(shape) - 1, int), 1
        for white in (True, False):
            passes = self._passes(spanned_axes(dims), white)
            # Beyond two sweeps, what a pass hands on is below rounding.
            reaches = [min(each.sweeps, 2) * np.array(each.search.reach(dims, self.spacing)) for each in passes]
            halo = np.maximum(halo, sum(reaches))
            grid = math.lcm(grid, *(each.search.period(dims, self.spacing) for each in passes))
        return {"halo": tuple(halo.tolist()), "grid": grid}

    def halo(self, ndim: int, channels: int) -> int:
        return max(self.tiling((_LONG,) * ndim + (channels,))["halo"])

    def grid(self, ndim: int) -> int:
        return self.tiling((_LONG,) * ndim + (1,))["grid"]


@dataclass(frozen=True)
class CosineGroups(_GroupDenoiser):
    """Shrinkage in groups of similar patches, in a fixed transform, as in BM3D: the denoiser of ``quality="fast"``.

    A group is 16 patches, and its transform is the DCT of each patch and Haar's across them. A first pass keeps the
    coefficients that stand above the noise. Patches are matched again in its result, which is also the pilot of a
    Wiener filter for the noisy image. That is the denoiser's :meth:`filter`.

    Parameters
    ----------
    strength : float
        Multiplies ``sigma``. Above 1 it smooths more.
    spacing : sequence of float, optional
        The step along each axis, for voxels that are not cubes.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.tile([0.0, 30.0, 10.0], (40, 14))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool((gop.denoisers.CosineGroups()(noisy, 10) - clean).std() < 3)
    True
    """

    def _passes(self, ndim: int, white: bool) -> Sequence[_Pass]:
        return _fixed_passes(ndim)


@dataclass(frozen=True)
class PatchGroups(_GroupDenoiser):
    """Shrinkage in groups of similar patches, each in its own principal axes: the denoiser of ``quality="best"``.

    In an image with white noise, a first pass keeps the axes of each noisy group that stand above the noise. Twice
    more, patches are matched in the last result, which is also the pilot of a :func:`graphops.filters.group_filter`
    for the noisy image. The last of these is the denoiser's :meth:`filter`. For a signal, a volume or coloured noise,
    :class:`CosineGroups` makes a better pilot, and one such filter follows it.

    Parameters
    ----------
    strength : float
        Multiplies ``sigma``. Above 1 it smooths more.
    spacing : sequence of float, optional
        The step along each axis, for voxels that are not cubes.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.tile([0.0, 30.0, 10.0], (40, 14))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool((gop.denoisers.PatchGroups()(noisy, 10) - clean).std() < 3)
    True
    """

    def _passes(self, ndim: int, white: bool) -> Sequence[_Pass]:
        rule = Rule(ridge=_WHITE_RIDGES[ndim] if white else _COLOURED_RIDGE, sharpness=0, weighting=0.0)
        principal = _Pass(_PRINCIPAL_SEARCHES[ndim], rule, sweeps=3, detail=0.3, shared=1.0)
        return [_NOISY_AXES, principal, principal] if white and ndim == 2 else [*_fixed_passes(ndim), principal]

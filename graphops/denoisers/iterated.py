"""The denoisers that the restoring tasks call at each step of their iteration."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from graphops import kernels
from graphops.arguments import Array, Shape, as_integer, as_number, as_positive, as_real
from graphops.compiled.groups import Rule
from graphops.denoisers.base import FilterDenoiser
from graphops.filters.groups import as_planes, as_search, matched, spanned_axes, varying
from graphops.filters.patch_gather import PatchGather
from graphops.filters.patchwise import patchwise_filter
from graphops.filters.shrinkage import GroupFilter, PrincipalLaplacian
from graphops.operators.base import Operator

# These constants were tuned on scikit-image's photographs: box, Gaussian, disk and motion blurs with noise from 1 to
# 15 in 255, factors from 2 to 4, and masks. To match at every step costs twice the time, and gains about 0.03 dB.
_STEPS_OF_A_MATCH = 3
_RULE = Rule(ridge=1.0, sharpness=0, weighting=0.75)


@dataclass(frozen=True)
class IteratedNLM(FilterDenoiser):
    """Patchwise non-local means for the inside of an iteration, with softer weights than one pass wants.

    It is the denoiser of ``deblur``, ``upscale``, ``inpaint`` and ``restore`` at ``quality="fast"``. The noise that
    remains after a fit to the data is not white, and a patch with no close match would keep all of it. The defaults
    were tuned on deblurring.

    Parameters
    ----------
    reaches : three tuples
        The patch's radius, the search's radius and ``sigma_spatial``: for a signal, an image and a volume.
    bandwidth : float
        ``sigma_range``, as a share of ``sigma``.
    discount : float
        The share of ``sigma`` that is taken off the distances.
    """

    reaches: tuple[tuple[int, int, float], ...] = ((3, 16, 12.0), (2, 4, 2.3), (1, 2, 1.6))
    bandwidth: float = 0.6
    discount: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.bandwidth, "bandwidth")
        as_number(self.discount, "discount", minimum=0)
        object.__setattr__(self, "reaches", _by_axes(self.reaches, "reaches", "patch_radius, radius, sigma_spatial"))
        for patch_radius, radius, spatial in self.reaches:
            as_integer(patch_radius, "patch_radius")
            as_integer(radius, "radius")
            as_positive(spatial, "sigma_spatial", infinite=True)

    def _filter(self, image: Array, sigma: float) -> Operator:
        patch_radius, radius, spatial = self.reaches[image.ndim - 2]
        kernel = kernels.NLM(
            self.bandwidth * sigma, patch_radius, radius, sigma_spatial=spatial, sigma_noise=self.discount * sigma
        )
        return patchwise_filter(image, kernel, channel_axis=-1)

    def halo(self, ndim: int, channels: int) -> int:
        patch_radius, radius, _ = self.reaches[ndim - 1]
        return radius + 2 * patch_radius


@dataclass(frozen=True)
class TrackingGroups(FilterDenoiser):
    """A filter on patch groups for the inside of an iteration. Its pilot is its own answer of the step before.

    It is the denoiser of the second stage of ``quality="best"``, which starts from the fast result. That pilot is free,
    and is cleaner than one made from ``x``, where the fit has left coloured noise. With it the iteration resembles
    re-weighted least squares for the prior ``Σ log det(C_g + σ²I)`` on the groups' covariances.

    The first pilot is the start of the iteration, which must be a fair estimate. Called alone, outside an iteration, it
    takes ``x`` for the pilot and removes little: use :class:`PatchGroups` there.

    Parameters
    ----------
    searches : three tuples
        ``patch_size``, ``group_size``, ``radius`` and ``step``, as in :func:`graphops.filters.match_patches`: for a
        signal, an image and a volume.
    """

    searches: tuple[tuple[int, int, int, int], ...] = ((12, 32, 150, 4), (5, 32, 12, 4), (3, 32, 4, 3))

    def __post_init__(self) -> None:
        super().__post_init__()
        searches = _by_axes(self.searches, "searches", "patch_size, group_size, radius, step")
        object.__setattr__(self, "searches", tuple(as_search(*search)[:4] for search in searches))

    def filter(self, x: ArrayLike, sigma: float) -> Operator:
        """The matrix of a first step from ``x``. In colour its ``dims`` end with the channels."""
        return super().filter(as_real(x, "x"), sigma)

    def _filter(self, image: Array, sigma: float) -> Operator:
        search = as_search(*self.searches[spanned_axes(image.shape[:-1]) - 1])
        planes = as_planes(image, sigma, filtered := varying(image))
        return _tracking_filter(planes, matched(planes, search), filtered)

    def for_run(self, start: Array) -> Callable[[Array, float], Array]:
        search = as_search(*self.searches[spanned_axes(start.shape[:-1]) - 1])
        pilot, groups, steps = start, None, itertools.count()

        def step(x: Array, sigma: float) -> Array:
            nonlocal pilot, groups
            if not sigma:
                return x.copy()
            planes = as_planes(pilot, sigma, filtered := varying(x))
            turn, age = divmod(next(steps), _STEPS_OF_A_MATCH)
            if groups is None or not age:
                groups = matched(planes, search, turn)
            pilot = _tracking_filter(planes, groups, filtered) @ x
            return pilot

        return step

    def tiling(self, shape: Shape) -> dict[str, Any]:
        search = as_search(*self.searches[spanned_axes(shape[:-1]) - 1])
        return {"halo": search.reach(shape[:-1]), "grid": search.period(shape[:-1])}


def _tracking_filter(pilots: list[Array], groups: PatchGather, filtered: Array) -> Operator:
    return GroupFilter([PrincipalLaplacian(pilot, groups, _RULE) for pilot in pilots], 1, filtered, pilots[0].dtype)


def _by_axes(table: Any, name: str, columns: str) -> tuple[tuple[Any, ...], ...]:
    """A row of settings for each number of axes, as tuples."""
    try:
        rows = tuple(map(tuple, table))
    except TypeError:
        rows = ()
    if [len(row) for row in rows] != [len(columns.split())] * 3:
        raise ValueError(
            f"{name} must hold three tuples ({columns}), for a signal, an image and a volume, not {table!r}"
        )
    return rows

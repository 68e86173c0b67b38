"""The denoisers of ``denoise``, at both qualities: shrinkage in groups of similar patches."""

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_positive
from graphops.compiled.groups import Rule
from graphops.denoisers.base import FilterDenoiser
from graphops.filters.coloured import as_covariance
from graphops.filters.groups import MATCHED_CHANNELS, MOST_STRETCH, Search, as_planes, matched, spanned_axes, varying
from graphops.filters.shrinkage import CosineLaplacian, GroupLaplacian, PrincipalLaplacian, ShrinkageFilter, swept
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity


class _Pass(NamedTuple):
    """One search, and one filter for the noisy image. Its pilot is the result of the pass before."""

    searches: tuple[Search, Search, Search]  # for a signal, an image and a volume
    rule: Rule
    sweeps: int = 1
    channels: int = MATCHED_CHANNELS  # by which patches are matched
    detail: float = 0.0  # a pilot has lost fine texture: this share of what it lost is put back for matching
    shared: float = 0.0  # times the noise's covariance, against matching on coloured noise


# The constants gave the best mean PSNR for their time on crops of scikit-image's photographs.
_THRESHOLD = _Pass(
    (Search(16, 16, 100, 4, True), Search(8, 16, 10, 6, True), Search(4, 16, 3, 3, True)),
    Rule(ridge=10.0, sharpness=1, weighting=1.0),
    channels=1,
    shared=2.0,
)
_WIENER = _Pass(
    (Search(16, 16, 100, 4, True), Search(8, 16, 12, 4, True), Search(4, 16, 3, 3, True)),
    Rule(ridge=0.7, sharpness=0, weighting=1.0),
    channels=1,
    detail=0.4,
    shared=0.5,
)
_NOISY_AXES = _Pass(
    (Search(16, 16, 200, 4), Search(6, 16, 14, 4), Search(4, 16, 5, 3)),
    Rule(ridge=10.0, sharpness=2, weighting=0.0),
    shared=2.0,
)
_PRINCIPAL = _Pass(
    (Search(16, 32, 200, 4), Search(6, 32, 14, 4), Search(3, 32, 5, 3)),
    Rule(ridge=0.17, sharpness=0, weighting=0.0),
    sweeps=3,
    detail=0.3,
)


@dataclass(frozen=True)
class _GroupDenoiser(FilterDenoiser):
    """Passes of matching and shrinking, the last of which is the filter."""

    strength: float = 1.0
    spacing: tuple[float, ...] | None = field(default=None, kw_only=True)
    ignores_thin_axes = takes_covariance = True

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.strength, "strength")

    @abc.abstractmethod
    def _passes(self, white: bool = True) -> Sequence[_Pass]: ...

    def filter(self, x: ArrayLike, sigma: float, covariance: ArrayLike | None = None) -> Operator:
        """The matrix that this denoiser applies to ``x``. In colour its ``dims`` end with the channels."""
        if covariance is None:
            return super().filter(x, sigma)
        return self._filter(self._as_parts(x), as_number(sigma, "sigma", minimum=0), covariance)

    def denoise_image(self, image: Array, sigma: float, covariance: ArrayLike | None = None) -> Array:
        return self._filter(image, sigma, covariance, reused=False) @ image

    def _filter(self, image: Array, sigma: float, covariance: ArrayLike | None = None, reused: bool = True) -> Operator:
        filtered, sigma = varying(image), self.strength * sigma
        covariances = [None] * image.shape[-1]
        if covariance is not None:
            table = as_covariance(covariance, image.shape)
            sigma, covariances = sigma * math.sqrt(table.max()), list(table / (table.max() or 1))
        if not sigma:
            return Identity(image.shape[:-1])
        pilots = noisy = as_planes(image, sigma, filtered)
        passes = self._passes(covariance is None)
        for turn, settings in enumerate(passes):
            search = settings.searches[spanned_axes(image.shape[:-1]) - 1]
            guides = pilots[: settings.channels]
            if settings.detail:
                guides = [x + settings.detail * (y - x) for x, y in zip(guides, noisy, strict=False)]
            shared = None if covariance is None else settings.shared * sum(covariances[: len(guides)])
            groups = matched(guides, search, 2 * turn - 1 if turn else 0, spacing=self.spacing, shared=shared)
            del guides
            laplacians: list[GroupLaplacian] = []
            for pilot, noise in zip(pilots, covariances, strict=False):
                if search.fixed:
                    laplacians.append(CosineLaplacian(pilot, groups, settings.rule, noise))
                else:
                    store = PrincipalLaplacian.can_store(pilots, groups)
                    laplacians.append(PrincipalLaplacian(pilot, groups, settings.rule, noise, store))
            if turn < len(passes) - 1:
                del pilots, pilot
                pilots = [swept(laplacians.pop(0), plane[None], settings.sweeps)[0] for plane in noisy]
        return ShrinkageFilter(laplacians, passes[-1].sweeps, filtered, image.dtype)

    def halo(self, ndim: int, channels: int) -> int:
        # Beyond this, further sweeps pass on less than rounding.
        reach = sum(each.searches[ndim - 1].reach * min(each.sweeps, 2) for each in self._passes())
        return reach * (MOST_STRETCH if self.spacing else 1)

    def grid(self, ndim: int) -> int:
        steps = [each.searches[ndim - 1].step for each in self._passes()]
        return math.lcm(*(range(1, max(steps) + 1) if self.spacing else steps))  # a short side has a short step


@dataclass(frozen=True)
class CosineGroups(_GroupDenoiser):
    """Shrinkage in groups of similar patches, in a fixed transform: the denoiser of ``quality="fast"``."""

    def _passes(self, white: bool = True) -> Sequence[_Pass]:
        return _THRESHOLD, _WIENER


@dataclass(frozen=True)
class PatchGroups(_GroupDenoiser):
    """Wiener shrinkage in groups of similar patches, each in its own principal axes."""

    def _passes(self, white: bool = True) -> Sequence[_Pass]:
        if white:
            return _NOISY_AXES, _PRINCIPAL, _PRINCIPAL
        return _THRESHOLD, _WIENER, _PRINCIPAL._replace(rule=Rule(0.4, 0, 0.0))

"""The denoiser of ``quality="best"``: shrinkage in groups of similar patches."""

import math
from dataclasses import dataclass

from graphops.arguments import Array, as_positive
from graphops.compiled.groups import Rule
from graphops.denoisers.base import FilterDenoiser
from graphops.filters.groups import MATCHED_CHANNELS, Search, as_planes, matched, spanned_axes
from graphops.filters.shrinkage import GroupFilter
from graphops.operators.base import Operator

# The constants gave the best mean PSNR for their time on crops of scikit-image's photographs.
# By the number of axes: the search in the noisy image, and those in the pilots. Both have one step.
_SEARCHES = {
    1: (Search(16, 16, 200, 4), Search(16, 32, 200, 4)),
    2: (Search(6, 16, 14, 4), Search(6, 32, 14, 4)),
    3: (Search(4, 16, 5, 3), Search(3, 32, 5, 3)),
}
# The first pass cuts off the variances below this many times the largest that noise alone would give.
_THRESHOLD, _SHARPNESS = 1.6, 2
_ROUNDS, _SWEEPS = 2, 3
_WIENER = Rule(ridge=0.17, sharpness=0, weighting=0.0)
# A pilot has lost fine texture, by which patches should be matched too. This share of what it lost is put back.
_DETAIL_FOR_MATCHING = 0.3


@dataclass(frozen=True)
class PatchGroups(FilterDenoiser):
    """Wiener shrinkage in groups of similar patches, each in its own principal axes.

    A first pass keeps the axes of each noisy group that stand above the noise. Twice more, patches are matched in the
    last result, which is also the pilot of a :func:`graphops.filters.group_filter` for the noisy image. The last of
    these is the denoiser's :meth:`filter`. It mixes channels, so in colour its ``dims`` end with them.

    Parameters
    ----------
    strength : float
        Multiplies ``sigma``. Above 1 it smooths more.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.tile([0.0, 30.0, 10.0], (40, 14))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool((gop.denoisers.PatchGroups()(noisy, 10) - clean).std() < 3)
    True
    """

    strength: float = 1.0
    ignores_thin_axes = True

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.strength, "strength")

    def _filter(self, image: Array, sigma: float) -> Operator:
        first, later = _SEARCHES[spanned_axes(image.shape[:-1])]
        noisy = as_planes(image, self.strength * sigma)
        groups = matched(noisy, first)
        _, patches, pixels = groups.dimsd
        noise_edge = (1 + math.sqrt(pixels / patches)) ** 2  # Marchenko and Pastur
        W = GroupFilter(noisy, groups, Rule(_THRESHOLD * noise_edge, _SHARPNESS, 0.0), sweeps=1, reused=False)
        for turn in range(_ROUNDS):
            pilot = [W.on_channel(channel, plane[None])[0] for channel, plane in enumerate(noisy)]
            del W
            guide = [x + _DETAIL_FOR_MATCHING * (y - x) for x, y in zip(pilot[:MATCHED_CHANNELS], noisy, strict=False)]
            W = GroupFilter(pilot, matched(guide, later, 2 * turn + 1), _WIENER, _SWEEPS)
            del guide, pilot
        return W

    def halo(self, ndim: int, channels: int) -> int:
        first, later = _SEARCHES[ndim]
        return first.reach + (_ROUNDS + _SWEEPS - 1) * later.reach  # beyond, further sweeps pass on less than rounding

    def grid(self, ndim: int) -> int:
        return _SEARCHES[ndim][0].step

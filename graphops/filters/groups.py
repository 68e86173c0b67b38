"""Filters that shrink groups of similar patches together: the family of BM3D, NL-Bayes and WNNM."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_image, as_integer, as_number, as_positive
from graphops.compiled.formulas import ends, total
from graphops.compiled.groups import Rule
from graphops.compiled.search import nearest
from graphops.compiled.tiles import as_volume
from graphops.filters.patch_gather import PatchGather
from graphops.filters.shrinkage import GroupFilter, decorrelate
from graphops.memory import require_memory
from graphops.operators.base import Operator

MATCHED_CHANNELS = 4  # of the decorrelated ones, which come smoothest first
# Values further than this many times the noise from their mean need float64 for their covariances.
_FLOAT32_CONTRAST = 300
_LARGEST_CONTRAST = 1e15  # noise below this share of the values is lost in their rounding
_LARGEST_PATCH = 1024  # pixels. A group's cost grows with the cube.


class Search(NamedTuple):
    """The arguments of :func:`match_patches`."""

    patch_size: int
    group_size: int
    radius: int
    step: int

    @property
    def reach(self) -> int:
        """How far apart two pixels of one group can be, along an axis. Its other candidates lie no further."""
        return 2 * self.radius + self.patch_size


def as_search(patch_size: int, group_size: int, radius: int, step: int) -> Search:
    """Check the arguments of :func:`match_patches`."""
    search = Search(
        as_integer(patch_size, "patch_size", minimum=1),
        as_integer(group_size, "group_size", minimum=1),
        as_integer(radius, "radius"),
        as_integer(step, "step", minimum=1),
    )
    if step > patch_size:
        raise ValueError(f"step must be at most patch_size, {patch_size}, to cover every pixel, not {step}")
    return search


def match_patches(
    image: ArrayLike, *, patch_size: int, group_size: int, radius: int, step: int, channel_axis: int | None = None
) -> PatchGather:
    r"""Group each patch of a grid with the patches nearest to it, and return the operator that gathers the groups.

    The operator :math:`R` maps an image to an array of shape ``(groups, group_size, pixels in a patch)``, and its
    adjoint adds patches back where they came from. ``R.corners`` tells where they are. A group always holds the patch
    that leads it, and is in no particular order.

    Parameters
    ----------
    image : array
        Patches are compared by their squared difference, over the channels, or the first four of their DCT.
    patch_size : int
        Along each axis. Patches lie inside the image, and are cut to half the length of an axis that is too short.
    group_size : int
        Lowered if a patch in a corner has fewer candidates.
    radius : int
        Of the ball in which to search.
    step : int
        Between the patches that lead groups, at most ``patch_size``. The last row and column lead groups too.
    channel_axis : int, optional

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> stripes = np.tile([0.0, 1.0, 5.0], 8)
    >>> R = gop.filters.match_patches(stripes, patch_size=4, group_size=3, radius=7, step=4)
    >>> R.dimsd, np.sort(R.corners[0, :, 0])
    ((6, 3, 4), array([0, 3, 6]))
    """
    image = as_image(image, channel_axis)
    search = as_search(patch_size, group_size, radius, step)
    extent = float(image.max()) / 2 - float(image.min()) / 2
    return matched(as_planes(image, 2.0 ** (math.frexp(extent)[1] - 1)), search)


def group_filter(
    pilot: ArrayLike,
    groups: PatchGather,
    sigma: float,
    *,
    sweeps: int = 1,
    sharpness: int = 0,
    weighting: float = 0.0,
    channel_axis: int | None = None,
) -> Operator:
    r"""The Wiener filter of each group in its own principal axes, frozen from a pilot, and averaged over the groups.

    If :math:`C_g` is the covariance of the pilot's patches in a group, each patch's difference from the group's mean
    patch loses the share :math:`S_g = \sigma^2 (C_g + \sigma^2 I)^{-1}` (Lebrun, Buades and Morel's NL-Bayes; Milanfar,
    equation 20). With :math:`P` for taking the mean off, and :math:`D` for the weight of the patches over each pixel,

    .. math:: W = (I - D^{-1} L)^m, \qquad L = \sum_g w_g R_g^\top (P \otimes S_g) R_g.

    :math:`L` is a Laplacian, so :math:`W` keeps constants, and has real eigenvalues from 0 to 1.

    Parameters
    ----------
    pilot : array
        An estimate of the clean image.
    groups : operator
        From :func:`match_patches`.
    sigma : float
        Variation of this size is halved in one sweep.
    sweeps : int
        :math:`m`. Several sweeps with a low ``sigma`` let the groups agree, and beat one with a high ``sigma``.
    sharpness : int
        How many times :math:`S_g` is replaced by :math:`2S_g^2 - S_g^4`, on the way to a hard threshold on the
        variances. That suits a noisy pilot.
    weighting : float
        :math:`w_g` is the number of dimensions that a group keeps for each patch, to minus this power.
    channel_axis : int, optional
        Channels are filtered one by one after a DCT across them. The operator then mixes them, so its ``dims`` end
        with the channels.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.kron(np.eye(2), np.full((16, 16), 100.0))
    >>> y = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> R = gop.filters.match_patches(clean, patch_size=4, group_size=16, radius=8, step=2)
    >>> bool((gop.filters.group_filter(clean, R, 10) @ y - clean).std() < 3)
    True
    """
    image, sigma = as_image(pilot, channel_axis, "pilot"), as_positive(sigma, "sigma")
    if not isinstance(groups, PatchGather):
        raise TypeError(f"groups must come from graphops.filters.match_patches, not {groups!r:.80}")
    if groups.dims != image.shape[:-1]:
        raise ValueError(f"pilot must have the pixels of groups, {groups.dims}, not {image.shape[:-1]}")
    sweeps, sharpness = as_integer(sweeps, "sweeps", minimum=1), as_integer(sharpness, "sharpness")
    if as_number(weighting, "weighting", minimum=0) > 4:
        raise ValueError(f"weighting must be at most 4, not {weighting:g}")
    return GroupFilter(as_planes(image, sigma), groups, Rule(1.0, sharpness, float(weighting)), sweeps)


def as_planes(image: Array, sigma: float) -> list[Array]:
    """An image's decorrelated channels, about zero and in units of the noise."""
    channels = np.moveaxis(image, -1, 0)
    lows, highs = (np.array([extreme(plane) for plane in channels]) / 2 for extreme in (np.min, np.max))
    extent = float((highs - lows).max())
    unit = max(sigma, extent / _LARGEST_CONTRAST)
    planes = np.empty(channels.shape, np.float32 if extent <= _FLOAT32_CONTRAST * unit else np.float64)
    for plane, channel, middle in zip(planes, channels, lows + highs, strict=True):
        np.divide(channel - middle, unit, out=plane, dtype=np.float64, casting="same_kind")
    return list(planes if len(planes) == 1 else decorrelate(planes, axis=0))


def spanned_axes(dims: Shape) -> int:
    """1 for a signal, 2 for an image and 3 for a volume, whatever axes of length 1 it has."""
    return max(1, sum(length > 1 for length in dims))


def matched(planes: Sequence[Array], search: Search, turn: int = 0) -> PatchGather:
    """The groups of some planes. Each ``turn`` moves the grid, so that successive filters err in different places."""
    dims = planes[0].shape
    patch = tuple(min(search.patch_size, (length + 1) // 2) for length in dims)
    if math.prod(patch) > _LARGEST_PATCH:
        raise ValueError(f"patch_size must give a patch of at most {_LARGEST_PATCH} pixels, not one of shape {patch}")
    sizes = as_volume(patch)
    lasts = [length - size for length, size in zip(as_volume(dims), sizes, strict=True)]
    grid = []
    for axis, (last, size) in enumerate(zip(lasts, sizes, strict=True)):
        step = min(search.step, size)
        grid.append(np.unique([0, *range((turn + axis * (turn // step)) % step, last, step), last]))
    offsets = _ball(search.radius, tuple(lasts))
    count = min(search.group_size, int((offsets >= 0).all(axis=1).sum()))
    require_memory(math.prod(map(len, grid)) * count * 2, "the matches", "use a larger step or smaller groups")

    pairs = [ends(plane.astype(np.float32, copy=False)[..., None])[0] for plane in planes[:MATCHED_CHANNELS]]
    distance = total([np.square(near - far) for near, far in pairs])
    for axis, size in enumerate(patch, start=-len(patch)):  # a window has an odd length: an even patch drops its end
        distance = distance.window(axis, size // 2, None if size % 2 else [1] * size + [0])
    centres = [corners + size // 2 for corners, size in zip(grid, sizes, strict=True)]
    return PatchGather(dims, patch, grid, offsets, nearest(distance, dims, centres, offsets, count))


def _ball(radius: int, limits: Shape) -> Array:
    """The offsets within the radius, and within a limit along each axis, nearest first."""
    reaches = np.minimum(radius, limits)
    offsets = np.indices(2 * reaches + 1).reshape(3, -1).T - reaches
    lengths = (offsets**2).sum(axis=1)
    return offsets[np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= radius**2)]]

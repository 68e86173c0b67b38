"""Filters that shrink groups of similar patches together: the family of BM3D, NL-Bayes and WNNM."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_image, as_integer, as_number, as_positive
from graphops.compiled.groups import Rule
from graphops.compiled.search import nearest
from graphops.compiled.transforms import GROUP
from graphops.filters.coloured import at_lags
from graphops.filters.patch_gather import PatchGather, spanned
from graphops.filters.shrinkage import GroupFilter, PrincipalLaplacian, decorrelate
from graphops.kernels.spacing import Spacing, stretches
from graphops.memory import require_memory
from graphops.operators.base import Operator

MATCHED_CHANNELS = 4  # of the decorrelated ones, which come smoothest first
# Beyond these limits a volume's slices are so far apart that its patches and searches are those of an image.
_LEAST_STRETCH, _MOST_STRETCH = 1 / 3, 2.5
# Values further than this many times the noise from their mean need float64: in covariances, and otherwise.
_FLOAT32_CONTRAST = (300, 30_000)
_LARGEST_CONTRAST = 1e15  # noise below this share of the values is lost in their rounding
_LONGEST_SIDE = 8  # to which a patch for the fixed transform grows where another axis is thin or coarse
_LARGEST_PATCH = 1024  # pixels. A group's cost grows with the cube.


class Search(NamedTuple):
    """The arguments of :func:`match_patches`."""

    patch_size: int
    group_size: int
    radius: int
    step: int | Fraction
    """With a fraction the steps vary, and the grid repeats at its numerator."""
    fixed: bool = False
    """Whether the groups are for the fixed transform, which takes 16 patches with sides that are powers of two."""

    def patch(self, dims: Shape, spacing: Spacing = None) -> Shape:
        """The shape of a patch: near a cube in space, and no longer than half of any axis."""
        halves, stretch = [(length + 1) // 2 for length in dims], _stretch(dims, spacing)
        if not self.fixed:
            return tuple(min(max(1, round(self.patch_size * s)), half) for s, half in zip(stretch, halves, strict=True))
        sides, longest = [1] * len(dims), max(self.patch_size, _LONGEST_SIDE)
        while math.prod(sides) < self.patch_size ** spanned_axes(dims):
            if not (axes := [axis for axis, half in enumerate(halves) if 2 * sides[axis] <= min(half, longest)]):
                break
            sides[min(reversed(axes), key=lambda axis: sides[axis] / stretch[axis])] *= 2
        return tuple(sides)

    def reach(self, dims: Shape, spacing: Spacing = None) -> Shape:
        """How far apart two pixels of one group can be, along each axis. Its other candidates lie no further."""
        radii = (int(self.radius * s) for s in _stretch(dims, spacing))
        return tuple(2 * radius + side for radius, side in zip(radii, self.patch(dims, spacing), strict=True))

    def period(self, dims: Shape, spacing: Spacing = None) -> int:
        """The grid of leading patches repeats after this many pixels, along any axis."""
        return math.lcm(*(min(self.step, side).numerator for side in self.patch(dims, spacing)))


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
    return matched(as_planes(image, 2.0 ** (math.frexp(extent)[1] - 1)), search, exact=True)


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
        with the channels. A channel that is constant in the pilot passes as it is, unless all are.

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
    filtered = varying(image)
    pilots, rule = as_planes(image, sigma, filtered), Rule(1.0, sharpness, float(weighting))
    store = PrincipalLaplacian.can_store(pilots, groups)
    laplacians = [PrincipalLaplacian(pilot, groups, rule, store=store) for pilot in pilots]
    return GroupFilter(laplacians, sweeps, filtered, image.dtype)


def varying(image: Array) -> Array:
    """Which channels to filter. An empty one has no noise, and must not be mixed with those that have."""
    channels = np.moveaxis(image, -1, 0)
    found = np.array([any((part != plane.flat[0]).any() for part in (plane[-1:], plane)) for plane in channels])
    return found if found.any() else ~found


def as_planes(
    image: Array, sigma: float, filtered: Array | None = None, centre: float | None = None, fixed: bool = False
) -> list[Array]:
    """An image's decorrelated channels, or those of the ``filtered`` ones, near zero and in units of the noise.

    Each channel loses the middle of its range, or ``centre`` if that is near enough. Rounding can swap patches that
    are nearly tied, so tiles that are to agree must share a centre. ``fixed`` says that no covariances will be taken.
    """
    channels = [image[..., k] for k in range(image.shape[-1]) if filtered is None or filtered[k]]
    lows, highs = (np.array([extreme(plane) for plane in channels], float) / 2 for extreme in (np.min, np.max))
    extent = float((highs - lows).max())
    unit = max(sigma, extent / _LARGEST_CONTRAST)
    limit = _FLOAT32_CONTRAST[fixed] * unit
    planes = np.empty((len(channels), *image.shape[:-1]), np.float32 if extent <= limit else np.float64)
    for plane, channel, middle in zip(planes, channels, (lows + highs).tolist(), strict=True):
        shift = centre if centre is not None and abs(middle - centre) <= _FLOAT32_CONTRAST[True] * unit else middle
        np.divide(np.subtract(channel, shift, dtype=np.float64), unit, out=plane, casting="same_kind")
    return list(planes if len(planes) == 1 else decorrelate(planes, axis=0))


def spanned_axes(dims: Shape) -> int:
    """1 for a signal, 2 for an image and 3 for a volume, whatever axes of length 1 it has."""
    return max(1, sum(length > 1 for length in dims))


def matched(
    planes: Sequence[Array],
    search: Search,
    turn: int = 0,
    *,
    spacing: Spacing = None,
    shared: Array | None = None,
    exact: bool = False,
) -> PatchGather:
    """The groups of some planes. Each ``turn`` moves the grid, so that successive filters err in different places.

    Nearby patches look alike if they share their noise. ``shared`` is the covariance of that noise, summed over the
    planes, and what it takes from a distance is put back.
    """
    dims, stretch = planes[0].shape, _stretch(planes[0].shape, spacing)
    patch = search.patch(dims, spacing)
    if math.prod(patch) > _LARGEST_PATCH:
        raise ValueError(f"patch_size must give a patch of at most {_LARGEST_PATCH} pixels, not one of shape {patch}")
    lengths, sides = spanned(dims, dims), spanned(patch, dims)
    lasts = [length - side for length, side in zip(lengths, sides, strict=True)]
    grid = []
    for axis, (last, side) in enumerate(zip(lasts, sides, strict=True)):
        step = min(search.step, side)
        corners = np.arange(-1, last // step + 1) * step.numerator // step.denominator
        corners += (turn + axis * (turn // int(step))) % int(step)
        grid.append(np.unique(np.clip(np.append(corners, last), 0, last)))
    offsets = _ball(search.radius, np.array(spanned(stretch, dims)), lasts)
    count = min(search.group_size, int((offsets >= 0).all(axis=1).sum()))
    require_memory(math.prod(map(len, grid)) * count * 2, "the matches", "use a larger step or smaller groups")

    penalties = np.zeros(len(offsets))
    if shared is not None:
        penalties[1:] = 2 * math.prod(patch) * np.maximum(at_lags(shared, offsets[1:]), 0)
    volumes = [plane.reshape(lengths) for plane in planes[:MATCHED_CHANNELS]]
    members = nearest(volumes, sides, grid, offsets, penalties, count, exact)
    if search.fixed and count < GROUP:  # the transform has one size, so a tiny image gives it some patches twice
        members = np.ascontiguousarray(members[..., np.arange(GROUP) * count // GROUP])
    return PatchGather(dims, patch, grid, offsets, members)


def _stretch(dims: Shape, spacing: Spacing) -> list[float]:
    """By how much lengths in pixels grow along each axis, so that a cube in space holds as many pixels as before."""
    steps = stretches(spacing, len(dims))
    mean = math.exp(np.log(steps)[np.array(dims) > 1].sum() / spanned_axes(dims))
    return np.clip(mean / steps, _LEAST_STRETCH, _MOST_STRETCH).tolist()


def _ball(radius: int, stretch: Array, limits: Sequence[int]) -> Array:
    """The offsets within the stretched radius, and within a limit along each axis, nearest first."""
    reaches = np.minimum(radius * stretch, limits).astype(np.int64)
    offsets = np.indices(2 * reaches + 1).reshape(3, -1).T - reaches
    lengths = ((offsets / stretch) ** 2).sum(axis=1)
    return offsets[np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= radius**2)]]

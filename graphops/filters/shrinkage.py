"""Shrinkage in groups of patches: what it removes, as a Laplacian, and what it leaves, as a filter."""

import abc
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from graphops.arguments import Array
from graphops.compiled import cosines, groups
from graphops.compiled.groups import Rule
from graphops.compiled.jit import readable
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import Tile, aligned
from graphops.compiled.transforms import GROUP
from graphops.filters.coloured import between_patches, between_pixels
from graphops.filters.patch_gather import PatchGather
from graphops.operators.base import Operator

# The groups' matrices are kept if they fit in this many bytes. Otherwise every product finds them again.
_LARGEST_STORE = 2**27


class GroupLaplacian(Operator, abc.ABC):
    r""":math:`L = \sum_g w_g R_g^\top A_g R_g`, for one channel, without ever holding the groups.

    :math:`R_g` gathers a group, and :math:`A_g` is what the group loses, which is nothing of a constant. The pilot is
    in units of the noise. The noise is white unless it has a covariance: see :mod:`graphops.filters.coloured`.
    """

    def __init__(self, pilot: Array, gather: PatchGather, rule: Rule, semidefinite: bool) -> None:
        kind = "patch-group Laplacian"
        super().__init__(gather.dims, dtype=pilot.dtype, kind=kind, symmetric=False, semidefinite=semidefinite)
        self._pilot, self._gather, self._rule = readable(np.ascontiguousarray(pilot).reshape(-1)), gather, rule
        self._weights = np.empty(gather.dimsd[0], np.float32)
        self._known = False  # the first product finds the weights. Two threads that do so at once write the same.

    def degree(self) -> Array:
        """For each pixel, the summed weights of the patches over it."""
        if not self._rule.weighting:
            return self._gather._counts
        if not self._known:
            self._on_planes(np.empty((0, *self.dims), self.dtype))
        return self._gather._cover(self._weights)

    def _forward(self, x: Array, adjoint: bool = False) -> Array:
        return np.moveaxis(self._on_planes(np.moveaxis(x, -1, 0), adjoint), 0, -1)

    def _backward(self, y: Array) -> Array:
        return self._forward(y, adjoint=True)

    def _on_planes(self, planes: Array, adjoint: bool = False) -> Array:
        """The product with each of ``planes``, an array of shape ``(count, *dims)``."""
        images, out = readable(np.ascontiguousarray(planes).reshape(-1)), np.zeros(planes.shape, planes.dtype)
        known = self._known
        for wave in self._gather._waves:
            for_each(lambda box: self._shrink(out.reshape(-1), images, box, adjoint, known), wave)
        self._known = True
        return out

    def _spaces(self, size: int, images: Array) -> tuple[Array, Array]:
        """Working arrays for the images and the pilot. One for both fits the first-level cache, where two do not."""
        own = aligned(size, self.dtype)
        return own if images.dtype == self.dtype else aligned(size, images.dtype), own

    @abc.abstractmethod
    def _shrink(self, out: Array, images: Array, box: Tile, adjoint: bool, known: bool) -> None: ...


class PrincipalLaplacian(GroupLaplacian):
    r"""Shrinkage in each group's own principal axes: :math:`A_g = P \otimes S_g`.

    A group has :math:`k` patches of :math:`n` pixels, and :math:`P` takes their mean patch off. If :math:`C_g` is the
    covariance of the pilot's patches and :math:`N` that of the noise, :math:`S_g = ρN (C_g + ρN)^{-1}`, where ρ is the
    rule's ridge. Each step of sharpness replaces :math:`S` by :math:`2S^2 - S^4`, which drives its eigenvalues towards
    0 and 1. The weight is :math:`w_g = (\operatorname{tr}(I - S_g) + n/k)^{-\text{weighting}}`.
    """

    def __init__(
        self, pilot: Array, gather: PatchGather, rule: Rule, covariance: Array | None = None, store: bool = False
    ) -> None:
        super().__init__(pilot, gather, rule, semidefinite=covariance is None)
        (count, _, pixels), pitch = gather.dimsd, gather._groups.pitch
        self._matrices = np.empty((count if store else 0, pixels * pitch), pilot.dtype)
        self._noise = np.zeros((0 if covariance is None else pixels, pitch), pilot.dtype)
        if covariance is not None:
            self._noise[:, :pixels] = between_pixels(covariance, gather._sides)

    @staticmethod
    def can_store(pilots: Sequence[Array], gather: PatchGather) -> bool:
        """Whether the matrices of all these channels are few enough to keep from one product to the next."""
        count, _, pixels = gather.dimsd
        return len(pilots) * count * pixels * gather._groups.pitch * pilots[0].itemsize <= _LARGEST_STORE

    def _shrink(self, out: Array, images: Array, box: Tile, adjoint: bool, known: bool) -> None:
        layout, tables = self._gather._groups, (self._noise.reshape(-1), adjoint, self._matrices, self._weights, known)
        spaces = self._spaces(groups.working_size(layout), images)
        groups.shrink(out, images, readable(self._pilot), layout, box, self._rule, *tables, *spaces)


class CosineLaplacian(GroupLaplacian):
    r"""Shrinkage in a fixed transform :math:`T`, as in BM3D: :math:`A_g = T^\top \operatorname{diag}(s) T`.

    :math:`T` is the DCT of each patch, followed by Haar's transform across the 16 patches. A coefficient that is
    :math:`p` in the pilot and has the noise variance :math:`v` loses :math:`s = 1 / (1 + (p^2 / ρv)^m)`, where ρ is
    the rule's ridge, and :math:`m` is 4 if the rule has any sharpness and otherwise 1. The group's mean loses nothing.
    The weight is :math:`w_g = (\sum (1 - s)^2 v)^{-\text{weighting}}`. With a covariance, :math:`v` is exact: it counts
    the noise that nearby patches share (Mäkinen, Azzari and Foi).
    """

    def __init__(self, pilot: Array, gather: PatchGather, rule: Rule, covariance: Array | None = None) -> None:
        super().__init__(pilot, gather, rule, semidefinite=True)
        pitch, reach = gather._groups.pitch, 2 * gather._reach
        self._table = np.empty(0, pilot.dtype)
        if covariance is None and len(set(gather._groups.members[0])) < GROUP:  # a repeated patch shares all its noise
            covariance = np.ones((1, 1, 1))
        if covariance is not None:
            rows = between_patches(covariance, gather._sides, tuple(reach))
            rows = rows[len(rows) // 2 :]  # the other half mirrors it
            self._table = aligned(len(rows) * pitch, pilot.dtype)
            self._table.reshape(-1, pitch)[:, : rows.shape[1]] = rows
        _, height, width = 2 * reach + 1
        self._places = gather._offsets @ np.array([height * width, width, 1], np.int64) * pitch

    def _shrink(self, out: Array, images: Array, box: Tile, adjoint: bool, known: bool) -> None:
        layout, sides = self._gather._groups, np.array(self._gather._sides, np.int64)
        tables = (sides, cosines.Noise(self._table, self._places), self._weights)
        spaces = self._spaces(cosines.working_size(layout), images)
        pilot, places = readable(self._pilot), np.empty(GROUP, np.int64)
        cosines.shrink(out, images, pilot, layout, box, self._rule, *tables, *spaces, places)


def swept(L: GroupLaplacian, planes: Array, sweeps: int = 1, adjoint: bool = False) -> Array:
    """``(I − D⁻¹L)ᵐ``, or its adjoint, times each of ``planes``, an array of shape ``(count, *dims)``."""
    degree = L.degree() if adjoint else None
    for _ in range(sweeps):
        lost = L._on_planes(planes / degree if adjoint else planes, adjoint)
        if not adjoint:
            degree = L.degree() if degree is None else degree
            lost /= degree
        planes = np.subtract(planes, lost, out=lost)
    return planes


class GroupFilter(Operator):
    """``(I − D⁻¹L)ᵐ`` in each decorrelated channel. With several channels, they are the last axis of ``dims``.

    ``filtered`` is true for each channel that is among the decorrelated ones. The others pass as they are.
    """

    def __init__(self, laplacians: Sequence[GroupLaplacian], sweeps: int, filtered: Array, dtype: DTypeLike) -> None:
        first, channels = laplacians[0], len(filtered)
        dims = first.dims if channels == 1 else (*first.dims, channels)
        super().__init__(dims, dtype=dtype, kind="patch-group filter", symmetric=False)
        self._laplacians, self._sweeps, self._mixes = tuple(laplacians), sweeps, channels > 1
        self._filtered = slice(None) if channels == len(laplacians) else filtered

    def _forward(self, x: Array, adjoint: bool = False) -> Array:
        if not self._mixes:
            return np.moveaxis(swept(self._laplacians[0], np.moveaxis(x, -1, 0), self._sweeps, adjoint), 0, -1)
        # Only the change goes through the transform and back, so that what is left alone gathers no rounding.
        change = decorrelate(x[..., self._filtered, :], axis=-2)
        for channel, L in enumerate(self._laplacians):
            planes = np.moveaxis(change[..., channel, :], -1, 0)
            np.subtract(swept(L, planes, self._sweeps, adjoint), planes, out=planes)
        change = correlate(change, axis=-2)
        if change.shape == x.shape:
            return np.add(change, x, out=change)
        result = x.copy()
        result[..., self._filtered, :] += change
        return result

    def _backward(self, y: Array) -> Array:
        return self._forward(y, adjoint=True)

    def known_symmetrizer(self) -> Array | None:
        first = self._laplacians[0]
        if not first.symmetric or (len(self._laplacians) > 1 and first._rule.weighting):  # each has its own degrees
            return None
        scaling = np.sqrt(first.degree(), dtype=np.float64)
        return np.broadcast_to(scaling[..., None], self.dims) if self._mixes else scaling


def decorrelate(x: Array, axis: int) -> Array:
    """The orthonormal DCT of the channels: for RGB, brightness and two opponent colours. White noise stays white."""
    return scipy.fft.dct(x, axis=axis, norm="ortho")


def correlate(x: Array, axis: int) -> Array:
    """Undo :func:`decorrelate`, overwriting ``x``."""
    return scipy.fft.idct(x, axis=axis, norm="ortho", overwrite_x=True)

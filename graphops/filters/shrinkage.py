"""Shrinkage in groups of patches: what it removes, as a Laplacian, and what it leaves, as a filter."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from graphops.arguments import Array
from graphops.compiled.groups import Rule, shrink, working_size
from graphops.compiled.jit import readable
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import Tile, aligned
from graphops.filters.patch_gather import PatchGather
from graphops.operators.base import Operator

# The groups' matrices are kept if they fit in this many bytes. Otherwise every product finds them again.
_LARGEST_STORE = 2**27


class GroupLaplacian(Operator):
    r""":math:`L = \sum_g w_g R_g^\top (P \otimes S_g) R_g`, for one channel, without ever holding the groups.

    :math:`R_g` gathers a group of :math:`k` patches of :math:`n` pixels, and :math:`P` takes their mean patch off. If
    :math:`C_g` is the covariance of the pilot's patches, the group loses :math:`S_g = ρ (C_g + ρI)^{-1}`, where ρ is
    the rule's ridge. Each step of sharpness replaces :math:`S` by :math:`2S^2 - S^4`, which drives its eigenvalues
    towards 0 and 1. The weight is :math:`w_g = (\operatorname{tr}(I - S_g) + n/k)^{-\text{weighting}}`.
    """

    def __init__(self, pilot: Array, gather: PatchGather, rule: Rule, store: bool) -> None:
        super().__init__(gather.dims, dtype=pilot.dtype, kind="patch-group Laplacian", semidefinite=True)
        self._pilot, self._gather, self._rule = readable(pilot.reshape(-1)), gather, rule
        count, _, pixels = gather.dimsd
        self._matrices = np.empty((count if store else 0, pixels * gather._groups.pitch), pilot.dtype)
        self._weights = np.empty(count, np.float32)
        self._known = False  # the first product fills both. Two threads that do so at once write the same values.
        self._degree: Array | None = None

    @property
    def degree(self) -> Array:
        """For each pixel, the summed weights of the patches over it."""
        if not self._rule.weighting:
            return self._gather._counts
        if self._degree is None:
            if not self._known:
                self._on_planes(np.empty((0, *self.dims), self.dtype))
            self._degree = self._gather._cover(self._weights)
        return self._degree

    def _forward(self, x: Array) -> Array:
        return np.moveaxis(self._on_planes(np.moveaxis(x, -1, 0)), 0, -1)

    def _on_planes(self, planes: Array) -> Array:
        """The product with each of ``planes``, an array of shape ``(count, *dims)``."""
        groups, known = self._gather._groups, self._known
        images, out = readable(np.ascontiguousarray(planes).reshape(-1)), np.zeros(planes.shape, planes.dtype)
        pilot, tables = readable(self._pilot), (self._matrices, self._weights)

        def work(box: Tile) -> None:
            spaces = [aligned(working_size(groups), dtype) for dtype in (planes.dtype, self.dtype)]
            shrink(out.reshape(-1), images, pilot, groups, box, self._rule, *tables, known, *spaces)

        for wave in self._gather._waves:
            for_each(work, wave)
        self._known = True
        return out


class GroupFilter(Operator):
    """``(I − D⁻¹L)ᵐ`` in each decorrelated channel. With several channels, they are the last axis of ``dims``."""

    def __init__(
        self, pilots: Sequence[Array], gather: PatchGather, rule: Rule, sweeps: int, reused: bool = True
    ) -> None:
        dims = gather.dims if len(pilots) == 1 else (*gather.dims, len(pilots))
        super().__init__(dims, dtype=pilots[0].dtype, kind="patch-group filter", symmetric=False)
        count, _, pixels = gather.dimsd
        store = reused and len(pilots) * count * pixels * gather._groups.pitch * pilots[0].itemsize <= _LARGEST_STORE
        self._laplacians = tuple(GroupLaplacian(pilot, gather, rule, store) for pilot in pilots)
        self._gather, self._rule, self._sweeps = gather, rule, sweeps

    def on_channel(self, channel: int, planes: Array, adjoint: bool = False) -> Array:
        """Filter planes, of shape ``(count, *pixels)``, as that decorrelated channel."""
        L = self._laplacians[channel]
        for _ in range(self._sweeps):
            lost = L._on_planes(planes / L.degree if adjoint else planes)
            if not adjoint:
                lost /= L.degree
            planes = np.subtract(planes, lost, out=lost)
        return planes

    def _forward(self, x: Array, adjoint: bool = False) -> Array:
        if len(self._laplacians) == 1:
            return np.moveaxis(self.on_channel(0, np.moveaxis(x, -1, 0), adjoint), 0, -1)
        # Only the change goes through the transform and back, so that what is left alone gathers no rounding.
        change = decorrelate(x, axis=-2)
        for channel in range(x.shape[-2]):
            planes = np.moveaxis(change[..., channel, :], -1, 0)
            np.subtract(self.on_channel(channel, planes, adjoint), planes, out=planes)
        change = correlate(change, axis=-2)
        change += x
        return change

    def _backward(self, y: Array) -> Array:
        return self._forward(y, adjoint=True)

    def known_symmetrizer(self) -> Array | None:
        if len(self._laplacians) > 1 and self._rule.weighting:  # each decorrelated channel has degrees of its own
            return None
        scaling = np.sqrt(self._laplacians[0].degree, dtype=np.float64)
        return scaling if len(self._laplacians) == 1 else np.broadcast_to(scaling[..., None], self.dims)


def decorrelate(x: Array, axis: int) -> Array:
    """The orthonormal DCT of the channels: for RGB, brightness and two opponent colours. White noise stays white."""
    return scipy.fft.dct(x, axis=axis, norm="ortho")


def correlate(x: Array, axis: int) -> Array:
    """Undo :func:`decorrelate`, overwriting ``x``."""
    return scipy.fft.idct(x, axis=axis, norm="ortho", overwrite_x=True)

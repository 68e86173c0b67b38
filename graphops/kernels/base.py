"""What every kernel provides, and the step from a kernel and an image to a matrix."""

import abc
from typing import Any

from graphops.arguments import Array, Shape
from graphops.compiled.formulas import Formula
from graphops.operators.stencil import Stencil, Store, half_stencil


class Kernel(abc.ABC):
    """A symmetric measure of how alike two pixels are. :func:`graphops.graph` turns one into operators."""

    @property
    def semidefinite(self) -> bool:
        """Whether ``K`` is certain to have no negative eigenvalue, on any image."""
        return False

    @property
    @abc.abstractmethod
    def _reach(self) -> int:
        """The largest offset, along any axis, that can have a weight."""

    @property
    def _halo(self) -> int:
        """How far from a pixel the image bears on its weights."""
        return self._reach

    @property
    def _likes_itself(self) -> bool:
        """Whether a pixel's weight to itself is certainly above 0. That saves a pass to check the degrees."""
        return False

    @abc.abstractmethod
    def _support(self, offsets: Array) -> Array:
        """Which of the offsets, of shape ``(count, ndim)``, can have a weight. The centre always can."""

    @abc.abstractmethod
    def _formula(self, image: Array, offsets: Array) -> Formula:
        """The weights for an image of shape ``(*dims, channels)``. It holds copies, never the image itself."""

    def _offsets(self, dims: Shape) -> Array:
        offsets = half_stencil(dims, self._reach)
        return offsets[self._support(offsets)]

    def _stencil(self, image: Array, store: Store) -> Stencil:
        """``K`` for an image of shape ``(*dims, channels)``."""
        dims = image.shape[:-1]
        offsets = self._offsets(dims)
        formula = self._formula(image, offsets)
        K = Stencil(dims, offsets, formula, dtype=image.dtype, store=store, semidefinite=self.semidefinite)
        K.positive_degrees = K.nonnegative and self._likes_itself
        return K


def as_kernel(kernel: Any) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a kernel, such as graphops.Bilateral(3, 20), not {kernel!r}")
    return kernel

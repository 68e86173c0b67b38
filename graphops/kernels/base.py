"""What every kernel provides, and the step from a kernel and an image to a matrix."""

from __future__ import annotations

import abc
import dataclasses
import math
import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from graphops.arguments import Array, Shape, as_positive
from graphops.chunks import bridged
from graphops.compiled.formulas import Formula
from graphops.kernels.spacing import as_spacing
from graphops.weights.masked import MaskedStencil
from graphops.weights.stencil import Stencil, Store, half_stencil

UNBOUNDED = sys.maxsize  # the reach of a kernel with no window
_CORNER = 2  # the corner of a patch is at most this many radii from its centre
_MOST_UNBOUNDED_PIXELS = 128 * 128  # a product with all their pairs takes about a second


class Kernel(abc.ABC):
    """A symmetric measure of how alike two pixels are. :func:`graphops.graph` turns one into operators.

    Kernels combine weight by weight: ``a + b``, ``a * b``, ``a ** 2`` and ``a.exp()``, with any number of at least 0
    in place of ``b``. All of these keep a kernel semidefinite, but for a power that is not whole.
    """

    __array_ufunc__ = None  # so that a NumPy number on the left defers to us

    # The classes of the algebra derive from this one, so they are imported when they are needed.

    def __add__(self, other: Kernel | float) -> Kernel:
        from graphops.kernels.algebra import Sum, combine

        return combine(Sum, self, other)

    def __mul__(self, other: Kernel | float) -> Kernel:
        from graphops.kernels.algebra import Product, combine

        return combine(Product, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float) -> Kernel:
        return self * (1 / as_positive(divisor, "the divisor of a kernel"))

    def __pow__(self, exponent: float) -> Kernel:
        from graphops.kernels.algebra import Power

        return Power(self, as_positive(exponent, "the exponent of a kernel"))

    def exp(self) -> Kernel:
        """The exponential of each weight. Like ``kernel + 1`` it joins all pixels, until multiplied by a window."""
        from graphops.kernels.algebra import Exponential

        return Exponential(self)

    def spaced(self, spacing: Sequence[float] | None) -> Self:
        """The same kernel for a grid with these steps along its axes. See ``spacing`` in :func:`graphops.graph`."""
        if spacing is None:
            return self
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        changes: dict[str, Any] = {
            name: part.spaced(spacing) for name, part in fields.items() if isinstance(part, Kernel)
        }
        if "spacing" in fields:
            changes["spacing"] = as_spacing(spacing)
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    @property
    def semidefinite(self) -> bool:
        """Whether ``K`` is certain to have no negative eigenvalue, on any image."""
        return False

    @property
    @abc.abstractmethod
    def _reach(self) -> int:
        """The largest offset, along any axis, that can have a weight."""

    @property
    def _margin(self) -> int | None:
        """How far from an edge's ends the image bears on its weight. None if all of it may, or if position does."""
        return 0

    @property
    def halo(self) -> int | None:
        """How far from a pixel the image bears on its weights. None if a part of the image cannot give them."""
        return None if self._margin is None or self._reach == UNBOUNDED else self._reach + self._margin

    @property
    def masked_halo(self) -> int | None:
        """:attr:`halo` for a graph with a mask, beyond whose border patches are mirrored."""
        return None if self.halo is None else self.halo + 2 * _CORNER * (self._margin or 0)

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

    def offsets(self, dims: Shape) -> Array:
        """One of each pair of opposite offsets that can have a weight, with shape ``(count, ndim)``. The first is 0."""
        if self._reach == UNBOUNDED and math.prod(dims) > _MOST_UNBOUNDED_PIXELS:
            raise ValueError(
                f"the kernel {self!r} has no window, and would join all pairs of {math.prod(dims)} pixels; "
                "multiply it by one, such as graphops.Gaussian(math.inf, 5, window='triangle')"
            )
        offsets = half_stencil(dims, self._reach)
        return offsets[self._support(offsets)]

    def stencil(self, image: Array, store: Store, mask: Array | None = None) -> Stencil:
        """``K`` for a finite image of shape ``(*dims, channels)``. With a mask, only those pixels have edges."""
        dims = image.shape[:-1]
        offsets = self.offsets(dims)
        options: dict[str, Any] = {
            "dtype": np.finfo(image.dtype).dtype,
            "store": store,
            "semidefinite": self.semidefinite,
        }
        if mask is None:
            K = Stencil(dims, offsets, self._formula(image, offsets), **options)
        else:
            reach = max(dims) if self._margin is None else _CORNER * self._margin
            formula = self._formula(bridged(image, mask[..., None], reach) if reach else image, offsets)
            K = MaskedStencil(dims, offsets, formula, mask, **options)
        K.positive_degrees = K.nonnegative and self._likes_itself
        return K


def as_kernel(kernel: Any) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a kernel, such as graphops.Bilateral(3, 20), not {kernel!r}")
    return kernel

"""Operators that keep some of the pixels, or their means."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_integer, as_shape, unmasked
from graphops.operators.base import Basis, Operator
from graphops.operators.diagonal import Diagonal, Identity
from graphops.operators.spectral import Spectral
from graphops.operators.transforms import aliased, eigenvalues_of, fourier_eigenvalues, laid_out


def as_mask(values: ArrayLike, name: str) -> Array:
    """A boolean array, from booleans, from 0 and 1, or from 0 and the white of an 8-bit or 16-bit image."""
    mask = unmasked(values, name)
    if mask.dtype.kind not in "buif":
        raise TypeError(f"{name} must be an array of booleans, not {type(values).__name__} of type {mask.dtype}")
    if mask.size == 0 or mask.ndim == 0:
        raise ValueError(f"{name} must hold a value for each pixel, but has shape {mask.shape}")
    if mask.dtype.kind == "b":
        return mask
    marked = mask != 0
    levels = np.unique(mask[marked])
    if levels.size > 1 or (levels.size == 1 and levels.item() not in (1, 255, 65535)):
        found = ", ".join(f"{level:g}" for level in levels[:4]) + ", …" * (levels.size > 4)
        raise ValueError(f"{name} must be boolean, or hold only 0 and 1, or 0 and 255, but holds {found}; threshold it")
    return marked


def as_factors(factor: Any, ndim: int) -> Shape:
    """A positive integer for each axis, from one for all or one for each."""
    factors = tuple(factor) if np.iterable(factor) and not isinstance(factor, str) else (factor,) * ndim
    if len(factors) != ndim:
        raise ValueError(f"factor must be one integer, or one for each of the {ndim} axes, not {factor!r}")
    return tuple(as_integer(each, "factor", minimum=1) for each in factors)


class Crop(Operator):
    """``x[slices]``. The adjoint puts the values back among zeros.

    Parameters
    ----------
    shape : tuple of int
        The shape of the whole image, without channels.
    slices : slice or tuple of slices
        For the first axes, as in ``np.s_[10:-10, :64]``. Any further axes are kept whole.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Crop((4,), slice(1, 3)) @ [1.0, 2.0, 3.0, 4.0]
    array([2., 3.])
    """

    _takes_any_type = True

    def __init__(self, shape: Shape | int, slices: slice | tuple[slice, ...]) -> None:
        dims, parts = as_shape(shape), tuple(slices) if isinstance(slices, tuple | list) else (slices,)
        if not all(isinstance(part, slice) for part in parts):
            raise TypeError(f"slices must hold a slice for each axis, as np.s_[2:-2, :64] does, not {slices!r}")
        if len(parts) > len(dims):
            raise ValueError(f"slices must hold at most {len(dims)} slices for shape {dims}, not {len(parts)}")
        self.slices = parts + (slice(None),) * (len(dims) - len(parts))
        dimsd = tuple(len(range(n)[part]) for n, part in zip(dims, self.slices, strict=True))
        if 0 in dimsd:
            raise ValueError(f"slices must keep at least one pixel of shape {dims}, but {slices!r} keeps none")
        # float32, so that in a product the other factors decide the type
        super().__init__(dims, dimsd, dtype=np.float32)

    def _forward(self, x: Array) -> Array:
        return x[self.slices].copy()

    def _backward(self, y: Array) -> Array:
        x = np.zeros_like(y, shape=(*self.dims, y.shape[-1]), order="C")
        x[self.slices] = y
        return x

    def known_normal(self) -> Operator:
        kept = np.zeros(self.dims, bool)
        kept[self.slices] = True
        return Mask(kept)

    def known_gram(self) -> Operator:
        return Identity(self.dimsd)

    def known_window(self) -> tuple[tuple[slice, ...], Operator] | None:
        return (self.slices, Identity(self.dims)) if all(part.step in (None, 1) for part in self.slices) else None

    def tocsr(self) -> scipy.sparse.csr_array:
        rows, columns = self.shape
        kept = np.arange(columns).reshape(self.dims)[self.slices].ravel()
        return scipy.sparse.csr_array((np.ones(rows, self.dtype), kept, np.arange(rows + 1)), shape=self.shape)


class Decimate(Crop):
    """Keep every ``factor``-th pixel along each axis, from the first: ``x[::factor, ::factor]``.

    The adjoint puts the samples back among zeros. There is no smoothing: compose with :class:`Blur` for that.

    Parameters
    ----------
    factor : int or tuple of int
        For all axes, or for each. It need not divide the shape.
    shape : tuple of int
        The shape of the fine image, without channels.

    Examples
    --------
    >>> import graphops as gop
    >>> S = gop.Decimate(2, (5,))
    >>> S.T @ (S @ [1.0, 2.0, 3.0, 4.0, 5.0])
    array([1., 0., 3., 0., 5.])
    """

    def __init__(self, factor: int | Shape, shape: Shape | int) -> None:
        dims = as_shape(shape)
        self.factors = as_factors(factor, len(dims))
        super().__init__(dims, tuple(slice(None, None, step) for step in self.factors))
        self.kind = f"Decimate({'×'.join(map(str, self.factors))})"

    def gram_around(self, M: Operator) -> Operator | None:
        return _decimated_filter(self, self.factors, M, 1.0)


class BlockMean(Operator):
    """The mean of each block of pixels, as a sensor with larger pixels records.

    Parameters
    ----------
    factor : int or tuple of int
        The side of a block, for all axes or for each. If it does not divide the shape, the last blocks are partial.
    shape : tuple of int
        The shape of the fine image, without channels.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.BlockMean(2, (5,)) @ [1.0, 2.0, 3.0, 4.0, 5.0]
    array([1.5, 3.5, 5. ])
    """

    def __init__(self, factor: int | Shape, shape: Shape | int) -> None:
        dims = as_shape(shape)
        self.factors = as_factors(factor, len(dims))
        dimsd = tuple(math.ceil(n / factor) for n, factor in zip(dims, self.factors, strict=True))
        super().__init__(dims, dimsd, kind=f"BlockMean({'×'.join(map(str, self.factors))})")

    def _forward(self, x: Array) -> Array:
        for axis, factor in enumerate(self.factors):
            x = np.moveaxis(x, axis, 0)
            total = +x[::factor]  # a copy, in the same order in memory
            for part in (x[start::factor] for start in range(1, factor)):
                total[: len(part)] += part
            x = np.moveaxis(total, 0, axis)
        return x / self.counts(x.dtype)[..., None]

    def _backward(self, y: Array) -> Array:
        y = y / self.counts(y.dtype)[..., None]
        for axis, factor in enumerate(self.factors):
            y = np.repeat(y, factor, axis)
        return y[tuple(map(slice, self.dims))]

    def known_gram(self) -> Operator:
        return Diagonal(1 / self.counts(np.dtype(np.float64)))

    def gram_around(self, M: Operator) -> Operator | None:
        box = fourier_eigenvalues(np.ones(self.factors) / math.prod(self.factors), self.dims)
        return _decimated_filter(self, self.factors, M, laid_out(np.abs(box) ** 2, self.dims, "fourier", full=True))

    def interpolate(self, y: Array) -> Array:
        """A smooth image with about the means ``y``, which has a last axis of channels: linear between the centres."""
        for axis, (n, factor) in enumerate(zip(self.dims, self.factors, strict=True)):
            place = np.clip((np.arange(n) + 0.5) / factor - 0.5, 0, y.shape[axis] - 1)
            share = (place % 1).astype(y.dtype).reshape(-1, *[1] * (y.ndim - axis - 1))
            below, above = (y.take(index.astype(int), axis) for index in (np.floor(place), np.ceil(place)))
            y = below + share * (above - below)
        return y

    def counts(self, dtype: np.dtype) -> Array:
        """The number of pixels in each block."""
        sides = [
            np.minimum(f, n - np.arange(0, n, f)).astype(dtype) for n, f in zip(self.dims, self.factors, strict=True)
        ]
        return np.asarray(math.prod(np.meshgrid(*sides, indexing="ij", sparse=True)))


class Mask(Operator):
    """Zero the pixels that were not observed. It is square, and its own adjoint.

    Parameters
    ----------
    observed : array
        True where a pixel is kept. 0 and 1, or 0 and 255, serve as booleans.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Mask([True, False, True]) @ [1.0, float("nan"), 3.0]
    array([1., 0., 3.])
    """

    _takes_any_type = True

    def __init__(self, observed: ArrayLike) -> None:
        self.observed = np.array(as_mask(observed, "observed"), order="C")
        self.observed.flags.writeable = False
        super().__init__(self.observed.shape, dtype=np.float32, semidefinite=True)

    def _forward(self, x: Array) -> Array:
        return np.where(self.observed[..., None], x, 0)

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        return self.observed.astype(self.dtype) if basis == "pixel" else None

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.diags_array(self.observed.ravel().astype(self.dtype), format="csr")


def _decimated_filter(S: Operator, factors: Shape, M: Operator, power: Array | float) -> Operator | None:
    """``S M Sᵀ`` for a periodic filter ``M``, where ``S`` is a periodic filter of this ``power`` and a decimation."""
    if math.prod(factors) * S.shape[0] != S.shape[1] or M.dims != S.dims:
        return None
    if (values := eigenvalues_of(M, "fourier", full=True)) is None:
        return None
    return Spectral(aliased(np.real(values) * power, S.dims, factors), S.dimsd, dtype=M.dtype)

"""Moving an image by fractions of a pixel, as between the frames of a burst."""

import math

import numpy as np
import scipy.ndimage
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_choice, as_integer, as_real, as_shape
from graphops.memory import require_memory
from graphops.operators.base import Basis, Operator
from graphops.operators.separable import outer

# SciPy starts its recursive filter with an error that fades along the axis, and is below rounding from this length on.
_RECURSIVE_FROM = 32


class Warp(Operator):
    """The image moved by ``shift``: ``y[p] = x[p − shift]``, as by :func:`scipy.ndimage.shift`.

    The adjoint spreads each value back over the pixels from which it was interpolated. It is not the opposite shift.

    Parameters
    ----------
    shape : tuple of int
        The shape of the image, without channels.
    shift : array
        In pixels. One vector, with a number for each axis; or a vector for each pixel of the result, with shape
        ``(ndim, *shape)`` or ``(*shape, ndim)``.
    order : {3, 1}
        Cubic splines, or linear interpolation, which smooths but has no negative weight.
    boundary : {"reflect", "periodic"}
        What moves in from outside the frame: the image mirrored, or repeated.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Warp((4,), [1.5], order=1) @ [0.0, 2.0, 4.0, 6.0]
    array([1., 0., 1., 3.])
    """

    def __init__(self, shape: Shape | int, shift: ArrayLike, *, order: int = 3, boundary: str = "reflect") -> None:
        dims = as_shape(shape)
        self.boundary = as_choice(boundary, "boundary", ("reflect", "periodic"))
        if as_integer(order, "order") not in (1, 3):
            raise ValueError(f"order must be 1 or 3, not {order}")
        self.shift, self.order = _as_shift(shift, dims), order
        super().__init__(dims)
        # Whole pixels need no interpolation.
        orders = [order if (along % 1).any() else 0 for along in self.shift]
        self._spline_axes = [axis for axis, each in enumerate(orders) if each == 3]
        # One vector moves each axis by itself. A field needs one matrix for the flattened image.
        if self.shift.ndim == 1:
            lines = zip(dims, self.shift, orders, strict=True)
            matrices = [_interpolation([np.arange(n) - along], [each], boundary) for n, along, each in lines]
        else:
            matrices = [_interpolation(list(np.indices(dims) - self.shift), orders, boundary)]
        self._matrices = {np.dtype(np.float64): matrices}

    def _forward(self, x: Array) -> Array:
        return self._interpolated(self._coefficients(x), adjoint=False)

    def _backward(self, y: Array) -> Array:
        return self._coefficients(self._interpolated(y, adjoint=True))

    def _interpolated(self, x: Array, adjoint: bool) -> Array:
        if x.dtype not in self._matrices:
            self._matrices[x.dtype] = [A.astype(x.dtype) for A in self._matrices[self.dtype]]
        matrices = self._matrices[x.dtype]
        x = x.reshape(*(A.shape[0] for A in matrices), -1)
        for axis, A in enumerate(matrices):
            x = _along(A.T if adjoint else A, x, axis)
        return x.reshape(*self.dims, -1)

    def _coefficients(self, x: Array) -> Array:
        """The coefficients of the spline through ``x``. The map is symmetric."""
        for axis in self._spline_axes:
            if (n := self.dims[axis]) >= _RECURSIVE_FROM:
                mode = "reflect" if self.boundary == "reflect" else "grid-wrap"
                x = scipy.ndimage.spline_filter1d(x, 3, axis, x.dtype, mode)
            else:
                at_knots = _interpolation([np.arange(n, dtype=float)], [3], self.boundary).toarray()
                x = _along(np.linalg.inv(at_knots).astype(x.dtype), x, axis)
        return x

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        if not self.shift.any():
            return 1.0
        if basis != "fourier" or self.boundary != "periodic" or self.shift.ndim > 1:
            return None
        lines = [
            Warp(n, [s], order=self.order, boundary="periodic") for n, s in zip(self.dims, self.shift, strict=True)
        ]
        return outer([np.fft.fft(line @ np.eye(1, line.shape[0])[0]) for line in lines])

    def _arrays(self) -> list[Array]:
        matrices = [A for each in self._matrices.values() for A in each]
        return [self.shift, *(array for A in matrices for array in (A.data, A.indices, A.indptr))]


def _as_shift(shift: ArrayLike, dims: Shape) -> Array:
    """A read-only array of shape ``(ndim,)`` or ``(ndim, *dims)``."""
    values, ndim = np.array(as_real(shift, "shift"), np.float64), len(dims)
    if values.ndim == 0:
        values = np.full(ndim, values)
    if values.shape not in ((ndim,), (ndim, *dims)):
        if values.shape != (*dims, ndim) and (ndim > 1 or values.shape != dims):
            raise ValueError(
                f"shift must have shape ({ndim},), or {(ndim, *dims)} for a vector at each pixel, not {values.shape}"
            )
        values = np.moveaxis(values.reshape(*dims, ndim), -1, 0)
    values.flags.writeable = False
    return values


def _interpolation(places: list[Array], orders: list[int], boundary: str) -> scipy.sparse.csr_array:
    """The matrix that evaluates a B-spline at ``places``, which hold a coordinate for each axis."""
    dims = places[0].shape
    size, taps = math.prod(dims), math.prod(order + 1 for order in orders)
    require_memory(32 * size * taps, "the weights of the warp", "use order=1, or one shift for the whole image")
    index = np.int32 if size * taps < 2**31 else np.int64
    columns, weights = np.zeros((size, 1), index), np.ones((size, 1))
    for place, order, n in zip(places, orders, dims, strict=True):
        place = place.reshape(-1, 1) % (2 * n)
        knots = np.floor(place) + np.arange(order + 1) - order // 2
        own = _basis_spline(np.abs(place - knots), order)
        knots = knots.astype(index) % (n if boundary == "periodic" else 2 * n)
        knots = np.minimum(knots, 2 * n - 1 - knots)
        columns = (n * columns[:, :, None] + knots[:, None]).reshape(size, -1)
        weights = (weights[:, :, None] * own[:, None]).reshape(size, -1)
    starts = np.arange(size + 1, dtype=index) * taps
    return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(size, size))


def _basis_spline(distance: Array, order: int) -> Array:
    if order < 3:
        return 1 - distance
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _along(A: Array | scipy.sparse.sparray, x: Array, axis: int) -> Array:
    """The product of a square matrix with each line of ``x`` along ``axis``."""
    lines = np.moveaxis(x, axis, 0)
    return np.moveaxis((A @ lines.reshape(len(lines), -1)).reshape(lines.shape), 0, axis)

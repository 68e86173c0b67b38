"""Differences between neighbouring pixels."""

import functools

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_shape, is_lazy
from graphops.forward.blur import Blur
from graphops.operators.base import Basis, Operator


def grid_gradient(shape: Shape | int) -> Operator:
    """Forward differences along each axis, from ``shape`` to ``(ndim, *shape)``. The last along each axis is zero."""
    return GridGradient(as_shape(shape))


def grid_laplacian(shape: Shape | int) -> Operator:
    """The Laplacian of the graph that joins each pixel to its nearest neighbours: ``GᵀG`` for the gradient ``G``."""
    return GridLaplacian(as_shape(shape))


class GridGradient(Operator):
    """What :func:`grid_gradient` returns."""

    def __init__(self, dims: Shape) -> None:
        # float32, so that in a sum the other terms decide the type
        super().__init__(dims, (len(dims), *dims), dtype=np.float32, kind="∇")

    def _forward(self, x: Array) -> Array:
        if is_lazy(x):
            return np.stack([np.diff(x, axis=k, append=x[_along(k, -1, None)]) for k in range(len(self.dims))])
        slopes = np.empty((len(self.dims), *x.shape), x.dtype)
        for axis, slope in enumerate(slopes):
            np.subtract(x[_along(axis, 1, None)], x[_along(axis, None, -1)], out=slope[_along(axis, None, -1)])
            slope[_along(axis, -1, None)] = 0
        return slopes

    def _backward(self, y: Array) -> Array:
        if is_lazy(y):
            zero = y.dtype.type(0)
            steps = (np.diff(y[k][_along(k, None, -1)], axis=k, prepend=zero, append=zero) for k in range(len(y)))
            return -functools.reduce(np.add, steps)
        x = np.zeros(y.shape[1:], y.dtype)
        for axis, slope in enumerate(y):
            _spread(slope[_along(axis, None, -1)], axis, x)
        return x

    def known_normal(self) -> Operator:
        return GridLaplacian(self.dims)


class GridLaplacian(Operator):
    """What :func:`grid_laplacian` returns."""

    def __init__(self, dims: Shape) -> None:
        super().__init__(dims, dtype=np.float32, kind="∇ᵀ∇", semidefinite=True)

    def _as_blur(self) -> Operator:
        ndim = len(self.dims)
        stencil = np.zeros((3,) * ndim, np.float32)
        for axis in range(ndim):
            np.moveaxis(stencil, axis, -1)[(1,) * (ndim - 1)] += (-1, 2, -1)
        return Blur(stencil, self.dims)

    def _forward(self, x: Array) -> Array:
        if is_lazy(x):
            return self._as_blur()._forward(x)
        result = np.zeros(x.shape, x.dtype)
        for axis in range(len(self.dims)):
            _spread(np.diff(x, axis=axis), axis, result)
        return result

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        if basis != "cosine":
            return None
        return functools.reduce(np.add.outer, [4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in self.dims])

    def known_diagonal(self) -> Array:
        neighbours = [np.add(np.arange(n) > 0, np.arange(n) < n - 1, dtype=self.dtype) for n in self.dims]
        return functools.reduce(np.add.outer, neighbours)

    def known_null_vector(self) -> Array:
        return np.ones(self.dims, self.dtype)

    def tocsr(self) -> scipy.sparse.csr_array:
        return self._as_blur().tocsr()


def _along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _spread(steps: Array, axis: int, x: Array) -> None:
    """Add to ``x`` the adjoint of :func:`numpy.diff`, applied to ``steps``."""
    x[_along(axis, None, -1)] -= steps
    x[_along(axis, 1, None)] += steps

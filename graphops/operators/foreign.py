"""Matrices and other libraries' operators, as ours."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_real, as_shape
from graphops.operators.base import Operator, is_operator


def aslinearoperator(A: Any, dims: Shape | None = None, dimsd: Shape | None = None) -> Operator:
    """Wrap a dense array, a SciPy sparse array, or a SciPy or PyLops operator as an :class:`Operator`.

    Parameters
    ----------
    A : array or operator
        Real. One of ours comes back as it is, unless it is given other shapes.
    dims, dimsd : tuple of int, optional
        The shapes of an input and of an output. They default to those that ``A`` carries, else to flat vectors.
        A square ``A`` with no output shape of its own takes ``dims`` for both.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> A = gop.aslinearoperator(np.eye(6), dims=(2, 3))
    >>> (A @ np.ones((2, 3))).shape, A.symmetric
    ((2, 3), True)
    """
    if not is_operator(A):
        if np.ndim(A) != 2:
            found = f"an array of shape {np.shape(A)}" if np.ndim(A) else repr(A)
            raise TypeError(f"an operator must be a 2-D array, a sparse array or a linear operator, not {found}")
        A = as_real(A, "the matrix")
    if np.dtype(getattr(A, "dtype", None)).kind == "c":
        raise TypeError(f"an operator must be real, not {A.dtype}; stack its real and imaginary parts as separate rows")
    rows, columns = A.shape
    own, ownd = tuple(getattr(A, "dims", (columns,))), tuple(getattr(A, "dimsd", (rows,)))
    dims = own if dims is None else as_shape(dims, "dims")
    if dimsd is None:
        dimsd = dims if dims != own and ownd == (columns,) else ownd
    dimsd = as_shape(dimsd, "dimsd")
    for name, shape, size in (("dims", dims, columns), ("dimsd", dimsd, rows)):
        if math.prod(shape) != size:
            raise ValueError(f"{name} must hold {size} values for a {rows}×{columns} operator, not {shape}")
    if isinstance(A, Operator) and (dims, dimsd) == (own, ownd):
        return A
    source = A.source if isinstance(A, Wrapped) else A
    is_matrix = isinstance(source, np.ndarray) or scipy.sparse.issparse(source)
    return (Matrix if is_matrix else Wrapped)(source, dims, dimsd)


class Wrapped(Operator):
    """Any object with ``matvec`` and ``rmatvec``. It sees flat vectors only."""

    def __init__(self, source: Any, dims: Shape, dimsd: Shape) -> None:
        self.source = source
        ours = isinstance(source, Operator)
        super().__init__(
            dims,
            dimsd,
            dtype=np.dtype(getattr(source, "dtype", None)),
            kind=source.kind if ours else type(source).__name__.strip("_"),
            symmetric=source.symmetric if ours else None,
            semidefinite=ours and source.semidefinite,
        )

    def _forward(self, x: Array) -> Array:
        return self._by_column(self.source.matvec, x, self.dimsd)

    def _backward(self, y: Array) -> Array:
        return self._by_column(self.source.rmatvec, y, self.dims)

    def _by_column(self, product: Any, x: Array, shape: Shape) -> Array:
        # Each column is a copy in at least the operator's own type: compiled operators ask for that, and some of
        # PyLops' hand their input back or write to it.
        dtype = np.promote_types(x.dtype, self.dtype)
        columns = [product(x[..., k].astype(dtype, order="C").ravel()) for k in range(x.shape[-1])]
        return np.stack(columns, axis=-1).astype(x.dtype, copy=False).reshape(*shape, -1)

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.source.tocsr() if isinstance(self.source, Operator) else super().tocsr()


class Matrix(Wrapped):
    """A dense or sparse matrix, which is not copied."""

    def __init__(self, source: Any, dims: Shape, dimsd: Shape) -> None:
        super().__init__(source, dims, dimsd)
        sparse = scipy.sparse.issparse(source)
        self.matrix = scipy.sparse.csr_array(source) if sparse else source
        self.kind = "sparse matrix" if sparse else "dense matrix"
        # One that differs from its transpose may do so by rounding alone, so that proves nothing.
        if self.symmetric is None and not (self.matrix != self.matrix.T).sum():
            self.symmetric = True

    def _forward(self, x: Array) -> Array:
        return (self.matrix @ x.reshape(-1, x.shape[-1])).astype(x.dtype, copy=False).reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        return (self.matrix.T @ y.reshape(-1, y.shape[-1])).astype(y.dtype, copy=False).reshape(*self.dims, -1)

    def known_diagonal(self) -> Array | None:
        return self.matrix.diagonal().reshape(self.dims) if self.shape[0] == self.shape[1] else None

    def _arrays(self) -> list[Array]:
        A = self.matrix
        return [A.data, A.indices, A.indptr] if scipy.sparse.issparse(A) else [A]

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.matrix, dtype=self.dtype, copy=True)

"""Matrices and other libraries' operators, as ours."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_real, as_shape, in_precision
from graphops.operators.base import Basis, Operator, is_operator


def aslinearoperator(A: Any, dims: Shape | None = None, dimsd: Shape | None = None) -> Operator:
    """Wrap a dense array, a SciPy sparse array, or a SciPy or PyLops operator as an :class:`Operator`.

    Parameters
    ----------
    A : array or operator
        Real or complex. One of ours comes back as it is, unless it is given other shapes.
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
        A = as_real(A, "the matrix", complex=True)
    rows, columns = A.shape
    own, ownd = tuple(getattr(A, "dims", (columns,))), tuple(getattr(A, "dimsd", (rows,)))
    dims = own if dims is None else as_shape(dims, "dims")
    if dimsd is None:
        dimsd = dims if dims != own and ownd == (columns,) else ownd
    dimsd = as_shape(dimsd, "dimsd")
    for name, shape, size in (("dims", dims, columns), ("dimsd", dimsd, rows)):
        if math.prod(shape) != size:
            raise ValueError(f"{name} must hold {size} values for a {rows}×{columns} operator, not {shape}")
    if isinstance(A, Operator):
        A.is_complex  # noqa: B018 - settles the type, before the algebra relies on it
        if (dims, dimsd) == (own, ownd):
            return A
    source = A.source if isinstance(A, Wrapped) else A
    if isinstance(source, np.ndarray) or scipy.sparse.issparse(source):
        return Matrix(source, dims, dimsd)
    return aslinearoperator((Reshaped if isinstance(source, Operator) else Foreign)(source, dims, dimsd))


class Wrapped(Operator):
    """A matrix or an operator, ``source``, with the shapes of its input and output."""

    def __init__(self, source: Any, dims: Shape, dimsd: Shape, **facts: Any) -> None:
        self.source = source
        super().__init__(dims, dimsd, dtype=np.dtype(getattr(source, "dtype", None)), **facts)


class Foreign(Wrapped):
    """Any object with ``matvec`` and ``rmatvec``. It sees flat vectors only."""

    is_trusted = False

    def __init__(self, source: Any, dims: Shape, dimsd: Shape) -> None:
        super().__init__(source, dims, dimsd, kind=type(source).__name__.strip("_"))
        self._type_is_certain = self._declared_complex

    def _forward(self, x: Array) -> Array:
        return self._by_column(self.source.matvec, x, self.dimsd)

    def _backward(self, y: Array) -> Array:
        return self._by_column(self.source.rmatvec, y, self.dims)

    def _by_column(self, product: Any, x: Array, shape: Shape) -> Array:
        # Each column is a copy in at least the operator's own precision: compiled operators ask for that, and some of
        # PyLops' hand their input back or write to it.
        dtype = np.promote_types(x.dtype, np.finfo(self.dtype).dtype)
        columns = [product(x[..., k].astype(dtype, order="C").ravel()) for k in range(x.shape[-1])]
        return in_precision(np.stack(columns, axis=-1), x.dtype).reshape(*shape, -1)


class Reshaped(Wrapped):
    """One of our operators, on arrays of other shapes."""

    _takes_any_type = True

    def __init__(self, source: Operator, dims: Shape, dimsd: Shape) -> None:
        facts = {"kind": source.kind, "symmetric": source.symmetric, "semidefinite": source.semidefinite}
        super().__init__(source, dims, dimsd, **facts)

    def _forward(self, x: Array) -> Array:
        return self.source._times(x.reshape(*self.source.dims, -1)).reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        return self.source._adjoint_times(y.reshape(*self.source.dimsd, -1)).reshape(*self.dims, -1)

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        values = self.source.known_eigenvalues("pixel") if self.dims == self.dimsd else None
        if values is None or np.ndim(values) == 0:
            return values
        return np.broadcast_to(values, self.source.dims).reshape(self.dims) if basis == "pixel" else None

    def known_normal(self) -> Operator | None:
        return self.source.known_normal() if self.dims == self.source.dims else None

    def approximate_normal(self) -> Operator | None:
        return self.source.approximate_normal() if self.dims == self.source.dims else None

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.source.tocsr()


class Matrix(Wrapped):
    """A dense or sparse matrix, which is not copied."""

    def __init__(self, source: Any, dims: Shape, dimsd: Shape) -> None:
        sparse = scipy.sparse.issparse(source)
        super().__init__(source, dims, dimsd, kind="sparse matrix" if sparse else "dense matrix")
        self.matrix = scipy.sparse.csr_array(source) if sparse else source
        # One that differs from its adjoint may do so by rounding alone, so that proves nothing.
        if self.symmetric is None:
            adjoint = self.matrix.T.conj() if self.is_complex else self.matrix.T
            self.symmetric = None if (self.matrix != adjoint).sum() else True

    def _forward(self, x: Array) -> Array:
        return in_precision(self.matrix @ x.reshape(-1, x.shape[-1]), x.dtype).reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        x = (self.matrix.T @ y.reshape(-1, y.shape[-1]).conj()).conj()
        return in_precision(x, y.dtype).reshape(*self.dims, -1)

    def known_diagonal(self) -> Array | None:
        return self.matrix.diagonal().reshape(self.dims) if self.shape[0] == self.shape[1] else None

    def _arrays(self) -> list[Array]:
        A = self.matrix
        return [A.data, A.indices, A.indptr] if scipy.sparse.issparse(A) else [A]

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.matrix, dtype=self.dtype, copy=True)

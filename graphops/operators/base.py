"""The class of all our linear operators."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from graphops.arguments import Array, Shape, as_integer, as_number, as_shape, float_type, is_lazy
from graphops.memory import format_bytes, require_memory

# The bases in which an operator may know itself to be diagonal: the pixels, and those of scipy.fft.rfftn and dctn.
Basis: TypeAlias = Literal["pixel", "fourier", "cosine"]

# A matrix with no better way to assemble itself is applied to blocks of the identity of about this many entries.
_BLOCK_ENTRIES = 2**22
_USE_PRODUCTS = "use the operator's products, as in A @ x, or a crop of the image"


class Operator(LinearOperator):
    """A real linear map from arrays of shape ``dims`` to arrays of shape ``dimsd``.

    It is a :class:`scipy.sparse.linalg.LinearOperator`, and carries what PyLops reads. ``A @ x`` takes ``(n,)``,
    ``(n, k)``, an image of shape ``dims`` or one with a last axis of channels. It answers in the same form, and in
    the float type of ``x``. Sums, products, scalings, powers and ``.T`` are lazy.

    To write an operator, subclass this and define ``_forward``, and ``_backward`` unless it is symmetric.

    Attributes
    ----------
    dims, dimsd : tuple of int
        The shapes of an input and of an output.
    kind : str
        What the operator is, in a few words.
    symmetric : bool or None
        True if it is certainly symmetric, False if it is not by construction, None if that is not known.
    semidefinite : bool
        True if it is certainly symmetric with no negative eigenvalue.
    """

    explicit = False  # for PyLops: there is no matrix in ``.A``
    takes_shaped = True  # for the solvers: there is no need to flatten

    def __init__(
        self,
        dims: Shape,
        dimsd: Shape | None = None,
        *,
        dtype: DTypeLike = np.float64,
        kind: str | None = None,
        symmetric: bool | None = None,
        semidefinite: bool = False,
    ) -> None:
        self.dims = as_shape(dims, "dims")
        self.dimsd = self.dims if dimsd is None else as_shape(dimsd, "dimsd")
        super().__init__(float_type(dtype), (math.prod(self.dimsd), math.prod(self.dims)))
        self.kind = kind or type(self).__name__
        self.symmetric = (True if semidefinite else symmetric) if self.shape[0] == self.shape[1] else False
        self.semidefinite = semidefinite

    # What a subclass defines.

    def _forward(self, x: Array) -> Array:
        """Map a float array of shape ``(*dims, channels)`` to a new one, ``(*dimsd, channels)``. Leave ``x`` as is."""
        raise NotImplementedError(f"{type(self).__name__} must define _forward")

    def _backward(self, y: Array) -> Array:
        """The adjoint of :meth:`_forward`."""
        if not self.symmetric:
            raise NotImplementedError(f"{type(self).__name__} has no adjoint: it must define _backward")
        return self._forward(y)

    # What a subclass may know about itself. None means that it does not.

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        """The eigenvalues, broadcastable against the transform of one channel, if ``basis`` diagonalises it."""
        return None

    def known_diagonal(self) -> Array | None:
        """The exact diagonal, of shape ``dims``, if that is cheap."""
        values = self.known_eigenvalues("pixel")
        return None if values is None else np.broadcast_to(values, self.dims)

    def known_symmetrizer(self) -> Array | None:
        """For one that is not symmetric: ``s`` of shape ``dims`` such that ``diag(s) A diag(1/s)`` is."""
        return None

    def known_null_vector(self) -> Array | None:
        """For a Laplacian, or a system that holds one: the vector that it kills, of shape ``dims``."""
        return None

    @property
    def nbytes(self) -> int:
        """The bytes held in arrays: weights, a PSF, a matrix."""
        return sum({id(array): array.nbytes for array in self._arrays()}.values())

    def _arrays(self) -> list[Array]:
        """The arrays that :attr:`nbytes` counts. One that several parts share counts once."""
        own = [item for item in self._held() if isinstance(item, np.ndarray)]
        return own + [array for item in self._held() if isinstance(item, Operator) for array in item._arrays()]

    def lazy_template(self) -> Any:
        """If products are lazy, a Dask array of shape ``dims``. A solver with no start makes one like it."""
        parts = (item.lazy_template() for item in self._held() if isinstance(item, Operator) and item.dims == self.dims)
        return next((template for template in parts if template is not None), None)

    def _held(self) -> list[Any]:
        return [item for value in vars(self).values() for item in (value if isinstance(value, tuple) else [value])]

    def __repr__(self) -> str:
        grids = ["×".join(map(str, dims)) for dims in (self.dims, self.dimsd)]
        grid = f"on {grids[0]}" if self.dims == self.dimsd else " → ".join(grids)
        facts = [f"{self.shape[0]}×{self.shape[1]} {grid}", str(self.dtype)]
        if self.symmetric:
            facts.append("symmetric semidefinite" if self.semidefinite else "symmetric")
        return f"<{self.kind}: {', '.join(facts)}, {format_bytes(self.nbytes)}>"

    # Matrices.

    def tocsr(self) -> scipy.sparse.csr_array:
        """The matrix, as a new :class:`scipy.sparse.csr_array`. Pixels are numbered in C order."""
        blocks, nbytes = [], 0
        for start, block in self._column_blocks():
            blocks.append(scipy.sparse.csc_array(block))
            nbytes += 2 * blocks[-1].data.nbytes
            require_memory(nbytes * self.shape[1] // (start + block.shape[1]), "the sparse matrix", _USE_PRODUCTS)
        return scipy.sparse.hstack(blocks).tocsr()

    def toarray(self) -> Array:
        """The matrix, as a dense array. One that cannot fit in memory is refused."""
        self._require_dense()
        matrix = np.empty(self.shape, self.dtype)
        for start, block in self._column_blocks():
            matrix[:, start : start + block.shape[1]] = block
        return matrix

    def _require_dense(self) -> None:
        rows, columns = self.shape
        require_memory(
            rows * columns * self.dtype.itemsize, f"a dense {rows}×{columns} matrix", f"try .tocsr(), {_USE_PRODUCTS}"
        )

    def _column_blocks(self) -> Iterator[tuple[int, Array]]:
        n, width = self.shape[1], max(1, _BLOCK_ENTRIES // max(self.shape))
        for start in range(0, n, width):
            yield start, self._matmat(np.eye(n, min(width, n - start), -start, self.dtype))

    # Products with arrays.

    def _apply(self, function: Callable[[Array], Array], x: Any, dims: Shape, dimsd: Shape, flat: bool = False) -> Any:
        """Bring ``x`` to the form ``(*dims, channels)``, apply ``function``, and answer in the form that came."""
        if not is_lazy(x):
            x = np.asarray(x)
        if x.dtype.kind == "c":  # a real operator acts on both parts alike
            real, imaginary = (self._apply(function, part, dims, dimsd, flat) for part in (x.real, x.imag))
            return real + 1j * imaginary
        if x.dtype.kind not in "buif":
            raise TypeError(f"x must be an array of numbers or an operator, not an array of type {x.dtype}")
        n, m = math.prod(dims), math.prod(dimsd)
        if not flat and x.shape[: len(dims)] == dims and x.ndim <= len(dims) + 1:
            form = dimsd + x.shape[len(dims) :]
        elif x.shape[:1] == (n,) and x.ndim <= 2:
            form = (m, *x.shape[1:])
        else:
            raise ValueError(
                f"x must have shape {dims} or ({n},), with or without a last axis of channels, "
                f"for {self.kind}; it has shape {x.shape}"
            )
        dtype = float_type(x.dtype) if x.dtype.kind == "f" else np.promote_types(float_type(x.dtype), self.dtype)
        if x.size == 0:
            return np.zeros(form, dtype)
        y = function(x.astype(dtype, copy=False).reshape(*dims, x.size // n))
        return y.astype(dtype, copy=False).reshape(form)

    def _matmat(self, x: Array, pool: Any = None) -> Array:  # PyLops passes a pool; our threads are our own
        return self._apply(self._forward, x, self.dims, self.dimsd, flat=True)

    def _rmatmat(self, y: Array, pool: Any = None) -> Array:
        return self._apply(self._backward, y, self.dimsd, self.dims, flat=True)

    _matvec, _rmatvec = _matmat, _rmatmat

    # The algebra. Its classes derive from this one, so they are imported when they are needed.

    def dot(self, x: Any) -> Any:
        """Apply to an array; or compose, lazily, with a number, a sparse matrix or any library's operator."""
        from graphops.operators.algebra import multiply

        if isinstance(x, numbers.Number) or (isinstance(x, np.ndarray) and x.ndim == 0):
            return multiply(self, scale=as_number(x, "the factor of an operator"))
        if is_operator(x):
            return multiply(self, x)
        return self._apply(self._forward, x, self.dims, self.dimsd)

    def __rmul__(self, x: Any) -> Any:
        from graphops.operators.algebra import multiply

        if is_operator(x):
            return multiply(x, self)
        if np.ndim(x) == 0:
            return self.dot(x)
        return self._rmatmat(np.asarray(x).T).T

    def __truediv__(self, divisor: float) -> Operator:
        return self.dot(1 / as_number(divisor, "the divisor of an operator"))

    def __neg__(self) -> Operator:
        return self.dot(-1)

    def __pow__(self, exponent: int) -> Operator:
        from graphops.operators.algebra import power

        return power(self, as_integer(exponent, "the exponent of an operator"))

    def __add__(self, other: Any) -> Operator:
        from graphops.operators.algebra import add

        return add(self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        from graphops.operators.algebra import add

        return add(self, other, sign=-1)

    def __rsub__(self, other: Any) -> Operator:
        return -self + other

    def _adjoint(self) -> Operator:
        from graphops.operators.algebra import Adjoint

        return self if self.symmetric and self.dims == self.dimsd else Adjoint(self)

    def _transpose(self) -> Operator:
        return self._adjoint()


def is_operator(x: Any) -> bool:
    """Whether ``x`` is a sparse matrix or a linear operator of any library, as opposed to an array."""
    return scipy.sparse.issparse(x) or (hasattr(x, "matvec") and hasattr(x, "shape"))

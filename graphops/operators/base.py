"""The class of all our linear operators."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from graphops.arguments import (
    Array,
    Shape,
    as_integer,
    as_number,
    as_parts,
    as_shape,
    complex_type,
    float_type,
    from_parts,
    in_precision,
    is_lazy,
    real_type,
    unmasked,
)
from graphops.memory import format_bytes, require_memory
from graphops.operators.structure import Basis as Basis
from graphops.operators.structure import Structure

# A matrix with no better way to assemble itself is applied to blocks of the identity of about this many entries.
_BLOCK_ENTRIES = 2**22
_LARGEST_PROBED = 2**26  # a larger operator may be meant for Dask arrays that do not fit in memory
_USE_PRODUCTS = "use the operator's products, as in A @ x, or a crop of the image"


class Operator(Structure, LinearOperator):
    """A linear map from arrays of shape ``dims`` to arrays of shape ``dimsd``.

    It is a :class:`scipy.sparse.linalg.LinearOperator`, and carries what PyLops reads. ``A @ x`` takes ``(n,)``,
    ``(n, k)``, an image of shape ``dims`` or one with a last axis of channels. The result has the same form and the
    same precision as ``x``. Sums, products, scalings, powers, the transpose ``.T`` and the adjoint ``.H`` are lazy.

    To write an operator, subclass this and define ``_forward``, and ``_backward`` unless it is symmetric. They
    receive real arrays if ``dtype`` is real, and complex arrays if it is complex. The methods named ``known_…`` and
    ``solve_shifted`` declare structure, which makes solves exact or faster.

    Attributes
    ----------
    dims, dimsd : tuple of int
        The shapes of an input and of an output.
    kind : str
        What the operator is, in a few words.
    symmetric : bool or None
        True if it is certainly symmetric, False if it is not by construction, None if that is not known.
        For a complex operator it means Hermitian.
    semidefinite : bool
        True if it is certainly symmetric with no negative eigenvalue.
    """

    dtype: np.dtype[Any]
    explicit = False  # for PyLops: there is no matrix in ``.A``
    takes_shaped = True  # for the solvers: there is no need to flatten
    _takes_any_type = False  # whether _forward and _backward take real and complex arrays alike

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if {"_forward", "_backward"} & vars(cls).keys() and "_takes_any_type" not in vars(cls):
            cls._takes_any_type = False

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
        self._declared_complex = self.dtype.kind == "c"
        self._type_is_certain = self._declared_complex or str(type(self)._forward.__module__).startswith("graphops.")

    # What a subclass defines.

    def _forward(self, x: Array) -> Array:
        """Map a float array of shape ``(*dims, channels)`` to a new one, ``(*dimsd, channels)``. Leave ``x`` as is."""
        raise NotImplementedError(f"{type(self).__name__} must define _forward")

    def _backward(self, y: Array) -> Array:
        """The adjoint of :meth:`_forward`: the transpose, conjugated if the operator is complex."""
        if not self.symmetric:
            raise NotImplementedError(f"{type(self).__name__} has no adjoint: it must define _backward")
        return self._forward(y)

    @property
    def is_complex(self) -> bool:
        """Whether a real array can give a complex result.

        An operator may declare a real type and return complex values. So one that was written outside graphops is
        applied once, and its ``dtype`` is corrected.
        """
        if not self._type_is_certain and max(self.shape) <= _LARGEST_PROBED:
            with np.errstate(all="ignore"):
                self._times(np.ones((*self.dims, 1), self.dtype))
        return self.dtype.kind == "c"

    @property
    def is_trusted(self) -> bool:
        """Whether the adjoint needs no test: all products are those of matrices and of graphops' own classes."""
        ours = all(str(method.__module__).startswith("graphops.") for method in (self._forward, self._backward))
        return ours and all(item.is_trusted for item in self._held() if isinstance(item, Operator))

    @property
    def vector_updates(self) -> Any:
        """For the solvers: compiled loops for the updates of their vectors."""
        from graphops.compiled import updates

        return updates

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
        matrix = np.empty(self.shape, complex_type(self.dtype) if self.is_complex else self.dtype)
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
            yield start, self._matmat(np.eye(n, min(width, n - start), -start, real_type(self.dtype)))

    # Products with arrays.

    def _in_own_type(self, function: Callable[[Array], Array], x: Array) -> Array:
        """Call one of this operator's linear methods on a real or complex ``x``, in the type that it expects."""
        if self._takes_any_type:
            return function(x)
        if self._declared_complex:
            return function(x.astype(complex_type(x.dtype), copy=False))
        y = function(as_parts(x))  # it acts on both parts alike
        if y.dtype.kind == "c":
            self.dtype = complex_type(self.dtype)
        self._type_is_certain = True
        return from_parts(y) if x.dtype.kind == "c" else y

    def extended(self, method: Callable[[Array, float], Array], y: Any, shift: float) -> Array:
        """``method(y, shift)`` for :attr:`solve_shifted` or :attr:`solve_damped`, on any ``y`` that ``A.H`` takes."""
        return self._apply(lambda y: method(y, shift), y, self.dimsd, self.dims)

    def _times(self, x: Array) -> Array:
        """:meth:`_forward` for an array of any type. Operators made of others call this."""
        return self._in_own_type(self._forward, x)

    def _adjoint_times(self, y: Array) -> Array:
        return self._in_own_type(self._backward, y)

    def _apply(self, function: Callable[[Array], Array], x: Any, dims: Shape, dimsd: Shape, flat: bool = False) -> Any:
        """Bring ``x`` to the form ``(*dims, channels)``, apply ``function``, and answer in the form that came."""
        x = _unmasked_chunks(x) if is_lazy(x) else unmasked(x, "x")
        if x.dtype.kind not in "buifc":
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
        dtype = float_type(x.dtype)
        if x.dtype.kind in "bui":
            dtype = np.promote_types(dtype, real_type(self.dtype))
        if x.size == 0:
            return np.zeros(form, dtype)
        y = self._in_own_type(function, x.astype(dtype, copy=False).reshape(*dims, x.size // n))
        return in_precision(y, dtype).reshape(form)

    def _on_columns(self, function: Callable[[Array], Array], x: Array, dims: Shape, dimsd: Shape) -> Array:
        """SciPy's ``matmat``, in which any axes before the last two are a batch."""
        if x.ndim <= 2:
            return self._apply(function, x, dims, dimsd, flat=True)
        columns = np.moveaxis(x, -2, 0)
        y = self._apply(function, columns.reshape(len(columns), -1), dims, dimsd, flat=True)
        return np.moveaxis(y.reshape(len(y), *columns.shape[1:]), 0, -2)

    def _matmat(self, x: Array, pool: Any = None) -> Array:  # PyLops passes a pool; our threads are our own
        return self._on_columns(self._forward, x, self.dims, self.dimsd)

    def _rmatmat(self, y: Array, pool: Any = None) -> Array:
        return self._on_columns(self._backward, y, self.dimsd, self.dims)

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x) if x.shape == (self.shape[1], 1) else self._matmat(x[..., None])[..., 0]

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y) if y.shape == (self.shape[0], 1) else self._rmatmat(y[..., None])[..., 0]

    def matmat(self, X: Any, pool: Any = None) -> Array:
        """The product with each column of ``X``."""
        return super().matmat(X)

    def rmatmat(self, X: Any, pool: Any = None) -> Array:
        """The product of the adjoint with each column of ``X``."""
        return super().rmatmat(X)

    # The algebra. Its classes derive from this one, so they are imported when they are needed.

    def dot(self, x: Any) -> Any:
        """Apply to an array; or compose, lazily, with a number, a sparse matrix or any library's operator."""
        from graphops.operators.algebra import multiply

        if isinstance(x, numbers.Number) or (isinstance(x, np.ndarray) and x.ndim == 0):
            return multiply(self, scale=_as_scalar(x, "the factor of an operator"))
        if is_operator(x):
            return multiply(self, x)
        return self._apply(self._forward, x, self.dims, self.dimsd)

    def __mul__(self, x: Any) -> Any:
        return self.dot(x)

    def __rmul__(self, x: Any) -> Any:
        from graphops.operators.algebra import multiply

        if is_operator(x):
            return multiply(x, self)
        if np.ndim(x) == 0:
            return self.dot(x)
        return self._rmatmat(unmasked(x, "x").T.conj()).T.conj()

    def __truediv__(self, divisor: complex) -> Operator:
        return self.dot(1 / _as_scalar(divisor, "the divisor of an operator"))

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
        from graphops.operators.adjoints import Adjoint

        return self if self.symmetric and self.dims == self.dimsd else Adjoint(self)

    def _transpose(self) -> Operator:
        from graphops.operators.adjoints import Conjugate

        return Conjugate(self._adjoint()) if self.is_complex else self._adjoint()


def is_operator(x: Any) -> bool:
    """Whether ``x`` is a sparse matrix or a linear operator of any library, as opposed to an array."""
    return scipy.sparse.issparse(x) or (hasattr(x, "matvec") and hasattr(x, "shape"))


def _as_scalar(value: Any, name: str) -> complex:
    """A finite number, which is a float unless it is complex."""
    if not np.iscomplexobj(value):
        return as_number(value, name)
    if not cmath.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    return complex(value)


def _unmasked_chunks(x: Any) -> Any:
    """A Dask array whose masked values, if it has any, are refused when it is computed."""
    from dask.array.utils import meta_from_array

    meta = meta_from_array(x)
    return x.map_blocks(unmasked, "x", meta=np.asarray(meta)) if np.ma.isMaskedArray(meta) else x

"""Operators that are given by their eigenvalues."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from graphops.arguments import Array, Shape, as_choice, as_real, as_shape, complex_type, in_precision, real_type
from graphops.operators.base import Basis, Operator
from graphops.operators.transforms import conjugate_eigenvalues, eigenvalues_of, laid_out, multiply_in_basis


class Spectral(Operator):
    """Multiplication by ``values`` in the Fourier or the cosine basis: a filter, given by its transfer function.

    Parameters
    ----------
    values : array
        The eigenvalues, laid out as by :func:`scipy.fft.fftn` or :func:`scipy.fft.dctn`. An axis of length 1 is
        broadcast. For a real filter, the half that :func:`scipy.fft.rfftn` keeps will do.
    shape : tuple of int
        The shape of the image, without channels.
    basis : {"fourier", "cosine", "pixel"}
    dtype : data type, optional
        By default the operator is real if ``values`` are those of a real filter.

    Examples
    --------
    >>> Spectral([1.0, 0.0, 0.0, 0.0], (4,)) @ [1.0, 2.0, 3.0, 6.0]
    array([3., 3., 3., 3.])
    """

    def __init__(
        self, values: ArrayLike, shape: Shape | int, basis: Basis = "fourier", *, dtype: DTypeLike | None = None
    ) -> None:
        dims, values = as_shape(shape), as_real(values, "values", complex=True)
        as_choice(basis, "basis", get_args(Basis))
        if dtype is None:
            real = _is_real(laid_out(values, dims, basis, full=True), basis)
            dtype = real_type(values.dtype) if real else complex_type(values.dtype)
        self.basis = basis
        self.values = np.array(laid_out(values, dims, basis, full=np.dtype(dtype).kind == "c"))
        self.values.flags.writeable = False
        hermitian = values.dtype.kind != "c"
        semidefinite = hermitian and bool(values.min() >= 0)
        kind = f"{basis} filter"
        super().__init__(dims, dtype=dtype, kind=kind, symmetric=hermitian or None, semidefinite=semidefinite)

    def _forward(self, x: Array) -> Array:
        return multiply_in_basis(x, in_precision(self.values, x.dtype), self.basis)

    def _backward(self, y: Array) -> Array:
        return multiply_in_basis(y, in_precision(self.values, y.dtype).conj(), self.basis)

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        return self.values if basis == self.basis else None


def confined(A: Operator, support: Array) -> Operator | None:
    """``SAS`` for the mask ``S`` of a support, as a preconditioner. None unless ``A`` knows its eigenvalues."""
    for basis in get_args(Basis) if A.dims == support.shape else ():
        if (values := eigenvalues_of(A, basis, full=A.is_complex)) is not None:
            return _Confined(A, np.real(values), basis, support)
    return None


class _Confined(Operator):
    """What :func:`confined` returns. Its solver is only approximate: it ignores the edge of the support."""

    def __init__(self, A: Operator, values: Array, basis: Basis, support: Array) -> None:
        self.values, self.basis, self.support = np.asarray(values), basis, support[..., None]
        super().__init__(A.dims, dtype=A.dtype, kind=f"confined {A.kind}", semidefinite=True)

    def _filtered(self, x: Array, gains: Array) -> Array:
        return self.support * multiply_in_basis(self.support * x, in_precision(gains, x.dtype), self.basis)

    def _forward(self, x: Array) -> Array:
        return self._filtered(x, self.values)

    def solve_shifted(self, b: Array, shift: float) -> Array:
        return np.where(self.support, self._filtered(b, 1 / (self.values + shift)), b / shift)


def _is_real(values: Array, basis: Basis) -> bool:
    """Whether the operator with these eigenvalues has real entries, to rounding."""
    rounding = 100 * np.finfo(values.dtype).eps * np.abs(values).max()
    if basis != "fourier":
        return values.dtype.kind != "c"
    return bool(np.abs(values - conjugate_eigenvalues(values, basis)).max() <= rounding)

"""Operators that scale each pixel on its own."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_real, as_shape, check_real, in_precision, is_lazy
from graphops.operators.base import Basis, Operator


class Identity(Operator):
    """The identity on arrays of the given shape."""

    _takes_any_type = True

    def __init__(self, shape: Shape | int) -> None:
        # float32, so that in a sum the other terms decide the type
        super().__init__(as_shape(shape), dtype=np.float32, kind="I", semidefinite=True)

    def _forward(self, x: Array) -> Array:
        return x.copy()

    def known_eigenvalues(self, basis: Basis) -> float:
        return 1.0

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.eye_array(self.shape[0], dtype=self.dtype, format="csr")


class Diagonal(Operator):
    """Multiplication by ``values``, real or complex, pixel by pixel. Every channel is scaled alike.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Diagonal([1.0, 2.0, 3.0]) @ [2.0, 2.0, 2.0]
    array([2., 4., 6.])
    """

    _takes_any_type = True

    def __init__(self, values: ArrayLike) -> None:
        self.values: Any = values
        if is_lazy(values):
            check_real(values, "values", complex=True)
        else:
            self.values = np.array(as_real(values, "values", complex=True), ndmin=1, order="C")
            self.values.flags.writeable = False
        real = self.values.dtype.kind != "c"
        semidefinite = real and not is_lazy(values) and bool(self.values.min() >= 0)
        super().__init__(self.values.shape, dtype=self.values.dtype, symmetric=real or None, semidefinite=semidefinite)

    def _forward(self, x: Array) -> Array:
        return x * in_precision(self.values, x.dtype)[..., None]

    def _backward(self, y: Array) -> Array:
        return self._forward(y) if self.symmetric else y * in_precision(self.values, y.dtype).conj()[..., None]

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        return self.values if basis == "pixel" else None

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.diags_array(np.array(self.values).ravel(), format="csr")

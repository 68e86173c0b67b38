"""The colour filters of a camera's sensor."""

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_choice, as_shape
from graphops.forward.sampling import Mask
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity


class Mosaic(Operator):
    """A Bayer mosaic, from ``(rows, columns, 3)`` to ``(rows, columns)``: each pixel keeps one of red, green and blue.

    The adjoint puts each value back in its channel, among zeros.

    Parameters
    ----------
    shape : tuple of int
        ``(rows, columns)``. They need not be even.
    pattern : {"RGGB", "BGGR", "GRBG", "GBRG"}
        The colours of the top left 2×2 pixels, row by row.

    Attributes
    ----------
    observed : array
        Of shape ``(rows, columns, 3)``: true at the values that are kept.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> gop.Mosaic((2, 3)) @ np.full((2, 3, 3), [1.0, 2.0, 3.0])
    array([[1., 2., 1.],
           [2., 3., 2.]])
    """

    def __init__(self, shape: Shape, pattern: str = "RGGB") -> None:
        dimsd = as_shape(shape)
        if len(dimsd) != 2:
            raise ValueError(f"shape must be (rows, columns), as that of the raw picture is, not {dimsd}")
        self.pattern = as_choice(pattern, "pattern", ("RGGB", "BGGR", "GRBG", "GBRG"))
        # float32, so that in a product the other factors decide the type
        super().__init__((*dimsd, 3), dimsd, dtype=np.float32, kind=f"Mosaic({pattern})")
        self._sites = [
            (slice(k // 2, None, 2), slice(k % 2, None, 2), "RGB".index(colour)) for k, colour in enumerate(pattern)
        ]

    @property
    def observed(self) -> Array:
        return self._backward(np.ones((*self.dimsd, 1), bool))[..., 0]

    def _forward(self, x: Array) -> Array:
        y = np.empty((*self.dimsd, x.shape[-1]), x.dtype)
        for site in self._sites:
            y[site[:2]] = x[site]
        return y

    def _backward(self, y: Array) -> Array:
        x = np.zeros((*self.dims, y.shape[-1]), y.dtype)
        for site in self._sites:
            x[site] = y[site[:2]]
        return x

    def known_normal(self) -> Operator:
        return Mask(self.observed)

    def known_gram(self) -> Operator:
        return Identity(self.dimsd)

    def tocsr(self) -> scipy.sparse.csr_array:
        rows, kept = self.shape[0], np.flatnonzero(self.observed)
        return scipy.sparse.csr_array((np.ones(rows, self.dtype), kept, np.arange(rows + 1)), shape=self.shape)

"""Several operators on one input."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from graphops.arguments import Array
from graphops.operators.base import Operator


class Stack(Operator):
    """The outputs of operators of equal shapes, along a new first axis."""

    def __init__(self, parts: Sequence[Operator], kind: str) -> None:
        self.parts = tuple(parts)
        super().__init__(parts[0].dims, (len(parts), *parts[0].dimsd), dtype=parts[0].dtype, kind=kind)

    def _forward(self, x: Array) -> Array:
        return np.stack([part._forward(x) for part in self.parts])

    def _backward(self, y: Array) -> Array:
        return np.add.reduce([part._backward(plane) for part, plane in zip(self.parts, y, strict=True)])

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.vstack([part.tocsr() for part in self.parts], format="csr")

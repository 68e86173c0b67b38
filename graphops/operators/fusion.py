"""Finding the sums and products that a graph's operator can apply in one pass over memory."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from graphops.arguments import Array
from graphops.operators.base import Operator


class Surrounded(NamedTuple):
    """``diag(left) @ core @ diag(right) + diag(diagonal)``. Each factor is a number or an array of shape ``dims``."""

    core: Any
    left: float | Array = 1.0
    right: float | Array = 1.0
    diagonal: float | Array = 0.0


def fused(A: Operator) -> Callable[[Array], Array] | None:
    """The product with ``A`` in one pass, if ``A`` is real diagonals around an operator that has a ``fused`` method."""
    parts = surrounded(A)
    return None if parts is None else parts.core.fused(parts.left, parts.right, parts.diagonal)


def surrounded(A: Operator) -> Surrounded | None:
    """``A`` as real diagonals around one operator that has a ``fused`` method. None if it is anything else."""
    if hasattr(A, "fused"):
        return Surrounded(A)
    parts: Sequence[Operator] = getattr(A, "terms", None) or getattr(A, "factors", ())
    if A.dtype.kind == "c" or not all(isinstance(B, Operator) and B.dims == B.dimsd == A.dims for B in parts):
        return None
    found = [(k, inner) for k, part in enumerate(parts) if (inner := surrounded(part))]
    if len(found) != 1:
        return None
    [(k, inner)] = found
    before, after = ([_diagonal(part) for part in side] for side in (parts[:k], parts[k + 1 :]))
    if any(values is None for values in before + after):
        return None
    if hasattr(A, "terms"):
        return inner._replace(diagonal=sum(before + after, inner.diagonal))
    left, right = times(A.scale, *before), times(*after)
    return Surrounded(
        inner.core, times(left, inner.left), times(inner.right, right), times(left, inner.diagonal, right)
    )


def times(*factors: Any) -> Any:
    """The product of numbers and arrays. It makes no array for a factor of 1, or if a factor is 0."""
    product: Any = 1.0
    for factor in factors:
        if np.ndim(factor) == 0 and factor == 0:
            return 0.0
        if np.ndim(product) == 0 and product == 1:
            product = factor
        elif np.ndim(factor) or factor != 1:
            product = product * factor
    return product


def _diagonal(A: Operator) -> Any:
    """The entries of a diagonal operator in double precision, if they are in memory."""
    values = A.known_eigenvalues("pixel")
    if isinstance(values, np.ndarray) and values.ndim:
        return np.ascontiguousarray(np.broadcast_to(values, A.dims), np.float64)
    return float(values) if isinstance(values, float | np.floating | np.ndarray) else None

"""The diagonal, trace and Frobenius norm of an operator: exact where it knows its entries, else from random probes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.arguments import Array, Shape, as_integer, as_real
from graphops.linalg.symmetric_form import as_square
from graphops.operators.base import Operator
from graphops.operators.foreign import Matrix
from graphops.weights.affinity import Affinity, Normalized

_GROUP = 8  # probes in one product


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity that may have been measured with random probes.

    Attributes
    ----------
    value : float or array
        The estimate. ``float(estimate)`` gives it too.
    error : float or array
        Its standard error. 0 where it is exact.
    """

    value: Any
    error: Any

    def __float__(self) -> float:
        return float(self.value)


def diagonal(A: Any, *, probes: int = 64, rng: Any = 0) -> Estimate:
    r"""The diagonal of a square operator, with shape ``dims``. For a filter, each pixel's weight in its own result.

    It is exact for a graph's filters and Laplacians, for matrices, and for an operator of at most ``probes`` rows.
    Otherwise it is the mean of :math:`v \circ Av` over ``probes`` vectors of random signs.

    Parameters
    ----------
    A : array or operator
    probes : int
    rng : int, Generator or None

    Returns
    -------
    Estimate
    """
    A, probes = as_square(A), as_integer(probes, "probes", minimum=2)
    if (exact := _exact_diagonal(A, probes)) is not None:
        return Estimate(exact, np.zeros(A.dims))
    total, squares = np.zeros(A.dims), np.zeros(A.dims)
    for v in sign_probes(A.dims, probes, rng):
        samples = v * (A @ v)
        total += samples.sum(axis=-1)
        squares += (samples**2).sum(axis=-1)
    mean = total / probes
    return Estimate(mean, np.sqrt(np.maximum(squares / probes - mean**2, 0) / (probes - 1)))


def trace(A: Any, *, probes: int = 32, rng: Any = 0) -> Estimate:
    r"""The trace of a square operator. For a filter, its degrees of freedom.

    It is exact where :func:`diagonal` is, and otherwise Hutchinson's mean of :math:`v^\top A v`.

    Parameters
    ----------
    A, probes, rng
        As in :func:`diagonal`.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import numpy as np
    >>> trace(np.diag([1.0, 2.0, 3.0]))
    Estimate(value=6.0, error=0.0)
    """
    A, probes = as_square(A), as_integer(probes, "probes", minimum=2)
    if (exact := _exact_diagonal(A, probes)) is not None:
        return Estimate(float(exact.sum()), 0.0)
    return _mean_over_probes(lambda v: v * (A @ v), A.dims, probes, rng)


def squared_norm(A: Operator, probes: int, rng: Any) -> Estimate:
    """The sum of the squares of the entries."""
    if isinstance(A, Normalized):
        left, right = (np.broadcast_to(side, A.dims).astype(np.float64) ** 2 for side in A.sides())
        off_diagonal = _off_diagonal_squares(A.K, right)
        return Estimate(
            float((A.gain**2 * left * off_diagonal + A.known_diagonal().astype(np.float64) ** 2).sum()), 0.0
        )
    if isinstance(A, Matrix):
        return Estimate(float((A.tocsr().data.astype(np.float64) ** 2).sum()), 0.0)
    if A.shape[0] <= probes:
        return Estimate(float((A.matmat(np.eye(A.shape[0])) ** 2).sum()), 0.0)
    return _mean_over_probes(lambda v: (A @ v) ** 2, A.dims, probes, rng)


def _off_diagonal_squares(K: Affinity, weights: Array) -> Array:
    return K.mapped(np.square) @ weights - K.known_diagonal().astype(np.float64) ** 2 * weights


def pixel_weights(W: Any, pixel: int | tuple[int, ...]) -> Array:
    """The weights with which the input's pixels make one pixel of the output: a row of ``W``, as an image.

    Parameters
    ----------
    W : array or operator
    pixel : tuple of int, or int
        An index into the output, such as ``(row, column)``. One integer counts in C order.

    Returns
    -------
    array
        Of shape ``W.dims``.

    Examples
    --------
    >>> import graphops as gop
    >>> pixel_weights(gop.graph([0.0, 0.0, 90.0], gop.Bilateral(float("inf"), 1, radius=1)).W, 1)
    array([0.5, 0.5, 0. ])
    """
    W = as_square(W, "W")
    index = tuple(pixel) if np.iterable(pixel) else (pixel,)
    shape = W.dims if len(index) > 1 else W.shape[:1]
    whole = tuple(as_integer(i, "each index in pixel", minimum=-math.inf) for i in index)
    if len(whole) != len(shape) or not all(-length <= i < length for i, length in zip(whole, shape, strict=True)):
        raise ValueError(f"pixel must be an index into shape {W.dims}, not {pixel!r}")
    impulse = np.zeros(shape, W.dtype)
    impulse[whole] = 1
    return as_real(W.T @ impulse.reshape(W.dims), "W's row")


def sign_probes(dims: Shape, count: int, rng: Any) -> Iterator[Array]:
    """Arrays of random signs, a few at a time, along a last axis."""
    rng = np.random.default_rng(rng)
    for start in range(0, count, _GROUP):
        yield 2.0 * rng.integers(2, size=(*dims, min(_GROUP, count - start)), dtype=np.int8) - 1


def _exact_diagonal(A: Operator, probes: int) -> Array | None:
    if (known := A.known_diagonal()) is not None:
        return known.astype(np.float64)
    if A.known_eigenvalues("fourier") is not None:
        impulse = np.zeros(A.dims)  # a periodic convolution has one value all along its diagonal
        impulse.flat[0] = 1
        return np.full(A.dims, (A @ impulse).flat[0])
    return A.matmat(np.eye(A.shape[0])).diagonal().reshape(A.dims).copy() if A.shape[0] <= probes else None


def _mean_over_probes(terms: Callable[[Array], Array], dims: Shape, probes: int, rng: Any) -> Estimate:
    samples = np.concatenate([terms(v).reshape(-1, v.shape[-1]).sum(axis=0) for v in sign_probes(dims, probes, rng)])
    return Estimate(float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(probes)))

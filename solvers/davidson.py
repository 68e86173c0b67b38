"""A block Davidson iteration, for the eigenvalues nearest to a target of an operator that is not symmetric."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from .driver import Step, iterate

BlockMap: TypeAlias = Callable[[np.ndarray], np.ndarray]


def davidson(
    A: BlockMap, x0: np.ndarray, target: float, *, k: int, M: BlockMap, **options: Any
) -> tuple[np.ndarray, np.ndarray, int]:
    """The ``k`` Ritz values nearest to ``target``, their vectors as columns, and the number of steps.

    As in LOBPCG, each step searches the span of the block, its preconditioned residuals and the block before. ``x0``
    has a few more than ``k`` columns, ``M`` is near the inverse of ``target − A``, and ``options`` go to the driver.
    """
    m = x0.shape[1]
    pairs: list[np.ndarray] = []

    def steps(basis: np.ndarray) -> Iterator[Step]:
        X = basis[:, :0]
        while True:
            basis = scipy.linalg.qr(basis, mode="economic")[0]
            image = A(basis)
            H = basis.T @ image
            values, C = np.linalg.eig(H)
            nearest = np.lexsort((-values.imag, np.abs(values - target)))[:m]
            # A real basis of the Ritz vectors. It has one more column if the last of them is half of a complex pair.
            Z = scipy.linalg.orth(np.hstack([C[:, nearest].real, C[:, nearest].imag]))
            previous, X, wanted = X, basis @ Z, Z.T @ C[:, nearest[:k]]
            residuals = image @ Z - X @ (Z.T @ H @ Z)
            pairs[:] = values[nearest[:k]], X @ wanted
            yield Step(np.abs(pairs[0]), np.linalg.norm(residuals @ wanted, axis=0).max(), scale=1.0)
            basis = np.hstack([X, M(residuals), previous])

    iterations = iterate(steps(x0), rtol=0, **options).iterations
    return pairs[0], pairs[1], iterations

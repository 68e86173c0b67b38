"""The leading singular values and vectors of an operator, from its products with random vectors."""

from typing import Any

import numpy as np
from scipy.linalg import svd
from scipy.sparse.linalg import aslinearoperator

from .arguments import count


def randomized_svd(
    A: Any, rank: int, *, oversampling: int = 10, passes: int = 2, rng: Any = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""Approximate :math:`A` by :math:`U \, \mathrm{diag}(s) \, V^\top` (Halko, Martinsson and Tropp, 2011).

    Parameters
    ----------
    A : array, sparse array or linear operator
    rank : int
        The number of singular values. No more than the shorter side of ``A`` are returned.
    oversampling : int
        Further random vectors. The result is exact once there are as many in all as the rank of ``A``.
    passes : int
        Products with :math:`AA^\top`, which help where the singular values fall slowly.
    rng : int or numpy.random.Generator

    Returns
    -------
    U, s, Vt
        As from :func:`numpy.linalg.svd`.

    Examples
    --------
    >>> randomized_svd(np.diag([3.0, 1.0, 2.0]), 2)[1]
    array([3., 2.])
    """
    rank, oversampling, passes = count(rank, "rank"), count(oversampling, "oversampling"), count(passes, "passes")
    if rank == 0:
        raise ValueError("rank must be an integer >= 1, found 0")
    A = aslinearoperator(A)
    width = min(rank + oversampling, *A.shape)
    Q = np.linalg.qr(A.matmat(np.random.default_rng(rng).standard_normal((A.shape[1], width))))[0]
    for _ in range(passes if width < min(A.shape) else 0):
        # Without the inner QR, rounding would lose every value below the root of the precision.
        Q = np.linalg.qr(A.matmat(np.linalg.qr(A.rmatmat(Q))[0]))[0]
    # The default driver is faster, but leaves the smallest values with errors of many eps.
    U, s, Vt = svd(A.rmatmat(Q).conj().T, full_matrices=False, lapack_driver="gesvd")
    return Q @ U[:, :rank], s[:rank], Vt[:rank]

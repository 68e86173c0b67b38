"""The size of a symmetric operator."""

import numpy as np
import scipy.sparse.linalg

from graphops.operators.base import Operator

_LARGEST_DENSE = 20  # the number of vectors that Lanczos would keep


def spectral_norm(A: Operator, tolerance: float = 1e-4) -> float:
    """The largest absolute eigenvalue, from below, within that share of it."""
    if A.shape[0] <= _LARGEST_DENSE:
        return float(np.linalg.norm(A.toarray(), 2))
    start = A @ np.random.default_rng(0).standard_normal(A.shape[0], A.dtype)
    if not (size := float(np.abs(start).max())):
        return 0.0
    # ARPACK's tolerance turns absolute for small eigenvalues.
    values = scipy.sparse.linalg.eigsh(A / size, 1, v0=start / size, tol=tolerance, return_eigenvectors=False)
    return size * float(abs(values[0]))

"""The size of an operator."""

import math

import numpy as np
import scipy.sparse.linalg

from graphops.arguments import real_type
from graphops.linalg.inversion import spectral_inverse
from graphops.operators.base import Operator
from graphops.solvers import lanczos

_LARGEST_DENSE = 20  # the number of vectors that Lanczos would keep
_NORM_STEPS = 12  # of Lanczos: they leave a blur, a projector or an MRI scan within 1% of its norm


def spectral_norm(A: Operator, tolerance: float = 1e-4) -> float:
    """The largest absolute eigenvalue of a symmetric operator, from below, within that share of it."""
    if A.shape[0] <= _LARGEST_DENSE:
        return float(np.linalg.norm(A.toarray(), 2))
    start = A @ np.random.default_rng(0).standard_normal(A.shape[0], real_type(A.dtype))
    if not (size := float(np.abs(start).max())):
        return 0.0
    # ARPACK's tolerance turns absolute for small eigenvalues.
    values = scipy.sparse.linalg.eigsh(A / size, 1, v0=start / size, tol=tolerance, return_eigenvectors=False)
    return size * float(abs(values[0]))


def operator_norm(H: Operator) -> float:
    """The largest singular value of ``H``. It is exact where a transform diagonalises ``HᴴH`` or ``HHᴴ``.

    For a window on such an operator it is that operator's, which is a close bound from above. Otherwise it is
    estimated from below.
    """
    window = H.known_window()
    squared = _known_squared_norm(H)
    if squared is None and window and 2 * H.shape[0] >= window[1].shape[0]:
        squared = _known_squared_norm(window[1])
    if squared is None:
        # Most forward models respond most to a smooth image, so the start leans towards a constant.
        start = 1 + np.random.default_rng(0).standard_normal(H.dims, real_type(H.dtype))
        size = float(np.abs(H @ start).max())  # divided out, so that no square overflows
        G = H / size if 0 < size < math.inf else None
        squared = size if G is None else size**2 * float(np.abs(lanczos(G.H @ G, start, _NORM_STEPS).x).max())
    if not 0 < squared < math.inf:
        raise ValueError(f"H must have a finite norm above 0, but {H!r} has {math.sqrt(abs(squared))}")
    return math.sqrt(squared)


def _known_squared_norm(H: Operator) -> float | None:
    if own := spectral_inverse(H):
        return float(np.abs(own.values).max()) ** 2
    known = ((gram := H.known_gram()) and spectral_inverse(gram)) or spectral_inverse(H.H @ H)
    return float(np.abs(known.values).max()) if known else None

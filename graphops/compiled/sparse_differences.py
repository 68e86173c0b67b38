"""The product with ``K − D`` for a CSR matrix ``K``, by differences, so that a constant gives exactly zero."""

from typing import Any

import numpy as np
from numba import uint64

from graphops.arguments import Array
from graphops.compiled.jit import loop, readable
from graphops.compiled.threads import for_each

_JOB_ROWS = 2**14


def differences(K: Any, x: Array) -> Array:
    """``Σ_j k_ij (x_j − x_i)`` for ``x`` of shape ``(nodes, channels)``."""
    arrays = [readable(np.require(array, requirements=["C", "A"])) for array in (K.data, K.indices, K.indptr, x)]
    out = np.empty(x.shape, x.dtype)
    for_each(lambda start: _sum(out, *arrays, start, min(start + _JOB_ROWS, len(x))), range(0, len(x), _JOB_ROWS))
    return out


@loop
def _sum(out: Array, weights: Array, columns: Array, rows: Array, x: Array, start: int, stop: int) -> None:
    for i in range(start, stop):
        for c in range(x.shape[1]):
            total, own = 0.0, x[i, c]
            for k in range(rows[i], rows[i + 1]):
                total += weights[uint64(k)] * (x[uint64(columns[uint64(k)]), c] - own)
            out[i, c] = total

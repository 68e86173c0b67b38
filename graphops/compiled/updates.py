"""The vector updates of conjugate gradients, each as one threaded pass over memory.

An operator hands this module to the solvers as its ``vector_updates``. Each function means what its namesake in
``graphops.solvers.vectors`` does, and leaves short and lazy vectors to it.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from graphops.compiled.jit import loop, readable
from graphops.compiled.threads import for_each
from graphops.solvers import vectors

# Entries in a job. It does not depend on the number of threads, so the sums do not either.
_JOB = 1 << 17
# A shorter vector fits in the cache, where NumPy loses too little to pay for compiling and for waking a thread.
_SHORTEST = 2 * _JOB

# Only with leave to reorder a sum can the compiler use vector registers for it.
_summing = numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy", _nrt=False)


@_summing
def _sum_of_products(x: Any, y: Any) -> float:
    total = 0.0
    for i in range(x.size):
        total += np.float64(x[i]) * np.float64(y[i])
    return total


@_summing
def _descend_and_sum(x: Any, r: Any, p: Any, Ap: Any, length: float) -> float:
    total = 0.0
    for i in range(x.size):
        x[i] += length * p[i]
        r[i] -= length * Ap[i]
        total += np.float64(r[i]) * np.float64(r[i])
    return total


@loop
def _inner(x: Any, y: Any) -> float:
    return _sum_of_products(x, y)


@loop
def _descend(x: Any, r: Any, p: Any, Ap: Any, length: float) -> float:
    return _descend_and_sum(x, r, p, Ap, length)


@loop
def _scale_and_add(y: Any, x: Any, factor: float) -> float:
    for i in range(y.size):
        y[i] = factor * y[i] + x[i]
    return 0.0


def _suits(*arrays: Any) -> bool:
    first = arrays[0]
    return first.size >= _SHORTEST and all(
        type(a) is np.ndarray and a.flags.c_contiguous and (a.shape, a.dtype) == (first.shape, first.dtype)
        for a in arrays
    )


def _in_jobs(work: Callable[..., float], arrays: list[np.ndarray], *scalars: float) -> float:
    """Add up what ``work`` returns for each part of the arrays. A complex entry counts as two real ones."""
    flat = [a.reshape(-1).view(a.real.dtype) for a in arrays]
    sums = np.zeros(math.ceil(flat[0].size / _JOB))

    def run(job: int) -> None:
        sums[job] = work(*[a[job * _JOB : (job + 1) * _JOB] for a in flat], *scalars)

    for_each(run, range(len(sums)))
    return float(sums.sum())


def inner(x: Any, y: Any) -> float:
    """Return the real part of ``xᴴy``."""
    return _in_jobs(_inner, [readable(x), readable(y)]) if _suits(x, y) else vectors.inner(x, y)


def scale_and_add(y: Any, factor: float, x: Any) -> Any:
    """Return ``factor * y + x``, overwriting ``y``."""
    if not _suits(y, x):
        return vectors.scale_and_add(y, factor, x)
    _in_jobs(_scale_and_add, [y, readable(x)], factor)
    return y


def descend(x: Any, r: Any, length: float, p: Any, Ap: Any) -> tuple[Any, Any, float]:
    """Return ``x + length * p``, ``r − length * Ap`` and the squared norm of that, overwriting ``x`` and ``r``."""
    if not _suits(x, r, p, Ap):
        return vectors.descend(x, r, length, p, Ap)
    return x, r, _in_jobs(_descend, [x, r, readable(p), readable(Ap)], length)

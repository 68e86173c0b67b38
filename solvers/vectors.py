"""All that a solver does to a vector beyond plain arithmetic, for NumPy arrays and for lazy ones such as Dask's."""

import math
from typing import Any, TypeAlias

import numpy as np

Vector: TypeAlias = Any
"""A real or complex array of any shape, from NumPy or Dask."""

# OpenBLAS wakes its threads for a dot product of over 10,000 entries, and they go on spinning against the threads of
# the operator. Short runs stay on one thread, and adding their sums in float64 keeps float32 accurate at any length.
_DOT_RUN = 2048
# Entries updated at a time, to keep the temporary small. Runs of 2¹⁴ took a third longer; longer ones gain little.
_UPDATE_RUN = 1 << 17
# Below this, a float32 inner product may have lost terms to underflow.
_FLOAT32_FLOOR = 1e-22


def is_lazy(x: Vector) -> bool:
    """Tell whether ``x`` is a Dask array, without importing Dask. An xarray that wraps one is not."""
    return hasattr(type(x), "numblocks")


def is_complex(x: Any) -> bool:
    """Tell whether an array or an operator declares a complex type."""
    return np.dtype(getattr(x, "dtype", None)).kind == "c"


def persist(x: Vector) -> Vector:
    """Evaluate a lazy vector where it lives, so that later uses neither repeat its tasks nor carry them along."""
    return x.persist() if is_lazy(x) else x


def snapshot(x: Vector) -> Vector:
    """Return the present value of ``x``, safe from later updates in place."""
    return x if is_lazy(x) else x.copy()


def float_type(dtype: Any, name: str) -> np.dtype:
    """Return float32 if it holds every value of ``dtype``, else float64; or the same choice among complex types."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, found dtype {dtype}")
    single, double = (np.complex64, np.complex128) if dtype.kind == "c" else (np.float32, np.float64)
    return np.dtype(single if np.can_cast(dtype, single) else double)


def epsilon(x: Vector) -> float:
    """Return the relative rounding error of the entries of ``x``."""
    return float(np.finfo(x.dtype).eps)


def is_single(x: Vector) -> bool:
    """Tell whether ``x`` has less than double precision."""
    return np.finfo(x.dtype).bits < 64


def require_real(x: Any, name: str, method: str) -> None:
    """Refuse a complex array or operator."""
    if is_complex(x):
        raise TypeError(f"{method} needs a real {name}, found dtype {x.dtype}")


def promoted(x: Vector, *others: Any) -> Vector:
    """Return ``x`` in its own precision, made complex if one of the other arrays or operators is."""
    if is_complex(x) or not any(map(is_complex, others)):
        return x
    return persist(x.astype(np.result_type(x.dtype, np.complex64)))


def as_vector(x: Any, name: str, dtype: np.dtype | None = None) -> Vector:
    """Check an argument, and return it as a contiguous float array. It may be the caller's own: do not write to it.

    A complex argument stays complex, in the precision of ``dtype``.
    """
    if not is_lazy(x):
        x = np.asarray(x)
    own_type = float_type(x.dtype, name)
    if x.size == 0:
        raise ValueError(f"{name} must not be empty, found shape {x.shape}")
    dtype = own_type if dtype is None else np.result_type(dtype, np.complex64) if is_complex(x) else dtype
    x = persist(x.astype(dtype)) if is_lazy(x) else np.ascontiguousarray(x, dtype)
    if not math.isfinite(inner(x, x)):
        count = int((~np.isfinite(x)).sum())
        found = f"{count} NaN or infinite values" if count else "values whose squares overflow: rescale it"
        raise ValueError(f"{name} must be finite, found {found}")
    return x


def inner(x: Vector, y: Vector) -> float:
    """Return the sum of ``x * y`` over all axes, in the range of float64, with no error that grows with size.

    For complex vectors it is the real part of ``xᴴy``, which is all that a Hermitian system or a minimisation needs.
    """
    if is_complex(x) or is_complex(y):
        if is_lazy(x) or is_lazy(y):
            return vdot(x, y).real
        return inner(_parts(x), _parts(y)) if is_complex(x) and is_complex(y) else inner(x.real, y.real)
    if is_lazy(x) or is_lazy(y):
        return float((x.astype(np.float64) * y).sum())
    x, y = x.reshape(-1), y.reshape(-1)
    whole = x.size - x.size % _DOT_RUN
    with np.errstate(all="ignore"):
        total = float(np.dot(x[whole:], y[whole:]))
        if whole:
            runs = np.vecdot(x[:whole].reshape(-1, _DOT_RUN), y[:whole].reshape(-1, _DOT_RUN))
            total += float(runs.sum(dtype=np.float64))
        if x.dtype == np.float32 and not _FLOAT32_FLOOR < abs(total) < math.inf:
            total = float(np.einsum("i,i", x, y, dtype=np.float64))
    return total


def _parts(x: np.ndarray) -> np.ndarray:
    """The real and imaginary parts of a complex array, side by side in one flat array."""
    return x.ravel().view(x.real.dtype)


def vdot(x: Vector, y: Vector) -> complex:
    """Return ``xᴴy`` over all axes: a float if both vectors are real."""
    if not (is_complex(x) or is_complex(y)):
        return inner(x, y)
    if is_lazy(x) or is_lazy(y):
        return complex((x.astype(np.complex128).conj() * y).sum())
    return complex(inner(x, y), inner(1j * x, y))


def norm(x: Vector) -> float:
    """Return the Euclidean norm over all axes."""
    return math.sqrt(inner(x, x))


def add_scaled(y: Vector, factor: complex, x: Vector) -> Vector:
    """Return ``y + factor * x``, overwriting ``y``, which must be contiguous and the solver's own."""
    if is_lazy(x) or is_lazy(y):
        return persist(y + factor * x)
    target, source = y.reshape(-1), x.reshape(-1)
    for start in range(0, y.size, _UPDATE_RUN):
        target[start : start + _UPDATE_RUN] += factor * source[start : start + _UPDATE_RUN]
    return y


def scale_and_add(y: Vector, factor: float, x: Vector) -> Vector:
    """Return ``factor * y + x``, overwriting ``y``, which must be the solver's own."""
    if is_lazy(x) or is_lazy(y):
        return persist(factor * y + x)
    y *= factor
    y += x
    return y


def descend(x: Vector, r: Vector, length: float, p: Vector, Ap: Vector) -> tuple[Vector, Vector, float]:
    """Return ``x + length * p``, ``r − length * Ap`` and the squared norm of that, overwriting ``x`` and ``r``."""
    x, r = add_scaled(x, length, p), add_scaled(r, -length, Ap)
    return x, r, inner(r, r)


def random_like(x: Vector, rng: Any = 0) -> Vector:
    """Return white noise of variance 1, with the shape, type and chunks of ``x``. It does not depend on the chunks."""
    rng = np.random.default_rng(rng)
    if is_complex(x):
        return persist((random_like(x.real, rng) + 1j * random_like(x.real, rng)) / math.sqrt(2))
    seed = rng.integers(2**63, dtype=np.uint64)
    if is_lazy(x):
        return persist(x.map_blocks(_noise, seed, x.shape, dtype=x.dtype))
    return _noise(x, seed, x.shape)


def _noise(part: np.ndarray, seed: np.uint64, shape: tuple[int, ...], block_info: Any = None) -> np.ndarray:
    """Uniform noise for a part of an array, as the SplitMix64 hash of each entry's place in the whole."""
    spans = block_info[0]["array-location"] if block_info else [(0, length) for length in part.shape]
    bits = np.ravel_multi_index(np.ix_(*(np.arange(*span) for span in spans)), shape).astype(np.uint64)
    bits = bits * np.uint64(0x9E3779B97F4A7C15) + seed
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return (bits.view(np.int64) * (math.sqrt(3) / 2**63)).astype(part.dtype)

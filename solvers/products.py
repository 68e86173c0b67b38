"""Turn an operator of any library, or a function, into a map from arrays of one shape and type to the same."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .vectors import Vector, as_vector, float_type, inner, is_complex, is_lazy, is_single, persist, promoted, snapshot

Map: TypeAlias = Callable[..., Vector]


def is_function(A: Any) -> bool:
    """Tell a plain function from an operator, which may be callable too."""
    return callable(A) and not hasattr(A, "shape")


def _as_operator(A: Any) -> Any:
    return np.asarray(A) if isinstance(A, list | tuple | np.matrix) else A


def vector_for(x: Any, name: str, *operators: Any, dtype: np.dtype | None = None) -> Vector:
    """Check a vector as ``as_vector`` does, and make it complex if one of the operators is."""
    return promoted(as_vector(x, name, dtype), *map(_as_operator, operators))


def as_square(A: Any, name: str) -> Any:
    """Check that ``A`` is a square matrix or operator."""
    A = _as_operator(A)
    if not hasattr(A, "shape"):
        raise TypeError(f"{name} must be an array, a sparse array or a linear operator, found {type(A).__name__}")
    if len(A.shape) != 2 or A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"{name} must be square and not empty, found shape {tuple(A.shape)}")
    operator_type(A, name)
    return A


def operator_type(A: Any, name: str) -> np.dtype:
    """Return the float type to compute in when no vector says which."""
    return float_type(getattr(A, "dtype", None), name)


def domain(A: Any) -> tuple[int, ...]:
    """Return the shape of the arrays on which ``A`` acts."""
    return tuple(int(length) for length in getattr(A, "dims", None) or A.shape[1:])


def ones_for(A: Any, shape: int | tuple[int, ...]) -> Vector:
    """Return ones of that shape in the float type of ``A``: lazy, and chunked like its image, if ``A`` has one."""
    template = A.lazy_template() if hasattr(A, "lazy_template") else None
    dtype = operator_type(A, "A")
    return np.ones(shape, dtype) if template is None or template.shape != shape else np.ones_like(template, dtype)


def require_symmetric(
    A: Any, name: str, method: str, remedy: str = "use a symmetric form of it, the normal equations, or richardson"
) -> None:
    """Refuse an operator that knows that it is not symmetric. For a complex operator, that means Hermitian."""
    if getattr(A, "symmetric", None) is False:
        kind, wanted = getattr(A, "kind", type(A).__name__), "Hermitian" if is_complex(A) else "symmetric"
        raise ValueError(f"{method} needs a {wanted} {name}, and this one ({kind}) is not {wanted}: {remedy}")


def _keep_imaginary_part(y: Any, dtype: np.dtype, name: str) -> None:
    if dtype.kind != "c" and np.iscomplexobj(y):
        raise TypeError(f"{name} returned complex numbers for real ones: give the solver a complex b or x0")


def checked(function: Callable[..., Any], like: Vector, name: str) -> Map:
    """Wrap a user's function so that it answers with a new array of the shape and type of ``like``."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, found {type(function).__name__}")
    shape, dtype, calls = like.shape, like.dtype, 0

    def call(x: Vector, *args: Any) -> Vector:
        nonlocal calls
        calls += 1
        # Copies both ways: the function may work in place, or answer in a buffer that it uses again.
        y = function(snapshot(x), *args)
        if np.shape(y) != shape:
            raise ValueError(f"{name} must return an array of shape {shape}, found {np.shape(y)} in call {calls}")
        _keep_imaginary_part(y, dtype, name)
        return persist(y.astype(dtype)) if is_lazy(y) else np.array(y, dtype, order="C")

    return call


def product(A: Any, like: Vector, name: str, vector_name: str) -> Map:
    """Return ``x -> A x`` for arrays shaped as ``like``. Its answer may be ``x`` itself: do not write to it."""
    if is_function(A):
        return checked(A, like, name)
    A = as_square(A, name)
    n, dims, shape, dtype = A.shape[1], domain(A), like.shape, like.dtype
    native = dims in (shape, shape[:-1]) or (n,) in (shape, shape[:-1])
    # An operator that knows no shape of its own serves every array with the right number of entries.
    if not (native or (len(dims) == 1 and n in (math.prod(shape), math.prod(shape[:-1])))):
        forms = f"({n},)" if len(dims) == 1 else f"({n},) or {dims}"
        raise ValueError(
            f"{vector_name} of shape {shape} does not fit {name} of shape {tuple(A.shape)}: "
            f"give it the shape {forms}, with or without a last axis of channels"
        )
    channels = math.prod(shape) // n

    def apply(x: Vector) -> Vector:
        if native and getattr(A, "takes_shaped", False):
            y = A @ x
        elif not hasattr(A, "matvec"):
            y = A @ x.reshape((n,) if channels == 1 else (n, channels))
        elif is_complex(x) and not is_complex(A):  # a real operator may have been written for real arrays only
            y = apply(x.real.copy()) + 1j * apply(x.imag.copy())
        elif channels == 1:
            y = A.matvec(x.reshape(n))
        else:
            # Not matmat, whose fallback hands (n, 1) columns to functions that were written for (n,).
            y = np.stack([A.matvec(column.ravel()) for column in x.reshape(n, channels).T], axis=-1)
        _keep_imaginary_part(y, dtype, name)
        y = y.reshape(shape)
        return persist(y.astype(dtype)) if is_lazy(y) else np.ascontiguousarray(y, dtype)

    return apply


def residual_of(A: Any, b: Vector) -> Map:
    """Return ``x -> b − Ax``, for a checked ``b``, as accurately as ``A`` allows.

    A matrix is applied in double precision. Any other operator may have been written for one type, and gets that of b.
    """
    A = _as_operator(A)
    if is_single(b) and not is_lazy(b) and (isinstance(A, np.ndarray) or hasattr(A, "nnz")):
        double = np.result_type(b.dtype, np.float64)
        precise = product(A, np.broadcast_to(double.type(0), b.shape), "A", "b")
        return lambda x: (b - precise(x.astype(double))).astype(b.dtype)
    apply = product(A, b, "A", "b")
    return lambda x: persist(b - apply(x))


def linear_system(A: Any, b: Any, x0: Any, M: Any) -> tuple[Map, Vector, Vector | None, Map | None]:
    """Check the arguments of a linear solve. The start, if there is one, comes back as the solver's own copy."""
    x0 = None if x0 is None else as_vector(x0, "x0")
    b = vector_for(b, "b", A, M, x0)
    apply = product(A, b, "A", "b")
    precondition = None if M is None else product(M, b, "M", "b")
    if x0 is not None:
        x0 = as_vector(x0, "x0", b.dtype)
        if x0.size != b.size or (x0.shape != b.shape and x0.squeeze().ndim > 1 and b.squeeze().ndim > 1):
            raise ValueError(f"x0 must have the shape of b, {b.shape}, found {x0.shape}")
        x0 = snapshot(x0.reshape(b.shape))
    if not is_lazy(b) and b.real.dtype == np.float64 and inner(b, b) < 1e-280 and b.any():
        raise ValueError(f"b is too small to square in float64, found at most {abs(b).max():.1e}: rescale it")
    return apply, b, x0, precondition

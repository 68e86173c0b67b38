"""Checks and conversions of what users pass in. Each error names the argument, the value found and what would do."""

import inspect
import math
import numbers
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from graphops.solvers.vectors import is_lazy as is_lazy

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's own code that called into graphops."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def as_number(value: Any, name: str, *, minimum: float = -math.inf, infinite: bool = False) -> float:
    """A real number of at least ``minimum``, finite unless ``infinite`` is set."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be a finite number, not {number}")
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, not {number:g}")
    return number


def as_positive(value: Any, name: str, *, infinite: bool = False) -> float:
    """A real number above zero."""
    number = as_number(value, name, infinite=infinite)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0, not {number:g}")
    return number


def as_integer(value: Any, name: str, *, minimum: float = 0) -> int:
    """A whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of the given words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def as_shape(value: Any, name: str = "shape") -> Shape:
    """A tuple of positive lengths. One integer is the shape of a signal."""
    lengths = tuple(value) if np.iterable(value) else (value,)
    if not lengths:
        raise ValueError(f"{name} must have at least one length, not {value!r}")
    return tuple(as_integer(length, f"each length in {name}", minimum=1) for length in lengths)


def float_type(dtype: DTypeLike) -> np.dtype[Any]:
    """The type to compute in: single precision if that holds every value of ``dtype``, else double."""
    single, double = (np.complex64, np.complex128) if np.dtype(dtype).kind == "c" else (np.float32, np.float64)
    return np.dtype(single if np.can_cast(np.dtype(dtype), single) else double)


def real_type(dtype: DTypeLike) -> np.dtype[Any]:
    """The real type with the precision of :func:`float_type`."""
    return np.finfo(float_type(dtype)).dtype


def complex_type(dtype: DTypeLike) -> np.dtype[Any]:
    """The complex type with the precision of :func:`float_type`."""
    return np.promote_types(float_type(dtype), np.complex64)


def in_precision(values: Any, dtype: DTypeLike) -> Any:
    """An array, real or complex as it is, with the precision of ``dtype``."""
    return values.astype(complex_type(dtype) if values.dtype.kind == "c" else real_type(dtype), copy=False)


def check_real(array: Any, name: str, *, complex: bool = False) -> None:
    """Check that an array, which may be lazy, holds at least one number: real ones, unless ``complex`` is set."""
    if array.dtype.kind == "c" and not complex:
        raise TypeError(f"{name} must be real, not {array.dtype}; treat the real and imaginary parts as two channels")
    if array.dtype.kind not in "buifc":
        raise TypeError(f"{name} must be an array of {'' if complex else 'real '}numbers, not of type {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} must hold at least one value, but is empty, with shape {array.shape}")


def unmasked(values: ArrayLike, name: str) -> Array:
    """A plain array. Masked values are refused, since what lies under a mask is no data."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; fill them first, for instance with graphops.inpaint")
    return np.asarray(values)


def as_real(values: ArrayLike, name: str, *, finite: bool = True, complex: bool = False) -> Array:
    """A non-empty, native float array, which ``complex`` allows to be complex. Never write to it."""
    array = unmasked(values, name)
    check_real(array, name, complex=complex)
    if finite and (count := count_not_finite(array)):
        raise ValueError(f"{name} must be finite, but has {count} NaN or infinite value{'s' * (count > 1)}")
    return array.astype(float_type(array.dtype), copy=False)


def count_not_finite(array: Array) -> int:
    """How many values are NaN or infinite."""
    return array.size - int(np.count_nonzero(np.isfinite(array))) if array.dtype.kind in "fc" else 0


def require_finite(image: Array, name: str) -> None:
    """Check that an image has no NaN or infinite values."""
    if count := count_not_finite(image):
        raise ValueError(
            f"{name} has {count} NaN or infinite value{'s' * (count > 1)}; "
            "graphops.inpaint fills them in, given a mask that covers them"
        )


def as_pixels(values: ArrayLike, name: str, *, complex: bool = False) -> Array:
    """:func:`as_real` for an image whose layout is another's business, such as an operator's or a denoiser's."""
    array = as_real(values, name, finite=False, complex=complex)
    require_finite(array, name)
    return array


def as_parts(image: Any) -> Any:
    """A complex image with channels last, as a real one: each channel's real part, followed by its imaginary part.

    The result may share memory with ``image``. A real image comes back as it is.
    """
    if image.dtype.kind != "c":
        return image
    if is_lazy(image):
        return np.stack([image.real, image.imag], axis=-1).reshape(*image.shape[:-1], -1)
    return np.ascontiguousarray(image, complex_type(image.dtype)).view(real_type(image.dtype))


def from_parts(parts: Any) -> Any:
    """Undo :func:`as_parts`."""
    if is_lazy(parts) or parts.dtype.kind == "c":
        return parts[..., 0::2] + 1j * parts[..., 1::2]
    return np.ascontiguousarray(parts, real_type(parts.dtype)).view(complex_type(parts.dtype))


def check_layout(shape: Shape, channel_axis: int | None, name: str) -> None:
    """Check that an array of this shape is a signal, an image or a volume, with channels on ``channel_axis``."""
    ndim = len(shape)
    if channel_axis is not None and as_integer(channel_axis, "channel_axis", minimum=-ndim) >= ndim:
        raise ValueError(f"channel_axis must be below {ndim} for {name} of shape {shape}, not {channel_axis}")
    if not 1 <= ndim - (channel_axis is not None) <= 3:
        raise ValueError(
            f"{name} must have 1, 2 or 3 axes besides its channels, but has shape {shape} "
            f"with channel_axis={channel_axis}"
        )
    if channel_axis is None and ndim == 3 and shape[-1] in (3, 4) and min(shape[:2]) > 4:
        warn(f"{name} of shape {shape} is treated as a volume, but looks like colour; if so, pass channel_axis=-1")


def as_image(
    values: ArrayLike, channel_axis: int | None, name: str = "image", *, finite: bool = True, complex: bool = False
) -> Array:
    """A float array of shape ``(*dims, channels)``; a grey image gets one channel. Never write to it."""
    array = as_real(values, name, finite=False, complex=complex)
    check_layout(array.shape, channel_axis, name)
    if finite:
        require_finite(array, name)
    return array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)


def in_layout(image: Array, channel_axis: int | None) -> Array:
    """Undo :func:`as_image`: put the channels back where the user had them."""
    return image[..., 0] if channel_axis is None else np.moveaxis(image, -1, channel_axis)

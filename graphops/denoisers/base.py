"""What our denoisers share, and the guard round anyone's."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_image, as_integer, as_number, count_not_finite, in_layout
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity

DenoiserFunction: TypeAlias = Callable[[Array, float], Any]


@dataclass(frozen=True)
class Denoiser(abc.ABC):
    """One of ours. A subclass sees checked images of shape ``(*dims, channels)``."""

    channel_axis: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.channel_axis is not None:
            as_integer(self.channel_axis, "channel_axis", minimum=-4)

    def __call__(self, x: ArrayLike, sigma: float) -> Array:
        """Remove white noise of standard deviation ``sigma`` from ``x``."""
        image, sigma = as_image(x, self.channel_axis, "x"), as_number(sigma, "sigma", minimum=0)
        return in_layout(self.denoise_image(image, sigma), self.channel_axis)

    @abc.abstractmethod
    def denoise_image(self, image: Array, sigma: float) -> Array: ...

    def halo(self, ndim: int, channels: int) -> int | None:
        """How far from a pixel the image bears on its result. None if all of it does."""
        return None

    def grid(self, ndim: int) -> int:
        """Shifting the image by a multiple of this shifts the result, away from the border."""
        return 1


@dataclass(frozen=True)
class FilterDenoiser(Denoiser):
    """A denoiser of the form ``f(x) = W(x) x``."""

    _needs_noise = True  # its strength is a multiple of sigma, so without noise it does nothing

    def filter(self, x: ArrayLike, sigma: float) -> Operator:
        """The matrix that this denoiser applies to ``x``. Like every operator, it takes channels last."""
        return self._matrix(as_image(x, self.channel_axis, "x"), as_number(sigma, "sigma", minimum=0))

    def denoise_image(self, image: Array, sigma: float) -> Array:
        return self._matrix(image, sigma) @ image

    def _matrix(self, image: Array, sigma: float) -> Operator:
        return Identity(image.shape[:-1]) if self._needs_noise and not sigma else self._filter(image, sigma)

    @abc.abstractmethod
    def _filter(self, image: Array, sigma: float) -> Operator: ...


def checked(denoiser: DenoiserFunction, x: Array, sigma: float, iteration: int | None = None) -> Array:
    """Call any denoiser, and stop at once if its answer is not a finite array shaped like ``x``."""
    # Someone else's function may write to its argument.
    result = np.asarray(denoiser(x if isinstance(denoiser, Denoiser) else x.copy(), sigma))
    if result.dtype.kind not in "buif":
        fault = f"{result!r:.60} in place of a real array"
    elif result.shape != x.shape:
        fault = f"shape {result.shape} for an input of shape {x.shape}"
    elif count := count_not_finite(result):
        fault = f"{count} NaN or infinite values"
    else:
        return result.astype(x.dtype, copy=False)
    name = getattr(denoiser, "__name__", None) or repr(denoiser)
    when = "" if iteration is None else f" at iteration {iteration}"
    raise ValueError(f"the denoiser {name} returned {fault}{when}")

"""What our denoisers share, and the guard round anyone's."""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from graphops.arguments import (
    Array,
    Shape,
    as_image,
    as_integer,
    as_number,
    as_parts,
    check_layout,
    count_not_finite,
    from_parts,
    in_layout,
    warn,
)
from graphops.kernels.base import Kernel
from graphops.kernels.spacing import Spacing, as_spacing
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity

DenoiserFunction: TypeAlias = Callable[[Array, float], Any]

_UNKNOWN_HALO = 32  # the overlap of tiles for a denoiser that does not know its reach, such as a user's


@dataclass(frozen=True)
class Denoiser(abc.ABC):
    """One of ours. A subclass sees checked images of shape ``(*dims, channels)``."""

    channel_axis: int | None = field(default=None, kw_only=True)
    takes_covariance = False  # whether denoise_image and filter take the covariance of coloured noise

    def __post_init__(self) -> None:
        if self.channel_axis is not None:
            as_integer(self.channel_axis, "channel_axis", minimum=-4)

    def __call__(self, x: ArrayLike, sigma: float) -> Array:
        """Remove white noise of standard deviation ``sigma`` from ``x``, or from each part of a complex ``x``."""
        return self._applied(self.denoise_image, x, sigma)

    def _applied(self, function: Callable[[Array, float], Array], x: ArrayLike, sigma: float) -> Array:
        result = function(self._as_parts(x), as_number(sigma, "sigma", minimum=0))
        return in_layout(from_parts(result) if np.iscomplexobj(x) else result, self.channel_axis)

    def _as_parts(self, x: ArrayLike) -> Array:
        return _real(as_image(x, self.channel_axis, "x", complex=True))

    @abc.abstractmethod
    def denoise_image(self, image: Array, sigma: float) -> Array: ...

    def for_run(self, start: Array) -> Callable[[Array, float], Array]:
        """The function for the successive steps of one iteration from ``start``, on real images with channels last.

        A denoiser that learns from one step for the next keeps that state in this function, and never in itself.
        """
        return self.denoise_image

    def halo(self, ndim: int, channels: int) -> int | None:
        """How far from a pixel the image bears on its result. None if all of it does."""
        return None

    def grid(self, ndim: int) -> int:
        """Shifting the image by a multiple of this shifts the result, away from the border."""
        return 1

    def tiling(self, shape: Shape) -> dict[str, Any]:
        """The ``halo`` and ``grid`` with which tiles of an image, ``(*dims, channels)``, give what the whole does."""
        halo = self.halo(len(shape) - 1, shape[-1])
        return {"halo": _UNKNOWN_HALO if halo is None else halo, "grid": self.grid(len(shape) - 1)}

    def centred(self, centre: float) -> Self:
        """The same denoiser for the tiles of an image, given :func:`centre_of` the whole, so that they round alike."""
        return self

    def spaced(self, spacing: Sequence[float] | None) -> Self:
        """The same denoiser for a grid with these steps along its axes. One that cannot use them warns."""
        _ignore(spacing, self)
        return self


@dataclass(frozen=True)
class SpacedDenoiser(Denoiser):
    """A denoiser that fits its patches and windows to voxels that are not cubes. Only the steps' ratios matter."""

    spacing: Spacing = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "spacing", as_spacing(self.spacing))

    def spaced(self, spacing: Sequence[float] | None) -> Self:
        return self if spacing is None else replace(self, spacing=as_spacing(spacing))


@dataclass(frozen=True)
class FilterDenoiser(Denoiser):
    """A denoiser of the form ``f(x) = W(x) x``."""

    _needs_noise = True  # its strength is a multiple of sigma, so without noise it does nothing

    def filter(self, x: ArrayLike, sigma: float) -> Operator:
        """The matrix that this denoiser applies to ``x``. Like every operator, it takes channels last."""
        return self._matrix(self._as_parts(x), as_number(sigma, "sigma", minimum=0))

    def denoise_image(self, image: Array, sigma: float) -> Array:
        return self._matrix(image, sigma) @ image

    def _matrix(self, image: Array, sigma: float) -> Operator:
        return Identity(image.shape[:-1]) if self._needs_noise and not sigma else self._filter(image, sigma)

    @abc.abstractmethod
    def _filter(self, image: Array, sigma: float) -> Operator: ...


class Guarded:
    """Any denoiser, as a function ``f(x, sigma)`` of arrays with a last axis of channels, which may be complex.

    A user's function gets a copy of the image, and the parts of a complex one in turn. Ours get the parts as channels.
    An answer that is not a finite array of the right shape stops the run at once.

    Parameters
    ----------
    denoiser : callable
        ``f(x, sigma)``.
    channels : bool or None
        Whether the user's image has channels. If not, the last axis has length 1, and a user's function does not see
        it; one of ours that has a ``channel_axis`` finds its channels there. With None no axis is special, and the
        denoiser gets arrays as they come.
    name : str
        Of the argument, for errors.
    """

    def __init__(self, denoiser: Any, channels: bool | None = None, name: str = "denoiser") -> None:
        self.denoiser: Any = denoiser.denoiser if isinstance(denoiser, Guarded) else _as_callable(denoiser, name)
        self.channels = channels
        self._takes_images = isinstance(self.denoiser, Denoiser) and channels is not None
        self._own_axis = self.denoiser.channel_axis if self._takes_images and not channels else None
        self._function = self.denoiser.denoise_image if self._takes_images else self.denoiser
        self._calls, self._calls_per_iteration = 0, 0  # outside a run, iterations are not counted

    def for_run(self, start: Array, calls_per_iteration: int = 1) -> "Guarded":
        """The denoiser for one iteration from ``start``. It has any state of its own, and its errors name the step."""
        run = Guarded(self.denoiser, self.channels)
        run._calls_per_iteration = calls_per_iteration
        if self._takes_images:
            run._function = self.denoiser.for_run(_real(self._channels_last(start)))
        return run

    def __call__(self, x: Array, sigma: float) -> Array:
        self._calls += 1
        is_complex = x.dtype.kind == "c"
        if self._takes_images:
            image = _real(self._channels_last(x))
            result = self._checked(self._function(image, sigma), image)
            result = from_parts(result) if is_complex else result
            return result if self._own_axis is None else in_layout(result, self._own_axis)[..., None]
        if isinstance(self.denoiser, Denoiser):
            return self._checked(self._function(x, sigma), x)
        image = x[..., 0] if self.channels is False else x
        result = np.empty_like(image)  # the function may write to its argument, and answer in a buffer that it reuses
        result.real = self._checked(self._function(image.real.copy(), sigma), image.real)
        if is_complex:
            result.imag = self._checked(self._function(image.imag.copy(), sigma), image.imag)
        return result.reshape(x.shape)

    def tiling(self, shape: Shape) -> dict[str, Any]:
        """See :meth:`Denoiser.tiling`."""
        if not isinstance(self.denoiser, Denoiser):
            return {"halo": _UNKNOWN_HALO}
        if self._own_axis is not None:
            shape = np.moveaxis(np.broadcast_to(0, shape[:-1]), self._own_axis, -1).shape
        return self.denoiser.tiling(shape)

    def centred(self, centre: float) -> "Guarded":
        """See :meth:`Denoiser.centred`."""
        return Guarded(self.denoiser.centred(centre), self.channels) if isinstance(self.denoiser, Denoiser) else self

    def spaced(self, spacing: Sequence[float] | None) -> "Guarded":
        """See :meth:`Denoiser.spaced`."""
        if isinstance(self.denoiser, Denoiser):
            return Guarded(self.denoiser.spaced(spacing), self.channels)
        _ignore(spacing, self.denoiser)
        return self

    def _channels_last(self, x: Array) -> Array:
        if self._own_axis is None:
            check_layout(x.shape, -1, "the denoiser's image")
            return x
        check_layout(x.shape[:-1], self._own_axis, "the denoiser's image")
        return np.moveaxis(x[..., 0], self._own_axis, -1)

    def _checked(self, answer: Any, x: Array) -> Array:
        result = np.asarray(answer)
        if result.dtype.kind not in "buif" + x.dtype.kind:
            fault = f"{result!r:.60} in place of a real array"
        elif result.shape != x.shape:
            fault = f"shape {result.shape} for an input of shape {x.shape}"
        elif count := count_not_finite(result):
            fault = f"{count} NaN or infinite values"
        else:
            return result.astype(x.dtype, copy=False)
        when = f" at iteration {-(-self._calls // self._calls_per_iteration)}" if self._calls_per_iteration else ""
        raise ValueError(f"the denoiser {_name(self.denoiser)} returned {fault}{when}")


def centre_of(image: Array) -> float:
    """The middle of the range of an image's values, over all its channels and parts."""
    values = _real(image)
    return float(values.min()) / 2 + float(values.max()) / 2


def _name(denoiser: Any) -> str:
    return getattr(denoiser, "__name__", None) or repr(denoiser)


def _ignore(spacing: Sequence[float] | None, denoiser: Any) -> None:
    if as_spacing(spacing):
        warn(f"the denoiser {_name(denoiser)} cannot use spacing={spacing!r}, and treats all axes alike")


def _real(image: Array) -> Array:
    return as_parts(image) if image.dtype.kind == "c" else image


def _as_callable(denoiser: Any, name: str) -> Any:
    if isinstance(denoiser, Kernel) or (isinstance(denoiser, type) and issubclass(denoiser, Kernel)):
        raise TypeError(
            f"{name} must be a callable f(x, sigma), not the kernel {denoiser!r}. A kernel, such as graphops.NLM(...), "
            "gives the weights of a graph; a denoiser, such as graphops.denoisers.NLM(), filters an image. "
            "graphops.denoisers.FromKernel(kernel) makes a denoiser of any kernel"
        )
    if isinstance(denoiser, type):
        raise TypeError(f"{name} must be an instance, such as {denoiser.__name__}(), not the class itself")
    if isinstance(denoiser, LinearOperator):
        raise TypeError(f"{name} must be a callable f(x, sigma), not {denoiser!r}; a filter W is lambda x, _: W @ x")
    if not callable(denoiser):
        raise TypeError(f"{name} must be a callable f(x, sigma), such as graphops.denoisers.NLM(), not {denoiser!r}")
    return denoiser

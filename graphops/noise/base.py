"""What all models of noise share."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_number
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal

Parameter: TypeAlias = float | Array

_PRINTED_VALUES = 8  # a longer array is printed as its shape and range


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NoiseModel(abc.ABC):
    """The base of the models. They print, compare and pickle.

    A parameter that is an array broadcasts against the data. The tasks also accept one value for each channel, and one
    for each pixel, wherever the channels are.
    """

    _broadcast: ClassVar[tuple[str, ...]] = ()  # the fields that broadcast against the data

    @abc.abstractmethod
    def variance(self, mean: ArrayLike) -> Array:
        """The variance of each measurement, given its value without noise. For complex data, that of each part."""

    @abc.abstractmethod
    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        """``mean`` with noise drawn from the model. ``rng`` is a seed or a NumPy generator."""

    @abc.abstractmethod
    def stabilise(self, y: ArrayLike) -> Array:
        """Map each value so that the noise has a variance of about 1 at every level. Any correlation remains."""

    @abc.abstractmethod
    def unstabilise(self, z: ArrayLike) -> Array:
        """The mean whose stabilised measurements average ``z``: the unbiased inverse, for a denoised ``z``."""

    def whitening(self, mean: ArrayLike) -> Operator:
        """The operator that makes the noise around ``mean`` white, with variance 1. Its ``dims`` are ``mean.shape``.

        It gives 0 for a value that is not observed, or has no noise.
        """
        deviation = np.sqrt(self.variance(mean))
        return Diagonal(np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0))

    def uncorrelated(self) -> "NoiseModel":
        """The model of independent noise that is as strong as this one at low and middle frequencies.

        A blur keeps those frequencies, so the inverse of that model's variance is the weight for a data term.
        """
        return self

    def level(self, mean: ArrayLike) -> float:
        """One standard deviation for a whole picture: the root mean square of :meth:`uncorrelated` where observed."""
        variance = self.uncorrelated().variance(mean)
        observed = np.isfinite(variance)
        return math.sqrt(variance.mean(where=observed, dtype=np.float64)) if observed.any() else math.inf

    def channels_last(self, shape: Shape, channel_axis: int | None, name: str = "noise") -> Self:
        """The model for data of this ``shape``, once their channels are moved last. Grey data gain an axis of 1.

        Afterwards each parameter is a number, or an array with as many axes as those data.
        """
        return self.with_arrays(lambda values: _aligned(values, tuple(shape), channel_axis, name))

    def in_layout(self, channel_axis: int | None) -> Self:
        """Undo :meth:`channels_last`."""

        def moved(values: Array) -> Array:
            if channel_axis is None:
                return values[..., 0]
            if channel_axis % values.ndim == values.ndim - 1 and values.size == values.shape[-1]:
                return values.ravel()
            return np.moveaxis(values, -1, channel_axis)

        return self.with_arrays(moved)

    def cut(self, place: tuple[slice, ...]) -> Self:
        """The model of ``data[place]``, for a model that came from :meth:`channels_last`."""

        def part(values: Array) -> Array:
            return values[tuple(s if n > 1 else slice(None) for s, n in zip(place, values.shape, strict=False))]

        return self.with_arrays(part)

    def with_arrays(self, change: Callable[[Array], Array]) -> Self:
        """The model with ``change`` applied to each parameter that is an array, for instance to reshape it."""
        arrays = {name: value for name in self._broadcast if np.ndim(value := getattr(self, name))}
        return dataclasses.replace(self, **{name: change(value) for name, value in arrays.items()})

    def of_channels(self, channels: Any) -> Self:
        """The model of ``data[..., channels]``, for a list of channels, and data whose channels are last."""
        return self.with_arrays(lambda values: values[..., channels] if values.shape[-1] > 1 else values)

    def _values(self) -> dict[str, Any]:
        fields = sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
        return {field.name: getattr(self, field.name) for field in fields}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return all(map(np.array_equal, self._values().values(), other._values().values()))

    def __hash__(self) -> int:
        return hash((type(self), *map(np.shape, self._values().values())))

    def __repr__(self) -> str:
        shown = (f"{name}={_printed(value)}" for name, value in self._values().items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def as_parameter(value: Any, name: str, *, minimum: float = -math.inf, infinite: bool = False) -> Parameter:
    """A number, or a read-only copy of an array of them."""
    if np.ndim(value) == 0:
        return as_number(value, name, minimum=minimum, infinite=infinite)
    values = np.array(value)
    if values.dtype.kind not in "uif" or not values.size or np.ma.is_masked(value):
        raise TypeError(f"{name} must be a real number or an array of them, none masked, not {value!r:.80}")
    for extreme in (values.min(), values.max()):
        as_number(extreme, f"each value of {name}", minimum=minimum, infinite=infinite)
    if values.size == 1:
        return float(values.item())
    values = values.astype(np.float32 if values.dtype == np.float32 else np.float64, copy=False)
    values.flags.writeable = False
    return values


def _aligned(values: Array, shape: Shape, channel_axis: int | None, name: str) -> Array:
    if channel_axis is None:
        pixels, channels = shape, None
    else:
        pixels, channels = tuple(np.delete(shape, channel_axis).tolist()), shape[channel_axis]
    if values.shape == (channels,):
        return values.reshape(*(1,) * len(pixels), -1)
    if values.shape == pixels:
        return values[..., None]
    if values.ndim <= len(shape) and all(n in (1, m) for n, m in zip(values.shape[::-1], shape[::-1], strict=False)):
        values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
        return values[..., None] if channel_axis is None else np.moveaxis(values, channel_axis, -1)
    if values.size == max(values.shape) == channels:  # fitted to data whose channels were elsewhere
        return values.reshape(*(1,) * len(pixels), -1)
    raise ValueError(
        f"{name} must have one value, one for each channel or pixel, or a shape that broadcasts to {shape}, "
        f"but has shape {values.shape} with channel_axis={channel_axis}"
    )


def _printed(value: Any) -> str:
    if isinstance(value, NoiseModel):
        return repr(value)
    if np.ndim(value) == 0:
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_printed, value))})"
    values = np.asarray(value)
    if values.size > _PRINTED_VALUES:
        return f"<{'×'.join(map(str, values.shape))} values from {values.min():.3g} to {values.max():.3g}>"
    return f"[{', '.join(map(_printed, values))}]"

"""Matching the data to the operator: what shape the unknown has, and where its channels are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.arguments import Array, Shape, as_integer, warn
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import aslinearoperator
from graphops.priors.layout import Layout
from graphops.solvers.vectors import inner, norm, random_like

_MISMATCH = 1e-3  # of the dot test. Rounding in float32 leaves a hundredth of that.


@dataclass(frozen=True, eq=False)
class Geometry:
    """The operator with its shapes settled, the unknown's layout, and the axis of channels in the data."""

    H: Operator
    layout: Layout
    shape: Shape
    """Of the data, as the user gave them."""
    data_axis: int | None
    """None also if ``H`` mixes the channels, for then it decides what the data's axes are."""

    @classmethod
    def of(cls, shape: Shape, H: Any, channel_axis: int | None) -> "Geometry":
        """For data of this shape. A square matrix, which knows no shapes, takes that of the data."""
        if channel_axis is not None:
            as_integer(channel_axis, "channel_axis", minimum=-math.inf)
        names_an_axis = channel_axis is not None and -len(shape) <= channel_axis < len(shape)
        data = Layout.of(shape, channel_axis if names_an_axis else None)
        H = Identity(data.dims) if H is None else aslinearoperator(H)
        is_whole = math.prod(shape) == H.shape[0] and (data.channels > 1 or not names_an_axis or shape == H.dimsd)
        if channel_axis is not None and is_whole:
            H = _shaped(H, shape, shape, channel_axis)
            if len(H.dims) < 2 or not -len(H.dims) <= channel_axis < len(H.dims):
                raise ValueError(
                    f"H gives the whole of y, so channel_axis must name an axis of its input, of shape {H.dims}, "
                    f"not {channel_axis}"
                )
            return cls(H, Layout.of(H.dims, channel_axis), shape, None)
        if channel_axis is not None and not names_an_axis:
            raise ValueError(f"channel_axis must name an axis of y, of shape {shape}, not {channel_axis}")
        H, axis = _shaped(H, data.dims, shape, channel_axis), data.channel_axis
        # The unknown may have other axes than y. Channels that came last stay last, and others count from the front.
        if axis == len(data.dims):
            axis = len(H.dims)
        elif axis is not None and axis > len(H.dims):
            raise ValueError(f"channel_axis={channel_axis} names no axis of the result; put y's channels first or last")
        return cls(H, Layout(H.dims, data.channels, axis), shape, data.channel_axis)

    @property
    def mixes_channels(self) -> bool:
        return self.H.dims != self.layout.dims

    def inward(self, values: Array) -> Array:
        """An array with a last axis of channels that broadcasts against the data, shaped as ``H`` answers."""
        if values.size == values.shape[-1]:
            values = values.reshape(*(1,) * len(self.H.dimsd), -1)
        else:
            pixels = Layout.of(self.shape, self.data_axis).dims
            values = np.broadcast_to(values, (*pixels, values.shape[-1])).reshape(*self.H.dimsd, -1)
        return values[..., 0] if self.mixes_channels else values


def _shaped(H: Operator, measured: Shape, shape: Shape, channel_axis: int | None) -> Operator:
    rows, columns = H.shape
    if math.prod(measured) != rows or (measured != H.dimsd and min(len(measured), len(H.dimsd)) > 1):
        raise ValueError(
            f"y must have the shape {H.dimsd} that H gives, in each channel, but has shape {shape} "
            f"with channel_axis={channel_axis}"
        )
    dimsd = max(H.dimsd, measured, key=len)
    return aslinearoperator(H, dimsd if len(H.dims) == 1 and rows == columns else H.dims, dimsd)


def check_adjoint(H: Operator) -> None:
    """Warn if ``⟨Hu, v⟩ ≠ ⟨u, Hᴴv⟩``. Half of ``v`` is ``Hu``, so that the test sees a wrong factor at any size."""
    u = random_like(np.empty(H.dims, np.complex128 if H.is_complex else np.float64), 1)
    image = H @ u
    if not 0 < (size := norm(image)) < math.inf:
        return
    noise = random_like(image, 2)
    noise *= size / norm(noise)
    try:
        aligned, across = (abs(inner(image, v) - inner(u, H.H @ v)) / size**2 for v in (image, noise))
    except NotImplementedError as error:
        raise TypeError(f"H must have an adjoint, and {H!r} has none: {error}") from None
    if not (mismatch := max(aligned, across * math.sqrt(image.size))) <= _MISMATCH:
        figure = aligned if aligned > _MISMATCH else mismatch
        warn(
            f"the adjoint of H does not match it: the dot test is off by {figure:.3g} of ⟨Hx, y⟩, where rounding "
            f"gives under {_MISMATCH:g}. Unless that is meant, as with an unmatched projector, check {H!r}"
        )


class RealParts(Operator):
    """The real and the imaginary part of ``Ax`` along a new first axis, for a real ``x``."""

    def __init__(self, A: Operator) -> None:
        self.operator = A
        super().__init__(A.dims, (2, *A.dimsd), dtype=np.finfo(A.dtype).dtype, kind=f"parts of {A.kind}")

    def _forward(self, x: Array) -> Array:
        y = self.operator @ x
        return np.stack([y.real, y.imag])

    def _backward(self, y: Array) -> Array:
        return np.ascontiguousarray((self.operator.H @ (y[0] + 1j * y[1])).real)

"""The shape of an unknown image: as the user sees it, and with a last axis of channels, as an iteration does."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.arguments import Array, Shape, in_layout, warn
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator


@dataclass(frozen=True)
class Layout:
    """An operator for such arrays has the ``dims`` of one channel, or else ends its ``dims`` with the channels."""

    dims: Shape
    channels: int = 1
    channel_axis: int | None = None

    @classmethod
    def of(cls, shape: Shape, channel_axis: int | None) -> "Layout":
        """From the user's shape."""
        if channel_axis is None:
            return cls(shape)
        axis = channel_axis % len(shape)
        return cls(shape[:axis] + shape[axis + 1 :], shape[axis], axis)

    @property
    def shape(self) -> Shape:
        """The user's."""
        if self.channel_axis is None:
            return self.dims
        axis = self.channel_axis % (len(self.dims) + 1)
        return (*self.dims[:axis], self.channels, *self.dims[axis:])

    def inward(self, x: Array) -> Array:
        """From the user's layout, as a view."""
        return x[..., None] if self.channel_axis is None else np.moveaxis(x, self.channel_axis, -1)

    def outward(self, x: Array) -> Array:
        """To the user's layout, as a view."""
        return in_layout(x, self.channel_axis)

    def overrule(self, channel_axis: int | None, prior: str) -> None:
        """Warn if a prior was given an axis of channels that is not the unknown's."""
        own = None if self.channel_axis is None else self.channel_axis % len(self.shape)
        if channel_axis is not None and channel_axis % len(self.shape) != own:
            warn(
                f"channel_axis={channel_axis} of {prior} is ignored, since the problem has "
                f"channel_axis={self.channel_axis}; give it to the Problem"
            )

    def adapt(self, A: Any, name: str, *, square: bool = False) -> Operator:
        """A user's operator on one channel, or on the whole in the user's layout, for channels that come last."""
        A = aslinearoperator(A)
        fits = len(A.dims) == 1 or A.dims in (self.dims, self.shape)
        if not fits or A.shape[1] not in (math.prod(self.dims), math.prod(self.shape)):
            shapes = " or ".join(map(str, dict.fromkeys([self.dims, self.shape])))
            hint = "; graphops.aslinearoperator(H, dims) gives a matrix the shape of its image"
            hint *= len(self.dims) == 1 and A.shape[1] == self.dims[0]
            raise ValueError(f"{name} must act on arrays of shape {shapes}, as the unknown is, not be {A!r}{hint}")
        dims = self.dims if A.shape[1] == math.prod(self.dims) else self.shape
        A = aslinearoperator(A, dims, dims if square else A.dimsd)
        if dims == self.dims or self.channel_axis in (-1, len(self.dims)):
            return A
        move = _Outward(self)
        return move.H @ A @ move if square else A @ move

    def whole(self, A: Operator) -> Operator:
        """An adapted operator, with the channels in its ``dims``."""
        return _OverChannels(A, self.channels) if A.dims == self.dims else A

    def add(self, operators: Sequence[Operator]) -> Operator:
        """The sum of adapted square operators. It keeps their structure unless one of them mixes the channels."""
        alike = all(A.dims == self.dims for A in operators)
        return functools.reduce(operator.add, operators if alike else map(self.whole, operators))


def form_for(x: Array, L: Operator) -> Operator:
    """The matrix of ``xᴴLx``, for a Hermitian ``L`` and arrays like ``x``. Real ones meet only its real part."""
    return _RealPart(L) if L.is_complex and x.dtype.kind == "f" else L


class _RealPart(Operator):
    def __init__(self, L: Operator) -> None:
        self.operator = L
        facts: dict[str, Any] = {"kind": f"Re({L.kind})", "symmetric": True, "semidefinite": L.semidefinite}
        super().__init__(L.dims, dtype=np.finfo(L.dtype).dtype, **facts)

    def _forward(self, x: Array) -> Array:
        return np.ascontiguousarray((self.operator @ x).real)


class _Outward(Operator):
    def __init__(self, layout: Layout) -> None:
        self.axis = (layout.channel_axis or 0) % len(layout.shape)
        super().__init__((*layout.dims, layout.channels), layout.shape, dtype=np.float32, kind="moved channels")

    def _forward(self, x: Array) -> Array:
        return np.moveaxis(x, -2, self.axis).copy()

    def _backward(self, y: Array) -> Array:
        return np.moveaxis(y, self.axis, -2).copy()


class _OverChannels(Operator):
    def __init__(self, A: Operator, channels: int) -> None:
        self.operator = A
        facts: dict[str, Any] = {"kind": A.kind, "symmetric": A.symmetric, "semidefinite": A.semidefinite}
        dtype = np.result_type(A.dtype, np.complex64) if A.is_complex else A.dtype
        super().__init__((*A.dims, channels), (*A.dimsd, channels), dtype=dtype, **facts)

    def _forward(self, x: Array) -> Array:
        return (self.operator @ x.reshape(*self.operator.dims, -1)).reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        return (self.operator.H @ y.reshape(*self.operator.dimsd, -1)).reshape(*self.dims, -1)

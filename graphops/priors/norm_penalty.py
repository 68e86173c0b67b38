"""A loss of the norm of any linear map of the image (Ong, Milanfar and Getreuer, equations 49 to 52)."""

import functools
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import (
    Array,
    as_pixels,
    as_real,
)
from graphops.losses.base import Loss, as_order
from graphops.losses.bridge import Kernelized
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.operators.foreign import aslinearoperator
from graphops.priors.layout import Layout, form_for
from graphops.priors.penalties import Hessian, Penalty


@dataclass(frozen=True)
class NormPenalty(Penalty):
    r"""The loss of a norm, :math:`\lambda\,\rho(\|Ax\|)`, for any operator; or a sum of such terms.

    Parameters
    ----------
    loss : Loss
        :math:`\rho`.
    A : array or operator
        It need not be square.
    axis : int or tuple of int, optional
        Take the norm along these axes of :math:`Ax` only, and sum the loss over the others. With a graph's gradient
        and :class:`graphops.losses.TV`, ``axis=0`` gives non-local total variation; ``axis=()`` takes each entry on
        its own. A last axis of channels in ``x`` always counts within the norm.
    weight : float
        :math:`\lambda`.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> NormPenalty(gop.losses.Huber(1), np.eye(2)).gradient([3.0, 4.0])
    array([0.6, 0.8])
    """

    loss: Loss
    A: Any
    _: KW_ONLY
    axis: int | tuple[int, ...] | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "A", aslinearoperator(self.A))
        if self.axis is not None:
            axes = np.lib.array_utils.normalize_axis_tuple(self.axis, len(self.A.dimsd), "axis")
            object.__setattr__(self, "axis", axes)

    def _for_channels_last(self, layout: Layout) -> Self:
        return replace(self, A=layout.adapt(self.A, "A"))

    def _at(self, x: ArrayLike) -> tuple[Operator, Array, Array]:
        """``A``, for inputs shaped like ``x``; ``Ax``, with a last axis of channels; and its norms."""
        x, A = as_pixels(x, "x", complex=True), self.A
        if len(A.dims) == 1 and x.size == A.shape[1] and x.shape[:1] != A.dims:  # a matrix knows no shapes
            A = aslinearoperator(A, x.shape, A.dimsd)
        z = (A @ x).reshape(*A.dimsd, -1)
        return A, z, np.sqrt(self._inner(z, z))

    def _inner(self, a: Array, b: Array) -> Array:
        axes = None if self.axis is None else (*np.atleast_1d(self.axis).astype(int), -1)
        return np.multiply(a.conj(), b, dtype=np.result_type(a, b, np.float64)).real.sum(axis=axes, keepdims=True)

    def value(self, x: ArrayLike) -> float:
        return self.weight * float(self.loss.value(self._at(x)[2]).sum())

    def laplacian(self, x: ArrayLike, order: int = 1) -> Operator:
        profile, (A, z, t) = Kernelized(self.loss, as_order(order)), self._at(x)
        weights = (self.weight * profile(t[..., 0])).astype(z.real.dtype)
        return form_for(as_pixels(x, "x", complex=True), A.H @ Diagonal(np.broadcast_to(weights, A.dimsd)) @ A)

    def hessian(self, x: ArrayLike) -> Operator:
        A, z, t = self._at(as_real(x, "x"))
        weight, direction = Kernelized(self.loss, 1)(t), z / np.where(t > 0, t, 1)
        product = functools.partial(
            self._hessian_product, A, direction, weight, self.loss.second_derivative(t) - weight
        )
        return Hessian(product, np.shape(x), z.real.dtype)

    def _hessian_product(self, A: Operator, direction: Array, weight: Array, excess: Array, v: Array) -> Array:
        """Equation 79."""
        w = (A @ v).reshape(direction.shape)
        return self.weight * (A.H @ (weight * w + excess * self._inner(direction, w) * direction)).real

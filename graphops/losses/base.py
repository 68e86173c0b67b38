"""What every loss provides."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_integer, as_real


class Loss(abc.ABC):
    r"""The base class of the losses. A loss :math:`\rho(t)` is the cost of a difference :math:`t`.

    It is an even function, with :math:`\rho(0) = 0`. The methods take a number or an array, and work on each entry.
    For a loss of your own, write its kernel profile and pass that to :func:`implied_loss`.
    """

    def __call__(self, t: ArrayLike) -> Array:
        """The same as :meth:`value`."""
        return self.value(t)

    def value(self, t: ArrayLike) -> Array:
        r"""The loss :math:`\rho(t)`. Calling the object does the same."""
        return entrywise(lambda t: self.value_formula(abs(t)), t)

    def derivative(self, t: ArrayLike) -> Array:
        r"""The derivative :math:`\rho'(t)`, which robust statistics calls the influence function."""
        return entrywise(lambda t: t * self.weight_formula(abs(t)), t)

    def second_derivative(self, t: ArrayLike) -> Array:
        r"""The second derivative :math:`\rho''(t)`."""
        return entrywise(lambda t: self.curvature_formula(abs(t)), t)

    # A subclass defines these three for t >= 0. Written with NumPy's functions, they are compiled into the stencils.

    @abc.abstractmethod
    def value_formula(self, t: Any) -> Any: ...

    @abc.abstractmethod
    def weight_formula(self, t: Any) -> Any:
        """``ρ'(t) / t``, and its limit at 0."""

    @abc.abstractmethod
    def curvature_formula(self, t: Any) -> Any: ...

    @property
    def typical_size(self) -> float:
        """A typical ``t``."""
        return 1.0

    @property
    def greatest_curvature(self) -> float:
        """The least upper bound of ``|ρ''|``, and so of ``|ρ'/t|``. Infinite if ``ρ'`` jumps."""
        return 1.0

    @property
    def _mixes_gaussians(self) -> bool:
        """Whether ``ρ'/t`` is certainly a mixture of Gaussians, which makes it a semidefinite profile."""
        return False


def entrywise(function: Callable[[Array], Any], t: ArrayLike) -> Array:
    """A function of float64 arrays, at anything that a user may pass, in the float type that came."""
    values = as_real(t, "t", finite=False) if np.size(t) else np.asarray(t, np.float64)
    # In float64, whose squares hold those of any float32. np.where computes both of its branches, valid or not.
    with np.errstate(all="ignore"):
        return np.asarray(function(values.astype(np.float64)), values.dtype)[()]


def as_loss(loss: Any) -> Loss:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a loss, such as graphops.losses.Huber(5), not {loss!r}")
    return loss


def as_order(order: Any) -> int:
    if as_integer(order, "order", minimum=-np.inf) not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order}")
    return int(order)

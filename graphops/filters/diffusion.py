"""Applying a filter again: to its result, or to its residual (Milanfar, *A tour of modern image filtering*, V)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_pixels, warn
from graphops.linalg.functions import fractional_power
from graphops.linalg.symmetric_form import acting_on
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity

METHODS = ("diffusion", "twicing")
# Under a stable filter the image, or twicing's residual, shrinks; or nearly so if the filter is not symmetric.
_DIVERGING = 10


def diffuse(W: Any, y: ArrayLike, steps: float) -> Array:
    """Filter again and again: :math:`W^k y` (Milanfar, equation 21). Each step lowers the variance and adds bias.

    Parameters
    ----------
    W : array or operator
        A filter. It stays the same from step to step.
    y : array
        With channels last, if it has any.
    steps : float
        :math:`k \\ge 0`; 0 gives ``y`` back. A fraction needs a filter with no negative eigenvalue, as a kernel with
        ``window="triangle"`` gives. It takes tens of products, and is accurate to about six digits.

    Returns
    -------
    array
        Shaped like ``y``.

    Warns
    -----
    RuntimeWarning
        If the result has grown far beyond ``y``, because ``W`` has an eigenvalue outside [−1, 1].

    Examples
    --------
    >>> import graphops as gop
    >>> gop.diffuse([[0.625, 0.375], [0.375, 0.625]], [8.0, 0.0], 0.5)
    array([6., 2.])
    """
    y, steps = as_pixels(y, "y"), as_number(steps, "steps", minimum=0)
    W = acting_on(W, y)
    x = _power_times(W, steps, y)
    if steps > 1 and not _peak(x) <= _DIVERGING * _peak(y):
        warn(f"diffusion diverges over {steps:g} steps: {W.kind} has eigenvalues outside [−1, 1]", RuntimeWarning)
    return x


def twice(W: Any, y: ArrayLike, steps: float) -> Array:
    """Add the filtered residual back: :math:`(I - (I - W)^{k+1})\\,y` (Milanfar, equations 42 and 47).

    Each step lowers the bias and adds variance, and the result tends to ``y``.

    Parameters
    ----------
    W : array or operator
        A filter. Modes with a negative eigenvalue grow from step to step, so for more than a few steps use a kernel
        with ``window="triangle"``. A RuntimeWarning says when they have taken over.
    y : array
        With channels last, if it has any.
    steps : float
        :math:`k \\ge 0`, whole or not. 0 gives :math:`Wy`, and 1 gives Tukey's :math:`(2W - W^2)\\,y`.

    Returns
    -------
    array
        Shaped like ``y``.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.twice([[0.75, 0.25], [0.25, 0.75]], [8.0, 0.0], 1)
    array([7., 1.])
    """
    y, steps = as_pixels(y, "y"), as_number(steps, "steps", minimum=0)
    W = acting_on(W, y)
    first = y - W @ y
    residual = _power_times(Identity(W.dims) - W, steps, first)
    if not _peak(residual) <= _DIVERGING * (_peak(first) + float(np.finfo(y.dtype).eps) * _peak(y)):
        warn(
            f"twicing diverges over {steps:g} steps, because {W.kind} has negative eigenvalues; "
            "take fewer steps, or a kernel with window='triangle'",
            RuntimeWarning,
        )
    return y - residual


def _peak(x: Array) -> float:
    return float(np.abs(x).max())


def _power_times(A: Operator, exponent: float, x: Array) -> Array:
    # A loop, because a lazy product of thousands of factors would gain nothing.
    whole = int(exponent) if exponent % 1 == 0 else max(int(exponent) - 1, 0)
    with np.errstate(over="ignore", invalid="ignore"):  # the callers say when it diverges
        for _ in range(whole):
            x = A @ x
    return fractional_power(A, exponent - whole) @ x


def iterates(W: Operator, y: Array, method: str) -> Iterator[Array]:
    """The results of :func:`diffuse` or of :func:`twice` for 0, 1, 2, … steps."""
    x = y if method == "diffusion" else W @ y
    while True:
        yield x
        x = W @ x if method == "diffusion" else x + W @ (y - x)

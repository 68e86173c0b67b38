"""Kernel regression: a weighted least-squares fit round each pixel (Milanfar's tour, appendix A)."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_integer, as_real
from graphops.compiled.formulas import ends, total
from graphops.graphs.image import graph
from graphops.kernels.base import Kernel
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.operators.blocks import Stack
from graphops.weights.affinity import Differences
from graphops.weights.stencil import Stencil, Store, as_store

_STEP = 2.0**-17  # in pixels, of the central difference that gives a basis's slope; exact for a quadratic


def kernel_regression(
    image: ArrayLike,
    kernel: Kernel,
    order: int | None = None,
    *,
    basis: Callable[[Array], ArrayLike] | None = None,
    channel_axis: int | None = None,
    store: Store = "auto",
) -> "Regression":
    r"""The filter that fits a polynomial round each pixel, with the kernel's weights, and takes its value there.

    .. math:: \hat\beta_i = \arg\min_\beta \sum_j k_{ij} \left(y_j - \beta^\top \phi(x_j - x_i)\right)^2, \qquad
        \hat z_i = \hat\beta_i^\top \phi(0).

    It reproduces every polynomial of its order, up to the border. Its weights can be negative. Where a pixel's
    neighbours cannot tell a basis function from the earlier ones, that function is left out of the fit.

    Parameters
    ----------
    image, kernel, channel_axis, store
        As in :func:`graphops.graph`.
    order : int, optional
        The degree of the polynomial; 1 by default. 0 gives the graph's own filter :math:`D^{-1}K`.
    basis : callable, optional
        In place of ``order``. It maps offsets of shape ``(count, ndim)`` to values of shape ``(count, functions)``.
        The constant is put before them.

    Returns
    -------
    Operator
        With two further operators as attributes: ``gradient`` gives the slopes of the fit, of shape ``(ndim, *dims)``,
        and ``coefficients`` gives :math:`\hat\beta`. The monomials are in the order 1, y, x, y², yx, x².

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.arange(6.0) ** 2
    >>> fit = gop.filters.kernel_regression(y, gop.Gaussian(2), order=2)
    >>> bool(np.allclose(fit @ y, y)), bool(np.allclose(fit.gradient @ y, 2 * np.arange(6)))
    (True, True)
    """
    if basis is None:
        basis = functools.partial(_monomials, 1 if order is None else as_integer(order, "order"))
    elif order is not None:
        raise ValueError(f"give order or basis, not both; order is {order!r}")
    elif not callable(basis):
        raise TypeError(f"basis must be a function of the offsets, not {basis!r}")
    store, g = as_store(store), graph(image, kernel, channel_axis=channel_axis, store=False)
    g.require_nonnegative("kernel regression")
    g.require_positive_degrees("kernel regression")
    assert isinstance(g.K, Stencil)
    return Regression(_Fit(g.K, basis, store))


def _monomials(order: int, offsets: Array) -> Array:
    axes = range(offsets.shape[1])
    powers = [list(p) for n in range(1, order + 1) for p in itertools.combinations_with_replacement(axes, n)]
    return np.reshape([offsets[:, p].prod(axis=1) for p in powers], (len(powers), len(offsets))).T


def _with_constant(basis: Callable[[Array], ArrayLike], points: Array) -> Array:
    """The basis at the points, with shape ``(functions, count)``."""
    values = np.asarray(basis(points.copy()))
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise ValueError(f"basis must give shape ({len(points)}, functions) for as many offsets, not {values.shape}")
    return as_real(np.column_stack([np.ones(len(points)), values]), "what basis returns").T


class _Fit:
    """The normal equations of every pixel, factorised as ``L D Lᵀ``."""

    def __init__(self, K: Stencil, basis: Callable[[Array], ArrayLike], store: Store) -> None:
        self.K, self.store = K, store
        steps = _STEP * np.eye(len(K.dims))
        values = _with_constant(basis, np.vstack([K.offsets, -K.offsets, steps, -steps]))
        self.outward, self.inward, ahead, behind = np.split(values, np.cumsum([len(K.offsets)] * 2 + [len(steps)]), 1)
        self.slopes = (ahead - behind).T / (2 * _STEP)
        size = len(values)
        require_memory(4 * size * (size + 7) * K.shape[0], "the fit's normal equations", "use a lower order, or a crop")

        # A pivot this far below its entry is mostly the rounding of the weights.
        precision = np.finfo(K.dtype)
        tolerance, least = float(precision.eps) ** (2 / 3), math.sqrt(precision.tiny)
        self.lower: list[list[Array]] = []
        self.inverse_pivots: list[Array] = []
        for a in range(size):
            row: list[Array] = []  # of L D
            for b in range(a):
                row.append(self._moment(a, b) - sum(row[c] * self.lower[b][c] for c in range(b)))
            self.lower.append([row[b] * self.inverse_pivots[b] for b in range(a)])
            entry = self._moment(a, a)
            pivot = entry - sum(row[b] * self.lower[a][b] for b in range(a))
            sound = pivot > np.maximum(tolerance * entry, least * np.abs(values[a]).max() ** 2 if a else 0)
            self.inverse_pivots.append(np.divide(1, pivot, out=np.zeros_like(pivot), where=sound))

    def _stencil(self, outward: Any, inward: Any, store: Store) -> Stencil:
        K, weight = self.K, self.K.formulas[0]
        return Stencil(K.dims, K.offsets, weight * outward, weight * inward, dtype=K.dtype, store=store)

    def _moment(self, a: int, b: int) -> Array:
        """``Σ_j k_ij φ_a φ_b``, summed in float64."""
        A = self._stencil(self.outward[a] * self.outward[b], self.inward[a] * self.inward[b], False)
        return A @ np.ones(self.K.dims)

    def weights(self, functional: Array) -> Stencil:
        """The weights that give ``functionalᵀ β`` at each pixel."""
        solution: list[Any] = []
        for a, row in enumerate(self.lower):
            solution.append(functional[a] - sum(entry * solution[b] for b, entry in enumerate(row)))
        for a in reversed(range(len(solution))):
            later = sum(self.lower[b][a] * solution[b] for b in range(a + 1, len(solution)))
            solution[a] = solution[a] * self.inverse_pivots[a] - later
        pairs = ends(np.stack(solution, axis=-1, dtype=self.K.dtype))
        outward = total([near * values for (near, _), values in zip(pairs, self.outward, strict=True)])
        inward = total([far * values for (_, far), values in zip(pairs, self.inward, strict=True)])
        return self._stencil(outward, inward, self.store)


class _Functional(Differences):
    """A linear function of the fitted coefficients. It is applied to differences, so a large mean costs nothing."""

    def __init__(self, fit: _Fit, functional: Array, kind: str) -> None:
        super().__init__(fit.weights(functional), float(functional[0]), 1, kind=kind, symmetric=False)

    def _backward(self, y: Array) -> Array:
        return self.K._backward(y) + (self.own - self.K.degree[..., None]).astype(y.dtype) * y


class Regression(_Functional):
    """The filter of :func:`kernel_regression`."""

    def __init__(self, fit: _Fit) -> None:
        super().__init__(fit, fit.outward[:, 0], "kernel regression")
        self._fit = fit

    def _arrays(self) -> list[Array]:
        return [*super()._arrays(), *self._fit.inverse_pivots, *itertools.chain(*self._fit.lower)]

    @functools.cached_property
    def gradient(self) -> Operator:
        """The slope of the fit along each axis, per pixel: an operator from ``dims`` to ``(ndim, *dims)``."""
        return self._stack(self._fit.slopes, "fitted gradient")

    @functools.cached_property
    def coefficients(self) -> Operator:
        """The coefficients of the fit, the constant's first: an operator from ``dims`` to ``(functions, *dims)``."""
        return self._stack(np.eye(len(self._fit.lower)), "fitted coefficients")

    def _stack(self, functionals: Array, kind: str) -> Operator:
        return Stack([_Functional(self._fit, functional, kind) for functional in functionals], kind)

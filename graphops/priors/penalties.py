"""Penalties on an image that are made of a loss, with their derivatives as operators (Ong, Milanfar and Getreuer)."""

import abc
import functools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import (
    Array,
    Shape,
    as_image,
    as_integer,
    as_number,
    as_pixels,
    as_real,
    check_layout,
    in_layout,
)
from graphops.compiled.formulas import Formula, ends, total
from graphops.compiled.tracing import trace
from graphops.kernels.classic import Gaussian
from graphops.kernels.distances import patch_mean, squared_difference
from graphops.linalg.norms import spectral_norm
from graphops.losses.base import Loss, as_loss, as_order
from graphops.losses.robust import Quadratic
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.priors.base import Prior, Term
from graphops.priors.layout import Layout
from graphops.weights.affinity import Differences
from graphops.weights.stencil import Stencil, half_stencil

# Below this square of t, over the loss's scale, the Hessian's term along the differences has vanished.
_NEGLIGIBLE = 1e-20


class Penalty(Prior, abc.ABC):
    r"""A function :math:`\phi(x)` of an image, whose gradient is :math:`L(x)\,x` for a Laplacian :math:`L(x)`."""

    loss: Loss
    weight: float

    def __post_init__(self) -> None:
        as_loss(self.loss)
        object.__setattr__(self, "weight", as_number(self.weight, "weight", minimum=0))

    @abc.abstractmethod
    def value(self, x: ArrayLike) -> float:
        r""":math:`\phi(x)`."""

    @abc.abstractmethod
    def laplacian(self, x: ArrayLike, order: int = 1) -> Operator:
        r"""The Laplacian of the loss's kernel at ``x``, of the first or the second order. It takes channels last.

        Times ``x``, the first gives the gradient, and the second gives the Hessian times ``x``.
        """

    @abc.abstractmethod
    def hessian(self, x: ArrayLike) -> Operator:
        """The exact Hessian at a real ``x``. Channels interact in it, so they are the last axis of its ``dims``."""

    def gradient(self, x: ArrayLike) -> Array:
        r""":math:`\nabla\phi(x)`, shaped like ``x``."""
        return self.laplacian(x) @ as_pixels(x, "x", complex=True)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        return self.value(x), self.gradient(x)

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        penalty = self._for_channels_last(layout)._changed(weight=weight * self.weight)
        steepest = functools.partial(penalty.greatest_curvature, tolerance=0.1)
        return [Term(type(self).__name__, penalty.gradient, penalty.laplacian, steepest)]

    def greatest_curvature(self, x: Array, tolerance: float = 1e-4) -> float:
        """A bound on the norm of the Hessian, at any array shaped like ``x``."""
        norm = spectral_norm(self._changed(loss=Quadratic()).laplacian(x), tolerance)
        return norm and norm * self.loss.greatest_curvature

    def _changed(self, **fields: Any) -> Self:
        return replace(self, **fields)  # type: ignore[type-var]

    @abc.abstractmethod
    def _for_channels_last(self, layout: Layout) -> Self:
        """The same penalty, for an unknown of that layout once it has a last axis of channels."""


def as_penalty(penalty: Any) -> Penalty:
    if not isinstance(penalty, Penalty):
        raise TypeError(f"penalty must be a penalty, such as graphops.inverse.PairPenalty(loss), not {penalty!r}")
    return penalty


@dataclass(frozen=True)
class PairPenalty(Penalty):
    r"""The loss summed over pairs of pixels or of patches: :math:`\frac\lambda2 \sum_{i,j} h_{ij}\,\rho(t_{ij})`.

    :math:`t_{ij}^2` is the mean squared difference over the patch and the channels, as in a kernel. The sum counts
    once for each channel, so that a grey image stored as colour has the same gradient in each.

    Parameters
    ----------
    loss : Loss
        :math:`\rho`.
    radius, sigma_spatial, window
        The spatial weights :math:`h`, as in :class:`graphops.Gaussian`. By default 1 on the paper's 11×11 square.
    pair_weights : array, optional
        Any other :math:`h_{ij} = h_{j - i}`, in their place: a table by offset, with odd lengths and offset 0 in the
        middle. The sum meets each pair in both orders, so only the mean of :math:`h_{o}` and :math:`h_{-o}` matters.
    patch_radius : int
        A patch that crosses the border is mirrored.
    weight : float
        :math:`\lambda`.
    channel_axis : int, optional
        The axis of the channels, if there is one.

    Examples
    --------
    >>> import graphops as gop
    >>> penalty = PairPenalty(gop.losses.Huber(2), radius=1)
    >>> penalty.value([0.0, 1.0, 5.0]), penalty.gradient([0.0, 1.0, 5.0])
    (6.5, array([-1., -1.,  2.]))
    """

    loss: Loss
    radius: int = 5
    _: KW_ONLY
    sigma_spatial: float = math.inf
    window: str = "square"
    pair_weights: Any = None
    patch_radius: int = 0
    weight: float = 1.0
    channel_axis: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Gaussian(self.sigma_spatial, self.radius, window=self.window)
        as_integer(self.patch_radius, "patch_radius")
        if self.pair_weights is not None:
            table = as_real(self.pair_weights, "pair_weights")
            if table.min() < 0 or not table.ndim or not all(length % 2 for length in table.shape):
                raise ValueError(
                    f"pair_weights must have odd lengths and no value below 0, but has shape {table.shape} "
                    f"and a least value of {table.min():g}"
                )
            object.__setattr__(self, "pair_weights", _as_tuples(table.tolist()))  # so that it compares and hashes

    def _offsets(self, dims: Shape) -> tuple[Array, Array]:
        """Half of the offsets between pairs, and their :math:`h`."""
        if self.pair_weights is None:
            spatial = Gaussian(self.sigma_spatial, self.radius, window=self.window)
            return (offsets := spatial.offsets(dims)), spatial.spatial_weights(offsets)
        table = np.array(self.pair_weights)
        if table.ndim != len(dims):
            raise ValueError(f"pair_weights must have the {len(dims)} axes of the image, but has shape {table.shape}")
        reach = max(table.shape) // 2
        table = np.pad(table + np.flip(table), [(reach - length // 2,) * 2 for length in table.shape]) / 2
        offsets = half_stencil(dims, reach)
        weights = table[tuple((offsets + reach).T)]
        kept = (weights > 0) | ~offsets.any(axis=1)
        return offsets[kept], weights[kept]

    def _for_channels_last(self, layout: Layout) -> Self:
        layout.overrule(self.channel_axis, "PairPenalty")
        if layout.channel_axis is None:
            check_layout(layout.dims, None, "x")
        return replace(self, channel_axis=-1)

    def _pairs(self, x: ArrayLike) -> "_Pairs":
        return _Pairs(self, as_image(x, self.channel_axis, "x", complex=True))

    def value(self, x: ArrayLike) -> float:
        pairs = self._pairs(x)
        sums = pairs.stencil(pairs.weighted(trace(self.loss.value_formula, pairs.t))).degree
        return float(sums.sum(dtype=np.float64)) * pairs.image.shape[-1] / 2

    def gradient(self, x: ArrayLike) -> Array:
        pairs = self._pairs(x)
        return in_layout(pairs.laplacian(trace(self.loss.weight_formula, pairs.t)) @ pairs.image, self.channel_axis)

    def laplacian(self, x: ArrayLike, order: int = 1) -> Operator:
        profile = self.loss.weight_formula if as_order(order) == 1 else self.loss.curvature_formula
        pairs = self._pairs(x)
        return pairs.laplacian(trace(profile, pairs.t))

    def hessian(self, x: ArrayLike) -> Operator:
        x = as_real(x, "x")
        if self.channel_axis is None and not self.patch_radius:  # t is one difference, with no direction to turn in
            return self.laplacian(x, order=2)
        image = np.array(as_image(x, self.channel_axis, "x"))
        shape = image.shape[:-1] if self.channel_axis is None else image.shape
        L = self.laplacian(x)
        return Hessian(functools.partial(self._hessian_product, image, L), shape, image.dtype)

    def _hessian_product(self, image: Array, L: Operator, v: Array) -> Array:
        """Equation 79 for each pair. Its second term is a Laplacian times the image, with weights linear in ``v``."""
        v, size = v.reshape(image.shape), float(np.abs(v).max()) or 1.0
        pairs, scale = _Pairs(self, image.astype(v.dtype, copy=False)), self.loss.typical_size
        channels = zip(ends(pairs.padded / scale), ends(pairs.pad(v) / size), strict=True)
        products = total([(a - b) * (c - d) for (a, b), (c, d) in channels]) / image.shape[-1]
        along = patch_mean(products, image.ndim - 1, self.patch_radius) / np.maximum(pairs.squared, _NEGLIGIBLE)
        excess = trace(self.loss.curvature_formula, pairs.t) - trace(self.loss.weight_formula, pairs.t)
        return L @ v + (pairs.laplacian(excess * along) @ pairs.image) * (size / scale)


def _as_tuples(values: Any) -> Any:
    return tuple(map(_as_tuples, values)) if isinstance(values, list) else values


class _Pairs:
    """The pairs of an image. With patches they live on the mirrored, padded image, where no patch is cut."""

    def __init__(self, penalty: PairPenalty, image: Array) -> None:
        self.image, self.margin, self.ndim = image, penalty.patch_radius, image.ndim - 1
        self.padded = self.pad(image)
        self.offsets, h = penalty._offsets(image.shape[:-1])
        self.h = penalty.weight * h * self.offsets.any(axis=1)
        self.squared = patch_mean(squared_difference(self.padded, penalty.loss.typical_size), self.ndim, self.margin)
        self.t = penalty.loss.typical_size * self.squared**0.5

    def pad(self, array: Array, mode: Any = "symmetric") -> Array:
        if self.margin:
            array = np.pad(array, [(self.margin, self.margin)] * self.ndim + [(0, 0)], mode)
        return np.ascontiguousarray(array)

    def weighted(self, formula: Formula) -> Formula:
        """Times ``h``, and zero unless both ends are pixels of the image itself."""
        if self.margin:
            [(near, far)] = ends(self.pad(np.ones_like(self.image.real[..., :1]), "constant"), mirrored=False)
            formula = Formula("where", near * far, formula, 0)
        return formula * self.h

    def stencil(self, formula: Formula) -> Stencil:
        return Stencil(self.padded.shape[:-1], self.offsets, formula, dtype=self.image.real.dtype)

    def laplacian(self, formula: Formula) -> Operator:
        """``Σ h_ij w_ij R_ijᵀ R_ij`` over the pairs: each weight is spread over its patch (equation 56)."""
        weights = self.weighted(formula)
        K = self.stencil(patch_mean(weights.kept(), self.ndim, self.margin) if self.margin else weights)
        L = Differences(K, 0, -1, kind="Laplacian D − K", symmetric=True, semidefinite=K.nonnegative)
        if not self.margin:
            return L
        dims = self.image.shape[:-1]
        sources = self.pad(np.arange(math.prod(dims)).reshape(*dims, 1)).ravel()
        matrix = scipy.sparse.csr_array((np.ones(len(sources), K.dtype), sources, np.arange(len(sources) + 1)))
        P = aslinearoperator(matrix, dims, K.dims)
        return P.T @ L @ P


class Hessian(Operator):
    """A symmetric operator that is known by its product with one array."""

    def __init__(self, product: Callable[[Array], Array], shape: Shape, dtype: Any) -> None:
        self.product = product
        super().__init__(shape, dtype=dtype, kind="Hessian", symmetric=True)

    def _forward(self, x: Array) -> Array:
        return np.stack([self.product(v).reshape(self.dims) for v in np.moveaxis(x, -1, 0)], axis=-1, dtype=x.dtype)

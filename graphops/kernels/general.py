"""The general Gaussian kernel, on features and with a metric of the user's own (Milanfar's tour, equations 7, 8)."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_integer, as_parts, as_real
from graphops.compiled.formulas import Formula, as_formula, ends, total
from graphops.kernels.base import Kernel
from graphops.kernels.maps import PixelMap, as_map, evaluate_map
from graphops.kernels.profiles import (
    NEGLIGIBLE,
    Profile,
    check_profile,
    check_window,
    is_semidefinite,
    profile_formula,
    spatial_weights,
)
from graphops.kernels.spacing import Spacing, as_spacing, stretches
from graphops.memory import require_memory

_ROUNDING = 1e-6  # of a metric with a unit diagonal: it may have been computed in float32


@dataclass(frozen=True)
class General(Kernel):
    r"""The kernel :math:`\mathrm{window}(o) \, \exp(-o^\top Q_x o - d^\top Q_y d)`.

    :math:`o` is the offset between two pixels, and :math:`d` the difference of their features. With the image as its
    own feature, :math:`Q_x = 1/2\sigma_s^2` and :math:`Q_y = 1/(2\sigma_r^2 \cdot \text{values in a patch})`, it is
    :class:`Gaussian`, :class:`Bilateral` or :class:`NLM`.

    Parameters
    ----------
    spatial_metric, feature_metric : float or array
        :math:`Q_x` and :math:`Q_y`. Each is a number, a diagonal, or a symmetric semidefinite matrix.
    radius : int
        The reach of the window.
    features : array or callable, optional
        Of the image's shape, with a last axis if a pixel has several; or a function that makes them from the image,
        given with channels last. By default the image itself.
    patch_radius : int
        Compare mirrored patches of features. :math:`d` is then a patch in C order, with the features last.
    window, profile
        As in :class:`Bilateral`. The profile takes :math:`u = \sqrt{2 d^\top Q_y d}`.
    spacing : sequence of float, optional
        As in :func:`graphops.graph`. It scales :math:`o` and the window. The patch keeps its shape.

    Examples
    --------
    A bilateral kernel that minds the first channel more than the others:

    >>> General(1 / 8, [1 / 200, 1 / 800, 1 / 800], radius=5, window="triangle").semidefinite
    True
    """

    spatial_metric: ArrayLike
    feature_metric: ArrayLike
    radius: int
    _: KW_ONLY
    features: PixelMap | None = None
    patch_radius: int = 0
    window: str = "square"
    profile: Profile = "gaussian"
    spacing: Spacing = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("spatial_metric", "feature_metric"):
            object.__setattr__(self, name, _as_metric(getattr(self, name), name))
        for name in ("radius", "patch_radius"):
            object.__setattr__(self, name, as_integer(getattr(self, name), name))
        if self.features is not None:
            object.__setattr__(self, "features", as_map(self.features, "features", complex=True))
        object.__setattr__(self, "spacing", as_spacing(self.spacing))
        check_window(self.window)
        check_profile(self.profile)

    @property
    def semidefinite(self) -> bool:
        return (self.window == "triangle" or self.radius == 0) and is_semidefinite(self.profile)

    @property
    def _reach(self) -> int:
        return self.radius

    @property
    def _margin(self) -> int | None:
        return self.patch_radius if self.features is None else None

    def spatial_weights(self, offsets: Array) -> Array:
        """The factor of each weight that depends on the offset alone, for offsets of shape ``(count, ndim)``."""
        root = _root(self.spatial_metric, offsets.shape[1], "spatial_metric", "axes")
        whitened = (offsets * stretches(self.spacing, offsets.shape[1])) @ root
        window = spatial_weights(offsets, self.window, self.radius, spacing=self.spacing)
        return window * np.exp(-(whitened**2).sum(axis=1))

    def _support(self, offsets: Array) -> Array:
        return self.spatial_weights(offsets) > NEGLIGIBLE

    def _formula(self, image: Array, offsets: Array) -> Formula:
        features = image if self.features is None else evaluate_map(self.features, image, "features")
        ndim, side = image.ndim - 1, 2 * self.patch_radius + 1
        root = _root(self.feature_metric, side**ndim * features.shape[-1], "feature_metric", "values in a patch")
        require_memory(20 * features.size * side**ndim, "the patches of features", "use graphops.NLM")
        # Without their offset, which no difference sees, the features keep their precision when they are mixed.
        centred = features - features[(0,) * ndim].astype(np.result_type(features, np.float64))
        padded = np.pad(centred, [(self.patch_radius,) * 2] * ndim + [(0, 0)], mode="symmetric")
        patches = np.lib.stride_tricks.sliding_window_view(padded, (side,) * ndim + features.shape[-1:])
        whitened = patches.reshape(*image.shape[:-1], -1) @ root
        whitened = np.ascontiguousarray(as_parts(whitened) if np.iscomplexobj(whitened) else whitened, image.real.dtype)
        squares = [(near - far) ** 2 for near, far in ends(whitened)] or [as_formula(0)]
        return profile_formula(self.profile, (2 * total(squares)) ** 0.5, image.dtype) * self.spatial_weights(offsets)


def _as_metric(values: Any, name: str) -> Any:
    """A checked metric, as a float or as nested tuples."""
    Q = as_real(values, name).astype(np.float64)
    if Q.ndim > 2 or len(set(Q.shape)) > 1:
        raise ValueError(f"{name} must be a number, a diagonal or a square matrix, not of shape {Q.shape}")
    if Q.ndim < 2:
        least = Q.min()
    else:
        unit = _equilibrated(Q)[1]
        if np.abs(unit - unit.T).max() > _ROUNDING:
            raise ValueError(f"{name} must be symmetric, but differs from its transpose by {np.abs(Q - Q.T).max():g}")
        least = 0 if np.linalg.eigvalsh(unit)[0] > -_ROUNDING else np.linalg.eigvalsh(Q)[0]
    if least < 0:
        raise ValueError(f"{name} must have no negative eigenvalue, but has {least:g}")
    return Q.item() if Q.ndim == 0 else tuple(Q.tolist()) if Q.ndim == 1 else tuple(map(tuple, Q.tolist()))


def _equilibrated(Q: Array) -> tuple[Array, Array]:
    """``s`` and ``Q / s sᵀ``, whose diagonal is 1 or 0. The features may be in very different units."""
    scales = np.sqrt(np.abs(np.diag(Q)))
    scales[scales == 0] = scales.max() or 1
    return scales, Q / np.outer(scales, scales)


def _root(metric: Any, size: int, name: str, what: str) -> Array:
    """``R`` with ``R Rᵀ = Q``, and as many columns as ``Q`` has rank."""
    Q = np.asarray(metric)
    if Q.ndim and len(Q) != size:
        raise ValueError(f"{name} must be a number or have size {size}, for that many {what}, not {len(Q)}")
    scales, unit = _equilibrated(Q if Q.ndim == 2 else Q * np.eye(size))
    values, vectors = np.linalg.eigh(unit)
    kept = values > size * np.finfo(np.float64).eps * values[-1]
    return scales[:, None] * vectors[:, kept] * np.sqrt(values[kept])

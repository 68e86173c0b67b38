"""Where the unknown must lie: between bounds, and at 0 outside a support."""

from typing import Any

import numpy as np

from graphops.arguments import Array
from graphops.forward.sampling import as_mask
from graphops.priors.layout import Layout
from graphops.solvers.bounds import Box


class Constraints:
    """The checked ``bounds`` and ``support``, for arrays with a last axis of channels. False if there are neither."""

    def __init__(self, bounds: Any, support: Any, layout: Layout, dtype: np.dtype) -> None:
        box = Box(bounds, np.broadcast_to(np.finfo(dtype).dtype.type(0), layout.shape))
        if box and dtype.kind == "c":
            raise ValueError("bounds need a real unknown, but H or y is complex; pass real=True, or no bounds")
        self.support = None if support is None else _as_support(support, layout)
        self.bounds: tuple[Array, Array] | None = None
        if box:
            low, high = (
                layout.inward(np.broadcast_to(side, layout.shape)) if side.ndim else side
                for side in (box.low, box.high)
            )
            if self.support is not None:
                low, high = np.where(self.support, low, 0), np.where(self.support, high, 0)
            self.bounds = low, high

    def __bool__(self) -> bool:
        return self.bounds is not None or self.support is not None

    def project(self, x: Array) -> Array:
        """The nearest point that they allow."""
        return self.inside(x) if self.bounds is None else x.clip(*self.bounds)

    def inside(self, x: Array) -> Array:
        """``x``, with 0 outside the support."""
        return x if self.support is None else x * self.support

    def free(self, x: Array, gradient: Array) -> Array:
        """The gradient without the entries that push against a constraint."""
        if self.bounds is None:
            return self.inside(gradient)
        low, high = self.bounds
        return gradient * ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))


def _as_support(support: Any, layout: Layout) -> Array:
    mask = as_mask(support, "support")
    if mask.shape not in (layout.dims, layout.shape):
        raise ValueError(f"support must have the shape of the unknown's pixels, {layout.dims}, not {mask.shape}")
    if not mask.any():
        raise ValueError("support must be true somewhere: it marks the pixels that may differ from 0")
    return np.array(mask[..., None] if mask.shape == layout.dims else layout.inward(mask))

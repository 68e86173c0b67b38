"""The weights of a graph on part of a grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from graphops.arguments import Array, Shape
from graphops.compiled.formulas import Form, Formula, ends
from graphops.weights.stencil import Stencil


class MaskedStencil(Stencil):
    """A stencil whose edges join only the pixels where ``mask`` is true. Any other has the weight 1 to itself alone.

    So filters leave those pixels as they are, and Laplacians give 0 there.
    """

    mask: Array

    def __init__(self, dims: Shape, offsets: Array, formula: Formula, mask: Array, **options: Any) -> None:
        self.mask, self._outside = mask, np.flatnonzero(~mask)
        [(near, far)] = ends(np.array(mask[..., None], options["dtype"], order="C"))
        super().__init__(dims, offsets, Formula("where", near * far, formula, ~offsets.any(axis=1)), **options)

    def combined(self, x: Array, form: Form, transposed: bool = False) -> Array:
        outside = x.reshape(-1, x.shape[-1])[self._outside]
        gaps = ~np.isfinite(outside)
        if not gaps.any():
            return super().combined(x, form, transposed)
        # A weight of 0 would not stop a NaN, so the product never sees one.
        out = super().combined(np.where(self.mask[..., None] | np.isfinite(x), x, 0), form, transposed)
        rows = out.reshape(-1, x.shape[-1])
        rows[self._outside] = np.where(gaps, outside, rows[self._outside])
        return out

    def mapped(self, function: Callable[[Any], Any]) -> Stencil:
        mapped = super().mapped(function)
        mapped.mask = self.mask
        return mapped

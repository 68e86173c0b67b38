"""Enlarging an alpha channel with its picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy


def resampled(alpha: Any, grid: tuple[int, ...], decimated: bool) -> Any:
    """Alpha interpolated linearly onto another grid, as floats."""
    if is_lazy(alpha):
        return _enlarge_lazily(alpha, grid, decimated)
    from scipy.ndimage import affine_transform  # slow to import, and seldom needed

    step = np.divide(alpha.shape, grid)
    offset = 0 if decimated else (step - 1) / 2
    return affine_transform(alpha.astype(float), np.diag(step), offset, grid, order=1, mode="nearest")


def _enlarge_lazily(alpha: Any, grid: tuple[int, ...], decimated: bool) -> Any:
    from dask.array.overlap import overlap

    factors, remainders = np.divmod(grid, alpha.shape)
    if remainders.any():
        raise ValueError(f"a lazy alpha of shape {alpha.shape} can grow only by whole factors, not to {grid}")

    def enlarge(block: NDArray[Any]) -> NDArray[Any]:
        inner = tuple(slice(factor, -factor) if factor > 1 else slice(None) for factor in factors)
        return resampled(block, tuple(block.shape * factors), decimated)[inner]

    chunks = tuple(tuple(n * int(factor) for n in sides) for sides, factor in zip(alpha.chunks, factors, strict=True))
    haloed = overlap(alpha, {axis: int(factor > 1) for axis, factor in enumerate(factors)}, "nearest")
    return haloed.map_blocks(enlarge, chunks=chunks, meta=np.empty(0))

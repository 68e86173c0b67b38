"""Pixels that are not squares, and voxels that are not cubes. A kernel's lengths count pixels of the finest axis."""

import math
from typing import Any, TypeAlias

import numpy as np

from graphops.arguments import Array, Shape, as_positive

Spacing: TypeAlias = tuple[float, ...] | None

_ROUNDING = 1e-6  # steps that a file states in float32 may be this far from their exact ratio


def as_spacing(spacing: Any, ndim: int | None = None) -> Spacing:
    """The step along each axis, divided by the least of them. None if none was given, or if they are all equal."""
    if spacing is None:
        return None
    if isinstance(spacing, str) or not np.iterable(spacing):
        raise TypeError(f"spacing must be a sequence with one step for each axis, such as (3, 1, 1), not {spacing!r}")
    steps = [as_positive(step, "each step in spacing") for step in spacing]
    if not steps or (ndim is not None and len(steps) != ndim):
        axes = "each axis" if ndim is None else f"each of the {ndim} axes"
        raise ValueError(f"spacing must have one step for {axes} besides the channels, not {spacing!r}")
    ratios = tuple(step / min(steps) for step in steps)
    return None if max(ratios) <= 1 + _ROUNDING else ratios


def stretches(spacing: Spacing, ndim: int) -> Array:
    """How many times coarser than the finest each axis is."""
    return np.array(as_spacing(spacing, ndim) or (1.0,) * ndim)


def window_radii(radius: int, spacing: Spacing, ndim: int) -> Shape:
    """The reach of a window along each axis. It is rounded up, so that no axis loses its edges."""
    return tuple(math.ceil((radius - min(radius * _ROUNDING, 0.5)) / stretch) for stretch in stretches(spacing, ndim))


def patch_radii(radius: int, spacing: Spacing, ndim: int) -> Shape:
    """The radius of a patch along each axis: that of the odd width nearest to the patch's true width."""
    return tuple(math.floor((radius + 0.5) / stretch * (1 + _ROUNDING)) for stretch in stretches(spacing, ndim))

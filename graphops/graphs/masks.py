"""The check of an argument that marks some of a graph's nodes."""

from typing import Any

import numpy as np

from graphops.arguments import Shape, is_lazy
from graphops.chunks import split_missing


def as_node_mask(values: Any, dims: Shape, name: str) -> Any:
    """New booleans of shape ``dims``, from booleans, or from numbers that are 0 or one positive value."""
    mask = split_missing(values)[0]
    mask = mask if is_lazy(mask) else np.asarray(mask)
    if mask.dtype.kind not in "buif":
        raise TypeError(f"{name} must be an array of booleans, not of type {mask.dtype}")
    if mask.shape != dims:
        raise ValueError(f"{name} must have one boolean for each node, in shape {dims}, but has shape {mask.shape}")
    if mask.dtype.kind != "b" and not is_lazy(mask):
        levels = np.unique(mask[mask != 0])
        if len(levels) > 1 or not (levels > 0).all():
            raise ValueError(
                f"{name} must hold booleans, but has values from {mask.min():g} to {mask.max():g}; "
                f"pass a comparison, such as {name} > 0"
            )
    return mask != 0

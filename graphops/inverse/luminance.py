"""Restoring a colour picture through its luminance alone (Romano, Elad and Milanfar, section 6)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_image, in_layout, warn
from graphops.solvers import Solution

_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


def on_luminance(restore: Callable[[Array], Any], y: ArrayLike, *, channel_axis: int = -1) -> Array:
    """Restore the luminance of an RGB picture, and keep its colour differences as they were measured.

    This is the colour pipeline of the RED paper. It takes a third of the time, but leaves any blur and noise in the
    colour. If the luminance comes back larger, the colour differences are enlarged by cubic interpolation, with
    pixel ``i`` of ``y`` on pixel ``factor * i`` of the result, as under :class:`graphops.Decimate`.

    Parameters
    ----------
    restore : callable
        From the luminance, which has the units of ``y``, to an array or a ``Solution``. White noise of ``sigma`` in
        each channel leaves ``0.67 * sigma`` in the luminance.
    y : array
        With three channels.
    channel_axis : int
        Their axis.

    Examples
    --------
    >>> import numpy as np
    >>> on_luminance(lambda luminance: luminance + 1, [[10.0, 20.0, 60.0]])
    array([[11., 21., 61.]])
    """
    image = as_image(y, channel_axis, "y")
    if image.shape[-1] != 3:
        raise ValueError(f"y must have 3 channels, but has shape {np.shape(y)} with channel_axis={channel_axis}")
    luminance = image @ np.array(_LUMA, image.dtype)
    colour, restored = image - luminance[..., None], restore(luminance)
    if isinstance(restored, Solution):
        if restored.failed:
            warn(f"the restoration of the luminance broke down: {restored!r}", RuntimeWarning)
        restored = restored.x
    restored = np.asarray(restored, image.dtype)
    if restored.ndim != luminance.ndim or np.less(restored.shape, luminance.shape).any():
        raise ValueError(f"restore must return an image of shape {luminance.shape} or larger, not {restored.shape}")
    if restored.shape != luminance.shape:
        steps = 1 / np.ceil(np.divide(restored.shape, luminance.shape))
        planes = (
            scipy.ndimage.affine_transform(plane, np.diag(steps), output_shape=restored.shape, mode="nearest")
            for plane in np.moveaxis(colour, -1, 0)
        )
        colour = np.stack(list(planes), axis=-1)
    return in_layout(colour + restored[..., None], channel_axis)

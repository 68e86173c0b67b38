"""The size of an image's variations, against which its noise is large or small."""

import math

import numpy as np

from graphops.arguments import Array, as_parts


def spread_of(image: Array, observed: Array | None = None) -> float:
    """The root of the channels' mean variance, for an array with a last axis of channels. Exactly 0 for a constant.

    The parts of a complex image count as channels. ``observed`` broadcasts against a real one, and picks the values.
    """
    image, variances = as_parts(image), []
    for channel in range(image.shape[-1]):
        values = image[..., channel]
        if observed is not None:
            values = values[np.broadcast_to(observed, image.shape)[..., channel]]
        if values.size:
            variances.append(np.subtract(values, values.flat[0], dtype=np.float64).var())
    return math.sqrt(np.mean(variances)) if variances else 0.0

"""Finding the model of the noise in one picture."""

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array
from graphops.chunks import as_any_image, sample
from graphops.noise.base import NoiseModel
from graphops.noise.level import noise_level
from graphops.noise.models import PoissonGaussian, White

KINDS = ("auto", "gaussian", "poisson")


def fit(y: ArrayLike, *, channel_axis: int | None = None) -> NoiseModel:
    """The simplest model that explains the noise in a signal, an image or a volume."""
    return fit_image(as_any_image(y, channel_axis, "y")).in_layout(channel_axis)


def fit_image(image: Array, kind: str = "auto", observed: Array | None = None) -> NoiseModel:
    """:func:`fit` for a checked image of shape ``(*dims, channels)``. The model has its channels last too."""
    if observed is not None:
        image = np.where(observed, image, 0)
    image = np.asarray(sample(image))
    if kind == "poisson":
        return PoissonGaussian(1)
    if np.iscomplexobj(image):
        image = np.concatenate([image.real, image.imag], axis=-1)
    return White(noise_level(image))

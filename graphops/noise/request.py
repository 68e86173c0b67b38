"""From a task's ``sigma`` and ``noise`` to a model."""

from typing import Any

from graphops.arguments import Array, Shape
from graphops.noise.base import NoiseModel
from graphops.noise.fitting import KINDS, fit_image
from graphops.noise.models import White


def as_noise(sigma: Any, noise: Any, shape: Shape, channel_axis: int | None) -> NoiseModel | str:
    """The model that was given, with channels last, or the kind of model to fit. :func:`settled` takes either.

    ``shape`` is that of the data as the user passed them.
    """
    if isinstance(noise, str) and noise not in KINDS:
        raise ValueError(f"noise must be one of {', '.join(map(repr, KINDS))} or a model, not {noise!r}")
    kind = "auto" if noise is None else noise if isinstance(noise, str) else None
    if sigma is not None:
        if kind not in ("auto", "gaussian"):
            raise ValueError(f"sigma must be None with noise={noise!r:.80}, which gives the noise, not {sigma!r:.40}")
        if isinstance(sigma, NoiseModel):
            raise TypeError(f"sigma must be a real number or an array of them; pass {sigma!r} as noise=")
        return White(sigma).channels_last(shape, channel_axis, "sigma")
    if kind is not None:
        return kind
    try:
        model = noise if isinstance(noise, NoiseModel) else White(noise)
    except (TypeError, ValueError) as error:
        raise type(error)(f"noise must be a model of graphops.noise, the name of one, or a sigma: {error}") from None
    return model.channels_last(shape, channel_axis)


def settled(noise: NoiseModel | str, image: Array, observed: Array | None = None) -> NoiseModel:
    """The model itself, or one of that kind fitted to the ``observed`` values of an image, ``(*dims, channels)``."""
    return fit_image(image, noise, observed) if isinstance(noise, str) else noise

"""Denoisers that treat every place in the image alike."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from graphops import kernels
from graphops.arguments import Array, Shape, as_integer, as_number
from graphops.denoisers.base import Denoiser, FilterDenoiser
from graphops.forward.blur import Blur
from graphops.graphs.image import graph
from graphops.linalg.inversion import invert
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.transforms import cosine_eigenvalues

_WEIGHTS = (1e-4, 1e4)  # from a filter that does nothing to one that averages over a hundred pixels each way


@dataclass(frozen=True)
class Median(Denoiser):
    """The median of each channel over a square ``size`` pixels wide, mirrored at the border. It ignores ``sigma``."""

    size: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        as_integer(self.size, "size", minimum=1)

    def denoise_image(self, image: Array, sigma: float) -> Array:
        return scipy.ndimage.median_filter(image, (self.size,) * (image.ndim - 1) + (1,), mode="reflect")

    def halo(self, ndim: int, channels: int) -> int:
        return self.size // 2


@dataclass(frozen=True)
class Gaussian(FilterDenoiser):
    """A Gaussian blur of ``sigma_spatial`` pixels: the filter of :class:`graphops.Gaussian`. It ignores ``sigma``."""

    sigma_spatial: float = 1.0
    _needs_noise = False

    def __post_init__(self) -> None:
        super().__post_init__()
        kernels.Gaussian(self.sigma_spatial)

    def _filter(self, image: Array, sigma: float) -> Operator:
        return graph(image, kernels.Gaussian(self.sigma_spatial), channel_axis=-1).W

    def halo(self, ndim: int, channels: int) -> int | None:
        return kernels.Gaussian(self.sigma_spatial).halo


@dataclass(frozen=True)
class Wiener(FilterDenoiser):
    r"""Tikhonov's filter :math:`(I + \lambda \nabla^\top \nabla)^{-1}`, solved by a cosine transform.

    It is the Wiener filter for an image whose power falls as :math:`1/|\omega|^2`, and is symmetric and definite.

    Parameters
    ----------
    weight : float, optional
        :math:`\lambda`. With a number the denoiser is linear, and ignores ``sigma``. By default it is the value of
        least estimated error (SURE) for the image and the noise at hand.
    """

    weight: float | None = None
    _needs_noise = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight is not None:
            as_number(self.weight, "weight", minimum=0)

    def _filter(self, image: Array, sigma: float) -> Operator:
        dims = image.shape[:-1]
        weight = self.weight if self.weight is not None else _least_risk_weight(image, sigma) if sigma else 0
        return invert(Identity(dims) + weight * Blur(_second_differences(dims), dims, boundary="reflect"))


def _second_differences(dims: Shape) -> Array:
    """The PSF of ``∇ᵀ∇``."""
    psf = np.zeros([3 if length > 1 else 1 for length in dims])
    for axis in np.flatnonzero(np.array(dims) > 1):
        psf[tuple(slice(None) if k == axis else size // 2 for k, size in enumerate(psf.shape))] += (-1, 2, -1)
    return psf


def _least_risk_weight(image: Array, sigma: float) -> float:
    dims = image.shape[:-1]
    power = (scipy.fft.dctn(image / np.float64(sigma), axes=range(len(dims)), norm="ortho") ** 2).mean(axis=-1)
    roughness = cosine_eigenvalues(_second_differences(dims), dims)
    power.flat[0] = 0  # the mean passes whole, and its size must not cost precision

    def risk(log_weight: float) -> float:
        gains = 1 / (1 + math.exp(log_weight) * roughness)
        return float(((1 - gains) ** 2 * power + 2 * gains).mean())

    return math.exp(scipy.optimize.minimize_scalar(risk, bounds=np.log(_WEIGHTS)).x)

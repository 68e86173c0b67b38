"""The Gaussian, bilateral and non-local means kernels (Milanfar, *A tour of modern image filtering*, section II)."""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from graphops.arguments import Array, Shape, as_choice, as_integer, as_number, as_positive
from graphops.compiled.formulas import Formula, as_formula
from graphops.kernels.base import Kernel
from graphops.kernels.distances import absolute_difference, patch_mean, squared_difference
from graphops.kernels.maps import PixelMap, as_map, evaluate_map
from graphops.kernels.profiles import (
    NEGLIGIBLE,
    Profile,
    check_profile,
    check_window,
    is_semidefinite,
    profile_formula,
    profile_values,
    spatial_weights,
)
from graphops.kernels.spacing import Spacing, as_spacing, patch_radii

_SIGMAS_IN_RADIUS = 3  # the weight there is 1% of the centre's


class Windowed(Kernel):
    """A kernel with the factor ``window(o) · exp(−|o|² / 2 sigma_spatial²)`` for the offset ``o``."""

    sigma_spatial: float
    radius: int | None
    window: str
    spacing: Spacing

    def __post_init__(self) -> None:
        sigma = self._settle("sigma_spatial", as_positive(self.sigma_spatial, "sigma_spatial", infinite=True))
        if self.radius is None and math.isinf(sigma):
            raise ValueError("radius must be given when sigma_spatial is infinite, not None")
        radius = math.ceil(_SIGMAS_IN_RADIUS * sigma) if self.radius is None else as_integer(self.radius, "radius")
        self._settle("radius", radius)
        check_window(self.window)
        object.__setattr__(self, "spacing", as_spacing(self.spacing))

    def _settle(self, name: str, value: float) -> float:
        """Replace a field of the frozen instance by its checked value."""
        object.__setattr__(self, name, value)
        return value

    @property
    def semidefinite(self) -> bool:
        # A square or a disk has negative lobes in its Fourier transform; a triangle has none.
        return self.window == "triangle" or self.radius == 0

    @property
    def _reach(self) -> int:
        return self.radius or 0

    @property
    def _likes_itself(self) -> bool:
        return True

    def spatial_weights(self, offsets: Array) -> Array:
        """The factor of each weight that depends on the offset alone, for offsets of shape ``(count, ndim)``."""
        return spatial_weights(offsets, self.window, self._reach, self.sigma_spatial, self.spacing)

    def _support(self, offsets: Array) -> Array:
        return self.spatial_weights(offsets) > NEGLIGIBLE


@dataclass(frozen=True)
class Gaussian(Windowed):
    r"""Weights that depend on the offset :math:`o` alone: :math:`\mathrm{window}(o) \, e^{-|o|^2 / 2\sigma_s^2}`.

    Parameters
    ----------
    sigma_spatial : float
        :math:`\sigma_s`, in pixels. It may be infinite.
    radius : int, optional
        The reach of the window. By default three times ``sigma_spatial``, rounded up.
    window : {"square", "disk", "triangle"}
        The disk is :math:`|o| \le r`, and the triangle :math:`\prod_k (1 - |o_k| / (r + 1))`. Only the triangle makes
        ``K`` semidefinite.
    spacing : sequence of float, optional
        The step along each axis, as in :func:`graphops.graph`.
    """

    sigma_spatial: float
    radius: int | None = None
    _: KW_ONLY
    window: str = "square"
    spacing: Spacing = field(default=None, repr=False)

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return as_formula(self.spatial_weights(offsets))


class Photometric(Windowed):
    """A windowed kernel with the further factor ``profile(t / sigma_range)``, for a distance ``t`` between values."""

    sigma_range: float
    profile: Profile

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("sigma_range", as_positive(self.sigma_range, "sigma_range"))
        check_profile(self.profile)

    @property
    def semidefinite(self) -> bool:
        return super().semidefinite and is_semidefinite(self.profile)

    @property
    def _likes_itself(self) -> bool:
        return bool(profile_values(self.profile, np.zeros(1))[0] > 0)

    def _distance(self, image: Array) -> Formula:
        """``t / sigma_range``."""
        return squared_difference(image, self.sigma_range) ** 0.5

    def _formula(self, image: Array, offsets: Array) -> Formula:
        return profile_formula(self.profile, self._distance(image), image.dtype) * self.spatial_weights(offsets)


@dataclass(frozen=True)
class Bilateral(Photometric):
    r"""The bilateral kernel: :class:`Gaussian` weights times :math:`\mathrm{profile}(t / \sigma_r)`.

    :math:`t^2` is the squared difference of two pixels, averaged over the channels.

    Parameters
    ----------
    sigma_spatial, radius, window, spacing
        As in :class:`Gaussian`.
    sigma_range : float
        :math:`\sigma_r`, in the units of the image.
    profile : {"gaussian", "boxcar", "cauchy", "exponential"} or callable
        :math:`e^{-u^2/2}`; 1 up to :math:`u = 1`; :math:`1 / (1 + u^2/2)`; :math:`e^{-u/\sqrt{2}}`; or a plain
        Python function of :math:`u \ge 0`, which is compiled into the loop.

    Examples
    --------
    >>> Bilateral(1.5, 20)
    Bilateral(sigma_spatial=1.5, sigma_range=20.0, radius=5, window='square', profile='gaussian')
    """

    sigma_spatial: float
    sigma_range: float
    radius: int | None = None
    _: KW_ONLY
    window: str = "square"
    profile: Profile = "gaussian"
    spacing: Spacing = field(default=None, repr=False)


@dataclass(frozen=True)
class NLM(Photometric):
    r"""The non-local means kernel: as :class:`Bilateral`, with :math:`t^2` averaged over a patch as well.

    Parameters
    ----------
    sigma_range : float
        In the units of the image.
    patch_radius : int
        A patch is ``2 * patch_radius + 1`` pixels wide. One that crosses the border is mirrored.
    radius : int
        The reach of the search window.
    sigma_spatial, window, profile, spacing
        As in :class:`Bilateral`.
    sigma_noise : float
        The noise in the image. Its share :math:`2\sigma^2` is taken off :math:`t^2`, down to 0 at most, and ``K`` is
        then not certain to be semidefinite. For a complex image it is the noise of each part, and the share is
        :math:`4\sigma^2`.
    sigma_patch : float
        Weight the patch by a Gaussian of this width, in pixels (Buades, Coll and Morel).
    variance : array or callable, optional
        The variance :math:`v` of each pixel, with a last axis if the channels differ; or a function that makes it from
        the image, given with channels last. A squared difference is weighted by :math:`(1/v_i + 1/v_j) / 2` (Kervrann
        and Boulanger), so ``sigma_range`` and ``sigma_noise`` count standard deviations. ``K`` is then not certain
        to be semidefinite.
    distance : {"l2", "l1"}
        With "l1", :math:`t` is the mean absolute difference over the patch and the channels, which one outlier moves
        less (Ong, Milanfar and Getreuer, Table I). The mean that the noise alone would give is taken off :math:`t`.
        ``K`` is then certain to be semidefinite only with the exponential profile.
    """

    sigma_range: float
    patch_radius: int
    radius: int
    _: KW_ONLY
    sigma_spatial: float = math.inf
    window: str = "square"
    profile: Profile = "gaussian"
    sigma_noise: float = 0.0
    sigma_patch: float = math.inf
    variance: PixelMap | None = None
    distance: str = "l2"
    spacing: Spacing = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("patch_radius", as_integer(self.patch_radius, "patch_radius"))
        self._settle("sigma_noise", as_number(self.sigma_noise, "sigma_noise", minimum=0))
        self._settle("sigma_patch", as_positive(self.sigma_patch, "sigma_patch", infinite=True))
        as_choice(self.distance, "distance", ("l2", "l1"))
        if self.variance is not None:
            object.__setattr__(self, "variance", as_map(self.variance, "variance"))

    @property
    def semidefinite(self) -> bool:
        suited = self.distance == "l2" or self.profile == "exponential"
        return super().semidefinite and suited and not self.sigma_noise and self.variance is None

    def patch_radii(self, ndim: int) -> Shape:
        """The radius of the patch along each axis."""
        return patch_radii(self.patch_radius, self.spacing, ndim)

    @property
    def _margin(self) -> int | None:
        return self.patch_radius if self.variance is None else None

    def _distance(self, image: Array) -> Formula:
        variance = None if self.variance is None else evaluate_map(self.variance, image, "variance", image.shape[-1])
        sigma, is_complex = self.sigma_noise / self.sigma_range, image.dtype.kind == "c"
        if self.distance == "l1":  # the means of a Rayleigh and of a half-normal distribution
            difference, power = absolute_difference, 1.0
            noise = sigma * (math.sqrt(math.pi) if is_complex else 2 / math.sqrt(math.pi))
        else:
            difference, power = squared_difference, 0.5
            noise = (4 if is_complex else 2) * sigma**2
        values = difference(image, self.sigma_range, variance)
        mean = patch_mean(values, image.ndim - 1, self.patch_radius, self.sigma_patch, self.spacing)
        return (np.maximum(mean - noise, 0) if noise else mean) ** power

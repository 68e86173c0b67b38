"""The locally adaptive regression kernel of Takeda, Farsiu and Milanfar (Milanfar's tour, equation 6)."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from graphops.arguments import Array, as_integer, as_parts, as_positive
from graphops.compiled.formulas import Formula, ends, total
from graphops.kernels.classic import Windowed
from graphops.kernels.distances import patch_mean
from graphops.kernels.profiles import Profile, check_profile, profile_formula, profile_values
from graphops.kernels.spacing import Spacing, stretches
from graphops.weights.stencil import Stencil

# The default sigma_range, in units of the mean length of the gradient. With this and the other defaults the filter
# had the least error on scikit-image's photographs, over noise from 10 to 25.
_RANGE_IN_GRADIENTS = 0.7
_SIGMAS_IN_FIT = 3


@dataclass(frozen=True, kw_only=True)
class LARK(Windowed):
    r"""The steering kernel, which stretches along edges and narrows across them.

    With :math:`J_i` the mean of :math:`\nabla y \nabla y^\top` over the channels and the patch at pixel :math:`i`,

    .. math::

        k_{ij} = \mathrm{window}(o) \, \exp\left(-\tfrac12 o^\top (C_i + C_j)\, o\right), \qquad
        C_i = \frac{I}{2\sigma_s^2} + \frac{J_i}{2\sigma_r^2}.

    The identity regularises the covariance, and the mean over both ends makes ``K`` symmetric. This is
    :class:`Bilateral`, with the difference that the gradients predict for the offset in place of the one observed.
    ``K`` is not certain to be semidefinite.

    Parameters
    ----------
    radius : int
        The reach of the window.
    sigma_spatial : float
        :math:`\sigma_s`, the width where the image is flat.
    sigma_range : float, optional
        :math:`\sigma_r`, in the units of the image. By default it follows the mean length of the image's gradient.
    patch_radius : int
        Of the patch over which :math:`J` is averaged.
    sigma_gradient : float
        The gradient is the slope of a plane, fitted to the mirrored image with Gaussian weights of this width.
    window, profile, spacing
        As in :class:`Bilateral`, with :math:`t^2 = \frac12 o^\top (J_i + J_j)\, o`.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> edge = np.tile(np.repeat([0.0, 100.0], 8), (16, 1))
    >>> weights = gop.graph(edge, gop.LARK(radius=3)).K.toarray()[8 * 16 + 8].reshape(16, 16)
    >>> bool(weights[10, 8] > 0.5 and weights[8, 6] < 0.01)
    True
    """

    radius: int
    sigma_spatial: float = 5.0
    sigma_range: float | None = None
    patch_radius: int = 2
    sigma_gradient: float = 0.7
    window: str = "square"
    profile: Profile = "gaussian"
    spacing: Spacing = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma_range is not None:
            self._settle("sigma_range", as_positive(self.sigma_range, "sigma_range"))
        self._settle("patch_radius", as_integer(self.patch_radius, "patch_radius"))
        self._settle("sigma_gradient", as_positive(self.sigma_gradient, "sigma_gradient"))
        check_profile(self.profile)

    @property
    def semidefinite(self) -> bool:
        return False

    @property
    def _fit_radius(self) -> int:
        return math.ceil(_SIGMAS_IN_FIT * self.sigma_gradient)

    @property
    def _margin(self) -> int | None:
        return None if self.sigma_range is None else self.patch_radius + self._fit_radius

    @property
    def _likes_itself(self) -> bool:
        return bool(profile_values(self.profile, np.zeros(1))[0] > 0)

    def _formula(self, image: Array, offsets: Array) -> Formula:
        # Values within ±1 square safely, and a constant has a gradient of exactly 0.
        values = np.subtract(image, image[(0,) * (image.ndim - 1)], order="C")
        values = as_parts(values) if np.iscomplexobj(values) else values
        unit = max(float(values.max()), -float(values.min())) or 1.0
        values /= unit
        J = self._covariances(values, image.shape[-1])
        if self.sigma_range is None:
            steps = stretches(self.spacing, image.ndim - 1).tolist()
            trace = sum(plane / steps[a] ** 2 for (a, b), plane in J.items() if a == b)
            sigma = _RANGE_IN_GRADIENTS * float(np.sqrt(trace).mean(dtype=np.float64)) or 1.0
        else:
            sigma = self.sigma_range / unit
        terms = []
        for (a, b), plane in J.items():
            [(near, far)] = ends(plane)
            terms.append((near + far) * (offsets[:, a] * offsets[:, b] * (0.5 if a == b else 1)))
        u = (Formula("maximum", total(terms), 0) * min(1 / sigma / sigma, 1e300)) ** 0.5
        return profile_formula(self.profile, u, image.dtype) * self.spatial_weights(offsets)

    def _covariances(self, image: Array, channels: int) -> dict[tuple[int, int], Array]:
        """The entries of ``J`` on and above its diagonal, each of shape ``(*dims, 1)``."""
        dims, ndim = image.shape[:-1], image.ndim - 1
        fits = [_plane_fit(self.sigma_gradient / stretch) for stretch in stretches(self.spacing, ndim)]

        def derivative(value: Formula, along: int) -> Formula:
            for axis, (mean, slope) in enumerate(fits):
                value = value.window(axis - ndim, len(mean) // 2, slope if axis == along else mean)
            return value

        gradients = [[derivative(value, axis) for axis in range(ndim)] for value, _ in ends(image)]
        centre, J = np.zeros((1, ndim), np.int64), {}
        for a, b in itertools.combinations_with_replacement(range(ndim), 2):
            products = total([g[a] * g[b] for g in gradients]) / channels
            entry = patch_mean(products, ndim, self.patch_radius, spacing=self.spacing)
            # The weight of a pixel's edge to itself is any formula of its surroundings, at compiled speed.
            plane = Stencil(dims, centre, entry, dtype=image.dtype).weights()[0, 0]
            J[a, b] = np.array(plane, order="C")[..., None]
        return J


def _plane_fit(sigma: float) -> tuple[Array, Array]:
    """The taps that give the mean and the slope of a line, fitted with Gaussian weights of this width."""
    radius = math.ceil(_SIGMAS_IN_FIT * sigma)
    steps = np.arange(-radius, radius + 1)
    mean = np.exp(-0.5 * (steps / sigma) ** 2)
    slope = steps * np.exp(-0.5 * np.maximum(steps**2 - 1, 0) / sigma**2)  # scaled not to underflow
    return mean / mean.sum(), slope / (slope @ steps)

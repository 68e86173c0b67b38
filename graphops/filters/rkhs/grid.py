"""Algorithms 1 and 2 on a grid, where every matrix is a Kronecker product and the ridge solve is exact."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphops.arguments import Array, Shape, as_integer, as_positive, as_shape
from graphops.compiled.blas import serial_blas
from graphops.filters.rkhs.bandwidths import Risk, risk
from graphops.filters.rkhs.kernels import axis_matrix
from graphops.filters.rkhs.partition import PartitionOfUnity
from graphops.filters.rkhs.settings import Settings
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.operators.separable import Separable, outer

# A patch is this many bandwidths wide, so that its overlap holds the reach of the filter, and at least this many
# pixels, so that it is worth a call.
_BANDWIDTHS_IN_PATCH = 32
_LEAST_PATCH = 96
# A kernel as wide as the patch still needs enough centres to follow a slope up to the border.
LEAST_GAPS = 24
# Factorisations of axes up to this length are kept: 2 MB each at most.
_REMEMBERED = 256


def rkhs_filter(
    shape: Shape | int,
    bandwidth: float,
    *,
    ridge: float = 0.01,
    kernel: str = "diffusion",
    markov_bandwidth: float = 0.0,
    presmoothing: float = 0.0,
    spacing: float | None = None,
    patch: int | None = None,
    intercept: bool = True,
) -> Operator:
    r"""The conditional expectation of Chakroborty and Das on a grid, as one operator for any image of that shape.

    On each patch it is their equation 17, :math:`K (K^\top P^\top P K + \theta I)^{-1} K^\top P^\top P G`. All
    patches share one factorisation, and a partition of unity joins them (Algorithm 2). To have the bandwidth and the
    ridge chosen for an image, use ``graphops.denoisers.RKHS().filter(x, sigma)``.

    Parameters
    ----------
    shape : tuple of int
    bandwidth, ridge, kernel, markov_bandwidth, presmoothing, intercept
        As in :class:`graphops.ConditionalExpectation`, with lengths in pixels. Each patch has its own mean.
    spacing : float, optional
        The largest distance between centres along an axis; they run from the first pixel of a patch to the last.
        By default one bandwidth, or a 24th of the patch if that is less. Never less than a pixel.
    patch : int, optional
        The side of a patch. By default 32 bandwidths, and at least 96 pixels. Patches overlap by a quarter or more.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import numpy as np
    >>> W = rkhs_filter((200, 300), bandwidth=3)
    >>> noise = np.random.default_rng(0).normal(size=(200, 300))
    >>> bool((W @ noise).std() < 0.25)
    True
    """
    bandwidth, ridge = as_positive(bandwidth, "bandwidth"), as_positive(ridge, "ridge")
    settings, dims = Settings(bandwidth, ridge, kernel, markov_bandwidth, presmoothing), as_shape(shape)
    spacing = None if spacing is None else as_positive(spacing, "spacing")
    if patch is None:
        patch = max(_LEAST_PATCH, math.ceil(_BANDWIDTHS_IN_PATCH * bandwidth))
    sides = tuple(min(length, as_integer(patch, "patch", minimum=2)) for length in dims)
    A = _PatchFilter(GridSystem(sides, settings, spacing=spacing), ridge, intercept)
    return A if sides == dims else PartitionOfUnity(A, dims)


class _Axis(NamedTuple):
    """With ``PK = U S Vᵀ`` along one axis: the centres, ``V``, ``S²``, ``KV`` and ``S Uᵀ P G``."""

    centres: Array
    modes: Array
    eigenvalues: Array
    synthesis: Array
    analysis: Array


@serial_blas()
def _factorise(length: int, settings: Settings, spacing: float | None) -> _Axis:
    bandwidth = settings.bandwidth or 1.0
    spacing = spacing or min(bandwidth, (length - 1) / LEAST_GAPS)
    count = 1 + math.ceil((length - 1) / max(1, spacing) - 1e-9)
    require_memory(48 * length * count, f"factorising {length} pixels on {count} centres", "use smaller patches")
    pixels, centres = np.arange(float(length)), np.linspace(0, length - 1, count)
    K = axis_matrix(settings.kernel, pixels, centres, bandwidth).toarray()
    P, G = (
        axis_matrix("markov", pixels, pixels, width) if width else None
        for width in (settings.markov_bandwidth, settings.presmoothing)
    )
    PK = K if P is None else P @ K
    eigenvalues, V = np.linalg.eigh(PK.T @ PK)
    synthesis = K @ V
    analysis = synthesis.T if P is None else (PK @ V).T @ P
    return _Axis(centres, V, np.maximum(eigenvalues, 0), synthesis, analysis if G is None else analysis @ G)


# An iteration such as RED asks for the same few small factorisations again and again.
_remembered = functools.lru_cache(maxsize=64)(_factorise)


class GridSystem:
    """Step 4 of Algorithm 1 on a grid with the given steps, diagonalised axis by axis for every ridge at once."""

    def __init__(
        self, dims: Shape, settings: Settings, steps: Sequence[float] | None = None, spacing: float | None = None
    ) -> None:
        self.plain = not (settings.markov_bandwidth or settings.presmoothing)
        settings = dataclasses.replace(settings, ridge=None)
        keys = [
            (n, settings.in_units_of(step), spacing) for n, step in zip(dims, steps or [1] * len(dims), strict=True)
        ]
        found = {key: (_remembered if key[0] <= _REMEMBERED else _factorise)(*key) for key in set(keys)}
        self.axes = [found[key] for key in keys]
        self.eigenvalues = outer([axis.eigenvalues for axis in self.axes])
        self.synthesis = Separable([axis.synthesis for axis in self.axes])
        self.analysis = Separable([axis.analysis for axis in self.axes])

    def solve(self, z: Array, ridge: float) -> Array:
        """The coefficients at the centres, for values of shape ``(*dims, channels)``."""
        V = Separable([axis.modes for axis in self.axes])
        return V._forward(self.analysis._forward(z) / (self.eigenvalues + ridge)[..., None])

    def risk(self, z: Array, variance: float | None, intercept: bool) -> Risk:
        """The risk as a function of the ridge. With an intercept, each channel of ``z`` has a mean of 0."""
        c, pixels = self.analysis._forward(z), z[..., 0].size
        power, total = np.einsum("...k,...k", c, c), np.vdot(z, z)
        # What each mode adds to the trace, for a gain of 1, less what the mean has taken from it.
        shares = outer([np.einsum("ij,ji->i", axis.analysis, axis.synthesis) for axis in self.axes])
        if intercept:
            shares = shares - outer([a.analysis.mean(axis=1) * a.synthesis.sum(axis=0) for a in self.axes])

        def at(ridge: float) -> float:
            gains = 1 / (self.eigenvalues + ridge)
            if self.plain:  # the modes are orthogonal; the floor is the rounding of the difference
                residual = max(total - np.vdot(power * gains, 1 + ridge * gains), 1e-13 * total)
            else:
                residual = np.square(z - self.synthesis._forward(c * gains[..., None])).sum()
            return risk(float(residual) / z.size, (intercept + float(np.vdot(shares, gains))) / pixels, variance)

        return at


class _PatchFilter(Operator):
    """``J + F (I − J)``, where ``F`` is equation 17 and ``J`` takes the mean, or is 0 if there is no intercept."""

    def __init__(self, system: GridSystem, ridge: float, intercept: bool) -> None:
        self.synthesis, self.analysis, self.intercept = system.synthesis, system.analysis, intercept
        self.gains = 1 / (system.eigenvalues + ridge)[..., None]
        super().__init__(self.analysis.dims, kind="RKHS filter", semidefinite=system.plain and not intercept)

    def _mean(self, x: Array) -> Array | float:
        return x.mean(axis=tuple(range(x.ndim - 1)), dtype=np.float64).astype(x.dtype) if self.intercept else 0.0

    @serial_blas()
    def _forward(self, x: Array) -> Array:
        mean = self._mean(x)
        y = self.synthesis._forward(self.gains.astype(x.dtype) * self.analysis._forward(x - mean))
        y += mean
        return y

    @serial_blas()
    def _backward(self, y: Array) -> Array:
        x = self.analysis._backward(self.gains.astype(y.dtype) * self.synthesis._backward(y))
        return x + self._mean(y - x)

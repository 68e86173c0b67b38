"""The Gaussian, Markov and diffusion kernels of Chakroborty and Das, equations 5, 6, 28 and 29."""

import math

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_positive
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.operators.separable import Separable, outer
from graphops.weights.point_pairs import as_points, gaussian_weights

KERNELS = ("diffusion", "markov", "gaussian")
# Weights this far below the largest of their row count as zero: 7.4 bandwidths away.
NEGLIGIBLE = 1e-12


def gaussian_kernel(points: ArrayLike, bandwidth: float, centers: ArrayLike | None = None) -> Operator:
    r"""The operator :math:`(Ga)_i = \sum_m g(x_i, c_m) \, a_m`, with :math:`g(x, c) = e^{-|x - c|^2 / 2\sigma^2}`.

    This is equation 5 of Chakroborty and Das, whose :math:`\delta` is :math:`2\sigma^2`. If the points and the
    centres are both grids in C order, it is a Kronecker product of one matrix for each axis. If not, it is sparse.

    Parameters
    ----------
    points : array
        Of shape ``(n, d)``, ``(n,)`` on a line, or ``(*dims, d)``.
    bandwidth : float
        :math:`\sigma`, in the units of the points.
    centers : array, optional
        Likewise. The points themselves by default.

    Returns
    -------
    Operator
        From one value for each centre to one for each point.

    Examples
    --------
    >>> import numpy as np
    >>> pixels = np.moveaxis(np.indices((300, 400)), 0, -1)
    >>> G = gaussian_kernel(pixels, 4, centers=pixels[::4, ::4])
    >>> G.dims, G.dimsd
    ((75, 100), (300, 400))
    """
    return _checked_kernel("gaussian", points, bandwidth, centers)


def markov_kernel(points: ArrayLike, bandwidth: float, centers: ArrayLike | None = None) -> Operator:
    r""":func:`gaussian_kernel` with each row divided by its sum (Chakroborty and Das, equation 6).

    Far from all centres, where that would be 0/0, it takes its limit: the value at the nearest.

    Parameters
    ----------
    points, bandwidth, centers
        As in :func:`gaussian_kernel`.

    Returns
    -------
    Operator

    Examples
    --------
    >>> markov_kernel([0.5, 100.0], 1, centers=[0.0, 1.0]) @ [2.0, 4.0]
    array([3., 4.])
    """
    return _checked_kernel("markov", points, bandwidth, centers)


def diffusion_kernel(
    points: ArrayLike, bandwidth: float, centers: ArrayLike | None = None, *, symmetric: bool = False
) -> Operator:
    r""":func:`gaussian_kernel` with the density of the centres divided out (Chakroborty and Das, equation 28).

    .. math:: k(x, c) = \frac{g(x, c)}{l(x) \, r(c)}, \quad r(x) = \sum_m g(x, c_m), \quad
              l(x) = \sum_m \frac{g(x, c_m)}{r(c_m)}

    Its rows sum to 1.

    Parameters
    ----------
    points, bandwidth, centers
        As in :func:`gaussian_kernel`.
    symmetric : bool
        Take the similar kernel :math:`g(x, c) / \sqrt{l(x) r(x) l(c) r(c)}` of their equation 29.

    Returns
    -------
    Operator
    """
    return _checked_kernel("symmetric diffusion" if symmetric else "diffusion", points, bandwidth, centers)


def _checked_kernel(name: str, points: ArrayLike, bandwidth: float, centers: ArrayLike | None) -> Operator:
    x = as_points(points)
    c = x if centers is None else as_points(centers, "centers")
    if c.shape[-1] != x.shape[-1]:
        raise ValueError(f"centers must have {x.shape[-1]} coordinates, as the points do, but have shape {c.shape}")
    bandwidth = as_positive(bandwidth, "bandwidth")
    K = kernel_operator(name, x, c, bandwidth)
    if c is x and name in ("markov", "diffusion"):
        K = _Reversible(K, _balance(name, x, bandwidth))
    elif c is x:
        K.symmetric = True
    K.kind = f"{name} kernel"
    return K


class _Reversible(Operator):
    """A kernel that a diagonal scaling makes symmetric, so that its spectrum is real. The scaling is given by axis."""

    def __init__(self, K: Operator, scalings: list[Array]) -> None:
        self.K, self.scalings = K, tuple(scalings)
        super().__init__(K.dims, symmetric=False)

    def _forward(self, x: Array) -> Array:
        return self.K._forward(x)

    def _backward(self, y: Array) -> Array:
        return self.K._backward(y)

    def known_diagonal(self) -> Array | None:
        return self.K.known_diagonal()

    def known_symmetrizer(self) -> Array:
        return outer(self.scalings).reshape(self.dims)

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.K.tocsr()


def _balance(name: str, points: Array, bandwidth: float) -> list[Array]:
    """The ρ of equation 29, or for the Markov kernel the root of the degree: for each axis of a grid, else whole."""

    def of(x: Array) -> Array:
        G = gaussian_weights(x, x, bandwidth, NEGLIGIBLE)[0]
        right = G.sum(axis=1)
        return np.sqrt(right if name == "markov" else G @ (1 / right) / right)

    x = points.reshape(-1, points.shape[-1])
    return [of(axis[:, None]) for axis in axes] if (axes := grid_axes(x)) else [of(x)]


def kernel_operator(name: str, points: Array, centres: Array, bandwidth: float) -> Operator:
    """The kernel between checked arrays of shape ``(*dims, d)``, in the cheapest form that they allow."""
    x, c = (array.reshape(-1, array.shape[-1]) for array in (points, centres))
    if (centre_axes := grid_axes(c)) and (axes := grid_axes(x)):
        K = Separable([axis_matrix(name, *pair, bandwidth) for pair in zip(axes, centre_axes, strict=True)])
    else:
        K = kernel_matrix(name, x, c, bandwidth)
    return aslinearoperator(K, centres.shape[:-1], points.shape[:-1])


def kernel_matrix(
    name: str,
    points: Array,
    centres: Array,
    bandwidth: float,
    floor: float = NEGLIGIBLE,
    groups: list[Array] | None = None,
) -> scipy.sparse.csr_array:
    """The kernel between arrays of shape ``(n, d)`` and ``(m, d)``."""
    G, peaks = gaussian_weights(points, centres, bandwidth, floor, groups)
    ones = np.ones(len(centres))
    if name == "gaussian":
        return _scaled(G, np.exp(peaks), ones)
    if name == "markov":
        return _scaled(G, 1 / (G @ ones), ones)
    among = G if points is centres else gaussian_weights(centres, centres, bandwidth, floor)[0]
    right = among @ ones
    left = G @ (1 / right)
    if name == "diffusion":
        return _scaled(G, 1 / left, 1 / right)
    return _scaled(G, (left * (G @ ones)) ** -0.5, (among @ (1 / right) * right) ** -0.5)


def axis_matrix(name: str, points: Array, centres: Array, bandwidth: float) -> scipy.sparse.csr_array:
    """The factor of a kernel for one axis of a grid. The degrees factorise too, so it is that kernel on a line."""
    return kernel_matrix(name, points[:, None], centres[:, None], bandwidth)


def grid_axes(points: Array) -> list[Array] | None:
    """The coordinates along each axis, if points of shape ``(n, d)``, with ``d > 1``, list a grid in C order."""
    axes = []
    for column in points.T:
        axes.append(np.unique(column))
        if len(points) % math.prod(map(len, axes)):
            return None
    complete = len(axes) > 1 and math.prod(map(len, axes)) == len(points)
    return axes if complete and np.array_equal(grid_points(axes), points) else None


def grid_points(axes: list[Array]) -> Array:
    """The inverse of :func:`grid_axes`."""
    mesh = np.empty((math.prod(map(len, axes)), len(axes)))
    for k, axis in enumerate(axes):
        mesh[:, k] = np.tile(np.repeat(axis, math.prod(map(len, axes[k + 1 :]))), math.prod(map(len, axes[:k])))
    return mesh


def _scaled(G: scipy.sparse.csr_array, rows: Array, columns: Array) -> scipy.sparse.csr_array:
    G.data *= np.repeat(rows, np.diff(G.indptr))
    G.data *= columns[G.indices]
    return G

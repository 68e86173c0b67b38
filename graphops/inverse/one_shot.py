"""Filters that stand in for a MAP estimate, and how far from it they are (Ong, Milanfar and Getreuer)."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import as_number, as_positive, as_real, warn
from graphops.graphs.graph import Graph
from graphops.linalg.norms import spectral_norm
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import aslinearoperator
from graphops.priors.penalties import Penalty, as_penalty
from graphops.weights.affinity import Differences
from graphops.weights.sparse import SparseAffinity

_SEGMENT_POINTS = 9


def one_shot_filter(y: ArrayLike, penalty: Penalty, sigma: float, order: int = 1) -> Operator:
    r"""The filter :math:`I - \sigma^2 L(y)`, whose one pass over ``y`` approximates the MAP estimate.

    To first order that is a step down the penalty's gradient (equation 98); to second, the Hessian's (equation 100).
    With a :class:`graphops.losses.Marginal` loss it approximates the MMSE estimate instead (equation 23).

    Parameters
    ----------
    y : array
        The noisy image, from which the weights come.
    penalty : PairPenalty or NormPenalty
        The prior.
    sigma : float
        The standard deviation of the noise.
    order : {1, 2}
        Of the approximation. The first is the more accurate.

    Returns
    -------
    Operator
        Symmetric. It takes channels last.

    Warns
    -----
    RuntimeWarning
        If :math:`\sigma^2 \|L\| > 2`, where the filter amplifies what it should remove. That takes
        :math:`\sigma^2 \cdot \text{degree}` between 1 and 2.

    Examples
    --------
    >>> import graphops as gop
    >>> y, dirichlet = [0.0, 0.0, 1.0, 0.0, 0.0], gop.inverse.PairPenalty(gop.losses.Quadratic(), radius=1)
    >>> gop.inverse.one_shot_filter(y, dirichlet, sigma=0.5) @ y
    array([0.  , 0.25, 0.5 , 0.25, 0.  ])
    """
    variance = as_number(sigma, "sigma", minimum=0) ** 2
    L = as_penalty(penalty).laplacian(y, order)
    # A Laplacian's eigenvalues are at most twice its largest degree. Mostly that settles it.
    degrees = L.known_diagonal() if isinstance(L, Differences) and L.semidefinite else None
    if degrees is None or variance * degrees.max() > 1:
        size = variance * spectral_norm(L, tolerance=0.1)
        if size > 2:
            warn(
                f"the one-shot filter is unstable: sigma² times the Laplacian's norm is {size:.3g}, above 2; "
                "lower sigma or the penalty's weight, or use graphops.map_denoise",
                RuntimeWarning,
            )
    return Identity(L.dims) - variance * L


class ErrorBounds(NamedTuple):
    """What :func:`one_shot_error` finds, as Euclidean norms."""

    error: float
    local: float
    lipschitz: float


def one_shot_error(y: ArrayLike, penalty: Penalty, sigma: float, x: ArrayLike) -> ErrorBounds:
    r"""The error of the first-order one-shot filter, and its bounds :math:`\sigma^2 M \|x - y\|`.

    For the local bound, :math:`M` is the largest norm of the Hessian at nine points from ``y`` to ``x``. It needs a
    loss whose derivative does not jump.

    Parameters
    ----------
    y, penalty, sigma
        As in :func:`one_shot_filter`.
    x : array
        The MAP estimate, as from :func:`graphops.map_denoise`.

    Returns
    -------
    error : float
        The Euclidean distance from the one-shot estimate to ``x``. The three come as a named tuple.
    local : float
        Its bound by the Hessian between ``y`` and ``x`` (equations 16 and 17).
    lipschitz : float
        Its bound by the gradient's Lipschitz constant (equation 15). Infinite if there is none.
    """
    penalty, variance = as_penalty(penalty), as_number(sigma, "sigma", minimum=0) ** 2
    y, x = as_real(y, "y").astype(np.float64), as_real(x, "x").astype(np.float64)
    if x.shape != y.shape:
        raise ValueError(f"x must have the shape of y, {y.shape}, not {x.shape}")
    error, factor = np.linalg.norm(x - y + variance * penalty.gradient(y)), variance * float(np.linalg.norm(x - y))
    local = max(spectral_norm(penalty.hessian(y + c * (x - y))) for c in np.linspace(0, 1, _SEGMENT_POINTS))
    return ErrorBounds(float(error), factor * local, factor and factor * penalty.greatest_curvature(y))


def hessian_graph(hessian: Any, *, sigma: float = 1.0, alpha: float = 1.0) -> Graph:
    r"""The graph of any penalty's Hessian: :math:`k_{ij} = -\frac{\sigma^2}{\alpha} \partial_i \partial_j \phi`.

    These are equations 76 and 77. A pixel's weight to itself is 1. If the penalty ignores a constant added to the
    image, then :math:`\alpha (D - K) = \sigma^2 \nabla^2\phi`; otherwise the two differ on the diagonal, by the
    Hessian's row sums. Weights can be negative.

    Parameters
    ----------
    hessian : array or operator
        Symmetric. It is assembled: one that is known by its products only takes a product for each pixel.
    sigma, alpha : float
        The noise, and the factor of the division-free filter. They only scale the weights.

    Returns
    -------
    Graph

    Examples
    --------
    >>> hessian_graph([[3.0, -3.0], [-3.0, 3.0]]).K.toarray()
    array([[1., 3.],
           [3., 1.]])
    """
    scale, A = as_positive(sigma, "sigma") ** 2 / as_positive(alpha, "alpha"), aslinearoperator(hessian)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"hessian must be square, not of shape {A.shape}")
    matrix = A.tocsr()
    if (gap := abs(matrix - matrix.T).max()) > np.sqrt(np.finfo(A.dtype).eps) * abs(matrix).max():
        raise ValueError(f"hessian must be symmetric, but differs from its transpose by {gap:g}")
    upper = -scale * scipy.sparse.triu(matrix, k=1)
    return Graph(SparseAffinity((upper + upper.T + Identity(A.dims).tocsr()).tocsr(), A.dims))

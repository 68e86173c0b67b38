"""What symmetrising a filter, and noise in its weights, change (Milanfar's tour, appendices B and C)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from graphops.analysis.eigenpairs import spectrum
from graphops.arguments import Array, as_image, as_integer, as_real
from graphops.graphs.graph import Graph
from graphops.graphs.image import graph
from graphops.kernels.base import Kernel


@dataclass(frozen=True)
class SymmetrizationEffect:
    r"""How far Sinkhorn's :math:`\hat W` is from :math:`W = D^{-1}K`, with :math:`\Delta = W - \hat W`.

    Attributes
    ----------
    distance : float
        :math:`\|\Delta\|_F`.
    eigenvalue_change : float
        The root of :math:`\sum_i (\lambda_i - \hat\lambda_i)^2 / n`.
    eigenvalue_bound : float
        Appendix B's :math:`\|\Delta\|_F / \sqrt n`.
    eigenvector_change : float
        :math:`\|v_2 - \hat v_2\|`.
    eigenvector_bound : float
        Appendix B's :math:`4\|\Delta\|_F / (\nu - \sqrt2\|\Delta\|_F)`, for the gap :math:`\nu` from
        :math:`\lambda_2` to its nearer neighbour. The tour takes :math:`\lambda_2 - \lambda_3` alone, with which the
        bound fails on a plain edge. It is infinite when the gap is too small, as it mostly is.
    """

    distance: float
    eigenvalue_change: float
    eigenvalue_bound: float
    eigenvector_change: float
    eigenvector_bound: float


def symmetrization_effect(graph: Graph) -> SymmetrizationEffect:
    """Compare a small graph's filter with its doubly stochastic form. It takes both spectra in full.

    Parameters
    ----------
    graph : Graph
        Of 3 to a few thousand nodes.

    Returns
    -------
    SymmetrizationEffect
    """
    if not isinstance(graph, Graph):
        raise TypeError(f"graph must come from graphops.graph or graphops.point_graph, not {type(graph).__name__}")
    if (n := graph.degree.size) < 3:
        raise ValueError(f"graph must have at least 3 nodes, not {n}")
    W, balanced = graph.W, graph.filter("sinkhorn")
    before, after = spectrum(W), spectrum(balanced)
    distance = float(scipy.sparse.linalg.norm(W.tocsr() - balanced.tocsr()))
    room = float(-np.diff(before.values[:3]).max()) - math.sqrt(2) * distance
    return SymmetrizationEffect(
        distance=distance,
        eigenvalue_change=math.sqrt(np.mean((before.values - after.values) ** 2)),
        eigenvalue_bound=distance / math.sqrt(n),
        eigenvector_change=min(float(np.linalg.norm(before.vectors[1] - sign * after.vectors[1])) for sign in (1, -1)),
        eigenvector_bound=4 * distance / room if room > 0 else math.inf,
    )


@dataclass(frozen=True, eq=False)
class PilotEffect:
    r"""How far a filter made from a noisy pilot is from that of the clean image.

    Attributes
    ----------
    sigmas : array
        The noise in the pilot.
    change : array
        The mean of :math:`\|\tilde W - W\|_F^2 / \|W\|_F^2` over the trials.
    error : array
        Its standard error.
    predicted : array
        The trend :math:`c_1\sigma^2 + c_2\sigma^4` of equation 71. The tour gives no constants, so they are fitted, at
        least 0 and in relative terms.
    exponent : float
        The slope of ``change`` on logarithmic axes, between the two least ``sigmas``. The tour predicts 2.
    """

    sigmas: Array
    change: Array
    error: Array
    predicted: Array
    exponent: float


def pilot_effect(
    clean: ArrayLike,
    kernel: Kernel,
    sigmas: ArrayLike,
    *,
    normalization: str = "row",
    channel_axis: int | None = None,
    trials: int = 8,
    rng: Any = 0,
) -> PilotEffect:
    """Measure how the filter of ``clean`` changes when its weights come from a noisy copy.

    Parameters
    ----------
    clean, kernel, channel_axis
        As in :func:`graphops.graph`.
    sigmas : sequence of float
        Two or more levels of white Gaussian noise.
    normalization : str
        As in :meth:`graphops.Graph.filter`.
    trials : int
        Draws of the noise. Each is scaled to every level.
    rng : int, Generator or None

    Returns
    -------
    PilotEffect
    """
    image, levels = as_image(clean, channel_axis, "clean").astype(np.float64), np.unique(as_real(sigmas, "sigmas"))
    if len(levels) < 2 or levels[0] <= 0:
        raise ValueError(f"sigmas must hold two or more different numbers above 0, not {sigmas!r}")
    trials, rng, levels = as_integer(trials, "trials", minimum=2), np.random.default_rng(rng), levels.astype(float)

    def matrix(pilot: Array) -> Any:
        return graph(pilot, kernel, channel_axis=-1, store=True).filter(normalization).tocsr()

    W, noises = matrix(image), (rng.standard_normal(image.shape) for _ in range(trials))
    distances = [[scipy.sparse.linalg.norm(matrix(image + sigma * noise) - W) for sigma in levels] for noise in noises]
    samples = (np.array(distances) / scipy.sparse.linalg.norm(W)) ** 2
    change, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / math.sqrt(trials)
    if not change.all():  # the weights ignore the image, or so little noise
        return PilotEffect(levels, change, error, np.full_like(change, math.nan), math.nan)
    powers = (levels[:, None] / levels[-1]) ** [2, 4]
    predicted = powers @ scipy.optimize.nnls(powers / change[:, None], np.ones(len(levels)))[0]
    return PilotEffect(levels, change, error, predicted, math.log(change[1] / change[0], levels[1] / levels[0]))

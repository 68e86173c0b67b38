"""Inverse problems, solved by composing a forward operator, a prior and a solver.

:class:`graphops.Problem` joins any of them. The functions here, with :func:`graphops.red`,
:func:`graphops.plug_and_play` and :func:`graphops.map_denoise`, are the papers' methods with the papers' parameters.
"""

from graphops.inverse.adapters import PriorDenoiser, Rescaled
from graphops.inverse.energy import Energy
from graphops.inverse.graph_priors import laplacian_least_squares, residual_iteration
from graphops.inverse.luminance import on_luminance
from graphops.inverse.map import map_estimate
from graphops.inverse.one_shot import hessian_graph, one_shot_error, one_shot_filter
from graphops.linalg.inversion import Inverse, invert
from graphops.priors.norm_penalty import NormPenalty
from graphops.priors.penalties import PairPenalty
from graphops.priors.red import RedPrior, ResidualPrior

__all__ = [
    "Energy",
    "Inverse",
    "NormPenalty",
    "PairPenalty",
    "PriorDenoiser",
    "RedPrior",
    "Rescaled",
    "ResidualPrior",
    "hessian_graph",
    "invert",
    "laplacian_least_squares",
    "map_estimate",
    "on_luminance",
    "one_shot_error",
    "one_shot_filter",
    "residual_iteration",
]

"""Inverse problems, solved by composing a forward operator, a prior and a solver."""

from graphops.inverse.adapters import PriorDenoiser, Rescaled
from graphops.inverse.graph_priors import laplacian_least_squares, residual_iteration
from graphops.inverse.map import map_denoise, map_estimate
from graphops.inverse.one_shot import hessian_graph, one_shot_error, one_shot_filter
from graphops.inverse.penalties import NormPenalty, PairPenalty
from graphops.inverse.plug_play import plug_and_play
from graphops.inverse.priors import Energy, RedPrior, ResidualPrior
from graphops.inverse.red_schemes import red
from graphops.operators.inversion import Inverse, invert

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
    "map_denoise",
    "map_estimate",
    "one_shot_error",
    "one_shot_filter",
    "plug_and_play",
    "red",
    "residual_iteration",
]

"""Inverse problems, solved by composing a forward operator, a denoiser or a graph, and a solver."""

from graphops.inverse.adapters import PriorDenoiser, Rescaled
from graphops.inverse.graph_priors import laplacian_least_squares, residual_iteration
from graphops.inverse.plug_play import plug_and_play
from graphops.inverse.priors import Energy, RedPrior, ResidualPrior
from graphops.inverse.red_schemes import red
from graphops.operators.inversion import Inverse, invert

__all__ = [
    "Energy",
    "Inverse",
    "PriorDenoiser",
    "RedPrior",
    "Rescaled",
    "ResidualPrior",
    "invert",
    "laplacian_least_squares",
    "plug_and_play",
    "red",
    "residual_iteration",
]

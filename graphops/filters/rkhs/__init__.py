"""Denoising as a conditional expectation (Chakroborty and Das, 2025), on pixels and on scattered points."""

from graphops.filters.rkhs.bandwidths import lattice_bandwidth
from graphops.filters.rkhs.estimator import ConditionalExpectation
from graphops.filters.rkhs.grid import rkhs_filter
from graphops.filters.rkhs.kernels import diffusion_kernel, gaussian_kernel, markov_kernel

__all__ = [
    "ConditionalExpectation",
    "diffusion_kernel",
    "gaussian_kernel",
    "lattice_bandwidth",
    "markov_kernel",
    "rkhs_filter",
]

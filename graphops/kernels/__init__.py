"""Kernels: plain, immutable descriptions of how alike two pixels are."""

from graphops.kernels.base import Kernel
from graphops.kernels.classic import NLM, Bilateral, Gaussian

__all__ = ["NLM", "Bilateral", "Gaussian", "Kernel"]

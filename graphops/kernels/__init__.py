"""Kernels: plain, immutable descriptions of how alike two pixels are."""

from graphops.kernels.algebra import Separable
from graphops.kernels.base import Kernel
from graphops.kernels.classic import NLM, Bilateral, Gaussian
from graphops.kernels.general import General
from graphops.kernels.steering import LARK

__all__ = ["LARK", "NLM", "Bilateral", "Gaussian", "General", "Kernel", "Separable"]

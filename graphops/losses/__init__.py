"""Scalar losses, and the maps between them and kernel profiles (Ong, Milanfar and Getreuer)."""

from graphops.losses.base import Loss
from graphops.losses.bridge import implied_loss, kernelize
from graphops.losses.marginal import Marginal
from graphops.losses.robust import TV, Barron, Huber, Lorentzian, Quadratic, Welsch

__all__ = [
    "TV",
    "Barron",
    "Huber",
    "Lorentzian",
    "Loss",
    "Marginal",
    "Quadratic",
    "Welsch",
    "implied_loss",
    "kernelize",
]

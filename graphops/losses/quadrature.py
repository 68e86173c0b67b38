"""The integrals of a profile from 0 to each of many points at once."""

from collections.abc import Callable

import numpy as np

from graphops.arguments import Array

# Lobatto's five points on [0, 1]. They include the ends, so no jump can hide between two panels.
_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_TOLERANCE = 1e-13  # of a panel, relative to the integral of the absolute value up to it
_HALVINGS, _MOST_PANELS = 45, 50_000


class Moments:
    """``∫ k`` and ``∫ τ k`` from 0. They are tabulated on panels that are halved until each is exact to rounding."""

    def __init__(self, profile: Callable[[Array], Array]) -> None:
        self.profile = profile
        knots = np.concatenate([[0], np.geomspace(2**-40, 2**40, 641)])
        for _ in range(_HALVINGS):
            low, middle, high = knots[:-1], (knots[:-1] + knots[1:]) / 2, knots[1:]
            whole = self._panel(low, high)
            error = np.abs(whole - self._panel(low, middle) - self._panel(middle, high))
            rough = (error > _TOLERANCE * np.abs(whole).cumsum(axis=1)).any(axis=0)
            if not rough.any():
                break
            # A profile that oscillates for ever is resolved as far out as the panels last.
            knots = np.union1d(knots, middle[rough][: max(_MOST_PANELS - len(knots), 0) // 4])
        self.knots = knots
        self.table = np.pad(self._panel(knots[:-1], knots[1:]).cumsum(axis=1), ((0, 0), (1, 0)))

    def _panel(self, low: Array, high: Array) -> Array:
        points = low[..., None] + (high - low)[..., None] * _NODES
        values = self.profile(points)
        return np.stack([values @ _WEIGHTS, (values * points) @ _WEIGHTS]) * (high - low)

    def __call__(self, u: Array) -> Array:
        """Both integrals up to each ``u >= 0``, along a new first axis."""
        u = np.asarray(u)
        index = np.searchsorted(self.knots, u, side="right") - 1
        return self.table[:, index] + self._panel(self.knots[index], u)

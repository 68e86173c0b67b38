"""
Scattered readings
==================

What field lies behind 3,000 noisy readings at scattered places? Kernel regression estimates it everywhere, even in a
gap that has no readings.
"""

import matplotlib.pyplot as plt
import numpy as np

import graphops as gop


def field(points):
    x, y = points[..., 0], points[..., 1]
    return np.sin(7 * x + 3 * y**2) * np.cos(6 * y)


rng = np.random.default_rng(0)
points = rng.random((3300, 2))
points = points[np.hypot(*(points - (0.6, 0.45)).T) > 0.15][:3000]
readings = field(points) + rng.normal(0, 0.4, len(points))

grid = np.dstack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2))
estimate = gop.ConditionalExpectation().fit(points, readings).predict(grid)

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
colours = {"cmap": "RdBu_r", "vmin": -1.3, "vmax": 1.3}
figure.colorbar(axes[0].scatter(*points.T, c=readings, s=7, **colours), ax=axes, shrink=0.8, label="value")
for ax, image in zip(axes[1:], (estimate, field(grid)), strict=True):
    ax.imshow(image, origin="lower", extent=(0, 1, 0, 1), **colours)
error = np.sqrt(np.mean((estimate - field(grid)) ** 2))
titles = ("Readings, with noise of 0.4", f"The estimate: RMS error {error:.3f}", "The true field")
for ax, title in zip(axes, titles, strict=True):
    ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect="equal")
figure.savefig("scattered_points.png", dpi=100)

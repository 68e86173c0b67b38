"""
Spectral clustering
===================

Which points belong together? In the lowest eigenvectors of the graph's Laplacian, even nested rings become tight
clusters.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

import graphops as gop

rng = np.random.default_rng(0)
radii, angles = np.repeat([1.0, 2.0, 3.0], [500, 1000, 1500]), rng.uniform(0, 2 * np.pi, 3000)
points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]) + rng.normal(0, 0.1, (3000, 2))

L = gop.point_graph(points, neighbors=15).laplacian("random_walk")
modes = gop.spectrum(L, k=3, which="smallest").vectors.T

figure, axes = plt.subplots(1, 2, figsize=(9, 4.9), layout="constrained")
for ax, features, title in zip(axes, (points, modes), ("positions", "the three lowest modes"), strict=True):
    ax.scatter(*points.T, c=fcluster(ward(features), 3, "maxclust"), s=6, cmap="Dark2")
    ax.set(title=f"Clustered by {title}", xticks=[], yticks=[], aspect="equal")
figure.savefig("spectral_clustering.png", dpi=100)

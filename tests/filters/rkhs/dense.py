"""The kernels and Algorithm 1 of Chakroborty and Das, as dense matrices."""

import numpy as np
from scipy.spatial.distance import cdist


def kernel(name, x, c, bandwidth):
    def g(a, b):
        return np.exp(-cdist(a, b, "sqeuclidean") / (2 * bandwidth**2))

    def right(a):
        return g(a, c).sum(1)

    def left(a):
        return (g(a, c) / right(c)).sum(1)

    divisor = {
        "gaussian": 1,
        "markov": right(x)[:, None],
        "diffusion": np.outer(left(x), right(c)),
        "symmetric": np.sqrt(np.outer(left(x) * right(x), left(c) * right(c))),
    }
    return g(x, c) / divisor[name]


def coefficient_matrix(x, c, bandwidth, ridge, name="diffusion", markov_bandwidth=0, presmoothing=0):
    """The map from the values to the coefficients."""
    P, G = (kernel("markov", x, x, width) if width else np.eye(len(x)) for width in (markov_bandwidth, presmoothing))
    PK = P @ kernel(name, x, c, bandwidth)
    return np.linalg.solve(PK.T @ PK + ridge * np.eye(len(c)), PK.T @ P @ G)


def lattice(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)).astype(float)

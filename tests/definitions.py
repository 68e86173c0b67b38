"""Graph matrices written straight from their definitions, densely and in float64, for the tests to compare with."""

import numpy as np

PROFILES = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "boxcar": lambda u: (u <= 1) * 1.0,
    "cauchy": lambda u: 1 / (1 + u**2 / 2),
    "exponential": lambda u: np.exp(-u / np.sqrt(2)),
}


def pair_offsets(dims):
    """offsets[i, j] is the position of pixel j less that of pixel i."""
    positions = np.indices(dims).reshape(len(dims), -1).T
    return positions[None] - positions[:, None]


def patches(image, radius):
    """One row for each pixel of an image with channels last: its mirrored patch."""
    ndim = image.ndim - 1
    padded = np.pad(image.astype(np.float64), [(radius, radius)] * ndim + [(0, 0)], mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * ndim, axis=tuple(range(ndim)))
    return windows.reshape(np.prod(image.shape[:-1]), -1)


def spatial(dims, kernel):
    offsets, r = pair_offsets(dims), kernel.radius
    squared = (offsets**2).sum(-1)
    window = {
        "square": np.abs(offsets).max(-1) <= r,
        "disk": squared <= r**2,
        "triangle": np.clip(1 - np.abs(offsets) / (r + 1), 0, None).prod(-1),
    }[kernel.window]
    return window * np.exp(-squared / (2 * kernel.sigma_spatial**2))


def affinity(image, kernel):
    """K of a Gaussian, bilateral or NLM kernel, for an image with channels last."""
    K = spatial(image.shape[:-1], kernel)
    if not hasattr(kernel, "sigma_range"):
        return K
    rows = patches(image, getattr(kernel, "patch_radius", 0))
    squared = np.array([((rows - row) ** 2).mean(-1) for row in rows])
    u = np.sqrt(np.maximum(squared - 2 * getattr(kernel, "sigma_noise", 0) ** 2, 0)) / kernel.sigma_range
    profile = PROFILES[kernel.profile] if isinstance(kernel.profile, str) else np.vectorize(kernel.profile, "d")
    return K * profile(u)


def sinkhorn_filter(K):
    """By Newton's method on c ∘ Kc = 1, which shares nothing with the library's iteration."""
    c = 1 / np.sqrt(K.sum(1))
    for _ in range(30):
        c = c - np.linalg.solve(np.diag(K @ c) + c[:, None] * K, c * (K @ c) - 1)
    return c[:, None] * K * c


def filters_and_laplacians(K):
    """Every operator of a graph, keyed by the method that makes it and its arguments."""
    d, identity = K.sum(1), np.eye(len(K))
    W, L, S = K / d[:, None], np.diag(d) - K, sinkhorn_filter(K)
    nearest = np.linalg.lstsq(-L.reshape(-1, 1), (W - identity).ravel())[0][0]
    alphas = {"exact": nearest, "ratio": d.sum() / (d**2).sum(), "mean": 1 / d.mean(), "max": 1 / d.max(), 0.03: 0.03}
    return {
        ("filter", "row", None): W,
        ("filter", "sinkhorn", None): S,
        **{("filter", "division_free", name): identity - alpha * L for name, alpha in alphas.items()},
        ("laplacian", "unnormalized", None): L,
        ("laplacian", "random_walk", None): identity - W,
        ("laplacian", "normalized", None): identity - K / np.sqrt(np.outer(d, d)),
        ("laplacian", "sinkhorn", None): identity - S,
    }

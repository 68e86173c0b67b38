"""LARK against its definition, and on the pictures that it is made for."""

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose

import graphops as gop
from tests import definitions


def dense(image, kernel):
    """With each gradient from a weighted least-squares plane through the mirrored image."""
    dims, ndim, fit, patch = image.shape[:-1], image.ndim - 1, 3, kernel.patch_radius
    padded = np.pad(image, [(patch + fit,) * 2] * ndim + [(0, 0)], mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * fit + 1,) * ndim, axis=tuple(range(ndim)))
    positions = np.indices((2 * fit + 1,) * ndim).reshape(ndim, -1).T - fit
    roots = np.exp(-(positions**2).sum(1) / (4 * kernel.sigma_gradient**2))
    slopes = np.linalg.pinv(roots[:, None] * np.column_stack([np.ones(len(roots)), positions]))[1:] * roots
    gradients = windows.reshape(*windows.shape[: ndim + 1], -1) @ slopes.T
    J = []
    for pixel in np.ndindex(dims):
        g = gradients[tuple(slice(i, i + 2 * patch + 1) for i in pixel)].reshape(-1, ndim)
        J.append(g.T @ g / len(g))
    o = definitions.pair_offsets(dims)
    squared = np.einsum("ija,iab,ijb->ij", o, np.array(J), o)
    return definitions.spatial(dims, kernel) * np.exp(-(squared + squared.T) / (4 * kernel.sigma_range**2))


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((19, 1), "f8"), ((8, 9, 1), "f8"), ((8, 9, 1), "f4"), ((1, 6, 1), "f8"), ((6, 5, 2), "f8"), ((3, 4, 5, 1), "f8")],
)
def test_lark_is_its_definition(shape, dtype):
    image = np.random.default_rng(0).integers(0, 255, shape).astype(dtype)
    kernel = gop.LARK(radius=3, sigma_range=40)
    expected, tolerance = dense(image.astype(float), kernel), 1e-12 if dtype == "f8" else 1e-5
    K = gop.graph(image, kernel, channel_axis=-1, store=False).K
    assert_allclose(K.toarray(), expected, atol=tolerance)
    assert_allclose(K.degree.ravel(), expected.sum(1), atol=50 * tolerance)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_default_range_follows_the_units(scale):
    image, kernel = np.random.default_rng(0).random((8, 9), np.float32), gop.LARK(radius=2)
    assert_allclose(gop.graph(scale * (image + 3), kernel).K.toarray(), gop.graph(image, kernel).K.toarray(), atol=1e-5)


def test_on_a_constant_it_is_the_gaussian():
    flat = np.full((8, 9), 0.1)
    assert_allclose(gop.graph(flat, gop.LARK(radius=2)).K.toarray(), gop.graph(flat, gop.Gaussian(5, 2)).K.toarray())


def test_the_defaults_denoise_better_than_any_gaussian():
    clean = skimage.data.camera()[100:228, 180:308].astype(np.float32)
    y = clean + 20 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    kernels = [gop.LARK(radius=5), *map(gop.Gaussian, (0.6, 0.8, 1, 1.3))]
    ours, *others = ((gop.graph(y, kernel).W @ y - clean).std() for kernel in kernels)
    assert ours < 0.9 * min(others)

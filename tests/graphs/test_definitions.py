"""Every kernel, mode, filter and Laplacian against a dense matrix built from the definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter

import graphops as gop
from tests import definitions

TOLERANCE = {np.float64: 1e-10, np.float32: 1e-4}
SHAPES = [(37, 1), (9, 11, 1), (7, 8, 3), (4, 5, 6, 2)]
KERNELS = {
    "gaussian": lambda **options: gop.Gaussian(1.3, 2, window=options.get("window", "square")),
    "bilateral": lambda **options: gop.Bilateral(1.7, 60.3, 3, **options),
    "nlm": lambda **options: gop.NLM(95.7, 1, 3, sigma_spatial=2.5, **options),
}


def picture(shape, dtype, seed=0):
    return np.random.default_rng(seed).uniform(0, 255, shape).astype(dtype)


def assert_is_matrix(A, dense, dtype):
    tolerance = {"rtol": 0, "atol": TOLERANCE[dtype] * max(1, np.abs(dense).max())}
    x = np.random.default_rng(1).standard_normal((len(dense), 2)).astype(dtype)
    for ours, expected in ((A @ x, dense @ x), (A.T @ x, dense.T @ x), (A.toarray(), dense), (A.T.toarray(), dense.T)):
        assert ours.dtype == dtype
        assert_allclose(ours, expected, **tolerance)
    assert_allclose(A.tocsr() @ x, dense @ x, **tolerance)
    assert_allclose(A.known_diagonal().ravel(), np.diag(dense), **tolerance)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("store", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", KERNELS)
def test_every_filter_and_laplacian_is_its_definition(name, shape, store, dtype):
    image, kernel = picture(shape, dtype), KERNELS[name]()
    g, K = gop.graph(image, kernel, channel_axis=-1, store=store), definitions.affinity(image, kernel)
    assert_is_matrix(g.K, K, dtype)
    assert_is_matrix(g.D, np.diag(K.sum(1)), dtype)
    for (method, kind, alpha), dense in definitions.filters_and_laplacians(K).items():
        A = g.laplacian(kind) if method == "laplacian" else g.filter(kind, alpha=alpha)
        assert_is_matrix(A, dense, dtype)
        assert A.symmetric == (kind not in ("row", "random_walk"))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("profile", definitions.PROFILES)
@pytest.mark.parametrize("window", ["square", "disk", "triangle"])
@pytest.mark.parametrize("name", KERNELS)
def test_every_window_and_profile_is_its_definition(name, window, profile, dtype):
    image, kernel = picture((8, 13, 1), dtype), KERNELS[name](window=window, profile=profile)
    K = definitions.affinity(image, kernel)
    for store in (True, False):
        assert_is_matrix(gop.graph(image[..., 0], kernel, store=store).K, K, dtype)
    if kernel.semidefinite:
        assert np.linalg.eigvalsh(K).min() > -1e-12


@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (1, 7), (7, 1), (2, 3), (1, 1, 1), (3, 1, 2), (2, 1, 1)])
def test_an_image_smaller_than_the_window_and_the_patch(shape):
    image, kernel = picture((*shape, 1), np.float64), gop.NLM(90, 3, 10)
    for store in (True, False):
        g = gop.graph(image[..., 0], kernel, store=store)
        assert_is_matrix(g.K, definitions.affinity(image, kernel), np.float64)
        assert_allclose(g.filter("division_free", alpha="exact") @ np.ones(shape), 1)


@pytest.mark.parametrize(("shape", "patch_radius", "radius"), [((90, 1), 20, 19), ((24, 25, 1), 9, 17)])
def test_a_patch_and_a_window_wider_than_a_vector(shape, patch_radius, radius):
    image, kernel = picture(shape, np.float64), gop.NLM(60, patch_radius, radius, sigma_noise=70)
    g = gop.graph(image, kernel, channel_axis=-1, store=False)
    assert_is_matrix(g.K, definitions.affinity(image, kernel), np.float64)


def shifted_product(image, kernel, x):
    """K @ x offset by offset in NumPy, for images too large for a dense matrix."""
    r, p, dims = kernel.radius, kernel.patch_radius, image.shape
    padded, values, out = np.pad(image, r + p, "symmetric"), np.pad(x, r), np.zeros(dims)
    near = padded[tuple(slice(r, r + n + 2 * p) for n in dims)]
    for start in np.ndindex(*[2 * r + 1] * image.ndim):
        far = padded[tuple(slice(s, s + n + 2 * p) for s, n in zip(start, dims, strict=True))]
        squared = uniform_filter((near - far) ** 2, 2 * p + 1)[tuple(slice(p, p + n) for n in dims)]
        weights = np.exp(-squared / (2 * kernel.sigma_range**2))
        out += weights * values[tuple(slice(s, s + n) for s, n in zip(start, dims, strict=True))]
    return out


@pytest.mark.parametrize("shape", [(20_011,), (301, 1100), (530, 33), (41, 37, 270)])
def test_tiles_leave_no_seams_and_neither_mode_nor_threads_change_a_bit(shape):
    image, x = picture(shape, np.float64), picture(shape, np.float64, seed=1)
    kernel = gop.NLM(80, 1, 1 if len(shape) == 3 else 2)
    expected = shifted_product(image, kernel, x)
    results = []
    try:
        for store, threads in ((False, 1), (False, 7), (True, 3)):
            gop.set_threads(threads)
            K = gop.graph(image, kernel, store=store).K
            results.append(K @ x)
    finally:
        gop.set_threads(None)
    assert_allclose(results[0], expected, rtol=1e-11)
    assert_allclose(K.tocsr() @ x.ravel(), expected.ravel(), rtol=1e-11)
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])

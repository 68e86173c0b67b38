import functools

import numpy as np
import pytest

import graphops as gop
from graphops import filters
from tests.filters.rkhs import dense

KERNELS = {
    "gaussian": filters.gaussian_kernel,
    "markov": filters.markov_kernel,
    "diffusion": filters.diffusion_kernel,
    "symmetric": functools.partial(filters.diffusion_kernel, symmetric=True),
}
SCATTERED = np.random.default_rng(0).random((300, 2)) * 8
GRID = dense.lattice(range(9), [0, 1, 2.5, 3, 5, 7, 8])


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    ("points", "centres"),
    [
        (SCATTERED, None),
        (SCATTERED, GRID),
        (GRID, None),
        (GRID, dense.lattice([0, 4, 8], [1, 3, 7])),
        (GRID[::-1], GRID),
    ],
)
def test_kernels_follow_their_equations(name, points, centres):
    K = KERNELS[name](points, 0.9, centres)
    expected = dense.kernel(name, points, points if centres is None else centres, 0.9)
    np.testing.assert_allclose(K.toarray(), expected, atol=1e-10)
    np.testing.assert_allclose(K.T @ np.eye(len(points)), expected.T, atol=1e-10)
    assert bool(K.symmetric) == (centres is None and name in ("gaussian", "symmetric"))


def test_symmetric_diffusion_kernel_has_the_spectrum_of_the_other():
    values = np.linalg.eigvals(filters.diffusion_kernel(SCATTERED[:50], 1).toarray())
    similar = np.linalg.eigvalsh(filters.diffusion_kernel(SCATTERED[:50], 1, symmetric=True).toarray())
    np.testing.assert_allclose(np.sort(values.real), similar, atol=1e-10)


def test_a_grid_stores_less_than_one_weight_for_each_pixel():
    P = filters.markov_kernel(np.moveaxis(np.indices((400, 500)), 0, -1), 3)
    assert P.nbytes < 8 * 400 * 500
    np.testing.assert_allclose(P @ np.ones((400, 500, 2)), 1)


def test_far_from_the_centres_a_markov_kernel_takes_the_nearest():
    np.testing.assert_allclose(filters.markov_kernel([-1e5, 1e5], 0.1, [0, 1, 2]) @ [4.0, 5, 6], [4, 6])


@pytest.mark.parametrize(
    ("eta", "ndim", "squared_radius"), [(1, 2, 1), (3, 2, 2), (4, 2, 5), (5, 2, 8), (7, 1, 9), (3, 3, 3)]
)
def test_algorithm_3_falls_to_the_threshold_at_its_radius(eta, ndim, squared_radius):
    bandwidth = filters.lattice_bandwidth(eta, threshold=1e-6, ndim=ndim)
    assert np.exp(-squared_radius / (2 * bandwidth**2)) == pytest.approx(1e-6)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="centers must have 2"):
        filters.gaussian_kernel(GRID, 1, [1.0, 2.0])
    with pytest.raises(ValueError, match="bandwidth"):
        filters.gaussian_kernel(GRID, 0)
    with pytest.raises(ValueError, match="threshold"):
        filters.lattice_bandwidth(4, threshold=1)
    with pytest.raises(ValueError, match="smaller bandwidth"):
        filters.gaussian_kernel(np.arange(5e5), 1e6)


@pytest.mark.parametrize("kernel", [filters.markov_kernel, filters.diffusion_kernel])
@pytest.mark.parametrize("points", [np.random.default_rng(0).random((40, 2)), np.moveaxis(np.indices((5, 6)), 0, -1)])
def test_among_its_own_points_a_kernel_has_a_real_spectrum(kernel, points):
    K, matrix = kernel(points, 0.7), kernel(points, 0.7, centers=points.copy()).toarray()
    np.testing.assert_allclose(K.toarray(), matrix, atol=1e-12)
    edges = gop.analysis.spectral_density(K.T).edges
    np.testing.assert_allclose(edges[[0, -1]], np.sort(np.linalg.eigvals(matrix).real)[[0, -1]], atol=1e-9)


def test_a_bandwidth_too_small_to_square_is_named():
    with pytest.raises(ValueError, match="bandwidth must be over"):
        filters.gaussian_kernel([0.0, 1.0], 1e-300)

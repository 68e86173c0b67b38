import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

import graphops as gop
from tests.definitions import PROFILES, filters_and_laplacians

POINTS = np.random.default_rng(0).random((60, 3))
DISTANCES = cdist(POINTS, POINTS)


@pytest.mark.parametrize("profile", PROFILES)
def test_radius_graph_and_its_operators_follow_the_definitions(profile):
    g = gop.point_graph(POINTS, 0.3, radius=0.5, profile=profile)
    K = PROFILES[profile](DISTANCES / 0.3) * (DISTANCES <= 0.5)
    np.testing.assert_allclose(g.K.toarray(), K, atol=1e-14)
    np.testing.assert_allclose(g.D.toarray(), np.diag(K.sum(1)))
    for (method, name, alpha), expected in filters_and_laplacians(K).items():
        A = getattr(g, method)(name, **({} if alpha is None else {"alpha": alpha}))
        for found in (A.toarray(), A @ np.eye(60), (A.T @ np.eye(60)).T):
            np.testing.assert_allclose(found, expected, atol=1e-5 if name == "sinkhorn" else 1e-12)


@pytest.mark.parametrize(("neighbors", "radius"), [(1, None), (5, None), (5, 0.25), (500, None)])
def test_points_are_joined_if_either_is_near_the_other(neighbors, radius):
    near = (DISTANCES.argsort(1).argsort(1) <= neighbors) & ((radius or np.inf) >= DISTANCES)
    K = gop.point_graph(POINTS, 0.4, neighbors=neighbors, radius=radius).K.toarray()
    np.testing.assert_allclose(K, np.exp(-(DISTANCES**2) / 0.32) * (near | near.T), atol=1e-14)


def test_pixels_as_points_give_the_graph_of_the_image():
    g = gop.point_graph(np.moveaxis(np.indices((6, 7)), 0, -1), 1.0)
    image = np.random.default_rng(0).random((6, 7))
    np.testing.assert_allclose(g.W @ image, gop.graph(image, gop.Gaussian(1.0, window="disk")).W @ image)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_defaults_do_not_depend_on_the_units(scale):
    np.testing.assert_allclose(gop.point_graph(scale * POINTS).K.toarray(), gop.point_graph(POINTS).K.toarray())


@pytest.mark.parametrize("points", [[2.0], np.ones((40, 2)), np.repeat(POINTS[:3], 20, axis=0)])
def test_repeated_and_lone_points_give_a_sound_filter(points):
    g = gop.point_graph(points, neighbors=4)
    np.testing.assert_array_equal(g.K.tocsr().diagonal(), 1)
    assert g.degree.min() >= min(5, len(points))
    np.testing.assert_allclose(g.filter("sinkhorn") @ np.ones(len(points)), 1, rtol=1e-4)


def test_spectrum_has_a_zero_for_each_cluster():
    g = gop.point_graph(np.vstack([POINTS, POINTS + 10, POINTS - 10]))
    values = gop.spectrum(g.laplacian(), 5, which="smallest").values
    np.testing.assert_allclose(values, np.linalg.eigvalsh(g.laplacian().toarray())[:5], atol=1e-6)
    assert np.count_nonzero(values < 1e-6) == 3


def test_keeps_float32_and_pickles():
    g = pickle.loads(pickle.dumps(gop.point_graph(POINTS.astype(np.float32))))
    assert g.K.dtype == g.degree.dtype == np.float32


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[0, np.nan]], {}, "points must be finite"),
        (np.empty((0, 2)), {}, "points must hold"),
        (POINTS, {"sigma": 0}, "sigma"),
        (POINTS, {"radius": -1}, "radius"),
        (POINTS, {"neighbors": 0}, "neighbors"),
        (POINTS, {"profile": "cone"}, "profile"),
        (np.arange(10.0**6), {"radius": 1e7}, "smaller radius"),
    ],
)
def test_bad_arguments_are_named(points, options, message):
    with pytest.raises(ValueError, match=message):
        gop.point_graph(points, **options)


@pytest.mark.parametrize(
    "form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.lil_matrix, scipy.sparse.coo_array, gop.aslinearoperator]
)
def test_a_users_adjacency_matrix_keeps_its_diagonal(form):
    A = ((DISTANCES < 0.6) & (DISTANCES > 0)).astype(int)
    g = gop.Graph.from_affinity(form(A), dims=(6, 10))
    np.testing.assert_allclose(g.laplacian().toarray(), np.diag(A.sum(1)) - A)
    assert (g.W @ np.ones((6, 10))).shape == (6, 10)
    assert g.laplacian().semidefinite


def test_a_users_matrix_is_copied_and_its_rounding_forgiven():
    A = scipy.sparse.csr_array([[0, 1], [1 + 2e-16, 0]])
    g = gop.Graph.from_affinity(A)
    A.data[:] = 7
    np.testing.assert_array_equal(g.K.toarray(), [[0, 1 + 2e-16], [1 + 2e-16, 0]])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 1], [2, 0]], r"symmetric, but K\[0, 1\] is 1 and K\[1, 0\] is 2"),
        ([[1, -1], [-1, 1]], "negative"),
        ([[1, np.inf], [np.inf, 1]], "finite"),
        ([[1, 1, 1]], "square"),
    ],
)
def test_a_users_bad_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        gop.Graph.from_affinity(scipy.sparse.csr_array(matrix))


def test_an_isolated_node_has_a_laplacian_but_no_filter():
    g = gop.Graph.from_affinity([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    np.testing.assert_array_equal(g.laplacian() @ [1.0, 0, 5], [1, -1, 0])
    with pytest.raises(ValueError, match="degree above 0"):
        g.filter()

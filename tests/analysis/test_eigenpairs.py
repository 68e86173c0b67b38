import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import threadpoolctl

import graphops as gop
from graphops.analysis import eigenpairs, singular_values, smooth_end
from graphops.linalg import hierarchy

KERNEL = gop.NLM(30, 1, 3)
OPERATORS = {
    "K": lambda g: g.K,
    "W": lambda g: g.W,
    "Wᵀ": lambda g: g.W.T,
    "I − 2W": lambda g: gop.Identity(g.dims) - 2 * g.W,
    **{name: lambda g, name=name: g.filter(name) for name in ("sinkhorn", "division_free")},
    **{
        f"L {kind}": lambda g, kind=kind: g.laplacian(kind)
        for kind in ("unnormalized", "random_walk", "normalized", "sinkhorn")
    },
}


@pytest.fixture(autouse=True)
def iterate_on_small_operators(monkeypatch):
    monkeypatch.setattr(eigenpairs, "DENSE_SIZE", 100)


@pytest.fixture
def image(photograph):
    return photograph[:18, 10:30]


def assert_eigenpairs(modes, matrix, expected, atol=1e-6):
    V = modes.vectors.reshape(len(expected), -1).T
    residuals = np.linalg.norm(matrix @ V - V * modes.values, axis=0)
    assert modes.converged
    assert residuals.max() < atol
    np.testing.assert_allclose(modes.residuals, residuals, atol=atol / 2)
    np.testing.assert_allclose(modes.values, expected, atol=atol)
    np.testing.assert_allclose(np.linalg.norm(V, axis=0), 1)
    assert np.linalg.svd(V, compute_uv=False).min() > 0.01


@pytest.mark.parametrize("which", ["largest", "smallest"])
@pytest.mark.parametrize("name", OPERATORS)
def test_either_end_of_every_operator_equals_the_dense_one(image, name, which):
    A = OPERATORS[name](gop.graph(image, KERNEL))
    modes, matrix = gop.spectrum(A, 5, which=which), A.toarray()
    values = np.sort(np.linalg.eigvals(matrix).real)
    assert modes.iterations > 0
    assert (modes.vectors.shape, modes.values.dtype) == ((5, *image.shape), float)
    assert_eigenpairs(modes, matrix, (values[::-1] if which == "largest" else values)[:5])


def test_the_full_spectrum_rebuilds_the_filter(image):
    W = gop.graph(image, KERNEL).W
    modes = gop.spectrum(W)
    V = modes.vectors.reshape(W.shape).T
    np.testing.assert_allclose(V * modes.values @ np.linalg.inv(V), W.toarray(), atol=1e-10)


@pytest.mark.parametrize("kind", ["unnormalized", "random_walk", "normalized", "sinkhorn"])
@pytest.mark.parametrize("dtype", [np.uint8, float])
def test_a_graph_in_pieces_has_one_zero_for_each(kind, dtype):
    image = np.kron([[0, 50], [100, 150]], np.ones((20, 20))).astype(dtype)
    image[5, 5] = 250
    modes = gop.spectrum(gop.graph(image, gop.Bilateral(1, 1, radius=2)).laplacian(kind), 7, which="smallest")
    assert modes.converged
    assert np.abs(modes.values[:5]).max() < 1e-5
    assert modes.values[5] > 1e-3


@pytest.mark.parametrize("name", ["W", "sinkhorn", "division_free", "L normalized", "I − 2W"])
def test_the_smooth_end_takes_few_steps_and_no_sparse_matrix(photograph, name, monkeypatch):
    g = gop.graph(np.tile(photograph, (2, 2)).astype(np.float32), KERNEL)
    monkeypatch.setattr(type(g.K), "_assemble", None)
    monkeypatch.setattr(eigenpairs, "shifted_inverse", None)
    modes = gop.spectrum(OPERATORS[name](g), 4, which="smallest" if name[0] in "LI" else "largest")
    assert modes.residuals.max() < 1e-6
    assert modes.iterations < 45


@pytest.mark.parametrize("scale", [1, 1e-30])
def test_a_cycle_in_single_precision_costs_no_accuracy(image, scale, monkeypatch):
    monkeypatch.setattr(smooth_end, "_SINGLE_PRECISION", 1)
    image = image.copy()
    image[5, 5] += 500  # nearly a component of its own
    L = gop.graph(image, gop.Bilateral(2, 60, 2)).laplacian("normalized")
    modes = gop.spectrum(scale * L, 4, which="smallest", tol=1e-10 * scale)
    assert modes.converged
    np.testing.assert_allclose(modes.values / scale, np.linalg.eigvalsh(L.toarray())[:4], atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_no_mode_on_a_weakly_joined_pixel_is_missed(seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(0, 0.2, (30, 32))
    image.flat[rng.choice(image.size, 6, replace=False)] = rng.uniform(2.8, 3.6, 6)  # their modes lie among the lowest
    L = gop.graph(image, gop.Bilateral(1, 1, radius=1)).laplacian()
    expected = np.linalg.eigvalsh(L.toarray())
    for k in (3, 7):
        assert_eigenpairs(gop.spectrum(L, k, which="smallest", tol=1e-5), L.toarray(), expected[:k], atol=1e-5)


def test_a_large_coarse_level_is_cycled_through(photograph, monkeypatch):
    W = gop.graph(photograph, gop.Bilateral(1, 40, radius=1)).W
    direct = gop.spectrum(W, 4)
    monkeypatch.setattr(hierarchy, "_FACTORISED", 10)
    assert_eigenpairs(gop.spectrum(W, 4), W.tocsr(), direct.values)


@pytest.mark.parametrize("k", [4, None])
@pytest.mark.parametrize(("name", "which"), [("W", "largest"), ("I − 2W", "smallest"), ("K", "smallest")])
def test_a_graph_with_a_mask_has_the_modes_of_its_nodes(image, name, which, k):
    mask = np.hypot(*(np.indices(image.shape) - 9)) < 8
    A = OPERATORS[name](gop.graph(image, KERNEL, mask=mask))
    values = np.sort(np.linalg.eigvals(A.toarray()[mask.ravel()][:, mask.ravel()]).real)
    modes = gop.spectrum(A, k, which=which)
    assert_eigenpairs(modes, A.toarray(), (values[::-1] if which == "largest" else values)[:k])
    assert not modes.vectors[:, ~mask].any()


@pytest.mark.parametrize("shape", [(300,), (1, 300), (7, 7, 7)])
def test_signals_and_volumes(shape):
    L = gop.graph(np.random.default_rng(0).random(shape), gop.Bilateral(2, 0.5, radius=2)).laplacian()
    assert_eigenpairs(gop.spectrum(L, 3, which="smallest"), L.toarray(), np.linalg.eigvalsh(L.toarray())[:3])


@pytest.mark.parametrize("name", ["W", "sinkhorn", "L normalized", "L unnormalized"])
def test_scattered_points_in_two_clouds(name):
    points = np.random.default_rng(0).random((300, 2)) + 5 * (np.arange(300) % 2)[:, None]
    A, which = OPERATORS[name](gop.point_graph(points, 0.08)), "smallest" if name[0] == "L" else "largest"
    values = np.sort(np.linalg.eigvals(A.toarray()).real)[:: -1 if which == "largest" else 1]
    assert_eigenpairs(gop.spectrum(A, 4, which=which), A.toarray(), values[:4])


@pytest.mark.parametrize("kernel", [gop.Gaussian(1, radius=0), gop.Bilateral(1, 1e-9)])
def test_a_graph_with_no_edges(kernel):
    g = gop.graph(np.random.default_rng(0).random((15, 15)), kernel)
    assert_eigenpairs(gop.spectrum(g.W, 3), np.eye(225), np.ones(3))
    assert_eigenpairs(gop.spectrum(g.laplacian(), 3, which="smallest"), np.zeros((225, 225)), np.zeros(3))


@pytest.mark.parametrize(("name", "which"), [("W", "largest"), ("sinkhorn", "largest"), ("L unnormalized", "smallest")])
def test_other_libraries_operators(image, foreign, name, which):
    A = OPERATORS[name](gop.graph(image, KERNEL))
    modes = gop.spectrum(foreign(A.toarray()), 4, which=which)
    assert_eigenpairs(modes, A.toarray(), gop.spectrum(A, which=which).values[:4])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_default_tolerance_follows_the_scale(image, scale):
    W = gop.graph(image, KERNEL).W
    np.testing.assert_allclose(gop.spectrum(scale * W, 3).values / scale, gop.spectrum(W).values[:3], rtol=1e-8)


@pytest.mark.parametrize("which", ["largest", "smallest"])
@pytest.mark.parametrize("k", [6, None])
def test_the_patchwise_filter_is_ordered_by_modulus(image, which, k):
    W = gop.filters.patchwise_filter(image, KERNEL)
    modes, matrix = gop.spectrum(W, k, which=which), W.toarray()
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))[:: -1 if which == "largest" else 1]
    np.testing.assert_allclose(np.abs(modes.values), moduli[:k], atol=1e-6)
    V = modes.vectors.reshape(len(modes.values), -1).T
    assert np.linalg.norm(matrix @ V - V * modes.values, axis=0).max() < 1e-6
    assert k or np.abs(modes.values.imag).max() > 1e-4


def test_arnoldi_finds_every_copy_of_a_complex_pair():
    rotation = np.array([[0.0, -2], [2, 0]])
    A = scipy.sparse.block_diag([rotation] * 3 + [scipy.sparse.diags_array(np.linspace(0, 1.9, 200))])
    modes = gop.spectrum(A, 7)
    np.testing.assert_allclose(np.abs(modes.values), [2] * 6 + [1.9], atol=1e-6)
    assert np.linalg.matrix_rank(modes.vectors, tol=0.01) == 7


def test_singular_values_equal_numpys(image):
    for A in (gop.filters.patchwise_filter(image, KERNEL), gop.Decimate(2, image.shape) @ gop.graph(image, KERNEL).W):
        expected = np.linalg.svd(A.toarray(), compute_uv=False)
        np.testing.assert_allclose(singular_values(A, 3).values, expected[:3], atol=1e-7)


def test_unconverged_pairs_come_with_a_warning(photograph):
    for W in (gop.graph(photograph, KERNEL).W, gop.filters.patchwise_filter(photograph, KERNEL)):
        with pytest.warns(RuntimeWarning, match="did not converge"):
            modes = gop.spectrum(W, 8, maxiter=1)
        assert not modes.converged
        assert "NOT converged" in repr(modes)


def test_the_same_call_gives_the_same_bits_and_leaves_blas_as_it_was(image):
    W = gop.graph(image, KERNEL).W
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        np.testing.assert_array_equal(gop.spectrum(W, 3).vectors, gop.spectrum(W, 3).vectors)
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"k": 4}, ValueError, "k must be at most 3"),
        ({"k": 1.5}, TypeError, "k must be an integer"),
        ({"which": "LM"}, ValueError, "which must be one of"),
        ({"tol": 0}, ValueError, "tol"),
        ({"A": np.ones((2, 3))}, ValueError, "square"),
        ({"A": scipy.sparse.eye_array(3) * np.nan}, ValueError, "finite"),
        ({"A": gop.Identity((3000, 3000))}, ValueError, "would take"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        gop.spectrum(**{"A": np.eye(3), **arguments})


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_cluster_at_the_top_of_a_noisy_patchwise_filter_takes_few_steps(photograph, dtype):
    noisy = (photograph[:24, :24] + np.random.default_rng(0).normal(0, 5, (24, 24))).astype(dtype)
    W = gop.filters.patchwise_filter(noisy, gop.NLM(4, 2, 3, sigma_noise=5))
    modes, moduli = gop.spectrum(W, 6), np.sort(np.abs(np.linalg.eigvals(W.toarray().astype(float))))[::-1]
    assert moduli[5] > 1 - 1e-5
    assert modes.iterations < 60
    np.testing.assert_allclose(np.abs(modes.values), moduli[:6], atol=2e-6)
    assert np.linalg.matrix_rank(modes.vectors.reshape(6, -1), tol=1e-3) == 6

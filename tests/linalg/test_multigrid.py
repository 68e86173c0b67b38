import pickle

import numpy as np
import pyamg
import pytest
import skimage.data

import graphops as gop
from graphops.compiled.threads import single_threaded
from graphops.linalg.inversion import invert
from graphops.linalg.multigrid import multigrid_if_faster
from graphops.solvers import cg

Y = skimage.data.camera()[100:164, 200:264].astype(float)


@pytest.mark.parametrize("kind", ["unnormalized", "normalized", "sinkhorn", "random_walk"])
def test_it_cuts_the_iterations_for_each_laplacian(kind):
    A = gop.Identity(Y.shape) + 1000 * gop.graph(Y, gop.Bilateral(1.5, 20, radius=2)).laplacian(kind)
    plain, helped = (invert(A, M=M, rtol=1e-9).solve(Y) for M in (gop.Identity(Y.shape), gop.multigrid(A)))
    assert helped.iterations < plain.iterations / 5
    np.testing.assert_allclose(A @ helped.x, Y, atol=1e-4)


def test_the_cycle_is_symmetric_and_positive_definite():
    M = gop.multigrid(pyamg.gallery.poisson((16, 16), format="csr")).toarray()
    np.testing.assert_allclose(M, M.T, atol=1e-12)
    assert np.linalg.eigvalsh(M).min() > 0


def test_a_matrix_with_unsorted_int64_indices_and_the_random_state_are_left_alone():
    A = pyamg.gallery.poisson((30, 30), format="csr")[::-1, ::-1]
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    before, state = pickle.dumps((A.data, A.indices, A.indptr)), pickle.dumps(np.random.get_state())  # noqa: NPY002
    M = gop.multigrid(A)
    assert cg(A, np.ones(900), M=M).iterations < 10
    assert pickle.dumps((A.data, A.indices, A.indptr)) == before
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
    np.testing.assert_allclose(pickle.loads(pickle.dumps(M)) @ np.ones(900), M @ np.ones(900))


def test_a_singular_laplacian_with_isolated_pixels_is_solved():
    L = gop.graph(Y, gop.Bilateral(1.5, 10, radius=1, profile="boxcar")).laplacian()
    solution = cg(L, L @ Y, M=gop.multigrid(L), rtol=1e-8)
    assert solution.converged
    np.testing.assert_allclose(L @ solution.x, L @ Y, atol=1e-4)


@pytest.mark.parametrize(
    ("A", "message"), [(np.ones((2, 3)), "square"), (np.tri(3), "symmetric"), (-np.eye(3), "semidefinite")]
)
def test_an_unfit_matrix_is_refused(A, message):
    with pytest.raises(ValueError, match=message):
        gop.multigrid(A)


SMALL = Y[20:32, 20:33]
HOLES = np.random.default_rng(0).random(SMALL.shape) < 0.9
SYSTEMS = {
    "I + 100 L": lambda g, eye: eye + 100 * g.laplacian(),
    "normalized": lambda g, eye: eye + 100 * g.laplacian("normalized"),
    "sinkhorn": lambda g, eye: eye + 100 * g.laplacian("sinkhorn"),
    "random walk": lambda g, eye: eye + 100 * g.laplacian("random_walk"),
    "I − 0.99 W": lambda g, eye: eye - 0.99 * g.W,
    "D − K": lambda g, eye: g.D - g.K + 0.01 * eye,
    "mask + L": lambda g, eye: gop.Mask(~HOLES) + g.laplacian(),
    "fixed nodes": lambda g, eye: gop.Mask(HOLES) @ g.laplacian() @ gop.Mask(HOLES) + gop.Mask(~HOLES),
    "scaled": lambda g, eye: gop.Diagonal(1 + SMALL) @ (eye + 100 * g.laplacian()) @ gop.Diagonal(1 + SMALL),
}


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_cycle_is_near_the_inverse_and_needs_no_matrix_on_a_grid(name, sparse, monkeypatch):
    g = gop.graph(SMALL, gop.Bilateral(2, 20, radius=2))
    A = SYSTEMS[name](gop.Graph.from_affinity(g.K) if sparse else g, gop.Identity(SMALL.shape))
    matrix = A.tocsr().toarray()
    np.testing.assert_allclose(A @ np.eye(SMALL.size), matrix, atol=1e-12 * abs(matrix).max())
    monkeypatch.setattr(type(g.K), "_assemble", None)
    M = gop.multigrid(A)
    cycle = M.toarray()
    values = np.linalg.eigvals(cycle @ matrix)
    assert 0.15 < values.real.min() <= abs(values).max() < 1.001
    np.testing.assert_allclose(pickle.loads(pickle.dumps(M)).T.toarray(), cycle.T, atol=1e-6 * abs(cycle).max())
    assert bool(M.symmetric) == (name not in ("random walk", "I − 0.99 W"))


@pytest.mark.parametrize(
    ("shape", "kernel", "options"),
    [
        ((64, 64), gop.Gaussian(1), {}),
        ((64, 64), gop.NLM(30, 1, 5), {}),
        ((64, 64), gop.Bilateral(2, 2, 2), {"store": False}),
        ((64, 64), gop.Bilateral(2, 20, 1, window="disk"), {"mask": Y > 40}),
        ((4096,), gop.Bilateral(2, 20, 3), {}),
        ((4096, 1), gop.Bilateral(2, 20, 3), {}),
        ((16, 16, 16), gop.Bilateral(1, 40, 2), {"spacing": (3, 1, 1)}),
    ],
)
def test_few_steps_solve_for_several_columns_on_any_grid(shape, kernel, options):
    y = Y.reshape(shape)
    A = gop.Identity(shape) + 1e4 * gop.graph(y, kernel, **options).laplacian()
    b = np.stack([y, 1j * y[::-1]], axis=-1)
    solution = cg(A, b, M=gop.multigrid(A), rtol=1e-6)
    assert solution.iterations <= 30
    assert np.linalg.norm(A.tocsr() @ solution.x.reshape(-1, 2) - b.reshape(-1, 2)) < 2e-6 * np.linalg.norm(b)


def test_the_steps_hardly_grow_with_the_weight_or_the_size_and_ignore_the_threads():
    counts = []
    for y in (Y, skimage.data.camera()[:300, 100:400].astype(float)):
        L = gop.graph(y, gop.Bilateral(2, 20, 2)).laplacian()
        for A in (gop.Identity(y.shape) + L, gop.Identity(y.shape) + 1e4 * L):
            M = gop.multigrid(A)
            counts.append(cg(A, y, M=M, rtol=1e-6).iterations)
    assert max(counts) <= 2 * min(counts)
    with single_threaded():
        alone = gop.multigrid(A) @ y
    np.testing.assert_array_equal(M @ y, alone)


def test_invert_takes_it_only_where_plain_cg_is_slow():
    eye, L = gop.Identity(Y.shape), gop.graph(Y, gop.Bilateral(2, 20, 2)).laplacian()
    assert invert(eye + 1000 * L).solve(Y).iterations < 20
    assert invert(L).solve(Y, shift=1e-3).iterations < 20
    hole = np.ones(Y.shape, bool)
    hole[:40, :40] = False
    assert multigrid_if_faster(gop.Mask(hole) + L) is not None
    for A in (eye + L, L - eye, eye - L, gop.Mask(Y % 2 == 0) + L, eye + 1000 * L @ L, gop.Mask(hole) @ L + 1e-3 * eye):
        assert multigrid_if_faster(A) is None


@pytest.mark.parametrize(("dimensions", "taken"), [(1, True), (20, False)])
def test_on_points_it_pays_only_if_the_graph_is_long(dimensions, taken):
    points = np.random.default_rng(0).random((2500, dimensions))
    A = gop.Identity(2500) + 1e4 * gop.point_graph(points, neighbors=20).laplacian()
    assert (multigrid_if_faster(A) is not None) == taken
    assert cg(A, points[:, 0], M=gop.multigrid(A), rtol=1e-6).iterations < 15


def test_negative_weights_go_to_the_sparse_matrix():
    g = gop.graph(Y, gop.Bilateral(2, 40, 2, profile=lambda u: (1 - u**2 / 9) * np.exp(-(u**2) / 2)))
    A = gop.Identity(Y.shape) + 10 * g.laplacian()
    assert g.K.tocsr().min() < 0
    assert cg(A, Y, M=gop.multigrid(A)).converged

import pickle

import numpy as np
import pyamg
import pytest
import skimage.data

import graphops as gop
from graphops.linalg.inversion import invert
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

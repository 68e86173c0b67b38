import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg

import graphops as gop
from graphops import analysis

y = np.random.default_rng(0).normal(0, 10, (12, 13))
g = gop.graph(y, gop.NLM(12, 1, 2, window="triangle"))


def assert_acts_as(A, matrix, atol=1e-5):
    x = np.random.default_rng(1).standard_normal((y.size, 2))
    np.testing.assert_allclose(A @ x, matrix @ x, atol=atol)
    np.testing.assert_allclose(A.T @ x, matrix.T @ x, atol=atol)


@pytest.mark.parametrize("kind", ["unnormalized", "random_walk", "normalized", "sinkhorn"])
def test_the_heat_kernel_is_the_matrix_exponential(kind):
    L = g.laplacian(kind)
    assert_acts_as(pickle.loads(pickle.dumps(analysis.heat_kernel(L, 3))), scipy.linalg.expm(-3 * L.toarray()))


@pytest.mark.parametrize("exponent", [0, 0.3, 1, 1.5, 3.25])
def test_powers_equal_scipys(exponent):
    assert_acts_as(
        analysis.fractional_power(g.W, exponent), scipy.linalg.fractional_matrix_power(g.W.toarray(), exponent)
    )


def test_the_root_of_a_singular_laplacian_squares_to_it():
    root = analysis.fractional_power(g.laplacian(), 0.5)
    assert_acts_as(root @ root, g.laplacian().toarray(), atol=1e-4)


def test_operators_with_no_symmetric_form_and_foreign_ones():
    patchwise = gop.filters.patchwise_filter(y, g.kernel)
    for A, matrix in [
        (patchwise, patchwise.toarray()),
        (g.W.tocsr(), g.W.toarray()),
        (scipy.sparse.linalg.aslinearoperator(g.laplacian().tocsr()), g.laplacian().toarray()),
    ]:
        assert_acts_as(analysis.function_of(A, np.cos), scipy.linalg.cosm(matrix))


def test_a_band_keeps_the_modes_inside_and_removes_the_others():
    modes = gop.spectrum(g.W)
    V = modes.vectors.reshape(g.W.shape).T
    band = analysis.band_pass(g.W, 0.3, 0.7, degree=200)
    gains, away = np.linalg.solve(V, band @ V).diagonal(), np.abs(np.abs(modes.values - 0.5) - 0.2) > 0.03
    np.testing.assert_allclose(gains[away], (np.abs(modes.values - 0.5) < 0.2)[away], atol=2e-3)
    assert -1e-9 < gains.min() < gains.max() < 1 + 1e-9
    np.testing.assert_allclose(band.T.toarray(), band.toarray().T, atol=1e-10)
    assert_acts_as(analysis.band_pass(g.W, -np.inf, 0.5) + analysis.band_pass(g.W, 0.5, np.inf), np.eye(y.size))


def test_faults_are_named():
    with pytest.raises(ValueError, match="triangle"):
        analysis.fractional_power(gop.graph(y, gop.NLM(50, 1, 2)).W, 0.5) @ y
    with pytest.raises(ValueError, match="not real"):
        analysis.fractional_power([[-1.0, 1], [0, 1]], 0.5) @ [1.0, 0]
    with pytest.raises(ValueError, match="low must be under high"):
        analysis.band_pass(g.W, 1, 0)
    with pytest.raises(TypeError, match="function must be callable"):
        analysis.function_of(g.W, "exp")
    with pytest.warns(RuntimeWarning, match="did not reach"):
        analysis.function_of(gop.Diagonal(np.linspace(-1, 1, 9000)), np.sign) @ np.ones(9000)

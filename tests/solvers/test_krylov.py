import numpy as np
import pytest
import scipy.linalg

from graphops import solvers
from graphops.solvers import krylov

rng = np.random.default_rng(0)
G, b = rng.standard_normal((120, 120)) / 11, rng.standard_normal(120)
A = G @ G.T


def test_gauss_quadrature_is_exact_below_twice_its_order():
    rule = solvers.lanczos(A, b, 4)
    moments = [b @ np.linalg.matrix_power(A, p) @ b / (b @ b) for p in range(9)]
    np.testing.assert_allclose([rule.weights @ rule.x**p for p in range(8)], moments[:8])
    assert not np.isclose(rule.weights @ rule.x**8, moments[8])
    assert (np.abs(rule.x[:, None] - np.linalg.eigvalsh(A)).min(axis=1) <= rule.errors).all()


@pytest.mark.parametrize(("matrix", "symmetric"), [(A, True), (G, False)])
def test_the_exponential_equals_scipys(matrix, symmetric):
    found = solvers.matrix_function(matrix, np.exp, b, symmetric=symmetric, rtol=1e-9)
    assert found.converged
    np.testing.assert_allclose(found.x, scipy.linalg.expm(matrix) @ b, atol=1e-8)


def test_making_the_basis_again_gives_the_same_bits(monkeypatch):
    kept = solvers.matrix_function(A, np.cos, b).x
    monkeypatch.setattr(krylov, "_KEPT_BYTES", 3 * b.nbytes)
    np.testing.assert_array_equal(solvers.matrix_function(A, np.cos, b).x, kept)


def test_a_function_that_the_first_nodes_miss_is_still_found():
    values, V = np.linalg.eigh(A)
    found = solvers.matrix_function(A, lambda t: np.exp(-1e4 * t), b)
    np.testing.assert_allclose(found.x, V @ (np.exp(-1e4 * values) * (V.T @ b)), atol=1e-6)


def test_zero_too_few_steps_and_an_infinite_function():
    assert not solvers.matrix_function(A, np.exp, 0 * b).x.any()
    assert solvers.matrix_function(A, np.sqrt, b, maxiter=8).status == "maxiter"
    with pytest.raises(ValueError, match="function must be finite"):
        solvers.matrix_function(A, lambda t: np.inf * t, b)


def test_a_function_that_does_not_map_each_value_is_named():
    with pytest.raises(ValueError, match="one value for each"):
        solvers.matrix_function(np.diag([1.0, 2.0]), np.sum, [1.0, 1.0])

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from graphops import solvers

N = 300
PATH = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsc()
PATH_VALUES = 2 - 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))


def start(n, m):
    return np.random.default_rng(0).standard_normal((n, m))


def test_a_preconditioner_gives_the_closed_form_in_few_steps():
    found = solvers.lobpcg(PATH, start(N, 6), k=4, M=scipy.sparse.linalg.splu(PATH).solve, atol=1e-11)
    assert found.converged
    assert found.iterations < 20
    np.testing.assert_allclose(found.values, PATH_VALUES[:4], rtol=1e-9)
    np.testing.assert_allclose(found.x.T @ found.x, np.eye(4), atol=1e-11)
    assert np.linalg.norm(PATH @ found.x - found.x * found.values, axis=0).max() < 2e-11


@pytest.mark.parametrize("n", [5, 7, 12, 80])
def test_every_copy_of_a_repeated_value_is_found_even_if_the_basis_fills_the_space(n):
    Q = np.linalg.qr(start(n, n))[0]
    values = np.r_[-1.0, -1, -1, np.arange(n - 3)]
    found = solvers.lobpcg(Q * values @ Q.T, start(n, 5)[::-1], k=4, atol=1e-9)
    assert found.converged
    np.testing.assert_allclose(found.values, values[:4], atol=1e-12)


def test_running_out_of_steps_and_nan_are_statuses():
    assert solvers.lobpcg(PATH, start(N, 2), maxiter=3).status == "maxiter"
    assert solvers.lobpcg(PATH, start(N, 2), M=lambda r: r * np.nan).status == "nonfinite"


@pytest.mark.parametrize(
    ("x0", "k", "message"), [(np.ones((N, 2)), 1, "independent"), (np.ones(N), 1, "shape"), (start(N, 2), 3, "k must")]
)
def test_a_bad_start_is_named(x0, k, message):
    with pytest.raises(ValueError, match=message):
        solvers.lobpcg(PATH, x0, k=k)


def test_a_wide_block_is_improved_half_at_a_time():
    shapes = set()
    M = scipy.sparse.linalg.splu(PATH).solve
    found = solvers.lobpcg(PATH, start(N, 48), k=40, M=M, atol=1e-10, callback=lambda x: shapes.add(x.shape))
    assert (found.history["active"].max(), shapes) == (24, {(N, 40)})
    np.testing.assert_allclose(found.values, PATH_VALUES[:40], rtol=1e-9)

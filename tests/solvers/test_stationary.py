import numpy as np
import pytest

from graphops.solvers import richardson


@pytest.mark.parametrize(("step", "expected"), [(0.05, 0.95), (2 / 11, 9 / 11), (0.195, 0.95), (None, 0.9)])
def test_the_rate_is_the_spectral_radius_of_the_iteration(step, expected, system, rate):
    A, b, _ = system(np.linspace(1, 10, 8))
    assert rate(richardson(A, b, step=step, rtol=1e-9).history["residual"]) == pytest.approx(expected, abs=0.01)


def test_minimal_residual_steps_beat_the_best_fixed_one(system):
    A, b, _ = system(np.linspace(1, 10, 30))
    residuals = richardson(A, b, step="minimal_residual").history["residual"]
    assert np.all(residuals[1:] / residuals[:-1] <= 9 / 11)


@pytest.mark.parametrize("step", [None, "minimal_residual"])
def test_it_solves_a_random_walk_system(step):
    rng = np.random.default_rng(0)
    K, b = rng.random((30, 30)) ** 8, rng.random(30)
    A = 4 * np.eye(30) - 3 * K / K.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(richardson(A, b, step=step, rtol=1e-11).x, np.linalg.solve(A, b), atol=1e-9)


def test_the_default_step_allows_for_one_large_eigenvalue_among_many():
    d = np.ones(200_000)
    d[7] = 2.5
    assert richardson(lambda x: d * x, np.ones_like(d)).converged


def test_a_step_too_long_diverges(system):
    A, b, _ = system(np.linspace(1, 10, 8))
    assert richardson(A, b, step=0.21).status == "diverged"


def test_x0_resumes_the_run(system):
    A, b, _ = system(np.linspace(1, 10, 8))
    halfway = richardson(A, b, maxiter=5).x
    np.testing.assert_array_equal(richardson(A, b, x0=halfway, maxiter=5).x, richardson(A, b, maxiter=10).x)


@pytest.mark.parametrize("step", [0, -1, np.inf, "best"])
def test_a_bad_step_is_named(step):
    with pytest.raises(ValueError, match="step must"):
        richardson(np.eye(2), np.ones(2), step=step)

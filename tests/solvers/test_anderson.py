import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.sparse.linalg import gmres

from graphops.solvers import fixed_point


def test_without_memory_it_is_the_plain_iteration(system, rate):
    W, b, _ = system(np.linspace(0, 0.9, 6))
    solution = fixed_point(lambda x: W @ x + b, np.zeros(6), memory=0, rtol=1e-10)
    assert rate(solution.history["residual"]) == pytest.approx(0.9, abs=1e-3)
    np.testing.assert_array_equal(fixed_point(np.cos, [1.0], memory=0, maxiter=2).x, np.cos(np.cos([1.0])))


def test_with_full_memory_it_is_gmres_on_a_linear_map():
    rng = np.random.default_rng(0)
    W, b = rng.standard_normal((40, 40)) / 8, rng.standard_normal(40)
    best = gmres(np.eye(40) - W, b, restart=6, maxiter=1, rtol=0)[0]
    solution = fixed_point(lambda x: W @ x + b, np.zeros(40), memory=10, maxiter=8)
    np.testing.assert_allclose(solution.x, W @ (W @ best + b) + b, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_it_accelerates_a_slow_nonlinear_map_in_float32(scale, system):
    W, b, _ = system(np.linspace(0, 0.98, 50))

    def f(x):
        return scale * (W @ (20 * np.tanh(x / scale / 20)) + b / 10)

    fast, slow = (fixed_point(f, np.zeros(50, np.float32), memory=memory) for memory in (5, 0))
    assert (fast.status, fast.x.dtype) == ("converged", np.float32)
    assert 3 * fast.iterations < slow.iterations
    np.testing.assert_allclose(fast.x / scale, fsolve(lambda x: f(scale * x) / scale - x, np.zeros(50)), atol=3e-3)


def test_an_extrapolation_out_of_the_domain_is_undone():
    tried = []
    solution = fixed_point(lambda x: tried.append(x[0]) or np.sqrt(x), [1e-4])
    assert min(tried) < 0
    np.testing.assert_allclose(solution.x, 1, atol=1e-4)


def test_damping_settles_an_oscillation():
    assert fixed_point(lambda x: 3 - 2 * x, [0.0], memory=0).status == "diverged"
    np.testing.assert_allclose(fixed_point(lambda x: 3 - 2 * x, [0.0], memory=0, damping=0.5).x, 1, atol=1e-4)


def test_a_fixed_point_at_zero_is_reached():
    assert fixed_point(lambda x: x / 2, [1.0], memory=0).converged


def test_bounds_give_a_fixed_point_of_the_clipped_map(system):
    W, b, _ = system(np.linspace(0, 0.9, 20))
    x = fixed_point(lambda x: W @ x + b, np.zeros(20), bounds=(0, None), rtol=1e-12).x
    assert x.min() == 0
    np.testing.assert_allclose(x, np.maximum(W @ x + b, 0), atol=1e-10)


def test_a_faulty_map_stops_the_run_at_once():
    solution = fixed_point(lambda x: x * np.nan, [1.0])
    assert (solution.status, solution.iterations, solution.x[0]) == ("nonfinite", 0, 1)
    with pytest.raises(ValueError, match=r"f must return.*\(2,\), found \(1,\) in call 1"):
        fixed_point(lambda x: x[1:], np.ones(2))

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from graphops.solvers import cg, gradient_descent, heavy_ball, nonlinear_cg, sesop

each_method = pytest.mark.parametrize("method", [gradient_descent, heavy_ball, nonlinear_cg, sesop])


def smooth_tv(scale=1.0, dtype=np.float64, width=0.1):
    """A noisy staircase, and an energy that is far steeper at its minimum than at the data."""
    y = (scale * (np.repeat([0, 3, 1], 20) + np.random.default_rng(0).standard_normal(60))).astype(dtype)

    def value(x):
        return ((x - y) ** 2).sum() / 2 + scale * np.hypot(np.diff(x), width * scale).sum()

    def gradient(x):
        flux = scale * (np.diff(x) / np.hypot(np.diff(x), width * scale))
        return x - y - np.diff(np.pad(flux, 1))

    return y, value, gradient


def reference(bounds=None):
    y, value, gradient = smooth_tv()
    return minimize(value, y, jac=gradient, method="L-BFGS-B", bounds=bounds and [bounds] * 60, tol=1e-15).x


@each_method
@pytest.mark.parametrize("has_value", [True, False])
@pytest.mark.parametrize("bounds", [None, (0.3, 2.0)])
def test_a_convex_function_reaches_the_minimum_that_scipy_finds(method, has_value, bounds):
    y, value, gradient = smooth_tv()
    solution = method(gradient, x0=y, value=value if has_value else None, bounds=bounds, rtol=1e-10)
    assert solution.converged
    np.testing.assert_allclose(solution.x, reference(bounds), atol=1e-5)


@each_method
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1])
def test_a_float32_function_is_minimised_at_any_scale(method, scale, start):
    y, value, gradient = smooth_tv(scale, np.float32)
    solution = method(gradient, x0=start * y, value=value, rtol=1e-4)
    assert (solution.status, solution.x.dtype) == ("converged", np.float32)
    np.testing.assert_allclose(solution.x / scale, reference(), atol=2e-3)


@pytest.mark.parametrize("method", [gradient_descent, nonlinear_cg, sesop])
def test_a_line_search_never_raises_the_value(method):
    solution = method(rosen_der, x0=[-1.2, 1.0], value=rosen, maxiter=15)
    assert np.all(np.diff(solution.history["value"]) < 0)
    assert solution.history["value"][-1] == rosen(solution.x)


@pytest.mark.parametrize("method", [nonlinear_cg, sesop])
@pytest.mark.parametrize("seed", range(5))
def test_rosenbrocks_valley_is_followed_from_anywhere(method, seed):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 3)
    np.testing.assert_allclose(method(rosen_der, x0=x0, value=rosen, rtol=1e-11).x, 1, atol=1e-5)


@pytest.mark.parametrize("method", [nonlinear_cg, sesop])
def test_on_a_quadratic_it_is_cg_at_two_gradients_a_step(method, system):
    A, b, _ = system(np.linspace(1, 100, 50))
    calls = []
    solution = method(lambda x: calls.append(x) or A @ x - b, x0=np.ones(50), maxiter=15)
    np.testing.assert_allclose(solution.x, cg(A, b, x0=np.ones(50), maxiter=15).x, atol=1e-5)
    assert len(calls) <= 2 * 15 + 3


def test_sesop_without_memory_has_the_rate_of_exact_steepest_descent(system, rate):
    A, b, _ = system(np.linspace(1, 10, 30))
    assert rate(sesop(A, b, memory=0, rtol=1e-10).history["residual"]) == pytest.approx(9 / 11, abs=0.02)


@pytest.mark.parametrize(("step", "expected"), [(2 / 11, 9 / 11), (None, 0.9)])
def test_a_fixed_step_has_its_theoretical_rate(step, expected, system, rate):
    A, b, _ = system(np.linspace(1, 10, 8))
    assert rate(gradient_descent(A, b, step=step, rtol=1e-9).history["residual"]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("condition", [100, 2500])
@pytest.mark.parametrize("is_known", [True, False])
def test_the_heavy_ball_has_polyaks_rate(condition, is_known, system, rate):
    A, b, _ = system(np.geomspace(1, condition, 100))
    solution = heavy_ball(A, b, curvature=(1, condition) if is_known else None, rtol=1e-11, maxiter=2000)
    assert 1 - rate(solution.history["residual"]) == pytest.approx(2 / (np.sqrt(condition) + 1), rel=0.25)


def test_the_heavy_ball_follows_its_recurrence(system):
    A, b, _ = system(np.linspace(1, 10, 8))
    x = last = np.zeros(8)
    for _ in range(5):
        x, last = x - 0.1 * (A @ x - b) + 0.4 * (x - last), x
    np.testing.assert_allclose(heavy_ball(A, b, step=0.1, momentum=0.4, maxiter=5).x, x)


@pytest.mark.parametrize("curvature", [None, (1, 25)])
def test_the_heavy_ball_does_not_cycle_on_lessards_example(curvature):
    solution = heavy_ball(lambda x: 25 * x - 24 * (x.clip(1, 2) - 1), x0=[3.3], curvature=curvature)
    assert solution.converged
    assert abs(solution.x[0]) < 1e-3


def test_the_heavy_ball_outruns_steepest_descent_on_a_stiff_function():
    y, _, gradient = smooth_tv(width=0.01)
    fast = heavy_ball(gradient, x0=y)
    assert fast.converged
    assert not gradient_descent(gradient, x0=y, maxiter=2 * fast.iterations).converged


@each_method
def test_a_gradient_may_work_in_place(method):
    np.testing.assert_allclose(method(lambda x: np.subtract(x, 3, out=x), x0=np.ones(2)).x, 3, atol=1e-3)


@each_method
def test_a_gradient_that_turns_to_nan_is_reported(method):
    y, _, gradient = smooth_tv()
    seen = []
    solution = method(lambda x: gradient(x) * (np.nan if len(seen) > 2 else 1), x0=y, callback=seen.append)
    assert (solution.status, solution.iterations) == ("nonfinite", 3)
    np.testing.assert_array_equal(solution.x, seen[-1])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gradient_descent(np.sin, np.ones(2)), TypeError, "x0="),
        (lambda: gradient_descent(np.eye(2)), TypeError, "needs the right-hand side b"),
        (lambda: gradient_descent(np.sum, x0=np.ones(2)), ValueError, r"gradient must return.*\(2,\)"),
        (lambda: gradient_descent(np.sin, x0=[1.0], step="wolfe"), ValueError, "step.*wolfe"),
        (lambda: gradient_descent(np.sin, x0=[1.0], value=3), TypeError, "value"),
        (lambda: heavy_ball(np.sin, x0=[1.0], momentum=1), ValueError, "momentum.*< 1"),
        (lambda: heavy_ball(np.sin, x0=[1.0], curvature=(2, 1)), ValueError, "curvature"),
        (lambda: sesop(np.sin, x0=[1.0], memory=-1), ValueError, "memory"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@each_method
@pytest.mark.parametrize("start", [0, 0.3, 1.1, 2, -1.5])
def test_a_start_where_the_function_is_nearly_flat_does_not_throw_the_steps(method, start):
    solution = method(lambda x: np.tanh(x - 5), x0=np.full(3, start))
    assert solution.converged
    np.testing.assert_allclose(solution.x, 5, atol=1e-3)


@each_method
def test_a_poisson_likelihood_is_minimised_beside_its_wall(method):
    counts = np.geomspace(3, 250, 40)
    solution = method(lambda x: 1 - counts / x, x0=np.full(40, 100.0), bounds=(1e-3, None), maxiter=3000)
    assert solution.converged
    np.testing.assert_allclose(solution.x, counts, rtol=1e-3)

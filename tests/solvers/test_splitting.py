import itertools

import numpy as np
import pytest

from graphops.solvers import admm


def shrink(v, penalty):
    return v - v.clip(-1 / penalty, 1 / penalty)


def quadratic(A, b):
    return lambda v, penalty: np.linalg.solve(A + penalty * np.eye(len(A)), b + penalty * v)


@pytest.mark.parametrize("penalty", [None, 3, lambda k: min(0.1 * 2**k, 5), np.geomspace(1, 1e3, 1000)])
@pytest.mark.parametrize("is_pair", [True, False])
def test_the_lasso_meets_its_optimality_conditions(penalty, is_pair, system):
    A, b, _ = system(np.linspace(0.5, 4, 30))
    solution = admm((A, b) if is_pair else quadratic(A, b), shrink, np.zeros(30), penalty=penalty, rtol=1e-11)
    pull, is_zero = b - A @ solution.x, abs(solution.x) < 1e-8
    assert solution.converged
    assert 0 < is_zero.sum() < 30
    assert np.all(abs(pull[is_zero]) <= 1)
    np.testing.assert_allclose(pull[~is_zero], np.sign(solution.x[~is_zero]), atol=1e-8)


def test_two_quadratics_converge_at_the_douglas_rachford_rate(system, rate):
    eigenvalues, weight, penalty = np.array([1.0, 4, 9]), 0.5, 8
    A, b, _ = system(eigenvalues)
    solution = admm(quadratic(A, b), lambda v, p: p * v / (weight + p), np.zeros(3), penalty=penalty, rtol=1e-12)
    reflections = (penalty - eigenvalues) / (penalty + eigenvalues) * (penalty - weight) / (penalty + weight)
    assert rate(solution.history["residual"]) == pytest.approx((1 + reflections.max()) / 2, abs=1e-3)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A + weight * np.eye(3), b), atol=1e-9)


def test_a_schedule_follows_the_unscaled_recurrence_and_completes(system):
    A, b, _ = system(np.linspace(1, 4, 8))
    penalties, z, multiplier, expected = [1, 2, 4], np.ones(8), 0, []
    for p in penalties:
        x = quadratic(A, b)(z - multiplier / p, p)
        last, z = z, shrink(x + multiplier / p, p)
        multiplier += p * (x - z)
        expected.append([np.linalg.norm(x - z), p * np.linalg.norm(z - last), p])
    solution = admm(quadratic(A, b), shrink, np.ones(8), penalty=penalties)
    assert solution.status == "completed"
    np.testing.assert_allclose(solution.x, x)
    np.testing.assert_allclose(np.transpose([solution.history[k] for k in ("primal", "dual", "penalty")]), expected)


def test_nan_from_either_map_is_reported():
    for maps in itertools.permutations([shrink, lambda v, penalty: v * np.nan]):
        assert admm(*maps, [1.0]).status == "nonfinite"


@pytest.mark.parametrize("penalty", [0, [1, -1], lambda k: -1, iter([np.nan])])
def test_a_bad_penalty_is_named(penalty):
    with pytest.raises(ValueError, match=r"penalty.*must be a number > 0"):
        admm(shrink, shrink, [1.0], penalty=penalty)

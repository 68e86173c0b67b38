import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest

from graphops.solvers import Status, Step, iterate


def approach(target=1.0, ratio=0.5):
    for k in itertools.count(1):
        yield np.full(4, target * (1 - ratio**k))


@pytest.mark.parametrize("target", [1e-9, 1, 1e9])
def test_bare_iterates_are_measured_by_their_relative_change(target):
    solution = iterate(approach(target), x0=np.zeros(4), rtol=1e-3)
    assert (solution.status, solution.converged, solution.iterations) == ("converged", True, 10)
    k = np.arange(1, 11)
    np.testing.assert_allclose(solution.history["residual"], 2 * target * 0.5**k)
    np.testing.assert_allclose(solution.history["relative_residual"], 1 / (2**k - 1))


def test_a_method_that_updates_in_place_does_not_look_converged():
    def steps(x):
        while True:
            x += 1
            yield x

    seen = []
    assert iterate(steps(np.zeros(1)), maxiter=3, callback=seen.append).status == "maxiter"
    np.testing.assert_array_equal(seen, [[1], [2], [3]])


def test_a_first_iterate_of_zeros_is_not_convergence():
    assert iterate([np.zeros(2), np.ones(2)]).iterations == 2


def test_a_residual_is_relative_to_the_first_or_to_its_scale():
    def steps(**scale):
        return (Step(np.ones(1), 8 * 0.5**k, **scale) for k in itertools.count())

    assert iterate(steps(), rtol=0.25).iterations == 3
    assert iterate(steps(scale=1), rtol=0.25).iterations == 6
    assert iterate(steps(), rtol=0, atol=1).iterations == 4


def test_records_line_up_with_the_iterations():
    history = iterate([Step([1.0], a=5), Step([2.0], a=6, b=7)]).history
    np.testing.assert_array_equal(history["a"], [5, 6])
    np.testing.assert_array_equal(history["b"], [np.nan, 7])


def test_a_schedule_without_tolerance_runs_to_its_end_and_is_no_failure():
    solution = iterate([np.ones(2), np.ones(2), np.full(2, 3.0)], rtol=0)
    assert (solution.status, solution.failed, solution.iterations, solution.x[0]) == ("completed", False, 3, 3)


def test_a_generator_can_return_its_status():
    def steps():
        yield np.ones(1)
        return Status.INDEFINITE

    assert iterate(steps()).failed


def test_no_step_is_computed_beyond_maxiter():
    counter = itertools.count(1)
    iterate((np.array([k]) for k in counter), maxiter=5)
    assert next(counter) == 6
    assert iterate(approach(), x0=[7.0] * 4, maxiter=0).x[0] == 7


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_nonfinite_step_leaves_the_iterate_before_it(bad):
    solution = iterate([np.ones(2), np.array([1, bad]), np.ones(2)])
    assert (solution.status, solution.failed, solution.iterations) == ("nonfinite", True, 1)
    np.testing.assert_array_equal(solution.x, 1)


def test_a_small_residual_does_not_hide_nan():
    assert iterate([Step(np.array([np.nan]), 0.0)]).status == "nonfinite"


@pytest.mark.parametrize("ratio", [3, 1.01])
def test_growth_fast_or_slow_is_divergence(ratio):
    assert iterate(approach(ratio=ratio)).status == "diverged"


def test_a_start_near_zero_is_not_taken_for_divergence():
    assert iterate(approach(1e9), x0=np.full(4, 1e-9)).converged


@pytest.mark.parametrize("stop", [lambda x: x[0] > 0.8, lambda x: next(iter(())) if x[0] > 0.8 else None])
def test_a_callback_stops_the_run(stop):
    solution = iterate(approach(), callback=stop)
    assert (solution.status, solution.iterations, solution.failed) == ("stopped", 3, False)


def test_a_callback_that_returns_or_spoils_an_array_changes_nothing():
    solution = iterate(approach(), callback=lambda x: np.negative(x, out=x))
    np.testing.assert_array_equal(solution.x, iterate(approach()).x)


def test_progress_shows_only_when_asked(capsys):
    iterate(approach())
    assert capsys.readouterr() == ("", "")
    iterate(approach(), rtol=1e-3, progress="halving")
    out, err = capsys.readouterr()
    assert (out, "halving" in err, "10/10" in err) == ("", True, True)


def test_a_solution_prints_and_pickles():
    solution = pickle.loads(pickle.dumps(iterate(approach(), rtol=1e-3)))
    assert repr(solution) == "<Solution: converged after 10 iterations, relative residual 9.8e-04, x: float64 (4,)>"


@pytest.mark.parametrize(
    ("steps", "options", "error", "message"),
    [
        ([[1.0]], {"rtol": -1}, ValueError, "rtol.*-1"),
        ([[1.0]], {"atol": np.nan}, ValueError, "atol.*nan"),
        ([[1.0]], {"maxiter": 2.5}, TypeError, "maxiter.*2.5"),
        ([[1.0]], {"callback": 3}, TypeError, "callback"),
        (approach, {}, TypeError, "steps.*function"),
        ([], {}, ValueError, "no iterate"),
        ([([1.0], 0.1)], {}, TypeError, "Step"),
        ([[1.0], [1.0, 2.0]], {}, ValueError, "iteration 2"),
    ],
)
def test_bad_arguments_are_named(steps, options, error, message):
    with pytest.raises(error, match=message):
        iterate(steps, **options)


def test_the_import_is_light():
    code = "import sys, graphops.solvers; print({'scipy', 'pylops', 'tqdm', 'numba', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

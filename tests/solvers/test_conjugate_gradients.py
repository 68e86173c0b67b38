import tracemalloc

import numpy as np
import scipy.sparse.linalg

from graphops.solvers import cg


def test_the_iterates_are_those_of_scipy(system):
    A, b, _ = system(np.linspace(1, 50, 60))
    options = {"M": np.diag(np.linspace(1, 2, 60)), "x0": np.ones(60), "rtol": 1e-4}
    ours, theirs = [], []
    cg(A, b, callback=ours.append, **options)
    scipy.sparse.linalg.cg(A, b, callback=lambda x: theirs.append(x.copy()), **options)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_the_error_obeys_the_chebyshev_bound(system):
    A, b, x = system(np.linspace(1, 100, 200))
    errors = []
    cg(A, b, callback=lambda y: errors.append(np.sqrt((y - x) @ A @ (y - x))), rtol=1e-8)
    assert np.all(errors <= 2 * (9 / 11) ** np.arange(1, len(errors) + 1) * np.sqrt(x @ b))


def test_it_takes_one_step_for_each_distinct_eigenvalue(system):
    A, b, _ = system(np.repeat([1.0, 5.0, 20.0], 10))
    assert cg(A, b, rtol=1e-12).iterations == 3
    exact = cg(2 * np.eye(3), np.ones(3), rtol=0)
    assert (exact.status, exact.iterations) == ("converged", 1)


def test_a_consistent_singular_system_converges(system):
    A, b, _ = system(np.arange(10.0))
    np.testing.assert_allclose(cg(A, b, rtol=1e-10).x, np.linalg.pinv(A) @ b, atol=1e-8)


def test_an_indefinite_operator_or_preconditioner_is_reported():
    assert cg(np.diag([1.0, -1.0]), [1.0, 1.0]).status == "indefinite"
    assert cg(np.eye(2), [1.0, 1.0], M=lambda r: -r).status == "indefinite"


def test_it_holds_four_vectors_at_most():
    d = np.linspace(1, 3, 1 << 20, dtype=np.float32)
    A = scipy.sparse.linalg.LinearOperator((d.size, d.size), lambda x: d * x, dtype=d.dtype)
    tracemalloc.start()
    solution = cg(A, d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(solution.x, 1, atol=1e-3)
    assert peak < 4.2 * d.nbytes

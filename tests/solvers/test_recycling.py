import numpy as np
import pytest
from graphops.solvers.recycling import RecyclingCG

from graphops.solvers import Status


def system(dtype, n=30):
    rng = np.random.default_rng(0)
    G, b = (rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in ((n // 2, n), (3, n)))
    G, b = (G, b) if dtype is complex else (G.real, b.real)
    return G.conj().T @ G, np.diag(np.linspace(1, 2, n)), b


@pytest.mark.parametrize("dtype", [float, complex])
def test_each_system_of_a_series_is_solved(dtype):
    A, B, sides = system(dtype)
    solver = RecyclingCG(A.dot, B.dot)
    for b, shift in zip(sides, (1.0, 0.3, 5.0), strict=True):
        solution = solver.solve(b, shift, error=1e-10, M=lambda r: r / np.diag(A))
        assert solution.converged
        np.testing.assert_allclose(solution.x, np.linalg.solve(A + shift * B, b), atol=1e-8)


def test_a_mix_of_earlier_answers_takes_one_product_at_most():
    A, _, (first, second, _) = system(float)
    calls = []
    solver = RecyclingCG(lambda x: calls.append(1) or A @ x)
    u, v = (solver.solve(b, 1.0, error=1e-12).x for b in (first, second))
    calls.clear()
    np.testing.assert_allclose(solver.solve(2 * first - second, 1.0, error=1e-8).x, 2 * u - v, atol=1e-8)
    assert len(calls) <= 1


def test_change_keeps_it_going_where_the_system_is_weak():
    values = np.geomspace(1e-3, 1, 8)
    rough, close = (
        RecyclingCG(lambda x: values * x).solve(values, 0.0, error=0.1, **options).x
        for options in ({}, {"change": 1e-3})
    )
    assert abs(close - 1).max() < 0.01 < abs(rough - 1).max()


@pytest.mark.parametrize(
    ("A", "b", "status"),
    [
        (np.negative, 1.0, Status.INDEFINITE),
        (np.positive, np.nan, Status.NONFINITE),
        (np.positive, 0.0, Status.CONVERGED),
    ],
)
def test_the_status_names_what_happened(A, b, status):
    assert RecyclingCG(A).solve(np.full(4, b), 0.1, error=1e-6).status == status

"""Whenever a solver says "converged", an independent check in float64 agrees."""

from functools import partial

import numpy as np
import pyproximal
import pytest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphops import solvers

norm = np.linalg.norm
KINDS = ["plain", "ill-conditioned", "singular", "inconsistent", "non-normal"]
TRIALS = 12


def cases(kind, trials=TRIALS):
    """Yield ``A, b, x0, rtol`` at random scales, starts, offsets and float types. The first two are gentle."""
    for seed in range(trials):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        n, dtype = rng.choice([2, 5, 20]), (np.float32, np.float64)[seed % 2]
        offset, far, gain, rtol = 0, 0, 1, 1e-4
        if seed >= 2:
            offset, far = rng.choice([0, 3e4]), rng.choice([0, 1, 1e6])
            gain, rtol = rng.choice([1e-6, 1, 1e6]), rng.choice([1e-3, 1e-5, 1e-7, 1e-10])
        values = np.geomspace(1, 1e-7 if kind == "ill-conditioned" else 0.2, n)
        values[-1] *= kind not in ("singular", "inconsistent")
        Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
        coupling = np.eye(n, k=n - 1) * (0.1 if seed < 2 else 100) if kind == "non-normal" else 0
        A = gain * Q @ (np.diag(values) + coupling) @ Q.T
        b = A @ (rng.standard_normal(n) + offset)
        b += norm(b) * Q[:, -1] * (kind == "inconsistent")
        yield A.astype(dtype), b.astype(dtype), (far * rng.standard_normal(n)).astype(dtype), float(rtol)


def double(*arrays):
    return [a.astype(np.float64) for a in arrays]


def shrink(v, penalty):
    return v - v.clip(-1 / penalty, 1 / penalty)


def on_gradient(method, A, b, **options):
    A, b = double(A, b)
    return method(lambda x: A @ x - b, **options)


DESCENT = [solvers.gradient_descent, solvers.heavy_ball, solvers.nonlinear_cg, solvers.sesop]
LINEAR = {
    "cg": solvers.cg,
    "cg on an operator": lambda A, b, **options: solvers.cg(aslinearoperator(A.astype(float)), b, **options),
    "richardson": solvers.richardson,
    "minimal residual": partial(solvers.richardson, step="minimal_residual"),
    "armijo": partial(solvers.gradient_descent, step="armijo"),
    "admm": lambda A, b, **options: solvers.admm((A, b), lambda v, penalty: v, **options),
    **{method.__name__: method for method in DESCENT},
    **{f"{method.__name__} on a gradient": partial(on_gradient, method) for method in DESCENT},
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_system_holds_to_the_tolerance(name):
    # A rounded product, or a first gradient that stands in for b, loosens the stated rule by a known factor.
    slack = 20 if "gradient" in name.split() else 2 if "operator" in name else 1.001
    converged = 0
    for kind in KINDS:
        for A, b, x0, rtol in cases(kind):
            solution = LINEAR[name](A, b, x0=x0, rtol=rtol, maxiter=25 if name == "admm" else 100)
            A, b, x = double(A, b, solution.x)
            converged += solution.converged
            assert not solution.converged or norm(b - A @ x) <= slack * rtol * norm(b), (kind, solution)
    assert converged >= 8


@pytest.mark.parametrize("memory", [0, 5])
def test_a_fixed_point_holds_to_the_tolerance(memory):
    converged = 0
    for kind in KINDS:
        for A, b, x0, rtol in cases(kind):
            A, b = double(A / abs(A).max() / 2, b / abs(A).max() / 2)
            solution = solvers.fixed_point(lambda x, A=A, b=b: x + b - A @ x, x0, memory=memory, rtol=rtol, maxiter=100)
            (x,) = double(solution.x)
            converged += solution.converged
            rounding = np.finfo(x0.dtype).eps / 2
            assert not solution.converged or norm(b - A @ x) <= (rtol + rounding) * norm(x), (kind, solution)
    assert converged >= 8


def test_an_offset_does_not_loosen_a_fixed_point():
    target = 50 * np.random.default_rng(0).standard_normal(100)
    errors = []
    for offset in (0, 3e4):
        solution = solvers.fixed_point(lambda x, c=target + offset: 0.9 * x + 0.1 * c, np.zeros(100), memory=0)
        errors.append(norm(solution.x - target - offset))
        assert solution.converged
    assert errors[1] < 1.2 * errors[0]
    assert not solvers.fixed_point(lambda x: x + 1, np.full(5, 1e6), maxiter=20).converged


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["pair", "function", "swapped"])
def test_admm_reaches_the_minimum_or_does_not_say_so_whatever_the_penalty(form, dtype):
    b, converged = np.array([3, -5, 0.5], dtype), 0

    def near(v, penalty):
        return (b + penalty * v) / (1 + penalty)

    terms = {"pair": ((np.eye(3), b), shrink), "function": (near, shrink), "swapped": (shrink, near)}[form]
    for penalty in [1e-9, 0.3, 1, 3, 1e6, 1e12, 1e20, lambda k: 1.5**k, lambda k: 0.7**k]:
        for start in (10, 1e-5, 1e6):
            solution = solvers.admm(*terms, np.full(3, start, dtype), penalty=penalty, maxiter=100)
            converged += solution.converged
            assert not solution.converged or norm(solution.x - [2, -4, 0]) < 3e-4, (penalty, start, solution)
    assert converged >= 6


@pytest.mark.parametrize("start", [0.0, 2.0, 30.0])
def test_admm_converges_where_the_multiplier_or_the_answer_is_zero(start):
    for target, g, expected in [(2, lambda v, penalty: v.clip(0, 5), 2), (0.5, shrink, 0)]:
        solution = solvers.admm(lambda v, penalty, c=target: (c + penalty * v) / (1 + penalty), g, np.full(3, start))
        assert solution.converged
        assert abs(solution.x - expected).max() < 1e-4


@pytest.mark.parametrize("bound", [False, True])
def test_admm_gives_pyproximal_its_step(bound):
    b = np.array([[3, -5], [0.5, 2]])
    f, g = pyproximal.L2(b=b.ravel()), pyproximal.L1()
    solution = solvers.admm(*((f.prox, g.prox) if bound else (f, g)), np.zeros((2, 2)), penalty=4)
    assert solution.converged
    np.testing.assert_allclose(solution.x, [[2, -4], [0, 1]], atol=1e-3)


def test_cg_does_not_solve_an_inconsistent_laplacian():
    D = np.diff(np.eye(40), axis=0)
    for seed in range(5):
        assert solvers.cg(D.T @ D, np.random.default_rng(seed).standard_normal(40)).failed


@pytest.mark.parametrize("name", ["cg", "minimal residual"])
def test_float32_recovers_from_a_far_start_and_owns_up_to_its_limit(name, system):
    A, b, x = system(np.linspace(1, 10, 30))
    A, b = A.astype(np.float32), b.astype(np.float32)
    solution = LINEAR[name](A, b, x0=np.full(30, 1e6))
    assert solution.converged
    np.testing.assert_allclose(solution.x, x, atol=1e-3)
    assert LINEAR[name](A, b, rtol=1e-10).status == "stalled"
    # Here the residual in float32 is exactly 0.
    assert LINEAR[name](lambda x: 3 * x, np.ones(1, np.float32), rtol=1e-10).status == "stalled"


@pytest.mark.parametrize("method", DESCENT)
def test_a_far_start_does_not_loosen_a_minimum(method):
    solution = method(lambda x: [1, 3] * (x - 2), x0=[1e8, -1e8])
    assert solution.converged
    np.testing.assert_allclose(solution.x, 2, atol=1e-4)


def test_the_power_method_gives_the_largest_eigenvalue():
    converged = 0
    for kind in KINDS:
        for A, _, _, rtol in cases(kind):
            solution = solvers.power_method(A, rtol=rtol, maxiter=200)
            if solution.converged:
                A, v = double(A, solution.x)
                converged += 1
                assert norm(A @ v - solution.value * v) <= 2 * rtol * solution.value
                assert solution.value == pytest.approx(np.linalg.eigvals(A).real.max(), rel=10 * rtol), kind
    assert converged >= 30


def test_the_power_method_is_not_content_with_a_small_residual():
    assert solvers.power_method([[1, 1e4], [0, 0.5]]).value == pytest.approx(1, rel=2e-5)
    assert solvers.power_method(np.diag([1, 1.05]), x0=[1, 1e-5]).value == pytest.approx(1.05)


def test_lobpcg_and_lanczos_give_eigenvalues_within_their_stated_errors():
    converged = 0
    for kind in KINDS[:3]:
        for A, b, _, rtol in cases(kind):
            A, atol = (A + A.T) / 2, rtol * float(abs(A).max())
            start = np.random.default_rng(0).standard_normal((len(A), 2))
            found, rule = solvers.lobpcg(A, start, k=1, atol=atol, maxiter=40), solvers.lanczos(A, b, 4)
            (A,) = double(A)
            converged += found.converged
            assert not found.converged or norm(A @ found.x - found.x * found.values) <= atol
            distances = abs(rule.x[:, None] - np.linalg.eigvalsh(A)).min(axis=1)
            assert (distances <= rule.errors + 1e-13 * abs(A).max()).all()
    assert converged >= 20


def test_lobpcg_does_not_trust_products_that_have_drifted(system):
    A = system(np.linspace(1, 10, 30))[0].astype(np.float32)
    start = np.random.default_rng(0).standard_normal((30, 3))
    assert not solvers.lobpcg(lambda X: A @ X.astype(np.float32), start, atol=1e-9, maxiter=200).converged


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_of_a_matrix_agrees_with_scipy(kind):
    converged = 0
    for A, b, _, rtol in cases(kind):
        A, b = double(A / abs(A).max(), b)
        A = A if kind == "non-normal" else A + A.T
        found = solvers.matrix_function(A, np.exp, b, symmetric=kind != "non-normal", rtol=rtol)
        converged += found.converged
        assert not found.converged or norm(found.x - scipy.linalg.expm(A) @ b) <= 2 * rtol * norm(found.x)
    assert converged >= 8


def test_a_function_of_a_matrix_owns_up_to_rounding_and_looks_past_a_plateau():
    nearly_defective = np.eye(6, k=1) + np.diag(1e-4 * np.arange(6))
    assert not solvers.matrix_function(nearly_defective, np.exp, np.ones(6), symmetric=False).converged
    assert not solvers.matrix_function(np.diag([1e-15, 0.5, 1]), np.reciprocal, np.ones(3)).converged
    values = np.linspace(0, 1, 200)
    found = solvers.matrix_function(np.diag(values), lambda t: 1 - np.exp(-1e4 * t), np.ones(200))
    np.testing.assert_allclose(found.x, 1 - np.exp(-1e4 * values), atol=1e-5)


def test_sinkhorn_balances_both_rows_and_columns():
    converged = 0
    for kind in KINDS:
        for A, _, _, rtol in cases(kind):
            solution = solvers.sinkhorn(abs(A), rtol=rtol, maxiter=100)
            W = solution.row[:, None].astype(float) * abs(A) * solution.column
            converged += solution.converged
            error = abs(np.array([W.sum(axis=0), W.sum(axis=1)]) - 1).max()
            assert not solution.converged or error <= rtol + 4 * np.finfo(A.dtype).eps
    assert converged >= 30


def test_sinkhorn_does_not_take_symmetry_on_trust():
    K = np.random.default_rng(0).random((6, 6)) ** 4
    with pytest.raises(ValueError, match="needs its adjoint"):
        solvers.sinkhorn(LinearOperator(K.shape, K.dot))
    with pytest.raises(ValueError, match="needs a symmetric K"):
        solvers.sinkhorn(K, symmetric=True)
    lopsided = scipy.linalg.block_diag([[1.0]], 1e-20 * K)
    solution = solvers.sinkhorn(lopsided)
    np.testing.assert_allclose(solution.row @ lopsided * solution.column, 1)

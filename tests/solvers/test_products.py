"""What every solver of ``A x = b`` promises, for every kind of operator and right-hand side."""

from functools import partial

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator

from graphops import solvers


def admm(A, b, **options):
    return solvers.admm((A, b), lambda v, penalty: v, **options)


SOLVERS = {
    "cg": solvers.cg,
    "richardson": solvers.richardson,
    "minimal_residual": partial(solvers.richardson, step="minimal_residual"),
    "gradient_descent": solvers.gradient_descent,
    "armijo": partial(solvers.gradient_descent, step="armijo"),
    "heavy_ball": solvers.heavy_ball,
    "nonlinear_cg": solvers.nonlinear_cg,
    "sesop": solvers.sesop,
    "admm": admm,
}


def each_solver(*but):
    return pytest.mark.parametrize(
        "solve", [pytest.param(s, id=name) for name, s in SOLVERS.items() if name not in but]
    )


class Shaped(LinearOperator):
    takes_shaped, dims, kind, symmetric = True, (4, 6), "random walk", None

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A = A

    def _matvec(self, x):
        raise AssertionError("an operator that takes shaped arrays must get them as they are")

    def __matmul__(self, x):
        return (self.A @ x.reshape(24, -1)).reshape(x.shape).astype(x.dtype)


KINDS = {
    "dense": np.asarray,
    "sparse array": scipy.sparse.csr_array,
    "sparse matrix": scipy.sparse.coo_matrix,
    "scipy": lambda A: LinearOperator(A.shape, lambda x: (A * x).sum(axis=1), dtype=A.dtype),
    "pylops": lambda A: pylops.Identity((4, 6)) @ pylops.MatrixMult(A) @ pylops.Identity((4, 6)),
    "shaped": Shaped,
}


@each_solver()
@pytest.mark.parametrize("kind", KINDS)
def test_every_operator_and_shape_gives_the_direct_answer(solve, kind, system):
    A, _, _ = system(np.linspace(1, 4, 24))
    for shape in [(24,), (24, 1), (24, 3), (4, 6), (4, 6, 1), (4, 6, 3)]:
        b = np.random.default_rng(1).standard_normal(shape).astype(np.float32)
        solution = solve(KINDS[kind](A), b)
        assert (solution.status, solution.x.shape, solution.x.dtype) == ("converged", shape, np.float32)
        np.testing.assert_allclose(solution.x.reshape(24, -1), np.linalg.solve(A, b.reshape(24, -1)), atol=2e-4)


def hermitian(n=12):
    rng = np.random.default_rng(0)
    G, b = rng.standard_normal((n, n, 2)) @ [1, 1j], rng.standard_normal((n, 2)) @ [1, 1j]
    return G @ G.conj().T / n + np.eye(n), b


@each_solver()
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("real", ["", "A", "b"])
def test_a_complex_system_is_solved_in_the_precision_of_b(solve, dtype, real):
    A, b = hermitian()
    A, b = A.real if real == "A" else A, b.astype(dtype).real if real == "b" else b.astype(dtype)
    solution = solve(A, b)
    assert (solution.status, solution.x.dtype) == ("converged", dtype)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, b), atol=2e-4)


def test_a_real_operator_receives_real_arrays_only():
    A = LinearOperator((2, 2), lambda x: np.multiply(x, [2, 4], out=np.empty(2)), dtype=float)
    np.testing.assert_allclose(solvers.cg(A, [2j, 4 + 4j]).x, [1j, 1 + 1j])


def test_an_imaginary_part_is_never_dropped():
    A = LinearOperator((2, 2), lambda x: x * [1 + 1j, 2], dtype=float)
    with pytest.raises(TypeError, match="A returned complex numbers"):
        solvers.richardson(A, np.ones(2))
    np.testing.assert_allclose(solvers.richardson(A, np.ones(2, complex)).x, [0.5 - 0.5j, 0.5], atol=1e-4)


def test_the_other_solvers_take_complex_vectors():
    A, b = hermitian()
    values, V = np.linalg.eigh(A)
    assert solvers.power_method(1j * A, rtol=1e-9).value == pytest.approx(1j * values[-1])
    np.testing.assert_allclose(solvers.lanczos(A, b, 12).x, values)
    for factor, symmetric in [(1, True), (1j, False)]:
        found = solvers.matrix_function(factor * A, np.exp, b, symmetric=symmetric)
        np.testing.assert_allclose(found.x, V @ (np.exp(factor * values) * (V.conj().T @ b)))
    x = solvers.fixed_point(lambda x: x.conj() / 2 + b, 0 * b).x
    np.testing.assert_allclose(x, 2 * b.real + 2j / 3 * b.imag, atol=1e-4)


def test_what_needs_an_order_refuses_complex_numbers():
    A, b = hermitian()
    with pytest.raises(TypeError, match="bounds need a real unknown"):
        solvers.richardson(A, b, bounds=(0, None))
    with pytest.raises(TypeError, match="sinkhorn needs a real K"):
        solvers.sinkhorn(A)
    with pytest.raises(TypeError, match="lobpcg needs a real A"):
        solvers.lobpcg(A, np.eye(12, 2))


def test_pylops_needs_no_global_flag(system):
    A, b, x = system(np.linspace(1, 4, 24))
    with pylops.disabled_ndarray_multiplication():
        np.testing.assert_allclose(solvers.cg(KINDS["pylops"](A), b.reshape(4, 6)).x.ravel(), x, atol=1e-4)


@each_solver()
def test_float64_reaches_full_precision(solve, system):
    A, b, x = system(np.linspace(1, 20, 30))
    solution = solve(A, b, rtol=1e-13)
    assert solution.converged
    np.testing.assert_allclose(solution.x, x, atol=1e-10)


@each_solver()
@pytest.mark.parametrize("A_scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("b_scale", [1e-18, 1e-9, 1e9, 1e18])
def test_float32_works_at_any_scale(solve, A_scale, b_scale, system):
    A, b, x = system(np.linspace(1, 10, 20))
    solution = solve((A_scale * A).astype(np.float32), (b_scale * b).astype(np.float32))
    assert solution.converged
    np.testing.assert_allclose(solution.x * (A_scale / b_scale), x, atol=1e-3)


@each_solver()
def test_a_tolerance_out_of_reach_is_no_failure(solve, system):
    A, b, x = system(np.linspace(1, 5, 20))
    solution = solve(A.astype(np.float32), b.astype(np.float32), rtol=0, maxiter=400)
    assert not solution.failed
    np.testing.assert_allclose(solution.x, x, atol=1e-5)


@pytest.mark.parametrize(("given", "used"), [("u1", "f4"), ("u2", "f4"), ("i4", "f8"), ("f2", "f4"), (">f8", "f8")])
def test_other_types_become_a_float_that_holds_them(given, used):
    solution = solvers.cg(np.diag([2, 4]), np.array([255, 2], given))
    assert solution.x.dtype == used
    np.testing.assert_allclose(solution.x, [127.5, 0.5], rtol=1e-4)


@each_solver()
def test_inputs_are_only_read_whatever_their_strides(solve, system):
    A, b, x = system(np.linspace(1, 4, 24))
    b, x0 = np.asfortranarray(b.reshape(4, 6)), np.ones((4, 6))
    for array in (A, b, x0):
        array.flags.writeable = False
    np.testing.assert_allclose(solve(A, b, x0=x0).x.ravel(), x, atol=1e-3)


@each_solver()
def test_an_operator_may_return_its_input(solve):
    b = np.arange(5.0)
    solution = solve(LinearOperator((5, 5), lambda x: x, dtype=float), b)
    assert solution.converged
    assert not np.shares_memory(solution.x, b)
    np.testing.assert_allclose(solution.x, np.arange(5.0), atol=1e-3)


@each_solver("admm")
def test_zero_and_solved_problems_take_no_step(solve, system):
    A, b, x = system(np.linspace(1, 4, 6))
    for solution, expected in [(solve(A, 0 * b), 0), (solve(A, 0 * b, x0=x), 0), (solve(A, b, x0=x), x)]:
        assert (solution.status, solution.iterations) == ("converged", 0)
        np.testing.assert_array_equal(solution.x, expected)


@each_solver("admm")
def test_the_history_holds_the_residual_of_each_iterate(solve, system):
    A, b, _ = system(np.linspace(1, 9, 20))
    seen = []
    solution = solve(A, b, callback=seen.append, maxiter=5)
    assert (solution.status, solution.iterations) == ("maxiter", 5)
    np.testing.assert_allclose(solution.history["residual"], [np.linalg.norm(b - A @ x) for x in seen])


@each_solver("admm")
def test_a_preconditioner_undoes_bad_scaling(solve, system):
    A, _, x = system(np.linspace(1, 2, 30))
    d = np.geomspace(1, 30, 30)
    A = d[:, None] * A * d
    solution = solve(A, A @ x, M=scipy.sparse.diags_array(1 / np.diag(A)), rtol=1e-10, maxiter=60)
    assert solution.converged
    np.testing.assert_allclose(solution.x, x, atol=1e-6)


@each_solver("cg")
@pytest.mark.parametrize("seed", range(5))
def test_bounds_give_the_constrained_minimum(solve, seed, system):
    A, b, _ = system(np.geomspace(1, 30, 30), seed)
    R, low = np.linalg.cholesky(A).T, np.linspace(-1, 0.2, 30)
    expected = lsq_linear(R, np.linalg.solve(R.T, b), (low, 0.5), method="bvls").x
    seen = []
    solution = solve(A, b, bounds=(low, 0.5), rtol=1e-9, callback=seen.append)
    assert solution.converged
    assert np.all((low <= np.array(seen)) & (np.array(seen) <= 0.5))
    np.testing.assert_allclose(solution.x, expected, atol=1e-6)


@each_solver()
@pytest.mark.parametrize("eigenvalues", [np.linspace(-2, 3, 12), -np.linspace(1, 2, 12)])
def test_an_indefinite_system_fails_clearly(solve, eigenvalues, system):
    A, b, _ = system(eigenvalues)
    assert solve(A, b).status in ("indefinite", "diverged")


@each_solver()
def test_nan_in_the_operator_fails_clearly(solve):
    assert solve(np.diag([1.0, np.nan]), [1.0, 2.0]).status == "nonfinite"


@each_solver("richardson", "minimal_residual")
def test_an_operator_that_is_not_symmetric_is_refused_by_its_kind(solve):
    A = Shaped(np.eye(24))
    A.symmetric = False
    with pytest.raises(ValueError, match=r"symmetric.*random walk"):
        solve(A, np.ones(24))


@each_solver()
@pytest.mark.parametrize(
    ("A", "b", "options", "error", "message"),
    [
        (np.ones((2, 3)), np.ones(2), {}, ValueError, r"A must be square.*\(2, 3\)"),
        ("A", np.ones(2), {}, TypeError, "A must be.*str"),
        (np.eye(2).astype(str), np.ones(2), {}, TypeError, "A must hold numbers"),
        (np.eye(2), np.ones(3), {}, ValueError, r"b of shape \(3,\)"),
        (Shaped(np.eye(24)), np.ones((6, 4)), {}, ValueError, r"\(6, 4\).*\(4, 6\)"),
        (np.eye(2), ["1", "0"], {}, TypeError, "b must hold numbers"),
        (np.eye(2), [], {}, ValueError, "b must not be empty"),
        (np.eye(2), [np.nan, np.inf], {}, ValueError, "b must be finite, found 2"),
        (np.eye(2), [1e-200, 0], {}, ValueError, "rescale"),
        (np.eye(2), [1e200, 0], {}, ValueError, "rescale"),
        (np.eye(2), np.ones(2), {"x0": np.ones(3)}, ValueError, "x0 must have the shape"),
    ],
)
def test_bad_arguments_are_named(solve, A, b, options, error, message):
    with pytest.raises(error, match=message):
        solve(A, b, **options)


@each_solver("cg")
@pytest.mark.parametrize("bounds", [(1, 0), (np.nan, 1), (np.zeros(3), None), 5, ("low", 1)])
def test_bad_bounds_are_named(solve, bounds):
    with pytest.raises((ValueError, TypeError), match="bounds must"):
        solve(np.eye(2), np.ones(2), bounds=bounds)


@each_solver("cg", "admm")
def test_bounds_refuse_a_preconditioner(solve):
    with pytest.raises(ValueError, match="bounds or M"):
        solve(np.eye(2), np.ones(2), bounds=(0, 1), M=np.eye(2))

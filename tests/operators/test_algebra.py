"""The operator class and its lazy algebra, against dense matrices and in other libraries' hands."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pylops.utils import dottest

import graphops as gop
from graphops.solvers import cg
from tests import definitions

DIMS, N = (5, 6), 30
rng = np.random.default_rng(0)
IMAGE, VALUES, DENSE = rng.uniform(0, 9, DIMS), rng.uniform(1, 2, DIMS), rng.standard_normal((N, N))
KERNEL = gop.Bilateral(2, 3, 2, window="triangle")
K = definitions.affinity(IMAGE[..., None], KERNEL)
W, L, V, I = K / K.sum(1)[:, None], np.diag(K.sum(1)) - K, np.diag(VALUES.ravel()), np.eye(N)  # noqa: E741
P = pylops.FirstDerivative(DIMS, axis=1)
PD = P.todense()


def cases():
    """Name -> (operator, its matrix, symmetric, semidefinite)."""
    g, D, A = gop.graph(IMAGE, KERNEL), gop.Diagonal(VALUES), gop.aslinearoperator(DENSE, DIMS)
    H, S, identity = 2 * D @ g.W, g.W + D, gop.Identity(DIMS)
    return {
        "W": (g.W, W, False, False),
        "I - W": (identity - g.W, I - W, False, False),
        "-K / 4": (-g.K / 4, -K / 4, True, False),
        "K cubed": (g.K**3, K @ K @ K, True, True),
        "W squared": (g.W**2, W @ W, None, False),
        "W to the 0": (g.W**0, I, True, True),
        "HᵀH + L": (H.T @ H + np.float64(0.1) * g.laplacian(), 4 * W.T @ V @ V @ W + 0.1 * L, True, True),
        "SᵀS": (S.T @ S, (W + V).T @ (W + V), True, True),
        "WᵀKW": (g.W.T @ g.K @ g.W, W.T @ K @ W, True, True),
        "W + Wᵀ": (g.W + g.W.T, W + W.T, True, False),
        "KD": (g.K @ D, K @ V, None, False),
        "K - D": (g.K - D, K - V, True, False),
        "sum()": (sum([g.K, D, identity]), K + V + I, True, True),
        "AᵀA": (A.T @ A, DENSE.T @ DENSE, True, True),
        "K + dense": (g.K + DENSE, K + DENSE, None, False),
        "dense - K": (DENSE - g.K, DENSE - K, None, False),
        "K @ sparse": (g.K @ scipy.sparse.csr_array(DENSE), K @ DENSE, None, False),
        "sparse @ K": (scipy.sparse.csr_array(DENSE) @ g.K, DENSE @ K, None, False),
        "sparse + K": (scipy.sparse.csr_array(L) + g.K, L + K, True, False),
        "K @ scipy": (g.K @ scipy.sparse.linalg.aslinearoperator(DENSE), K @ DENSE, None, False),
        "K @ pylops": (g.K @ P, K @ PD, None, False),
        "K + pylops": (g.K + P, K + PD, None, False),
        "PᵀP": (gop.aslinearoperator(P).T @ P, PD.T @ PD, True, True),
    }


@pytest.mark.parametrize("name", cases())
def test_a_composition_is_its_matrix_and_knows_what_it_is(name):
    A, dense, symmetric, semidefinite = cases()[name]
    assert isinstance(A, gop.Operator)
    assert (A.dims, A.dimsd, A.symmetric, A.semidefinite) == (DIMS, DIMS, symmetric, semidefinite)
    for ours in (A.toarray(), A.tocsr().toarray(), A.T.toarray().T, A.H.tocsr().toarray().T):
        assert_allclose(ours, dense, atol=1e-10)
    assert_allclose(pickle.loads(pickle.dumps(A)) @ IMAGE, (dense @ IMAGE.ravel()).reshape(DIMS), atol=1e-9)
    assert dottest(A, rtol=1e-9)
    if (diagonal := A.known_diagonal()) is not None:
        assert_allclose(diagonal.ravel(), np.diag(dense), atol=1e-10)
    if (s := A.known_symmetrizer()) is not None:
        similar = s.reshape(-1, 1) * dense / s.ravel()
        assert_allclose(similar, similar.T, atol=1e-10)


@pytest.mark.parametrize("shape", [(N,), (N, 1), (N, 4), DIMS, (*DIMS, 1), (*DIMS, 19)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, ">f8", np.uint8, np.complex128])
def test_a_product_answers_in_the_form_and_the_float_type_that_came(shape, dtype):
    x = np.asfortranarray(rng.integers(0, 99, shape).astype(dtype)) * (1 + 2j if dtype == np.complex128 else 1)
    x = x.astype(dtype)
    x.flags.writeable = False
    y = gop.graph(IMAGE, KERNEL).W @ x
    assert y.shape == shape
    assert y.dtype == (dtype if dtype in (np.float32, np.complex128) else np.float64)
    assert_allclose(y.reshape(N, -1), W @ x.reshape(N, -1), rtol=1e-5)


def test_an_array_on_the_left_gives_an_array():
    A = gop.graph(IMAGE, KERNEL).W
    assert_allclose(DENSE[:3] @ A, DENSE[:3] @ W, atol=1e-12)
    assert_allclose(DENSE[0] @ A, DENSE[0] @ W, atol=1e-12)


def test_a_result_never_shares_memory_with_the_input():
    for A in (gop.Identity(DIMS), gop.aslinearoperator(pylops.Identity(DIMS)), 1 * gop.Identity(DIMS)):
        assert not np.shares_memory(A @ IMAGE, IMAGE)


def test_scipys_solvers_take_our_operators():
    g, b = gop.graph(IMAGE, KERNEL), IMAGE.ravel()
    A = gop.Identity(DIMS) + g.laplacian()
    assert_allclose(scipy.sparse.linalg.cg(A, b, rtol=1e-12)[0], np.linalg.solve(I + L, b), atol=1e-9)
    solution = scipy.sparse.linalg.lsqr(g.W + gop.Identity(DIMS), b, atol=1e-13, btol=1e-13)[0]
    assert_allclose(solution, np.linalg.solve(W + I, b), atol=1e-9)
    assert_allclose(scipy.sparse.linalg.eigsh(g.K, 3, v0=b)[0], np.linalg.eigvalsh(K)[-3:])


def test_a_pylops_operator_on_the_left_takes_ours():
    g = gop.graph(IMAGE, KERNEL)
    for A, dense in ((P @ g.W, PD @ W), (P + g.W, PD + W), (P - g.K, PD - K), (pylops.VStack([P, g.W]), None)):
        dense = np.vstack([PD, W]) if dense is None else dense
        assert_allclose(A @ DENSE[:, :2], dense @ DENSE[:, :2], atol=1e-12)
        assert dottest(A, rtol=1e-9)


def test_cg_refuses_the_row_normalised_filter_by_name():
    with pytest.raises(ValueError, match="D⁻¹K"):
        cg(gop.graph(IMAGE, KERNEL).W, IMAGE)


def test_a_subclass_needs_only_its_two_products():
    class Reverse(gop.Operator):
        def _forward(self, x):
            return x[::-2].copy()

        def _backward(self, y):
            x = np.zeros((*self.dims, y.shape[-1]), y.dtype)
            x[::-2] = y
            return x

    A = Reverse((5,), (3,))
    assert_array_equal(A.tocsr().toarray(), np.eye(5)[::-2])
    assert_array_equal(A.T.toarray(), np.eye(5)[::-2].T)
    assert repr(A) == "<Reverse: 3×5 5 → 3, float64, 0 B>"


def test_a_dense_matrix_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"64 TB.*tocsr"):
        gop.Identity((2000, 2000)).toarray()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda A: A @ np.ones((6, 5)), ValueError, r"\(5, 6\).*\(6, 5\)"),
        (lambda A: A @ np.array(["a"] * N), TypeError, "numbers"),
        (lambda A: A + gop.Identity((6, 5)), ValueError, "different shapes"),
        (lambda A: A @ gop.Identity(7), ValueError, "cannot multiply"),
        (lambda A: A + 1, TypeError, "Identity"),
        (lambda A: A * np.nan, ValueError, "finite"),
        (lambda A: A**-1, ValueError, "exponent"),
        (lambda A: gop.aslinearoperator(DENSE, (4, 4)), ValueError, "dims must hold 30"),
        (lambda A: A * complex(1, np.inf), ValueError, "finite"),
        (lambda A: A @ np.ma.masked_less(IMAGE, 3), ValueError, "masked"),
        (lambda A: A.matvec(np.ma.masked_less(IMAGE, 3).ravel()), ValueError, "masked"),
        (lambda A: gop.aslinearoperator(np.ones(3)), TypeError, "2-D"),
        (lambda A: gop.Diagonal([1, np.inf]), ValueError, "values must be finite"),
        (lambda A: gop.Identity((3, 0)), ValueError, "shape"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make(gop.Identity(DIMS))


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="SciPy takes batches from 1.18 on")
@pytest.mark.parametrize("batch", [(4,), (N,), (2, 3)])
def test_leading_axes_are_a_batch_as_in_scipy(batch):
    A, x = gop.graph(IMAGE, KERNEL).W, rng.standard_normal((*batch, N, 2))
    assert_allclose(A.matvec(x[..., 0]), x[..., 0] @ W.T, atol=1e-12)
    assert_allclose(A.rmatvec(x[..., 0]), x[..., 0] @ W, atol=1e-12)
    assert_allclose(A.matmat(x), W @ x, atol=1e-12)
    assert_allclose(A.rmatmat(x), W.T @ x, atol=1e-12)

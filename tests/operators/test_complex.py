"""Complex operators and data in the algebra, against dense matrices."""

import copy
import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import graphops as gop
from graphops.arguments import as_parts, from_parts
from graphops.linalg.inversion import invert

N = 6
rng = np.random.default_rng(0)
C, X = (rng.standard_normal((N, N)) + 1j * rng.standard_normal((N, N)) for _ in range(2))
R, V, EYE = rng.standard_normal((N, N)), C[0], np.eye(N)


class RealOnly(gop.Operator):
    """As a released subclass may be: it cannot take complex arrays."""

    def __init__(self, matrix):
        self.matrix = matrix
        super().__init__((N,))

    def _forward(self, x):
        assert x.dtype.kind == "f"
        return self.matrix @ x

    def _backward(self, y):
        assert y.dtype.kind == "f"
        return self.matrix.conj().T @ y

    def solve_shifted(self, b, shift):
        assert b.dtype.kind == "f"
        return np.linalg.solve(self.matrix + shift * EYE, b)


def cases():
    A, B, D = gop.aslinearoperator(C), RealOnly(R), gop.Diagonal(V)
    return {
        "dense": (A, C),
        "sparse": (gop.aslinearoperator(scipy.sparse.csr_array(C)), C),
        "scipy": (gop.aslinearoperator(scipy.sparse.linalg.aslinearoperator(C)), C),
        "pylops": (gop.aslinearoperator(pylops.MatrixMult(C, dtype=complex)), C),
        "pylops that declares float64": (gop.aslinearoperator(pylops.Diagonal(V)), np.diag(V)),
        "subclass that declares float64": (RealOnly(C), C),
        "diagonal": (D, np.diag(V)),
        "scaled": ((2 - 1j) * B / 1j, (2 - 1j) * R / 1j),
        "scaled Hermitian": (1j * (A.H @ A), 1j * C.conj().T @ C),
        "product": (B @ D @ B.T, R @ np.diag(V) @ R.T),
        "transpose times itself": (RealOnly(C).T @ RealOnly(C), C.T @ C),
        "sum": (B + D - A, R + np.diag(V) - C),
        "stack": (gop.stack([B, A]), np.vstack([R, C])),
        "block": (gop.block([[B, A], [None, D]]), np.block([[R, C], [0 * R, np.diag(V)]])),
        "inverse": (invert(D + 2j * gop.Identity(N)), np.diag(1 / (V + 2j))),
    }


@pytest.mark.parametrize("name", cases())
def test_the_adjoint_conjugates_and_the_transpose_does_not(name):
    A, dense = cases()[name]
    x = np.vstack([X, X])[: A.shape[1]]
    assert_allclose(A.matmat(x.real), dense @ x.real, atol=1e-10)
    assert_allclose(A.matmat(x), dense @ x, atol=1e-10)
    assert_allclose(x.T @ A.H, x.T @ dense.conj().T, atol=1e-10)
    assert_allclose(A.H.toarray(), dense.conj().T, atol=1e-10)
    assert_allclose(A.T.toarray(), dense.T, atol=1e-10)
    assert_allclose(A.T.H.tocsr().toarray(), dense.conj(), atol=1e-10)
    assert (A @ x.astype(np.complex64)).dtype == np.complex64
    assert not A.symmetric
    assert (A.H @ A).semidefinite
    assert_allclose((A.H @ A).toarray(), dense.conj().T @ dense, atol=1e-9)


def test_the_transpose_times_a_complex_operator_is_not_called_hermitian():
    for A in (RealOnly(C), gop.Diagonal(V), gop.aslinearoperator(pylops.Diagonal(V))):
        assert not (A.T @ A).symmetric
        assert A.is_complex
    assert gop.aslinearoperator(C + C.conj().T).symmetric
    assert not gop.aslinearoperator(C + C.T).symmetric


def test_a_real_operator_solves_for_complex_data_by_its_own_method():
    inverse = invert(2 * RealOnly(R) + 3 * gop.Identity(N))
    solution = inverse.solve(X, shift=1)
    assert (inverse.method, solution.status) == ("declared", "converged")
    assert_allclose(solution.x, np.linalg.solve(2 * R + 4 * EYE, X))
    assert_allclose(inverse.H @ X, np.linalg.solve(2 * R.T + 3 * EYE, X), atol=1e-4)


def test_pylops_fourier_transform_is_taken_as_it_is():
    F = gop.aslinearoperator(pylops.signalprocessing.FFT(N, norm="ortho"))
    assert_allclose(F @ V, np.fft.fft(V, norm="ortho"))
    assert_allclose(invert(F.H @ F + gop.Identity(N)) @ V, V / 2)


def test_parts_are_twice_the_channels_and_come_back():
    image = C.astype(np.complex64).T.reshape(3, 4, 3)
    parts = as_parts(image)
    assert (parts.shape, parts.dtype) == ((3, 4, 6), np.float32)
    assert_array_equal(parts[..., 3], image[..., 1].imag)
    assert_array_equal(from_parts(parts), image)


def test_a_copy_of_a_composition_gives_the_same_products():
    A = gop.stack([gop.Diagonal(V) @ RealOnly(R), C]).T
    for twin in (copy.deepcopy(A), pickle.loads(pickle.dumps(gop.Diagonal(V).T)) @ gop.Diagonal(1 / V) @ A):
        assert_allclose(twin.toarray(), A.toarray())

import functools
import pickle

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.signal
import scipy.sparse.linalg
from pylops.utils import dottest

import graphops as gop

BOUNDARIES = ["reflect", "periodic", "valid"]


def convolved(x, psf, boundary):
    if boundary == "valid":
        return scipy.signal.convolve(x, psf, mode="valid", method="direct")
    return scipy.ndimage.convolve(x, psf, mode="wrap" if boundary == "periodic" else "reflect")


def dense(psf, shape, boundary):
    impulses = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.stack([convolved(impulse, psf, boundary).ravel() for impulse in impulses], axis=1)


@pytest.mark.parametrize("method", ["direct", "separable", "fft"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("seed", range(12))
def test_every_method_equals_the_dense_convolution(seed, boundary, method):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 8, 1 + seed % 3).tolist())
    sizes = [rng.integers(1, n + (1 if boundary == "valid" else 4)) for n in shape]
    outer = functools.reduce(np.multiply.outer, [rng.normal(size=size) for size in sizes])
    psf = outer if method == "separable" else rng.normal(size=sizes)
    H, expected = gop.Blur(psf, shape, boundary=boundary), dense(psf, shape, boundary)
    H._method = method
    np.testing.assert_allclose(H.toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(H.T.toarray(), expected.T, atol=1e-12)
    np.testing.assert_allclose(H.tocsr().toarray(), expected, atol=1e-12)
    assert dottest(H, *H.shape, rtol=1e-9)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf", [np.eye(2), np.ones((3, 4)), np.tri(9), 1e-20 * np.eye(2), 1e-20 * np.tri(1, 3)])
def test_channels_never_mix_and_float32_stays(psf, boundary):
    x = np.random.default_rng(0).random((20, 17, 3), dtype=np.float32)
    y = gop.Blur(psf, (20, 17), boundary=boundary) @ x
    assert y.dtype == np.float32
    for channel in range(3):
        expected = convolved(x[..., channel].astype(float), psf / psf.max(), boundary)
        np.testing.assert_allclose(y[..., channel] / psf.max(), expected, atol=1e-4)


def test_eigenvalues_diagonalise_it():
    rng = np.random.default_rng(0)
    x, lopsided, even = rng.random((6, 7)), rng.random((4, 9)), np.outer([1, 3, 1], [0, 2, 5, 2])
    values = gop.Blur(lopsided, x.shape, boundary="periodic").known_eigenvalues("fourier")
    np.testing.assert_allclose(
        scipy.fft.irfftn(values * scipy.fft.rfftn(x), x.shape), convolved(x, lopsided, "periodic")
    )
    values = gop.Blur(even, x.shape).known_eigenvalues("cosine")
    np.testing.assert_allclose(scipy.fft.idctn(values * scipy.fft.dctn(x)), convolved(x, even, "reflect"))
    assert gop.Blur(lopsided, x.shape).known_eigenvalues("cosine") is None
    assert gop.Blur(even, x.shape).known_eigenvalues("fourier") is None


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("psf", [np.ones((3, 3)), np.eye(3), np.ones((2, 2))])
def test_symmetry_is_claimed_just_when_it_holds(psf, boundary):
    matrix = dense(psf, (5, 6), boundary)
    assert bool(gop.Blur(psf, (5, 6), boundary=boundary).symmetric) == np.array_equal(matrix, matrix.T)


def test_scipy_solvers_take_it_even_after_pickling():
    rng = np.random.default_rng(0)
    psf, y = rng.random((3, 4)), rng.random(56)
    H, matrix = pickle.loads(pickle.dumps(gop.Blur(psf, (7, 8)))), dense(psf, (7, 8), "reflect")
    normal = matrix.T @ matrix + np.eye(56)
    expected = np.linalg.solve(normal, matrix.T @ y)
    A = H.T @ H + gop.Identity((7, 8))
    np.testing.assert_allclose(scipy.sparse.linalg.cg(A, H.T @ y, rtol=1e-12)[0], expected, atol=1e-8)
    np.testing.assert_allclose(scipy.sparse.linalg.lsqr(H, y, damp=1, atol=1e-12, btol=1e-12)[0], expected, atol=1e-8)
    np.testing.assert_allclose(scipy.sparse.linalg.eigsh(A, 2, v0=y)[0], np.linalg.eigvalsh(normal)[-2:])


@pytest.mark.parametrize(
    ("psf", "boundary", "message"),
    [
        (np.ones(3), "reflect", "psf must have 2 axes"),
        (np.ones((6, 1)), "valid", "must fit within"),
        (np.full((2, 2), np.nan), "reflect", "psf must be finite"),
        (np.ones((2, 2)), "wrap", "boundary must be one of"),
    ],
)
def test_bad_input_is_named(psf, boundary, message):
    with pytest.raises(ValueError, match=message):
        gop.Blur(psf, (5, 5), boundary=boundary)

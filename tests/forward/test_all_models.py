"""What every forward model owes: its matrix, an exact adjoint, both precisions, true structure, and the right fit."""

import copy
import functools
import pickle

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose

import graphops as gop
from graphops.forward.differences import grid_gradient, grid_laplacian
from graphops.linalg.inversion import invert
from graphops.linalg.least_squares import DampedFit
from graphops.linalg.norms import operator_norm
from graphops.operators.spectral import Spectral

SHAPE = (6, 9)
rng = np.random.default_rng(0)
PSF, WIDE, EVEN = rng.random((4, 3)) / 6, rng.random((13, 10)) / 20, np.outer([1, 2, 1], [1, 3, 1]) / 20
COMPLEX = PSF * np.exp(3j * rng.random(PSF.shape))
SCATTERED, LINES = rng.random(SHAPE) < 0.5, np.broadcast_to(np.arange(9) % 3 < 2, SHAPE)
COILS, FIELD = rng.random((3, *SHAPE)) * np.exp(6j * rng.random((3, *SHAPE))), rng.uniform(-3, 3, (2, *SHAPE))
WINDOW = np.s_[1:5, 2:-1]


def convolved(x, psf, mode="wrap"):
    padding = [((n - 1) // 2, n // 2) for n in psf.shape]
    return scipy.signal.convolve2d(np.pad(x, padding, mode), psf, "valid")


def spectrum(x):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))


def moved(x, shift, order=3, mode="symmetric"):
    places = np.indices(x.shape) - np.reshape(shift, (2, 1, 1) if np.ndim(shift) == 1 else (2, *x.shape))
    return scipy.ndimage.map_coordinates(np.pad(x, 30, mode), places + 30, order=order)


def gradient(x):
    return np.stack([np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])])


def blocks(x):
    return x.reshape(3, 2, 3, 3).mean(axis=(1, 3))


def bayer(x):
    rows, columns = np.indices(x.shape[:2])
    return x[rows, columns, np.array([[1, 2], [0, 1]])[rows % 2, columns % 2]]


def blur(psf, boundary="periodic"):
    return gop.Blur(psf, SHAPE, boundary=boundary)


# Name -> (operator, its definition, whether the fit is exact). Radon has its definition in a file of its own.
MODELS = {
    "periodic blur": (blur(PSF), lambda x: convolved(x, PSF), True),
    "mirrored blur": (blur(PSF, "reflect"), lambda x: convolved(x, PSF, "symmetric"), False),
    "even blur": (blur(EVEN, "reflect"), lambda x: convolved(x, EVEN, "symmetric"), True),
    "zero blur": (blur(PSF, "zero"), lambda x: convolved(x, PSF, "constant"), False),
    "wide zero blur": (blur(WIDE, "zero"), lambda x: convolved(x, WIDE, "constant"), False),
    "valid blur": (blur(PSF, "valid"), lambda x: scipy.signal.convolve2d(x, PSF, "valid"), False),
    "complex blur": (blur(COMPLEX), lambda x: convolved(x, COMPLEX), True),
    "complex mirrored blur": (blur(COMPLEX, "reflect"), lambda x: convolved(x, COMPLEX, "symmetric"), False),
    "transposed complex blur": (blur(COMPLEX[1:]).T, lambda x: convolved(x, COMPLEX[:0:-1, ::-1]), True),
    "filter": (Spectral(COILS[0], SHAPE), lambda x: np.fft.ifft2(COILS[0] * np.fft.fft2(x)), True),
    "mask": (gop.Mask(SCATTERED), lambda x: SCATTERED * x, True),
    "crop": (gop.Crop(SHAPE, WINDOW), lambda x: x[WINDOW], True),
    "decimation": (gop.Decimate(2, SHAPE), lambda x: x[::2, ::2], True),
    "block means": (gop.BlockMean((2, 3), SHAPE), blocks, True),
    "blurred block means": (gop.BlockMean((2, 3), SHAPE) @ blur(PSF), lambda x: blocks(convolved(x, PSF)), True),
    "decimated blur": (gop.Decimate(3, SHAPE) @ blur(COMPLEX), lambda x: convolved(x, COMPLEX)[::3, ::3], True),
    "window on a blur": (
        2 * gop.Crop(SHAPE, WINDOW) @ blur(COMPLEX),
        lambda x: 2 * convolved(x, COMPLEX)[WINDOW],
        False,
    ),
    "gradient": (grid_gradient(SHAPE), gradient, True),
    "Laplacian": (grid_laplacian(SHAPE), lambda x: -scipy.ndimage.laplace(x), True),
    "Fourier": (gop.Fourier(SHAPE), spectrum, True),
    "Fourier samples": (gop.Fourier(SHAPE, SCATTERED), lambda x: spectrum(x)[SCATTERED], True),
    "Fourier lines": (gop.Fourier(SHAPE, LINES[:1]), lambda x: spectrum(x)[LINES], True),
    "masked Fourier": (gop.Mask(SCATTERED) @ gop.Fourier(SHAPE), lambda x: SCATTERED * spectrum(x), True),
    "blurred Fourier": (gop.Fourier(SHAPE, LINES) @ blur(PSF), lambda x: spectrum(convolved(x, PSF))[LINES], True),
    "coils": (
        gop.stack([gop.Fourier(SHAPE, LINES) @ gop.Diagonal(coil) for coil in COILS]),
        lambda x: np.stack([spectrum(coil * x)[LINES] for coil in COILS]),
        False,
    ),
    "Radon": (gop.Radon(SHAPE, [0, 20, 45, 100, 250], detectors=8, centre=3.3), None, False),
    "Radon within a support": (gop.Radon(SHAPE, [10, 50, 120]) @ gop.Mask(SCATTERED), None, False),
    "Radon of a volume": (gop.Radon((2, 5, 5), [10, 80]), None, False),
    "shift": (gop.Warp(SHAPE, (0.3, -7.6)), lambda x: moved(x, (0.3, -7.6)), False),
    "periodic shift": (gop.Warp(SHAPE, (2, 0.5), boundary="periodic"), lambda x: moved(x, (2, 0.5), mode="wrap"), True),
    "field": (gop.Warp(SHAPE, FIELD), lambda x: moved(x, FIELD), False),
    "linear field": (gop.Warp(SHAPE, np.moveaxis(FIELD, 0, -1), order=1), lambda x: moved(x, FIELD, 1), False),
    "mosaic": (gop.Mosaic((5, 4), "GBRG"), bayer, True),
    "stacked blurs": (
        gop.stack([blur(PSF), blur(COMPLEX)]),
        lambda x: np.stack([convolved(x, PSF), convolved(x, COMPLEX)]),
        True,
    ),
    "uneven stack": (
        gop.stack([blur(EVEN, "reflect"), 0.5 * grid_gradient(SHAPE)]),
        lambda x: np.append(convolved(x, EVEN, "symmetric"), 0.5 * gradient(x)),
        True,
    ),
    "row of blocks": (
        gop.block([[blur(PSF), blur(EVEN)]]),
        lambda x: convolved(x[0], PSF) + convolved(x[1], EVEN),
        True,
    ),
    "uneven blocks": (
        gop.block([[gop.Crop(SHAPE, WINDOW), None], [np.ones((2, 54)), np.eye(2)]]),
        lambda x: np.append(x[:54].reshape(SHAPE)[WINDOW], x[:54].sum() + x[54:]),
        False,
    ),
}
each_model = pytest.mark.parametrize("name", MODELS)


@functools.cache
def dense(name):
    H, definition, _ = MODELS[name]
    units = np.eye(H.shape[1]).reshape(-1, *H.dims)
    return np.stack([np.ravel((definition or H.dot)(unit)) for unit in units], axis=-1)


def random(shape, dtype):
    rng = np.random.default_rng(1)
    return (rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if dtype is complex else 0)).astype(dtype)


@each_model
def test_the_products_are_those_of_the_definition(name):
    H, matrix = MODELS[name][0], dense(name)
    assert_allclose(H.toarray(), matrix, atol=1e-12)
    assert_allclose(H.tocsr().toarray(), matrix, atol=1e-12)
    assert_allclose(H.rmatmat(np.eye(H.shape[0])), matrix.conj().T, atol=1e-12)
    assert_allclose((H.H @ H) @ np.eye(H.shape[1]), matrix.conj().T @ matrix, atol=1e-12)
    assert_allclose((H @ H.H) @ np.eye(H.shape[0]), matrix @ matrix.conj().T, atol=1e-12)
    assert H.is_trusted


@each_model
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_stays_and_the_input_is_left_alone(name, dtype):
    H, matrix = MODELS[name][0], dense(name)
    for A, expected in ((H, matrix), (H.H, matrix.conj().T)):
        x = random((2, *A.dims[::-1]), complex if dtype == np.complex64 else float).astype(dtype).T
        x.flags.writeable = False
        y = A @ x
        assert (y.shape, y.dtype) == ((*A.dimsd, 2), np.complex64 if H.is_complex else dtype)
        assert not np.shares_memory(x, y)
        assert_allclose(y.reshape(-1, 2), expected @ x.reshape(-1, 2), atol=1e-5)


@each_model
def test_copies_give_the_same_products(name):
    A = (H := MODELS[name][0]).H @ H
    x = random(H.dims, float)
    expected = A @ x
    for twin in (copy.deepcopy(A), pickle.loads(pickle.dumps(A))):
        assert np.array_equal(twin @ x, expected)
    pickle.dumps((invert(A), DampedFit(H)))


@each_model
@pytest.mark.parametrize(("dtype", "real"), [(float, False), (complex, False), (complex, True)])
def test_the_damped_fit_is_the_dense_one(name, dtype, real):
    (H, _, exact), matrix = MODELS[name], dense(name)
    r, part = random((*H.dimsd, 2), dtype), np.real if real else np.asarray
    normal = part(matrix.conj().T @ matrix) + 0.1 * np.eye(H.shape[1])
    expected = np.linalg.solve(normal, part(matrix.conj().T @ r.reshape(-1, 2))).reshape(*H.dims, 2)
    fit = DampedFit(H, real=real, rtol=1e-10)
    assert real or fit.exact == exact
    assert_allclose(fit.solve(r, 0.1).x, expected, atol=1e-6)
    assert_allclose(fit.solve(r[..., 0], 0.1, x0=expected[..., 1]).x, expected[..., 0], atol=1e-6)


@each_model
def test_invert_and_the_norm_use_the_structure(name):
    (H, _, exact), matrix = MODELS[name], dense(name)
    inverse, b = invert(2 * (H.H @ H) + 0.25 * gop.Identity(H.dims), rtol=1e-10), random(H.shape[1], complex)
    solution = inverse.solve(b, shift=0.25)
    assert (inverse.exact, solution.status) == (exact, "converged")
    assert_allclose(solution.x, np.linalg.solve(2 * matrix.conj().T @ matrix + 0.5 * np.eye(len(b)), b), atol=1e-7)
    assert operator_norm(H) == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-6 if exact else 0.03)


def test_pylops_takes_the_kronecker_product_of_ours():
    H = gop.Blur([1.0, 2.0, 4.0], 5)
    product = pylops.Kronecker(H, H)
    assert_allclose(product.todense(), np.kron(H.toarray(), H.toarray()))
    assert pylops.utils.dottest(product)

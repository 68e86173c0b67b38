"""What is particular to one forward model. ``test_all_models.py`` has what they share."""

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose

import graphops as gop
from graphops.forward.differences import grid_gradient, grid_laplacian
from graphops.linalg.least_squares import DampedFit

rng = np.random.default_rng(0)
IMAGE = rng.random((40, 33))


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "grid-wrap")])
def test_a_large_warp_is_ndimages_shift_with_an_exact_adjoint(boundary, mode):
    W, other = gop.Warp(IMAGE.shape, (1.3, -0.4), boundary=boundary), rng.random(IMAGE.shape)
    assert_allclose(W @ IMAGE, scipy.ndimage.shift(IMAGE, (1.3, -0.4), mode=mode), atol=1e-12)
    assert np.vdot(other, W @ IMAGE) == pytest.approx(np.vdot(W.T @ other, IMAGE), rel=1e-13)


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_a_mosaic_spells_its_pattern(pattern):
    raw = gop.Mosaic((4, 4), pattern) @ np.full((4, 4, 3), [ord(letter) for letter in "RGB"])
    assert "".join(chr(int(code)) for code in raw[2:, 2:].ravel()) == pattern


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero", "valid"])
def test_a_blur_of_counts_can_be_drawn_from(boundary):
    phantom = np.pad(np.full((8, 8), 900.0), 28)
    H = gop.Blur(rng.random((9, 9)), phantom.shape, boundary=boundary)
    assert (H.T @ rng.poisson(H @ phantom)).min() == 0
    assert (H @ -phantom).min() < -900


@pytest.mark.parametrize(
    "A",
    [
        gop.Blur(rng.random((4, 5)), IMAGE.shape, boundary="zero"),
        gop.Crop(IMAGE.shape, np.s_[3:-4, 5:]),
        gop.stack([gop.Identity(IMAGE.shape), 1j * grid_laplacian(IMAGE.shape)]),
        grid_gradient(IMAGE.shape),
        gop.BlockMean(3, IMAGE.shape),
    ],
    ids=repr,
)
def test_dask_arrays_stay_lazy(A):
    y = A @ da.from_array(IMAGE, 16)
    assert_allclose(y.compute(), A @ IMAGE, atol=1e-12)
    assert_allclose((A.H @ y).compute(), A.H @ (A @ IMAGE), atol=1e-11)


def test_a_masked_dask_array_is_refused_when_it_is_computed():
    with pytest.raises(ValueError, match="masked values"):
        (gop.Blur(np.ones((3, 3)), IMAGE.shape) @ da.ma.masked_less(da.from_array(IMAGE, 16), 0.1)).compute()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: gop.Fourier((4, 4), np.ones((4, 3), bool)), ValueError, r"sampled.*\(4, 3\)"),
        (lambda: gop.Fourier((4, 4), np.zeros((4, 4), bool)), ValueError, "false everywhere"),
        (lambda: gop.Radon((4,), [0]), ValueError, "rows, columns"),
        (lambda: gop.Radon((4, 4), 180), ValueError, "list of angles"),
        (lambda: gop.Radon((4, 4), [0], centre=np.nan), ValueError, "centre"),
        (lambda: gop.Warp((4, 4), [1, 2, 3]), ValueError, r"shift.*\(2, 4, 4\)"),
        (lambda: gop.Warp((4, 4), [1, np.nan]), ValueError, "finite"),
        (lambda: gop.Warp((4, 4), [1, 2], order=2), ValueError, "1 or 3"),
        (lambda: gop.Mosaic((4, 4, 3)), ValueError, "rows, columns"),
        (lambda: gop.Mosaic((4, 4), "RGBG"), ValueError, "RGGB"),
        (lambda: gop.Crop((4, 4), (1, 2)), TypeError, "slice"),
        (lambda: gop.Crop((4, 4), np.s_[3:1]), ValueError, "keeps none"),
        (lambda: gop.stack([]), ValueError, "empty"),
        (lambda: gop.stack(gop.Identity(3)), TypeError, "list"),
        (lambda: gop.stack([gop.Identity((2, 3)), gop.Identity((3, 2))]), ValueError, r"\(2, 3\) and \(3, 2\)"),
        (lambda: gop.block([[np.eye(2), None], [np.eye(2), None]]), ValueError, "column 1"),
        (lambda: gop.block([[np.eye(2), np.eye(3)]]), ValueError, "row 0"),
        (lambda: gop.block([[np.eye(2), np.eye(2)], [np.eye(2)]]), ValueError, "one length"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_stack_on_threads_gives_the_same_bits():
    x, sampled = rng.random((128, 128)), rng.random((128, 128)) < 0.3
    parts = [gop.Fourier(x.shape, sampled) @ gop.Diagonal(np.exp(1j * k * x)) for k in range(5)]
    H = gop.stack(parts)
    assert np.array_equal(H @ x, [part @ x for part in parts])
    assert np.array_equal(H.H @ (H @ x), sum(part.H @ (part @ x) for part in parts))
    assert np.array_equal((H.H @ H) @ x, sum((part.H @ part) @ x for part in parts))


def test_a_weighted_fit_uses_the_own_solver_of_an_operator_with_orthonormal_rows():
    class Exact(gop.Mosaic):
        def solve_damped(self, r, mu):
            return self._backward(r) / (1 + mu)

    rng = np.random.default_rng(0)
    weights, r = rng.uniform(0, 2, (4, 5)) * (rng.random((4, 5)) < 0.8), rng.normal(size=(4, 5))
    H = gop.Diagonal(weights) @ Exact((4, 5))
    A = H.toarray()
    wanted = np.linalg.solve(A.T @ A + 0.3 * np.eye(60), A.T @ r.ravel())
    np.testing.assert_allclose(DampedFit(H).solve(r, 0.3).x.ravel(), wanted, atol=1e-12)

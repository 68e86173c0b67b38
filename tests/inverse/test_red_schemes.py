import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.optimize
import scipy.sparse.linalg
import skimage.data
from skimage.restoration import denoise_tv_chambolle, denoise_wavelet

import graphops as gop

SHAPE, SIGMA, WEIGHT = (12, 9), 2.0, 0.1
METHODS = ["fixed_point", "admm", "descent"]
X = skimage.data.camera()[120:132, 200:209].astype(float)
PSF = np.random.default_rng(0).dirichlet(np.ones(12)).reshape(4, 3)
MODELS = {
    "periodic": gop.Blur(PSF, SHAPE, boundary="periodic"),
    "decimated": gop.Decimate(2, SHAPE) @ gop.Blur(PSF, SHAPE),
    "mask": gop.Mask(np.random.default_rng(0).random(SHAPE) < 0.5),
    "pylops": pylops.Smoothing2D((3, 3), SHAPE),
}


def smooth(x, sigma):
    return scipy.ndimage.gaussian_filter(x, 1.0, axes=(0, 1))


W = smooth(np.eye(X.size).reshape(*SHAPE, -1), None).reshape(X.size, -1)


def problem(name):
    """The operator, the data, and the matrix and right-hand side of the closed form."""
    H = MODELS[name]
    y, matrix = H @ X, gop.aslinearoperator(H) @ np.eye(X.size)
    y = y + np.random.default_rng(1).normal(0, SIGMA, y.shape)
    return H, y, matrix.T @ matrix / SIGMA**2 + WEIGHT * (np.eye(X.size) - W), matrix.T @ y.ravel() / SIGMA**2


def red(y, H, denoiser=smooth, **options):
    return gop.red(y, H, denoiser, SIGMA, weight=WEIGHT, denoiser_sigma=5, **options)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", METHODS)
def test_a_symmetric_linear_denoiser_gives_the_closed_form(method, name):
    H, y, A, b = problem(name)
    np.testing.assert_allclose(red(y, H, method=method).x.ravel(), np.linalg.solve(A, b), rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "admm", "denoiser_steps": 3, "penalty": 0.1},
        {"method": "admm", "inner": "cg", "inner_maxiter": 3},
        {"inner": "richardson", "inner_maxiter": 5},
        {"method": "descent", "step": "armijo"},
    ],
)
def test_inner_counts_and_steps_do_not_move_the_answer(options):
    H, y, A, b = problem("periodic")
    solution = red(y, H, maxiter=2000, **options)
    assert solution.converged
    np.testing.assert_allclose(solution.x.ravel(), np.linalg.solve(A, b), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_give_the_bounded_minimum(method):
    H, y, A, b = problem("periodic")
    bounds, root = np.percentile(X, [30, 70]), np.linalg.cholesky(A)
    expected = scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, b), bounds, method="bvls").x
    np.testing.assert_allclose(red(y, H, method=method, bounds=bounds, maxiter=3000).x.ravel(), expected, rtol=1e-5)


def test_channels_matrices_and_float32_give_the_same_image():
    H, y, _, _ = problem("periodic")
    expected = red(y, H).x
    np.testing.assert_allclose(red(np.dstack([y, 2 * y]), H).x, np.dstack([expected, 2 * expected]), rtol=1e-5)
    np.testing.assert_allclose(red(y, H.toarray()).x, expected, rtol=1e-5)
    np.testing.assert_allclose(red(y.ravel(), H.tocsr(), x0=y).x, expected, rtol=1e-5)
    single = red(y.astype(np.float32), H)
    assert single.converged
    assert single.x.dtype == np.float32
    np.testing.assert_allclose(single.x, expected, rtol=1e-3)


def test_plug_and_play_equals_red_just_when_the_eigenvalues_are_1_or_beta_over_lambda():
    """Section 5.3, equation 49."""
    H, y, _, _ = problem("periodic")
    beta, modes = WEIGHT / 2, np.linalg.eigh(W)[1]

    def gap(low):
        matrix = modes * np.where(np.arange(X.size) < 80, low, 1) @ modes.T

        def f(x, sigma):
            return (matrix @ x.ravel()).reshape(SHAPE)

        plugged = gop.plug_and_play(y, H, f, SIGMA, penalty=beta, growth=1, maxiter=500, rtol=1e-10)
        return np.abs(plugged.x - red(y, H, f, method="admm", penalty=beta, rtol=1e-10, maxiter=500).x).max()

    assert gap(beta / WEIGHT) < 1e-5
    assert gap(0.2) > 0.1


@pytest.mark.parametrize(
    "denoiser",
    [
        lambda x, sigma: denoise_tv_chambolle(x, weight=sigma),
        # By default so small an image gets one level, which leaves the blur's first zero with no prior at all.
        lambda x, sigma: denoise_wavelet(x, sigma / 4, "db2", wavelet_levels=3, method="VisuShrink"),
        lambda x, sigma: scipy.ndimage.median_filter(x, 3),
    ],
)
def test_other_libraries_denoisers_deblur(denoiser):
    x = skimage.data.camera()[100:164, 200:264].astype(float)
    H = gop.Blur(np.full((5, 5), 1 / 25), x.shape)
    y = H @ x + np.random.default_rng(0).normal(0, SIGMA, x.shape)
    regularised = gop.red(y, H, denoiser, SIGMA, weight=0.02, denoiser_sigma=5, maxiter=30).x
    plugged = [gop.plug_and_play(y, H, denoiser, SIGMA, method=method).x for method in ("admm", "half_quadratic")]
    assert max(np.std(estimate - x) for estimate in (regularised, *plugged)) < 0.75 * np.std(y - x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("spoil", [lambda x: x * np.nan, lambda x: x[1:]])
def test_a_broken_denoiser_is_named_with_the_iteration(method, spoil):
    calls = []

    def flaky(x, sigma):
        calls.append(sigma)
        return spoil(x) if len(calls) == 3 else x / 2

    H, y, _, _ = problem("periodic")
    with pytest.raises(ValueError, match=r"(?s)flaky.*iteration 3|iteration 3.*flaky"):
        red(y, H, flaky, method=method)


@pytest.mark.parametrize("method", ["fixed_point", "admm"])
def test_a_failed_inner_solve_is_the_status(method):
    wrong_adjoint = scipy.sparse.linalg.LinearOperator((X.size, X.size), lambda x: x, lambda y: -y)
    with pytest.warns(UserWarning, match="dot test is off by 2 "):
        solution = red(X, wrong_adjoint, method=method)
    assert solution.status == "indefinite"
    assert np.isfinite(solution.x).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be"),
        ({"penalty": 1.0}, "penalty applies to"),
        ({"x0": X.T}, "x0 must have shape"),
        ({"inner": "lu"}, "inner must be"),
        ({"denoiser": None}, "denoiser must be"),
        ({"y": X.T}, "y must have the shape"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        red(**{"y": X, "H": MODELS["periodic"], **options})

import numpy as np
import pylops
import pytest
import scipy.interpolate
import scipy.sparse.linalg
import skimage.data
from skimage.restoration import richardson_lucy
from skimage.transform import resize

import graphops as gop

N = 48
X = 100 * resize(skimage.data.shepp_logan_phantom(), (N, N)).astype(np.float32)


@pytest.fixture(scope="module")
def radon():
    """PyLops' Radon transform as a sparse matrix, for speed."""
    axis, slopes = np.arange(float(N)), np.tan(np.linspace(-np.pi / 4, np.pi / 4, 10, endpoint=False))
    shallow = (
        gop.aslinearoperator(pylops.signalprocessing.Radon2D(axis, axis, slopes, engine="numba")).tocsr().T.tocsr()
    )
    turned = np.rot90(np.arange(N * N).reshape(N, N)).ravel()
    return gop.aslinearoperator(scipy.sparse.vstack([shallow, shallow[:, turned]]), dims=(N, N), dimsd=(20, N))


def measure(H, share=0.01):
    y = H @ X
    sigma = share * float(np.abs(y).max())
    return y + np.random.default_rng(0).normal(0, sigma, y.shape).astype(np.float32), sigma


def error(x):
    return np.sqrt(np.mean((x.reshape(X.shape) - X) ** 2))


def test_few_projections_give_3_db_more_than_the_best_early_stop_with_or_without_sigma(radon):
    y, sigma = measure(radon)
    lsqr = min(error(scipy.sparse.linalg.lsqr(radon, y.ravel(), iter_lim=steps)[0]) for steps in range(4, 40, 3))
    assert error(gop.restore(y, radon, sigma)) < lsqr / np.sqrt(2)
    assert error(gop.restore(y.ravel(), radon)) < lsqr / np.sqrt(2)


@pytest.mark.parametrize("gain", [1e-6, 1e5])
def test_the_norm_of_the_operator_does_not_matter(radon, gain):
    y, sigma = measure(radon)
    assert np.std(gop.restore(gain * y, gain * radon, gain * sigma) - gop.restore(y, radon, sigma)) < 0.1


def test_a_pylops_operator_that_is_blind_to_constants_is_inverted_but_for_the_mean():
    H = pylops.Gradient((N, N), kind="forward")
    y, sigma = measure(H)
    assert np.std(gop.restore(y, H, sigma) - X) < sigma


def test_channels_stay_first_or_last_when_the_data_have_other_axes(radon):
    y, sigma = measure(radon)
    pair = np.stack([y.ravel(), y.ravel() / 2])
    first, last = gop.restore(pair, radon, sigma, channel_axis=0), gop.restore(pair.T, radon, sigma, channel_axis=1)
    assert last.shape == (N, N, 2)
    np.testing.assert_allclose(np.moveaxis(first, 0, -1), last, atol=0.01)


@pytest.mark.parametrize("exposure", [0.3, 10])
def test_counts_beat_the_best_richardson_lucy_and_a_gaussian_model(exposure):
    psf = np.full((3, 3), 1 / 9)
    H = exposure * gop.Blur(psf, X.shape)
    counts = np.random.default_rng(0).poisson((H @ X).clip(0))
    x = gop.restore(counts, H, noise="poisson")
    assert x.min() >= 0
    assert x.mean() == pytest.approx(X.mean(), rel=0.05)
    assert error(x) < min(
        error(richardson_lucy(counts / exposure, psf, steps, clip=False)) for steps in (1, 2, 4, 8, 16)
    )
    assert error(x) < error(gop.restore(counts, H, np.sqrt(counts.mean())))


@pytest.mark.parametrize("share", [1, 0.5])
def test_the_noise_is_estimated_where_the_operator_damps_nothing(share):
    kept = np.flatnonzero(np.random.default_rng(1).random(N * N) < share)
    H = 3 * gop.aslinearoperator(pylops.Restriction(N * N, kept), dims=(N, N))
    y, sigma = measure(H, 0.1)
    assert error(gop.restore(y, H)) < 1.1 * error(gop.restore(y, H, sigma))


def test_exact_samples_are_filled_in_better_than_by_linear_interpolation():
    observed = np.random.default_rng(0).random(X.shape) < 0.6
    linear = scipy.interpolate.griddata(np.argwhere(observed), X[observed], tuple(np.indices(X.shape)), fill_value=0)
    assert error(gop.restore(observed * X, gop.Mask(observed), 0)) < error(linear)


def test_no_counts_give_a_black_image():
    assert not gop.restore(np.zeros((6, 7), np.uint8), gop.Identity((6, 7)), noise="poisson").any()


def test_a_wrong_adjoint_gives_a_warning_and_a_finite_image():
    H = scipy.sparse.linalg.LinearOperator((N * N, N * N), lambda x: x, lambda y: -y)
    with pytest.warns(RuntimeWarning, match="restore broke down"), pytest.warns(UserWarning, match="dot test"):
        assert np.isfinite(gop.restore(X, H, 1)).all()


@pytest.mark.parametrize(
    ("y", "H", "options", "message"),
    [
        (X, gop.Identity((N, 5)), {}, "y must have the shape"),
        (X, 0 * gop.Identity((N, N)), {}, "H must have a finite norm"),
        (X, gop.Identity((N, N)), {"noise": "speckle"}, "noise must be"),
        (X - 1, gop.Identity((N, N)), {"noise": "poisson"}, "y must hold counts"),
        (X, gop.Identity((N, N)), {"noise": "poisson", "sigma": 1}, "sigma must be None"),
    ],
)
def test_bad_input_is_named(y, H, options, message):
    with pytest.raises(ValueError, match=message):
        gop.restore(y, H, **options)

import numpy as np
import pylops
import pytest
import scipy.interpolate
import scipy.ndimage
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


def rms(a, b):
    return np.sqrt(np.mean(np.abs(a - b) ** 2))


def with_noise(y, sigma):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, sigma, y.shape) + (1j * rng.normal(0, sigma, y.shape) if np.iscomplexobj(y) else 0)
    return (y + noise).astype(y.dtype)


def counting(H):
    """The same operator with no structure, and a list that grows with each product."""
    calls = []

    def counted(A):
        return lambda v: calls.append(1) or A @ v

    plain = scipy.sparse.linalg.LinearOperator(H.shape, counted(H), counted(H.H), dtype=H.dtype)
    return gop.aslinearoperator(plain, H.dims, H.dimsd), calls


@pytest.fixture(scope="module")
def scan():
    """Four coils that see a disk, and a third of the spectrum: the operator, the disk and a complex image."""
    rows, columns = np.indices(X.shape) / N - 0.5
    disk = np.hypot(rows, columns) < 0.48
    coils = np.array([np.exp(2 * (a * rows + b * columns) * (1 + 1j)) for a, b in [(1, 0), (-1, 0), (0, 1), (0, -1)]])
    coils *= disk / np.linalg.norm(coils, axis=0)
    sampled = (np.random.default_rng(0).random(X.shape) < 0.25) | (np.hypot(rows, columns) < 0.15)
    H = gop.stack([gop.Fourier(X.shape, sampled) @ gop.Diagonal(coil) for coil in coils])
    return H, disk, (X * disk * np.exp(3j * rows)).astype(np.complex64)


def test_a_complex_scan_beats_the_best_ridge_by_3_db_and_is_zero_outside_its_support(scan):
    H, disk, truth = scan
    y = with_noise(H @ truth, 2)
    ridge = min(
        rms(scipy.sparse.linalg.lsqr(H, y.ravel(), damp, iter_lim=60)[0], truth.ravel()) for damp in (0.05, 0.1, 0.2)
    )
    x = gop.restore(y, H, 2, support=disk)
    assert x.dtype == np.complex64
    assert not x[~disk].any()
    assert rms(x, truth) < ridge / np.sqrt(2)
    assert rms(gop.restore(y, H, 2, support=disk, quality="best"), truth) < rms(x, truth)


def test_real_keeps_the_unknown_real_and_gains_from_knowing_it(scan):
    H, disk, _ = scan
    y = with_noise(H @ X, 2)
    x = gop.restore(y, H, 2, support=disk, real=True, bounds=(0, None))
    assert x.dtype == np.float32
    assert x.min() >= 0
    assert rms(x, X * disk) < rms(gop.restore(y, H, 2, support=disk), X * disk)


def test_a_wide_unseen_area_gives_a_warning_that_names_support_unless_h_only_samples(scan):
    H, disk, truth = scan
    with pytest.warns(UserWarning, match="does not see 2.% of the image.*support="):
        gop.restore(H @ truth, H, 2)
    assert gop.restore(disk * (X + 50), gop.Mask(disk), 2)[0, 0] > 30


def test_restore_is_a_problem_solved_under_a_plug_in(scan):
    H, disk, truth = scan
    y = with_noise(H @ truth, 2)
    solution = gop.Problem(y, H, 2, support=disk).solve(gop.priors.PlugIn(gop.denoisers.IteratedNLM()))
    np.testing.assert_array_equal(gop.restore(y, H, 2, support=disk), solution.x)


def test_a_scan_takes_few_products_and_its_noise_is_found_with_half_as_many_again(scan):
    H, disk, truth = scan
    y, (plain, calls) = with_noise(H @ truth, 2), counting(H)
    gop.restore(y, plain, 2, support=disk)
    with_sigma = len(calls)
    assert with_sigma < 2 * 90
    assert gop.Problem(y, plain).noise.sigma == pytest.approx(2, rel=0.15)
    assert len(calls) < 1.5 * with_sigma


@pytest.mark.parametrize("share", [0.003, 0.03])
def test_the_noise_of_a_sinogram_is_found(share):
    H = gop.Radon(X.shape, np.arange(0, 180, 3))
    y, sigma = measure(H, share)
    assert gop.Problem(y, H).noise.sigma == pytest.approx(sigma, rel=0.25)


def test_bounds_do_more_for_few_projections_than_clipping_the_result():
    H = gop.Radon(X.shape, np.arange(0, 180, 12))
    y, sigma = measure(H)
    x = gop.restore(y, H, sigma, bounds=(0, None))
    assert x.min() >= 0
    assert error(x) < error(gop.restore(y, H, sigma).clip(0))


COLOUR = skimage.data.astronaut()[70:118, 190:239].astype(np.float32)


def bilinear(raw, H):
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    return scipy.ndimage.convolve(H.T @ raw, tent) / scipy.ndimage.convolve(H.observed.astype(float), tent)


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_a_mosaic_keeps_its_values_and_beats_bilinear_interpolation_by_4_db(pattern):
    H = gop.Mosaic(COLOUR.shape[:2], pattern)
    raw = H @ COLOUR
    x = gop.restore(raw, H, 0, channel_axis=-1)
    np.testing.assert_allclose(H @ x, raw, atol=1e-3)
    assert rms(x, COLOUR) < 0.63 * rms(bilinear(raw, H), COLOUR)


@pytest.mark.parametrize("options", [{"sigma": 10}, {}, {"sigma": np.full(COLOUR.shape[:2], 10.0), "quality": "best"}])
def test_a_noisy_mosaic_comes_out_1_db_better_than_by_interpolating_and_then_denoising(options):
    H = gop.Mosaic(COLOUR.shape[:2])
    raw = with_noise(H @ COLOUR, 10)
    x = gop.restore(raw, H, channel_axis=-1, bounds=(0, 230), **options)
    in_turn = min(rms(gop.denoise(bilinear(raw, H), s, channel_axis=-1).clip(0, 230), COLOUR) for s in (5, 10, 15))
    assert x.max() <= 230
    assert rms(x, COLOUR) < 0.89 * in_turn


def test_a_mosaic_of_counts_with_dead_pixels_is_demosaiced():
    H = gop.Mosaic(COLOUR.shape[:2])
    counts = np.random.default_rng(0).poisson(H @ COLOUR)
    dead = np.random.default_rng(1).random(counts.shape) < 0.05
    x = gop.restore(np.ma.MaskedArray(counts * ~dead, dead), H, noise="poisson", channel_axis=-1)
    assert rms(x, COLOUR) < 0.7 * rms(bilinear(counts.astype(float), H), COLOUR)


def crosstalk(axis):
    """A blur, and a matrix on the channels, which lie along ``axis``."""
    truth = np.moveaxis(COLOUR[:32, :33], -1, axis)
    mix, same = np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.0, 0.3, 0.7]]), scipy.sparse.eye_array(32 * 33)
    matrix = scipy.sparse.kron(mix, same) if axis == 0 else scipy.sparse.kron(same, mix)
    blur = gop.Blur(np.expand_dims(np.full((3, 3), 1 / 9), axis), truth.shape)
    return blur @ gop.aslinearoperator(matrix, truth.shape, truth.shape), truth


def test_an_operator_that_mixes_channels_is_undone_wherever_they_lie():
    (first, planes), (last, truth) = crosstalk(0), crosstalk(-1)
    y = with_noise(last @ truth, 1)
    x = gop.restore(y, last, 1, channel_axis=-1)
    assert rms(x, truth) < 0.6 * rms(y, truth)
    moved = gop.restore(np.moveaxis(y, -1, 0), first, 1, channel_axis=0)
    assert rms(moved, planes) == pytest.approx(rms(x, truth), rel=0.03)


def test_a_denoisers_channel_axis_names_the_channels_in_dims():
    H, truth = crosstalk(-1)
    y, NLM = with_noise(H @ truth, 1), gop.denoisers.NLM
    x = gop.restore(y, H, 1, denoiser=NLM(channel_axis=-1))
    np.testing.assert_array_equal(x, gop.restore(y, H, 1, denoiser=NLM(), channel_axis=-1))
    with pytest.warns(UserWarning, match="treated as a volume"):
        assert rms(x, gop.restore(y, H, 1, denoiser=NLM())) > 0.1


def test_a_streaked_texture_is_not_taken_for_correlated_noise():
    x = skimage.data.camera()[100:164, 200:264].astype(np.float32)
    H = gop.Blur(np.eye(9) / 9, x.shape)
    assert gop.Problem(with_noise(H @ x, 1), H).noise.level(x) == pytest.approx(1, rel=0.2)

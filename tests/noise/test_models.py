import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import graphops as gop
from graphops.noise import Correlated, Curve, PoissonGaussian, White
from graphops.noise.request import as_noise

FREQUENCY = np.pi * np.linspace(0, 1, 33)
SMOOTH = np.exp(-np.add.outer(FREQUENCY**2, FREQUENCY**2) * 0.8**2) + 0.01  # a Gaussian filter of 0.8, and a floor
MIXED = np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
MODELS = [
    White(3),
    White([1, 2, 3]),
    PoissonGaussian(2, 1.5, 10),
    PoissonGaussian([1, 2, 4], offset=[0, 5, 5]),
    Curve([0, 50, 200], [2, 6, 3]),
    Curve([0, 200], [[1, 2, 3], [6, 5, 4]]),
    Correlated(PoissonGaussian(2), SMOOTH, MIXED, channel_axis=-1),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_samples_have_the_stated_mean_and_variance(model):
    mean = np.broadcast_to([20.0, 60.0, 150.0], (200, 200, 3))
    y = model.sample(mean, rng=0)
    assert_allclose(y.mean(axis=(0, 1)), mean[0, 0], rtol=0.01)
    assert_allclose(y.var(axis=(0, 1)), model.variance(mean)[0, 0], rtol=0.06)
    assert_array_equal(y, model.sample(mean, np.random.default_rng(0)))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_stabilising_gives_a_variance_of_one_and_is_undone_without_bias(model):
    mean = np.broadcast_to([70.0, 100.0, 150.0], (200, 200, 3))
    z = model.stabilise(model.sample(mean, rng=0))
    assert_allclose(z.var(axis=(0, 1)), 1, rtol=0.06)
    assert_allclose(model.unstabilise(z.mean(axis=(0, 1))), mean[0, 0], rtol=0.005)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_models_are_frozen_and_compare_hash_and_pickle(model):
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert hash(copy) == hash(model)
    assert [other == model for other in MODELS].count(True) == 1
    with pytest.raises(AttributeError):
        model.limits = (0, 1)


def test_a_model_prints_as_the_call_that_makes_it():
    assert repr(PoissonGaussian(2.5, 1, 100, limits=(None, 65535))) == (
        "PoissonGaussian(gain=2.5, sigma=1, offset=100, limits=(-inf, 65535))"
    )
    assert repr(White(np.arange(12.0).reshape(3, 4))) == "White(sigma=<3×4 values from 0 to 11>)"


@pytest.mark.parametrize("photons", [0.1, 1, 5])
@pytest.mark.parametrize("read", [0, 0.4, 3])
def test_the_inverse_is_unbiased_for_few_photons(photons, read):
    rng, model = np.random.default_rng(0), PoissonGaussian(2, 2 * read, 100)
    y = 2 * rng.normal(rng.poisson(photons, 200_000), read) + 100
    assert model.unstabilise(model.stabilise(y).mean()) == pytest.approx(y.mean(), abs=0.012)


@pytest.mark.parametrize("mean", [3.0, 128.0, 250.0])
def test_the_inverse_undoes_clipping(mean):
    model, y = White(25, limits=(0, 255)), np.clip(np.random.default_rng(0).normal(mean, 25, 200_000), 0, 255)
    assert model.unstabilise(model.stabilise(y).mean()) == pytest.approx(mean, abs=0.25)


def test_a_spectrum_draws_the_noise_of_its_filter():
    drawn = Correlated(White(1), SMOOTH - 0.01).sample(np.zeros((256, 256)), rng=0)
    filtered = gaussian_filter(np.random.default_rng(1).normal(size=(256, 256)), 0.8)
    for lag in (1, 2):
        ours, peer = (np.corrcoef(x[lag:].ravel(), x[:-lag].ravel())[0, 1] for x in (drawn, filtered))
        assert ours == pytest.approx(peer, abs=0.02)


def test_whitening_makes_the_noise_white_and_has_its_adjoint():
    model = Correlated(PoissonGaussian(2), np.stack([SMOOTH, SMOOTH**2, SMOOTH], -1), MIXED, channel_axis=0)
    mean = np.linspace(50, 500, 3 * 128 * 128).reshape(3, 128, 128)
    white = model.whitening(mean) @ (model.sample(mean, rng=0) - mean)
    neighbours = np.concatenate([white[:, 1:], white[:, :-1]]).reshape(6, -1)
    assert_allclose(np.cov(neighbours), np.eye(6), atol=0.04)
    A = model.whitening(mean[:, :4, :5])
    assert_allclose(A.T.toarray(), A.toarray().T, atol=1e-9)


def test_the_uncorrelated_model_has_the_power_of_low_and_middle_frequencies():
    model = Correlated(White(2), SMOOTH)
    noise = model.sample(np.zeros((256, 256)), rng=0)
    low = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)) < 0.2
    assert model.level(noise) ** 2 == pytest.approx(
        (np.abs(np.fft.fft2(noise, norm="ortho")) ** 2)[low].mean(), rel=0.06
    )


def test_complex_noise_has_sigma_in_each_part():
    y = White(3).sample(np.zeros(20_000, np.complex64), rng=0)
    assert y.dtype == np.complex64
    assert_allclose(np.cov(y.real, y.imag), 9 * np.eye(2), atol=0.3)


@pytest.mark.parametrize("sigma", [[1, 2, 3], [[[1]], [[2]], [[3]]], np.arange(20).reshape(4, 5)])
def test_a_sigma_follows_the_channels_to_the_end_and_into_a_tile(sigma):
    sigma = np.array(sigma)
    full = np.moveaxis(np.broadcast_to(sigma[:, None, None] if sigma.ndim == 1 else sigma, (3, 4, 5)), 0, -1)
    tile = as_noise(sigma, None, (3, 4, 5), 0).cut(np.s_[1:3, 2:])
    assert_array_equal(tile.variance(np.zeros((2, 3, 3))), full[1:3, 2:] ** 2)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: White(-1), ValueError, "sigma must be at least 0"),
        (lambda: White([1, np.nan]), ValueError, "each value of sigma"),
        (lambda: White("3"), TypeError, "sigma"),
        (lambda: White(1, limits=(5, 2)), ValueError, "limits"),
        (lambda: PoissonGaussian(0), ValueError, "gain"),
        (lambda: Curve([2, 1], [1, 1]), ValueError, "levels"),
        (lambda: Curve([1, 2], [1, 1, 1]), ValueError, "sigmas"),
        (lambda: Correlated(3), TypeError, "marginal"),
        (lambda: Correlated(White(1), channels=[[1, 2], [2, 1]]), ValueError, "correlation matrix"),
        (lambda: Correlated(White(1), SMOOTH).sample(np.zeros(9)), ValueError, "spectrum"),
        (lambda: as_noise(2, White(1), (4, 4), None), ValueError, "sigma must be None"),
        (lambda: as_noise(2, "poisson", (4, 4), None), ValueError, "sigma must be None"),
        (lambda: as_noise(None, "pink", (4, 4), None), ValueError, "noise must be one of"),
        (lambda: as_noise([1, 2, 3], None, (4, 4), None), ValueError, r"sigma must .* shape \(3,\)"),
        (lambda: gop.noise.fit(np.ones((9, 9)), kind="pink"), ValueError, "kind"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()

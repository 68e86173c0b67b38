import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

import graphops as gop

PHOTOGRAPHS = [data.camera(), data.coffee()]


def noisy(clean, sigma):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def estimate(y):
    return gop.estimate_noise(y, channel_axis=-1 if y.ndim == 3 else None)


def as_bytes(y):
    return np.clip(y.round(), 0, 255).astype(np.uint8)


def compressed(y, quality):
    file = io.BytesIO()
    Image.fromarray(y).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))


@pytest.mark.parametrize("clean", PHOTOGRAPHS, ids=["grey", "colour"])
class TestPhotographs:
    @pytest.mark.parametrize("sigma", [4, 40])
    def test_white_noise(self, clean, sigma):
        assert estimate(noisy(clean, sigma)) == pytest.approx(sigma, rel=0.06)

    def test_blurred(self, clean):
        assert estimate(noisy(gaussian_filter(clean * 1.0, 2, axes=(0, 1)), 1)) == pytest.approx(1, rel=0.05)

    @pytest.mark.parametrize("sigma", [10, 40])
    def test_clipped(self, clean, sigma):
        assert estimate(as_bytes(noisy(1.5 * clean - 60, sigma))) == pytest.approx(sigma, rel=0.08)

    @pytest.mark.parametrize("quality", [50, 75, 95])
    def test_compressed_and_cropped(self, clean, quality):
        y = compressed(as_bytes(noisy(clean, 20)), quality)
        left = (y * 1.0 - compressed(clean, quality)).std()
        assert estimate(y[3:, 5:]) == pytest.approx(left, rel=0.2)

    def test_half_masked(self, clean):
        y = noisy(clean, 8)
        y[:, :300] = 77
        assert estimate(y) == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("shape", [(20_000,), (1, 20_000), (30, 30, 30), (2, 100, 100)])
def test_signals_and_volumes(shape):
    assert gop.estimate_noise(noisy(np.zeros(shape), 3)) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e6), (-1, 0)])
def test_the_estimate_follows_the_units(scale, offset):
    y = noisy(PHOTOGRAPHS[0][:200, :200], 10)
    assert estimate((scale * y + offset).astype(np.float32)) == pytest.approx(abs(scale) * estimate(y), rel=1e-2)


@pytest.mark.parametrize("y", [np.ones(1), np.full((60, 60), 3.3), np.kron(np.eye(3), np.ones((30, 30)))])
def test_an_image_without_noise_has_none(y):
    assert gop.estimate_noise(y) == 0

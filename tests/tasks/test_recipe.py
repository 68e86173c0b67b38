"""What deblur, upscale, inpaint and restore share."""

import numpy as np
import pytest
import skimage.data
from skimage.restoration import denoise_tv_chambolle

import graphops as gop

COLOUR = skimage.data.astronaut()[100:132, 180:211]
GREY = COLOUR[..., 1]


def pixels(y, channel_axis=None):
    return np.shape(y) if channel_axis is None else tuple(np.delete(np.shape(y), channel_axis).tolist())


def box(dims):
    psf = np.ones([min(3, n) for n in dims])
    return psf / psf.size


def deblur(y, sigma, **options):
    return gop.deblur(y, box(pixels(y, options.get("channel_axis"))), sigma, **options)


def upscale(y, sigma, **options):
    return gop.upscale(y, 2, sigma, **options)


def upscale_with_psf(y, sigma, **options):
    return gop.upscale(y, 2, sigma, psf=box(pixels(y, options.get("channel_axis"))), **options)


def inpaint(y, sigma, **options):
    missing = np.random.default_rng(0).random(pixels(y, options.get("channel_axis"))) < 0.4
    return gop.inpaint(y, missing, sigma, **options)


def restore(y, sigma, **options):
    dims = pixels(y, options.get("channel_axis"))
    return gop.restore(y, gop.Blur(box(dims), dims), sigma, **options)


pytestmark = pytest.mark.parametrize("task", [deblur, upscale, upscale_with_psf, inpaint, restore])


@pytest.mark.parametrize("sigma", [4.0, None])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (257, -3e4), (1, 1e6)])
def test_it_commutes_with_scaling_and_shifting_in_float32(task, scale, shift, sigma):
    x = task((scale * GREY.astype(float) + shift).astype(np.float32), sigma and sigma * scale)
    assert x.dtype == np.float32
    assert np.sqrt(np.mean(((x.astype(float) - shift) / scale - task(GREY, sigma)) ** 2)) < 0.1


@pytest.mark.parametrize("sigma", [None, 0, 3])
@pytest.mark.parametrize("value", [0.0, -0.1, 1e6 + 0.5])
def test_a_constant_comes_back(task, value, sigma):
    np.testing.assert_allclose(task(np.full((9, 10), value, np.float32), sigma), value, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 3), (40,), (5, 6, 7)])
def test_small_images_signals_and_volumes_work(task, shape):
    x = task(np.random.default_rng(0).random(shape, np.float32), None)
    assert x.shape == tuple(n * (2 if "upscale" in task.__name__ else 1) for n in shape)
    assert np.isfinite(x).all()


def test_the_layout_is_kept_and_the_input_is_not_written(task):
    planes = np.moveaxis(COLOUR.astype(np.float32), -1, 0)
    planes.flags.writeable = False
    np.testing.assert_allclose(
        np.moveaxis(task(planes, 4, channel_axis=0), 0, -1), task(COLOUR, 4, channel_axis=-1), atol=0.01
    )


def test_a_users_denoiser_sees_the_units_and_the_axes_of_the_data(task):
    seen = []

    def tv(x, sigma):
        seen.append((x.ndim, x.mean(), sigma))
        return denoise_tv_chambolle(x, weight=sigma, max_num_iter=10)

    task(GREY + 1000.0, 4, denoiser=tv)
    ndims, means, levels = zip(*seen, strict=True)
    assert set(ndims) == {2}
    np.testing.assert_allclose(means, GREY.mean() + 1000, atol=15)
    assert 255 > levels[0] > levels[-1] > 0.5


def test_a_denoiser_that_returns_nan_is_named(task):
    def broken(x, sigma):
        return x * np.nan

    with pytest.raises(ValueError, match=r"broken .* iteration 1"):
        task(GREY, 4, denoiser=broken)


def test_it_is_silent_unless_asked_for_progress(task, capsys):
    task(GREY, 4)
    assert capsys.readouterr() == ("", "")
    task(GREY, 4, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("y", "sigma", "options", "message"),
    [
        (GREY, -1, {}, "sigma must be"),
        (GREY, 1, {"quality": "good"}, "quality must be"),
        (GREY, 1, {"denoiser": "nlm"}, "denoiser must be"),
        (GREY, 1, {"bounds": (3, 1)}, "bounds must have low <= high"),
        (GREY, 1, {"noise": "poisson"}, "sigma must be None"),
        (GREY * np.nan, 1, {}, "NaN"),
    ],
)
def test_bad_input_is_named(task, y, sigma, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        task(y, sigma, **options)


def test_only_restore_takes_complex_data(task):
    if task is restore:
        np.testing.assert_allclose(task(GREY * (1 + 1j), 4), task(GREY, 4) * (1 + 1j), atol=0.5)
    else:
        with pytest.raises(TypeError, match="y must be real"):
            task(GREY * 1j, 4)


@pytest.mark.parametrize("quality", ["fast", "best"])
def test_bounds_hold_inside_the_iteration(task, quality):
    low, high = np.percentile(GREY, [30, 70])
    x = task(GREY, 4, bounds=(low, high), quality=quality)
    assert low <= x.min() < x.max() <= high
    assert np.abs(x - task(GREY, 4, quality=quality).clip(low, high)).max() > 1


def test_a_white_model_is_the_same_as_sigma(task):
    np.testing.assert_array_equal(task(GREY, None, noise=gop.noise.White(4)), task(GREY, 4))


def test_a_quality_that_a_denoiser_overrides_is_warned_of(task):
    with pytest.warns(UserWarning, match="quality='best' has no effect"):
        task(GREY, 4, denoiser=gop.denoisers.Median(), quality="best")


def test_colour_without_a_channel_axis_is_warned_of(task):
    with pytest.warns(UserWarning, match="looks like colour"):
        task(COLOUR[:6, :6], 4)

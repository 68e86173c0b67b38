"""Awkward arrays, through every task, every denoiser and the graph."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import graphops as gop

PICTURE = np.clip(data.camera()[100:136, 200:241] + np.random.default_rng(0).normal(0, 8, (36, 41)), 0, 255).round()


def pixels(y, options):
    shape = list(np.shape(y))
    if options.get("channel_axis") is not None:
        del shape[options["channel_axis"]]
    return tuple(shape)


def psf(y, options):
    box = np.ones([min(3, max(length, 1)) for length in pixels(y, options)])
    return box / box.size


def mask(y, options):
    shape = pixels(y, options)
    return np.arange(np.prod(shape)).reshape(shape) % 3 == 1


def blur(y, options):
    return gop.Blur(psf(y, options), np.maximum(pixels(y, options), 1))


def with_quality(quality):
    return {
        f"denoise-{quality}": lambda y, s, **o: gop.denoise(y, s, quality=quality, **o),
        f"deblur-{quality}": lambda y, s, **o: gop.deblur(y, psf(y, o), s, quality=quality, **o),
        f"upscale-{quality}": lambda y, s, **o: gop.upscale(y, 2, s, quality=quality, **o),
        f"inpaint-{quality}": lambda y, s, **o: gop.inpaint(y, mask(y, o), s, quality=quality, **o),
        f"restore-{quality}": lambda y, s, **o: gop.restore(y, blur(y, o), s, quality=quality, **o),
    }


def filtered(y, sigma, channel_axis=None):
    W = gop.graph(y, gop.NLM(sigma, 2, 3), channel_axis=channel_axis).W
    return W @ y if channel_axis is None else np.moveaxis(W @ np.moveaxis(y, channel_axis, -1), -1, channel_axis)


TASKS = with_quality("fast") | with_quality("best")
DENOISERS = [getattr(gop.denoisers, name) for name in ("Median", "Gaussian", "Wiener", "Bilateral", "NLM", "RKHS")]
CALLS = (
    TASKS
    | {"enhance": lambda y, s, **o: gop.enhance(y, **o), "graph": filtered}
    | {kind.__name__: lambda y, s, kind=kind, **o: kind(**o)(y, s) for kind in DENOISERS}
)


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def assert_same_picture(found, expected):
    """To a fifth of a grey level on average. Rounding may swap two equally good matches of a patch."""
    assert found.shape == expected.shape
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.2


def test_the_type_and_the_scale_do_not_change_the_picture(call):
    expected = call(PICTURE, 8)
    assert expected.dtype == np.float64
    for y, scale in [
        (PICTURE.astype(np.uint8), 1),
        ((PICTURE / 255).astype(np.float32), 1 / 255),
        ((PICTURE * 257).astype(np.uint16), 257),
        ((PICTURE * 1e-9).astype(np.float32), 1e-9),
    ]:
        found = call(y, 8 * scale)
        assert found.dtype == np.float32
        assert_same_picture(found.astype(float) / scale, expected)


@pytest.mark.parametrize("name", [name for name in CALLS if not name.startswith("restore")])
@pytest.mark.parametrize("offset", [-300, 1e6])
def test_an_offset_passes_through(name, offset):
    assert_same_picture(CALLS[name]((PICTURE + offset).astype(np.float32), 8) - offset, CALLS[name](PICTURE, 8))


@pytest.mark.parametrize("value", [0.0, -7.5])
def test_a_constant_comes_back(call, value):
    assert_allclose(call(np.full((20, 23), value), 2), value, atol=1e-5)


@pytest.mark.parametrize("sigma", [0, None])
@pytest.mark.parametrize("name", TASKS)
def test_no_noise_and_unknown_noise(name, sigma):
    assert_allclose(TASKS[name](np.full((20, 23), 3.0), sigma), 3, atol=1e-5)
    assert abs(TASKS[name](PICTURE, sigma).mean() - PICTURE.mean()) < 2


def test_the_layout_in_memory_does_not_matter(call):
    y = PICTURE.astype(np.float32)
    expected, frozen = call(y, 8), y.copy()
    frozen.flags.writeable = False
    for variant in (np.asfortranarray(y), np.repeat(y[::-1], 2, axis=1)[::-1, ::2], y.astype(">f4"), frozen):
        assert_same_picture(call(variant, 8), expected)
    assert_array_equal(y, PICTURE)


def test_channels_may_come_first(call):
    y = np.dstack([PICTURE, PICTURE[::-1], 255 - PICTURE])
    assert_same_picture(np.moveaxis(call(np.moveaxis(y, -1, 0), 8, channel_axis=0), 0, -1), call(y, 8, channel_axis=-1))


@pytest.mark.parametrize("shape", [(1,), (40,), (1, 1), (1, 17), (17, 1), (2, 3), (1, 1, 1), (3, 4, 5)])
def test_a_tiny_image_works(call, shape):
    y = np.random.default_rng(0).normal(100, 5, shape)
    found = call(y, 5)
    assert found.shape in (shape, tuple(2 * length for length in shape))
    assert (abs(found - 100) < 60).all()


def test_a_volume_that_looks_like_colour_is_warned_of(call):
    with pytest.warns(UserWarning, match="looks like colour"):
        call(np.dstack([PICTURE[:8, :9]] * 3), 8)


@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        (np.zeros((0, 5)), ValueError, "empty"),
        (np.where(np.arange(36)[:, None] + np.arange(41) == 0, np.nan, PICTURE), ValueError, "1 NaN"),
        (np.where(np.arange(36)[:, None] + np.arange(41) == 0, np.inf, PICTURE), ValueError, "1 NaN or infinite"),
        (np.ones((2, 2, 2, 2)), ValueError, "1, 2 or 3 axes|a signal, an image or a volume"),
        (np.array([["a", "b"]]), TypeError, "array of (real )?numbers"),
    ],
    ids=["empty", "nan", "infinite", "four axes", "text"],
)
@pytest.mark.parametrize("name", CALLS)
def test_what_is_no_image_is_refused(name, y, error, message):
    if name.startswith("deblur") and message == "1 NaN":  # it leaves NaN out of the fit
        assert np.isfinite(CALLS[name](y, 8)[1:, 1:]).all()
        return
    with pytest.raises(error, match=message):
        CALLS[name](y, 8)


@pytest.mark.parametrize("name", CALLS)
def test_a_complex_image_is_filtered_or_refused(name):
    y = PICTURE + 1j * PICTURE[::-1]
    if name.startswith(("deblur", "upscale", "inpaint", "enhance")):
        with pytest.raises(TypeError, match="must be real"):
            CALLS[name](y, 8)
    else:
        found = CALLS[name](y, 8)
        assert found.dtype == np.complex128
        assert 0 < (found - y).std() < 0.5 * y.std()


@pytest.mark.parametrize("kind", [*DENOISERS, gop.denoisers.PatchGroups])
def test_a_denoiser_can_be_pickled(kind):
    assert pickle.loads(pickle.dumps(kind(channel_axis=0))) == kind(channel_axis=0)


@pytest.mark.parametrize("name", TASKS)
def test_a_task_is_silent_and_leaves_the_global_generator_alone(name, capfd):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert_array_equal(TASKS[name](PICTURE, None), TASKS[name](PICTURE, None))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert capfd.readouterr() == ("", "")

"""The guard round any denoiser, and complex images."""

import pickle

import numpy as np
import pytest

import graphops as gop
from graphops.denoisers.base import Guarded

RNG = np.random.default_rng(0)
GREY, COLOUR = RNG.normal(size=(20, 24, 1)), RNG.normal(size=(20, 24, 3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (gop.denoisers.NLM, r"instance, such as NLM\(\)"),
        (gop.NLM(1.0, 1, 2), r"not the kernel .* graphops.denoisers.NLM\(\)"),
        (gop.NLM, "not the kernel"),
        (gop.Identity(3), "lambda x, _: W @ x"),
        ("nlm", "callable"),
    ],
)
def test_what_is_no_denoiser_is_explained(given, message):
    with pytest.raises(TypeError, match=message):
        Guarded(given)


@pytest.mark.parametrize(
    ("x", "channels", "shape"), [(GREY, False, (20, 24)), (COLOUR, True, (20, 24, 3)), (GREY, None, (20, 24, 1))]
)
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_function_gets_real_copies_in_its_own_layout(x, channels, shape, factor):
    x, buffer = x * factor, np.empty(shape)
    before = x.copy()

    def halve(image, sigma):
        assert (image.shape, image.dtype) == (shape, np.float64)
        image /= 2
        buffer[...] = image
        return buffer

    np.testing.assert_array_equal(Guarded(halve, channels)(x, 1), before / 2)
    np.testing.assert_array_equal(x, before)


def test_a_bad_answer_names_the_denoiser_and_the_iteration():
    def fragile(x, sigma):
        return x * (1 if sigma else np.nan)

    f = Guarded(fragile, False).for_run(GREY, calls_per_iteration=2)
    f(GREY, 1), f(GREY, 1)
    with pytest.raises(ValueError, match=r"fragile returned 480 NaN .* at iteration 2"):
        f(GREY, 0)
    with pytest.raises(ValueError, match=r"shape \(24, 20\) for an input of shape \(20, 24\)$"):
        Guarded(lambda x, sigma: x.T, False)(GREY, 1)


@pytest.mark.parametrize("kind", [gop.denoisers.NLM, gop.denoisers.Median, gop.denoisers.PatchGroups])
def test_ours_take_the_parts_of_a_complex_image_as_two_channels(kind):
    parts = COLOUR[..., :2].astype(np.float32)
    z, expected = parts.view(np.complex64), kind(channel_axis=-1)(parts, 1)
    for result in (kind()(z[..., 0], 1), pickle.loads(pickle.dumps(Guarded(kind(), False)))(z, 1)[..., 0]):
        assert result.dtype == np.complex64
        np.testing.assert_array_equal(np.stack([result.real, result.imag], axis=-1), expected)


def test_each_run_of_the_tracking_filter_has_its_own_pilot():
    f, start = Guarded(gop.denoisers.TrackingGroups(), False), GREY / 4
    run = f.for_run(start)
    first, second = run(GREY, 1), run(GREY, 1)
    R = gop.filters.match_patches(start[..., 0], patch_size=5, group_size=32, radius=12, step=4)
    for pilot, result in ((start, first), (first, second)):
        np.testing.assert_allclose(
            result, gop.filters.group_filter(pilot[..., 0], R, 1, weighting=0.75) @ GREY, atol=1e-4
        )
    np.testing.assert_array_equal(f.for_run(start)(GREY, 1), first)


def test_one_of_ours_keeps_its_own_channel_axis_if_the_problem_has_none():
    f, x = gop.denoisers.NLM(channel_axis=0), np.moveaxis(COLOUR, -1, 0)
    np.testing.assert_array_equal(Guarded(f, False)(x[..., None], 1)[..., 0], f(x, 1))

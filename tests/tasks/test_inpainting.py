import numpy as np
import pytest
import skimage.data
from skimage.restoration import inpaint_biharmonic

import graphops as gop

X = skimage.data.camera()[70:166, 170:266].astype(np.float32)
ROWS, COLUMNS = np.indices(X.shape)
MASKS = {
    "random": np.random.default_rng(0).random(X.shape) < 0.8,
    "scratches": (ROWS + 2 * COLUMNS) % 40 < 6,
    "holes": (ROWS % 24 > 15) & (COLUMNS % 24 > 15),
}


@pytest.mark.parametrize("name", MASKS)
def test_it_beats_the_biharmonic_fill_and_keeps_what_was_observed(name):
    missing = MASKS[name]
    x = gop.inpaint(np.where(missing, np.nan, X), missing)
    np.testing.assert_array_equal(x[~missing], X[~missing])
    assert np.std(x - X) < np.std(inpaint_biharmonic(X, missing) - X)


def test_a_wide_hole_in_a_ramp_is_filled_by_the_ramp():
    ramp = (ROWS + 2.0 * COLUMNS).astype(np.float32)
    np.testing.assert_allclose(gop.inpaint(ramp, (abs(ROWS - 48) < 30) & (abs(COLUMNS - 48) < 30)), ramp, atol=3)


@pytest.mark.parametrize("sigma", [15, None])
def test_noisy_pixels_are_denoised_too(sigma):
    missing = np.random.default_rng(0).random(X.shape) < 0.5
    y = X + np.random.default_rng(1).normal(0, 15, X.shape).astype(np.float32)
    assert np.std((gop.inpaint(y, missing, sigma) - X)[~missing]) < 9


def test_every_way_to_give_the_mask_agrees():
    missing = MASKS["scratches"]
    expected = gop.inpaint(X, missing)
    for y, mask in [(X, 255 * missing.astype(np.uint8)), (X, 1.0 * missing), (np.ma.array(X, mask=missing), 0 * X)]:
        np.testing.assert_array_equal(gop.inpaint(y, mask), expected)


def test_channels_may_lack_different_pixels():
    colour = skimage.data.astronaut()[100:148, 180:228].astype(np.float32)
    missing = np.random.default_rng(0).random(colour.shape) < 0.5
    x = gop.inpaint(np.where(missing, np.nan, colour), missing, channel_axis=-1)
    smooth = np.dstack([inpaint_biharmonic(colour[..., k].copy(), missing[..., k].copy()) for k in range(3)])
    assert np.std(x - colour) < np.std(smooth - colour)


@pytest.mark.parametrize(
    ("missing", "message"),
    [(np.ones(X.shape, bool), "covers every pixel"), (np.zeros((3, 3), bool), "must have the shape"), (X, "boolean")],
)
def test_a_faulty_mask_is_named(missing, message):
    with pytest.raises(ValueError, match=f"missing .*{message}"):
        gop.inpaint(X, missing)


@pytest.mark.parametrize("quality", ["fast", "best"])
def test_filling_round_each_hole_is_as_good_as_filling_the_whole(quality, monkeypatch):
    x = skimage.data.camera()[60:220, 150:330].astype(np.float32)
    rows, columns = np.indices(x.shape)
    missing = (abs(rows - columns) < 2) | (np.hypot(rows - 20, columns - 160) < 6)
    in_pieces = np.std(gop.inpaint(x, missing, quality=quality) - x)
    whole = (slice(0, 160), slice(0, 180))
    monkeypatch.setattr("graphops.tasks.inpainting.pieces", lambda *_: [(whole, whole)])
    assert in_pieces < 1.02 * np.std(gop.inpaint(x, missing, quality=quality) - x)


def test_a_pixel_of_infinite_sigma_is_missing():
    x, missing = X[:32, :32], MASKS["scratches"][:32, :32]
    sigma = np.where(missing, np.inf, 2)
    found = gop.inpaint(np.where(missing, -9999, x), np.zeros_like(missing), noise=sigma)
    np.testing.assert_array_equal(found, gop.inpaint(x, missing, noise=sigma))

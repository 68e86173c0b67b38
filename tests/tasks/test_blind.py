import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import skimage.data

import graphops as gop
from graphops.inverse.blind_part import telling_part

SCENE = skimage.data.camera()[60:240, 150:330].astype(np.float32)
HOOK = np.zeros((11, 11))
HOOK[np.r_[1:9, 9, 9, 8, 7], np.r_[3, 3, 3, 4, 4, 4, 5, 5, 6, 7, 8, 9]] = 1
HOOK = scipy.ndimage.gaussian_filter(HOOK, 0.5) / 12
Y = np.random.default_rng(0).normal(scipy.signal.convolve(SCENE, HOOK, "valid"), 1)


def likeness(psf, truth):
    """The correlation at the best shift. Smoothing forgives a shift by part of a pixel, which no picture reveals."""
    psf, truth = (scipy.ndimage.gaussian_filter(np.pad(each, 2), 0.7) for each in (psf, truth))
    return scipy.signal.correlate(psf, truth).max() / np.linalg.norm(psf) / np.linalg.norm(truth)


def test_a_shake_is_found_and_undone():
    psf = gop.estimate_psf(Y, 17)
    assert psf.shape == (17, 17)
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1)
    assert likeness(psf, HOOK) > 0.9 > likeness(psf, HOOK[::-1, ::-1])
    x = gop.deblur(Y, psf)
    shifts = (np.array(halves) / 2 for halves in np.ndindex(21, 21))
    errors = [np.std(x - scipy.ndimage.affine_transform(SCENE, np.eye(2), shift, x.shape, order=1)) for shift in shifts]
    assert min(errors) < 0.6 * np.std(Y - SCENE[5:-5, 5:-5])


def test_colour_units_and_bad_pixels_do_not_matter():
    y = np.ma.MaskedArray(np.stack([Y, 2 * Y + 7]) / 1e4, False)
    y[:, 20:30, 100:140] = -9999
    y[:, 20:30, 100:140] = np.ma.masked
    y[0, 80, 80], y[1, 120, 40] = 50, np.nan
    assert likeness(gop.estimate_psf(y, 17, channel_axis=0), HOOK) > 0.9


@pytest.mark.parametrize("picture", [SCENE, np.full((40, 40), 3.0)], ids=["sharp", "flat"])
def test_a_picture_without_blur_gives_a_point(picture):
    assert gop.estimate_psf(picture, 11)[5, 5] == 1


def test_of_a_large_picture_the_part_with_edges_is_taken():
    y = np.random.default_rng(0).normal(100, 1, (900, 1000))
    y[:, :300] += 100 * (np.arange(300) // 20 % 2)  # strong edges, but all in one direction
    y[700:870, 750:920] = Y
    part, _ = telling_part(y, 17, None)
    assert part.shape == (400, 400)
    assert np.isin(Y, part).mean() > 0.9


@pytest.mark.parametrize(
    ("y", "size", "message"),
    [(Y, 1, "size"), (Y, 101, "size must be at most"), (np.ones((20, 20, 20)), 5, "two axes"), (Y * np.nan, 9, "NaN")],
)
def test_what_cannot_work_is_refused(y, size, message):
    with pytest.raises(ValueError, match=message):
        gop.estimate_psf(y, size)

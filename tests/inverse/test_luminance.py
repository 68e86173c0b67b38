import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from skimage.color import rgb2ycbcr, ycbcr2rgb

import graphops as gop
from graphops.inverse import on_luminance

X = skimage.data.astronaut()[100:148, 180:225].astype(float)


def test_it_equals_a_round_trip_through_ycbcr():
    def smooth(plane):
        return scipy.ndimage.gaussian_filter(plane, 1)

    planes = rgb2ycbcr(X / 255)
    planes[..., 0] = smooth(planes[..., 0])
    np.testing.assert_allclose(on_luminance(smooth, X), 255 * ycbcr2rgb(planes), atol=1e-8)


def test_the_colour_of_an_enlarged_picture_stays_on_its_samples():
    H = gop.Decimate(3, X.shape[:2])
    y = np.moveaxis(H @ X, -1, 0)
    x = on_luminance(lambda v: gop.Problem(v, H, 0.01).solve(1e-3 * gop.priors.TV()), y, channel_axis=0)
    assert x.shape == (3, *X.shape[:2])
    np.testing.assert_allclose(x[:, ::3, ::3], y, atol=0.1)


def test_a_grey_picture_is_refused():
    with pytest.raises(ValueError, match="3 channels"):
        on_luminance(np.copy, X[..., 0])

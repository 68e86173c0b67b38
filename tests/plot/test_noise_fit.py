import matplotlib.figure
import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop

LIGHT = np.tile(np.linspace(10, 200, 160), (120, 1))


def new_axes():
    return matplotlib.figure.Figure().subplots(1, 2)


def test_the_dots_and_the_line_follow_the_sensor():
    y = 3.0 * np.random.default_rng(0).poisson(LIGHT)
    variance, spectrum = gop.plot.noise_fit(y, axes=new_axes())
    for line in variance.lines:
        assert np.median(line.get_ydata() / line.get_xdata()) == pytest.approx(3, rel=0.08)
    dots, line = spectrum.lines
    assert_allclose(line.get_ydata(), 3 * np.median(y), rtol=0.08)
    assert_allclose(dots.get_ydata()[2:], line.get_ydata()[2:], rtol=0.25)


def test_a_given_model_is_drawn_for_each_channel():
    y = np.random.default_rng(0).normal([LIGHT] * 3, 4)
    variance, _ = gop.plot.noise_fit(y, gop.noise.White([1, 2, 3]), channel_axis=0, axes=new_axes())
    assert [line.get_ydata()[0] for line in variance.get_legend_handles_labels()[0]] == [1, 4, 9]


def test_a_picture_without_noise_is_refused():
    with pytest.raises(ValueError, match="must show noise"):
        gop.plot.noise_fit(np.zeros((50, 50)), axes=new_axes())

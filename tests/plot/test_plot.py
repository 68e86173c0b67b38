import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import graphops as gop
from graphops import analysis

y = np.random.default_rng(0).normal(100, 10, (14, 15))
g = gop.graph(y, gop.NLM(10, 1, 2))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_real_eigenvalues_follow_their_rank_and_complex_ones_lie_in_the_plane(ax):
    modes = gop.spectrum(g.W, 5)
    assert gop.plot.eigenvalues(modes, ax=ax, label="W") is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [np.arange(1, 6), modes.values])
    gop.plot.eigenvalues(gop.spectrum([[1.0, -2], [2, 1]]), ax=ax)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[1, 2], [1, -2]])


def test_maps_show_their_arrays():
    axes, modes = Figure().subplots(1, 5), gop.spectrum(g.W, 2)
    gop.plot.eigenvectors(modes, axes=axes[:3])
    gop.plot.degree(g, ax=axes[3])
    gop.plot.pixel_weights(g.W, (1, -1), ax=axes[4])
    row = g.W.toarray()[29].reshape(y.shape)
    for ax, expected in zip(axes[[1, 3, 4]], (modes.vectors[1], g.degree, row), strict=True):
        np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-12)
    assert not axes[2].axison
    assert (axes[4].get_xlim(), axes[4].get_ylim()) == ((8.5, 14.5), (6.5, -0.5))


def test_points_are_scattered(ax):
    points, modes = np.arange(6.0).reshape(3, 2), gop.spectrum(np.diag([3.0, 2, 1]))
    gop.plot.eigenvectors(modes, points=points, axes=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), points)
    np.testing.assert_array_equal(ax.collections[0].get_array(), [1, 0, 0])
    with pytest.raises(ValueError, match="points must have shape"):
        gop.plot.eigenvectors(modes, points=points[1:], axes=ax)


def test_curves_show_their_arrays():
    axes, curve = Figure().subplots(1, 3), analysis.iteration_risk(g.W, y, 5, range(4))
    solution, density = gop.solvers.cg(gop.Identity(y.shape) + g.laplacian(), y), analysis.spectral_density(g.W)
    np.testing.assert_array_equal(gop.plot.risk(curve, ax=axes[0]).lines[2].get_ydata(), curve.mse)
    drawn = gop.plot.history(solution, ax=axes[1]).lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, solution.history["relative_residual"])
    np.testing.assert_array_equal(gop.plot.density(density, ax=axes[2]).patches[0].get_data().values, density.counts)
    with pytest.raises(ValueError, match="quantity must be one of"):
        gop.plot.history(solution, "psnr", ax=axes[1])
    with pytest.raises(TypeError, match="modes must be the result of"):
        gop.plot.eigenvalues(g.W)


def test_without_axes_a_new_figure_is_made():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    axes, ax = gop.plot.eigenvectors(gop.spectrum(g.W, 5)), gop.plot.degree(g)
    assert axes.shape == (2, 4)
    assert ax.figure is plt.gcf() is not axes[0, 0].figure
    plt.close("all")


@pytest.mark.parametrize(
    ("shape", "channel_axis", "spread", "title"),
    [
        ((3, 330, 100), 0, 9, "165×50"),
        ((1, 1), None, 9, "1×1"),
        ((1, 50), None, 9, "1×50"),
        ((50,), None, 9, "on 50"),
        ((5, 9, 8, 2), -1, 9, "9×8"),
        ((9, 9), None, 0, "9×9"),
    ],
)
def test_the_sheet_takes_any_image(shape, channel_axis, spread, title):
    image = np.random.default_rng(0).normal(100, spread, shape).astype(np.uint8)
    figure = gop.plot.spectrum_sheet(image, k=2, channel_axis=channel_axis)
    figure.savefig(io.BytesIO(), dpi=30)
    assert title in figure.get_suptitle()
    assert "λ = 1" in [ax.get_title() for ax in figure.axes]


def test_matplotlib_is_needed_on_use_only_and_pyplot_not_at_all():
    script = """
import sys
import graphops as gop
sheet = gop.plot.spectrum_sheet
assert "matplotlib" not in sys.modules
sheet([[1.0, 2.0], [3.0, 4.0]])
assert "matplotlib.pyplot" not in sys.modules
sys.modules["matplotlib.figure"] = None
sheet([[1.0]])
"""
    assert (
        "pip install 'graphops[plot]'"
        in subprocess.run([sys.executable, "-c", script], capture_output=True).stderr.decode()
    )

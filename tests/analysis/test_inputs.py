"""Awkward arrays, through every function of the analysis, the iterations, SURE and the conditional expectation."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import skimage.data

import graphops as gop
from graphops import analysis, filters

IMAGE, SIGMA = skimage.data.camera()[150:158, 56:65], 10
FLOATS = IMAGE.astype(float)


def kernel(sigma):
    return gop.NLM(2 * sigma, 1, 2, window="triangle")


def blur(x):
    return gop.graph(np.zeros(np.maximum(x.shape, 1)), kernel(1)).filter("sinkhorn")


def regression(x, sigma, **options):
    pixels = np.moveaxis(np.indices(np.maximum(x.shape, 1)), 0, -1)
    return gop.ConditionalExpectation(sigma=sigma, **options).fit(pixels, x).predict(pixels)


nlm = gop.denoisers.FromKernel(kernel)
# Each answers in the units of the image.
ESTIMATES = {
    "diffuse": lambda x, s: gop.diffuse(blur(x), x, 1.5),
    "twice": lambda x, s: gop.twice(blur(x), x, 1.5),
    "choose_strength": lambda x, s: filters.choose_strength(nlm, x, s, probes=1).x,
    "choose_steps": lambda x, s: filters.choose_steps(blur(x), x, s, max_steps=3, probes=1).x,
    "RKHS": gop.denoisers.RKHS(),
    "fit on a grid": regression,
    "fit on points": lambda x, s: regression(x, s, bandwidth=2, solver="svd"),
}
CALLS = {
    **ESTIMATES,
    "sure of a filter": lambda x, s: abs(filters.sure(blur(x), x, s)) ** 0.5,
    "sure of a function": lambda x, s: abs(filters.sure(nlm, x, s, probes=1)) ** 0.5,
    "risk": lambda x, s: analysis.risk(blur(x), x, s).mse ** 0.5,
    "iteration_risk": lambda x, s: analysis.iteration_risk(blur(x), x, s, [0, 2], probes=2).mse ** 0.5,
    "modal_risk": lambda x, s: analysis.modal_risk(blur(x), x, s).mse.mean() ** 0.5,
    "implied_prior": lambda x, s: analysis.implied_prior(blur(x), x).gradient(x),
    "pilot_effect": lambda x, s: s * analysis.pilot_effect(x, kernel(s), [s / 8, s / 4], trials=2).change,
    "jacobian": lambda x, s: gop.jacobian(nlm, x, s) @ x,
    "homogeneity": lambda x, s: gop.homogeneity(nlm, x, s),
    "passivity": lambda x, s: s * gop.passivity(nlm, x, s, maxiter=2).value,
    "asymmetry": lambda x, s: s * analysis.asymmetry(nlm, x, s, probes=3).value,
}
pytestmark = pytest.mark.filterwarnings("ignore:the best strength", "ignore:the error is still falling")


@pytest.mark.parametrize("name", CALLS)
def test_units_types_and_layouts_do_not_matter(name):
    expected, frozen = CALLS[name](FLOATS, SIGMA), FLOATS.copy()
    frozen.flags.writeable = False
    tolerance = 1e-2 if name == "choose_strength" else 1e-3  # its search ends within 3% of the best strength
    layouts = [IMAGE, np.asfortranarray(FLOATS), FLOATS.repeat(2, 1)[:, ::2], FLOATS.astype(">f8"), frozen]
    for x, unit in [(FLOATS / 255, 1 / 255), (IMAGE.astype(np.uint16) * 257, 257), *((x, 1) for x in layouts)]:
        found = CALLS[name](x, SIGMA * unit) / unit
        np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("name", CALLS)
def test_flat_negative_and_tiny_images_give_finite_results(name):
    for x in (0 * FLOATS, -FLOATS, FLOATS[:1, :1], FLOATS[:1], FLOATS[:2, :2]):
        assert np.isfinite(CALLS[name](x, SIGMA)).all()
    if name in ESTIMATES:
        np.testing.assert_allclose(CALLS[name](np.full(IMAGE.shape, 7), SIGMA), 7)


@pytest.mark.parametrize("name", CALLS)
def test_bad_images_are_named(name):
    holes = FLOATS.copy()
    holes[2, 2:4] = np.nan, np.inf
    with pytest.raises(ValueError, match="2 NaN" if name.startswith("fit") else r"2 NaN.*inpaint"):
        CALLS[name](holes, SIGMA)
    with pytest.raises(ValueError, match=r"(x|y|clean|values) must hold at least one"):
        CALLS[name](FLOATS[:0], SIGMA)
    if name != "RKHS":  # a denoiser takes complex images
        with pytest.raises(TypeError, match=r"(x|y|clean|values) must be real"):
            CALLS[name](FLOATS + 0j, SIGMA)


@pytest.mark.parametrize("name", ["choose_strength", "choose_steps", "RKHS"])
def test_without_noise_the_image_comes_back(name):
    np.testing.assert_array_equal(CALLS[name](IMAGE, 0), IMAGE)


OPERATORS = {
    "heat_kernel": lambda g: analysis.heat_kernel(g.laplacian(), 0.1),
    "fractional_power": lambda g: analysis.fractional_power(g.W, 2.5),
    "band_pass": lambda g: analysis.band_pass(g.W, 0.2, 0.7, degree=9),
    "function_of": lambda g: analysis.function_of(g.W, np.exp),
    "jacobian": lambda g: gop.jacobian(gop.denoisers.Wiener(), FLOATS, SIGMA),
    "rkhs_filter": lambda g: filters.rkhs_filter(g.dims, 1, patch=6),
    "diffusion_kernel": lambda g: filters.diffusion_kernel(np.moveaxis(np.indices(g.dims), 0, -1), 1),
    "point_graph": lambda g: gop.point_graph(np.dstack([*np.indices(g.dims), FLOATS / 50])).W,
}


@pytest.mark.parametrize("name", OPERATORS)
def test_operators_pickle_and_keep_a_column(name):
    A = OPERATORS[name](gop.graph(FLOATS, kernel(SIGMA)))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(A)) @ FLOATS.reshape(-1, 1), (A @ FLOATS).reshape(-1, 1))


@pytest.mark.parametrize(
    "call",
    [
        analysis.trace,
        analysis.spectral_density,
        lambda A: analysis.risk(A, [1, 2], 1),
        lambda A: gop.diffuse(A, [1, 2], 1),
        lambda A: filters.sure(A, [1, 2], 1),
    ],
)
def test_a_sparse_matrix_with_nan_is_refused(call):
    with pytest.raises(ValueError, match="must be finite, but has 1 NaN"):
        call(scipy.sparse.diags_array([1, np.nan]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: gop.spectrum(gop.Identity((1000, 1000)), 100_000),
        lambda: gop.spectrum(gop.Blur([0.5, 0.2, 0.3], (10**6,)), 100_000),
        lambda: analysis.modal_risk(gop.Identity((1000, 1000)), np.zeros((1000, 1000)), 1),
        lambda: gop.point_graph(np.arange(300_000.0), radius=np.inf),
        lambda: filters.gaussian_kernel(np.arange(300_000.0), 1e6),
        lambda: filters.rkhs_filter(10**6, 1e5, spacing=1),
        lambda: filters.lattice_bandwidth(10**6),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(call):
    with pytest.raises(ValueError, match=r"would take .*; \w+"):
        call()

"""Awkward arrays, through every method that takes an image and a prior or a kernel of the user's choice."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import graphops as gop
from graphops import inverse, losses

PICTURE = np.add.outer(np.arange(9) > 4, np.arange(11) > 3.5) * 100 + np.random.default_rng(0).random((9, 11)) * 50
PICTURE = PICTURE.round()
NLM = gop.denoisers.NLM(1, 2)


def blur(y):
    """Of even size, not symmetric, and well conditioned, so that rounding is not amplified."""
    return gop.Blur(np.reshape([0.2, 0.8], (1,) * (y.ndim - 1) + (2,)), y.shape if y.size else (1, 2))


def pairs(u, **options):
    return inverse.PairPenalty(losses.Huber(5 * u), 1, weight=0.01 / u**2, **options)


def bilateral(u):
    return gop.Bilateral(1, 30 * u, radius=1)


def filtered(y, kernel):
    return gop.graph(y, kernel).W @ y


def red(method):
    options = {"method": method, "maxiter": 3}
    return lambda y, u: gop.red(y, blur(y), NLM, 2 * u, weight=0.02 / u**2, denoiser_sigma=9 * u, **options).x


def plugged(method):
    return lambda y, u: gop.plug_and_play(y, blur(y), NLM, 2 * u, method=method, maxiter=3).x


def denoised(method):
    options = {"radius": 1, "method": method, "rtol": 1e-6}
    return lambda y, u: gop.map_denoise(y, losses.Huber(5 * u), 5 * u, weight=0.01 / u**2, **options).x


# Each takes an image and the size of a grey level, and keeps a constant.
METHODS = {
    **{f"red, {method}": red(method) for method in ("fixed_point", "admm", "descent")},
    **{f"plug_and_play, {method}": plugged(method) for method in ("admm", "half_quadratic")},
    **{f"map_denoise, {method}": denoised(method) for method in ("reweighted", "descent", "heavy_ball")},
    "restore": lambda y, u: gop.restore(y, blur(y), 5 * u),
    "restore, no noise": lambda y, u: gop.restore(y, gop.Identity(blur(y).dims), 0),
    "restore, unknown noise": lambda y, u: gop.restore(y, gop.Identity(blur(y).dims)),
    "map_estimate": lambda y, u: inverse.map_estimate(y, blur(y), pairs(u), 5 * u, rtol=1e-6).x,
    "laplacian_least_squares": lambda y, u: (
        inverse.laplacian_least_squares(
            y, blur(y), lambda x: gop.graph(x, bilateral(u)).laplacian(), weight=0.5, rebuilds=2, rtol=1e-6
        ).x
    ),
    "residual_iteration": lambda y, u: inverse.residual_iteration(y, blur(y), blur(y).T @ blur(y), 2).x,
    "one_shot_filter": lambda y, u: inverse.one_shot_filter(y, pairs(u, patch_radius=1), 2 * u) @ y,
    "RedPrior": lambda y, u: -inverse.RedPrior(NLM, 9 * u).gradient(y) + y,
    "ResidualPrior": lambda y, u: -inverse.ResidualPrior(NLM, 9 * u).gradient(y) + y,
    "Rescaled": lambda y, u: inverse.Rescaled(lambda x: NLM(x, 1), 1)(y, 9 * u),
    "PriorDenoiser": lambda y, u: inverse.PriorDenoiser(pairs(u).gradient)(y, 2 * u),
    "reweight": lambda y, u: gop.filters.reweight(y, bilateral(u), 2).x,
    "kernel_regression": lambda y, u: gop.filters.kernel_regression(y, bilateral(u), 2) @ y,
    "LARK": lambda y, u: filtered(y, gop.LARK(radius=2)),
    "General": lambda y, u: filtered(y, gop.kernels.General(0.1, 1e-4 / u**2, 2, patch_radius=1)),
    "kernel algebra": lambda y, u: filtered(y, bilateral(u) * (1 + bilateral(u) ** 2)),
    "enhance": lambda y, u: gop.enhance(y),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@each_method
def test_a_picture_comes_back_in_the_units_and_the_precision_that_came(method):
    expected = method(PICTURE, 1)
    assert (expected.shape, expected.dtype) == (PICTURE.shape, np.float64)
    for dtype, unit in [(np.uint8, 1), (np.float32, 1 / 255), (np.uint16, 257), (">f4", 1e-9)]:
        found = method((PICTURE * unit).astype(dtype), unit)
        assert found.dtype == np.float32
        assert_allclose(found / unit, expected, atol=0.05)


@each_method
@pytest.mark.parametrize("level", [0, 7.5, -300])
def test_a_constant_comes_back(method, level):
    assert_allclose(method(np.full(PICTURE.shape, level, np.float32), 1), level, rtol=1e-5)


@each_method
def test_the_layout_in_memory_does_not_matter_and_the_input_is_not_written_to(method):
    expected = method(PICTURE - 100, 1)
    for y in np.asfortranarray(PICTURE - 100), np.repeat(PICTURE[::-1] - 100, 2, axis=1)[::-1, ::2]:
        y.flags.writeable = False
        assert_allclose(method(y, 1), expected, atol=1e-6)


@each_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 2)])
def test_an_image_may_be_smaller_than_the_window(method, shape):
    found = method(PICTURE[: shape[0], : shape[1]], 1)
    assert found.shape == shape
    assert np.abs(found - PICTURE[: shape[0], : shape[1]]).max() < 100


@each_method
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.where(np.eye(9, 11, 7), np.nan, PICTURE), "has 4 NaN.*inpaint"),
        (np.empty((0, 4)), "must hold at least one value"),
    ],
    ids=["nan", "empty"],
)
def test_an_unusable_image_is_named(method, y, message):
    with pytest.raises((TypeError, ValueError), match=f"^(x|y|image) {message}"):
        method(y, 1)


@pytest.mark.parametrize("name", METHODS)
def test_a_complex_image_is_restored_or_refused(name):
    y = PICTURE + 1j * PICTURE[::-1]
    if not name.startswith(("laplacian_least_squares", "residual_iteration", "Rescaled", "PriorD", "reweight", "enh")):
        found = METHODS[name](y, 1)
        assert found.dtype == np.complex128
        assert np.abs(found - y).std() < 0.3 * y.std()
    else:
        with pytest.raises(TypeError, match=r"^(x|y|image) must be real"):
            METHODS[name](y, 1)


@pytest.mark.parametrize(
    "name", ["map_denoise, descent", "restore", "one_shot_filter", "reweight", "kernel_regression"]
)
def test_a_volume_that_looks_like_colour_gets_a_warning(name):
    with pytest.warns(UserWarning, match="looks like colour"):
        assert METHODS[name](np.dstack([PICTURE] * 3), 1).shape == (*PICTURE.shape, 3)


@pytest.mark.parametrize(
    "solve",
    [
        lambda y, H: gop.red(y, H, NLM, 2, weight=0.02, denoiser_sigma=9, maxiter=2).x,
        lambda y, H: inverse.map_estimate(y, H, pairs(1), 2).x,
        lambda y, H: gop.restore(y, H, 2),
    ],
)
@pytest.mark.parametrize("H", [blur(PICTURE), np.random.default_rng(0).random((99, 60))], ids=["image", "matrix"])
def test_a_column_is_one_channel(solve, H):
    assert_allclose(solve(PICTURE.reshape(-1, 1), H), solve(PICTURE.ravel(), H)[..., None], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, H: inverse.laplacian_least_squares(y, H, np.eye(3), weight=1), "laplacian must be 99×99"),
        (lambda y, H: inverse.residual_iteration(y, H, np.eye(3), 2), "W must be 99×99"),
        (lambda y, H: inverse.Energy(y.ravel(), H.tocsr(), pairs(1), 1, weight=1).value(y), "aslinearoperator"),
        (lambda y, H: inverse.PriorDenoiser(np.sum)(y, 1), "gradient must return"),
        (lambda y, H: inverse.Rescaled(np.ravel, 1)(y, 1), "function must return"),
        (lambda y, H: gop.solvers.fixed_point(lambda x: 1j * x, y), "f .*(real|complex)"),
        (lambda y, H: gop.map_denoise(y, losses.Huber(1), 1, radius=-1), "radius must be"),
        (lambda y, H: gop.LARK(radius=2, sigma_range=0), "sigma_range must be"),
    ],
)
def test_an_unusable_argument_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(PICTURE, blur(PICTURE))


def test_an_exact_solve_does_not_call_nan_converged():
    assert inverse.invert(gop.Identity(2)).solve([1, np.nan]).status == "nonfinite"


def test_a_fixed_number_of_steps_is_completed_unless_it_diverges():
    H = gop.Identity(PICTURE.shape)
    assert gop.filters.reweight(PICTURE, bilateral(1), 2).status == "completed"
    for step, status in [(1, "completed"), (2.5, "diverged")]:
        solution = inverse.residual_iteration(PICTURE, H, H, 20, step=step, x0=0 * PICTURE)
        assert (solution.status, solution.iterations) == (status, 20)


def test_scipy_finds_the_map_estimate_from_the_energy_of_a_penalty():
    H = blur(PICTURE)
    energy = inverse.Energy(PICTURE, H, pairs(1), 5, weight=1)
    found = scipy.optimize.minimize(energy.value_and_gradient, PICTURE.ravel(), jac=True, method="L-BFGS-B", tol=1e-14)
    assert_allclose(found.x, inverse.map_estimate(PICTURE, H, pairs(1), 5, rtol=1e-8).x.ravel(), atol=1e-3)


@pytest.mark.parametrize(
    "run",
    [
        lambda y, f: gop.red(y, blur(PICTURE), f, 2, weight=0.02, denoiser_sigma=9, maxiter=2).x,
        lambda y, f: gop.plug_and_play(y, blur(PICTURE), f, 2, maxiter=2).x,
    ],
)
def test_our_denoisers_are_told_of_channels(run):
    y = np.dstack([PICTURE, -PICTURE])
    assert_array_equal(run(y, gop.denoisers.Median()), run(y, gop.denoisers.Median(channel_axis=-1)))


def descriptions():
    huber = losses.Huber(5)
    yield from (huber, losses.Barron(2, -np.inf), losses.Marginal(huber, 2), losses.implied_loss(np.cos, 2, order=2))
    yield from (gop.LARK(radius=2), gop.NLM(1, 1, 2, variance=PICTURE), gop.kernels.General([1, 2], 0.1, 2))
    yield (2 + gop.kernels.Separable(PICTURE)) * gop.Bilateral(1, 1, profile=gop.kernelize(huber)).exp() ** 2
    yield from (pairs(1), inverse.RedPrior(NLM, 3), inverse.Rescaled(np.tanh, 2), inverse.PriorDenoiser(np.tanh))


@pytest.mark.parametrize("description", list(descriptions()), ids=lambda each: type(each).__name__)
def test_a_description_pickles_compares_and_hashes(description):
    assert {pickle.loads(pickle.dumps(description))} == {description}


def operators():
    g, H = gop.graph(PICTURE, bilateral(1)), gop.Blur(np.ones((3, 3)) / 9, (8, 10), boundary="periodic")
    fit, norm = gop.filters.kernel_regression(PICTURE, bilateral(1)), inverse.NormPenalty(losses.TV(1), g.gradient())
    yield from (g.gradient(), fit, fit.gradient, norm.hessian(PICTURE), norm.laplacian(PICTURE))
    yield from (pairs(1, patch_radius=1).hessian(PICTURE), inverse.one_shot_filter(PICTURE, pairs(1), 1))
    yield from (inverse.PriorDenoiser(np.tanh).filter(PICTURE / 99, 1), inverse.hessian_graph(g.laplacian()).K)
    yield gop.multigrid(gop.Identity(g.dims) + g.laplacian())
    for G in (H, gop.Decimate(2, H.dims) @ H, gop.Mask(np.eye(8, 10)), gop.Mask(np.eye(8, 10)) @ H):
        yield inverse.invert(G.T @ G + gop.Identity(G.dims), rtol=1e-12)


def test_operators_pickle_keep_a_column_and_have_true_adjoints():
    for A in operators():
        x, y = (np.random.default_rng(0).standard_normal((n, 1)) for n in A.shape[::-1])
        copy = pickle.loads(pickle.dumps(A))
        assert (A @ x).shape == y.shape, A
        assert_allclose(copy @ x, A @ x, err_msg=repr(A))
        assert_allclose(y.T @ (A @ x), (copy.T @ y).T @ x, rtol=1e-6, err_msg=repr(A))

"""Operators × noise × priors × bounds, against dense algebra and SciPy's optimisers."""

import functools
import itertools
import pickle

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.optimize
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import graphops as gop
from graphops import priors
from graphops.noise import PoissonGaussian, White

SHAPE = (4, 4)
N = 16
RNG = np.random.default_rng(0)
X = np.kron([[6.0, 40.0], [25.0, 6.0]], np.ones((2, 2))) + RNG.random(SHAPE)
PSF = np.array([[0.05, 0.1, 0.0], [0.1, 0.6, 0.05], [0.0, 0.1, 0.0]])
BLUR = gop.Blur(PSF, SHAPE, boundary="periodic")
GRAPH = gop.graph(X, gop.Bilateral(2, 20, radius=1))
OPERATORS = {
    "identity": gop.Identity(SHAPE),
    "periodic": BLUR,
    "zero": gop.Blur(PSF, SHAPE, boundary="zero"),
    "stack": gop.stack([gop.Decimate(2, SHAPE) @ BLUR, gop.BlockMean(2, SHAPE)]),
    "pylops": pylops.MatrixMult(RNG.random((20, N)) ** 4),
}
DIFFERENCES = np.stack([np.diff(np.eye(N).reshape(*SHAPE, N), axis=k, append=np.nan) for k in (0, 1)])
DIFFERENCES = np.nan_to_num(DIFFERENCES).reshape(2, N, N)
L = GRAPH.laplacian().toarray()
W = gop.Blur(np.outer([1, 2, 1], [1, 2, 1]) / 16, SHAPE)
PAIRS = priors.PairPenalty(gop.losses.Huber(3), 1, weight=0.02)


def smooth_tv(x, smoothing):
    d = DIFFERENCES @ x
    lengths = np.sqrt((d**2).sum(0) + smoothing**2)
    return lengths.sum(), np.einsum("kij,ki->j", DIFFERENCES, d / lengths)


def smooth_l1(x, smoothing):
    lengths = np.hypot(x, smoothing)
    return lengths.sum(), x / lengths


def form(matrix):
    return lambda x, _: (x @ matrix @ x / 2, matrix @ x)


def pairs(x, _):
    value, gradient = PAIRS.value_and_gradient(x.reshape(SHAPE))
    return value, gradient.ravel()


# Each prior, and its definition as weighted functions of a flat image and a smoothing.
PRIORS = {
    "quadratic": (0.02 * priors.Quadratic(GRAPH.laplacian()), [(0.02, form(L))]),
    "l1": (0.1 * priors.L1(), [(0.1, smooth_l1)]),
    "tv + l1": (0.2 * priors.TV() + 0.05 * priors.L1(), [(0.2, smooth_tv), (0.05, smooth_l1)]),
    "penalty": (PAIRS, [(1, pairs)]),
    "red + pyproximal": (
        0.05 * priors.RedPrior(lambda x, _: W @ x, 1) + pyproximal.L1(0.1),
        [(0.05, form(np.eye(N) - W.toarray())), (0.1, smooth_l1)],
    ),
}
LIMITS = {"free": {}, "bounds": {"bounds": (8, 30)}, "support": {"support": X > 6.3, "bounds": (0, None)}}


@functools.cache
def measured(operator, noise):
    """The problem's arguments, and its negative log-likelihood by definition."""
    H = gop.aslinearoperator(OPERATORS[operator], SHAPE)
    A, rng = H.toarray().astype(float), np.random.default_rng(1)
    if noise == "counts":
        model = PoissonGaussian(gain=0.5, sigma=1, offset=1)
        y = model.sample(H @ X, rng)
        n = (y.ravel() + 1) / 0.5

        def likelihood(x):
            m = np.maximum((A @ x + 1) / 0.5, 1e-9)
            return (m - n + n * np.log(n / m)).sum(), A.T @ (1 - n / m) / 0.5

        return y, H, model, likelihood
    sigma = 2.0 if noise == "white" else np.where(rng.random(H.dimsd) < 0.15, np.inf, rng.uniform(1, 4, H.dimsd))
    y, weights = White(sigma).sample(H @ X, rng), np.broadcast_to(sigma, H.dimsd).ravel() ** -2.0

    def likelihood(x):
        residual = A @ x - y.ravel()
        return residual @ (weights * residual) / 2, A.T @ (weights * residual)

    return np.where(np.isinf(sigma), np.nan, y), H, sigma, likelihood


def objective(likelihood, definition, smoothing=0.0):
    def energy(x):
        value, gradient = likelihood(x)
        for weight, function in definition:
            own, slope = function(x, smoothing or 1e-12)
            value, gradient = value + weight * own, gradient + weight * slope
        return value, gradient

    return energy


def least(likelihood, definition, limits):
    """The least energy that L-BFGS finds, through ever less smoothing."""
    low, high = limits.get("bounds", (None, None))
    box = [(low, high) if free else (0, 0) for free in np.ravel(limits.get("support", np.ones(N)))]
    x = X.ravel()
    for smoothing in (1e-2, 1e-5) if any(f in (smooth_tv, smooth_l1) for _, f in definition) else (0,):
        energy = objective(likelihood, definition, smoothing)
        x = scipy.optimize.minimize(energy, x, jac=True, bounds=box, method="L-BFGS-B", tol=1e-11).x
    return objective(likelihood, definition)(x)[0]


def check(solution, likelihood, definition, limits):
    assert solution.converged, solution
    x = solution.x
    low, high = limits.get("bounds", (None, None))
    assert_allclose(x, np.clip(x, -np.inf if low is None else low, high) * limits.get("support", 1), atol=0, rtol=0)
    assert objective(likelihood, definition)(x.ravel())[0] < least(likelihood, definition, limits) + 2e-3


# Every pair of an operator and a prior meets every noise and every limit, though not every pair of those two.
CASES = [
    (operator, prior, noise, list(LIMITS)[(k + j) % 3])
    for k, (operator, prior) in enumerate(itertools.product(OPERATORS, PRIORS))
    for j, noise in enumerate(["white", "map", "counts"])
]


@pytest.mark.parametrize(("operator", "prior", "noise", "limits"), CASES)
def test_any_combination_reaches_the_minimum(operator, prior, noise, limits):
    (y, H, model, likelihood), (prior, definition) = measured(operator, noise), PRIORS[prior]
    problem = gop.Problem(y, H, model, **LIMITS[limits])
    energy, slope = objective(likelihood, definition)(X.ravel())[0], likelihood(X.ravel())[1]
    assert problem.value(X) + prior.value(X) == pytest.approx(energy)
    assert_allclose(problem.gradient(X).ravel(), slope, atol=1e-9)
    check(problem.solve(prior, rtol=1e-6, maxiter=5000), likelihood, definition, LIMITS[limits])


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("method", ["reweighted", "proximal_gradient", "admm", "descent", "heavy_ball"])
def test_every_method_by_name_reaches_the_minimum(method, limits):
    y, H, model, likelihood = measured("zero", "map")
    prior, definition = (
        sum(each, start)
        for each, start in zip(zip(*map(PRIORS.get, ["quadratic", "penalty"]), strict=True), (0, []), strict=True)
    )
    solution = gop.Problem(y, H, model, **LIMITS[limits]).solve(prior, method=method)
    assert solution.method == method
    check(solution, likelihood, definition, LIMITS[limits])


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("method", ["richardson_lucy", "admm", "proximal_gradient"])
def test_counts_alone_give_the_most_likely_image(method, limits):
    y, H, model, likelihood = measured("periodic", "counts")
    limits = LIMITS[limits] | ({} if limits == "bounds" else {"bounds": (1, None)})
    if "support" in limits:  # the offset is then in the image alone, which is 0 outside the support
        y, model = y + 1, PoissonGaussian(0.5)
        likelihood = functools.partial(lambda f, x: f(x - 1), likelihood)
    solution = gop.Problem(y, H, model, **limits).solve(method=method, maxiter=5000)
    check(solution, likelihood, [], limits)


@pytest.mark.parametrize(
    ("noise", "prior", "options", "method"),
    [
        (1, None, {}, "cg"),
        (1, "quadratic", {}, "cg"),
        (1, "quadratic", {"bounds": (0, 1)}, "proximal_gradient"),
        (1, "penalty", {}, "reweighted"),
        (1, "l1", {"bounds": (0, 1)}, "proximal_gradient"),
        (1, "tv + l1", {}, "admm"),
        (PoissonGaussian(1), None, {}, "richardson_lucy"),
        (PoissonGaussian(1), "l1", {}, "admm"),
    ],
)
def test_it_says_which_method_it_picked(noise, prior, options, method):
    solution = gop.Problem(X, BLUR, noise, **options).solve(prior and PRIORS[prior][0], maxiter=2)
    assert solution.method == method
    assert method in repr(solution)


@pytest.mark.parametrize(
    ("prior", "options", "method", "able"),
    [
        (priors.TV(), {}, "cg", "admm"),
        (priors.TV(), {}, "proximal_gradient", "admm"),
        (priors.L1(), {}, "heavy_ball", "proximal_gradient"),
        (None, {"bounds": (0, 1)}, "cg", "proximal_gradient"),
        (None, {}, "richardson_lucy", "cg"),
        (priors.PlugIn(gop.denoisers.Median()), {}, "descent", "half_quadratic"),
        (priors.PlugIn(gop.denoisers.Median()) + priors.L1(), {}, "half_quadratic", "admm"),
        (PAIRS, {}, "fixed_point", "reweighted"),
    ],
)
def test_an_impossible_pairing_names_a_method_that_would_do(prior, options, method, able):
    problem = gop.Problem(X, BLUR, 1, **options)
    with pytest.raises(ValueError, match=f"method='{method}' .*use method='{able}'"):
        problem.solve(prior, method=method)
    assert not problem.solve(prior, method=able, maxiter=3).failed


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "wrap", [np.asarray, scipy.sparse.linalg.aslinearoperator, lambda A: pylops.MatrixMult(A, dtype=A.dtype)]
)
def test_complex_problems_meet_the_dense_solution_and_the_conditions_of_the_lasso(wrap, real):
    A, y = RNG.normal(size=(12, N, 2)) @ [1, 1j], RNG.normal(size=(12, 2)) @ [10, 10j]
    problem = gop.Problem(y, gop.aslinearoperator(wrap(A), SHAPE), 2, real=real)
    part = np.real if real else np.asarray
    expected = np.linalg.solve(part(A.conj().T @ A) / 4 + L, part(A.conj().T @ y) / 4)
    assert_allclose(problem.solve(priors.Quadratic(L)).x.ravel(), expected, atol=1e-5)
    for method in ("proximal_gradient", "admm"):
        x = problem.solve(5 * priors.L1(), method=method, rtol=1e-9).x.ravel()
        pull, kept = part(A.conj().T @ (y - A @ x)) / 4, np.abs(x) > 1e-6
        assert x.dtype == (np.float64 if real else np.complex128)
        assert 0 < kept.sum() < N
        assert_allclose(pull[kept], 5 * x[kept] / np.abs(x[kept]), atol=1e-5)
        assert np.abs(pull).max() < 5 + 1e-5


@pytest.mark.parametrize("channel_axis", [0, -1])
def test_an_operator_may_mix_channels(channel_axis):
    shape = (3, *SHAPE) if channel_axis == 0 else (*SHAPE, 3)
    A, y = RNG.normal(size=(30, 3 * N)), RNG.normal(size=30)
    problem = gop.Problem(y, gop.aslinearoperator(A, shape), 1, channel_axis=channel_axis)
    whole = np.kron(np.eye(3), L) if channel_axis == 0 else np.kron(L, np.eye(3))
    found = problem.solve(priors.Quadratic(GRAPH.laplacian()), rtol=1e-11).x
    assert_allclose(found, np.linalg.solve(A.T @ A + whole, A.T @ y).reshape(shape), atol=1e-6)
    seen = set()
    problem.solve(priors.PlugIn(lambda x, _: seen.add(x.shape) or x / 2))
    assert seen == {(*SHAPE, 3)}


def test_each_channel_may_have_its_own_noise():
    y, prior = np.stack([X, X.T]), 0.1 * priors.L1(GRAPH.gradient())
    both = gop.Problem(y, BLUR, [1, 7], channel_axis=0).solve(prior, rtol=1e-8).x
    for channel, sigma in enumerate([1, 7]):
        assert_allclose(both[channel], gop.Problem(y[channel], BLUR, sigma).solve(prior, rtol=1e-8).x, atol=1e-4)


def test_no_noise_makes_the_data_a_constraint():
    x, A = np.zeros(40), RNG.normal(size=(20, 40))
    x[[3, 17, 30]] = 2, -1, 5
    assert_allclose(gop.Problem(A @ x, A, 0).solve(priors.L1(), rtol=1e-7).x, x, atol=1e-4)


def test_a_proximal_denoiser_joins_other_terms_and_gives_their_minimum():
    y, H, sigma, likelihood = measured("periodic", "white")
    ridge = priors.PlugIn(lambda x, level: x / (1 + level**2), [0.5] * 1500, weight=0.02)
    solution = gop.Problem(y, H, sigma, bounds=(8, 30)).solve(ridge + 0.2 * priors.TV(), rtol=1e-6)
    check(solution, likelihood, [(0.02, form(np.eye(N))), (0.2, smooth_tv)], LIMITS["bounds"])


@pytest.mark.parametrize("method", ["reweighted", "proximal_gradient", "admm", "descent", "heavy_ball"])
@pytest.mark.parametrize(("offset", "start"), [(30000, None), (0, 1e6)])
def test_neither_an_offset_nor_a_far_start_loosens_converged(method, offset, start):
    y = (BLUR @ X).round()
    expected = gop.Problem(y, BLUR, 2).solve(PAIRS, rtol=1e-10).x + offset
    x0 = None if start is None else np.full(SHAPE, start)
    solution = gop.Problem((y + offset).astype(np.uint16), BLUR, 2).solve(PAIRS, method=method, x0=x0)
    assert solution.converged or start
    assert solution.x.dtype == np.float32
    assert not solution.converged or np.abs(solution.x - expected).max() < 0.02


@pytest.mark.parametrize("prior", ["l1", "tv + l1", "penalty", "quadratic"])
def test_single_precision_does_not_claim_a_tolerance_beyond_it(prior):
    problem = gop.Problem(X.astype(np.float32), BLUR, 2)
    assert problem.solve(PRIORS[prior][0]).converged
    assert not problem.solve(PRIORS[prior][0], rtol=1e-11, maxiter=300).converged


def test_masked_data_are_left_out():
    missing = np.eye(4, dtype=bool)
    masked = gop.Problem(np.ma.array(np.where(missing, -9999, X), mask=missing), noise=1)
    weighted = gop.Problem(X, noise=np.where(missing, np.inf, 1))
    assert_allclose(masked.solve(PRIORS["quadratic"][0]).x, weighted.solve(PRIORS["quadratic"][0]).x)


def test_a_wrong_adjoint_is_warned_of_with_the_figure():
    A = RNG.normal(size=(200, 100))
    for adjoint, figure in [(1.05 * A.T, "0.05"), (A.T[:, ::-1], r"\d")]:
        H = scipy.sparse.linalg.LinearOperator(A.shape, A.dot, adjoint.dot)
        with pytest.warns(UserWarning, match=f"dot test is off by {figure}"):
            gop.Problem(np.ones(200), H, 1)


def test_a_problem_fits_its_noise_prints_and_pickles():
    y = np.random.default_rng(0).normal(np.add.outer(np.arange(64.0), np.arange(64.0)), 3)
    problem = pickle.loads(pickle.dumps(gop.Problem(y, bounds=(0, None))))
    assert problem.noise.sigma == pytest.approx(3, rel=0.07)
    assert "White(sigma=" in repr(problem)


def test_a_light_prior_beside_a_denoiser_does_not_wipe_out_what_is_unseen():
    x = 150 + 60 * np.sin(np.add.outer(np.arange(24) / 4, np.arange(24) / 6))
    rng = np.random.default_rng(0)
    H = gop.Mask(rng.random(x.shape) < 0.3)
    problem = gop.Problem(rng.normal(H @ x, 2), H, 2, bounds=(0, None))
    plugged = priors.PlugIn(gop.denoisers.NLM())
    alone, joined = (np.abs(problem.solve(prior).x - x).mean() for prior in (plugged, plugged + 0.02 * priors.L1()))
    assert joined < 1.5 * alone


def test_red_converges_though_some_measurements_far_outweigh_the_others():
    rng, shape = np.random.default_rng(0), (16, 16)
    H, smooth = gop.Blur(np.ones((3, 3)) / 9, shape), gop.Blur(W.psf, shape)
    sigma = np.where(np.indices(shape)[0] < 3, 0.01, 2)
    y, A = rng.normal(H @ rng.uniform(0, 255, shape), sigma), H.toarray() / sigma.reshape(-1, 1)
    expected = np.linalg.solve(A.T @ A + 0.02 * (np.eye(256) - smooth.toarray()), A.T @ (y / sigma).ravel())
    solution = gop.Problem(y, H, sigma).solve(0.02 * priors.RedPrior(lambda x, _: smooth @ x, 1), rtol=1e-5)
    assert solution.converged
    assert_allclose(solution.x.ravel(), expected, atol=0.1)


def test_admm_says_that_it_has_no_use_for_momentum():
    with pytest.warns(UserWarning, match="momentum of a PlugIn is ignored"):
        gop.Problem(X, BLUR, 1).solve(priors.PlugIn(lambda x, _: W @ x, momentum=0.5) + priors.L1(), maxiter=1)


def test_the_answer_lies_in_the_set_of_an_indicator():
    prior = 0.2 * priors.TV() + pyproximal.Box(8, 30)
    x = gop.Problem(X, BLUR, 1).solve(prior).x
    assert np.isfinite(prior.value(x))
    assert_allclose(x, gop.Problem(X, BLUR, 1, bounds=(8, 30)).solve(0.2 * priors.TV()).x, atol=0.02)


def test_counts_through_an_operator_with_negative_entries_go_to_admm():
    H = gop.Warp(SHAPE, (0.4, 0.2))
    assert H.toarray().min() < -0.01
    solution = gop.Problem(H @ (X + 20), H, PoissonGaussian(1)).solve()
    assert (solution.method, solution.converged) == ("admm", True)
    assert_allclose(solution.x, X + 20, atol=0.05)


@pytest.mark.parametrize("method", ["cg", "reweighted", "proximal_gradient", "admm", "descent", "heavy_ball"])
def test_no_steps_give_the_start_back(method):
    solution = gop.Problem(X, BLUR, 1).solve(priors.Quadratic(L), method=method, x0=X.T, maxiter=0)
    assert solution.status == "maxiter"
    assert_allclose(solution.x, X.T)


@pytest.mark.parametrize("prior", [priors.TV(channel_axis=0), priors.PairPenalty(PAIRS.loss, 1, channel_axis=0)])
def test_an_axis_of_channels_that_only_the_prior_has_is_warned_of(prior):
    with pytest.warns(UserWarning, match="channel_axis=0 of .* is ignored"):
        gop.Problem(X, noise=1).solve(prior, maxiter=1)
    assert gop.Problem(X, noise=1, channel_axis=-2).solve(prior).converged


def test_tv_warns_of_a_volume_that_looks_like_colour():
    with pytest.warns(UserWarning, match="looks like colour"):
        gop.Problem(np.ones((5, 5, 3)), noise=1).solve(priors.TV())


def test_an_energy_follows_a_new_sigma():
    energy = gop.inverse.Energy(X, BLUR, priors.Quadratic(L), 1, weight=0)
    energy.sigma = 2
    assert energy.value(X) == pytest.approx(np.sum((BLUR @ X - X) ** 2) / 8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gop.Problem(X[:3], BLUR, 1), "y must have the shape"),
        (lambda: gop.Problem(np.dstack([X, X]), BLUR, 1), "y must have the shape"),
        (lambda: gop.Problem(X * np.nan, BLUR, 1), "16 NaN"),
        (lambda: gop.Problem(X, BLUR, -1), "noise must be"),
        (lambda: gop.Problem(X, BLUR, np.ones(3)), "noise must have"),
        (lambda: gop.Problem(X, BLUR, 1, bounds=(2, 1)), "bounds must have low <= high"),
        (lambda: gop.Problem(X + 1j, BLUR, 1, bounds=(0, 1)), "real=True"),
        (lambda: gop.Problem(X + 1j, BLUR, PoissonGaussian(1)), "noise must be white"),
        (lambda: gop.Problem(X, BLUR, 1, support=np.ones(3)), "support must have the shape"),
        (lambda: gop.Problem(X, BLUR, 1).solve(gop.denoisers.NLM()), "PlugIn"),
        (lambda: gop.Problem(X, BLUR, 1).solve(priors.Quadratic(np.eye(3))), "L must act on"),
        (lambda: gop.Problem(X, BLUR, 1).solve(method="newton"), "method must be one of"),
        (lambda: gop.Problem(X, BLUR, 1).solve(x0=X[:3]), "x0 must have shape"),
        (lambda: gop.Problem(X, BLUR, 0).value(X), "noise is 0"),
        (lambda: gop.Problem(X, -BLUR, PoissonGaussian(1)).solve(method="richardson_lucy"), "no negative entry"),
        (lambda: gop.Problem(X, scipy.sparse.linalg.LinearOperator((N, N), np.copy), 1), "H must have an adjoint"),
        (lambda: gop.Problem(X.ravel(), L, 1).solve(priors.Quadratic(GRAPH.laplacian())), "gives a matrix the shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

import pickle

import numpy as np
import pytest

import graphops as gop
from graphops.filters.rkhs import scattered, validation
from tests.filters.rkhs import dense

Model = gop.ConditionalExpectation


def field(points):
    return np.sin(6 * points[..., 0]) * np.cos(5 * points[..., -1])


def sample(n, d=2, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((n, d))
    return points, field(points) + rng.normal(0, noise, n)


def error(model, d=2):
    queries = sample(400, d, seed=1)[0]
    return np.sqrt(np.mean((model.predict(queries) - field(queries)) ** 2))


@pytest.mark.parametrize("solver", ["cg", "svd"])
@pytest.mark.parametrize("name", ["diffusion", "markov", "gaussian"])
@pytest.mark.parametrize(
    "smoothers", [{}, {"markov_bandwidth": 0.05}, {"markov_bandwidth": 0.05, "presmoothing": 0.08}]
)
def test_is_algorithm_1(solver, name, smoothers):
    (x, z), queries = sample(300), sample(50, seed=1)[0]
    z = np.column_stack([z, 1000 + z**2])
    for intercept in (False, True):
        options = {"kernel": name, "solver": solver, "rtol": 1e-14, "intercept": intercept, **smoothers}
        model = Model(0.15, ridge=0.01, centers=x[:40], **options).fit(x, z)
        mean = intercept * z.mean(0)
        a = dense.coefficient_matrix(x, x[:40], 0.15, 0.01, name, **smoothers) @ (z - mean)
        np.testing.assert_allclose(model.coefficients_, a, rtol=1e-8, atol=1e-8)
        expected = mean + dense.kernel(name, queries, x[:40], 0.15) @ a
        np.testing.assert_allclose(model.predict(queries), expected, rtol=1e-9, atol=1e-9)


def test_a_grid_in_any_order_is_algorithm_1():
    rng = np.random.default_rng(0)
    x = rng.permutation(dense.lattice(np.linspace(0, 1, 12), np.linspace(0, 1, 17)))
    z, smoothers = field(x), {"markov_bandwidth": 0.05, "presmoothing": 0.08}
    model = Model(0.15, ridge=0.01, **smoothers).fit(x, z)
    a = dense.coefficient_matrix(x, model.centers_, 0.15, 0.01, **smoothers) @ (z - z.mean())
    for queries in (rng.random((30, 2)), dense.lattice([0.1, 0.5, 0.6], [0.2, 0.9])):
        expected = z.mean() + dense.kernel("diffusion", queries, model.centers_, 0.15) @ a
        np.testing.assert_allclose(model.predict(queries), expected, rtol=0, atol=1e-9)


def test_randomised_svd_keeps_the_leading_modes():
    x, z = sample(400)
    model = Model(0.25, ridge=1e-3, centers=x[:100], rank=20, intercept=False).fit(x, z)
    U, s, Vt = np.linalg.svd(dense.kernel("diffusion", x, x[:100], 0.25), full_matrices=False)
    np.testing.assert_allclose(model.coefficients_, Vt[:20].T @ (s / (s**2 + 1e-3) * (U.T @ z))[:20], atol=1e-6)


def test_cg_without_a_normal_matrix_agrees_with_the_decomposition(monkeypatch):
    x, z = sample(400)
    exact = Model(0.05, ridge=0.01).fit(x, z)
    monkeypatch.setattr(scattered, "_DECOMPOSE_UP_TO", 0)
    np.testing.assert_allclose(Model(0.05, ridge=0.01, rtol=1e-12).fit(x, z).predict(x), exact.predict(x), atol=1e-9)
    assert error(Model().fit(x, z)) < 0.05


def test_warns_when_cg_falls_short(monkeypatch):
    monkeypatch.setattr(scattered, "_MAXITER", 2)
    with pytest.warns(RuntimeWarning, match="larger ridge"):
        Model(0.2, ridge=1e-6, solver="cg").fit(*sample(100))


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_defaults_are_near_the_best_of_a_sweep(sigma):
    x, z = sample(1000)
    best = min(error(Model(h, ridge=ridge).fit(x, z)) for h in (0.06, 0.12, 0.25) for ridge in (1e-5, 1e-3, 1e-1))
    assert error(Model(sigma=sigma).fit(x, z)) < 1.25 * best


@pytest.mark.parametrize(("n", "d", "noise", "bound"), [(300, 1, 0.1, 0.03), (600, 2, 0, 0.002), (800, 3, 0.1, 0.09)])
def test_defaults_recover_a_smooth_field(n, d, noise, bound):
    assert error(Model().fit(*sample(n, d, noise)), d) < bound


def test_search_passes_the_bandwidths_that_resolve_nothing(monkeypatch):
    x = np.random.default_rng(0).random(4000)
    z = np.sin(900 * x) + np.random.default_rng(1).normal(0, 0.2, 4000)
    monkeypatch.setattr(validation, "_PILOT", 1000)
    monkeypatch.setattr(validation, "_POINTS_IN_WINDOWS", 1000)
    monkeypatch.setattr(validation, "_CENTRES_IN_WINDOWS", 100)
    assert np.std(Model().fit(x, z).predict(x) - np.sin(900 * x)) < 0.09


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1e3, 1e9)])
def test_units_of_points_and_values_do_not_matter(scale, shift):
    x, z = sample(200, 1)
    expected = Model().fit(x, z).predict(x)
    found = Model().fit(scale * x[:, 0] + shift, scale * z + shift).predict(scale * x[:, 0] + shift)
    np.testing.assert_allclose((found - shift) / scale, expected, atol=1e-4)


def test_resamples_an_image_and_fills_its_holes():
    coarse, fine = (dense.lattice(*[np.linspace(0, 1, n)] * 2).reshape(n, n, 2) for n in (40, 101))
    image = np.dstack([field(coarse), -field(coarse)]).astype(np.float32)
    resampled = Model().fit(coarse, image).predict(fine)
    assert resampled.dtype == np.float32
    np.testing.assert_allclose(resampled, np.dstack([field(fine), -field(fine)]), atol=2e-3)
    hole = np.abs(coarse - 0.5).max(-1) < 0.15
    np.testing.assert_allclose(Model().fit(coarse[~hole], image[~hole]).predict(coarse[hole]), image[hole], atol=2e-3)


def test_repeated_points_are_averaged():
    rng = np.random.default_rng(0)
    x = np.repeat([0.0, 1.0, 2.0], 300)
    z = x**2 + rng.normal(size=900)
    np.testing.assert_allclose(Model().fit(x, z).predict([0, 1, 2]), z.reshape(3, -1).mean(1), atol=0.05)
    assert Model().fit(np.ones((9, 2)), np.arange(9)).predict([[1, 1], [5, 0]]) == pytest.approx([4, 4])


def test_copies_of_samples_are_not_taken_for_a_lack_of_noise():
    x, z = sample(300)
    assert error(Model().fit(np.tile(x, (3, 1)), np.tile(z, 3))) == pytest.approx(error(Model().fit(x, z)), rel=1e-3)


@pytest.mark.parametrize("n", [1, 2, 3, 10])
@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_fewer_points_than_centres(n, solver):
    x, z = sample(n)
    model = Model(centers=50, solver=solver).fit(x, z)
    assert len(model.centers_) == n
    assert np.abs(model.predict(x) - z).max() <= np.ptp(z)


def test_centres_by_count_are_distinct_data_points():
    x, z = sample(500)
    gaps = np.abs(Model(centers=37).fit(x, z).centers_[:, None] - x).sum(-1)
    assert gaps.min(1).max() < 1e-12
    assert len(set(gaps.argmin(1))) == 37


@pytest.mark.parametrize("kernel", ["diffusion", "gaussian"])
def test_far_queries_stay_in_the_range_of_the_data(kernel):
    x, z = sample(300)
    model = Model(kernel=kernel).fit(x, z + 50)
    far = model.predict([[5, 5], [-1e3, 0], [1e12, 1], [1e308, -1e308]]) - 50
    assert z.min() < far.min() <= far.max() < z.max()
    path = model.predict(np.linspace([0.5, 0.5], [4, 1], 4000)) - 50
    assert np.abs(path).max() < 2.5
    assert np.abs(np.diff(path)).max() < 0.05


def test_constants_come_back_and_a_model_pickles():
    x = sample(50)[0]
    model = pickle.loads(pickle.dumps(Model().fit(x, np.full(50, 0.3))))
    np.testing.assert_array_equal(model.predict(3 * x), 0.3)
    assert model.predict(np.empty((0, 2))).shape == (0,)


def test_the_same_call_gives_the_same_bits():
    x, z = sample(500)
    model = Model()
    np.testing.assert_array_equal(model.fit(x, z).predict(x), model.fit(x, z).predict(x))


@pytest.mark.parametrize(
    "options",
    [{"bandwidth": 0}, {"ridge": -1}, {"sigma": -1}, {"centers": 0}, {"kernel": "cone"}, {"solver": "lu"},
     {"presmoothing": -1}, {"rank": 5, "solver": "cg"}],
)  # fmt: skip
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Model(**options)


def test_bad_data_is_named():
    x, z = sample(20)
    with pytest.raises(ValueError, match="call fit"):
        Model().predict(x)
    with pytest.raises(ValueError, match=r"values must have shape \(20,\)"):
        Model().fit(x, z[1:])
    with pytest.raises(ValueError, match="values must be finite"):
        Model().fit(x, z * np.nan)
    with pytest.raises(ValueError, match=r"points must have shape \(n, 2\)"):
        Model().fit(x, z).predict([0.5, 0.5])

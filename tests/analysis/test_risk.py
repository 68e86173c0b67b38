import numpy as np
import pytest

import graphops as gop
from graphops import analysis

KERNEL, SIGMA = gop.NLM(25, 1, 3, window="triangle"), 10
APPLY = {"diffusion": gop.diffuse, "twicing": gop.twice}


@pytest.fixture
def z(photograph):
    return photograph[8:20, 14:26]


@pytest.fixture
def W(z):
    return gop.graph(z, KERNEL).filter("sinkhorn")


def simulate(apply, z, trials=2000):
    """Squared bias, variance and MSE over many draws of the noise, which are the channels of one image."""
    x = apply(z[..., None] + np.random.default_rng(1).normal(0, SIGMA, (*z.shape, trials)))
    return np.mean((x.mean(axis=-1) - z) ** 2), x.var(axis=-1).mean(), np.mean((x - z[..., None]) ** 2)


@pytest.mark.parametrize("name", ["row", "sinkhorn", "division_free", "patchwise", "product"])
def test_the_risk_agrees_with_monte_carlo(z, name):
    g = gop.graph(z, KERNEL)
    W = {"patchwise": gop.filters.patchwise_filter(z, KERNEL), "product": g.W @ g.W}.get(name) or g.filter(name)
    risk = analysis.risk(W, z, SIGMA, probes=100)
    simulated = simulate(W.dot, z)
    np.testing.assert_allclose([risk.squared_bias, risk.variance, risk.mse], simulated, 0.02, 3 * risk.error)
    assert (risk.error > 0) == (name == "product")
    assert abs(risk.variance - SIGMA**2 * (W.toarray() ** 2).sum() / z.size) < 3 * risk.error + 1e-9


def test_other_libraries_operators_take_an_image(W, z, foreign):
    risk = analysis.risk(foreign(W.toarray()), z, SIGMA, probes=144)
    assert risk.mse == pytest.approx(analysis.modal_risk(foreign(W.toarray()), z, SIGMA).mse.mean())
    assert risk.mse == pytest.approx(analysis.risk(W, z, SIGMA).mse)


def test_scattered_points():
    points = np.random.default_rng(0).random((80, 2))
    W, z = gop.point_graph(points, 0.1).W, 100 * points[:, 0]
    assert analysis.risk(W, z, SIGMA).variance == pytest.approx(SIGMA**2 * (W.toarray() ** 2).sum() / 80)
    curve = analysis.iteration_risk(W, z, SIGMA, [2], probes=400)
    assert curve.mse[0] == pytest.approx(simulate(lambda y: gop.diffuse(W, y, 2), z)[2], rel=0.03)


def test_channels_are_averaged(W, z):
    colour = np.stack([z, z.T], axis=-1)
    expected = (analysis.risk(W, z, SIGMA).mse + analysis.risk(W, z.T, SIGMA).mse) / 2
    assert analysis.risk(W, colour, SIGMA).mse == pytest.approx(expected)
    assert analysis.modal_risk(W, colour, SIGMA).mse.mean() == pytest.approx(expected)


def test_each_mode_and_the_wiener_filter_agree_with_monte_carlo(W, z):
    modes, V = analysis.modal_risk(W, z, SIGMA), gop.spectrum(W).vectors.reshape(W.shape)
    y = z.reshape(-1, 1) + np.random.default_rng(0).normal(0, SIGMA, (z.size, 4000))
    np.testing.assert_allclose(((V @ (W @ y - z.reshape(-1, 1))) ** 2).mean(axis=1), modes.mse, rtol=0.1)
    wiener = gop.aslinearoperator(V.T * modes.wiener @ V, z.shape)
    assert simulate(wiener.dot, z)[2] == pytest.approx(modes.wiener_mse.mean(), rel=0.02)
    assert (modes.wiener_mse <= modes.mse + 1e-9).all()


@pytest.mark.parametrize("method", APPLY)
def test_the_error_against_the_step_agrees_with_monte_carlo(W, z, method):
    steps = [3, 0, 1.5, 1]
    exact = analysis.modal_risk(W, z, SIGMA).iterated(steps, method)
    estimated = analysis.iteration_risk(W, z, SIGMA, steps, method=method)
    np.testing.assert_allclose(estimated.squared_bias, exact.squared_bias, rtol=1e-4, atol=1e-9)
    assert (np.abs(estimated.variance - exact.variance) <= 4 * estimated.error + 1e-9).all()
    assert simulate(lambda y: APPLY[method](W, y, 3), z)[2] == pytest.approx(exact.mse[0], rel=0.02)


def test_the_variance_tends_to_one_mode_or_to_all():
    modes = analysis.modal_risk([[0.75, 0.25], [0.25, 0.75]], [1.0, 2.0], 2)
    assert modes.iterated([99], "diffusion").variance == pytest.approx(4 / 2)
    assert modes.iterated([99], "twicing").variance == pytest.approx(4)


@pytest.mark.parametrize(("sigma", "advice"), [(1, "twicing"), (200, "diffusion")])
def test_the_rules_tell_which_way_the_error_falls(W, z, sigma, advice):
    modes = analysis.modal_risk(W, z, sigma)
    assert modes.advice == advice
    assert modes.iterated([1.01 if advice == "diffusion" else 0.01], advice).mse < modes.mse.mean()

    def error(gains):
        return (gains - 1) ** 2 * modes.energy + (sigma * gains) ** 2

    values = modes.values
    np.testing.assert_array_equal(modes.diffusion_helps[1:], (error(values ** (1 + 1e-7)) < modes.mse)[1:])
    np.testing.assert_array_equal(modes.twicing_helps[1:], (error(1 - (1 - values) ** (1 + 1e-7)) < modes.mse)[1:])
    np.testing.assert_allclose((values ** modes.best_steps("diffusion"))[1:], modes.wiener[1:])
    np.testing.assert_allclose(1 - (1 - values[1:]) ** (modes.best_steps("twicing")[1:] + 1), modes.wiener[1:], 1e-6)


def test_modes_need_a_symmetric_filter_with_no_negative_eigenvalue(z):
    with pytest.raises(ValueError, match="symmetric W"):
        analysis.modal_risk(gop.graph(z, KERNEL).W, z, SIGMA)
    with pytest.raises(ValueError, match="triangle"):
        analysis.modal_risk(gop.graph(z, gop.NLM(50, 1, 3)).filter("sinkhorn"), z, SIGMA)
    with pytest.raises(ValueError, match="above 1"):
        analysis.modal_risk(2 * np.eye(2), [1.0, 2.0], SIGMA)


def test_bad_steps_and_shapes_are_named(W, z):
    with pytest.raises(ValueError, match="steps must be a sequence"):
        analysis.iteration_risk(W, z, SIGMA, 5)
    with pytest.raises(ValueError, match=r"must have shape \(12, 12\)"):
        analysis.risk(W, z[1:], SIGMA)

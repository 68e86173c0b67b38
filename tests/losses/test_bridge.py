"""From losses to kernels and back."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.compiled.programs import Stage
from graphops.losses import TV, Barron, Huber, Lorentzian, Quadratic, Welsch, implied_loss
from tests import definitions

T = np.concatenate([[0], np.geomspace(1e-3, 1e3, 40)])
LOSSES = [Quadratic(), TV(0.5), Huber(2), Welsch(2), Lorentzian(2), Barron(2, -1.3)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_a_loss_comes_back_from_its_kernel(loss, order):
    profile = gop.kernelize(loss, order)
    assert implied_loss(profile, order=order) == loss
    back = implied_loss(lambda u: profile(3 * u), gamma=3, order=order)  # by quadrature
    for method in ("value", "derivative", "second_derivative"):
        assert_allclose(getattr(back, method)(T), getattr(loss, method)(T), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", definitions.PROFILES)
def test_a_kernel_comes_back_from_its_loss_whose_closed_form_is_the_integral(name, order):
    closed, integrated = (implied_loss(profile, 2, order) for profile in (name, definitions.PROFILES[name]))
    assert_allclose(gop.kernelize(closed, order)(T), definitions.PROFILES[name](T / 2), atol=1e-14)
    assert_allclose(closed(T), integrated(T), rtol=1e-6 if name == "boxcar" else 1e-10)
    assert integrated.greatest_curvature == pytest.approx(1, rel=1e-3) or closed.greatest_curvature == math.inf


def test_quadrature_finds_a_jump_anywhere():
    loss = implied_loss(lambda u: 1.0 if u < math.e else 0.0)
    assert_allclose(loss(T), np.minimum(T, math.e) ** 2 / 2, rtol=1e-11)
    assert_allclose(loss.second_derivative(math.e * np.array([1 - 1e-8, 1 + 1e-8])), [1, 0])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("loss", [*LOSSES[1:], *(implied_loss(name, 2, 2) for name in definitions.PROFILES)], ids=repr)
def test_a_kernelized_loss_is_compiled(loss, order):
    image = np.random.default_rng(0).uniform(0, 9, (12, 1))
    kernel = gop.Bilateral(9, 1, 4, profile=gop.kernelize(loss, order))
    K = gop.graph(image, kernel, channel_axis=-1).K
    assert_allclose(K.toarray(), definitions.affinity(image, kernel), atol=1e-12)
    assert all(isinstance(stage, Stage) for stage in K._program.stages)


@pytest.mark.parametrize("loss", [*LOSSES, Barron(1, 3), implied_loss("cauchy", 2, 2)], ids=repr)
def test_a_profile_that_claims_to_be_semidefinite_is(loss):
    points = np.random.default_rng(0).normal(0, 1.5, (300, 3))
    distances = np.linalg.norm(points - points[:, None], axis=-1)
    kernel = gop.Bilateral(1, 1, window="triangle", profile=gop.kernelize(loss))
    assert kernel.semidefinite == (np.linalg.eigvalsh(kernel.profile(distances))[0] > -1e-10)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="order must be 1 or 2, not 3"):
        gop.kernelize(Huber(1), 3)
    with pytest.raises(TypeError, match="loss"):
        gop.kernelize(Huber)
    with pytest.raises(ValueError, match="profile"):
        implied_loss("huber")

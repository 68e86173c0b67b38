"""Smooth priors of complex images, and of complex operators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops import priors

RNG = np.random.default_rng(0)
Z, V = RNG.normal(0, 3, (2, 4, 5)) + 1j * RNG.normal(0, 3, (2, 4, 5))
A = RNG.normal(size=(20, 20)) + 1j * RNG.normal(size=(20, 20))
HUBER = gop.losses.Huber(2)
SMOOTH = {
    "pairs": priors.PairPenalty(HUBER, 1),
    "patches": priors.PairPenalty(HUBER, 1, patch_radius=1),
    "norm": priors.NormPenalty(HUBER, A.real, axis=()),
    "complex norm": priors.NormPenalty(HUBER, gop.Fourier(Z.shape), axis=()),
    "hermitian": priors.Quadratic(A.conj().T @ A / 20),
}


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("name", SMOOTH)
def test_the_solution_makes_the_stated_objective_stationary(name, part):
    prior, y, v = SMOOTH[name], part(Z), part(V)
    problem = gop.Problem(y, noise=1)

    def slope(f, x):
        return (f(x + 1e-6 * v) - f(x - 1e-6 * v)) / 2e-6

    assert prior.gradient(y).dtype == y.dtype
    assert np.vdot(prior.gradient(y), v).real == pytest.approx(slope(prior.value, y), rel=1e-5)
    x = problem.solve(0.3 * prior, rtol=1e-8).x
    assert x.dtype == y.dtype
    assert slope(problem.value, x) == pytest.approx(-0.3 * slope(prior.value, x), rel=1e-4)


def test_a_pair_penalty_sees_the_modulus_of_a_difference():
    phase = np.exp(0.7j)
    real, turned = (gop.map_denoise(y, HUBER, 0.5, radius=1, rtol=1e-8).x for y in (Z.real, phase * Z.real))
    assert_allclose(turned, phase * real, atol=1e-6)


def test_the_hessian_under_a_complex_operator_is_the_slope_of_the_gradient():
    penalty, x, v = SMOOTH["complex norm"], Z.real, V.real
    expected = (penalty.gradient(x + 1e-6 * v) - penalty.gradient(x - 1e-6 * v)) / 2e-6
    assert_allclose(penalty.hessian(x) @ v, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["pairs", "norm"])
def test_a_complex_image_has_no_hessian_matrix(name):
    with pytest.raises(TypeError, match="x must be real"):
        SMOOTH[name].hessian(Z)

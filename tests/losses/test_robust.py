"""The losses against their formulas and finite differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from graphops.losses import TV, Barron, Huber, Lorentzian, Quadratic, Welsch, implied_loss

T = np.linspace(-9.05, 9.15, 27)
LOSSES = [Quadratic(), TV(0.5), Huber(2), Welsch(2), Lorentzian(2)]
LOSSES += [Barron(2, beta) for beta in (-math.inf, -2, 0, 0.5, 1, 1.5, 2, 3)]
LOSSES += [implied_loss(name, 2, order) for name in ("gaussian", "boxcar", "cauchy", "exponential") for order in (1, 2)]


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_derivatives_are_finite_differences(loss):
    for function, derivative in ((loss.value, loss.derivative), (loss.derivative, loss.second_derivative)):
        assert_allclose(derivative(T), (function(T + 1e-6) - function(T - 1e-6)) / 2e-6, atol=1e-6)
    assert np.abs(loss.second_derivative(T)).max() <= loss.greatest_curvature


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_near_zero_a_loss_is_a_parabola(loss):
    assert loss(0) == loss.derivative(0) == 0
    assert loss(1e-9) / 1e-18 == pytest.approx(loss.second_derivative(0.0) / 2)
    assert loss(np.float32([1, 2])).dtype == np.float32


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (Quadratic(), T**2 / 2),
        (TV(1e-9), abs(T)),
        (Huber(2), np.where(abs(T) < 2, T**2 / 2, 2 * abs(T) - 2)),
        (Welsch(2), 4 - 4 * np.exp(-(T**2) / 8)),
        (Lorentzian(2), 4 * np.log(1 + T**2 / 8)),
        (Barron(2, 2), T**2 / 2),
        (Barron(2, 1), 2 * np.hypot(T, 2) - 4),
        (Barron(2, 1e-12), 4 * np.log(1 + T**2 / 8)),
        (Barron(1, -2), 2 * T**2 / (T**2 + 4)),
        (Barron(2, -1e12), 4 - 4 * np.exp(-(T**2) / 8)),
    ],
)
def test_values_and_limits(loss, expected):
    assert_allclose(loss(T), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "words"),
    [(lambda: TV(0), "epsilon"), (lambda: Huber(-1), "gamma"), (lambda: Barron(1, math.inf), "beta")],
)
def test_a_bad_argument_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()

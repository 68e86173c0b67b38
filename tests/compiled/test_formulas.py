"""Compiled formulas against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import correlate1d

from graphops.compiled.formulas import ends
from graphops.weights.stencil import Stencil, half_stencil


def evaluated(function, x):
    """function(x), by way of the weight that each pixel gives to itself."""
    [(near, _)] = ends(np.ascontiguousarray(x[..., None]))
    return Stencil(x.shape, half_stencil(x.shape, 0), function(near), dtype=x.dtype).weights()[0, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("function", "low", "high", "ulps"),
    [
        (np.exp2, -90, 90, 2),
        (np.log, 1e-3, 1e3, 4),
        (np.log1p, -1e-4, 1e-4, 5),
        (np.expm1, -2, 2, 6),
        (np.tanh, -30, 30, 6),
        (lambda x: x**1.7 + x**-2.5 + x**3, 0.5, 4, 8),
        (lambda x: np.where((x > 0) & ~(x > 1), np.sqrt(abs(x)), np.clip(x, -1, 1.5)), -3, 3, 1),
    ],
)
def test_functions_are_good_to_a_few_units_in_the_last_place(function, low, high, ulps, dtype):
    x = np.random.default_rng(0).uniform(low, high, 5000).astype(dtype)
    assert_allclose(evaluated(function, x), function(x.astype(np.longdouble)), rtol=ulps * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exp_flushes_tiny_values_to_zero_and_overflows_to_infinity(dtype):
    x = np.array([0, -np.inf, -1e30, np.log(np.finfo(dtype).tiny), 1e4], dtype)
    assert evaluated(np.exp, x).tolist() == [1, 0, 0, 0, np.inf]


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 4e-6), (np.float64, 5e-16)])
@pytest.mark.parametrize("peak", [1, 0.3, 200])
def test_a_decaying_weight_is_within_its_tolerance_and_never_above_its_peak(dtype, rtol, peak):
    x = np.concatenate([[0], np.geomspace(1e-12, 98, 5000), np.linspace(0, 3, 5000), [1e3, 1e30, np.inf]]).astype(dtype)
    weights = evaluated(lambda near: peak * np.exp2(-abs(near)), x)
    assert_allclose(weights[:-3], peak * np.exp2(-x[:-3].astype(np.longdouble)), rtol=rtol)
    assert weights[0] == weights.max() == dtype(peak)
    assert not weights[-3:].any()


@pytest.mark.parametrize("axis", [-1, -2, -3])
@pytest.mark.parametrize(("radius", "weighted"), [(2, False), (6, False), (11, False), (2, True)])
def test_a_window_is_a_mirrored_correlation(axis, radius, weighted):
    rng = np.random.default_rng(0)
    x, taps = rng.standard_normal((9, 20, 40)), rng.standard_normal(2 * radius + 1) if weighted else None
    expected = correlate1d(x * x, taps if weighted else np.ones(2 * radius + 1), axis)
    assert_allclose(evaluated(lambda near: (near * near).window(axis, radius, taps), x), expected, atol=1e-12)


def test_a_huge_value_leaves_no_rounding_behind_in_a_window():
    x = np.ones((40, 40), np.float32)
    x[3, 3] = 1e12
    assert (evaluated(lambda near: near.patch_sum(2, 3), x)[7:, 7:] == 49).all()

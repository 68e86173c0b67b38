"""Kernel regression against a least-squares fit at each pixel."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.filters import kernel_regression
from tests import definitions

IMAGE = np.random.default_rng(0).uniform(0, 255, (7, 8))
KERNEL = gop.Bilateral(2, 90, 3)


def fits(basis):
    """For each pixel, the matrix from the data to its coefficients."""
    roots, offsets = np.sqrt(definitions.affinity(IMAGE[..., None], KERNEL)), definitions.pair_offsets(IMAGE.shape)
    designs = [np.column_stack([np.ones(IMAGE.size), basis(o)]) for o in offsets]
    return np.array([np.linalg.pinv(r[:, None] * design) * r for r, design in zip(roots, designs, strict=True)])


def assert_is_matrix(A, dense):
    for ours, expected in ((A.toarray(), dense), (A @ np.eye(A.shape[1]), dense), (A.T @ np.eye(A.shape[0]), dense.T)):
        assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize(("order", "basis"), [(1, lambda o: o), (2, lambda o: np.c_[o, o[:, :1] * o, o[:, 1] ** 2])])
def test_value_gradient_and_coefficients_are_the_weighted_fit(order, basis):
    fit, expected = kernel_regression(IMAGE, KERNEL, order), fits(basis).swapaxes(0, 1)
    assert_is_matrix(fit, expected[0])
    assert_is_matrix(fit.gradient, np.vstack(expected[1:3]))
    assert_is_matrix(fit.coefficients, np.vstack(expected))


def test_a_basis_of_the_users_own():
    def waves(o):
        return np.column_stack([np.cos(o[:, 1]), np.sin(o[:, 1])])

    fit, expected = kernel_regression(IMAGE, KERNEL, basis=waves), fits(waves)
    assert_is_matrix(fit, expected[:, 0] + expected[:, 1])
    phase = np.indices(IMAGE.shape)[1] + 0.4
    assert_allclose(pickle.loads(pickle.dumps(fit)) @ np.sin(phase), np.sin(phase), atol=1e-10)
    assert_allclose((fit.gradient @ np.sin(phase))[1], np.cos(phase), atol=1e-9)


def test_order_zero_is_the_filter():
    assert_is_matrix(kernel_regression(IMAGE, KERNEL, 0), gop.graph(IMAGE, KERNEL).W.toarray())


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 2e-3)])
@pytest.mark.parametrize("sigma_range", [0.01, 8, 90])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 9), (20, 21)])
def test_a_quadratic_is_reproduced_however_few_the_neighbours(shape, sigma_range, dtype, tolerance):
    guide, (y, x) = np.random.default_rng(0).uniform(0, 255, shape).astype(dtype), np.indices(shape) / 4
    z = (5 + x - 2 * y + x * y - x**2 / 2 + y**2).astype(dtype)
    fitted = kernel_regression(guide, gop.Bilateral(2, sigma_range, 3), 2) @ z
    assert fitted.dtype == dtype
    assert_allclose(fitted, z, atol=tolerance, rtol=0)


@pytest.mark.parametrize("shape", [(11,), (4, 5, 6)])
def test_the_slope_of_a_plane_in_each_channel(shape):
    slopes = np.arange(2.0 * len(shape)).reshape(-1, 2)
    z = np.moveaxis(np.indices(shape), 0, -1) @ slopes
    gradient = kernel_regression(z, gop.Gaussian(1), channel_axis=-1).gradient @ z
    assert_allclose(np.moveaxis(gradient, 0, -2) - slopes, 0, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": -1}, "order"),
        ({"order": 1, "basis": np.sin}, "not both"),
        ({"basis": np.transpose}, "basis must give shape"),
        ({"basis": lambda o: o * np.nan}, "basis returns must be finite"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        kernel_regression(IMAGE, KERNEL, **options)

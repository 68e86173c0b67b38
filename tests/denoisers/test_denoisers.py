import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter
from skimage import data

import graphops as gop
from graphops import denoisers

CLEAN = data.astronaut()[60:124, 190:260].astype(np.float64)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape)
ALL = [
    denoisers.Median(),
    denoisers.Gaussian(),
    denoisers.Wiener(),
    denoisers.Bilateral(),
    denoisers.NLM(),
    denoisers.CosineGroups(),
    denoisers.PatchGroups(),
    denoisers.FromKernel(gop.NLM(25, 1, 2), "sinkhorn"),
]


@pytest.mark.parametrize("f", ALL, ids=repr)
def test_a_denoiser_halves_the_squared_error_in_any_layout_and_pickles(f):
    result = dataclasses.replace(f, channel_axis=-1)(NOISY, 20)
    assert (result - CLEAN).var() < (NOISY - CLEAN).var() / 2
    first = pickle.loads(pickle.dumps(dataclasses.replace(f, channel_axis=0)))
    assert_allclose(np.moveaxis(first(np.moveaxis(NOISY, -1, 0), 20), 0, -1), result)


@pytest.mark.parametrize("f", ALL, ids=repr)
@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 9), (2, 2), (3, 4, 5)])
def test_a_tiny_constant_comes_back(f, shape):
    result = f(np.full(shape, -7, np.float32), 3)
    assert result.dtype == np.float32
    assert_allclose(result, -7, rtol=1e-5)


@pytest.mark.parametrize("f", ALL[1:], ids=repr)
def test_the_filter_is_the_matrix_that_the_denoiser_applies(f):
    x = NOISY[:12, :10, 0]
    assert_allclose(f.filter(x, 20).toarray() @ x.ravel(), f(x, 20).ravel())


@pytest.mark.parametrize("f", [f for f in ALL if f.halo(2, 1) in range(30)], ids=repr)
def test_the_image_beyond_the_halo_has_no_effect(f):
    x, h = NOISY[..., 0], f.halo(2, 1)
    assert_allclose(f(x[30 - h : 31 + h, 30 - h : 31 + h], 20)[h, h], f(x, 20)[30, 30], rtol=1e-13)


def test_the_median_keeps_channels_apart():
    expected = np.stack([median_filter(NOISY[..., c], 5) for c in range(3)], axis=-1)
    assert_array_equal(denoisers.Median(5, channel_axis=-1)(NOISY, 1), expected)


def test_wiener_solves_tikhonovs_problem():
    def differences(n):
        return scipy.sparse.csr_array(np.diff(np.eye(n), axis=0))

    x = NOISY[:7, :9, 0]
    G = scipy.sparse.vstack(
        [scipy.sparse.kron(differences(7), np.eye(9)), scipy.sparse.kron(np.eye(7), differences(9))]
    )
    assert_allclose(denoisers.Wiener(1.5)(x, 0).ravel(), np.linalg.solve(np.eye(63) + 1.5 * G.T @ G, x.ravel()))


def test_wiener_finds_nearly_the_best_weight():
    def error(f):
        return (f(NOISY[..., 0], 20) - CLEAN[..., 0]).std()

    assert error(denoisers.Wiener()) < 1.01 * min(error(denoisers.Wiener(w)) for w in np.geomspace(0.05, 20, 25))


def test_wiener_takes_any_operator_for_its_penalty():
    x, B = NOISY[:7, :9], np.random.default_rng(0).normal(size=(40, 63))
    expected = np.linalg.solve(np.eye(63) + 0.3 * B.T @ B, x.reshape(63, 3)).reshape(x.shape)
    for given in (B, scipy.sparse.csr_array(B), gop.aslinearoperator(B, (7, 9))):
        assert_allclose(denoisers.Wiener(0.3, B=given, channel_axis=-1)(x, 1), expected, atol=1e-2)
    with pytest.raises(ValueError, match="weight must be a number"):
        denoisers.Wiener(B=B)
    with pytest.raises(ValueError, match="B must have a column for each pixel"):
        denoisers.Wiener(0.3, B=B)(x[1:, :, 0], 1)


def test_simple_denoisers_leave_a_coarse_axis_alone_or_say_that_they_cannot():
    x = NOISY[:9, :, 0]
    for f in (denoisers.Median(), denoisers.Gaussian(), denoisers.Bilateral()):
        assert_allclose(f.spaced((100, 1))(x, 20), [f(row, 20) for row in x])
    with pytest.warns(UserWarning, match="Wiener.* cannot use spacing"):
        denoisers.Wiener().spaced((100, 1))

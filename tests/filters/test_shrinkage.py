"""Shrinkage in the fixed transform, and under coloured noise, against dense matrices written from the definitions."""

import functools

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

from graphops.compiled.groups import Rule
from graphops.filters.coloured import as_covariance
from graphops.filters.groups import Search, matched
from graphops.filters.shrinkage import CosineLaplacian, PrincipalLaplacian, swept

SHAPES = [(70,), (17, 19), (3, 22), (7, 8, 9), (3, 3)]


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


def coloured(shape):
    """The covariance of white noise under a random blur, by its lags and as a matrix over all the pixels."""
    blur = np.random.default_rng(1).uniform(size=(3,) * len(shape))
    lags = scipy.signal.correlate(blur, blur) / (blur**2).sum()
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    matrix = np.array([scipy.signal.convolve(unit, lags, "same", "direct").ravel() for unit in units])
    return as_covariance(lags, (*shape, 1))[0], matrix


def problem(shape, search, white):
    pilot = np.random.default_rng(0).normal(0, 2, shape).astype(np.float32)
    R = matched([pilot], search)
    indices = (R @ np.arange(float(pilot.size)).reshape(shape)).astype(int)
    return pilot, R, indices, *((None, np.eye(pilot.size)) if white else coloured(shape))


@pytest.mark.parametrize(("white", "sharpness"), [(True, 0), (True, 1), (False, 0)])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_coefficient_is_shrunk_by_its_own_noise_variance(shape, white, sharpness):
    search = Search({1: 16, 2: 8, 3: 4}[len(shape)], 16, 20 if len(shape) == 1 else 5, 4, fixed=True)
    pilot, R, indices, covariance, N = problem(shape, search, white)
    T = functools.reduce(np.kron, [haar(16), *(scipy.fft.dct(np.eye(n), axis=0, norm="ortho") for n in R.patch)])
    expected, degree = np.zeros(N.shape), np.zeros(pilot.size)
    for group in indices:
        A = T @ np.eye(pilot.size)[group.ravel()]
        independent = white and len(set(group[:, 0])) == 16  # with white noise, overlaps are not counted
        variances = np.maximum(np.ones(len(A)) if independent else (A @ N * A).sum(axis=1), 1e-5)
        lost = 1 / (1 + ((A @ pilot.ravel()) ** 2 / (1.5 * variances)) ** (4 if sharpness else 1))
        lost[0] = 0
        weight = 1 / ((1 - lost) ** 2 * variances).sum()
        expected += weight * A.T * lost @ A
        degree += weight * np.bincount(group.ravel(), minlength=pilot.size)
    L = CosineLaplacian(pilot, R, Rule(1.5, sharpness, 1.0), covariance)
    assert_allclose(L.toarray(), expected, atol=2e-4 * expected.max())
    assert_allclose(L.degree().ravel(), degree, rtol=2e-4)


@pytest.mark.parametrize("shape", SHAPES[:4])
def test_principal_axes_lose_wieners_share_of_coloured_noise(shape):
    pilot, R, indices, covariance, N = problem(shape, Search(3, 10, 12 if len(shape) == 1 else 4, 2), white=False)
    expected = np.zeros(N.shape)
    for group in indices:
        noise = 0.5 * N[np.ix_(group[0], group[0])]
        lost = noise @ scipy.linalg.inv(np.cov(pilot.ravel()[group].T, bias=True) + noise)
        np.add.at(expected, np.ix_(group.ravel(), group.ravel()), np.kron(np.eye(len(group)) - 1 / len(group), lost))
    L = PrincipalLaplacian(pilot, R, Rule(0.5, 0, 0.0), covariance)
    assert_allclose(L.toarray(), expected, atol=1e-3 * expected.max())
    assert_allclose(L.T.toarray(), expected.T, atol=1e-3 * expected.max())


def test_shared_noise_does_not_draw_a_group_to_its_leader():
    noise = scipy.signal.convolve(np.random.default_rng(0).normal(size=(84, 84)), np.ones((5, 5)) / 5, "valid")
    covariance = as_covariance(np.outer(*[np.bartlett(11)[1:-1]] * 2), (80, 80, 1))[0]

    def neighbours(shared):
        corners = matched([noise], Search(8, 16, 10, 4), shared=shared).corners
        return (np.abs(corners - corners[:, :1]).max(axis=-1) == 1).sum(axis=1).mean()

    assert neighbours(None) > 6
    assert neighbours(covariance) < 1


def test_a_group_that_is_its_own_pilot_loses_the_same_by_the_short_way():
    pilot, R, *_ = problem((30, 34), Search(6, 16, 8, 4), white=True)
    rule = Rule(10.0, 2, 0.5)
    short, long = (swept(PrincipalLaplacian(pilot, R, rule), x[None]) for x in (pilot, pilot.copy()))
    assert_allclose(short, long, atol=1e-4)
    assert (short - pilot).std() > 0.3

"""The search and the filter on patch groups, against both written out with loops and dense matrices."""

import itertools

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pylops.utils import dottest
from skimage import data

import graphops as gop
from graphops.filters import group_filter, match_patches

SEARCHES = [((60,), 5, 4, 9, 3), ((13, 17), 4, 6, 4, 3), ((14, 12), 5, 20, 6, 2), ((6, 7, 8), 2, 5, 2, 2)]


def patch(image, corner, size):
    return image[tuple(slice(start, start + size) for start in corner)]


def problem(shape, size, count, radius, step, channels=()):
    image = np.random.default_rng(0).normal(0, 10, (*shape, *channels))
    axis = -1 if channels else None
    return image, match_patches(image, patch_size=size, group_size=count, radius=radius, step=step, channel_axis=axis)


def dense_filter(pilot, R, sigma, sweeps, sharpness=0):
    """(I − D⁻¹L)ᵐ, group by group, from the eigenvectors of each covariance."""
    _, k, n = R.dimsd
    indices = (R @ np.arange(float(pilot.size)).reshape(pilot.shape)).astype(int)
    L, degree = np.zeros((pilot.size, pilot.size)), np.bincount(indices.ravel())
    for group in indices:
        variances, axes = np.linalg.eigh(np.cov(pilot.ravel()[group].T, bias=True))
        lost = sigma**2 / (variances + sigma**2)
        for _ in range(sharpness):
            lost = 2 * lost**2 - lost**4
        block = np.kron(np.eye(k) - 1 / k, axes * lost @ axes.T)
        np.add.at(L, np.ix_(group.ravel(), group.ravel()), block)
    assert block.shape == (k * n, k * n)
    return np.linalg.matrix_power(np.eye(pilot.size) - L / degree[:, None], sweeps)


@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize(("shape", "size", "count", "radius", "step"), SEARCHES)
def test_a_group_holds_the_nearest_patches_in_its_ball(shape, size, count, radius, step, channels):
    image, R = problem(shape, size, count, radius, step, channels)
    lasts = [length - size for length in shape]
    leaders = list(itertools.product(*(sorted({*range(0, last, step), last}) for last in lasts)))
    everywhere = np.array(list(itertools.product(*(range(last + 1) for last in lasts))))
    assert len(leaders) == len(R.corners)
    for leader, corners in zip(leaders, R.corners, strict=True):
        candidates = everywhere[((everywhere - leader) ** 2).sum(axis=1) <= radius**2]
        distances = [((patch(image, each, size) - patch(image, leader, size)) ** 2).sum() for each in candidates]
        assert set(map(tuple, corners)) == set(map(tuple, candidates[np.argsort(distances)[:count]]))


@pytest.mark.parametrize("search", SEARCHES)
def test_gathering_copies_the_patches_and_has_an_adjoint(search):
    image, R = problem(*search)
    assert_array_equal(
        R @ image, [[patch(image, corner, search[1]).ravel() for corner in group] for group in R.corners]
    )
    assert dottest(R, rtol=1e-4)


@pytest.mark.parametrize(("sweeps", "sharpness"), [(1, 0), (3, 0), (1, 2)])
@pytest.mark.parametrize("search", SEARCHES)
def test_the_filter_and_its_adjoint_are_those_of_the_definition(search, sweeps, sharpness):
    pilot, R = problem(*search)
    W, expected = (
        group_filter(pilot, R, 7, sweeps=sweeps, sharpness=sharpness),
        dense_filter(pilot, R, 7, sweeps, sharpness),
    )
    assert_allclose(W.toarray(), expected, atol=1e-4)
    assert_allclose(W.T.toarray(), expected.T, atol=1e-4)


def test_colour_is_filtered_channel_by_channel_after_a_dct():
    pilot, R = problem(*SEARCHES[1], channels=(3,))
    x = np.random.default_rng(1).normal(0, 1, pilot.shape)
    pilots, planes = (np.moveaxis(scipy.fft.dct(each, norm="ortho"), -1, 0) for each in (pilot, x))
    filtered = [dense_filter(p, R, 7, 1) @ plane.ravel() for p, plane in zip(pilots, planes, strict=True)]
    W = group_filter(pilot, R, 7, channel_axis=-1)
    assert_allclose(W @ x, scipy.fft.idct(np.transpose(filtered), norm="ortho").reshape(x.shape), atol=1e-4)
    assert dottest(W, rtol=1e-4)


def test_the_denoisers_matrix_is_open_to_spectrum_and_risk():
    clean = data.camera()[100:140, 200:236].astype(float)
    rng = np.random.default_rng(0)
    W = gop.denoisers.PatchGroups().filter(rng.normal(clean, 20), 20)
    values = np.sort(scipy.linalg.eigvals(W.toarray()).real)[::-1]
    assert_allclose(values[0], 1, atol=1e-5)
    assert values[-1] > -1e-5
    assert_allclose(gop.spectrum(W, 4, tol=1e-5).values, values[:4], atol=1e-4)
    sampled = np.mean([np.mean((W @ rng.normal(clean, 20) - clean) ** 2) for _ in range(100)])
    assert_allclose(gop.analysis.risk(W, clean, 20).mse, sampled, rtol=0.05)


def test_the_result_has_the_same_bits_on_any_number_of_threads():
    y = np.random.default_rng(0).normal(data.camera()[:160, :200], 20).astype(np.float32)
    results = []
    for count in (1, 3):
        gop.set_threads(count)
        try:
            results.append(gop.denoise(y, 20, quality="best"))
        finally:
            gop.set_threads(None)
    assert_array_equal(*results)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, R: match_patches(x, patch_size=3, group_size=4, radius=3, step=4), "step must be at most"),
        (lambda x, R: match_patches(x, patch_size=3, group_size=0, radius=3, step=1), "group_size"),
        (lambda x, R: group_filter(x[1:], R, 1), "pilot must have the pixels"),
        (lambda x, R: group_filter(x, R.tocsr(), 1), "groups must come from"),
        (lambda x, R: group_filter(x, R, 0), "sigma"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(*problem(*SEARCHES[1]))

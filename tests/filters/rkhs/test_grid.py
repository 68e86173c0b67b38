import numpy as np
import pylops
import pytest

import graphops as gop
from graphops.filters import rkhs_filter
from graphops.filters.rkhs.grid import GridSystem
from graphops.filters.rkhs.settings import Settings
from tests.filters.rkhs import dense

SMOOTHERS = [{}, {"markov_bandwidth": 0.8}, {"markov_bandwidth": 0.8, "presmoothing": 1.1}]


@pytest.mark.parametrize("smoothers", SMOOTHERS)
@pytest.mark.parametrize("name", ["diffusion", "markov", "gaussian"])
@pytest.mark.parametrize("shape", [(21,), (9, 13), (5, 3, 7)])
def test_one_patch_is_algorithm_1(shape, name, smoothers):
    x, c = dense.lattice(*map(range, shape)), dense.lattice(*(range(0, n, 2) for n in shape))
    F = dense.kernel(name, x, c, 1.5) @ dense.coefficient_matrix(x, c, 1.5, 0.02, name, **smoothers)
    J = np.full(F.shape, 1 / len(F))
    for intercept, expected in ((False, F), (True, J + F - F @ J)):
        W = rkhs_filter(shape, 1.5, ridge=0.02, kernel=name, spacing=2, intercept=intercept, **smoothers)
        np.testing.assert_allclose(W.toarray(), expected, rtol=0, atol=1e-9)
        np.testing.assert_allclose(W.T.toarray(), expected.T, rtol=0, atol=1e-9)


@pytest.mark.parametrize("smoothers", SMOOTHERS)
def test_risk_is_steins_formula(smoothers):
    z = np.random.default_rng(0).normal(size=(9, 13, 2))
    z -= z.mean(axis=(0, 1))
    W = rkhs_filter((9, 13), 1.5, ridge=0.1, **smoothers)
    settings = Settings(1.5, None, "diffusion", smoothers.get("markov_bandwidth", 0), smoothers.get("presmoothing", 0))
    expected = np.mean((z - W @ z) ** 2) + 2 * 0.7 * W.toarray().diagonal().mean()
    assert GridSystem((9, 13), settings).risk(z, 0.7, True)(0.1) == pytest.approx(expected)


def test_patches_pass_the_dot_test_and_keep_constants():
    W = rkhs_filter((50, 70), 2, patch=24, markov_bandwidth=0.6, presmoothing=0.5)
    assert pylops.utils.dottest(W, *W.shape, rtol=1e-9)
    np.testing.assert_allclose(W @ np.full((50, 70), 7.0), 7)


def test_patches_leave_no_seams():
    noisy = np.add.outer(np.arange(200), np.arange(230)) / 400 + np.random.default_rng(0).normal(0, 0.1, (200, 230))
    # With a centre on every pixel the two differ by the patches alone.
    whole, patched = (rkhs_filter(noisy.shape, 2, spacing=1, patch=patch) @ noisy for patch in (1000, 64))
    for axis in (0, 1):
        roughness = [np.diff(image, 2, axis).std(axis=1 - axis) for image in (whole, patched)]
        np.testing.assert_allclose(*roughness, rtol=0.02)


def test_patches_share_one_factorisation():
    assert rkhs_filter((2000, 2000), 2).nbytes == rkhs_filter((200, 200), 2).nbytes


@pytest.mark.parametrize("patch", [None, 16])
def test_spectrum_agrees_with_the_dense_matrix(patch):
    W = rkhs_filter((24, 28), 3, patch=patch)
    expected = np.sort(np.linalg.eigvals(W.toarray()).real)[::-1][:4]
    np.testing.assert_allclose(np.real(gop.spectrum(W, 4).values), expected, atol=1e-5)

"""The general form, and the kernels that are cases of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.kernels import General
from tests import definitions

IMAGE = np.random.default_rng(0).uniform(0, 255, (6, 7))


@pytest.mark.parametrize(
    ("general", "classic"),
    [
        (General(1 / 8, 0, 3), gop.Gaussian(2, 3)),
        (General(1 / 8, 1 / 3200, 3, profile="cauchy"), gop.Bilateral(2, 40, 3, profile="cauchy")),
        (General(1 / 8, np.eye(9)[4] / 3200, 3, patch_radius=1), gop.Bilateral(2, 40, 3)),
        (General(0, 1 / (9 * 12800), 3, patch_radius=1, window="disk"), gop.NLM(80, 1, 3, window="disk")),
    ],
)
def test_the_classic_kernels_are_cases(general, classic):
    assert_allclose(gop.graph(IMAGE, general).K.toarray(), definitions.affinity(IMAGE[..., None], classic), atol=1e-12)


@pytest.mark.parametrize("as_array", [False, True])
def test_full_metrics_on_features_in_very_different_units(as_array):
    def features(y):
        return np.stack([1e9 * np.sin(y), 1e-9 * np.cos(y)], axis=-1)

    Qx, Qy = np.array([[0.3, -0.2], [-0.2, 0.2]]), np.array([[1e-18, 0.6], [0.6, 2e18]])
    kernel = General(Qx, Qy, 2, features=features(IMAGE) if as_array else features, window="triangle")
    o, f = definitions.pair_offsets(IMAGE.shape), features(IMAGE).reshape(-1, 2)
    d, window = f - f[:, None], definitions.spatial(IMAGE.shape, gop.Gaussian(np.inf, 2, window="triangle"))
    K = gop.graph(IMAGE, kernel).K
    assert_allclose(K.toarray(), window * np.exp(-(o @ Qx * o).sum(-1) - (d @ Qy * d).sum(-1)), atol=1e-12)
    assert K.semidefinite
    assert np.linalg.eigvalsh(K.toarray())[0] > 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: General(-1, 1, 2), "spatial_metric.*negative"),
        (lambda: General(1, [[1, 2], [2, 1]], 2), "feature_metric.*negative eigenvalue.*-1"),
        (lambda: General(1, [[1, 0.5], [0, 1]], 2), "feature_metric must be symmetric"),
        (lambda: General(1, np.ones((2, 3)), 2), "feature_metric.*square"),
        (lambda: gop.graph(IMAGE, General([1, 1, 1], 1, 2)), "spatial_metric.*size 2"),
        (lambda: gop.graph(IMAGE, General(1, [1, 1], 2, patch_radius=1)), "feature_metric.*size 9"),
        (lambda: gop.graph(IMAGE, General(1, 1, 2, features=np.transpose)), r"features.*\(6, 7\)"),
    ],
)
def test_a_bad_argument_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()

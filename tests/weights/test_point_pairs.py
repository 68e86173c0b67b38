import numpy as np
import pytest
from scipy.spatial.distance import cdist

from graphops.weights import point_pairs


@pytest.mark.parametrize("d", [1, 2, 5])
def test_blocks_miss_no_weight_above_the_floor(d):
    rng = np.random.default_rng(d)
    points, centres = rng.standard_cauchy((1500, d)), rng.normal(size=(200, d))
    weights, peaks = point_pairs.gaussian_weights(points, centres, 0.1, 1e-9)
    exponents = -cdist(points, centres, "sqeuclidean") / 0.02
    np.testing.assert_allclose(peaks, exponents.max(axis=1), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(weights.toarray(), np.exp(exponents - exponents.max(axis=1)[:, None]), 1e-5, 1.1e-9)


@pytest.mark.parametrize("bandwidth", [0.02, 3])
def test_gram_is_the_product(bandwidth, monkeypatch):
    monkeypatch.setattr(point_pairs, "_PENDING_ENTRIES", 2000)
    points = np.random.default_rng(0).random((1500, 2))
    A = point_pairs.gaussian_weights(points, points[:90], bandwidth, 1e-6)[0]
    np.testing.assert_allclose(point_pairs.gram(A, point_pairs.compact_groups(points)).toarray(), (A.T @ A).toarray())

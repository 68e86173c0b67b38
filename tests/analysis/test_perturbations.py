import numpy as np
import pytest

import graphops as gop
from graphops import analysis
from tests import definitions

KERNEL = gop.NLM(30, 1, 3, window="triangle")


def test_symmetrising_moves_the_eigenvalues_less_than_the_bound(photograph):
    z = photograph[8:19, 14:25]
    K = definitions.affinity(z[..., None], KERNEL)
    W, S = K / K.sum(1, keepdims=True), definitions.sinkhorn_filter(K)
    change = np.sqrt(np.mean((np.sort(np.linalg.eigvals(W).real) - np.linalg.eigvalsh(S)) ** 2))
    effect = analysis.symmetrization_effect(gop.graph(z, KERNEL))
    np.testing.assert_allclose([effect.distance, effect.eigenvalue_change], [np.linalg.norm(W - S), change])
    assert effect.eigenvalue_change < effect.eigenvalue_bound


def test_the_second_vector_keeps_its_bound_where_there_is_a_gap():
    steps = np.r_[np.zeros(10), np.ones(12)] + np.random.default_rng(0).normal(0, 0.01, 22)
    effect = analysis.symmetrization_effect(gop.graph(steps, gop.Bilateral(np.inf, 0.4, radius=22)))
    assert 0 < effect.eigenvector_change < effect.eigenvector_bound < 1


def test_a_little_noise_changes_the_filter_as_its_variance(photograph):
    effect = analysis.pilot_effect(photograph[:16, :16], KERNEL, [0.1, 0.3, 1], trials=4)
    assert effect.exponent == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(effect.predicted, effect.change, rtol=0.05)


def test_weights_that_ignore_the_image_do_not_change(photograph):
    assert not analysis.pilot_effect(photograph[:8, :8], gop.Gaussian(1), [1, 2]).change.any()
    with pytest.raises(ValueError, match="sigmas"):
        analysis.pilot_effect(photograph, KERNEL, [1])

import numpy as np
import pytest

import graphops as gop
from graphops.analysis import spectral_density


def test_a_small_operator_has_its_exact_histogram(photograph, foreign):
    matrix = gop.graph(photograph[:12, :12], gop.NLM(20, 1, 2)).laplacian().toarray()
    density = spectral_density(foreign(matrix), 7)
    np.testing.assert_array_equal(density.counts, np.histogram(np.linalg.eigvalsh(matrix), 7)[0])
    assert not density.error.any()


def test_the_estimate_follows_the_true_distribution(photograph):
    g = gop.graph(photograph, gop.NLM(20, 1, 2))
    values = 1 - np.linalg.eigvalsh(g.laplacian("normalized").toarray())
    density = spectral_density(g.W, 20, probes=16)
    counts = np.histogram(np.clip(values, *density.edges[[0, -1]]), density.edges)[0]
    np.testing.assert_allclose(density.edges[[0, -1]], [values.min(), 1], atol=1e-2)
    assert density.counts.sum() == pytest.approx(1600)
    assert (np.abs(density.counts - counts) < 4 * density.error + 0.12 * counts).all()


def test_single_eigenvalues_are_not_smeared():
    np.testing.assert_allclose(spectral_density(gop.Diagonal(np.arange(2000) % 2), 4).counts, [1000, 0, 0, 1000])
    np.testing.assert_allclose(spectral_density(gop.Identity(2000), 3).counts, [0, 2000, 0])


def test_complex_eigenvalues_are_refused():
    with pytest.raises(ValueError, match="real eigenvalues"):
        spectral_density([[0.0, 1], [-1, 0]])

import numpy as np
import pytest

import graphops as gop
from graphops import analysis

y = np.random.default_rng(0).normal(0, 10, (12, 13))
g = gop.graph(y, gop.NLM(12, 1, 2))
patchwise = gop.filters.patchwise_filter(y, g.kernel)
blur = gop.Blur(np.arange(9.0).reshape(3, 3), y.shape, boundary="periodic")


@pytest.mark.parametrize("A", [g.K, g.W, g.filter("sinkhorn"), g.laplacian(), patchwise, blur], ids=repr)
def test_a_stencil_gives_its_diagonal_and_its_rows_exactly(A):
    matrix, diagonal, trace = A.toarray(), analysis.diagonal(A), analysis.trace(A)
    np.testing.assert_allclose(diagonal.value, matrix.diagonal().reshape(y.shape))
    assert (float(trace), trace.error, diagonal.error.max()) == (pytest.approx(matrix.trace()), 0, 0)
    for pixel in [(2, 12), (2, -1), 38]:
        np.testing.assert_allclose(analysis.pixel_weights(A, pixel), matrix[38].reshape(y.shape), atol=1e-12)


def test_the_error_bars_of_estimates_are_true_to_size():
    A = g.W @ patchwise
    matrix, diagonal = A.toarray(), analysis.diagonal(A)
    assert 0.8 < ((diagonal.value.ravel() - matrix.diagonal()) / diagonal.error.ravel()).std() < 1.25
    traces = [analysis.trace(A, rng=seed) for seed in range(40)]
    assert 0.7 < np.sqrt(np.mean([((t.value - matrix.trace()) / t.error) ** 2 for t in traces])) < 1.4
    assert analysis.trace(A, probes=y.size).value == pytest.approx(matrix.trace())


@pytest.mark.parametrize("pixel", [(12, 0), (0, 0, 0), 156])
def test_a_pixel_outside_the_image_is_refused(pixel):
    with pytest.raises(ValueError, match="pixel must be an index"):
        analysis.pixel_weights(g.W, pixel)

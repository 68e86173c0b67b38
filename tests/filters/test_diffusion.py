import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from scipy.linalg import fractional_matrix_power

import graphops as gop

y = np.random.default_rng(0).normal(100, 10, (11, 12))
KERNEL = gop.NLM(12, 1, 2, window="triangle")
g, identity = gop.graph(y, KERNEL), np.eye(y.size)


@pytest.mark.parametrize("steps", [0, 0.5, 1, 2.7, 6])
@pytest.mark.parametrize("W", [g.W, g.filter("sinkhorn"), gop.filters.patchwise_filter(y, KERNEL)], ids=repr)
def test_both_equal_their_dense_definitions(W, steps):
    matrix, flat = W.toarray(), y.ravel()
    np.testing.assert_allclose(gop.diffuse(W, y, steps).ravel(), fractional_matrix_power(matrix, steps) @ flat, 1e-5)
    twiced = flat - fractional_matrix_power(identity - matrix, steps + 1) @ flat
    np.testing.assert_allclose(gop.twice(W, y, steps).ravel(), twiced, 1e-5)


@pytest.mark.parametrize("apply", [gop.diffuse, gop.twice])
@pytest.mark.parametrize("steps", [0, 2, 1.5])
def test_forms_of_the_filter_and_of_the_image(apply, steps):
    expected, sparse = apply(g.W, y, steps), g.W.tocsr()
    assert not np.shares_memory(expected, y)
    for W in (g.W.toarray(), sparse, scipy.sparse.linalg.aslinearoperator(sparse), pylops.MatrixMult(sparse)):
        np.testing.assert_allclose(apply(W, y, steps), expected, rtol=1e-5)
    single = y.astype(np.float32)
    colour = apply(gop.graph(single, KERNEL).W, np.stack([single, 0 * single, 0 * single + 7], axis=-1), steps)
    assert colour.dtype == np.float32
    np.testing.assert_allclose(colour, np.stack([expected, 0 * y, 0 * y + 7], axis=-1), rtol=1e-5)


def test_negative_eigenvalues_stop_a_root_and_make_twicing_diverge():
    W = gop.graph(y, gop.NLM(50, 1, 1)).W
    with pytest.raises(ValueError, match="triangle"):
        gop.diffuse(W, y, 2.5)
    with pytest.warns(RuntimeWarning, match="twicing diverges"):
        gop.twice(W, y, 40)
    np.testing.assert_allclose(gop.twice(W, y, 1), 2 * (W @ y) - W @ (W @ y))


@pytest.mark.parametrize("apply", [gop.diffuse, gop.twice])
def test_bad_arguments_are_named(apply):
    with pytest.raises(ValueError, match="steps must be at least 0"):
        apply(g.W, y, -1)
    with pytest.raises(ValueError, match="must have shape"):
        apply(g.W, y.T, 1)


@pytest.mark.parametrize("steps", [20, 5000])
def test_diffusion_with_an_unstable_filter_warns(steps):
    with pytest.warns(RuntimeWarning, match="diffusion diverges"):
        gop.diffuse([[-0.25, 1.25], [1.25, -0.25]], [1.0, 0.0], steps)

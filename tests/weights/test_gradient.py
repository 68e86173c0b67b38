"""The graph's weighted gradient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from tests import definitions


@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1), (1, 5, 1), (5, 6, 2), (3, 4, 3, 1)])
@pytest.mark.parametrize("sparse", [False, True])
def test_its_square_is_the_laplacian(shape, sparse):
    rng, kernel = np.random.default_rng(0), gop.Bilateral(2, 0.4, 2, window="disk")
    K = definitions.affinity(image := rng.random(shape), kernel)
    G = (gop.Graph.from_affinity(K, shape[:-1]) if sparse else gop.graph(image, kernel, channel_axis=-1)).gradient()
    matrix, z = G.tocsr().toarray(), rng.random((*G.dimsd, 3))
    assert_allclose(matrix.T @ matrix, np.diag(K.sum(1)) - K, atol=1e-13)
    assert_allclose((G @ image).reshape(len(matrix), -1), matrix @ image.reshape(len(K), -1), atol=1e-13)
    assert_allclose((G.T @ z).reshape(-1, 3), matrix.T @ z.reshape(-1, 3), atol=1e-13)
    assert (G.T @ G).semidefinite


def test_on_the_plain_grid_it_is_the_forward_difference():
    x = np.random.default_rng(0).random((4, 5), np.float32)
    across, down = gop.graph(x, gop.Gaussian(np.inf, 1, window="disk")).gradient() @ x
    assert down.dtype == np.float32
    assert_allclose(across, np.diff(x, axis=1, append=x[:, -1:]))
    assert_allclose(down, np.diff(x, axis=0, append=x[-1:]))


def test_negative_weights_are_refused():
    with pytest.raises(ValueError, match="the gradient needs weights of at least 0"):
        gop.graph([0.0, 2.0], gop.Bilateral(1, 1, profile=lambda u: 1 - u)).gradient()

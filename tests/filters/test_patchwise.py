import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from tests import definitions


def dense_patchwise(image, kernel):
    """Denoise each patch with the weights of its centre, and add up what each pixel receives."""
    dims, K = image.shape[:-1], definitions.affinity(image, kernel)
    W = (K / K.sum(1)[:, None]).reshape(*dims, *dims)
    A = np.zeros_like(W)
    for corner in np.ndindex(*[2 * kernel.patch_radius + 1] * len(dims)):
        shift = np.array(corner) - kernel.patch_radius
        source = tuple(slice(max(0, -s), max(0, n - s)) for s, n in zip(shift, dims, strict=True))
        target = tuple(slice(max(0, s), max(0, n + s)) for s, n in zip(shift, dims, strict=True))
        A[target + target] += W[source + source]
    A = A.reshape(K.shape)
    return A / A.sum(1)[:, None]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-4)])
@pytest.mark.parametrize("store", [True, False])
@pytest.mark.parametrize("shape", [(40, 1), (19, 11, 1), (6, 7, 3), (7, 9, 4, 1), (1, 1, 1), (1, 5, 1)])
def test_the_filter_and_its_adjoint_are_the_definition(shape, store, dtype, tolerance):
    image = np.random.default_rng(0).normal(100, 30, shape).astype(dtype)
    kernel = gop.NLM(20, 1 if len(shape) == 4 else 2, 3, sigma_spatial=2, sigma_noise=20)
    W, dense = gop.filters.patchwise_filter(image, kernel, channel_axis=-1, store=store), dense_patchwise(image, kernel)
    identity = np.eye(len(dense), dtype=dtype)
    for ours in (W @ identity, (W.T @ identity).T, W.toarray(), W.T.tocsr().T.toarray()):
        assert_allclose(ours, dense, atol=tolerance)


def test_a_kernel_without_patches_is_refused():
    with pytest.raises(TypeError, match="NLM"):
        gop.filters.patchwise_filter(np.ones(5), gop.Bilateral(1, 1))

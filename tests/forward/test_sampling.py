import numpy as np
import pytest
from pylops.utils import dottest
from skimage.measure import block_reduce

import graphops as gop
from graphops.forward.sampling import BlockMean


@pytest.mark.parametrize("seed", range(9))
def test_samplers_match_numpy_and_have_true_adjoints(seed):
    rng = np.random.default_rng(seed)
    shape, factors = (tuple(rng.integers(1, top, 1 + seed % 3).tolist()) for top in (9, 5))
    x, observed = rng.random(shape), rng.random(shape) < 0.6
    for A, expected in [
        (gop.Decimate(factors, shape), x[tuple(slice(None, None, factor) for factor in factors)]),
        (BlockMean(factors, shape), block_reduce(x, factors, np.nanmean, cval=np.nan)),
        (gop.Mask(observed), x * observed),
    ]:
        np.testing.assert_allclose(A @ x, expected)
        np.testing.assert_allclose(A.tocsr() @ x.ravel(), expected.ravel(), rtol=1e-6)
        np.testing.assert_allclose(A.T.toarray(), A.toarray().T, rtol=1e-6)
        assert dottest(A, *A.shape, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("observed", [np.array([0, 255, 255], np.uint8), [0.0, 1.0, 1.0], [False, True, True]])
def test_masks_of_two_levels_are_boolean(observed):
    np.testing.assert_array_equal(gop.Mask(observed) @ [np.inf, 2.0, 3.0], [0, 2, 3])


@pytest.mark.parametrize("observed", [[0, 0.5], [0, 1, 255], [0, np.nan], [-1, 0]])
def test_masks_of_other_values_are_refused(observed):
    with pytest.raises(ValueError, match="observed must be boolean"):
        gop.Mask(observed)


@pytest.mark.parametrize("factor", [0, 1.5, (2, 2, 2), "2"])
def test_a_bad_factor_is_named(factor):
    with pytest.raises((TypeError, ValueError), match="factor must be"):
        gop.Decimate(factor, (4, 4))

import numpy as np
import pytest

import graphops as gop
from graphops.filters.rkhs.partition import PartitionOfUnity


@pytest.mark.parametrize(("dims", "patch"), [((50,), (8,)), ((9, 31), (8, 12)), ((5, 7, 6), (2, 7, 3))])
def test_weights_sum_to_one(dims, patch):
    x = np.random.default_rng(0).normal(size=(*dims, 2))
    np.testing.assert_allclose(PartitionOfUnity(gop.Identity(patch), dims) @ x, x, rtol=1e-13)


def test_adjoint_is_the_transpose():
    A = gop.aslinearoperator(np.random.default_rng(0).normal(size=(20, 20)), dims=(4, 5))
    joined = PartitionOfUnity(A, (9, 11))
    np.testing.assert_allclose(joined.T.toarray(), joined.toarray().T, atol=1e-13)


def test_patches_that_disagree_are_joined_without_a_step():
    means = PartitionOfUnity(gop.aslinearoperator(np.full((64, 64), 1 / 64)), (160,)) @ np.arange(160.0)
    assert means[0] == pytest.approx(31.5)
    assert means[-1] == pytest.approx(127.5)
    assert np.abs(np.diff(means)).max() < 48 / 8  # neighbouring means differ by 48

import functools

import numpy as np
import pytest
import scipy.sparse

from graphops.operators.separable import Separable


@pytest.mark.parametrize("shapes", [[(4, 3)], [(2, 5), (4, 3)], [(3, 3), (1, 2), (4, 5)]])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_is_the_kronecker_product(shapes, form):
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=shape) for shape in shapes]
    A, expected = Separable([form(matrix) for matrix in matrices]), functools.reduce(np.kron, matrices)
    np.testing.assert_allclose(A.toarray(), expected, atol=1e-13)
    np.testing.assert_allclose(A.T.toarray(), expected.T, atol=1e-13)
    np.testing.assert_allclose(A.tocsr().toarray(), expected, atol=1e-13)
    assert (A @ np.ones((*A.dims, 2), np.float32)).dtype == np.float32

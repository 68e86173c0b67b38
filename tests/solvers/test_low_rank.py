import numpy as np
import pytest
import scipy.sparse
from graphops.solvers.low_rank import randomized_svd


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("rank", [5, 30, 100])
def test_error_is_near_the_least_possible(form, rank):
    rng = np.random.default_rng(0)
    values = 0.5 ** np.arange(60)
    A = np.linalg.qr(rng.normal(size=(90, 60)))[0] * values @ np.linalg.qr(rng.normal(size=(60, 60)))[0]
    U, s, Vt = randomized_svd(form(A), rank)
    np.testing.assert_allclose(s, values[:rank], rtol=1e-6, atol=1e-15)
    np.testing.assert_allclose(U.T @ U, np.eye(len(s)), atol=1e-12)
    assert np.linalg.norm(A - U * s @ Vt, 2) <= 1.01 * 0.5**rank + 1e-14


def test_rank_must_be_positive():
    with pytest.raises(ValueError, match="rank"):
        randomized_svd(np.eye(3), 0)

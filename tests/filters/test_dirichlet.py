"""The closed form against a dense solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from graphops.filters import dirichlet_response


@pytest.mark.parametrize("sigma", [0, 1e-9, 0.3, 40])
@pytest.mark.parametrize("length", [1, 2, 17])
def test_it_is_the_first_column_of_the_inverse(sigma, length):
    identity = np.eye(length)
    G = identity - np.roll(identity, 1, axis=0)
    assert_allclose(dirichlet_response(sigma, length), np.linalg.inv(identity + sigma**2 * G.T @ G)[0], atol=1e-12)

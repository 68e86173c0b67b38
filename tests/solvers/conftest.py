import numpy as np
import pytest


@pytest.fixture
def system():
    """Make ``A, b, x`` with ``A x = b``, for a symmetric ``A`` of the given eigenvalues."""

    def make(eigenvalues, seed=0):
        rng = np.random.default_rng(seed)
        Q = np.linalg.qr(rng.standard_normal((len(eigenvalues),) * 2))[0]
        A = (Q * eigenvalues) @ Q.T
        A = (A + A.T) / 2
        x = rng.standard_normal(len(A))
        return A, A @ x, x

    return make


@pytest.fixture
def rate():
    """Measure the factor by which a sequence shrinks per step, over its second half."""

    def measure(values):
        tail = np.log(values[len(values) // 2 :])
        return np.exp(np.polyfit(np.arange(len(tail)), tail, 1)[0])

    return measure

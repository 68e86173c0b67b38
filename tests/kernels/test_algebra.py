"""Each rule for making kernels, against the same arithmetic on dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.kernels import Separable
from tests import definitions

IMAGE = np.random.default_rng(0).uniform(0, 255, (7, 8))
FIRST, SECOND = gop.NLM(90, 1, 3, window="triangle"), gop.NLM(150, 2, 2, window="triangle", profile="cauchy")
A, B = (definitions.affinity(IMAGE[..., None], kernel) for kernel in (FIRST, SECOND))
SIGNED = gop.Bilateral(2, 1, 2, profile=gop.kernelize(gop.losses.Welsch(50), order=2))


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (np.float64(2) * FIRST + SECOND / 4, 2 * A + B / 4),
        (sum([FIRST, SECOND]), A + B),
        (FIRST * SECOND, A * B),
        (1 + 2 * FIRST + FIRST**3, 1 + 2 * A + A**3),
        (FIRST.exp(), np.exp(A)),
        (SECOND.exp() * FIRST, np.exp(B) * A),
        (Separable(np.sin) * FIRST, np.outer(np.sin(IMAGE), np.sin(IMAGE)) * A),
        (Separable(IMAGE / 255), np.outer(IMAGE, IMAGE) / 255**2),
    ],
)
def test_a_rule_gives_its_matrix_and_keeps_it_semidefinite(kernel, expected):
    K = gop.graph(IMAGE, kernel, store=False).K
    assert_allclose(K.toarray(), expected, atol=1e-12)
    assert_allclose(K.degree.ravel(), expected.sum(1), atol=1e-11)
    assert K.semidefinite
    assert np.linalg.eigvalsh(expected)[0] > -1e-12


def test_a_root_is_not_claimed_semidefinite():
    K = gop.graph(IMAGE, FIRST**0.1).K
    assert_allclose(K.toarray(), A**0.1, atol=1e-12)
    assert np.linalg.eigvalsh(K.toarray())[0] < 0
    assert not K.semidefinite


def test_one_indefinite_part_ends_the_claim():
    square = gop.Gaussian(9, 2)
    assert not any(kernel.semidefinite for kernel in (square + FIRST, FIRST * square, square**2, square.exp()))


def test_an_odd_power_keeps_negative_weights():
    expected = definitions.affinity(IMAGE[..., None], SIGNED) ** 17
    assert_allclose(gop.graph(IMAGE, SIGNED**17).K.toarray(), expected, rtol=1e-9, atol=1e-200)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: -1 * FIRST, ValueError, "at least 0"),
        (lambda: FIRST**0, ValueError, "exponent"),
        (lambda: FIRST + None, TypeError, "unsupported"),
        (lambda: gop.graph(IMAGE, SIGNED**0.5), ValueError, "exponent must be whole"),
        (lambda: gop.graph(np.zeros((200, 200)), FIRST.exp()), ValueError, "no window"),
        (lambda: gop.graph(IMAGE, Separable(np.ones((7, 8, 2)))), ValueError, "factor"),
    ],
)
def test_what_is_no_kernel_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()

import numpy as np
import pytest

import graphops as gop
from graphops.compiled import updates

SHAPE = (600, 443)  # long enough for the compiled loops, and no whole number of jobs


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_the_fused_updates_equal_plain_arithmetic_and_work_in_place(dtype):
    parts = np.random.default_rng(0).standard_normal((4, *SHAPE, 2))
    x, r, p, Ap = (parts @ [1, 1j] if dtype == np.complex64 else parts[..., 0]).astype(dtype)
    expected = x + 0.3 * p, r - 0.3 * Ap, 0.7 * p + Ap
    assert updates.inner(p, Ap) == pytest.approx(np.vdot(p.astype(complex), Ap).real, rel=1e-9)
    assert updates.descend(x, r, 0.3, p, Ap)[2] == pytest.approx(np.sum(abs(expected[1].astype(complex)) ** 2))
    updates.scale_and_add(p, 0.7, Ap)
    np.testing.assert_allclose([x, r, p], expected, atol=10 * np.finfo(dtype).eps)


def test_cg_takes_them_from_an_operator_and_gives_the_same_bits_on_any_number_of_threads(monkeypatch):
    d = np.linspace(1, 3, np.prod(SHAPE)).reshape(SHAPE)
    monkeypatch.setattr(gop.solvers.vectors, "descend", None)
    answers = []
    try:
        for threads in (1, 2):
            gop.set_threads(threads)
            answers.append(gop.solvers.cg(gop.Diagonal(d), np.ones(SHAPE)).x)
    finally:
        gop.set_threads(None)
    np.testing.assert_array_equal(*answers)
    np.testing.assert_allclose(answers[0], 1 / d, rtol=1e-3)

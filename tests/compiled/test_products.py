"""The product of a stencil against its sparse matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import graphops as gop
from graphops.compiled import accumulation
from graphops.compiled.formulas import Form


@pytest.mark.parametrize(("dims", "channels"), [((300,), 2), ((70, 600), 1), ((9, 11, 13), 5)])
@pytest.mark.parametrize(("centre", "normalised"), [(0, False), (1, False), (1, True)])
@pytest.mark.parametrize("varying", [(), ("own",), ("gain",), ("own", "gain", "inner")])
def test_a_form_takes_a_factor_for_each_pixel(dims, channels, centre, normalised, varying):
    rng = np.random.default_rng(0)
    guide, x = rng.random(dims), rng.random((*dims, channels))
    factors = {name: rng.integers(0, 3, dims) / 4 if name in varying else 1.5 for name in ("own", "gain", "inner")}
    form = Form(centre=centre, normalised=normalised, **factors)
    stored, recomputed = (gop.graph(guide, gop.Bilateral(2, 1, 2), store=store).K for store in (True, False))

    own, gain, inner = (np.reshape(factor, (-1, 1)) for factor in factors.values())
    K, columns = stored.tocsr(), x.reshape(-1, channels)
    degree = K.sum(axis=1)[:, None]
    sums = K @ (inner * columns) - centre * degree * inner * columns
    expected = own * columns + gain * (sums / degree if normalised else sums)
    assert_allclose(stored.combined(x, form), expected.reshape(x.shape), atol=1e-12)
    assert_array_equal(stored.combined(x, form), recomputed.combined(x, form))


@pytest.mark.parametrize(("store", "kept"), [(True, True), ("auto", True), (False, False)])
def test_asking_for_the_planes_stores_them_unless_that_is_forbidden(store, kept):
    K = gop.graph(np.arange(9.0), gop.Bilateral(2, 1, 2), store=store).K
    assert (K.planes() is K.planes()) == K.stored == kept


@pytest.mark.parametrize(("dtype", "channels"), [(np.float32, 1), (np.float32, 3), (np.float64, 5)])
def test_the_loops_for_wide_and_for_narrow_registers_give_the_same_bits(dtype, channels, monkeypatch):
    x = np.random.default_rng(0).random((20, 300, channels)).astype(dtype)
    W, results = gop.graph(x, gop.Bilateral(9, 1, 10), channel_axis=-1).W, []
    for wide in (False, True):  # LLVM fits either loop to the registers that there are
        monkeypatch.setattr(accumulation, "has_wide_registers", lambda context, wide=wide: wide)
        accumulation.bundles.cache_clear()
        results.append(W @ x)
    accumulation.bundles.cache_clear()
    assert_array_equal(*results)

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray
from graphops.solvers.vectors import inner, is_lazy, vdot

from graphops.solvers import cg, power_method, richardson, sinkhorn


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_a_float32_inner_product_of_ten_million_terms_is_accurate(scale):
    x = np.full(10**7 + 3, 1.1 * scale, np.float32)
    assert inner(x, x) == pytest.approx(x.size * float(x[0]) ** 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, da.from_array])
def test_complex_inner_products_conjugate_the_first_vector(kind):
    x, y = np.random.default_rng(0).standard_normal((2, 60, 50, 2)) @ [1, 1j]
    for left, right in [(x, y), (x.real, y), (x, y.real), (x.astype(np.complex64), y)]:
        assert vdot(kind(left), right) == pytest.approx(np.vdot(left, right))
        assert inner(kind(left), right) == pytest.approx(np.vdot(left, right).real)


def test_only_a_dask_array_is_lazy():
    arrays = [da.ones(2), np.ones(2), xarray.DataArray(np.ones(2)), xarray.DataArray(da.ones(2))]
    assert list(map(is_lazy, arrays)) == [True, False, False, False]


class LazyDiagonal:
    """Its products are lazy. It counts those asked for, the blocks computed, and the tasks behind each input."""

    takes_shaped, symmetric, dims, shape, dtype = True, True, (4, 6), (24, 24), np.dtype(np.float32)
    values = np.append(np.linspace(1, 4, 23), 6).reshape(dims).astype(dtype)

    def __init__(self):
        self.tasks, self.blocks = [], []

    def __matmul__(self, x):
        def block_product(block, block_id=None):
            self.blocks.append(block_id)
            return self.values[2 * block_id[0] : 2 * block_id[0] + 2] * block

        self.tasks.append(len(x.dask))
        return x.map_blocks(block_product, meta=np.empty((0, 0), x.dtype), name=f"product-{len(self.tasks)}")


@pytest.mark.parametrize(
    "solve",
    [
        cg,
        lambda A, b, **options: cg(A, b, x0=b, M=lambda r: r / 2, **options),
        richardson,
        partial(richardson, step="minimal_residual"),
        partial(richardson, step=0.2, bounds=(0, 2)),
        lambda A, b, **options: power_method(A, x0=b, **options),
        lambda A, b, **options: sinkhorn(A, x0=b, **options),
    ],
)
def test_lazy_vectors_stay_lazy_with_a_bounded_graph_and_no_product_twice(solve, monkeypatch):
    A, b = LazyDiagonal(), np.arange(1, 25, dtype=np.float32).reshape(4, 6)
    expected = solve(np.diag(A.values.ravel()), b, maxiter=6)
    monkeypatch.setattr(da.Array, "__array__", lambda *_, **__: pytest.fail("a lazy vector was gathered"))
    with dask.config.set(scheduler="synchronous"):
        solution = solve(A, da.from_array(b, chunks=(2, 6)), maxiter=6)
        assert (solution.x.chunksize, solution.x.dtype, len(solution.x.dask)) == ((2, 6), np.float32, 2)
        np.testing.assert_allclose(solution.x.compute(), expected.x, rtol=1e-4)
    assert solution.iterations == expected.iterations
    assert set(A.tasks) == {2}
    assert len(A.blocks) == 2 * len(A.tasks)

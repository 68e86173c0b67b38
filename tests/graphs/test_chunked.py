"""Graphs of Dask arrays against the same graphs in memory."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops import solvers

rng = np.random.default_rng(0)
IMAGE, X = rng.uniform(0, 255, (2, 26, 31))
KERNEL = gop.NLM(70, 1, 3, window="triangle")


def nothing_may_run(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("chunks", [(13, 16), (3, 40), ((1, 20, 5), (30, 1))])
def test_products_are_lazy_and_exact_whatever_the_chunks(chunks):
    def operators(g):
        H = gop.Blur(np.arange(12.0).reshape(3, 4), X.shape)
        return [g.K, g.D, g.W, g.W.T, g.laplacian(), g.laplacian("normalized"), H.T @ H + 0.1 * g.laplacian()]

    x = da.from_array(X, chunks)
    with dask.config.set(scheduler=nothing_may_run):
        products = [A @ x for A in operators(gop.graph(da.from_array(IMAGE, (9, 11)), KERNEL))]
    for product, A in zip(products, operators(gop.graph(IMAGE, KERNEL)), strict=True):
        assert_allclose(product.compute(), A @ X, atol=1e-9)


@pytest.mark.parametrize("options", [("sinkhorn", None), ("division_free", "exact"), ("division_free", "mean")])
def test_global_normalisations_are_those_of_the_whole_image(options):
    lazy, whole = (gop.graph(a, KERNEL).filter(options[0], alpha=options[1]) for a in (da.from_array(IMAGE, 16), IMAGE))
    assert_allclose((lazy @ X).compute(), whole @ X, atol=1e-9)
    assert_allclose(lazy.toarray(), whole.toarray(), atol=1e-12)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "valid"])
def test_blur_and_its_adjoint_on_a_dask_array(boundary):
    H = gop.Blur(rng.uniform(size=(5, 4)), X.shape, boundary=boundary)
    for A, x in ((H, X), (H.T, H @ X)):
        assert_allclose((A @ da.from_array(x, (7, 3))).compute(), A @ x)


def test_colour_and_flat_vectors():
    colour = rng.integers(0, 255, (3, 12, 14), np.uint8)
    lazy, whole = (gop.graph(a, KERNEL, channel_axis=0).W for a in (da.from_array(colour, (1, 6, 7)), colour))
    x = rng.standard_normal(12 * 14).astype(np.float32)
    product = lazy @ da.from_array(x, 50)
    assert product.dtype == np.float32
    assert_allclose(product.compute(), whole @ x, atol=1e-6)


def test_solvers_run_on_a_cluster_with_a_graph_that_does_not_grow(cluster):
    image = da.from_array(IMAGE, (13, 31))
    A, whole = (gop.Identity(X.shape) + 0.01 * gop.graph(a, KERNEL).laplacian() for a in (image, IMAGE))
    dense = whole.toarray()
    for solve in (solvers.cg, solvers.richardson):
        sizes = []
        solution = solve(A, image, rtol=1e-8, callback=lambda x, sizes=sizes: sizes.append(len(x.dask)))
        assert solution.converged
        assert len(sizes) > 3
        assert max(sizes) == image.npartitions
        assert_allclose(solution.x.compute().ravel(), np.linalg.solve(dense, IMAGE.ravel()), atol=1e-4)

    found, expected = solvers.power_method(A, maxiter=4), solvers.power_method(whole, maxiter=4)
    assert found.value == pytest.approx(expected.value, rel=1e-12)
    assert found.x.chunks == image.chunks

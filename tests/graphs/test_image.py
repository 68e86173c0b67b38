"""What an image graph does with its input and its memory, and the properties that hold for any of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import graphops as gop
from graphops import memory
from tests import definitions

IMAGE = np.random.default_rng(0).integers(0, 256, (20, 24)).astype(np.float64)
KERNEL = gop.NLM(70, 1, 2)


def random_case(seed):
    rng = np.random.default_rng(seed)
    ndim, channels = rng.integers(1, 4), rng.choice([1, 3])
    shape = (*rng.integers(1, [0, 150, 18, 7][ndim], ndim), channels)
    dtype = rng.choice(["u1", "<u2", ">i2", "i8", "f2", "f4", ">f4", "f8"])
    image = rng.uniform(0, 200, [2 * n for n in shape]).astype(dtype, order=rng.choice(["C", "F"]))
    image = image[tuple(slice(None, None, rng.choice([2, -2])) for _ in shape)]
    options = {"window": str(rng.choice(["square", "disk", "triangle"]))}
    radius, profile = int(rng.integers(0, 6)), str(rng.choice(["gaussian", "cauchy"]))
    kernels = [
        gop.Gaussian(2, radius, **options),
        gop.Bilateral(2, rng.uniform(5, 99), radius, profile=profile, **options),
        gop.NLM(rng.uniform(30, 99), 1, radius, **options),
    ]
    return image, kernels[rng.integers(3)], rng


@pytest.mark.parametrize("seed", range(40))
def test_properties_of_a_random_graph(seed):
    image, kernel, rng = random_case(seed)
    stored, fused = (gop.graph(image, kernel, channel_axis=-1, store=store) for store in (True, False))
    flipped = gop.graph(np.flip(image), kernel, channel_axis=-1)
    tolerance = 1e-4 if stored.K.dtype == np.float32 else 1e-10
    x, y = rng.standard_normal((2, *stored.dims)).astype(stored.K.dtype)
    for normalization in ("row", "sinkhorn", "division_free"):
        W = stored.filter(normalization)
        assert_array_equal(W @ x, fused.filter(normalization) @ x)
        assert_allclose(W.tocsr() @ x.ravel(), W @ x.ravel(), atol=tolerance)
        assert_allclose(np.vdot(W @ x, y), np.vdot(x, W.T @ y), atol=tolerance * x.size**0.5)
        assert_allclose(W @ np.ones_like(x), 1, atol=tolerance)
        assert_allclose(np.flip(flipped.filter(normalization) @ np.flip(x)), W @ x, atol=tolerance)
    for kind in ("unnormalized", "random_walk", "normalized", "sinkhorn"):
        L, null = stored.laplacian(kind), np.sqrt(stored.degree) if kind == "normalized" else np.ones_like(x)
        assert_allclose(L @ null / null, 0, atol=tolerance)
        assert np.linalg.eigvals(L.toarray()).real.min() > -tolerance * stored.degree.max()


def test_a_gaussian_filter_is_scipys_away_from_the_border():
    ours = gop.graph(IMAGE, gop.Gaussian(1.5)).W @ IMAGE
    assert_allclose(ours[5:-5, 5:-5], gaussian_filter(IMAGE, 1.5, radius=5)[5:-5, 5:-5], rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e-6, 257, 1e30])
def test_weights_do_not_depend_on_the_units(scale):
    K = gop.graph((IMAGE * scale).astype(np.float32), gop.NLM(70 * scale, 1, 2)).K
    assert_allclose(K.toarray(), definitions.affinity(IMAGE[..., None], KERNEL), atol=1e-5)


def test_all_sixteen_bits_count_and_differences_do_not_wrap():
    image = np.array([0, 65535, 65534, 1], np.uint16)
    kernel = gop.Bilateral(9, 1, 3)
    assert_allclose(gop.graph(image, kernel).K.toarray(), definitions.affinity(image[:, None], kernel), atol=1e-6)


def test_the_boxcar_includes_its_edge():
    for sigma in range(1, 60):
        image = np.array([0, sigma, 2 * sigma + 1], np.float32)
        K = gop.graph(image, gop.Bilateral(np.inf, sigma, 1, profile="boxcar")).K
        assert K.toarray().tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize("value", [0, -3.7, 1e6 + 0.25])
def test_a_constant_comes_back_exactly(value):
    constant, g = np.full(IMAGE.shape, value, np.float32), gop.graph(IMAGE.astype(np.float32), KERNEL)
    assert_array_equal(g.W @ constant, constant)
    assert_array_equal(g.laplacian() @ constant, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sinkhorn_converges_when_weights_underflow(dtype):
    g = gop.graph(IMAGE.astype(dtype), gop.Bilateral(2, 1e-25, 2))
    S = g.filter("sinkhorn").tocsr()
    assert (S.diagonal() == 1).mean() > 0.5
    assert_allclose(S.sum(axis=0), 1, atol=1e-5)
    assert S.data.all()


def test_the_channel_axis_may_be_anywhere():
    colour = np.stack([IMAGE, IMAGE[::-1], IMAGE[:, ::-1]], axis=-1)
    for axis in (0, 1, -1):
        K = gop.graph(np.moveaxis(colour, -1, axis), KERNEL, channel_axis=axis).K
        assert_allclose(K.toarray(), definitions.affinity(colour, KERNEL), atol=1e-12)


def test_colour_without_a_channel_axis_is_a_volume_with_a_warning():
    with pytest.warns(UserWarning, match="looks like colour") as caught:
        assert gop.graph(np.zeros((30, 40, 3)), KERNEL).dims == (30, 40, 3)
    assert caught[0].filename == __file__


def test_changing_the_image_afterwards_does_not_change_the_graph():
    image = IMAGE.copy()
    g = gop.graph(image, KERNEL, store=False)
    image[:] = 0
    assert_allclose(g.K.toarray(), definitions.affinity(IMAGE[..., None], KERNEL), atol=1e-12)


def test_auto_stores_for_a_second_product_but_not_for_one_pass():
    for normalization in ("row", "division_free"):
        g = gop.graph(IMAGE, KERNEL)
        W = g.filter(normalization)
        first, light = W @ IMAGE, W.nbytes
        assert light <= 2 * IMAGE.nbytes
        assert_array_equal(W @ IMAGE, first)
        assert W.nbytes >= light + 13 * IMAGE.nbytes


def test_weights_that_do_not_fit_are_recomputed_or_refused(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 10 * IMAGE.nbytes)
    g = gop.graph(IMAGE, KERNEL)
    assert_array_equal(g.W @ IMAGE, g.W @ IMAGE)
    assert g.K.nbytes == IMAGE.nbytes
    with pytest.raises(ValueError, match=r"weights would take \d+.* kB.*store=False"):
        gop.graph(IMAGE, KERNEL, store=True)


def test_a_repr_tells_kind_shape_and_memory():
    g = gop.graph(IMAGE, KERNEL, store=False)
    assert repr(g.W) == "<filter D⁻¹K: 480×480 on 20×24, float64, 3.84 kB>"
    assert repr(g.laplacian()) == "<Laplacian D − K: 480×480 on 20×24, float64, symmetric semidefinite, 3.84 kB>"


def test_what_needs_positive_weights_says_so():
    g = gop.graph(IMAGE, gop.Bilateral(2, 30, 2, profile=lambda u: 1 - u))
    assert not g.laplacian().semidefinite
    with pytest.raises(ValueError, match="negative ones"):
        g.filter("sinkhorn")
    with pytest.raises(ValueError, match="every degree above 0"):
        g.filter()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: gop.graph([1.0, np.nan, np.inf], KERNEL), ValueError, "2 NaN or infinite.*inpaint"),
        (lambda: gop.graph(np.zeros((0, 3)), KERNEL), ValueError, "image.*empty"),
        (lambda: gop.graph(["a", "b"], KERNEL), TypeError, "image must be an array of"),
        (lambda: gop.graph(np.zeros((2,) * 4), KERNEL), ValueError, "1, 2 or 3 axes"),
        (lambda: gop.graph(IMAGE, KERNEL, channel_axis=2), ValueError, "channel_axis"),
        (lambda: gop.graph(IMAGE, gop.NLM), TypeError, "kernel must be"),
        (lambda: gop.graph(IMAGE, KERNEL, store="yes"), ValueError, "store must be"),
        (lambda: gop.graph(IMAGE, KERNEL).filter("column"), ValueError, "normalization must be"),
        (lambda: gop.graph(IMAGE, KERNEL).filter(alpha=0.1), ValueError, "division_free"),
        (lambda: gop.graph(IMAGE, KERNEL).filter("division_free", alpha=-1), ValueError, "alpha"),
        (lambda: gop.graph(IMAGE, KERNEL).laplacian("signless"), ValueError, "kind must be"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()

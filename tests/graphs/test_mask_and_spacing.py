"""Graphs on part of an image, on voxels that are not cubes, and of complex, masked and labelled arrays."""

import pickle

import dask.array as da
import numpy as np
import pytest

import graphops as gop
from tests.definitions import pair_offsets, patches

RNG = np.random.default_rng(0)
IMAGE = RNG.normal(100, 20, (13, 14))
BLOB = RNG.random(IMAGE.shape) < 0.7
NLM = gop.NLM(30, 1, 2)
KERNELS = [
    gop.Bilateral(2, 30, 2),
    NLM,
    gop.LARK(radius=2, patch_radius=1, sigma_range=10),
    gop.kernels.General(0.1, 1e-4, 2, patch_radius=1),
]


def dense(image, kernel, **options):
    return gop.graph(image, kernel, **options).K.toarray()


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: type(kernel).__name__)
def test_a_rectangular_mask_gives_the_graph_of_the_crop(kernel):
    image = np.pad(IMAGE[2:10, 3:12], [(4, 5), (0, 4)], constant_values=np.nan)
    mask, expected = np.isfinite(image), np.eye(image.size)
    expected[np.ix_(mask.ravel(), mask.ravel())] = dense(IMAGE[2:10, 3:12], kernel)
    np.testing.assert_allclose(dense(image, kernel, mask=mask), expected, atol=1e-12)


def test_values_outside_the_mask_are_never_used():
    g = gop.graph(IMAGE, NLM, mask=BLOB)
    for value in (np.nan, np.inf, -9999):
        spoiled = np.where(BLOB, IMAGE, value)
        np.testing.assert_array_equal(dense(spoiled, NLM, mask=BLOB), g.K.toarray())
        for W in (g.W, g.W.T, g.filter("sinkhorn"), pickle.loads(pickle.dumps(g)).W):
            np.testing.assert_allclose(W @ spoiled, np.where(BLOB, W @ IMAGE, value), rtol=1e-6)
        np.testing.assert_array_equal(g.gradient() @ spoiled, g.gradient() @ IMAGE)
    assert g.filter("division_free").gain == pytest.approx(1 / g.degree[BLOB].mean())


def test_a_masked_array_has_no_node_where_any_channel_is_masked():
    colour = np.stack([IMAGE, IMAGE[::-1]])
    masked = np.ma.masked_equal(np.where([BLOB, np.ones_like(BLOB)], colour, -9999), -9999)
    expected = gop.graph(colour, NLM, mask=BLOB, channel_axis=0).W @ IMAGE
    for image in (masked, da.from_array(masked, (1, 7, 7))):
        np.testing.assert_allclose(gop.graph(image, NLM, channel_axis=0).W @ IMAGE, expected)


@pytest.mark.parametrize("chunked", [False, True])
def test_chunks_give_the_same_graph_under_a_mask(chunked):
    image, mask = RNG.normal(100, 20, (30, 32)), RNG.random((30, 32)) < 0.5
    lazy = da.from_array(np.where(mask, image, np.nan), 9)
    g = gop.graph(lazy, NLM, mask=da.from_array(mask, 11) if chunked else mask, spacing=(1.2, 1))
    whole = gop.graph(image, NLM, mask=mask, spacing=(1.2, 1))
    np.testing.assert_allclose(g.filter("division_free") @ image, whole.filter("division_free") @ image)


def test_a_data_array_and_its_mask_are_lined_up_by_name():
    xarray = pytest.importorskip("xarray")
    image = xarray.DataArray(np.stack([IMAGE, -IMAGE]), dims=("band", "y", "x"))
    K = dense(image, NLM, mask=xarray.DataArray(BLOB.T, dims=("x", "y")), channel_axis="band")
    np.testing.assert_allclose(K, dense(IMAGE, NLM, mask=BLOB))


@pytest.mark.parametrize("window", ["square", "disk", "triangle"])
def test_spacing_stretches_the_gaussian_the_window_and_the_patch(window):
    volume, radii = RNG.normal(0, 1, (4, 5, 6)), np.array([1, 2, 3])
    offsets = pair_offsets(volume.shape)
    inside = {
        "square": (abs(offsets) <= radii).all(-1),
        "disk": ((offsets * (6, 3, 2)) ** 2).sum(-1) <= 36,
        "triangle": np.clip(1 - abs(offsets) / (radii + 1), 0, None).prod(-1),
    }[window]
    rows = patches(volume[..., None], 1).reshape(-1, 3, 9)[:, 1]  # one slice thick
    exponent = ((offsets * (3, 1.5, 1)) ** 2).sum(-1) / 8 + ((rows[:, None] - rows) ** 2).mean(-1) / 2
    K = dense(volume, gop.NLM(1, 1, 3, sigma_spatial=2, window=window), spacing=(0.3, 0.15, 0.1))
    np.testing.assert_allclose(K, inside * np.exp(-exponent), atol=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [
        gop.Gaussian(6),
        2 * gop.Gaussian(6 * 2**0.5) ** 2,
        gop.kernels.General(1 / 72, 0, 18),
        gop.LARK(radius=18, sigma_spatial=6),
    ],
    ids=repr,
)
def test_the_blur_is_as_wide_along_each_axis_in_true_lengths(kernel):
    impulse = np.zeros((25, 73))
    impulse[12, 36] = 1
    response = gop.graph(np.zeros(impulse.shape), kernel, spacing=(3, 1)).W @ impulse
    rows, columns = np.indices(impulse.shape)
    widths = [np.sqrt((response * steps**2).sum()) for steps in (3 * (rows - 12), columns - 36)]
    np.testing.assert_allclose(widths, 6, rtol=0.02)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: type(kernel).__name__)
def test_a_constant_phase_changes_no_weight(kernel):
    np.testing.assert_allclose(
        dense(IMAGE * np.exp(0.7j), kernel, mask=BLOB), dense(IMAGE, kernel, mask=BLOB), atol=1e-12
    )


def test_a_complex_image_has_real_weights_of_its_precision():
    image = (RNG.normal(0, 20, (7, 8, 2)) @ (1, 1j)).astype(np.complex64)
    rows = patches(image.real[..., None], 1) + 1j * patches(image.imag[..., None], 1)
    K = np.exp(-np.maximum((abs(rows[:, None] - rows) ** 2).mean(-1) - 4 * 5**2, 0) / (2 * 30**2))
    for values in (image, da.from_array(image, 4)):
        g = gop.graph(values, gop.NLM(30, 1, 7, sigma_noise=5))
        assert (g.K.dtype, (g.W @ values).dtype) == (np.float32, np.complex64)
        np.testing.assert_allclose(np.ravel(g.W @ values), K @ image.ravel() / K.sum(1), atol=1e-4)


def test_equal_steps_change_nothing():
    assert gop.graph(IMAGE, NLM.spaced((2, 1)), spacing=(0.2, 0.2)).kernel == NLM


@pytest.mark.parametrize("sigma", [0, 5])
def test_the_l1_distance_is_the_mean_absolute_difference(sigma):
    image = RNG.normal(0, 20, (7, 8, 2))
    rows = patches(image, 1)
    t = np.maximum(abs(rows[:, None] - rows).mean(-1) - sigma * 2 / np.sqrt(np.pi), 0)
    kernel = gop.NLM(30, 1, 7, profile="exponential", distance="l1", sigma_noise=sigma)
    np.testing.assert_allclose(dense(image, kernel, channel_axis=-1), np.exp(-t / 30 / np.sqrt(2)), atol=1e-12)


def test_the_l1_distance_is_semidefinite_with_the_exponential_profile_alone():
    kernel = gop.NLM(30, 1, 3, window="triangle", profile="exponential", distance="l1")
    assert kernel.semidefinite
    assert np.linalg.eigvalsh(dense(IMAGE, kernel)).min() > 0
    assert not gop.NLM(30, 1, 3, window="triangle", distance="l1").semidefinite


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"mask": BLOB.T}, ValueError, r"mask must have one boolean for each node, in shape \(13, 14\)"),
        ({"mask": np.zeros_like(BLOB)}, ValueError, "at least one node"),
        ({"mask": IMAGE}, ValueError, "mask must hold booleans"),
        ({"mask": "all"}, TypeError, "mask must be an array of booleans"),
        ({"mask": BLOB, "image": IMAGE * np.nan}, ValueError, "NaN"),
        ({"spacing": (1, 2, 3)}, ValueError, "spacing must have one step for each of the 2 axes"),
        ({"spacing": (1, 0)}, ValueError, "each step in spacing must be greater than 0"),
        ({"spacing": 2}, TypeError, "spacing must be a sequence"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        gop.graph(**{"image": IMAGE, "kernel": NLM, **options})

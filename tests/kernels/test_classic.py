"""The classic kernels' arguments, and the weighted distances of NLM."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from tests import definitions


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: gop.Gaussian(0), ValueError, "sigma_spatial.*0"),
        (lambda: gop.Gaussian(math.nan), ValueError, "sigma_spatial.*nan"),
        (lambda: gop.Gaussian(math.inf), ValueError, "radius"),
        (lambda: gop.Gaussian("1"), TypeError, "sigma_spatial"),
        (lambda: gop.Gaussian(1, -1), ValueError, "radius.*-1"),
        (lambda: gop.Gaussian(1, 2.5), TypeError, "radius.*2.5"),
        (lambda: gop.Gaussian(1, window="round"), ValueError, "window.*'disk'.*'round'"),
        (lambda: gop.Bilateral(1, 0), ValueError, "sigma_range"),
        (lambda: gop.Bilateral(1, math.inf), ValueError, "sigma_range"),
        (lambda: gop.Bilateral(1, 1, profile="normal"), ValueError, "profile.*'gaussian'.*'normal'"),
        (lambda: gop.Bilateral(1, 1, profile=lambda u: 1 / u), ValueError, "profile must be finite.*u = 0"),
        (lambda: gop.Bilateral(1, 1, profile=lambda: 1), ValueError, "profile must take a distance"),
        (lambda: gop.Bilateral(1, 1, profile=gop.losses.Huber(1)), TypeError, "kernelize"),
        (lambda: gop.NLM(1, -1, 2), ValueError, "patch_radius"),
        (lambda: gop.NLM(1, 1, 2, sigma_noise=-1), ValueError, "sigma_noise"),
        (lambda: gop.NLM(1, 1, 2, sigma_patch=0), ValueError, "sigma_patch"),
        (lambda: gop.NLM(1, 1, 2, variance=[1, math.nan]), ValueError, "variance"),
        (lambda: gop.graph(np.eye(3), gop.NLM(1, 1, 2, variance=np.eye(3))), ValueError, "variance.*greater than 0"),
        (lambda: gop.graph(np.eye(3), gop.NLM(1, 1, 2, variance=np.ones(4))), ValueError, r"variance.*\(3, 3\)"),
        (lambda: gop.graph(np.eye(3), gop.NLM), TypeError, "kernel"),
        (lambda: gop.LARK(radius=-1), ValueError, "radius"),
        (lambda: gop.LARK(radius=1, sigma_range=0), ValueError, "sigma_range"),
        (lambda: gop.LARK(radius=1, sigma_gradient=0), ValueError, "sigma_gradient"),
    ],
)
def test_a_bad_argument_is_named(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize("shape", [(15, 1), (6, 7, 2), (3, 4, 5, 1)])
@pytest.mark.parametrize("varies", [False, True])
def test_weighted_patch_distances_are_their_definition(shape, varies):
    rng = np.random.default_rng(0)
    image, variance = rng.uniform(0, 9, shape), rng.uniform(1, 5, shape) if varies else np.ones(shape)
    kernel = gop.NLM(3, 2, 2, sigma_patch=1.2, variance=variance if varies else None)
    squared_radius = ((np.indices((5,) * (len(shape) - 1)) - 2) ** 2).sum(axis=0)
    weights = np.tile(np.exp(-squared_radius.ravel() / (2 * 1.2**2)), shape[-1])
    rows, precisions = definitions.patches(image, 2), definitions.patches(1 / variance, 2)
    squared = ((rows - rows[:, None]) ** 2 * (precisions + precisions[:, None]) / 2) @ weights / weights.sum()
    expected = definitions.spatial(shape[:-1], kernel) * np.exp(-squared / 18)
    assert_allclose(gop.graph(image, kernel, channel_axis=-1).K.toarray(), expected, atol=1e-12)


def test_a_variance_may_be_a_function_of_the_image():
    counts = np.random.default_rng(0).poisson(20, (6, 7)) + 1.0
    by_function, by_array = (gop.graph(counts, gop.NLM(1, 1, 2, variance=v)).K for v in (lambda y: y, counts))
    assert_allclose(by_function.toarray(), by_array.toarray())


@pytest.mark.parametrize(
    "make",
    [
        lambda: gop.NLM(1, 1, 2, variance=np.ones((3, 3))),
        lambda: gop.LARK(radius=2),
        lambda: gop.Bilateral(1, 1, profile=gop.kernelize(gop.losses.Huber(2))),
        lambda: gop.kernels.General(np.eye(2), [1.0], 2, features=np.eye(3)),
        lambda: (gop.Gaussian(1) ** 2 + 1).exp() * gop.kernels.Separable(np.eye(3)),
    ],
)
def test_kernels_compare_hash_and_pickle(make):
    assert len({make(), make(), pickle.loads(pickle.dumps(make())), gop.Gaussian(1)}) == 2


@pytest.mark.parametrize(
    "kernel",
    [
        gop.Bilateral(2, 3, 2),
        gop.NLM(3, 2, 2, sigma_patch=2),
        gop.LARK(radius=2, sigma_range=1, patch_radius=1, sigma_gradient=0.65),
        gop.kernels.General(0.1, 0.01, 2, patch_radius=1),
        gop.NLM(3, 2, 4).exp() * gop.Gaussian(1, 1) + gop.Bilateral(2, 3, 1) ** 2,
    ],
)
def test_the_halo_is_enough_and_no_more(kernel):
    y = np.random.default_rng(0).uniform(0, 9, 41)

    def centre(halo):
        part = y[20 - halo : 21 + halo]
        return (gop.graph(part, kernel).W @ part)[halo]

    assert centre(kernel.halo) == pytest.approx(centre(20), abs=1e-13)
    assert centre(kernel.halo - 1) != pytest.approx(centre(20), abs=1e-9)


def test_a_kernel_that_a_part_cannot_give_has_no_halo():
    kernels = [
        gop.LARK(radius=2),
        gop.LARK(radius=2) * gop.Gaussian(1),
        gop.Gaussian(1) + 1,
        gop.NLM(1, 1, 1, variance=np.ones(4)),
        gop.kernels.General(1, 1, 1, features=np.cumsum),
        gop.kernels.Separable(np.ones(4)) * gop.Gaussian(1),
    ]
    assert [kernel.halo for kernel in kernels] == [None] * len(kernels)

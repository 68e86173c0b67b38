"""A user's profile, written in any way, gives the matrix that calling it on each distance gives."""

import functools
import math
from math import exp

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import graphops as gop
from graphops.compiled.programs import Stage
from tests import definitions


def tukey(u):
    if u > 2:
        return 0
    return (1 - (u / 2) ** 2) ** 2


def ladder(u):
    if u < 0.5:
        return 1.0
    return 0.5 if 0.5 <= u < 1 or u > 3 else max(0.1, min(u, 2) / 9)


def stretched(power):
    return lambda u: math.exp(-(u**power))


def bell(u, width):
    return math.exp(-u * u / width)


def calls_another(u):
    return bell(u, 3.0) / 2


def halvings(u):
    weight = 1.0
    while u > 0.1:
        u, weight = u / 2, weight * 0.8
    return weight


class Bell:
    def __init__(self, width):
        self.width = width

    def __call__(self, u):
        return math.exp(-u * u / self.width)

    def half(self, u):
        return bell(u, self.width) / 2


COMPILED = {
    "math": lambda u: math.exp(-u) * math.cos(u) ** 2,
    "from math": lambda u: exp(-u * u),
    "branch": tukey,
    "branches": ladder,
    "closure": stretched(1.3),
    "where": lambda u: np.where(u < 1, 1, 1 / np.maximum(u, 1e-3)),
    "negative": lambda u: (1 - u**2) * np.exp(-(u**2) / 2),
    "constant": lambda u: 1,
    "erfc": lambda u: scipy.special.erfc(u - 1) + math.erf(u - 2) ** 2,
    "expit": lambda u: scipy.special.expit(2 - 3 * u),
    "arctan": lambda u: 2 - math.atan(2 * u - 2),
    "sinc": np.sinc,
    "helper": calls_another,
    "partial": functools.partial(bell, width=3),
    "object": Bell(3),
    "method": Bell(3).half,
}
CALLED_BACK = {
    "bessel": scipy.special.i0e,
    "table": lambda u: np.interp(u, [0, 1, 3], [1, 0.3, 0]),
    "loop": halvings,
    "index": lambda u: [1, 0.5, 0.1][min(int(u), 2)],
}


@pytest.mark.parametrize("name", COMPILED | CALLED_BACK)
def test_a_profile_gives_its_definition(name):
    image = np.random.default_rng(0).uniform(0, 255, (6, 7, 1))
    kernel = gop.Bilateral(2, 47.3, 2, profile=(COMPILED | CALLED_BACK)[name])
    K, expected = gop.graph(image, kernel, channel_axis=-1, store=False).K, definitions.affinity(image, kernel)
    assert_allclose(K.toarray(), expected, atol=1e-13)
    assert_allclose(K @ image.ravel(), expected @ image.ravel(), atol=1e-10)
    assert all(isinstance(stage, Stage) for stage in K._program.stages) == (name in COMPILED)


@pytest.mark.parametrize("name", ["branch", "erfc", "table"])
def test_a_profile_of_patches_in_float32(name):
    image = np.random.default_rng(0).uniform(0, 255, (6, 7, 2)).astype(np.float32)
    kernel = gop.NLM(70, 1, 2, profile=(COMPILED | CALLED_BACK)[name])
    assert_allclose(
        gop.graph(image, kernel, channel_axis=-1).K.toarray(), definitions.affinity(image, kernel), atol=1e-5
    )


def test_an_error_in_a_profile_reaches_the_caller():
    kernel = gop.Bilateral(1, 1, profile=lambda u: ([1.0] * 17)[int(u)])
    with pytest.raises(IndexError):
        gop.graph([0.0, 99.0], kernel).K @ np.ones(2)

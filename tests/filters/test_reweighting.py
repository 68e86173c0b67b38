"""Re-weighting against dense matrices that are rebuilt at each step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from tests import definitions

Y, PILOT = np.random.default_rng(0).uniform(0, 99, (2, 5, 6, 2))
KERNEL = gop.Bilateral(2, 30, 2)


@pytest.mark.parametrize("source", ["data", "estimate"])
def test_each_pass_takes_its_weights_from_the_last(source):
    guide, x = PILOT, Y
    for _ in range(3):
        K = definitions.affinity(guide, KERNEL)
        guide = x = (K / K.sum(1)[:, None] @ (Y if source == "data" else x).reshape(30, 2)).reshape(Y.shape)
    y, pilot = np.moveaxis([Y, PILOT], -1, 1)
    solution = gop.filters.reweight(y, KERNEL, 3, pilot=pilot, source=source, channel_axis=0)
    assert solution.iterations == 3
    assert_allclose(solution.x, np.moveaxis(x, -1, 0))


def test_a_pilot_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="pilot must have the shape of y"):
        gop.filters.reweight(Y, KERNEL, 3, pilot=PILOT[1:])

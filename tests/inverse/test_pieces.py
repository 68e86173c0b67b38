import numpy as np
import pytest

from graphops.inverse.pieces import pieces

ROWS, COLUMNS = np.indices((400, 500))
MASKS = {
    "none": ROWS < 0,
    "diagonal": abs(ROWS - COLUMNS) < 2,
    "dust": np.random.default_rng(0).random(ROWS.shape) < 5e-5,
    "two holes": (np.hypot(ROWS - 60, COLUMNS - 70) < 40) | (np.hypot(ROWS - 399, COLUMNS - 400) < 50),
    "signal": np.arange(3000) % 1000 < 20,
}


@pytest.mark.parametrize("name", MASKS)
def test_each_missing_pixel_is_in_one_box_and_little_else_is(name):
    missing, covered, cost = MASKS[name], np.zeros(MASKS[name].shape, int), 0
    for box, around in pieces(missing, 10):
        covered[box] += 1
        cost += covered[around].size
    assert (covered[missing] == 1).all()
    assert cost < 0.25 * missing.size


def test_a_wide_hole_is_not_cut():
    assert len(pieces(abs(ROWS - COLUMNS) < 10, 10)) == 1

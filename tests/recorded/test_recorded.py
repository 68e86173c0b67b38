"""Today's results against those that commit 4600075 gave."""

import numpy as np
import pytest

from tests.recorded import cases

METHODS, TASKS, RECORDED = cases.methods(), cases.tasks(), dict(np.load(cases.RECORD))


@pytest.mark.parametrize("name", METHODS)
def test_a_method_gives_the_recorded_result(name):
    np.testing.assert_allclose(METHODS[name](), RECORDED[name], atol=0.02)


@pytest.mark.parametrize("name", TASKS)
def test_a_task_is_as_near_to_the_truth_as_it_was(name):
    truth, call = TASKS[name]
    error, recorded = (np.sqrt(np.mean((x - truth) ** 2)) for x in (call(), RECORDED[name]))
    assert 20 * np.log10(error / recorded) < 0.1

import dask.array as da
import numpy as np
import pytest
import skimage.data
import skimage.segmentation

import graphops as gop

RNG = np.random.default_rng(0)
PHOTO = skimage.data.camera()[100:120, 200:222].astype(float)


def harmonic(K, values, confidence):
    """By eliminating one node after another, with sums of positive terms only. That is exact for any weights."""
    K, confidence = K.toarray().astype(float), confidence.ravel()
    values = np.where(confidence[:, None] > 0, values.reshape(len(K), -1), 0)
    fixed, free = np.isinf(confidence), np.flatnonzero(np.isfinite(confidence))
    ground = confidence[free] + K[free][:, fixed].sum(1)
    load = confidence[free, None] * values[free] + K[free][:, fixed] @ values[fixed]
    K, totals = K[np.ix_(free, free)], np.empty(len(free))
    for i in range(len(free)):
        totals[i] = ground[i] + K[i, i + 1 :].sum()
        shares = K[i + 1 :, i] / totals[i]
        K[i + 1 :, i + 1 :] += np.outer(shares, K[i, i + 1 :])
        ground[i + 1 :] += shares * ground[i]
        load[i + 1 :] += np.outer(shares, load[i])
    for i in reversed(range(len(free))):
        load[i] = (load[i] + K[i, i + 1 :] @ load[i + 1 :]) / totals[i]
    values[free] = load
    return values


POINTS = RNG.random((400, 2))
GRAPHS = {
    "photograph": lambda: gop.graph(PHOTO, gop.Bilateral(2, 20, 2)),
    "nearly in pieces": lambda: gop.graph(PHOTO, gop.Bilateral(2, 3, 2)),
    "noise, nearly in pieces": lambda: gop.graph(np.random.default_rng(1).random((20, 20)), gop.Bilateral(2, 0.03, 1)),
    "volume": lambda: gop.graph(PHOTO.reshape(5, 8, 11), gop.Bilateral(1, 30, 1), spacing=(2, 1, 1)),
    "signal": lambda: gop.graph(PHOTO.ravel(), gop.Gaussian(1)),
    "points": lambda: gop.point_graph(POINTS),
    "points, nearly in pieces": lambda: gop.point_graph(POINTS, 0.008, neighbors=10),
}


@pytest.mark.parametrize("confidence", ["hard", "mixed", "slight"])
@pytest.mark.parametrize("name", GRAPHS)
def test_it_equals_exact_elimination(name, confidence):
    g, rng = GRAPHS[name](), np.random.default_rng(2)
    known = rng.random(g.dims) < 0.03
    values = np.where(known[..., None], rng.random((*g.dims, 2)) * (1, 1e-3) + (0, 1e4), np.nan)
    c = {"hard": None, "mixed": rng.choice([0, 0.01, 1, 1e9, np.inf], g.dims), "slight": 1e-12}[confidence]
    solution = gop.propagate(g, values, known, confidence=c)
    expected = harmonic(g.K, values, np.where(known, np.inf if c is None else c, 0))
    assert solution.converged
    np.testing.assert_allclose((solution.x.reshape(-1, 2) - expected) / (1, 1e-3), 0, atol=1e-4)
    assert c is not None or np.array_equal(solution.x[known], values[known])


def test_the_labels_are_those_of_the_random_walker():
    image, seeds = skimage.data.camera()[60:188, 150:278] / 255, np.zeros((128, 128), int)
    seeds[100:104, 10:40], seeds[4:8, 90:120] = 1, 2
    theirs = skimage.segmentation.random_walker(image, seeds, beta=130, mode="bf")
    kernel = gop.Bilateral(np.inf, (5 * image.std() / 130) ** 0.5, 1, window="disk")
    solution = gop.propagate(gop.graph(image, kernel), seeds == 2, seeds > 0)
    assert solution.iterations < 40
    np.testing.assert_array_equal(1 + (solution.x > 0.5), theirs)


def test_a_component_with_no_known_node_is_an_error_or_is_filled():
    g = gop.graph([0.0, 0, 0, 9, 9], gop.Bilateral(1, 1, 1, profile="boxcar"))
    values, known = np.float32([1, 0, 2, 0, 0]), [True, False, True, False, False]
    with pytest.raises(ValueError, match=r"from 2 of the nodes, the first at \(3,\); pass fill="):
        gop.propagate(g, values, known)
    x = gop.propagate(g, values, known, fill=np.nan).x
    np.testing.assert_allclose(x, [1, 1.5, 2, np.nan, np.nan])
    assert x.dtype == np.float32
    np.testing.assert_array_equal(gop.propagate(g, values, np.zeros(5, bool), fill=-1).x, -1)


def test_values_go_round_a_hole_in_the_mask_and_masked_values_are_unknown():
    mask = np.ones((3, 3), bool)
    mask[:2, 1] = False
    g = gop.graph(np.zeros((3, 3)), gop.Gaussian(1, 1, window="disk"), mask=mask)
    values = np.ma.masked_equal([[0, 50, 6j], [-9, 7, -9], [-9, -9, -9]], -9)
    x = gop.propagate(g, values, [[1, 1, 1], [1, 0, 0], [0, 0, 0]]).x
    np.testing.assert_allclose(x, [[0, 50, 6j], [1j, 7, 5j], [2j, 3j, 4j]], atol=1e-5)


@pytest.mark.parametrize("kernel", [gop.Gaussian(1), gop.Gaussian(1, 0)])
def test_nothing_is_left_to_find(kernel):
    np.testing.assert_array_equal(gop.propagate(gop.graph(PHOTO, kernel), PHOTO, PHOTO >= 0).x, PHOTO)


def test_running_out_of_steps_is_a_status():
    solution = gop.propagate(GRAPHS["photograph"](), PHOTO, np.eye(20, 22) > 0, maxiter=2)
    assert (solution.converged, solution.iterations) == (False, 2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"graph": np.eye(3)}, TypeError, "graph must be a Graph"),
        ({"graph": gop.graph(da.zeros(3), gop.Gaussian(1))}, ValueError, "in memory"),
        ({"values": [1, 2]}, ValueError, r"values must have shape \(3,\)"),
        ({"values": [np.nan, 1, 2]}, ValueError, "values must be finite at the known nodes"),
        ({"known": [0, 1, 2]}, ValueError, "known must hold booleans"),
        ({"known": [True]}, ValueError, "known must have one boolean for each node"),
        ({"confidence": -1}, ValueError, "confidence must be at least 0"),
        ({"confidence": np.nan}, ValueError, "confidence must be at least 0"),
        ({"confidence": [1, 2]}, ValueError, "confidence must be a number or have shape"),
        ({"fill": "none"}, TypeError, "fill must be a real number"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    arguments = {"graph": gop.point_graph([0.0, 1, 2]), "values": [0, 1, 2], "known": [True, False, True]}
    with pytest.raises(error, match=message):
        gop.propagate(**{**arguments, **options})

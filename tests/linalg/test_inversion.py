import numpy as np
import pytest

import graphops as gop
from graphops.forward.sampling import BlockMean
from graphops.linalg.inversion import invert

SHAPE = (6, 9)  # an odd width, which a real FFT does not tell from the even one below it
RNG = np.random.default_rng(0)
PSF, EVEN = RNG.random((4, 3)), np.outer([1, 2, 1], [1, 3, 1]) / 20
PERIODIC = gop.Blur(PSF, SHAPE, boundary="periodic")
MODELS = {
    "mask": (gop.Mask(RNG.random(SHAPE) < 0.5), "division"),
    "periodic": (PERIODIC, "fft"),
    "even": (gop.Blur(EVEN, SHAPE), "dct"),
    "decimated": (0.5 * gop.Decimate((2, 3), SHAPE) @ PERIODIC, "woodbury"),
    "decimation": (gop.Decimate(3, SHAPE), "division"),
    "blocks": (BlockMean((4, 2), SHAPE), "woodbury"),
    "not divisible": (gop.Decimate(2, SHAPE) @ PERIODIC, "cg"),
    "lopsided": (gop.Blur(PSF, SHAPE), "cg"),
    "valid": (gop.Blur(PSF, SHAPE, boundary="valid"), "cg"),
}


def dense_solve(matrix, b):
    return np.linalg.solve(matrix, b.reshape(len(matrix), -1)).reshape(b.shape)


@pytest.mark.parametrize("name", MODELS)
def test_each_form_gets_its_method_and_the_dense_answer(name):
    H, method = MODELS[name]
    b, matrix = np.random.default_rng(1).random((*SHAPE, 2)), H @ np.eye(54)
    inverse = invert(H.T @ H + 0.25 * gop.Identity(SHAPE), rtol=1e-12)
    assert inverse.method == method
    np.testing.assert_allclose(inverse @ b, dense_solve(matrix.T @ matrix + 0.25 * np.eye(54), b), atol=1e-8)
    shifted = inverse.solve(b, shift=0.5, x0=b).x
    np.testing.assert_allclose(shifted, dense_solve(matrix.T @ matrix + 0.75 * np.eye(54), b), atol=1e-8)
    assert (inverse @ b.astype(np.float32)).dtype == np.float32


def test_the_coarse_side_of_a_decimated_blur_is_solved_by_fft():
    H = MODELS["decimated"][0]
    A, b = H @ H.T + 0.25 * gop.Identity(H.dimsd), np.random.default_rng(1).random(H.dimsd)
    assert invert(A).method == "fft"
    np.testing.assert_allclose(invert(A) @ b, dense_solve(A.toarray(), b))


@pytest.mark.parametrize("method", ["cg", "richardson"])
def test_iterating_when_asked_gives_the_fft_answer(method):
    A, b = PERIODIC.T @ PERIODIC + 4 * gop.Identity(SHAPE), np.random.default_rng(1).random(SHAPE)
    solution = invert(A, method=method, rtol=1e-10).solve(b)
    assert solution.iterations > 1
    np.testing.assert_allclose(solution.x, invert(A) @ b, atol=1e-8)


def test_a_singular_blur_gets_its_pseudo_inverse_and_the_adjoint_of_that():
    H = gop.Blur([0.5, 0.5], 8, boundary="periodic")
    np.testing.assert_allclose(invert(H).toarray(), np.linalg.pinv(H.toarray()), atol=1e-12)
    np.testing.assert_allclose(invert(H).T.toarray(), np.linalg.pinv(H.toarray()).T, atol=1e-12)


@pytest.mark.parametrize("kind", ["unnormalized", "random_walk"])
def test_systems_with_a_laplacian_are_solved_by_cg(kind):
    y = np.random.default_rng(1).random(SHAPE)
    A = gop.Identity(SHAPE) + 5 * gop.graph(y, gop.Bilateral(1, 0.3, radius=1)).laplacian(kind)
    inverse = invert(A, rtol=1e-12)
    assert inverse.method == "cg"
    np.testing.assert_allclose(inverse @ y, dense_solve(A.toarray(), y), atol=1e-9)
    np.testing.assert_allclose(inverse.T @ y, dense_solve(A.toarray().T, y), atol=1e-9)


def test_an_iteration_that_falls_short_warns():
    H = MODELS["lopsided"][0]
    with pytest.warns(RuntimeWarning, match="did not converge"):
        invert(H.T @ H, maxiter=2) @ np.eye(*SHAPE)


def test_a_rectangular_operator_is_refused():
    with pytest.raises(ValueError, match="must be square"):
        invert(gop.Decimate(2, SHAPE))

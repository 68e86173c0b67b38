import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose

import graphops as gop
from graphops.linalg.inversion import invert
from graphops.linalg.least_squares import DampedFit
from graphops.operators.spectral import Spectral

SHAPE = (16, 16)
IMAGE = skimage.data.camera()[100:148, 200:248].astype(float)
BOX = gop.Blur(np.full((4, 4), 1 / 16, np.float32), SHAPE, boundary="periodic")
GAUSSIAN = np.exp(-(np.arange(-5, 6)[:, None] ** 2 + np.arange(-5, 6) ** 2) / 5.12) / 16
SINGULAR = {
    "box": BOX,
    "decimated box": gop.Decimate(2, SHAPE) @ BOX,
    "stack": gop.stack([BOX, BOX @ BOX]),
    "mirrored Gaussian": gop.Blur(GAUSSIAN.astype(np.float32), SHAPE),
}


@pytest.mark.parametrize("name", SINGULAR)
@pytest.mark.parametrize("mu", [1e-4, 1e-7])
def test_a_tiny_damping_does_not_amplify_rounding(name, mu):
    H = SINGULAR[name]
    U, s, Vt = np.linalg.svd(H.matmat(np.eye(256)), full_matrices=False)
    r = np.random.default_rng(0).normal(H @ IMAGE[:16, :16], 0.01).astype(np.float32)
    found = DampedFit(H).solve(r, mu).x
    assert found.dtype == np.float32
    assert_allclose(found.ravel(), Vt.T @ (s / (s**2 + mu) * (U.T @ r.ravel())), atol=0.02)


def test_an_exact_method_says_when_rounding_defeats_it():
    H, b = gop.Decimate(2, SHAPE) @ gop.Blur(np.ones((4, 4)) / 16, SHAPE, boundary="periodic"), IMAGE[:16, :16]
    A = H.T @ H + 1e-7 * gop.Identity(SHAPE)
    single, double = invert(A).solve(b.astype(np.float32)), invert(A).solve(b)
    assert np.linalg.norm(A @ single.x.astype(float) - b) > 1e-3 * np.linalg.norm(b)
    assert (single.status, double.status) == ("stalled", "converged")
    assert invert(BOX).solve(b).status == "stalled"  # b is not in the range


@pytest.mark.parametrize(
    "H",
    [
        gop.Radon(IMAGE.shape, np.arange(0, 180, 4)) / 45,
        gop.Blur(GAUSSIAN, IMAGE.shape, boundary="zero"),
        gop.Radon(IMAGE.shape, np.arange(0, 180, 4)) @ gop.Mask(np.hypot(*(np.indices(IMAGE.shape) - 24)) < 22) / 45,
    ],
    ids=repr,
)
def test_an_approximate_normal_operator_halves_the_steps(H):
    r = H @ np.diff(IMAGE, append=IMAGE[:, -1:])
    converged = DampedFit(H, method="cg", rtol=1e-8, maxiter=None).solve(r, 1e-3).x
    plain, fast = DampedFit(H, method="cg", rtol=0, maxiter=10), DampedFit(H, rtol=0, maxiter=5)
    assert np.linalg.norm(fast.solve(r, 1e-3).x - converged) < np.linalg.norm(plain.solve(r, 1e-3).x - converged)


class Roll(gop.Operator):
    def _forward(self, x):
        return 2 * np.roll(x, 1, axis=0)

    def _backward(self, y):
        return 2 * np.roll(y, -1, axis=0)


class Scaling(gop.Operator):
    def _forward(self, x):
        return 4 * x

    def solve_shifted(self, b, shift):
        return b / (4 + shift)


@pytest.mark.parametrize(
    ("hook", "method"),
    [
        (
            {"known_eigenvalues": lambda self, basis: np.fft.fft(2 * np.eye(8)[1]) if basis == "fourier" else None},
            "fft",
        ),
        ({"known_normal": lambda self: Spectral(np.full(8, 4.0), 8, "cosine")}, "dct"),
        ({"known_normal": lambda self: Scaling(8, symmetric=True)}, "declared"),
        ({"known_gram": lambda self: Scaling(8, symmetric=True)}, "woodbury"),
        ({"solve_damped": lambda self, r, mu: self._backward(r) / (4 + mu)}, "cg"),
    ],
)
def test_a_users_operator_declares_its_structure(hook, method):
    H, r = type("Declaring", (Roll,), hook)(8), np.arange(8) * (1 + 2j)
    inverse, fit = invert(0.5 * H.T @ H + gop.Identity(8)), DampedFit(H)
    assert (inverse.method, fit.exact, H.is_trusted) == (method, True, False)
    assert_allclose(inverse @ r, r / 3, atol=1e-12)
    assert_allclose(fit.solve(r, 1).x, 2 * np.roll(r, -1) / 5, atol=1e-12)
    assert DampedFit(H / -2).exact
    assert_allclose(DampedFit(H / -2).solve(r, 1).x, -np.roll(r, -1) / 2, atol=1e-12)


def test_a_subclass_that_changes_the_products_does_not_inherit_their_form():
    class Doubled(gop.Decimate):
        def _forward(self, x):
            return 2 * super()._forward(x)

        def _backward(self, y):
            return 2 * super()._backward(y)

    H = Doubled(2, 4)
    assert_allclose((H.T @ H) @ np.ones(4), [4, 0, 4, 0])
    assert_allclose(DampedFit(H).solve(np.ones(2), 1).x, [0.4, 0, 0.4, 0])


def test_eigenvalues_of_the_wrong_shape_are_refused():
    H = type("Wrong", (Roll,), {"known_eigenvalues": lambda self, basis: np.ones(3)})(8)
    with pytest.raises(ValueError, match=r"broadcast against shape \(8,\)"):
        invert(H)

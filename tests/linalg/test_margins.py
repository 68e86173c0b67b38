import numpy as np
import pytest
import scipy.ndimage

import graphops as gop
from graphops.linalg.least_squares import DampedFit


@pytest.mark.parametrize("boundary", ["valid", "periodic", "reflect"])
def test_the_fit_around_missing_pixels_is_the_dense_one(boundary):
    rng = np.random.default_rng(0)
    blur = gop.Blur(np.outer([1, 2, 1], [1, 3, 1]) / 20, (10, 12), boundary=boundary)
    H = gop.Diagonal(1.0 * (rng.random(blur.dimsd) > 0.2)) @ blur
    r, A = rng.normal(size=H.dimsd), H.toarray()
    expected = np.linalg.solve(A.T @ A + 0.01 * np.eye(120), A.T @ r.ravel())
    assert np.allclose(DampedFit(H, rtol=1e-10).solve(r, 0.01).x.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize("psf", [np.ones((5, 5)) / 25, np.eye(5) / 5])
def test_a_rough_fit_with_a_narrow_margin_is_near_the_exact_one(psf):
    x = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(240, 256)), 2)
    H = gop.Blur(psf, x.shape, boundary="valid")
    rough, exact = (DampedFit(H, rtol=rtol).solve(H @ x, 0.02).x for rtol in (1e-2, 1e-8))
    unfitted = DampedFit(gop.Blur(psf, x.shape, boundary="periodic")).solve(np.pad(H @ x, 2), 0.02).x
    assert np.std(rough - exact) < 0.2 * np.std(unfitted - exact)

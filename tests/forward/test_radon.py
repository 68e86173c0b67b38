import numpy as np
import pytest
import skimage.data
import skimage.transform
from numpy.testing import assert_allclose

import graphops as gop

PHANTOM = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (64, 64), anti_aliasing=True)
PHANTOM[np.hypot(*(np.indices((64, 64)) - 32)) > 31] = 0


def strip_areas(shape, degrees, detectors, centre, points=48):
    """The matrix, by counting the points of each pixel that fall on each detector."""
    inside = (np.arange(points) + 0.5) / points - 0.5
    matrix = np.zeros((len(degrees), detectors, *shape))
    for k, angle in enumerate(np.radians(degrees)):
        for i, j in np.ndindex(shape):
            places = np.add.outer(
                -np.sin(angle) * (i - shape[0] // 2 + inside), np.cos(angle) * (j - shape[1] // 2 + inside)
            )
            matrix[k, :, i, j] = np.histogram(centre + places, np.arange(detectors + 1) - 0.5)[0] / points**2
    return matrix.reshape(len(degrees) * detectors, -1)


@pytest.mark.parametrize(("shape", "detectors", "centre"), [((5, 8), 7, 2.25), ((7, 4), 12, 6), ((1, 1), 3, 1)])
def test_a_detector_records_the_area_of_its_strip(shape, detectors, centre):
    degrees = [0, 17, 44, 46, 90, 133, 180, 200, 270, -50, 400]
    found = gop.Radon(shape, degrees, detectors=detectors, centre=centre).toarray()
    assert_allclose(
        found, strip_areas(shape, degrees, detectors, centre), atol=0.03
    )  # rows are placed on eighths of a pixel
    assert found.min() >= 0


@pytest.mark.parametrize("side", [63, 64])
def test_the_sinogram_is_scikit_images(side):
    x, degrees = PHANTOM[-side:, -side:], np.arange(0, 360, 7.5)
    ours, theirs = gop.Radon(x.shape, degrees) @ x, skimage.transform.radon(x, degrees).T
    assert np.linalg.norm(ours - theirs) < 0.005 * np.linalg.norm(theirs)
    assert_allclose(ours.sum(axis=1), x.sum(), rtol=1e-3)


def test_a_volume_is_projected_slice_by_slice_on_any_number_of_threads(monkeypatch):
    volume, degrees = np.stack([PHANTOM, PHANTOM.T**2]), np.arange(0, 180, 9)
    whole, plane = gop.Radon(volume.shape, degrees), gop.Radon(PHANTOM.shape, degrees)
    sinograms = np.stack([plane @ each for each in volume])
    images = np.stack([plane.T @ each for each in sinograms])
    monkeypatch.setattr("graphops.forward.radon._JOB", 5000)
    monkeypatch.setattr("graphops.forward.radon._FINE_VALUES", 2000)
    assert np.array_equal(whole @ volume, sinograms)
    assert np.array_equal(whole.T @ sinograms, images)


@pytest.mark.parametrize("degrees", [np.arange(0, 180, 2), np.arange(0, 360, 2), np.r_[0:90:0.5, 90:180:2]])
def test_filtered_backprojection_recovers_the_phantom_from_any_spacing(degrees):
    R, inside = gop.Radon(PHANTOM.shape, degrees), np.hypot(*(np.indices((64, 64)) - 32)) < 31
    even = np.arange(0, 180, 2)
    theirs = skimage.transform.iradon(skimage.transform.radon(PHANTOM, even), even)
    ours = R.filtered_backprojection(R @ PHANTOM)
    assert np.linalg.norm((ours - PHANTOM)[inside]) < 1.1 * np.linalg.norm((theirs - PHANTOM)[inside])

import numpy as np
import pytest

import graphops as gop
from graphops.forward.psf import checked_psf, resized


def gaussian(shape, widths, offset=0):
    places = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2 - offset
    psf = np.exp(-((places / widths) ** 2).sum(-1) / 2)
    return psf / psf.sum()


def bead(offset=0, seed=0):
    """A peak of 3,000 over a camera offset of 100."""
    spot = gaussian((33, 33), 1.6, offset)
    return np.random.default_rng(seed).normal(3000 * spot / spot.max() + 100, 3)


def distance(psf, truth):
    return np.abs(resized(psf, truth.shape) - truth).sum()


@pytest.mark.parametrize("offset", [0, (5, 0), (-3.4, 2.5)])
@pytest.mark.parametrize("arrange", [np.asarray, np.fft.ifftshift])
def test_a_bead_gives_its_psf(offset, arrange):
    psf = gop.prepare_psf(arrange(bead(offset)))
    assert max(psf.shape) < 21
    assert psf.min() >= 0
    assert distance(psf, gaussian((33, 33), 1.6)) < 0.02


def test_a_psf_stays_in_its_place_if_asked():
    assert distance(gop.prepare_psf(bead((5, 0)), recentre=False), gaussian((33, 33), 1.6, (5, 0))) < 0.02


def test_a_pedestal_can_be_given_or_left():
    assert np.allclose(gop.prepare_psf([7.0, 8, 9, 8, 7], pedestal=7), [0.25, 0.5, 0.25])
    assert np.allclose(gop.prepare_psf(bead(), pedestal=0, recentre=False), bead() / bead().sum())


@pytest.mark.parametrize("zoom", [(1 / 3, 0.5, 0.5), (1, 1.5, 2)])
def test_resampling_keeps_the_size_in_microns(zoom):
    widths = np.array([2.0, 3.0, 3.0])
    psf = gop.prepare_psf(gaussian((41, 49, 48), widths / zoom), zoom=zoom)
    assert distance(psf, gaussian((25, 31, 31), widths)) < 0.03


def test_each_channel_is_prepared_by_itself():
    psf = gop.prepare_psf(np.stack([bead((5, 0)), 2 * bead((0, -4))]), channel_axis=0, shape=(15, 17))
    assert psf.shape == (2, 15, 17)
    assert all(distance(plane, gaussian((33, 33), 1.6)) < 0.02 for plane in psf)


@pytest.mark.parametrize("options", [{"zoom": 0}, {"zoom": (1, 1, 1)}, {"shape": (3,)}, {"pedestal": 1e6}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gop.prepare_psf(bead(), **options)


def test_a_noisy_pedestal_is_removed_with_a_warning():
    with pytest.warns(UserWarning, match=r"pedestal of (100|99)\b"):
        assert distance(checked_psf(bead(), (64, 64)), gaussian((33, 33), 1.6)) < 0.02


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("power", [0.5, 1, 1.5])
def test_a_halo_stays(power, noise):
    halo = 3000 / (1 + ((np.indices((33, 33)) - 16) ** 2).sum(0) / 4) ** power
    psf = np.random.default_rng(0).normal(halo, noise)
    assert np.allclose(checked_psf(psf, (64, 64)), psf / psf.sum())


def test_a_veil_without_noise_stays():
    psf = 0.7 * gaussian((33, 33), 1.0) + 0.3 / 33**2
    assert np.allclose(checked_psf(psf, (64, 64)), psf)


def test_a_bead_off_centre_is_reported_and_not_moved():
    psf = gaussian((33, 33), 1.6, (5, -2))
    with pytest.warns(UserWarning, match=r"offset of \(5, -2\)"):
        assert np.allclose(checked_psf(psf, (64, 64)), psf)
    with pytest.warns(UserWarning, match=r"offset of \(-16, -16\).*ifftshift"):
        checked_psf(np.fft.ifftshift(gaussian((33, 33), 1.6)), (64, 64))


def test_a_shake_gets_no_warning():
    hook, streak = np.zeros((2, 21, 21))
    hook[10, 10:19], hook[4:10, 18] = np.linspace(3, 1, 9), 1
    streak[10, 10:] = 1
    for psf in (hook, streak):
        assert np.allclose(checked_psf(psf, (64, 64)), psf / psf.sum())

"""The forward models beside their peers. ASTRA's CPU projector is timed too if astra-toolbox is installed."""

import numpy as np
import scipy.fft
import scipy.ndimage
from skimage.transform import iradon, radon
from timing import photograph, race

import graphops as gop

rng = np.random.default_rng(0)


def compare(name, ours, peer, repeats=5):
    mine, theirs = race(ours, peer, repeats=repeats)
    print(f"{name:60}{1e3 * mine:8.2f}{1e3 * theirs:9.2f}{theirs / mine:8.2f}", flush=True)


def tomography(side=512, angles=180):
    x = photograph(side) * (np.hypot(*(np.indices((side, side)) - side // 2)) < side // 2)
    degrees = np.arange(angles) * 180 / angles
    R = gop.Radon(x.shape, degrees)
    y = R @ x
    compare("Radon / scikit-image's radon", lambda: R @ x, lambda: radon(x, degrees), 2)
    compare("its adjoint / unfiltered iradon", lambda: R.T @ y, lambda: iradon(y.T, degrees, filter_name=None), 2)
    try:
        import astra
    except ImportError:
        print("ASTRA is not installed")
        return
    rays = astra.create_proj_geom("parallel", 1.0, side, np.radians(degrees))
    A = astra.OpTomo(astra.create_projector("linear", rays, astra.create_vol_geom(side, side)))
    compare("Radon / ASTRA's linear CPU projector", lambda: R @ x, lambda: A.FP(x), 2)
    compare("its adjoint / ASTRA's", lambda: R.T @ y, lambda: A.BP(y), 2)


def resonance(pattern, sampled, count=8):
    shape, workers = sampled.shape, gop.get_threads()
    coils = np.exp(6j * rng.random((count, *shape))).astype(np.complex64)
    x = photograph(*shape).astype(np.complex64)
    H = gop.stack([gop.Fourier(shape, sampled) @ gop.Diagonal(coil) for coil in coils])
    y, normal, conjugates, mask = H @ x, H.H @ H, coils.conj(), np.fft.ifftshift(sampled)
    spectra = scipy.fft.fft2(coils * x)

    # The peers neither centre the transform nor gather the samples.
    def forward():
        return scipy.fft.fft2(coils * x, overwrite_x=True, workers=workers)

    def backward(spectra):
        return (conjugates * scipy.fft.ifft2(spectra, workers=workers)).sum(axis=0)

    compare(f"{count} coils, {pattern} / one batched FFT", lambda: H @ x, forward, 20)
    compare("its adjoint / one batched inverse FFT", lambda: H.H @ y, lambda: backward(spectra), 20)
    compare("its normal operator / both", lambda: normal @ x, lambda: backward(mask * forward()), 20)


def warps(side=512):
    x, shift = photograph(side), (0.3, -1.6)
    field = scipy.ndimage.gaussian_filter(rng.normal(0, 100, (2, side, side)), (0, 20, 20))
    by_shift, by_field, places = gop.Warp(x.shape, shift), gop.Warp(x.shape, field), np.indices(x.shape) - field
    compare("Warp / ndimage.shift", lambda: by_shift @ x, lambda: scipy.ndimage.shift(x, shift, mode="reflect"))
    compare(
        "Warp by a field / ndimage.map_coordinates",
        lambda: by_field @ x,
        lambda: scipy.ndimage.map_coordinates(x, places, mode="reflect"),
    )


print(f"{f'float32, {gop.get_threads()} threads':60}{'ours, ms':>8}{'peer, ms':>9}{'speed':>8}")
tomography()
resonance("a quarter of the rows of 256²", np.broadcast_to(rng.random((256, 1)) < 0.25, (256, 256)))
resonance("a quarter of the points of 256²", rng.random((256, 256)) < 0.25)
warps()

"""Each command gives what the library gives, saved at the depth of its input."""

import re
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import graphops as gop
from graphops.cli import main
from graphops.cli.parser import DENOISERS

CLEAN = np.kron([[60.0, 180.0], [140.0, 90.0]], np.ones((12, 14)))
BOX = np.full((3, 3), 1 / 9)


def noisy(clean, sigma=8, seed=0):
    return as_saved(np.random.default_rng(seed).normal(clean, sigma))


def as_saved(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def load(name):
    with Image.open(name) as image:
        return np.array(image)


@pytest.fixture(autouse=True)
def y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(noisy(CLEAN)).save("in.png")
    return noisy(CLEAN)


def run(line):
    assert main(line.split()) == 0


def test_denoise_prints_its_estimate_and_removes_noise(y, capsys):
    run("denoise in.png out.png")
    printed = re.fullmatch(r"in\.png: estimated sigma (\S+) from (.*)\n", capsys.readouterr().out)
    assert float(printed[1]) == pytest.approx(gop.estimate_noise(y), rel=1e-3)
    assert printed[2] == repr(gop.noise.fit(y))
    assert np.std(load("out.png") - CLEAN) < np.std(y - CLEAN) / 2


@pytest.mark.parametrize(
    ("line", "task"),
    [
        ("denoise --sigma 8", lambda y: gop.denoise(y, 8)),
        ("denoise --sigma 8 --quality best", lambda y: gop.denoise(y, 8, quality="best")),
        ("deblur --sigma 8 --psf box:3", lambda y: gop.deblur(y, BOX, 8, bounds=(0, None))),
        (
            "deblur --sigma 8 --psf box:3 --boundary periodic",
            lambda y: gop.deblur(y, BOX, 8, bounds=(0, None), boundary="periodic"),
        ),
        ("upscale --sigma 8 --factor 2", lambda y: gop.upscale(y, 2, 8)),
        ("upscale --sigma 8 --factor 3 --psf box:3", lambda y: gop.upscale(y, 3, 8, psf=BOX)),
        ("enhance", lambda y: gop.enhance(y)),
        ("enhance --preset smooth --sigma 20", lambda y: gop.enhance(y, "smooth", sigma_range=20)),
        ("enhance --gains 2 -0.5", lambda y: gop.enhance(y, gains=(2, -0.5))),
    ],
)
def test_a_command_saves_what_the_library_returns(y, capsys, line, task):
    run(f"{line} in.png out.png")
    np.testing.assert_array_equal(load("out.png"), as_saved(task(y)), strict=True)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", DENOISERS)
def test_each_named_denoiser_is_used(y, name):
    run(f"denoise in.png out.png --sigma 8 --denoiser {name}")
    denoiser = getattr(gop.denoisers, DENOISERS[name])()
    np.testing.assert_array_equal(load("out.png"), as_saved(gop.denoise(y, 8, denoiser=denoiser)))


def test_sigma_zero_copies_even_what_floats_cannot_hold():
    data = np.arange(12).reshape(3, 4) + 2**60
    np.save("in.npy", data)
    run("denoise in.npy out.npy --sigma 0")
    np.testing.assert_array_equal(np.load("out.npy"), data, strict=True)


def test_sigma_is_in_the_units_of_the_file(y):
    Image.fromarray(y.astype(np.uint16) * 257).save("deep.png")
    run(f"denoise deep.png out.png --sigma {8 * 257}")
    np.testing.assert_allclose(load("out.png") / 257, gop.denoise(y, 8), atol=0.02)


def test_colours_are_filtered_and_alpha_is_kept(y):
    rgb = noisy(np.dstack([CLEAN] * 3))
    Image.fromarray(np.dstack([rgb, y])).save("in.png")
    run("denoise in.png out.png --sigma 8")
    np.testing.assert_array_equal(load("out.png"), np.dstack([as_saved(gop.denoise(rgb, 8, channel_axis=-1)), y]))


@pytest.mark.parametrize("psf", ["", "--psf box:3"])
def test_alpha_and_resolution_follow_upscale(y, psf):
    Image.fromarray(np.dstack([y, y[::-1]])).save("in.png", dpi=(127, 254))
    run(f"upscale in.png out.png --factor 3 --sigma 8 {psf}")
    first = 0 if psf else 1  # the new pixel on which the first old one lies
    np.testing.assert_array_equal(load("out.png")[first::3, first::3, 1], y[::-1])
    with Image.open("out.png") as image:
        assert image.info["dpi"] == pytest.approx((381, 762))


def test_inpaint_takes_nan_under_its_mask_in_every_slice():
    missing = np.zeros(CLEAN.shape, bool)
    missing[3:6, 4:8] = True
    stack = np.float32([CLEAN, -CLEAN])
    tifffile.imwrite("in.tif", np.where(missing, np.float32("nan"), stack))
    Image.fromarray(missing).save("mask.png")
    run("inpaint in.tif out.tif --mask mask.png")
    np.testing.assert_allclose(tifffile.imread("out.tif"), stack, atol=3, strict=True)


def test_a_stack_is_filtered_in_slices_or_as_a_volume_and_never_across_channels():
    stack = noisy(np.broadcast_to(CLEAN, (3, 2, *CLEAN.shape)))
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    run("denoise in.tif slices.tif --sigma 8")
    run("denoise in.tif volume.tif --sigma 8 --stack volume")
    slices = [[gop.denoise(plane, 8) for plane in planes] for planes in stack]
    volumes = np.stack([gop.denoise(stack[:, channel], 8) for channel in range(2)], axis=1)
    np.testing.assert_array_equal(tifffile.imread("slices.tif"), as_saved(slices))
    np.testing.assert_array_equal(tifffile.imread("volume.tif"), as_saved(volumes))


def test_each_slice_has_its_own_noise_level(capsys):
    tifffile.imwrite("in.tif", np.stack([noisy(CLEAN, 3), noisy(CLEAN, 15)]))
    run("denoise in.tif out.tif")
    low, high = re.search(r"sigma (\S+) to (\S+),", capsys.readouterr().out).groups()
    assert (float(low), float(high)) == pytest.approx((3, 15), rel=0.35)


def test_pages_of_different_sizes_are_each_filtered(y):
    for page in (y, y[::2, ::2]):
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    run("denoise in.tif out.tif --sigma 8")
    for key, page in enumerate((y, y[::2, ::2])):
        np.testing.assert_array_equal(tifffile.imread("out.tif", key=key), as_saved(gop.denoise(page, 8)))


def test_the_channels_of_an_array_are_named_and_never_guessed(capsys):
    rgb = noisy(np.dstack([CLEAN] * 3)).astype(np.float32)
    np.save("in.npy", rgb)
    run("denoise in.npy out.npy")
    (warning,) = (line for line in capsys.readouterr().err.splitlines() if "warning" in line)
    assert re.match(r"graphops: warning: in\.npy: .*--channel-axis", warning)

    np.save("in.npy", rgb.T)
    run("denoise in.npy out.npy --sigma 8 --channel-axis 0")
    np.testing.assert_array_equal(np.load("out.npy"), gop.denoise(rgb.T, 8, channel_axis=0), strict=True)


def test_a_signal_is_deblurred_with_a_column_of_text():
    signal = ndimage.convolve(CLEAN[0], [0.25, 0.5, 0.25])
    np.save("in.npy", signal)
    np.savetxt("psf.txt", [1, 2, 1])
    run("deblur in.npy out.npy --psf psf.txt --sigma 1")
    np.testing.assert_allclose(np.load("out.npy"), gop.deblur(signal, np.array([1.0, 2, 1]), 1))


def test_spectrum_saves_the_sheet(y):
    run("spectrum in.png out.png --modes 4")
    sheet = gop.plot.spectrum_sheet(y, k=4)
    assert load("out.png").shape == (int(sheet.bbox.height), int(sheet.bbox.width), 3)
    assert load("out.png").std() > 10


def test_spectrum_says_how_to_get_matplotlib(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["spectrum", "in.png", "out.png"]) == 1
    assert "graphops[plot]" in capsys.readouterr().err


def test_demo_prints_the_psnr_of_the_pictures_that_it_saves(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run("demo")
    printed = [float(value) for value in re.findall(r"PSNR (\S+) dB", capsys.readouterr().out)]
    original, *others = (panel[8:296, 8:] for panel in np.split(load("graphops-demo.png")[:, :-8] / 255, 3, axis=1))
    assert printed == pytest.approx([-10 * np.log10(np.mean((x - original) ** 2)) for x in others], abs=0.01)
    assert printed[1] > printed[0] + 3

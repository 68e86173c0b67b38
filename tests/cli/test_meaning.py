"""Through the command, pixels keep their meaning: gaps, range, axes, and the PSF's voxels."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import graphops as gop
from graphops.cli import main

CLEAN = np.kron([[60.0, 180.0], [140.0, 90.0]], np.ones((16, 18)))
Y = np.random.default_rng(0).normal(CLEAN, 4).astype(np.float32)
GAP = np.zeros(Y.shape, bool)
GAP[4:11, 14:24] = True
TASKS = ["denoise", "enhance", "deblur --psf box:3", "upscale --factor 2", "inpaint --mask mask.png"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a line in an empty folder, and return all that it printed."""
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", Y)
    Image.fromarray(np.roll(GAP, 5, 0)).save("mask.png")

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return re.sub(".*compiling.*\n", "", "".join(capsys.readouterr()))

    return run


@pytest.fixture
def calls(monkeypatch):
    """The keywords that deblur and denoise receive, in place of their work."""
    seen = []
    for name in ("deblur", "denoise"):
        monkeypatch.setitem(vars(gop), name, lambda y, **keywords: seen.append(keywords) or y)
    return seen


@pytest.mark.parametrize("chunks", ["", "--chunk 16", "--chunk 64"])
@pytest.mark.parametrize("task", TASKS)
def test_nodata_neither_changes_nor_spreads(run, task, chunks):
    y = Y - CLEAN + ndimage.uniform_filter(CLEAN, 3) if "deblur" in task else Y
    tifffile.imwrite("in.tif", np.where(GAP, -9999, y), extratags=[(42113, "s", 0, "-9999")])
    assert "warning" not in run(f"{task} in.tif out.tif {chunks}")
    x, factor = gop.io.read("out.tif"), 2 if "upscale" in task else 1
    gap = GAP & ~np.roll(GAP, 5, 0) if "inpaint" in task else GAP
    assert_array_equal(x.pixels == x.nodata, np.kron(gap, np.ones((factor, factor))))
    assert 20 < x.masked.min() < x.masked.max() < 220


@pytest.mark.parametrize("chunks", ["", "--chunk 16"])
@pytest.mark.parametrize("task", TASKS)
def test_hidden_colour_never_shows(run, task, chunks):
    sprite = np.zeros((*Y.shape, 4), np.uint8)
    sprite[6:25, 8:27] = (200, 120, 40, 255)
    Image.fromarray(sprite).save("in.png")
    run(f"{task} in.png out.png {chunks}")
    x = gop.io.read("out.png")
    assert np.abs(x.pixels[x.alpha > 0] - [200, 120, 40]).max() <= 1


def test_premultiplied_colours_follow_their_alpha_through_upscale(run):
    sprite = np.zeros((*Y.shape, 4), np.uint8)
    sprite[6:25, 8:27] = (120, 60, 30, 153)
    tifffile.imwrite("in.tif", sprite, extrasamples=["assocalpha"])
    run("upscale --factor 2 in.tif out.tif")
    x = tifffile.imread("out.tif")
    assert_allclose(x[..., :3], x[..., 3:] / 153 * [120, 60, 30], atol=1.5)


@pytest.mark.parametrize("chunks", ["", "--chunk 64"])
def test_a_slice_of_nothing_but_nodata_is_passed_over(run, chunks):
    gop.io.write("in.tif", gop.io.Picture(np.stack([Y, np.full_like(Y, np.nan)]), nodata=np.nan))
    run(f"denoise in.tif out.tif {chunks}")
    assert_allclose(tifffile.imread("out.tif"), [gop.denoise(Y), np.full_like(Y, np.nan)], atol=0.01)


@pytest.mark.parametrize("target", ["out.npy", "out.tif --chunk 16", "out.zarr --chunk 64", "out.png --chunk 16"])
def test_clipping_is_counted_and_another_type_avoids_it(run, target):
    y = np.rint(Y * 340).clip(0, 65535).astype(np.uint16)
    tifffile.imwrite("in.tif", y)
    x = gop.enhance(y, gains=(6, 6))
    said = run(f"enhance in.tif {target} --gains 6 6")
    count = re.fullmatch(r"graphops: warning: .*, (\d+) values .* clipped .* 65535.* flux .*--dtype.*\n", said)[1]
    assert int(count) == np.count_nonzero((x < -0.5) | (x > 65535.5)) > 0
    if "png" in target:
        assert "lose the float32" in run(f"enhance in.tif {target} --gains 6 6 --dtype float32", 1)
    else:
        assert run(f"enhance in.tif {target} --gains 6 6 --dtype float32") == ""
        assert_allclose(gop.io.read(target.split()[0]).pixels, x, rtol=1e-5, strict=True)


def test_another_type_keeps_values_and_opacity(run):
    Image.fromarray(np.uint8([[[7, 255], [200, 51]]])).save("in.png")
    run("denoise in.png out.tif --sigma 0 --dtype float32")
    assert_array_equal(tifffile.imread("out.tif"), np.float32([[[7, 1], [200, 0.2]]]), strict=True)
    gop.io.write("in.tif", gop.io.Picture(Y, nodata=-9999))
    assert "uint8 can hold, found -9999" in run("denoise in.tif out.tif --dtype uint8", 1)


def test_all_that_is_lost_is_named_in_one_warning(run):
    gop.io.write("in.tif", gop.io.Picture(Y.astype(np.uint16), bits=12, resolution=(20, 20), unit="nm"))
    assert re.fullmatch(
        r".*warning.*resolution; the 12-bit values are scaled.*\n", run("denoise in.tif o.png --sigma 0")
    )


def test_planes_of_unknown_meaning_are_kept_apart_until_they_are_named(run, calls):
    zarr.create_array("in.zarr", data=np.stack([Y] * 5), dimension_names=["member", "y", "x"])
    assert "each plane is filtered alone" in run("denoise in.zarr out.zarr --sigma 4")
    assert len(calls) == 5
    assert "--axes ZYX" in run("denoise in.zarr out.zarr --sigma 4 --stack volume", 1)
    assert run("denoise in.zarr out.zarr --sigma 4 --stack volume --axes ZYX") == ""
    assert len(calls) == 6
    assert "each axis of the shape" in run("denoise in.zarr out.zarr --axes CZYX", 1)


def test_denoise_is_given_the_spacing_of_voxels_that_are_not_cubes(run, calls):
    gop.io.write("in.tif", gop.io.Picture(np.stack([Y] * 2), resolution=(10, 10), unit="µm", slice_spacing=0.3))
    run("denoise in.tif out.tif --sigma 4 --stack volume")
    run("denoise in.tif out.tif --sigma 4")
    assert [call.get("spacing") for call in calls] == [(0.3, 0.1, 0.1), None, None]


@pytest.mark.parametrize(("text", "bounds"), [("70:150", (70, 150)), ("-5:100", (-5, 100)), (":1e2", (None, 100))])
def test_bounds_reach_the_task(run, text, bounds):
    run(f"denoise in.npy out.npy --sigma 4 --bounds {text}")
    assert_array_equal(np.load("out.npy"), gop.denoise(Y, 4, bounds=bounds))


@pytest.mark.parametrize(
    "flags", ["--bounds 3", "--bounds 5:1", "--bounds a:", "--noise poisson --sigma 2", "--axes XY"]
)
def test_a_mistaken_flag_is_one_line(run, flags):
    assert re.fullmatch(f"graphops: error: .*{flags.split()[0]}.*\n", run(f"denoise in.npy out.npy {flags}", 2))


def test_deblur_keeps_an_unsigned_file_from_going_below_zero(run, calls):
    np.save("counts.npy", Y.astype(np.uint16))
    for line in ("counts.npy out.npy", "counts.npy out.npy --bounds :", "in.npy out.npy"):
        run(f"deblur {line} --psf box:3 --sigma 1")
    assert [call.get("bounds") for call in calls] == [(0, None), None, None]


def test_negative_light_from_a_file_of_floats_is_warned_of(run):
    dark = np.where(CLEAN > 100, CLEAN, 0).astype(np.float32)
    np.save("light.npy", dark)
    np.save("signed.npy", dark - 50)
    assert "add --bounds 0:" in run("deblur light.npy out.npy --psf box:5 --sigma 1")
    for line in ("light.npy out.npy --bounds 0:", "light.npy out.npy --bounds :", "signed.npy out.npy"):
        assert "--bounds" not in run(f"deblur {line} --psf box:5 --sigma 1")


def test_the_kind_of_noise_is_fitted_and_printed(run):
    y = gop.noise.PoissonGaussian(2, 1).sample(np.kron(CLEAN, np.ones((2, 2))), rng=0)
    np.save("in.npy", y)
    for kind in ("gaussian", "poisson"):
        assert run(f"denoise in.npy out.npy --noise {kind}").endswith(f" from {gop.noise.fit(y, kind=kind)!r}\n")
        assert_allclose(np.load("out.npy"), gop.denoise(y, noise=kind))


def test_a_gaussian_has_a_width_for_each_axis(run, calls):
    tifffile.imwrite("in.tif", np.stack([Y] * 5))
    assert "pass --stack volume" in run("deblur in.tif out.tif --psf gaussian:1,2,0.5", 1)
    run("deblur in.tif out.tif --psf gaussian:1,2,0.5 --stack volume --sigma 1")
    point = np.pad([[[1.0]]], [(4, 4), (8, 8), (2, 2)])
    assert_allclose(calls[0]["psf"], ndimage.gaussian_filter(point, (1, 2, 0.5), mode="constant"), atol=1e-12)
    assert "read as 1.6" in run("deblur in.npy out.npy --psf gaussian:1,6 --sigma 1")
    assert_allclose(calls[1]["psf"], gop.io.read_psf("gaussian:1.6"))


def widths(psf):
    places = np.indices(psf.shape).reshape(psf.ndim, -1)
    return np.sqrt(np.diag(np.cov(places, aweights=psf.ravel().clip(0), bias=True)))


def test_a_psf_is_resampled_to_the_voxels_of_the_stack(run, calls):
    fine = gop.io.read_psf("gaussian:6,4,4", ndim=3)
    gop.io.write("psf.tif", gop.io.Picture(fine, resolution=(20, 20), unit="µm", slice_spacing=0.1))
    gop.io.write("in.tif", gop.io.Picture(np.stack([Y] * 5), resolution=(0.01, 0.01), unit="nm", slice_spacing=300))
    said = run("deblur in.tif out.tif --psf psf.tif --stack volume --sigma 1")
    assert "resampled from voxels of 0.1 × 0.05 × 0.05 µm to 0.3 × 0.1 × 0.1 µm" in said
    assert_allclose(widths(calls[0]["psf"]), 2, rtol=0.05)


def test_a_resolution_for_printing_is_no_voxel_size(run, calls):
    Image.new("L", (3, 3), 9).save("psf.png", dpi=(72, 72))
    Image.fromarray(Y.astype(np.uint8)).save("in.png", dpi=(300, 300))
    assert run("deblur in.png out.png --psf psf.png --sigma 1") == ""
    assert calls[0]["psf"].shape == (3, 3)


def test_a_psf_is_recentred_on_request(run, calls):
    np.save("psf.npy", np.pad(gop.io.read_psf("gaussian:1"), [(8, 0), (0, 4)]))
    run("deblur in.npy out.npy --psf psf.npy --recentre --sigma 1")
    assert ndimage.center_of_mass(psf := calls[0]["psf"]) == pytest.approx(np.array(psf.shape) // 2, abs=0.05)


def test_each_channel_gets_its_own_psf(run, calls):
    psfs = np.float32([np.pad([[1]], 1), np.ones((3, 3)) / 9, np.eye(3) / 3])
    gop.io.write("psf.tif", gop.io.Picture(psfs, "CYX"))
    gop.io.write("apart.tif", gop.io.Picture(np.stack([Y] * 3), "CYX"))
    gop.io.write("colour.tif", gop.io.Picture(np.dstack([Y] * 3), "YXS"))
    for name in ("apart", "colour"):
        run(f"deblur {name}.tif out.tif --psf psf.tif --sigma 1")
    assert_allclose([call["psf"] for call in calls[:3]], psfs)
    assert_allclose(calls[3]["psf"], np.moveaxis(psfs, 0, -1), rtol=1e-6)
    assert "3 channels, and the picture 1" in run("deblur in.npy out.npy --psf psf.tif", 1)


@pytest.mark.parametrize("name", ["psf.tif", "psf.txt", "psf.png"])
def test_an_estimated_psf_is_used_and_saved(run, calls, monkeypatch, name):
    monkeypatch.setitem(vars(gop), "estimate_psf", lambda y, size, channel_axis: np.tri(size) / np.tri(size).sum())
    run(f"deblur in.npy out.npy --psf auto:5 --save-psf {name}")
    assert_allclose(calls[0]["psf"], np.tri(5) / 15)
    assert_allclose((saved := gop.io.read_psf(name)) / saved.sum(), np.tri(5) / 15, atol=1e-6)
    assert "would replace in.npy" in run("deblur in.npy out.npy --psf auto --save-psf in.npy", 1)
    assert "auto:SIZE" in run("deblur in.npy out.npy --psf auto:x", 1)
    assert Path("in.npy").exists()

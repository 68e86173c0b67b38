"""denoise with no arguments: on real captures, on white noise, on few photons, and what fitting costs.

The folder of --captures has one folder for each set, with pairs NAME_noisy.png and NAME_clean.png in 8 bits. A set
whose name starts with "widefield" is scored after the best gain and offset, as its pictures were stretched one by one.
"""

import argparse
import tracemalloc
from pathlib import Path

import numpy as np
import protocol
import timing
from scipy.ndimage import gaussian_filter

import graphops as gop


def denoise(y, *arguments, **options):
    return gop.denoise(y, *arguments, channel_axis=-1 if y.ndim == 3 else None, **options)


def decibels(result, truth):
    return 20 * np.log10(255 / max(np.linalg.norm(result - truth) / np.sqrt(truth.size), 1e-6))


def score(result, truth, stretched):
    if stretched:
        deviations = result - result.mean(dtype=float)
        result = truth.mean() + deviations * (deviations * truth).sum() / (deviations**2).sum()
    return decibels(result.clip(0, 255), truth)


def captures(options):
    if options.captures is None:
        print("No real captures: give their folder with --captures")
        return
    for folder in sorted(options.captures.iterdir()):
        scores, stretched = [], folder.name.startswith("widefield")
        for path in sorted(folder.glob("*_noisy.png")):
            y, truth = protocol.read(path), protocol.read(folder / path.name.replace("_noisy", "_clean"))
            results = [y, *(denoise(y.astype(np.uint8), quality=quality) for quality in options.qualities)]
            scores.append([score(result, truth, stretched) for result in results])
        if scores:
            noisy, *results = np.transpose(scores)
            parts = (
                f"{quality} {result.mean():.2f} (least gain {(result - noisy).min():.2f})"
                for quality, result in zip(options.qualities, results, strict=True)
            )
            print(f"{folder.name}, {len(scores)} pairs: input {noisy.mean():.2f}, {', '.join(parts)}", flush=True)


def white(options):
    images, rng = protocol.set12(options.images).values(), np.random.default_rng(0)
    for quality in options.qualities:
        for sigma in (5, 15, 25, 50):
            pairs = [(rng.normal(image, sigma), image) for image in images]
            losses = [
                decibels(denoise(y, sigma, quality=quality), x) - decibels(denoise(y, quality=quality), x)
                for y, x in pairs
            ]
            print(
                f"{quality}, white noise of {sigma}: fitting loses {np.mean(losses):.3f} dB, at most {max(losses):.2f}"
            )
        kept = [decibels(denoise(image, quality=quality), image) for image in images]
        print(f"{quality}, no noise: the median is {np.median(kept):.1f} dB from the input, at least {min(kept):.1f}")


def brightness(options):
    images, rng = protocol.set12(None).values(), np.random.default_rng(0)
    for quality in options.qualities:
        for photons, read in ((10, 0), (1, 0), (1, 1)):
            counts = [rng.normal(rng.poisson(image * photons / image.mean()), read) for image in images]
            change = max(abs(denoise(y, quality=quality).mean() / y.mean() - 1) for y in counts)
            print(f"{quality}, {photons} photons, read noise {read}: the mean changes by at most {change:.2%}")


def camera_picture(rows, columns, colour=True):
    """A photograph with filtered noise, which takes the costliest path."""
    image, rng = timing.photograph(rows, columns, colour=colour, sigma=0), np.random.default_rng(0)
    image += 25 * gaussian_filter(rng.standard_normal(image.shape, np.float32), 0.8, axes=(0, 1))
    return image


def time(_):
    for colour in (False, True):
        for name, y in (
            ("white", timing.photograph(1024, colour=colour)),
            ("filtered", camera_picture(1024, 1024, colour)),
        ):
            fitting, denoising = timing.race(
                lambda y=y: gop.noise.fit(y, channel_axis=-1 if y.ndim == 3 else None),
                lambda y=y: denoise(y, 10),
                repeats=2,
            )
            kind = "colour" if colour else "grey"
            print(
                f"A {kind} megapixel, {name} noise: a fit takes {fitting:.2f} s, {fitting / denoising:.2f} denoisings"
            )


def memory(options):
    rows = round((options.megapixels * 1e6 / 1.5) ** 0.5)
    y = camera_picture(rows, round(1.5 * rows))
    for quality in options.qualities:
        denoise(y[:256, :256], quality=quality)  # compile first
        tracemalloc.start()
        _, seconds = timing.timed(denoise, y, quality=quality)
        peak = 1 + tracemalloc.get_traced_memory()[1] / y.nbytes
        tracemalloc.stop()
        print(f"{quality}, {options.megapixels:g} MP of colour: {seconds:.0f} s, peak {peak:.1f} times the picture")


PARTS = {part.__name__: part for part in (captures, white, brightness, time, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", metavar="DIR", type=Path)
    parser.add_argument("--images", metavar="DIR", type=Path, help="holds set12/; by default, scikit-image's pictures")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--qualities", nargs="+", choices=["fast", "best"], default=["fast", "best"])
    parser.add_argument("--megapixels", type=float, default=24, help="for the memory, which counts the picture itself")
    arguments = parser.parse_args()
    for name in arguments.only:
        PARTS[name](arguments)

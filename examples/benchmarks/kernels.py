"""What enhance, a user's profile and LARK cost, each beside the plain filter that it extends."""

import argparse
import math

from timing import photograph, race

import graphops as gop

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=1024, help="the side of the image")
parser.add_argument("--repeats", type=int, default=15)
options = parser.parse_args()

grey, colour = photograph(options.size, sigma=5), photograph(options.size, colour=True, sigma=5)


def filtering(kernel, y=grey, channel_axis=None):
    """Building the graph and applying its filter once."""
    return lambda: gop.graph(y, kernel, channel_axis=channel_axis).W @ y


def bilateral(profile="gaussian"):
    return filtering(gop.Bilateral(3, 20, radius=5, profile=profile))


def tukey(u):
    return (1 - u * u / 9) ** 2 if u < 3 else 0.0


nlm = gop.NLM(20, patch_radius=1, radius=2)
CASES = [
    ("enhance, grey / 5×5 NLM", 2, lambda: gop.enhance(grey), filtering(nlm)),
    ("enhance, denoise, range given", 2, lambda: gop.enhance(grey, "denoise", sigma_range=22), filtering(nlm)),
    ("enhance, denoise, noise estimated", 2, lambda: gop.enhance(grey, "denoise"), filtering(nlm)),
    ("enhance, colour / 5×5 NLM", 2, lambda: gop.enhance(colour, channel_axis=-1), filtering(nlm, colour, -1)),
    ("enhance, colour, smooth", 2, lambda: gop.enhance(colour, "smooth", channel_axis=-1), filtering(nlm, colour, -1)),
    ("profile with math.exp / built-in", 1.5, bilateral(lambda u: math.exp(-u * u / 2)), bilateral()),
    ("profile with a branch / built-in", 1.5, bilateral(tukey), bilateral()),
    ("Huber's profile / built-in", 1.5, bilateral(gop.kernelize(gop.losses.Huber(1))), bilateral()),
    ("LARK / bilateral, radius 5", 3, filtering(gop.LARK(radius=5)), bilateral()),
]

print(f"{options.size}² float32, {gop.get_threads()} threads, the best of {options.repeats}")
print(f"{'':34}{'ms':>7}{'MP/s':>7}{'plain ms':>10}{'ratio':>7}{'target':>8}")
for name, target, *pair in CASES:
    ours, plain = race(*pair, repeats=options.repeats)
    print(f"{name:34}{1e3 * ours:7.1f}{grey.size / ours / 1e6:7.0f}{1e3 * plain:10.1f}{ours / plain:7.2f}{target:8}")

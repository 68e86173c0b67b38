"""The denoiser that a task uses."""

import dataclasses
from typing import Any

from graphops import denoisers
from graphops.arguments import Shape, as_choice
from graphops.denoisers.base import Denoiser, DenoiserFunction

QUALITIES = ("fast", "best")
# The overlap of tiles for a denoiser that does not know its reach, such as a user's.
_UNKNOWN_HALO = 32


def choose_denoiser(denoiser: DenoiserFunction | None, quality: str, channel_axis: int | None) -> DenoiserFunction:
    """The user's denoiser, or the one for the quality, ready for arrays whose channels, if any, are last."""
    as_choice(quality, "quality", QUALITIES)
    if denoiser is None:
        denoiser = denoisers.NLM() if quality == "fast" else denoisers.PatchGroups()
    if isinstance(denoiser, type) or not callable(denoiser):
        raise TypeError(f"denoiser must be a callable f(x, sigma), such as graphops.denoisers.NLM(), not {denoiser!r}")
    if isinstance(denoiser, Denoiser):
        return dataclasses.replace(denoiser, channel_axis=None if channel_axis is None else -1)
    return denoiser


def tiling(f: DenoiserFunction, shape: Shape) -> dict[str, Any]:
    """The halo and the grid with which tiles of an image, ``(*dims, channels)``, are denoised as the whole is."""
    if not isinstance(f, Denoiser):
        return {"halo": _UNKNOWN_HALO}
    halo = f.halo(len(shape) - 1, shape[-1])
    return {"halo": _UNKNOWN_HALO if halo is None else halo, "grid": f.grid(len(shape) - 1)}

"""The denoiser that a task uses."""

import dataclasses

from graphops import denoisers
from graphops.arguments import as_choice
from graphops.denoisers.base import Denoiser, DenoiserFunction

QUALITIES = ("fast", "best")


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

"""Profiles, which turn a distance into a weight, and windows, which bound the offsets."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from graphops.arguments import Array, as_choice
from graphops.compiled.formulas import Formula
from graphops.compiled.tracing import on_array, trace
from graphops.kernels.spacing import Spacing, stretches, window_radii

Profile: TypeAlias = str | Callable[[Any], Any]

WINDOWS = ("square", "disk", "triangle")
# These are mixtures of Gaussians in u, so they are semidefinite in any dimension (Schoenberg 1938).
SEMIDEFINITE_PROFILES = ("gaussian", "cauchy", "exponential")
NEGLIGIBLE = 1e-30  # an offset with a smaller spatial weight would only make denormal numbers, which are slow

# The forms of Ong, Milanfar and Getreuer, with u = t/γ. The last argument is the precision of the weights.
_PROFILES: dict[str, Callable[[Any, float], Any]] = {
    "gaussian": lambda u, eps: np.exp(-(u**2) / 2),
    "boxcar": lambda u, eps: u**2 <= 1 + 4 * eps,  # whole-number data meets u = 1 exactly: rounding must not decide
    "cauchy": lambda u, eps: 1 / (1 + u**2 / 2),
    "exponential": lambda u, eps: np.exp(-u / math.sqrt(2)),
}


def check_profile(profile: Any) -> None:
    if not callable(profile):
        if not isinstance(profile, str) or profile not in _PROFILES:
            names = ", ".join(map(repr, _PROFILES))
            raise ValueError(f"profile must be one of {names}, or a function of the distance, not {profile!r}")
        return
    if hasattr(profile, "second_derivative"):  # it can be called, but would give the largest weights to the least alike
        raise TypeError(f"profile must be a kernel's profile, not the loss {profile!r}; pass graphops.kernelize(loss)")
    distances = np.array([0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0])
    try:
        weights = profile_values(profile, distances)
    except Exception as error:
        raise ValueError(f"profile must take a distance u >= 0 and return a number, but raised {error!r}") from error
    for u, weight in zip(distances, weights, strict=True):
        if not math.isfinite(weight):
            raise ValueError(f"profile must be finite for every u >= 0, but is {weight} at u = {u:g}; smooth it there")


def is_semidefinite(profile: Profile) -> bool:
    """Whether the profile of a Euclidean distance is certain to be. A function may say so in ``semidefinite``."""
    return profile in SEMIDEFINITE_PROFILES if isinstance(profile, str) else getattr(profile, "semidefinite", False)


def profile_formula(profile: Profile, u: Formula, dtype: np.dtype[Any]) -> Formula:
    """The profile of a distance in a formula."""
    return _PROFILES[profile](u, float(np.finfo(dtype).eps)) if isinstance(profile, str) else trace(profile, u)


def profile_values(profile: Profile, u: Array) -> Array:
    """The profile of an array of distances, in float64."""
    if isinstance(profile, str):
        return np.asarray(_PROFILES[profile](u, float(np.finfo(u.dtype).eps)), np.float64)
    return on_array(profile, u)


def check_window(window: Any) -> None:
    as_choice(window, "window", WINDOWS)


def spatial_weights(
    offsets: Array, window: str, radius: int, sigma: float = math.inf, spacing: Spacing = None
) -> Array:
    """``window(o) · exp(−|o|² / 2σ²)`` for offsets of shape ``(count, ndim)``."""
    ndim = offsets.shape[1]
    radii = np.array(window_radii(radius, spacing, ndim))
    weights = (np.abs(offsets) <= radii).all(axis=1)
    if window == "triangle":
        weights = np.maximum(1 - np.abs(offsets) / (radii + 1), 0).prod(axis=1)
    elif window == "disk":  # whole offsets meet the rim exactly: rounding must not decide
        weights &= ((offsets / np.maximum(radii, 1)) ** 2).sum(axis=1) <= 1 + 1e-12
    squared = ((offsets * stretches(spacing, ndim)) ** 2).sum(axis=1)
    with np.errstate(over="ignore"):
        return weights * np.exp(-0.5 * (np.sqrt(squared) / sigma) ** 2)

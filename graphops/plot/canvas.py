"""Getting matplotlib, and axes to draw on."""

import importlib
from types import ModuleType
from typing import Any


def matplotlib_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise ImportError(
            "graphops.plot draws with matplotlib, which the plot extra installs: pip install 'graphops[plot]'"
        ) from error


def axes_or_new(ax: Any) -> Any:
    return matplotlib_module("pyplot").subplots(layout="constrained")[1] if ax is None else ax


def require_type(value: Any, name: str, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {source}, not {type(value).__name__}")

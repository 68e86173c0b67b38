"""Print the versions that ``.ci/run`` tests: ``oldest-python``, ``newest-pythons`` or ``lower-bounds``."""

import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]


def oldest_python() -> str:
    return PROJECT["requires-python"].removeprefix(">=")


def newest_pythons() -> str:
    """The last two that the installed numba declares, the newest first."""
    classifiers = "\n".join(importlib.metadata.metadata("numba").get_all("Classifier", []))
    minors = sorted(map(int, re.findall(r"Python :: 3\.(\d+)", classifiers)), reverse=True)
    return " ".join(f"3.{minor}" for minor in minors[:2])


def lower_bounds() -> str:
    """Constraints that pin each declared lower bound. All that users install must have one."""
    extras = PROJECT["optional-dependencies"]
    required = PROJECT["dependencies"] + extras["plot"] + extras["dask"]
    if unbounded := [requirement for requirement in required if ">=" not in requirement]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    bounds = (re.match(r"([\w.-]+).*>=([\w.]+)", requirement) for requirement in required + extras["test"])
    return "\n".join(f"{bound[1]}=={bound[2]}" for bound in bounds if bound)


print({"oldest-python": oldest_python, "newest-pythons": newest_pythons, "lower-bounds": lower_bounds}[sys.argv[1]]())

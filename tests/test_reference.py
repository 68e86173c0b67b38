"""The reference defines what is public, so it must agree with what the packages export and with what was released."""

import importlib
import inspect
import json
import re
from pathlib import Path

import graphops

ROOT = Path(__file__).parents[1]
TEXT = "\n".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/api/*.md")))
ENTRY = re.compile(r"^\.\. (?:auto\w+|py:data):: (\S+)\n(?:   :members:(.*(?:\n      .*)*))?", re.MULTILINE)
SECOND_NAMES = dict(re.findall(r"^\| `(\S+)` \| \{py:obj\}`(\S+)` \|$", TEXT, re.MULTILINE))


def find(path):
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(module), name)


def test_the_reference_lists_each_exported_name_once():
    packages = [name for name in graphops.__all__ if inspect.ismodule(getattr(graphops, name))]
    exported = [name for name in graphops.__all__ if name not in packages]
    exported += [f"{package}.{name}" for package in packages for name in getattr(graphops, package).__all__]
    listed = [entry[1] for entry in ENTRY.finditer(TEXT)] + list(SECOND_NAMES)
    assert sorted(listed) == sorted(f"graphops.{name}" for name in exported)


def test_a_second_name_is_the_same_object():
    assert SECOND_NAMES
    assert [second for second, first in SECOND_NAMES.items() if find(second) is not find(first)] == []


def test_the_reference_keeps_the_released_methods_and_properties():
    members = {find(entry[1]): entry[2] for entry in ENTRY.finditer(TEXT) if entry[2] is not None}
    missing = []
    for path in json.loads((ROOT / "tests" / "released.json").read_text("utf-8"))["names"]:
        owner, name = path.rsplit(".", 1)
        if name.startswith("__") or not owner.rsplit(".", 1)[-1][0].isupper():
            continue
        cls = find(owner)
        fields = [*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "__slots__", ())]
        if name in fields or not hasattr(cls, name):
            continue  # a plain attribute, which the docstring of the class describes
        lists = [re.findall(r"\w+", members[base]) for base in cls.__mro__ if base in members]
        if not any(name in names or not names for names in lists):  # a bare :members: lists them all
            missing.append(path)
    assert missing == []

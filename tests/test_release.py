"""Programs written for the release keep working: its public names, their parameters, and the command's flags.

``released.json`` describes commit 4600075. To describe a later release, run this file with that release installed.
"""

import argparse
import ast
import dataclasses
import enum
import importlib
import inspect
import json
import re
import textwrap
from pathlib import Path

import pytest

from graphops.cli.parser import build_parser

RECORD = Path(__file__).with_name("released.json")
PACKAGES = ["", ".analysis", ".denoisers", ".filters", ".inverse", ".io", ".kernels", ".losses", ".plot", ".solvers"]
PUBLIC = re.compile(r"[A-Za-z].*|_forward|_backward|__(call|float|getitem|iter|len|neg|pow|r?(add|sub|mul|matmul))__")
POSITIONAL = ("positional_only", "positional_or_keyword")
# Defaults that were changed on purpose, as (name, parameter): (then, now).
NEW_DEFAULTS = {
    # A sigma still means white Gaussian noise. Without one, a noise model is now fitted where a level was estimated.
    ("graphops.restore", "noise"): ("'gaussian'", "None"),
}


def parameters(function):
    """``[name, kind]`` for each, followed by its default if it has one."""
    return [
        [
            p.name,
            p.kind.name.lower(),
            *([] if p.default is p.empty else [re.sub(" at 0x[0-9a-f]+", "", repr(p.default))]),
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(cls):
    """The fields of a class, and the names that its own code assigns to ``self``."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.startswith("graphops"):
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    return names


def members(cls, inherited):
    """Each public member with its parameters, or with None if it is no method. ``inherited`` adds other libraries'."""
    bases = [base for base in cls.__mro__ if inherited or base.__module__.startswith("graphops")]
    found = dict.fromkeys(attributes(cls))
    if not inherited:  # of what instances hold, only the fields and the documented attributes were promised
        fields = getattr(cls, "__dataclass_fields__", ())
        found = {
            name: None for name in found if name in fields or re.search(rf"^ *(\w+, )*{name}\b", cls.__doc__, re.M)
        }
    for name in {name for base in bases for name in vars(base)}:
        member = getattr(cls, name, None)
        found[name] = parameters(member) if inspect.isfunction(getattr(member, "__func__", member)) else None
        if name.startswith("_") and name != "__call__" and found[name]:  # hooks and operators are called by position
            found[name] = [[f"argument {place}", *p[1:]] for place, p in enumerate(found[name])]
    return {name: found[name] for name in sorted(found) if PUBLIC.fullmatch(name)}


def describe_names(among=None):
    """All public names; or those ``among`` the released ones, with the members that their classes inherit."""
    described = {}
    for package in PACKAGES:
        module = importlib.import_module(f"graphops{package}")
        for name in sorted(module.__all__):
            path = f"graphops{package}.{name}"
            if among and path not in among:
                continue
            item = getattr(module, name)
            is_called = inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, enum.Enum))
            described[path] = parameters(item) if is_called else None
            if inspect.isclass(item):
                described |= {f"{path}.{member}": found for member, found in members(item, bool(among)).items()}
    return described


def describe_flags(parser, command="graphops"):
    described, position = {}, 0
    for action in parser._actions:  # argparse has no public list of them
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                described |= describe_flags(subparser, f"{command} {name}")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            described[f"{command} {flag}"] = {
                "values": action.nargs,
                "required": action.required,
                "default": repr(action.default),
                "choices": action.choices and list(action.choices),
            }
    return described


def broken_calls(old, new):
    """The ways in which a call that suited the parameters ``old`` fails, or means something else, with ``new``."""
    if old is None:
        return []
    if new is None:
        return ["is no longer a function"]
    faults, by_name = [], {p[0]: p for p in new}
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("var"):
            faults += [] if any(p[1] == kind for p in new) else [f"no longer takes *{name}"]
        elif name not in by_name:
            faults.append(f"lost {name}")
        elif by_name[name][1] not in (kind, "positional_or_keyword"):
            faults.append(f"{name} is now {by_name[name][1]}")
        elif kind in POSITIONAL and new.index(by_name[name]) != place:
            faults.append(f"{name} has moved")
        elif default and by_name[name][2:] != default:
            faults.append(f"the default of {name} was {default} and is {by_name[name][2:]}")
    known = {p[0] for p in old}
    return faults + [f"needs {p[0]}" for p in new if p[0] not in known and len(p) == 2 and not p[1].startswith("var")]


def broken_flag(old, new):
    faults = [f"{key} was {old[key]} and is {new[key]}" for key in ("values", "default") if old[key] != new[key]]
    if new["required"] and not old["required"]:
        faults.append("is now required")
    if new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
        faults.append(f"takes only {new['choices']}")
    return faults


def faults_in(old, new, compare):
    faults = {name: compare(old[name], new[name]) if name in new else ["is gone"] for name in old}
    return [f"{name}: {fault}" for name in faults for fault in faults[name]]


@pytest.fixture(scope="module")
def released():
    record = json.loads(RECORD.read_text("utf-8"))
    for (name, parameter), (then, now) in NEW_DEFAULTS.items():
        (described,) = [p for p in record["names"][name] if p[0] == parameter and p[2] == then]
        described[2] = now
    return record


def test_the_released_names_take_the_released_arguments(released):
    faults = faults_in(released["names"], describe_names(released["names"]), broken_calls)
    assert not faults, "\n".join(faults)


def test_the_released_flags_work_and_no_new_one_is_required(released):
    old, new = released["flags"], describe_flags(build_parser())
    faults = faults_in(old, new, broken_flag)
    commands = {name.split()[1] for name in old}
    faults += [
        f"{name}: is required" for name in new.keys() - old if new[name]["required"] and name.split()[1] in commands
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("changed", "is_broken"),
    [
        (lambda x, y=1, z=0, *, k=2, more=None: 0, False),
        (lambda x, y=1, k=2: 0, False),
        (lambda x, z=0, y=1, *, k=2: 0, True),
        (lambda x, *, y=1, k=2: 0, True),
        (lambda x, y=1, *, k=3: 0, True),
        (lambda x, y=1, *, k=2, more: 0, True),
        (lambda image, y=1, *, k=2: 0, True),
    ],
)
def test_a_change_of_parameters_is_told_from_an_addition(changed, is_broken):
    assert bool(broken_calls(parameters(lambda x, y=1, *, k=2: 0), parameters(changed))) == is_broken


if __name__ == "__main__":
    parts = {"names": describe_names(), "flags": describe_flags(build_parser())}
    lines = {part: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in parts[part].items()) for part in parts}
    RECORD.write_text("{" + ",\n".join(f'"{part}": {{\n{lines[part]}\n}}' for part in parts) + "}\n", "utf-8")

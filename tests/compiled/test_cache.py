"""The cache of compiled code, across upgrades, full disks and damage."""

import errno
import logging
import os
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

import numba
import pytest

import graphops.compiled
from graphops.compiled import cache

LOOP = """
from graphops.compiled.jit import loop
from graphops.compiled import (
    middle,
)

@loop
def answer():
    return middle.VALUE + {}
"""


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Imports and calls a loop afresh, as a new process would. Returns its result, and whether it was compiled."""
    sources = {"top": LOOP.format(0), "middle": "from graphops.compiled.bottom import VALUE", "bottom": "VALUE = 1"}
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.setattr(graphops.compiled, "__path__", [*graphops.compiled.__path__, str(tmp_path)])
    monkeypatch.setattr(cache, "_FOLDER", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    caplog.set_level(logging.INFO, "graphops.compiled")

    def forget():
        for name in sources:
            sys.modules.pop(f"graphops.compiled.{name}", None)
            vars(graphops.compiled).pop(name, None)
        cache.sources_digest.cache_clear()
        cache._read.cache_clear()
        invalidate_caches()

    def start():
        forget()
        caplog.clear()
        return import_module("graphops.compiled.top").answer(), bool(caplog.records)

    yield start
    forget()
    monkeypatch.undo()
    numba.config.reload_config()


def test_a_loop_is_compiled_again_when_a_module_that_it_imports_changes_and_only_then(start, tmp_path):
    assert [start(), start()] == [(1, True), (1, False)]
    (tmp_path / "unrelated.py").write_text("VALUE = 5")
    assert start() == (1, False)
    (tmp_path / "bottom.py").write_text("VALUE = 2")
    assert [start(), start()] == [(2, True), (2, False)]


def test_a_disk_that_fills_after_an_upgrade_does_not_bring_the_old_code_back(start, tmp_path, monkeypatch):
    def replace_all_but_code(source, target, replace=os.replace):
        if Path(target).suffix == ".nbc":
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    start()
    (tmp_path / "top.py").write_text(LOOP.format(10))
    with monkeypatch.context() as full:
        full.setattr(os, "replace", replace_all_but_code)
        assert start() == (11, True)
    assert [start(), start()] == [(11, True), (11, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("cut", [True, False])
def test_a_damaged_entry_is_repaired(start, tmp_path, suffix, cut):
    start()
    [file] = tmp_path.rglob(f"*.{suffix}")
    data = file.read_bytes()
    at = len(data) // 3
    file.write_bytes(data[:at] if cut else data[:at] + bytes(64) + data[at + 64 :])
    assert [start(), start()] == [(1, True), (1, False)]


def test_a_numba_that_refuses_our_cache_costs_only_compilation(start, monkeypatch):
    monkeypatch.setattr(cache.FunctionCache, "__init__", lambda self, function, new_argument: None)
    assert [start(), start()] == [(1, True), (1, True)]

"""The limits of containers and batch jobs, read from folders laid out as Linux lays them out."""

import os
from types import SimpleNamespace

import psutil
import pytest

import graphops as gop
from graphops import cgroups
from graphops.memory import available_memory, require_memory

GB = 10**9
VERSION_2 = "30 23 0:26 {root} {folder}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 32 0:30 {root} {folder}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 32 0:31 {root} {folder}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {root} {folder}/memory rw - cgroup cgroup rw,memory\n"
)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out the given groups on a machine with 64 cores and 100 GB."""
    folder = tmp_path / "a folder"
    monkeypatch.setattr(cgroups, "_PROCESS", folder)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)

    def lay_out(groups, mounts, files, root="/"):
        mounts = mounts.format(root=root, folder=folder.as_posix().replace(" ", r"\040"))
        for name, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(f"{text}\n")

    cgroups.core_quota.cache_clear()
    yield lay_out
    cgroups.core_quota.cache_clear()


def test_version_2_gives_the_tightest_limit_of_all_the_groups_above(machine):
    files = {
        "v2/batch/memory.max": 50 * GB,
        "v2/batch/memory.current": 10 * GB,
        "v2/batch/cpu.max": "800000 100000",
        "v2/batch/job/memory.max": 4 * GB,
        "v2/batch/job/memory.current": 3 * GB,
        "v2/batch/job/memory.stat": f"anon {GB}\nactive_file {GB // 2}\ninactive_file {3 * GB // 2}",
        "v2/batch/job/cpu.max": "250000 100000",
        "v2/batch/job/step/memory.max": "max",
        "v2/batch/job/step/cpu.max": "max 100000",
        "v2/batch/other/memory.max": 1,
    }
    machine("0::/batch/job/step", VERSION_2, files)
    assert (available_memory(), gop.get_threads()) == (3 * GB, 3)
    with pytest.raises(MemoryError, match="5 GB, but 3 GB"):
        require_memory(5 * GB, "it", "take less")


def test_version_1_has_a_group_for_each_controller(machine):
    files = {
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/memory.limit_in_bytes": 4 * GB,
        "memory/job/memory.usage_in_bytes": 3 * GB,
        "memory/job/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB}",
        "cpu,cpuacct/queue/cpu.cfs_quota_us": 25000,
        "cpu,cpuacct/queue/cpu.cfs_period_us": 50000,
        "cpu,cpuacct/queue/task/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/queue/task/cpu.cfs_period_us": 100000,
    }
    machine("4:memory:/job/step\n3:cpu,cpuacct:/queue/task\n2:cpuset:/\n0::/", VERSION_1 + VERSION_2, files)
    assert (available_memory(), gop.get_threads()) == (2 * GB, 1)


@pytest.mark.parametrize(
    ("group", "root", "place"), [("/", "/", ""), ("/docker/7f", "/docker/7f", ""), ("/pod/a", "/pod", "a/")]
)
def test_a_container_that_mounts_a_part_of_the_tree(machine, group, root, place):
    files = {"memory.max": 2 * GB, "memory.current": GB, "cpu.max": "200000 100000"}
    machine(f"0::{group}", VERSION_2, {f"v2/{place}{name}": text for name, text in files.items()}, root)
    assert (available_memory(), gop.get_threads()) == (GB, 2)


def test_a_system_with_no_groups_has_the_whole_machine(machine):
    assert (available_memory(), gop.get_threads()) == (100 * GB, 64)

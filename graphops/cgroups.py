"""The limits that a container or a batch system sets, which the machine's own figures do not show.

Linux puts each process in a control group, and the limit of every group above it holds too. Versions 1 and 2 name
their files differently, and one machine can use both.
"""

import contextlib
import functools
import math
import re
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")

# The files of a limit and of the use that counts against it, and the prefix of the entries in memory.stat.
_MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))


def memory_left(own_use: int) -> float:
    """The bytes that the tightest limit leaves, or infinity. ``own_use`` stands in where a group states no use."""
    left = math.inf
    for folder in _folders("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if limit := _numbers(folder / limit_file):
                use = _numbers(folder / use_file)
                # The kernel drops cached files before it kills a process.
                cached = re.findall(rf"^{prefix}(?:in)?active_file (\d+)$", _text(folder / "memory.stat"), re.MULTILINE)
                left = min(left, limit[0] - (use[0] - sum(map(int, cached)) if use else own_use))
    return left


@functools.cache  # every product asks
def core_quota() -> float:
    """How many cores' worth of time the tightest limit allows, or infinity."""
    quotas = (
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders("cpu")
    )
    return min((pair[0] / pair[1] for pair in quotas if len(pair) == 2 and min(pair) > 0), default=math.inf)


def _folders(controller: str) -> list[Path]:
    """The folders of this process's group and of the groups above it, as far as they are mounted."""
    groups = {}  # by the type of the file system
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _text(_PROCESS / "mountinfo"), re.MULTILINE
    )
    folders = []
    for root, mount, kind, options in mounts:
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            group, root = groups[kind], _unescaped(root)
            # A container may mount its own group alone, and still see the path that the host gives to it.
            steps = group.relative_to(root).parts if group.is_relative_to(root) and ".." not in group.parts else ()
            folders += [Path(_unescaped(mount), *steps[:depth]) for depth in range(len(steps) + 1)]
    return folders


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="surrogateescape")
    return ""


def _numbers(path: Path) -> list[int]:
    """The numbers in a file. There are none if it is missing, or says "max" or -1 for no limit."""
    words = _text(path).split()
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []

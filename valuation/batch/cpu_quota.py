"""Reads the share of the processors that Linux's control groups (cgroups) give to this process.

A container that is limited to two cores still sees every core of its host. Its limit is a quota of
processor time, which may be set on its own cgroup or on any above it.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# By type of file system, the files that give the quota and then its period, in microseconds.
_QUOTA_FILES = {"cgroup2": ("cpu.max",), "cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def in_cores(process: Path = Path("/proc/self")) -> float:
    """Returns the smallest quota that applies, in cores. It is infinity if no quota can be read."""
    return min((_quota_in(folder, files) for folder, files in _cgroups_over(process)), default=math.inf)


def _text_of(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _quota_in(folder: Path, files: tuple[str, ...]) -> float:
    """Returns one cgroup's quota in cores. It is infinity if the files say "max" or -1, or cannot be read."""
    match [word for name in files for word in _text_of(folder / name).split()]:
        case [quota, period] if quota.isdecimal() and period.isdecimal() and int(quota) and int(period):
            return int(quota) / int(period)
    return math.inf


def _cgroups_over(process: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Yields the folder and quota files of the process's cgroup, and of each ancestor that is mounted."""
    cgroups = _cgroups_of(process)
    for file_system, top, mount_point in _mounts(process):
        cgroup = cgroups.get(file_system)
        # From inside a cgroup namespace, ".." leads to cgroups that are not under the one mounted.
        if cgroup and cgroup.is_relative_to(top) and ".." not in (below := cgroup.relative_to(top)).parts:
            for folder in (below, *below.parents):
                yield mount_point / folder, _QUOTA_FILES[file_system]


def _cgroups_of(process: Path) -> dict[str, PurePosixPath]:
    """Returns the path of the process's cgroup, for each type of file system.

    A line of the file reads "0::/path" in version 2, and "4:cpu,cpuacct:/path" in version 1.
    """
    return {
        "cgroup" if controllers else "cgroup2": PurePosixPath(path)
        for controllers, path in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text_of(process / "cgroup"))
        if not controllers or "cpu" in controllers.split(",")
    }


def _mounts(process: Path) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Yields each mount that can hold a quota: its type, the cgroup at its top, and where it is mounted."""
    for line in _text_of(process / "mountinfo").split("\n"):
        mount, _, source = line.partition(" - ")
        match mount.split(" "), source.split(" "):
            case [_, _, _, top, mount_point, *_], [file_system, _, options]:
                if file_system == "cgroup2" or (file_system == "cgroup" and "cpu" in options.split(",")):
                    yield file_system, PurePosixPath(_unescaped(top)), Path(_unescaped(mount_point))


def _unescaped(path: str) -> str:
    """Returns the path without the octal codes that the list of mounts uses for spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)

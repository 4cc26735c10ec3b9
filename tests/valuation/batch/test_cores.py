import math
import os
import subprocess
import sys

import pytest

import valuation
from kernels.loader import decorators
from tests.support import ROOT, census, config, refusal
from valuation.batch import cpu_quota, executors

V2, V1 = "cgroup2 cgroup2 rw,nsdelegate", "cgroup cgroup rw,cpu,cpuacct"


def v2(quota):
    return {"cpu.max": f"{quota} 100000\n"}


def v1(quota):
    return {"cpu.cfs_quota_us": f"{quota}\n", "cpu.cfs_period_us": "50000\n"}


def quota_of(folder, cgroup, mounts, files):
    """Writes made-up cgroup files, and returns the processor quota in cores that is read from them.

    `mounts` has the top cgroup, folder and type of each mount. `files` has the files' texts by folder.
    """
    (folder / "cgroup").write_text(f"{cgroup}\n")
    lines = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for top, name, kind in mounts:
        mount_point = str(folder / name).replace(" ", r"\040")
        lines.append(f"30 22 0:26 {top} {mount_point} rw,nosuid shared:4 - {kind}")
    (folder / "mountinfo").write_text("\n".join(lines) + "\n")
    for name, texts in files.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        for file, text in texts.items():
            (folder / name / file).write_text(text)
    return cpu_quota.in_cores(folder)


MACHINES = {
    "version 2 in a namespace": ("0::/", [("/", "fs", V2)], {"fs": v2(150000)}, 1.5),
    "version 2 with no quota": ("0::/", [("/", "fs", V2)], {"fs": v2("max")}, math.inf),
    "an ancestor has the least": (
        "0::/pods/a/b",
        [("/", "fs", V2)],
        {"fs/pods": v2(200000), "fs/pods/a": v2("max"), "fs/pods/a/b": v2(400000), "fs/pods/c": v2(1000)},
        2,
    ),
    "its own is the least": (
        "0::/a/b:c",
        [("/", "f s", V2)],
        {"f s/a": v2(800000), "f s/a/b:c": v2(50000)},
        0.5,
    ),
    "version 1 in a namespace": ("4:cpu,cpuacct:/", [("/", "fs", V1)], {"fs": v1(150000)}, 3),
    "version 1 with no quota": ("4:cpu,cpuacct:/", [("/", "fs", V1)], {"fs": v1(-1)}, math.inf),
    "only the container's cgroup is mounted": (
        "4:cpu,cpuacct:/docker/a/job\n3:cpuset:/other",
        [("/docker/a", "fs", V1)],
        {"fs": v1(200000), "fs/job": v1(100000), "fs/docker/a/job": v1(1000), ".": v1(1000)},
        2,
    ),
    "both versions": (
        "4:cpu,cpuacct:/a\n3:cpuset:/b\n0::/b",
        [("/", "sets", "cgroup cgroup rw,cpuset"), ("/", "unified", V2), ("/", "fs", V1)],
        {"fs/a": v1(100000), "fs/b": v1(1000), "sets/a": v1(1000), "unified/b": {}},
        2,
    ),
    "another's cgroup is mounted": ("0::/ab", [("/a", "fs", V2)], {"fs": v2(1000)}, math.inf),
    "it has left its namespace": ("0::/../b", [("/", "fs", V2)], {"fs": v2(1000)}, math.inf),
    "nonsense": ("0::/a\n?", [("/", "fs", V2)], {"fs": {"cpu.max": "1 0"}, "fs/a": v2("x y")}, math.inf),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_quota_is_the_least_over_the_cgroup_and_its_ancestors(tmp_path, machine):
    *files, expected = MACHINES[machine]
    assert quota_of(tmp_path, *files) == expected


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cpu_quota.in_cores(tmp_path) == math.inf


def on_a_host(monkeypatch, cores, quota):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr(cpu_quota, "in_cores", lambda: quota)


@pytest.mark.parametrize(("quota", "usable"), [(0.1, 1), (1.5, 2), (4.0, 4), (100.0, 64), (math.inf, 64)])
def test_the_usable_cores_are_within_the_mask_and_the_quota(monkeypatch, quota, usable):
    on_a_host(monkeypatch, 64, quota)
    assert executors.usable_cores() == usable


@pytest.mark.parametrize(("workers", "threads", "compilers"), [(None, 3, 3), (1, 1, 1), (8, 8, 3)])
def test_workers_and_the_quota_limit_the_compilers(monkeypatch, workers, threads, compilers):
    on_a_host(monkeypatch, 64, 3.0)
    started, plain = {}, executors.Threads
    monkeypatch.setattr(decorators, "load_together", lambda _, cores: started.update(compilers=cores))
    monkeypatch.setattr(
        executors, "Threads", lambda pool, size: started.update(threads=size) or plain(pool, size)
    )
    valuation.value(census(), config(), workers=workers)
    assert started == {"threads": threads, "compilers": compilers}


def test_the_command_line_gives_pyarrow_the_usable_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    program = (
        "from valuation import process; process.usable_cores = lambda: 77; process._set_up();"
        "import pyarrow; print(pyarrow.cpu_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == "77\n"


def test_no_workers_is_refused():
    assert refusal(census(), config(), workers=0) == "workers is 0. Give 1 or more."

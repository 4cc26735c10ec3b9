"""Prints each measurement beside its target. docs/reference/performance.md gives the method."""

import argparse
import compileall
import itertools
import platform
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks import (
    against_release,
    kernels_alone,
    many_classes,
    measure,
    nightly_study,
    real_plans,
    start_up,
    whole_process,
    year_end,
)
from valuation.batch.executors import usable_cores
from valuation.batch.memory import keep_freed_memory


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "groups",
        nargs="*",
        help="floor, real, compare, study, year-end, classes, files, kernels, sum, start, paths, memory, "
        "scale, plans or cluster",
    )
    parser.add_argument("--members", type=int, default=10_000_000, help="the targets are set for the default")
    parser.add_argument(
        "--folder",
        type=Path,
        help="where to write about 1,000 bytes a member; by default the temporary folder",
    )
    options = parser.parse_args()
    size = max(options.members // 1000, 10) * 1000
    for package in ("valuation", "kernels", "inputs", "outputs"):
        compileall.compile_dir(measure.PLANS.parent / package, quiet=2)  # as pip does on installing a wheel
    keep_freed_memory()  # as the command line does; the baselines in this process have it too
    with tempfile.TemporaryDirectory(prefix="valuation-benchmark-", dir=options.folder) as folder:
        runs = whole_process.Runs(Path(folder))
        real = real_plans.RealRuns(runs)
        groups: dict[str, Callable[[], Iterable[object]]] = {
            "floor": lambda: whole_process.against_the_floor(runs, size),
            "real": lambda: real_plans.against_the_floor(real, size // 5),
            "compare": lambda: itertools.chain(
                real_plans.comparing(real, size // 5, 3), real_plans.comparing(real, size, 1)
            ),
            "study": lambda: nightly_study.lines(real, size // 100),
            "year-end": lambda: year_end.lines(real, size * 11 // 100),
            "classes": lambda: many_classes.lines(real, size * 3 // 100),
            "files": lambda: [
                real_plans.small_files(real, size // 10, 3000),
                real_plans.unread_columns(real, size // 5),
            ],
            "kernels": lambda: kernels_alone.lines(size),
            "sum": lambda: against_release.lines(real, size // 5),
            "start": lambda: start_up.lines(real),
            "paths": lambda: [
                whole_process.paths(runs, size // 100),
                real_plans.entrants_and_layers(real, size // 100),
                real_plans.many_paths(real, 200_000),
            ],
            "memory": lambda: whole_process.memory(runs, size),
            "scale": lambda: whole_process.ten_times_as_many(runs, size),
            "plans": lambda: real_plans.ten_times_the_plan(real, size // 50),
            "cluster": lambda: [whole_process.on_a_cluster(runs, size)],
        }
        if unknown := set(options.groups) - set(groups):
            parser.error(f"there is no group {', '.join(sorted(unknown))}; choose from {', '.join(groups)}")
        print(
            f"{usable_cores()} cores, {platform.machine()}, Python "
            f"{platform.python_version()}\n\n{measure.HEADER}"
        )
        for name in options.groups or groups:
            for line in groups[name]():
                print(line, flush=True)


if __name__ == "__main__":
    main()

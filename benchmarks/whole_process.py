"""The command line from start to finish: time against the floor, and peak memory."""

import functools
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import baselines, census, measure
from benchmarks.measure import PLANS, Line, Process
from outputs import parquet
from valuation.batch.executors import usable_cores

_ROUNDS = 9


class Runs:
    def __init__(self, folder: Path) -> None:
        self.folder, self.out = folder, folder / "results"
        self.census = functools.cache(self._census)

    def _census(self, size: int, suffix: str = "parquet", joint_every: int = 10) -> Path:
        return census.write(self.folder / f"census-{size}-{joint_every}.{suffix}", size, joint_every)

    def plan(self, name: str, more: str, method: str = "puc") -> Path:
        """Saves a copy of the plan with the settings in `more` added at its end, and returns its path."""
        path = self.folder / f"{uuid.uuid4().hex}.toml"
        path.write_text((PLANS / name).read_text().replace('"puc"', f'"{method}"') + more)
        return path

    def engine(
        self, members: Path, plan: Path, *command: str, env: Mapping[str, str] | None = None
    ) -> Process:
        """Runs the engine. The old results are deleted first, so that deleting them is not timed."""
        shutil.rmtree(self.out, ignore_errors=True)
        return measure.python(
            "-m", "valuation", *(command or ["run"]), members, "--config", plan, "--out", self.out, env=env
        )

    def seconds(self, members: Path, plan: Path) -> float:
        return self.engine(members, plan).seconds

    def seconds_recorded(self, processes: list[Process], members: Path, plan: Path) -> float:
        """Returns the seconds of a run, and adds it to `processes` so that its peak memory can be read."""
        processes.append(self.engine(members, plan))
        return processes[-1].seconds

    def floor(self, members: Path) -> float:
        (self.folder / "floor.parquet").unlink(missing_ok=True)
        return measure.python(PLANS / "floor.py", members, self.folder / "floor.parquet").seconds

    def difference(self, baseline: baselines.Baseline) -> float:
        """Returns how far the last run's totals are from the baseline's.

        The baselines take whole ages, so only vested single lives whose birthday is today are compared.
        """
        results = parquet.scan(self.out / "members.parquet")
        whole, vested = pl.col("age") == pl.col("age").floor(), pl.col("service") >= baselines.VESTS
        rows = results.filter(whole, vested, pl.col("joint_id").is_null()).collect()
        sex, age = (rows["sex"] == "F").cast(pl.Int8), rows["age"].cast(pl.Int64)
        members = baselines.Columns._make(
            column.to_numpy() for column in (sex, age, rows["service"], rows["salary"])
        )
        return measure.difference(np.array([rows["pvfb"], rows["nc"], rows["al"]]), baseline(members))


def against_the_floor(runs: Runs, size: int) -> Iterator[Line]:
    members = runs.census(size)
    for name, baseline, target in (
        ("one_pension", baselines.numpy_one_pension, 1.75),
        ("four_benefits", baselines.numpy_by_years, 2.25),
    ):
        plan = PLANS / f"{name}.toml"
        runs.engine(members, plan)
        sides = functools.partial(runs.seconds, members, plan), functools.partial(runs.floor, members)
        ours, floor, ratio = measure.in_turn(*sides, _ROUNDS)
        work = f"{size:,} members, {name.replace('_', ' ')}"
        yield Line(
            work,
            f"{ours:.2f} s",
            f"the floor, {floor:.2f} s",
            ratio,
            target,
            difference=runs.difference(baseline()),
        )


def paths(runs: Runs, size: int) -> Line:
    members, drawn = (
        runs.census(size),
        "assets = 0\n[projection]\nyears = 40\nmean = 0.07\nvolatility = 0.1\npaths = ",
    )
    many, one = (runs.plan("one_pension.toml", f"{drawn}{count}\n") for count in (10_000, 1))
    runs.engine(members, one, "project")
    ours, theirs, ratio = measure.in_turn(
        lambda: runs.engine(members, many, "project").seconds,
        lambda: runs.engine(members, one, "project").seconds,
        _ROUNDS,
    )
    return Line(
        f"Projection of {size:,} members, 10,000 paths",
        f"{ours:.2f} s",
        f"one path, {theirs:.2f} s",
        ratio,
        2,
    )


def peak_memory(work: str, size: int, process: Process) -> Line:
    bound = 1e9 + 24 * size
    ours = f"{process.peak_bytes / 1e9:.2f} GB, in {process.seconds:.1f} s"
    return Line(
        f"Peak memory, {size:,} members{work}",
        ours,
        f"1 GB + 24 bytes a member, {bound / 1e9:.2f} GB",
        process.peak_bytes / bound,
        1,
    )


def memory(runs: Runs, size: int) -> Iterator[Line]:
    plan, four = PLANS / "one_pension.toml", PLANS / "four_benefits.toml"
    yield peak_memory("", size, runs.engine(runs.census(size), plan))
    yield peak_memory(", CSV", size, runs.engine(runs.census(size, "csv"), plan))
    yield peak_memory(
        ", pooled method",
        size,
        runs.engine(runs.census(size), runs.plan(plan.name, "assets = 0", "aggregate")),
    )
    yield peak_memory(", all joint, four benefits", size, runs.engine(runs.census(size, joint_every=1), four))
    with_schedule = runs.plan(plan.name, "[output]\nschedule = true")
    yield peak_memory(", schedule", size // 5, runs.engine(runs.census(size // 5), with_schedule))


def on_a_cluster(runs: Runs, size: int) -> Line:
    """Times a run on a local Dask cluster that has a worker for each core and has already run once."""
    import distributed

    members, plan = runs.census(size), PLANS / "one_pension.toml"
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=usable_cores(), dashboard_address=None, **options) as cluster:

        def on_workers() -> float:
            return runs.engine(members, plan, "run", "--scheduler", cluster.scheduler_address).seconds

        on_workers()
        difference = runs.difference(baselines.numpy_one_pension())
        ours, theirs, ratio = measure.in_turn(on_workers, lambda: runs.seconds(members, plan), 3)
    work = f"{size:,} members on a local Dask cluster"
    return Line(work, f"{ours:.1f} s", f"one process, {theirs:.2f} s", ratio, difference=difference)


def ten_times_as_many(runs: Runs, size: int) -> Iterator[Line]:
    plan, large, small = PLANS / "one_pension.toml", runs.census(10 * size), runs.census(size)
    processes: list[Process] = []
    large_run = functools.partial(runs.seconds_recorded, processes, large, plan)
    theirs, ours, ratio = measure.in_turn(lambda: runs.seconds(small, plan), large_run, 3)
    against, difference = f"{size:,} members, {theirs:.2f} s", runs.difference(baselines.numpy_one_pension())
    yield Line(
        f"{10 * size:,} members, one pension", f"{ours:.1f} s", against, 1 / ratio, 11, difference=difference
    )
    yield peak_memory("", 10 * size, max(processes, key=lambda process: process.peak_bytes))

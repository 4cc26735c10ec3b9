"""The shipped templates on large censuses of their own kind, against the floor."""

import copy
import functools
import shutil
import tomllib
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import tomli_w

import valuation
from benchmarks import measure, whole_process
from benchmarks.measure import Line, Process
from benchmarks.whole_process import Runs
from outputs import parquet
from valuation.templates import synthetic

Settings = dict[str, Any]
_ROUNDS = 5
_SAMPLE = 2000
_ROWS_AT_ONCE = 500_000


def template(name: str) -> Settings:
    return tomllib.loads(
        resources.files("valuation").joinpath("templates", f"{name}.toml").read_text("utf-8")
    )


def plan_alone(method: str, **assumptions: Any) -> Settings:
    """Returns the settings of `final-pay`, with one method and nothing but the usual files."""
    shipped = template("final-pay")
    alone = {name: shipped[name] for name in ("valuation_date", "plan")}
    return alone | {"assumptions": shipped["assumptions"] | assumptions, "funding": {"method": method}}


def _generational() -> Settings:
    mortality = {
        "table": template("final-pay")["assumptions"]["mortality"],
        "improvement": 0.01,
        "base_year": 1999,
    }
    return plan_alone(
        "ean", mortality=mortality, withdrawal={"by_service": {"0": 0.12, "2": 0.06, "5": 0.03, "10": 0.01}}
    )


class RealRuns:
    def __init__(self, runs: Runs) -> None:
        self.runs, self.census = runs, functools.cache(self._census)

    def _census(self, kind: str, size: int) -> Path:
        path = self.runs.folder / f"{kind}-{size}.parquet"
        firsts = range(0, size, _ROWS_AT_ONCE)
        parts = (synthetic.census(kind, min(_ROWS_AT_ONCE, size - first), first + 1) for first in firsts)
        pl.concat(parts).write_parquet(path, compression="snappy")
        return path

    def saved(self, name: str, settings: Settings, size: int) -> Path:
        """Saves the settings, with the assets scaled to the size of the census, and returns the path."""
        settings = copy.deepcopy(settings)
        if "assets" in settings["funding"]:
            settings["funding"]["assets"] *= size / 3000
        path = self.runs.folder / f"{name}.toml"
        path.write_text(tomli_w.dumps(settings))
        return path

    def difference(self, members: Path, plan: Path) -> float:
        """Returns how far the last run's first members are from a small run of only those members."""
        columns = ("pvfb", "nc", "al")
        large = parquet.scan(self.runs.out / "members.parquet").head(_SAMPLE).select(columns).collect()
        small = valuation.value(pl.read_parquet(members, n_rows=_SAMPLE), plan).members.select(columns)
        return measure.difference(np.array(large).T, np.array(small).T)


def against_the_floor(real: RealRuns, size: int) -> Iterator[Line]:
    runs, alone = real.runs, plan_alone("puc")
    plain = real.saved("plain", alone, size)
    for work, kind, settings, target in (
        ("`final-pay`'s plan under `puc`", "final-pay", alone, 3),
        ("the same with cash flows", "final-pay", alone | {"output": {"cash_flows": True}}, 1.4),
        ("`final-pay` as shipped", "final-pay", template("final-pay"), 8),
        ("its plan under `ean`, by service and generational", "final-pay", _generational(), 4.5),
        ("`severance` as shipped", "severance", template("severance"), 4),
        ("`tiers` as shipped", "tiers", template("tiers"), 5),
        ("`career-average` as shipped", "career-average", template("career-average"), 8),
        ("`medical` as shipped", "medical", template("medical"), 8),
    ):
        members, plan, processes = (
            real.census(kind, size),
            real.saved("plan", settings, size),
            list[Process](),
        )
        runs.engine(members, plan)
        difference, name = real.difference(members, plan), "the floor"
        other = functools.partial(runs.floor, members)
        if "cash flows" in work:
            other, name = functools.partial(runs.seconds, members, plain), "without them"
        ours, theirs, ratio = measure.in_turn(
            functools.partial(runs.seconds_recorded, processes, members, plan), other, _ROUNDS
        )
        yield Line(
            f"{size:,} members, {work}",
            f"{ours:.2f} s",
            f"{name}, {theirs:.2f} s",
            ratio,
            target,
            difference=difference,
        )
        yield whole_process.peak_memory(
            f", {work}", size, max(processes, key=lambda process: process.peak_bytes)
        )


def comparing(real: RealRuns, size: int, rounds: int) -> Iterator[Line]:
    """Times `compare` of runs a year apart. Interest changes, and one member in fifty is replaced."""
    runs, before = real.runs, real.census("final-pay", size)
    after, changed = runs.folder / "later.parquet", size // 50
    stayers = pl.scan_parquet(before).slice(changed).with_columns(pl.col("salary") * 1.06)
    pl.concat([stayers, synthetic.census("final-pay", changed, size + 1).lazy()]).sink_parquet(after)
    later = plan_alone("puc", interest=0.065) | {"valuation_date": "2027-12-31"}
    pairs = {
        "before": (before, real.saved("before", plan_alone("puc"), size)),
        "after": (after, real.saved("after", later, size)),
    }
    processes = []

    def both() -> float:
        seconds = 0.0
        for name, (members, plan) in pairs.items():
            shutil.rmtree(runs.folder / name, ignore_errors=True)
            seconds += measure.python(
                "-m", "valuation", "run", members, "--config", plan, "--out", runs.folder / name
            ).seconds
        return seconds

    def compare() -> float:
        shutil.rmtree(runs.out, ignore_errors=True)
        processes.append(
            measure.python(
                "-m", "valuation", "compare", *(runs.folder / name for name in pairs), "--out", runs.out
            )
        )
        return processes[-1].seconds

    theirs, ours, ratio = measure.in_turn(both, compare, rounds)
    yield Line(
        f"`compare` of {size:,} members", f"{ours:.2f} s", f"the two runs, {theirs:.2f} s", 1 / ratio, 3
    )
    yield whole_process.peak_memory(
        ", `compare`", size, max(processes, key=lambda process: process.peak_bytes)
    )


def small_files(real: RealRuns, size: int, files: int) -> Line:
    runs, whole, folder = real.runs, real.census("final-pay", size), real.runs.folder / "small-files"
    folder.mkdir()
    for number, rows in enumerate(pl.read_parquet(whole).iter_slices(max(size // files, 1))):
        rows.write_parquet(folder / f"part-{number}.parquet", compression="snappy")
    plan = real.saved("plain", plan_alone("puc"), size)
    runs.engine(folder, plan)
    difference = real.difference(whole, plan)
    ours, theirs, ratio = measure.in_turn(
        lambda: runs.seconds(folder, plan), lambda: runs.seconds(whole, plan), 3
    )
    return Line(
        f"{size:,} members in {files:,} files",
        f"{ours:.2f} s",
        f"one file, {theirs:.2f} s",
        ratio,
        3,
        difference=difference,
    )


def unread_columns(real: RealRuns, size: int) -> Line:
    """Times a run whose census has five unread columns, which the engine examines for warnings."""
    runs, plain, wider = real.runs, real.census("final-pay", size), real.runs.folder / "wider.parquet"
    row = pl.int_range(pl.len())
    pl.read_parquet(plain).with_columns(
        name=pl.format("Member {}", row),
        department=pl.format("Department {}", row.hash() % 20),
        company=pl.lit("Synthetic"),
        account=row.hash().cast(pl.Int64, wrap_numerical=True),
        updated=pl.date(2026, 12, 1),
    ).write_parquet(wider, compression="snappy")
    plan = real.saved("plain", plan_alone("puc"), size)
    runs.engine(wider, plan, "run", "--strict")
    difference = real.difference(plain, plan)
    ours, theirs, ratio = measure.in_turn(
        lambda: runs.seconds(wider, plan), lambda: runs.seconds(plain, plan), 5
    )
    work = f"{size:,} members with five more columns, which are not read"
    return Line(work, f"{ours:.2f} s", f"without them, {theirs:.2f} s", ratio, difference=difference)


def ten_times_the_plan(real: RealRuns, size: int) -> Iterator[Line]:
    runs, members, alone = real.runs, real.census("final-pay", size), plan_alone("puc")

    def with_benefits(times: int) -> Settings:
        benefits = [
            benefit
            | {"name": f"{benefit['name']} {turn}", "amount": f"{1 + turn / 10} * {benefit['amount']}"}
            for turn in range(times)
            for benefit in alone["plan"]["benefits"]
        ]
        return alone | {"plan": alone["plan"] | {"benefits": benefits}}

    def with_scenarios(times: int) -> Settings:
        return alone | {
            "scenarios": [
                {"name": f"s{turn}", "interest_change": (turn + 1) / 2000} for turn in range(5 * times)
            ]
        }

    for name, settings in (("benefits", with_benefits), ("scenarios", with_scenarios)):
        many, few = (real.saved(f"{name}-{times}", settings(times), size) for times in (10, 1))
        larger, smaller = (functools.partial(runs.seconds, members, plan) for plan in (many, few))
        ours, theirs, ratio = measure.in_turn(larger, smaller, 3)
        yield Line(f"{size:,} members, 50 {name}", f"{ours:.2f} s", f"5 {name}, {theirs:.2f} s", ratio, 11)


def many_paths(real: RealRuns, paths: int) -> Line:
    settings = template("final-pay")
    settings["projection"] |= {"paths": paths, "years": 150}
    process = real.runs.engine(real.census("final-pay", 3000), real.saved("paths", settings, 3000), "project")
    ours = f"{process.peak_bytes / 1e9:.2f} GB, in {process.seconds:.1f} s"
    return Line(f"Peak memory, {paths:,} paths of 150 years", ours, "1 GB", process.peak_bytes / 1e9, 1)


def entrants_and_layers(real: RealRuns, size: int) -> Line:
    """Times a projection with entrants and a funding policy, against the same fund's without them."""
    members, opened, joiners = real.census("dppk", size), template("dppk"), real.runs.folder / "joiners.csv"
    closed = opened | {"funding": {name: opened["funding"][name] for name in ("method", "assets")}}
    synthetic.joiners().write_csv(joiners)
    opened["projection"] = opened["projection"] | {"entrants": str(joiners)}
    plans = [real.saved(name, settings, size) for name, settings in (("open", opened), ("closed", closed))]
    ours, theirs, ratio = measure.in_turn(
        lambda: real.runs.engine(members, plans[0], "project").seconds,
        lambda: real.runs.engine(members, plans[1], "project").seconds,
        3,
    )
    return Line(
        f"Projection of {size:,} members, with entrants and layers",
        f"{ours:.2f} s",
        f"without, {theirs:.2f} s",
        ratio,
        1.5,
    )

"""Plans whose tables go by class: the time to set many classes up, and the memory of cash flows by group."""

import functools
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks import measure, whole_process
from benchmarks.measure import Line
from benchmarks.real_plans import RealRuns, Settings, template
from inputs import limits

_FEW_MEMBERS = 300
_CLASSES_WITH_GROUPS = 20


def _by_class(name: str, classes: int) -> Settings:
    """Returns the template with different rates in each class. The last class is `otherwise`."""
    settings = template(name)
    for setting in ("mortality", "withdrawal"):
        *cases, otherwise = (
            {"table": settings["assumptions"][setting], "multiplier": 1 + number / 10_000}
            for number in range(classes)
        )
        named = {f"grade {number}": case for number, case in enumerate(cases)}
        settings["assumptions"][setting] = {"by": "grade", "cases": named, "otherwise": otherwise}
    return settings


def _census(real: RealRuns, kind: str, size: int, classes: int) -> Path:
    """Makes a census in which every group has members of every class, which needs the most memory."""
    path, row = real.runs.folder / f"{kind}-{size}-{classes}-classes.parquet", pl.int_range(pl.len())
    pl.read_parquet(real.census(kind, size)).with_columns(
        grade=pl.format("grade {}", row % classes),
        employer=pl.format("employer {}", row // classes % limits.GROUPS_WITH_CASH_FLOWS),
    ).write_parquet(path, compression="snappy")
    return path


def _ten_times_the_classes(real: RealRuns) -> Line:
    def timer(classes: int) -> functools.partial[float]:
        plan = real.saved(f"{classes}-classes", _by_class("final-pay", classes), _FEW_MEMBERS)
        return functools.partial(real.runs.seconds, _census(real, "final-pay", _FEW_MEMBERS, classes), plan)

    many, few = timer(limits.CLASSES), timer(limits.CLASSES // 10)
    many(), few()  # to compile the plan
    ours, theirs, ratio = measure.in_turn(many, few, 3)
    return Line(
        f"{_FEW_MEMBERS} members, {limits.CLASSES:,} classes",
        f"{ours:.2f} s",
        f"{limits.CLASSES // 10} classes, {theirs:.2f} s",
        ratio,
        11,
    )


def _memory_by_group(real: RealRuns, kind: str, size: int) -> Line:
    settings = _by_class(kind, _CLASSES_WITH_GROUPS) | {"output": {"ias19": True, "group_by": ["employer"]}}
    process = real.runs.engine(
        _census(real, kind, size, _CLASSES_WITH_GROUPS), real.saved("plan", settings, size)
    )
    work = (
        f", `{kind}` under IAS 19, {limits.GROUPS_WITH_CASH_FLOWS} groups and {_CLASSES_WITH_GROUPS} classes"
    )
    return whole_process.peak_memory(work, size, process)


def lines(real: RealRuns, size: int) -> Iterator[Line]:
    yield _ten_times_the_classes(real)
    for kind in ("final-pay", "severance"):
        yield _memory_by_group(real, kind, size)

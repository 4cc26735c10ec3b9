"""What the year-end adds to a run: a second programme in the comparison, and the workbook of members."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from benchmarks import measure, whole_process
from benchmarks.measure import Line, Process
from benchmarks.real_plans import RealRuns, template

_AWARD = {"name": "award", "on": "service", "at_service": [10, 20, 30], "amount": "monthly_pay"}


def _command(*arguments: Any) -> Process:
    return measure.python("-m", "valuation", *arguments)


def _two_years(real: RealRuns, name: str, benefits: list[dict[str, Any]], size: int) -> tuple[Any, ...]:
    """Values `severance` with these further benefits, and returns the arguments that compare the runs."""
    settings, folder = template("severance"), real.runs.folder / name
    settings["plan"]["benefits"] += benefits
    plan, before, after = (
        real.saved(name, settings, size),
        real.census("severance", size),
        real.runs.folder / "next.parquet",
    )
    pl.scan_parquet(before).slice(size // 50).with_columns(pl.col("salary") * 1.06).sink_parquet(after)
    _command("run", before, "--config", plan, "--out", folder / "before")
    _command("run", after, "--config", plan, "--out", folder / "after", "--date", "2027-12-31")
    return "compare", folder / "before", folder / "after", "--out", folder / "after"


def lines(real: RealRuns, size: int) -> Iterator[Line]:
    one, two = _two_years(real, "one", [], size), _two_years(real, "two", [_AWARD], size)
    for arguments in (one, two):
        _command(*arguments)  # which compiles
    ours, theirs, ratio = measure.in_turn(lambda: _command(*two).seconds, lambda: _command(*one).seconds, 3)
    yield Line(
        f"`compare` of {size:,} members in two programmes", f"{ours:.2f} s", f"one, {theirs:.2f} s", ratio
    )
    page, workbook = _command("report", two[-1]), _command("report", two[-1], "--format", "xlsx")
    yield Line(
        f"The workbook of {size:,} members",
        f"{workbook.seconds:.2f} s",
        f"the page, {page.seconds:.2f} s",
        workbook.seconds / page.seconds,
    )
    yield whole_process.peak_memory(", the workbook", size, workbook)

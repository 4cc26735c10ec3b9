"""An experience study of a year of nightly runs, against the time of those runs."""

import datetime
import shutil
from collections.abc import Iterator

import numpy as np
import polars as pl

from benchmarks import measure, real_plans
from benchmarks.measure import Line
from benchmarks.real_plans import RealRuns
from valuation.templates import synthetic

_NIGHTS, _FEW_NIGHTS = 365, 36
_LEAVING, _JOINING = 0.08, 0.05  # shares of the members, in the year


def _history(size: int, start: datetime.date) -> pl.DataFrame:
    """Returns everyone who is a member during the year, with the days on which they join and leave."""
    random, joiners = np.random.default_rng(0), int(_JOINING * size)
    new = synthetic.census("final-pay", 2 * joiners, size + 1).filter(status="active").head(joiners)
    members = pl.concat([synthetic.census("final-pay", size), new])
    enters = np.r_[np.zeros(size, int), random.integers(1, _NIGHTS, len(new))]
    leaves = enters + 1 + (random.exponential(_NIGHTS / _LEAVING, len(members))).astype(int)
    first, last = (pl.lit(start) + pl.duration(days=pl.lit(pl.Series(days))) for days in (enters, leaves))
    return members.with_columns(
        hire_date=pl.when(pl.Series(enters > 0)).then(first).otherwise("hire_date"),
        enters=first,
        exit_date=last,
        exit_reason=pl.when(status="active").then(pl.lit("Resign")).otherwise(pl.lit("Wafat")),
    )


def lines(real: RealRuns, size: int) -> Iterator[Line]:
    """Times a year of nightly runs, and then a study of them.

    The runs write only the usual files, so they are quick. Each census lists the leavers so far.
    """
    folder, settings = (
        real.runs.folder / "nights",
        real_plans.plan_alone("puc") | {"census": {"leavers": "exits"}},
    )
    start, plan = datetime.date(2026, 12, 31), real.saved("nightly", settings, size)
    history, census = _history(size, start), real.runs.folder / "tonight.parquet"
    seconds, nights = 0.0, []
    for number in range(_NIGHTS + 1):
        today = start + datetime.timedelta(number)
        exit_ = pl.when(pl.col("exit_date") <= today).then(pl.col("exit_date", "exit_reason"))
        history.filter(pl.col("enters") <= today).with_columns(exit_).drop("enters").write_parquet(census)
        nights.append(folder / str(today))
        arguments = census, "--config", plan, "--date", today, "--out", nights[-1]
        seconds += measure.python("-m", "valuation", "run", *arguments).seconds
    # The first study compiles.
    _, few, year = (
        measure.python("-m", "valuation", "experience", *nights[: count + 1], "--out", folder / "study")
        for count in (2, _FEW_NIGHTS, _NIGHTS)
    )
    shutil.rmtree(folder)
    work = f"`experience` of {_NIGHTS} nights of {size:,} members"
    yield Line(work, f"{year.seconds:.0f} s", f"the runs, {seconds:.0f} s", year.seconds / seconds, 2)
    peaks = [f"{study.peak_bytes / 1e9:.2f} GB" for study in (year, few)]
    yield Line(
        "its peak memory",
        peaks[0],
        f"{_FEW_NIGHTS} nights, {peaks[1]}",
        year.peak_bytes / few.peak_bytes,
        1.2,
    )

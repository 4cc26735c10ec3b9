"""The public functions. Each imports what it needs when it is called, which keeps start-up short."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from valuation.arguments import Config, Date, Interest, PathLike, Table
from valuation.forks import safe_after_fork

if TYPE_CHECKING:
    import polars as pl

    from valuation.result import Comparison, Result


@safe_after_fork
def value(
    census: Any,
    config: Config,
    *,
    out: PathLike | None = None,
    date: Date = None,
    skip_bad_rows: bool = False,
    workers: int | None = None,
    batch_size: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    after: PathLike | None = None,
) -> Result:
    """Value every member of a census.

    `census` is a file, a folder or a glob, or a Polars, pandas or Arrow table. `config` is a TOML file or
    a dict of the same shape. With `out`, the results are also published to that folder. `date` overrides
    `valuation_date`. `scheduler` is the address of a Dask cluster. Bad input raises `InputError`, and with
    `strict` so does any warning. `after` is the folder of the last valuation, whose layers, past gains and
    accumulated figures are carried in.
    """
    from valuation.commands import run
    from valuation.runs import opening

    return run.run(
        census,
        config,
        opening.Options(out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after),
    )


@safe_after_fork
def project(
    census: Any,
    config: Config,
    *,
    out: PathLike | None = None,
    date: Date = None,
    skip_bad_rows: bool = False,
    workers: int | None = None,
    batch_size: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    after: PathLike | None = None,
) -> Result:
    """As `value`, and roll the fund forward, into `projection` and `projection_paths`."""
    from valuation.commands import run
    from valuation.runs import opening

    return run.run(
        census,
        config,
        opening.Options(out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after),
        project=True,
    )


@safe_after_fork
def explain(
    census: Any,
    config: Config,
    member: str | int,
    *,
    out: PathLike | None = None,
    date: Date = None,
    skip_bad_rows: bool = False,
) -> pl.DataFrame:
    """One row for each exit and benefit of a member, and then of the others in the same joint status.

    A member's `present_value`, `past` and `this_year` add up to their pvfb, al and nc.
    `out` names a workbook to write.
    """
    from valuation.commands import explain
    from valuation.runs import opening

    rows = explain.explain(census, config, member, opening.Options(date=date, skip_bad_rows=skip_bad_rows))
    if out is not None:
        explain.export(rows, Path(out))
    return rows


@safe_after_fork
def compare(
    before: PathLike, after: PathLike, *, out: PathLike | None = None, workers: int | None = None
) -> Comparison:
    """Why the liability moved between the runs published in two folders."""
    from valuation.commands import compare

    return compare.compare(before, after, out, workers)


@safe_after_fork
def report(
    folder: PathLike, *, language: str = "en", format: str = "html", purpose: str | None = None
) -> Path:
    """Write report.html, or report.xlsx, in a folder of results, and return its path.

    The language "id" is Indonesian. `purpose` is "accounting" or "funding". By default the run's settings
    decide.
    """
    from valuation.commands import report

    return report.report(Path(folder), language, format, purpose)


@safe_after_fork
def init(folder: PathLike, *, template: str = "basic", census: PathLike | None = None) -> None:
    """Write valuation.toml from a template, for this census or else with a synthetic census.parquet."""
    from valuation.commands import init

    init.init(Path(folder), template, census)


@safe_after_fork
def commutation(config: Config) -> pl.DataFrame:
    """The content of commutation.parquet for these settings, service-table columns included."""
    from valuation.commands import notebook

    return notebook.all_columns(config)


@safe_after_fork
def life_columns(mortality: Table, interest: Interest, sex: str = "M", *, date: Date = None) -> pl.DataFrame:
    """q, l, D, N, C and M by age. `mortality` and `interest` are written as in the settings."""
    from valuation.commands import notebook

    return notebook.life_columns(mortality, interest, sex, date)


@safe_after_fork
def joint_columns(
    mortality: Table, interest: float, ages: Sequence[int], sexes: str | Sequence[str]
) -> pl.DataFrame:
    """l, D, N, C and M of a joint-life status, by year from these ages. D = v^(mean age) × Π l."""
    from valuation.commands import notebook

    return notebook.joint_columns(mortality, interest, ages, sexes)


@safe_after_fork
def annuity(
    mortality: Table,
    interest: Interest,
    age: float | Sequence[float],
    sex: str | Sequence[str] = "M",
    *,
    term: int | None = None,
    deferred: int = 0,
    payments_per_year: int | str = 1,
    timing: str = "advance",
    method: str = "udd",
    status: str = "joint_life",
    date: Date = None,
) -> float:
    """The value of 1 a year, from `deferred` years on, for life or for `term` years.

    Several ages make a joint status, `joint_life` or `last_survivor`.
    `date` is needed for generational mortality.
    """
    from valuation.commands import notebook

    terms = {"payments_per_year": payments_per_year, "payment_timing": timing, "joint_status": status}
    return notebook.annuity(mortality, interest, age, sex, (deferred, term), date, method=method, **terms)

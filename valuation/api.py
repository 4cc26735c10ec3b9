"""The public functions. Each imports what it needs when it is called, which keeps start-up short."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from valuation.arguments import (
    MATERIALITY,
    WORKER_WAIT,
    AnnuityMethod,
    Config,
    Date,
    Format,
    Interest,
    JointStatus,
    Language,
    Overrides,
    PathLike,
    Purpose,
    Sex,
    Table,
    Template,
    Timing,
)
from valuation.forks import safe_after_fork

if TYPE_CHECKING:
    import polars as pl

    from valuation.result import Check, Comparison, Result, Study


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
    after: PathLike | Result | None = None,
    overrides: Overrides = None,
    worker_wait: float = WORKER_WAIT,
) -> Result:
    """Value every member of a census.

    Args:
        census: A file, a folder or a glob, which may be a URL such as "s3://bucket/key". Or a Polars, pandas
            or Arrow table.
        config: The path of a TOML file of settings, or a dict of the same shape.
        out: A folder or a URL to publish the result files to. Without it, every frame is held in memory.
        date: The valuation date, in place of the setting `valuation_date`.
        skip_bad_rows: Value the good rows, and list the others in `rejects`.
        workers: The number of threads. By default there is one for each core that may be used.
        batch_size: The number of rows that a thread values at a time.
        scheduler: The address of a Dask cluster to run on.
        strict: Treat any warning as an error.
        after: The last valuation, as a folder, a URL or a `Result`. Its layers, past gains and accumulated
            figures are carried in.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.
        worker_wait: The seconds to wait for another worker if the cluster loses its last one.

    Returns:
        A `Result`. Its frame `members` has each member's present value of future benefits (pvfb), normal
        cost (nc) and actuarial liability (al), and `record["totals"]` has their totals.

    Raises:
        InputError: The census, a table or a setting is wrong. Its `errors` lists every bad row.

    Example:
        >>> result = valuation.value("fund/census.parquet", "fund/valuation.toml")
        >>> result.members.select("member_id", "al")
    """
    from valuation.commands import run
    from valuation.runs.opening import Options

    options = Options(
        out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after, worker_wait, overrides
    )
    return run.run(census, config, options)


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
    after: PathLike | Result | None = None,
    overrides: Overrides = None,
    worker_wait: float = WORKER_WAIT,
) -> Result:
    """Value every member of a census, and roll the fund forward year by year.

    The settings must give `funding.assets`, and `years` or `returns` under `projection`.

    Args:
        census: A file, a folder or a glob, which may be a URL such as "s3://bucket/key". Or a Polars, pandas
            or Arrow table.
        config: The path of a TOML file of settings, or a dict of the same shape.
        out: A folder or a URL to publish the result files to. Without it, every frame is held in memory.
        date: The valuation date, in place of the setting `valuation_date`.
        skip_bad_rows: Value the good rows, and list the others in `rejects`.
        workers: The number of threads. By default there is one for each core that may be used.
        batch_size: The number of rows that a thread values at a time.
        scheduler: The address of a Dask cluster to run on.
        strict: Treat any warning as an error.
        after: The last valuation, as a folder, a URL or a `Result`. Its layers, past gains and accumulated
            figures are carried in.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.
        worker_wait: The seconds to wait for another worker if the cluster loses its last one.

    Returns:
        The `Result` that `value` gives, with the further frames `projection` and, if the settings ask for
        paths of returns, `projection_paths`.

    Raises:
        InputError: The census, a table or a setting is wrong. Its `errors` lists every bad row.

    Example:
        >>> valuation.project("fund/census.parquet", "fund/valuation.toml").projection
    """
    from valuation.commands import run
    from valuation.runs.opening import Options

    options = Options(
        out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after, worker_wait, overrides
    )
    return run.run(census, config, options, project=True)


@safe_after_fork
def check(
    census: Any,
    config: Config,
    *,
    against: PathLike | Result | None = None,
    date: Date = None,
    skip_bad_rows: bool = False,
    strict: bool = False,
    overrides: Overrides = None,
) -> Check:
    """Read the settings, the tables and every row, and find what an actuary would query.

    Args:
        census: A file, a folder or a glob, which may be a URL such as "s3://bucket/key". Or a Polars, pandas
            or Arrow table.
        config: The path of a TOML file of settings, or a dict of the same shape.
        against: An earlier run to screen the census against, as a folder, a URL or a `Result`.
        date: The valuation date, in place of the setting `valuation_date`.
        skip_bad_rows: List the bad rows in `rejects`, and do not raise an error for them.
        strict: Treat any warning as an error.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.

    Returns:
        A `Check`, with the totals by status, the warnings, and any suspect changes since `against`.

    Raises:
        InputError: The census, a table or a setting is wrong. Its `errors` lists every bad row.

    Example:
        >>> valuation.check("fund/census.parquet", "fund/valuation.toml").warnings
    """
    from valuation.commands import check
    from valuation.runs.opening import Options

    checked = check.check(
        census, config, Options(date=date, skip_bad_rows=skip_bad_rows, overrides=overrides), against
    )
    checked.log_queries()
    checked.stop_if_wrong(strict)
    return checked.result


@safe_after_fork
def explain(
    census: Any,
    config: Config,
    member: str | int,
    *,
    out: PathLike | None = None,
    date: Date = None,
    skip_bad_rows: bool = False,
    overrides: Overrides = None,
) -> pl.DataFrame:
    """Show one member's valuation, exit by exit.

    Args:
        census: A file, a folder or a glob, which may be a URL such as "s3://bucket/key". Or a Polars, pandas
            or Arrow table.
        config: The path of a TOML file of settings, or a dict of the same shape.
        member: The member's `member_id`.
        out: The path of a workbook, ending in .xlsx, to write the rows to.
        date: The valuation date, in place of the setting `valuation_date`.
        skip_bad_rows: Go on although other members' rows are bad.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.

    Returns:
        One row for each exit and benefit of the member, and then of the others in the same joint status.
        A member's `present_value`, `past` and `this_year` add up to their pvfb, al and nc.

    Raises:
        InputError: The census has no such member, or the census, a table or a setting is wrong.

    Example:
        >>> valuation.explain("fund/census.parquet", "fund/valuation.toml", "A-0001")
    """
    from valuation.commands import explain
    from valuation.runs.opening import Options

    return explain.explain(census, config, member, Options(out, date, skip_bad_rows, overrides=overrides))


@safe_after_fork
def compare(
    before: PathLike | Result,
    after: PathLike | Result,
    *,
    out: PathLike | None = None,
    workers: int | None = None,
) -> Comparison:
    """Find why the liability moved between two runs.

    Args:
        before: The earlier run, as a folder, a URL or a `Result`.
        after: The later run, in any of the same forms. It must use the same cost method.
        out: A folder or a URL to publish to. If it is the later run's folder, that run's report shows the
            movement.
        workers: The number of threads. By default there is one for each core that may be used.

    Returns:
        A `Comparison`. Its frame `movement` leads from the opening liability to the closing one.

    Raises:
        InputError: One of the two is not a whole set of results, or they cannot be compared.

    Example:
        >>> before = valuation.value("fund/census.parquet", "fund/valuation.toml")
        >>> after = valuation.value("fund/census.parquet", "fund/valuation.toml", date="2027-01-31")
        >>> valuation.compare(before, after).movement
    """
    from valuation.commands import compare

    return compare.compare(before, after, out, workers)


@safe_after_fork
def experience(
    runs: PathLike | Iterable[PathLike | Result],
    *,
    out: PathLike | None = None,
    strict: bool = False,
    materiality: float = MATERIALITY,
    workers: int | None = None,
) -> Study:
    """Compare actual exits and pay rises with expected ones, over two or more runs.

    Args:
        runs: The runs with the earliest first, each as a folder, a URL or a `Result`. Or one glob, such as
            "nights/*", whose runs are put in the order of their dates.
        out: A folder or a URL to publish the study to.
        strict: Treat any warning as an error. An alarm about an assumption is a warning.
        materiality: The change in the liability, as a share of it, that is worth an alarm.
        workers: The number of threads. By default there is one for each core that may be used.

    Returns:
        A `Study`. Its frame `experience_summary` has a verdict on each assumption.

    Raises:
        InputError: There are fewer than two runs, or they are out of order or of different funds.

    Example:
        >>> valuation.experience("nights/*").experience_summary
    """
    from valuation.commands import experience

    is_one = isinstance(runs, str | os.PathLike) or not isinstance(runs, Iterable)
    listed: Any = [runs] if is_one else runs
    return experience.experience([*listed], out, strict, materiality, workers)


@safe_after_fork
def report(
    folder: PathLike | Result | Comparison | Study,
    *,
    language: Language = "en",
    format: Format = "html",
    purpose: Purpose | None = None,
    out: PathLike | None = None,
) -> Any:
    """Write the report of a run, as a page or a workbook.

    Args:
        folder: A folder or a URL of results, or what `value`, `project`, `compare` or `experience` returned.
        language: "en" for English, or "id" for Indonesian.
        format: "html" for a page, or "xlsx" for a workbook.
        purpose: "accounting" or "funding". By default the run's settings decide.
        out: The local file to write. By default it is report.html or report.xlsx in the folder of results,
            or in the working folder for a result that was not published.

    Returns:
        The report's `pathlib.Path`. If it is in an object store, its URL as text.

    Raises:
        InputError: The results are not a whole set, or a file of yours has the report's name.

    Example:
        >>> valuation.report("nights/2027-01-31", language="id")
    """
    from valuation.commands import report

    return report.report(folder, language, format, purpose, out)


@safe_after_fork
def init(folder: PathLike, *, template: Template = "basic", census: PathLike | None = None) -> None:
    """Write valuation.toml from a template, and beside it the schema that an editor uses.

    Args:
        folder: The folder to write to. It is made if it is not there.
        template: The kind of plan to start from.
        census: Your own census, to write the settings for. Without it, a synthetic census.parquet is written.

    Raises:
        InputError: A file of the same name is there already, or the census cannot be read.

    Example:
        >>> valuation.init("my-fund", template="final-pay")
    """
    from valuation.commands import init

    init.init(Path(folder), template, census)


@safe_after_fork
def load_settings(config: Config, *, overrides: Overrides = None) -> dict[str, Any]:
    """Read a file of settings into a dict that you can change and then give as `config`.

    The files that it extends are joined in. Each file that the settings name gets its full path, so it is
    still found whatever the working folder is. The values are checked only when the dict is used.

    Args:
        config: The path of a TOML file of settings, or a dict of the same shape.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.

    Returns:
        A plain dict, with one entry for each section.

    Raises:
        InputError: A file cannot be read or is not valid TOML, or an override cannot be applied to its key.

    Example:
        >>> settings = valuation.load_settings("fund/valuation.toml")
        >>> settings["assumptions"]["interest"] = 0.065
        >>> valuation.value("fund/census.parquet", settings)
    """
    from inputs.settings import settings_file

    return settings_file.as_dict(config, overrides)


@safe_after_fork
def commutation(config: Config, *, overrides: Overrides = None) -> pl.DataFrame:
    """Give the commutation columns of these settings, with those of the service table.

    Args:
        config: The path of a TOML file of settings, or a dict of the same shape.
        overrides: Settings to lay over `config`, by their keys, as in {"assumptions.interest": 0.065}.

    Returns:
        One row for each sex and age. It equals commutation.parquet of a run.

    Raises:
        InputError: A table or a setting is wrong.

    Example:
        >>> valuation.commutation("fund/valuation.toml")
    """
    from valuation.commands import notebook

    return notebook.all_columns(config, overrides)


@safe_after_fork
def life_columns(mortality: Table, interest: Interest, sex: Sex = "M", *, date: Date = None) -> pl.DataFrame:
    """Give the commutation columns of one life.

    Args:
        mortality: A table as the settings write it, such as "soa:50013" or a dict with `male` and `female`.
            It may also be a frame with the columns `age` and `q`.
        interest: A yearly rate as a fraction, or a curve as {"yearly": [...]} or {"spot": [...]}.
        sex: "M" or "F".
        date: The valuation date. It is needed only for mortality that improves with the calendar.

    Returns:
        `q`, `l`, `D`, `N`, `C` and `M` by age, from l = 100,000.

    Raises:
        InputError: The table or the interest is wrong.

    Example:
        >>> valuation.life_columns("soa:50014", 0.07, "F")
    """
    from valuation.commands import notebook

    return notebook.life_columns(mortality, interest, sex, date)


@safe_after_fork
def joint_columns(
    mortality: Table, interest: float, ages: Sequence[int], sexes: Sex | Sequence[str]
) -> pl.DataFrame:
    """Give the commutation columns of a joint-life status.

    Args:
        mortality: A table as the settings write it, such as "soa:50013" or a dict with `male` and `female`.
            It may also be a frame with the columns `age` and `q`.
        interest: One yearly rate, as a fraction.
        ages: The whole age of each life.
        sexes: "M" or "F" for all the lives, or one of them for each.

    Returns:
        `l`, `D`, `N`, `C` and `M`, with one row for each year from those ages. `l` is the product of each
        life's own `l`. `D` is `l` times v to the power of the lives' mean age in that year.

    Raises:
        InputError: The table is wrong or lacks an age, or an age is not whole.

    Example:
        >>> valuation.joint_columns({"male": "soa:50013", "female": "soa:50014"}, 0.07, [37, 35], ["M", "F"])
    """
    from valuation.commands import notebook

    return notebook.joint_columns(mortality, interest, ages, sexes)


@safe_after_fork
def annuity(
    mortality: Table,
    interest: Interest,
    age: float | Sequence[float],
    sex: Sex | Sequence[str] = "M",
    *,
    term: int | None = None,
    deferred: int = 0,
    payments_per_year: int | Literal["continuous"] = 1,
    timing: Timing = "advance",
    method: AnnuityMethod = "udd",
    status: JointStatus = "joint_life",
    date: Date = None,
) -> float:
    """Give the present value of 1 a year that is paid while a life, or a joint status, survives.

    Args:
        mortality: A table as the settings write it, such as "soa:50013" or a dict with `male` and `female`.
            It may also be a frame with the columns `age` and `q`.
        interest: A yearly rate as a fraction, or a curve as {"yearly": [...]} or {"spot": [...]}.
        age: The age today. Several ages make a joint status.
        sex: "M" or "F" for all the lives, or one of them for each.
        term: The most whole years of payment. By default it is paid for life.
        deferred: The whole years before the payments start.
        payments_per_year: The number of equal parts in which each year's 1 is paid, or "continuous".
        timing: "advance" pays at the start of each period, and "arrears" at its end.
        method: "udd" spreads deaths evenly over each year of age. "woolhouse" uses Woolhouse's formula.
        status: "joint_life" pays while all the lives survive, and "last_survivor" while any does.
        date: The valuation date. It is needed only for mortality that improves with the calendar.

    Returns:
        The value of the annuity.

    Raises:
        InputError: The table is wrong or lacks an age, or an argument is outside its range.

    Example:
        >>> valuation.annuity("soa:50013", 0.07, 56, "M", payments_per_year=12)
    """
    from valuation.commands import notebook

    terms = {"payments_per_year": payments_per_year, "payment_timing": timing, "joint_status": status}
    return notebook.annuity(mortality, interest, age, sex, (deferred, term), date, method=method, **terms)

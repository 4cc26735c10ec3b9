"""The commands."""

import dataclasses
import logging
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from inputs.errors import counted
from inputs.files import hashes
from valuation import api
from valuation._version import __version__

if TYPE_CHECKING:
    from valuation.result import Result

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


class _Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        """Typer puts each argument's Python type beside its name."""
        return re.sub(r" <[a-z]+>", lambda kind: " " * len(kind[0]), super().get_help(ctx))


_command = app.command(cls=_Command)

Census = Annotated[
    str,
    typer.Argument(
        metavar="CENSUS",
        help="A Parquet, Arrow, CSV or Excel file, a folder of them, a glob, or - for standard input.",
    ),
]
Config = Annotated[Path, typer.Option(metavar="FILE", help="The settings, in TOML.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to publish to.")]
Date = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Overrides valuation_date.")]
Skip = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Value the other rows, and write rejects.parquet.")
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Threads that value members, and the most processes that compile kernels. By default one for "
        "each core, within a container's CPU quota.",
    ),
]
BatchSize = Annotated[int | None, typer.Option(metavar="ROWS", help="Rows valued at a time.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Strict = Annotated[bool, typer.Option("--strict", help="End with status 2 on any warning.")]
After = Annotated[
    Path | None,
    typer.Option(
        metavar="RUN",
        help="The last valuation's results. Its layers, past gains and accumulated figures are carried in.",
    ),
]
_MOST_ROWS_SHOWN = 20


def _say(text: object) -> None:
    """The results are in their files, so an output that is closed or full does not undo the command."""
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            logging.getLogger("valuation").warning("Standard output cannot be written: %s.", error.strerror)


def _show_version(asked: bool) -> None:
    if asked:
        _say(__version__)
        raise typer.Exit


@app.callback()
def _engine(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Value defined-benefit pension funds. Exit status: 0 done, 2 the input is wrong, 1 any other failure."""


def _show(frame: Any, **decimals: int) -> None:
    from outputs import terminal

    text = (
        frame
        if isinstance(frame, str)
        else terminal.table(frame.drop("valuation_date", "opening_date", strict=False), **decimals)
    )
    _say(terminal.printable(text) + "\n")


def _show_totals(result: "Result") -> None:
    import polars as pl

    amounts = pl.col("members", "salary", "pvfb", "nc", "al")
    by_status = result.summary.group_by("status", maintain_order=True).agg(amounts.sum())
    total = pl.DataFrame([result.record["totals"]]).select(pl.lit("total").alias("status"), amounts)
    _show(pl.concat([by_status, total]))
    if position := result.record.get("funding"):
        cells = [
            value
            if isinstance(value, str)
            else format(value, {"ratio": ".1%", "rate": ".2%"}.get(name.rpartition("_")[2], ",.0f"))
            for name, value in position.items()
        ]
        names, width = [name.replace("_", " ") for name in position], max(map(len, cells))
        _show(pl.DataFrame({"funding position": names, "": [cell.rjust(width) for cell in cells]}))


def _show_note(result: Any) -> None:
    if hasattr(result, "disclosure"):
        _show(result.disclosure.filter(section="net").drop("section").rename({"line": "net liability"}))
    for text in result.disclosure_notes["text"] if hasattr(result, "disclosure_notes") else ():
        logging.getLogger("valuation").info("In the note: %s", text)


def _run(census: str, config: Path, project: bool, out: Path, *options: Any) -> "Result":
    """`options` are those of `opening.Options` that follow `out`."""
    hashes.start(Path(census))  # on a core that would stand idle during the imports
    from outputs import terminal
    from valuation.commands import run
    from valuation.runs import opening

    with terminal.progress_bar() as progress:
        chosen = dataclasses.replace(opening.Options(out, *options), progress=progress)
        result = run.run(census, config, chosen, project)
    _show_totals(result)
    _show_note(result)
    rows, date = result.record["rows"], result.record["valuation_date"]
    valued = f"{rows['valued']:,} row{'s' * (rows['valued'] != 1)}"
    skipped = f", and rejected {rows['rejected']:,} (see rejects.parquet)" if rows["rejected"] else ""
    left = (
        f" Left out {counted(rows['left'], 'row')} of leavers, and recorded "
        f"{counted(len(result.exits), 'exit')}."
        if rows.get("left")
        else ""
    )
    logging.getLogger("valuation").info(
        "Valued %s at %s%s.%s The results are in %s.", valued, date, skipped, left, out
    )
    return result


@_command
def run(
    census: Census,
    config: Config,
    out: Out,
    date: Date = None,
    skip_bad_rows: Skip = False,
    workers: Workers = None,
    batch_size: BatchSize = None,
    scheduler: Scheduler = None,
    strict: Strict = False,
    after: After = None,
) -> None:
    """Value every member, and publish the results."""
    _run(census, config, False, out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after)


@_command
def project(
    census: Census,
    config: Config,
    out: Out,
    date: Date = None,
    skip_bad_rows: Skip = False,
    workers: Workers = None,
    batch_size: BatchSize = None,
    scheduler: Scheduler = None,
    strict: Strict = False,
    after: After = None,
) -> None:
    """Value every member, and roll the fund forward."""
    years = _run(
        census, config, True, out, date, skip_bad_rows, workers, batch_size, scheduler, strict, after
    ).projection
    _show(
        years.select("year", "al", "assets", "unfunded", "contribution", "benefits").gather_every(
            len(years) // _MOST_ROWS_SHOWN + 1
        )
    )


@_command
def check(
    census: Census,
    config: Config,
    against: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier run, to screen the census against.")
    ] = None,
    strict: Strict = False,
    date: Date = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="End with status 0 despite bad rows.")
    ] = False,
) -> None:
    """Show how the census and tables are read, and what an actuary would query. Publishes nothing."""
    from valuation.commands import check, reading_tables
    from valuation.runs import opening

    checked = check.check(census, config, opening.Options(date=date, skip_bad_rows=skip_bad_rows), against)
    for part in reading_tables.parts(checked.reading):
        _show(part)
    _show(checked.by_status, **dict.fromkeys(("youngest", "mean age", "oldest"), 1))
    if checked.beside_earlier is not None:
        _show(checked.beside_earlier, members=0)
    if checked.suspects is not None and (count := len(checked.suspects)):
        first = f" The first {_MOST_ROWS_SHOWN} follow." * (count > _MOST_ROWS_SHOWN)
        _show(f"{counted(count, 'suspect change')}, with the largest effect on al first.{first}")
        _show(checked.suspects.head(_MOST_ROWS_SHOWN), al_effect=0)
    warnings = checked.config.warnings
    for query in checked.queries:
        warnings.add(query)
    _say(f"{counted(checked.bad_rows, 'bad row')}, and {counted(len(warnings.messages), 'warning')}.")
    if checked.error:
        raise checked.error
    if strict:
        warnings.refuse_any()


@_command
def explain(
    census: Census,
    config: Config,
    member: Annotated[str, typer.Option(metavar="ID", help="The member_id.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Also write a workbook.")] = None,
    date: Date = None,
    skip_bad_rows: Skip = False,
) -> None:
    """Show one member's valuation, exit by exit."""
    from valuation.commands import explain

    rows = api.explain(census, config, member, out=out, date=date, skip_bad_rows=skip_bad_rows)
    _show(rows, in_service=6, chance=6, annuity=4, discount=6)
    _show(explain.totals(rows), pvfb=2, al=2, nc=2)


@_command
def compare(
    before_dir: Annotated[Path, typer.Argument(metavar="BEFORE_DIR", help="The earlier run's results.")],
    after_dir: Annotated[Path, typer.Argument(metavar="AFTER_DIR", help="The later run's.")],
    out: Out,
    workers: Workers = None,
) -> None:
    """Show why the liability moved between two runs."""
    comparison = api.compare(before_dir, after_dir, out=out, workers=workers)
    _show(comparison.movement)
    _show(comparison.movement_statuses)
    causes = comparison.movement_causes
    if len(causes := causes.filter((causes["amount"].abs() >= 0.005) | (causes["actual"] > 0))):
        _show(causes.rename({"amount": "loss"}), actual=0, expected=1)
    if hasattr(comparison, "movement_surplus"):
        _show(comparison.movement_surplus.rename({"line": "surplus"}))
    _show_note(comparison)


@_command
def experience(
    runs: Annotated[
        list[str],
        typer.Argument(
            metavar="RUN RUN [RUN ...]",
            help="Folders of results, the earliest first, or a glob of them in quotes.",
        ),
    ],
    out: Out,
    strict: Strict = False,
    materiality: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The change in al, as a share of it, that is worth an alarm."),
    ] = 0.01,
    workers: Workers = None,
) -> None:
    """Set actual exits and pay rises against expected ones, and test the assumptions."""
    from outputs import terminal
    from valuation.commands import experience

    with terminal.progress_bar("Studying") as progress:
        found = experience.experience(runs, out, strict, materiality, workers, progress)
    _show(experience.in_brief(found["experience_summary"]), actual=1, expected=1, al_change=0)
    logging.getLogger("valuation").info("The study is in %s.", out)


@_command
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    language: Annotated[str, typer.Option(metavar="CODE", help="en, or id for Indonesian.")] = "en",
    form: Annotated[
        str, typer.Option("--format", metavar="NAME", help="html, or xlsx for a workbook.")
    ] = "html",
    purpose: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="accounting or funding. By default the run's settings decide."),
    ] = None,
) -> None:
    """Write report.html, or report.xlsx, in a folder of results."""
    _say(api.report(folder, language=language, format=form, purpose=purpose))


@_command
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    template: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="basic, career-average, dppk, final-pay, joint-life, medical, severance, severance-pp35 "
            "or tiers.",
        ),
    ] = "basic",
    census: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your own census, to write the settings for.")
    ] = None,
) -> None:
    """Write a commented settings file, for your census or with a synthetic one."""
    import shlex

    from valuation.commands import init

    questions = init.init(folder, template, census)
    own, config, out = (
        shlex.quote(str(folder / name)) for name in ("census.parquet", "valuation.toml", "results")
    )
    if census is None:
        _say(
            "Wrote settings and a synthetic census. "
            f"Value them with:\n  valuation run {own} --config {config} --out {out}"
        )
        return
    own, asked = (
        shlex.quote(census),
        f"answer {counted(questions, 'question')} under [census], and " * bool(questions),
    )
    _say(
        f"Wrote {config}. In it, {asked}set your valuation date, assumptions and plan. Then:\n"
        f"  valuation check {own} --config {config}\n  valuation run {own} --config {config} --out {out}"
    )


@_command
def cluster(
    workers: Annotated[int, typer.Option(metavar="N", min=1, help="Worker processes.")] = 2,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 8786,
) -> None:
    """Run a Dask cluster on this machine's loopback address, until interrupted."""
    from valuation.batch.cluster import serve

    serve(workers, port, lambda address: _say(f"Use it with: --scheduler {address}"))

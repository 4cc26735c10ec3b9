"""The commands."""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from inputs.files import hashes
from valuation import api
from valuation._version import __version__

if TYPE_CHECKING:
    from valuation.result import Result

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Census = Annotated[
    str, typer.Argument(metavar="CENSUS", help="A Parquet, CSV or Excel file, a folder of them, or a glob.")
]
Config = Annotated[Path, typer.Option(metavar="FILE", help="The settings, in TOML.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to publish to.")]
Date = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Overrides valuation_date.")]
Skip = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Value the other rows, and write rejects.parquet.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Threads; by default one for each core.")]
BatchSize = Annotated[int | None, typer.Option(metavar="ROWS", help="Rows valued at a time.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
_MOST_ROWS_SHOWN = 20


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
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

    print(terminal.table(frame.drop("valuation_date", "opening_date", strict=False), **decimals), end="\n\n")


def _show_totals(result: "Result") -> None:
    import polars as pl

    amounts = pl.col("members", "salary", "pvfb", "nc", "al")
    by_status = result.summary.group_by("status", maintain_order=True).agg(amounts.sum())
    total = pl.DataFrame([result.record["totals"]]).select(pl.lit("total").alias("status"), amounts)
    _show(pl.concat([by_status, total]))
    if position := result.record.get("funding"):
        cells = [
            value if isinstance(value, str) else format(value, ".1%" if name.endswith("ratio") else ",.0f")
            for name, value in position.items()
        ]
        names, width = [name.replace("_", " ") for name in position], max(map(len, cells))
        _show(pl.DataFrame({"funding position": names, "": [cell.rjust(width) for cell in cells]}))


def _run(census: str, config: Path, project: bool, out: Path, *options: Any) -> "Result":
    """`options` are those of `opening.Options` that follow `out`."""
    hashes.start(Path(census))  # on a core that would stand idle during the imports
    from outputs import terminal
    from valuation.commands import opening, run

    with terminal.progress_bar() as progress:
        chosen = dataclasses.replace(opening.Options(out, *options), progress=progress)
        result = run.run(census, config, chosen, project)
    _show_totals(result)
    rows, date = result.record["rows"], result.record["valuation_date"]
    valued = f"{rows['valued']:,} row{'s' * (rows['valued'] != 1)}"
    skipped = f", and rejected {rows['rejected']:,} (see rejects.parquet)" if rows["rejected"] else ""
    logging.getLogger("valuation").info(
        "Valued %s at %s%s. The results are in %s.", valued, date, skipped, out
    )
    return result


@app.command()
def run(
    census: Census,
    config: Config,
    out: Out,
    date: Date = None,
    skip_bad_rows: Skip = False,
    workers: Workers = None,
    batch_size: BatchSize = None,
    scheduler: Scheduler = None,
) -> None:
    """Value every member, and publish the results."""
    _run(census, config, False, out, date, skip_bad_rows, workers, batch_size, scheduler)


@app.command()
def project(
    census: Census,
    config: Config,
    out: Out,
    date: Date = None,
    skip_bad_rows: Skip = False,
    workers: Workers = None,
    batch_size: BatchSize = None,
    scheduler: Scheduler = None,
) -> None:
    """Value every member, and roll the fund forward."""
    years = _run(census, config, True, out, date, skip_bad_rows, workers, batch_size, scheduler).projection
    _show(
        years.select("year", "al", "assets", "unfunded", "contribution", "benefits").gather_every(
            len(years) // _MOST_ROWS_SHOWN + 1
        )
    )


@app.command()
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


@app.command()
def compare(before_dir: Path, after_dir: Path, out: Out) -> None:
    """Show why the liability moved between two runs."""
    comparison = api.compare(before_dir, after_dir, out=out)
    _show(comparison.movement)
    _show(comparison.movement_statuses)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write report.html in a folder of results."""
    print(api.report(folder))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    template: Annotated[
        str, typer.Option(metavar="NAME", help="basic, final-pay, joint-life, severance or tiers.")
    ] = "basic",
) -> None:
    """Write a commented settings file and a synthetic census."""
    import shlex

    api.init(folder, template=template)
    census, config, out = (
        shlex.quote(str(folder / name)) for name in ("census.parquet", "valuation.toml", "results")
    )
    print(
        "Wrote settings and a synthetic census. "
        f"Value them with:\n  valuation run {census} --config {config} --out {out}"
    )


@app.command()
def cluster(
    workers: Annotated[int, typer.Option(metavar="N", min=1, help="Worker processes.")] = 2,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 8786,
) -> None:
    """Run a Dask cluster on this machine's loopback address, until interrupted."""
    from valuation.batch.cluster import serve

    serve(workers, port, lambda address: print(f"Use it with: --scheduler {address}", flush=True))

"""The commands. Each imports what it needs when it is called, which keeps start-up short."""

import functools
import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from inputs.errors import counted
from inputs.files import hashes
from valuation._version import __version__
from valuation.arguments import FORMATS, LANGUAGES, MATERIALITY, PURPOSES, TEMPLATES, WORKER_WAIT
from valuation.cli import console, usage
from valuation.cli.console import log
from valuation.cli.options import (
    After,
    BatchSize,
    Census,
    Config,
    Date,
    Json,
    Out,
    Quiet,
    Scheduler,
    Set,
    Skip,
    Strict,
    Workers,
    WorkerWait,
    completing,
    overrides_of,
)

app = typer.Typer(
    cls=usage.Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Example: valuation init fund",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_command = functools.partial(usage.command, app)


def _show_version(asked: bool) -> None:
    if asked:
        console.say(__version__)
        console.succeed({}, version=__version__)
        raise typer.Exit


@app.callback()
def _engine(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Value defined-benefit pension funds.

    The exit status is 0 when the work is done, 2 if the input is wrong, and 1 after any other failure.
    """


def _add_valuing_command(name: str, summary: str) -> None:
    """Adds `run` or `project`, which take the same options and show their results in the same way."""

    def command(
        census: Census,
        config: Config,
        out: Out,
        assignments: Set = None,
        date: Date = None,
        skip_bad_rows: Skip = False,
        workers: Workers = None,
        batch_size: BatchSize = None,
        scheduler: Scheduler = None,
        worker_wait: WorkerWait = WORKER_WAIT,
        strict: Strict = False,
        after: After = None,
        _json: Json = False,
        _quiet: Quiet = False,
    ) -> None:
        hashes.start(Path(census))  # on a core that would stand idle during the imports
        from valuation.commands import run
        from valuation.runs.opening import Options

        with console.progress("Valuing", "rows") as progress:
            options = Options(
                out=out,
                date=date,
                skip_bad_rows=skip_bad_rows,
                workers=workers,
                batch_size=batch_size,
                scheduler=scheduler,
                strict=strict,
                after=after,
                worker_wait=worker_wait,
                overrides=overrides_of(assignments),
                progress=progress,
            )
            result = run.run(census, config, options, project=name == "project")
        _show_run(result, out)

    command.__doc__ = summary
    _command(f"valuation {name} fund/census.parquet --config fund/valuation.toml --out results", name)(
        command
    )


def _show_run(result: Any, out: str) -> None:
    console.show(result._shown())
    for text in result.disclosure_notes["text"] if hasattr(result, "disclosure_notes") else ():
        log.info("In the note: %s", text)
    record, rows = result.record, result.record["rows"]
    skipped = f", and rejected {rows['rejected']:,} (see rejects.parquet)" if rows["rejected"] else ""
    left = (
        f" Left out {counted(rows['left'], 'row')} of leavers, and recorded "
        f"{counted(len(result.exits), 'exit')}."
        if rows.get("left")
        else ""
    )
    valued = f"{counted(rows['valued'], 'row')} at {record['valuation_date']}"
    log.info("Valued %s%s.%s The results are in %s.", valued, skipped, left, out)
    further: dict[str, Any] = {
        key: record[key] for key in ("run_id", "valuation_date", "rows", "funding") if key in record
    }
    further |= {name: getattr(result, name) for name in ("scenarios", "projection") if hasattr(result, name)}
    console.succeed(record["totals"], out=out, **further)


_add_valuing_command("run", "Value every member, and publish the results.")
_add_valuing_command("project", "Value every member, and roll the fund forward year by year.")


@_command("valuation check fund/census.parquet --config fund/valuation.toml")
def check(
    census: Census,
    config: Config,
    against: Annotated[
        str | None,
        typer.Option(metavar="RUN", help="An earlier run, whose members the census is checked against."),
    ] = None,
    assignments: Set = None,
    strict: Strict = False,
    date: Date = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="End with status 0 despite bad rows.")
    ] = False,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Show how the census and the tables are read, and what an actuary would query. Nothing is published."""
    from valuation.commands import check
    from valuation.runs.opening import Options

    with console.progress("Checking", "rows") as progress:
        options = Options(
            date=date, skip_bad_rows=skip_bad_rows, overrides=overrides_of(assignments), progress=progress
        )
        checked = check.check(census, config, options, against)
    found = checked.result
    console.show(found._shown())
    checked.log_queries()
    console.say(found._title())
    checked.stop_if_wrong(strict)
    console.succeed(check.totals(found), reading=found.reading, **found._frames)


@_command("valuation explain fund/census.parquet --config fund/valuation.toml --member A-0001")
def explain(
    census: Census,
    config: Config,
    member: Annotated[str, typer.Option(metavar="ID", help="The member_id.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Also write a workbook.")] = None,
    assignments: Set = None,
    date: Date = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Go on although other members' rows are bad.")
    ] = False,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Show one member's valuation, exit by exit."""
    from valuation.commands import explain
    from valuation.runs.opening import Options

    with console.progress("Valuing", "rows") as progress:
        options = Options(out, date, skip_bad_rows, overrides=overrides_of(assignments), progress=progress)
        rows = explain.explain(census, config, member, options)
    console.show(explain.shown_rows(rows))
    totals = explain.totals(rows).filter(member_id=member.strip()).drop("member_id").sum()
    console.succeed(totals.row(0, named=True), exits=rows)


@_command("valuation compare nights/2026-12-31 nights/2027-01-31 --out nights/2027-01-31")
def compare(
    before: Annotated[str, typer.Argument(metavar="BEFORE_DIR", help="The earlier run's results.")],
    after: Annotated[str, typer.Argument(metavar="AFTER_DIR", help="The later run's results.")],
    out: Out,
    workers: Workers = None,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Show why the liability moved between two runs."""
    from valuation.commands import compare

    with console.progress("Comparing", "members") as progress:
        found = compare.compare(before, after, out, workers, progress)
    console.show(found._shown())
    console.succeed(
        dict(found.movement.select("line", "amount").rows()), out=out, causes=found.movement_causes
    )


@_command("valuation experience 'nights/*' --out study")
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
    ] = MATERIALITY,
    workers: Workers = None,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Compare actual exits and pay rises with expected ones, and test the assumptions."""
    from valuation.commands import experience

    with console.progress("Studying", "runs") as progress:
        found = experience.experience(runs, out, strict, materiality, workers, progress)
    console.show(found._shown())
    log.info("The study is in %s.", out)
    console.succeed(experience.totals(found), out=out, summary=found.experience_summary)


@_command("valuation report nights/2027-01-31 --language id")
def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A folder of results.")],
    language: Annotated[
        str,
        typer.Option(metavar="CODE", help="en, or id for Indonesian.", autocompletion=completing(LANGUAGES)),
    ] = "en",
    form: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="html, or xlsx for a workbook.",
            autocompletion=completing(FORMATS),
        ),
    ] = "html",
    purpose: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="accounting or funding. By default the run's settings decide.",
            autocompletion=completing(PURPOSES),
        ),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write this local file, and leave the folder as it is.")
    ] = None,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Write report.html, or report.xlsx, in a folder of results."""
    from valuation.commands import report

    path = report.report(folder, language, form, purpose, out)
    console.say(path)
    console.succeed({}, report=path)


@_command("valuation init my-fund --template final-pay")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    template: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(TEMPLATES[:-1])} or {TEMPLATES[-1]}.",
            autocompletion=completing(TEMPLATES),
        ),
    ] = "basic",
    census: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your own census, to write the settings for.")
    ] = None,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Write a commented settings file, for your census or with a synthetic one."""
    from valuation.commands import init

    questions = init.init(folder, template, census)
    paths = census or str(folder / "census.parquet"), str(folder / "valuation.toml"), str(folder / "results")
    members, config, out = map(shlex.quote, paths)
    run = f"  valuation run {members} --config {config} --out {out}"
    if census is None:
        console.say(f"Wrote settings and a synthetic census. Value them with:\n{run}")
    else:
        asked = f"answer {counted(questions, 'question')} under [census], and " * bool(questions)
        console.say(
            f"Wrote {config}. In it, {asked}set your valuation date, assumptions and plan. Then:\n"
            f"  valuation check {members} --config {config}\n{run}"
        )
    console.succeed({"questions": questions}, census=paths[0], config=paths[1])


@_command("valuation compile --config fund/valuation.toml", name="compile")
def fill_cache(
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also compile the plan in these settings.")
    ] = None,
    census: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Compile the plan for this census, and not for made-up members."),
    ] = None,
    assignments: Set = None,
    workers: Workers = None,
    batch_size: BatchSize = None,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Compile the kernels ahead of time, as in a container image, so that a later run compiles nothing."""
    from valuation.commands import fill_cache
    from valuation.runs.opening import Options

    options = Options(workers=workers, batch_size=batch_size, overrides=overrides_of(assignments))
    filled = fill_cache.fill(config, census, options)
    console.say(f"{counted(len(filled.names), 'kernel')} are ready in {filled.folder}.")
    console.succeed({"kernels": len(filled.names)}, cache=filled.folder)


@_command("valuation schema > valuation.schema.json")
def schema(_json: Json = False, _quiet: Quiet = False) -> None:
    """Print the JSON Schema of the settings, with which an editor completes and checks them."""
    from inputs.settings import schema

    made = schema.of_settings()
    if not console.wants_json():
        console.write([json.dumps(made, indent=2)])
    console.succeed({}, schema=made)


@_command("valuation cluster --workers 2")
def cluster(
    workers: Annotated[int, typer.Option(metavar="N", min=1, help="Worker processes.")] = 2,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 8786,
    _json: Json = False,
    _quiet: Quiet = False,
) -> None:
    """Run a Dask cluster on this machine's loopback address, until it is interrupted."""
    from valuation.batch.cluster import serve

    def announce(address: str) -> None:
        console.say(f"Use it with: --scheduler {address}")
        console.succeed({"workers": workers}, scheduler=address)

    serve(workers, port, announce)

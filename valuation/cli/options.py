"""The arguments and options that several commands share."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer


def completing(choices: Iterable[str]) -> Callable[[str], list[str]]:
    return lambda incomplete: [choice for choice in choices if choice.startswith(incomplete)]


def _keys_of_settings(incomplete: str) -> list[str]:
    from inputs.settings import schema

    return [f"{key}=" for key in schema.settable_keys() if key.startswith(incomplete)]


def overrides_of(assignments: list[str] | None) -> dict[str, Any] | None:
    from inputs.settings import layers

    return layers.from_command_line(assignments) if assignments else None


Census = Annotated[
    str,
    typer.Argument(
        metavar="CENSUS",
        help="A Parquet, Arrow, CSV or Excel file, a folder of them, or a glob. It may be a URL such as "
        "s3://BUCKET/KEY, or - for standard input.",
    ),
]
Config = Annotated[str, typer.Option(metavar="FILE", help="The settings, in TOML.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override one setting, as in assumptions.interest=0.065. The value is TOML. You may repeat it.",
        autocompletion=_keys_of_settings,
    ),
]
Out = Annotated[
    str, typer.Option(metavar="DIR", help="The folder to publish to, or a URL such as s3://BUCKET/KEY.")
]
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
WorkerWait = Annotated[
    float, typer.Option(metavar="SECONDS", help="Give up if the cluster loses its last worker for this long.")
]
Strict = Annotated[bool, typer.Option("--strict", help="End with status 2 on any warning.")]
After = Annotated[
    str | None,
    typer.Option(
        metavar="RUN",
        help="The last valuation's results. Its layers, past gains and accumulated figures are carried in.",
    ),
]
# `console` reads these two.
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, for a program to read.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]

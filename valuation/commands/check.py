"""Reads the settings, the tables and every row of a census, and values only its suspect changes."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from inputs.census import headers, reading_record
from inputs.census.batch import SEX_UNKNOWN, Batch
from inputs.census.cells import CODED, DATES
from inputs.census.sources import CensusSource
from inputs.errors import InputError, Warnings, counted, shown
from inputs.files import dates
from inputs.files.names import plain
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource
from inputs.settings.settings_file import Config
from outputs.terminal import Table, TerminalPart
from valuation.basis import idle_settings, table_doubts
from valuation.batch.passes import Passes
from valuation.batch.tally import Tally
from valuation.commands import reading_tables
from valuation.fund import changes, queries
from valuation.gain_and_loss import exits, suspect_changes
from valuation.pricing.lives import Members
from valuation.result import MOST_ROWS_SHOWN, Check
from valuation.runs import opening
from valuation.runs.stored import Run, Stored

_NUMBERS = ("age", "service", "salary", "pension", "spouse_age", "count")
_NAME = "name of the member"


@dataclass(frozen=True)
class Checked:
    """What `check` found, with the warnings and the error that a run would have given."""

    result: Check
    warnings: Warnings  # a run's warnings, which have already been logged
    error: InputError | None  # the error that a run would end with

    def log_queries(self) -> None:
        for message in self.result.warnings:
            self.warnings.add(message)

    def stop_if_wrong(self, strict: bool) -> None:
        if self.error:
            raise self.error
        if strict:
            self.warnings.refuse_any()


def _facts(batch: Batch, members: Members) -> pl.DataFrame:
    """Returns a batch's members, with the columns that the module `queries` needs."""
    values, absent = batch.values, np.full(len(batch), np.nan)
    codes = {
        name: pl.Series(CODED[name][0], dtype=pl.Enum(CODED[name][0])).gather(values[name])
        for name in ("status", "sex")
    }
    if SEX_UNKNOWN in values:
        codes["sex"] = codes["sex"].scatter(np.flatnonzero(values[SEX_UNKNOWN]), None)
    numbers = {name: pl.Series(values.get(name, absent), nan_to_null=True) for name in _NUMBERS}
    name = batch.labels[_NAME].cast(pl.String) if _NAME in batch.labels.columns else None
    frame = pl.DataFrame({"member_id": batch.identities["member_id"], **codes, **numbers})
    return frame.with_columns(retirement_age=members.lives.retirement_age, name=pl.lit(name, pl.String))


def _by_status(members: pl.DataFrame) -> pl.DataFrame:
    heads, active = pl.col("count").fill_null(1.0), pl.col("status") == "active"
    figures = {
        "rows": pl.len(),
        "members": heads.sum().round().cast(pl.Int64),
        "women": heads.filter(pl.col("sex") == "F").sum().round().cast(pl.Int64),
        "youngest": pl.col("age").min(),
        "mean age": (heads * pl.col("age")).sum() / heads.sum(),
        "oldest": pl.col("age").max(),
        "salary": (heads * pl.col("salary")).filter(active).sum(),
        "pension": (heads * pl.col("pension")).filter(~active).sum(),
    }
    by_status = members.group_by("status").agg(**figures).sort("status").cast({"status": pl.String})
    return (
        pl.concat([by_status, members.select(status=pl.lit("total"), **figures)])
        if len(members)
        else by_status
    )


class _Earlier(NamedTuple):
    members: pl.DataFrame
    date: datetime.date
    years: float  # from that run to this one
    exits: pl.DataFrame
    pooled_rates: Mapping[str, float]


def _earlier(run: Run, config: Config) -> _Earlier:
    stored, today = Stored(run), config.settings.valuation_date
    then = stored.config().settings.valuation_date
    if then > today:
        raise InputError(
            f"{stored.name} was valued at {then}, which is after {today}. Give an earlier run, or --date."
        )
    members = stored.census(["member_id", "status", "sex", "al", *_NUMBERS])
    left, rates = exits.of_run(stored), stored.json("run.json").get("pooled_rates", {})
    stored.check_unchanged()
    absent = [pl.lit(None, pl.Float64).alias(name) for name in _NUMBERS if name not in members.columns]
    return _Earlier(members.with_columns(absent), then, dates.years_until(today, then), left, rates)


def _suspects(passes: Passes, tally: Tally, members: pl.DataFrame, earlier: _Earlier) -> pl.DataFrame:
    """Returns the unlikely changes since the earlier run, with their effects on al and the largest first."""
    keys, left = ["member_id", "exit_date"], pl.Series(dtype=pl.String)
    if tally.exits:
        listed = pl.concat(batch_exits[keys] for batch_exits in tally.exits).filter(
            exits.are_recent(earlier.date)
        )
        left = listed.join(earlier.exits, keys, "anti", nulls_equal=True)["member_id"]
    accounted_for = pl.concat([passes.rejects.problems()["member_id"].drop_nulls(), left])
    suspects = changes.suspects(members, earlier.members, earlier.years, accounted_for)
    # One who left and was hired again has a new date of hire.
    suspects = suspects.filter((pl.col("change") != "service") | ~pl.col("member_id").is_in(left.implode()))
    passes.skip_bad_rows = True
    return changes.ranked(
        suspect_changes.with_al_effect(suspects, passes, earlier.years, earlier.pooled_rates)
    )


def _of_settings(passes: Passes, members: pl.DataFrame) -> Iterator[str]:
    """Yields queries about unlikely tables, and about settings that have no effect."""
    model = passes.model
    yield from table_doubts.implausible(model.resolved)
    yield from idle_settings.harmless_notes(
        model.settings, model.resolved, members["status"].unique().to_list()
    )
    in_census = {plain(header) for file in passes.census.files for header in file.headers}
    for header in model.settings.census.ignore:
        if plain(header) not in in_census:
            yield f"census.ignore names {shown(header)}, which the census does not have. Correct it."


def _error_of(passes: Passes, tally: Tally, skip_bad_rows: bool) -> InputError | None:
    """Returns the error that the bad rows would end a run with, or None."""
    passes.skip_bad_rows = skip_bad_rows
    try:
        passes.stop_at_bad_rows()
        passes.check_share(tally)
    except InputError as error:
        return error
    return None


def _shown(reading: dict[str, Any], frames: Mapping[str, pl.DataFrame]) -> Iterator[TerminalPart]:
    """Yields the sentences and tables that the command shows."""
    for part in reading_tables.parts(reading):
        yield part if isinstance(part, str) else Table(part)
    yield Table(frames["by_status"], dict.fromkeys(("youngest", "mean age", "oldest"), 1))
    if "against" in frames:
        yield Table(frames["against"], {"members": 0})
    if count := len(frames.get("suspects", ())):
        first = f" The first {MOST_ROWS_SHOWN} follow." * (count > MOST_ROWS_SHOWN)
        yield f"{counted(count, 'suspect change')}, with the largest effect on al first.{first}"
        yield Table(frames["suspects"].head(MOST_ROWS_SHOWN), {"al_effect": 0})


def totals(result: Check) -> dict[str, float]:
    total_row = result.by_status.filter(status="total").select("rows", "members", "salary", "pension")
    return total_row.sum().row(0, named=True) | {"bad_rows": len(result.rejects)}


def check(
    census: CensusSource,
    source: ConfigSource,
    options: opening.Options,
    against: Run | None,
) -> Checked:
    config = settings_file.load(source, options.date, options.overrides)
    earlier = None if against is None else _earlier(against, config)
    with opening.opened(
        census, config, dataclasses.replace(options, skip_bad_rows=True), values=False
    ) as passes:
        reading = passes.census
        reading.also_carry(
            _NAME, lambda header: headers.words(header) - {"staff", "lengkap", "full"} in ({"nama"}, {"name"})
        )
        passes.screen = _facts
        tally = passes.run()
        members = pl.concat(tally.extras)
        dated = [name for name in DATES if reading.has(name)]
        doubts = [
            *_of_settings(passes, members),
            *queries.of_census(members, dated, config.settings.valuation_date),
        ]
        error = _error_of(passes, tally, options.skip_bad_rows)
        frames = {"by_status": _by_status(members), "rejects": passes.rejects.by_row()}
        if earlier is not None:
            suspects = _suspects(passes, tally, members, earlier)
            doubts += [
                *changes.of_totals(members, earlier.members, earlier.years),
                *changes.queries(suspects),
            ]
            runs = {"earlier": earlier.members, "now": members}
            frames["against"] = pl.DataFrame(
                [{"census": name, **changes.totals(frame)} for name, frame in runs.items()]
            )
            frames["suspects"] = suspects.select("member_id", "change", "detail", "al_effect")
    record = {"census": reading_record.of(reading), "tables": config.tables.readings()}
    warnings = [*dict.fromkeys([*config.warnings.messages, *doubts])]
    return Checked(Check(frames, [*_shown(record, frames)], warnings, record), config.warnings, error)

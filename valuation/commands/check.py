"""Reads the settings, the tables and every row of a census, and values only its suspect changes."""

import dataclasses
import datetime
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from inputs.census import headers, reading_record
from inputs.census.batch import SEX_UNKNOWN, Batch
from inputs.census.cells import CODED, DATES
from inputs.census.sources import CensusSource
from inputs.errors import InputError, shown
from inputs.files import dates
from inputs.files.names import plain
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource
from inputs.settings.settings_file import Config
from valuation.basis import idle_settings, table_doubts
from valuation.batch.passes import Passes
from valuation.batch.tally import Tally
from valuation.fund import changes, queries
from valuation.gain_and_loss import exits, suspect_changes
from valuation.pricing.lives import Members
from valuation.runs import opening
from valuation.runs.stored import Stored

_NUMBERS = ("age", "service", "salary", "pension", "spouse_age", "count")
_NAME = "name of the member"


@dataclass(frozen=True)
class Checked:
    config: Config
    reading: dict[str, Any]  # as in run.json
    by_status: pl.DataFrame
    beside_earlier: pl.DataFrame | None
    suspects: pl.DataFrame | None  # the changes since the earlier run, with the largest effect on al first
    queries: list[str]
    bad_rows: int
    error: InputError | None  # that a run would end with


def _facts(batch: Batch, members: Members) -> pl.DataFrame:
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
    each = members.group_by("status").agg(**figures).sort("status").cast({"status": pl.String})
    return pl.concat([each, members.select(status=pl.lit("total"), **figures)]) if len(members) else each


class _Earlier(NamedTuple):
    members: pl.DataFrame
    date: datetime.date
    years: float  # since then
    exits: pl.DataFrame
    pooled_rates: Mapping[str, float]


def _earlier(folder: str | os.PathLike[str], config: Config) -> _Earlier:
    stored, today = Stored(folder), config.settings.valuation_date
    then = stored.config().settings.valuation_date
    if then > today:
        raise InputError(
            f"{folder} was valued at {then}, which is after {today}. Give an earlier run, or --date."
        )
    members = stored.census(["member_id", "status", "sex", "al", *_NUMBERS])
    left, rates = exits.of_run(stored), stored.json("run.json").get("pooled_rates", {})
    stored.check_unchanged()
    absent = [pl.lit(None, pl.Float64).alias(name) for name in _NUMBERS if name not in members.columns]
    return _Earlier(members.with_columns(absent), then, dates.years_until(today, then), left, rates)


def _suspects(passes: Passes, tally: Tally, members: pl.DataFrame, earlier: _Earlier) -> pl.DataFrame:
    keys, left = ["member_id", "exit_date"], pl.Series(dtype=pl.String)
    if tally.exits:
        listed = pl.concat(own[keys] for own in tally.exits).filter(exits.are_recent(earlier.date))
        left = listed.join(earlier.exits, keys, "anti", nulls_equal=True)["member_id"]
    accounted_for = pl.concat([passes.rejects.problems()["member_id"].drop_nulls(), left])
    found = changes.suspects(members, earlier.members, earlier.years, accounted_for)
    # One who left and was hired again has a new date of hire.
    found = found.filter((pl.col("change") != "service") | ~pl.col("member_id").is_in(left.implode()))
    passes.skip_bad_rows = True
    return changes.ranked(suspect_changes.valued(found, passes, earlier.years, earlier.pooled_rates))


def _of_settings(passes: Passes, members: pl.DataFrame) -> Iterator[str]:
    model = passes.model
    yield from table_doubts.implausible(model.resolved)
    yield from idle_settings.harmless(model.settings, model.resolved, members["status"].unique().to_list())
    every = {plain(header) for file in passes.census.files for header in file.headers}
    for header in model.settings.census.ignore:
        if plain(header) not in every:
            yield f"census.ignore names {shown(header)}, which the census does not have. Correct it."


def _error_of(passes: Passes, tally: Tally, skip_bad_rows: bool) -> InputError | None:
    passes.skip_bad_rows = skip_bad_rows
    try:
        passes.stop_at_bad_rows()
        passes.check_share(tally)
    except InputError as error:
        return error
    return None


def check(
    census: CensusSource,
    source: ConfigSource,
    options: opening.Options,
    against: str | os.PathLike[str] | None,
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
        found = [
            *_of_settings(passes, members),
            *queries.of_census(members, dated, config.settings.valuation_date),
        ]
        error, bad_rows = _error_of(passes, tally, options.skip_bad_rows), passes.rejected(tally)
        beside = suspects = None
        if earlier is not None:
            suspects = _suspects(passes, tally, members, earlier)
            found += [*changes.of_totals(members, earlier.members, earlier.years), *changes.queries(suspects)]
            runs = {"earlier": earlier.members, "now": members}
            beside = pl.DataFrame([{"census": name, **changes.totals(own)} for name, own in runs.items()])
            suspects = suspects.select("member_id", "change", "detail", "al_effect")
    record = {"census": reading_record.of(reading), "tables": config.tables.readings()}
    return Checked(
        config, record, _by_status(members), beside, suspects, [*dict.fromkeys(found)], bad_rows, error
    )

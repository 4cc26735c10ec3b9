"""Finds the runs of a study, and checks that they are of one fund and in order."""

import datetime
import itertools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files.paths import Place, located, matches_of
from valuation.runs.stored import Run, Stored

_LEAST_SHARED = 0.1  # the least share of the earlier members who must be in the later run or among its exits


class RunReference(NamedTuple):
    """A run of the study that is not yet open, so that a long series takes little memory."""

    folder: str
    name: str
    date: datetime.date
    run_id: str | None

    def open(self) -> Stored:
        stored = Stored(self.folder, self.name)
        if stored.run_id != self.run_id:
            raise stored.changed()
        return stored


def _night(run: Run) -> RunReference:
    stored = Stored(run)
    date = datetime.date.fromisoformat(stored.json("run.json")["valuation_date"])
    return RunReference(str(stored.folder), stored.name, date, stored.run_id)


def _matching(pattern: Place, warnings: Warnings) -> list[RunReference]:
    """Returns the runs that match a glob, in the order of their dates.

    Files, and the folders of studies and comparisons, are passed over.
    """
    folders = [folder for folder in matches_of(pattern) if folder.is_dir()]
    runs = [folder for folder in folders if (folder / "run.json").exists()]
    if not runs:
        raise InputError(
            f"{pattern}: no run is there. Give folders that `valuation run` wrote, or a glob such as "
            "'nights/*'."
        )
    for folder in (match for match in folders if match not in runs and (match / "members.parquet").exists()):
        warnings.add(f"{folder} has no run.json, so it is left out of the study. Run that valuation again.")
    return sorted((_night(str(folder)) for folder in runs), key=lambda night: night.date)


def nights(sources: Sequence[Run], warnings: Warnings) -> list[RunReference]:
    """Returns the runs of a study, after checking that there are at least two and that they are in order."""
    runs = []
    for run in sources:
        if isinstance(run, str | os.PathLike) and not (pattern := located(run)).is_dir():
            runs += _matching(pattern, warnings)
        else:
            runs.append(_night(run))
    if len(runs) < 2:
        named = f"{runs[0].name} is the only run" if runs else "No run is given"
        raise InputError(f"{named}. A study needs two or more, with the earliest first.")
    for first, second in itertools.pairwise(runs):
        if first.date == second.date:
            raise InputError(
                f"{first.name} and {second.name} are both valued at {first.date}. Give one run for each date."
            )
        if first.date > second.date:
            raise InputError(
                f"The runs are out of order: {first.name} is valued at {first.date}, and {second.name} "
                f"at {second.date}. Give the earliest first, or give one glob in quotes, which is sorted by "
                "date."
            )
    return runs


def check_same_fund(
    names: tuple[str, str], ids: pl.Series, places: Any, recorded: pl.Series, age_errors: Any
) -> None:
    """Raises an error if two runs in turn seem to be of different funds.

    `places` has the later row of each of `ids`, or -1 if the member is gone. `recorded` has the ids of the
    recorded exits. `is_older_by` is each remaining member's later age, less the age that they should have
    reached.
    """
    pair, cure = f"{names[0]} and {names[1]} seem to be of different funds", "Give runs of one fund"
    shared = int((places >= 0).sum())
    if shared < _LEAST_SHARED * len(ids):
        shared += int(ids.filter(places < 0).is_in(recorded.implode()).sum())
    if shared < _LEAST_SHARED * len(ids):
        raise InputError(
            f"{pair}: only {shared:,} of the first's {len(ids):,} members are in the second or among the "
            f"exits. {cure}, in which each member keeps their member_id."
        )
    # An age in whole years is good only to a year.
    if 2 * (others := int((np.abs(age_errors) > 1.01).sum())) > len(age_errors):
        raise InputError(
            f"{pair}: {others:,} of the {len(age_errors):,} members with the same member_id have another "
            f"date of birth. {cure}, with each age as at its own valuation date."
        )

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

_LEAST_SHARED = 0.1  # of the earlier members, who are in the later run or among its exits


class Night(NamedTuple):
    """A run that is not open, so that a long series takes little memory."""

    folder: str
    name: str
    date: datetime.date
    run_id: str | None

    def open(self) -> Stored:
        stored = Stored(self.folder, self.name)
        if stored.run_id != self.run_id:
            raise stored.changed()
        return stored


def _night(run: Run) -> Night:
    stored = Stored(run)
    date = datetime.date.fromisoformat(stored.json("run.json")["valuation_date"])
    return Night(str(stored.folder), stored.name, date, stored.run_id)


def _matching(pattern: Place, warnings: Warnings) -> list[Night]:
    """In the order of their dates. Files, and the folders of studies and comparisons, are passed over."""
    folders = [folder for folder in matches_of(pattern) if folder.is_dir()]
    runs = [folder for folder in folders if (folder / "run.json").exists()]
    if not runs:
        raise InputError(
            f"{pattern}: no run is there. Give folders that `valuation run` wrote, or a glob such as "
            "'nights/*'."
        )
    for folder in (own for own in folders if own not in runs and (own / "members.parquet").exists()):
        warnings.add(f"{folder} has no run.json, so it is left out of the study. Run that valuation again.")
    return sorted((_night(str(folder)) for folder in runs), key=lambda night: night.date)


def nights(given: Sequence[Run], warnings: Warnings) -> list[Night]:
    found = []
    for run in given:
        if isinstance(run, str | os.PathLike) and not (pattern := located(run)).is_dir():
            found += _matching(pattern, warnings)
        else:
            found.append(_night(run))
    if len(found) < 2:
        named = f"{found[0].name} is the only run" if found else "No run is given"
        raise InputError(f"{named}. A study needs two or more, with the earliest first.")
    for first, second in itertools.pairwise(found):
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
    return found


def check_same_fund(
    names: tuple[str, str], ids: pl.Series, places: Any, recorded: pl.Series, is_older_by: Any
) -> None:
    """`places` is -1 for those of `ids` who are gone. `is_older_by` is how far each stayer's age is out."""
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
    if 2 * (others := int((np.abs(is_older_by) > 1.01).sum())) > len(is_older_by):
        raise InputError(
            f"{pair}: {others:,} of the {len(is_older_by):,} members with the same member_id have another "
            f"date of birth. {cure}, with each age as at its own valuation date."
        )

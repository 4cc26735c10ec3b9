"""One run of a study: its members, and the basis that held from its date."""

import dataclasses
import datetime
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from inputs.census.reader import Census
from inputs.errors import InputError
from inputs.files import dates
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from valuation.batch import exit_files
from valuation.pricing import census_fit, lives
from valuation.pricing.lives import Members
from valuation.pricing.model import Model
from valuation.runs import opening
from valuation.runs.stored import heads_of, status_codes
from valuation.study.series import RunReference

# A study needs no amount, unless a rate reads it. The rate is then not a number, and the row is left out.
_VITAL = ("missing sex", "missing birth_date", "missing hire_date")
_NOT_READ = ("joint_id", "stored al")


class Basis:
    """A run's settings, made ready to give the rates for any rows that have its census's columns."""

    def __init__(self, config: Config, census: pl.DataFrame) -> None:
        self._config, self._used = config, census_fit.columns_used(config)
        self._columns = [name for name in census.columns if name not in _NOT_READ]
        reader = self._reader(census)
        self.model = Model(config, census_fit.shape_of(reader))
        self._needs = census_fit.needs_of(self.model)

    def _reader(self, rows: pl.DataFrame) -> Census:
        return Census(rows[self._columns], self._config, self._used, Path())

    def check_columns(self, rows: pl.DataFrame) -> None:
        census_fit.check_columns(self.model, self._reader(rows), ())

    def members(self, rows: pl.DataFrame) -> tuple[Members, Any]:
        """Returns the members that can be read, at their exact ages, and their places among the rows."""
        reader = self._reader(rows)
        reader.use(self._needs)
        batch = reader.read(reader.parts(max(len(rows), 1))[0])
        if batch.problems.bad.any():
            kind = pl.col("kind")
            bad = batch.problems.frame().filter(~kind.str.starts_with("missing") | kind.is_in(_VITAL))["row"]
            batch = batch.only(~batch.identities["row"].is_in(bad.implode()).to_numpy())
        with np.errstate(all="ignore"):
            members = lives.from_batch(batch, self.model)
        batch.problems = Problems(batch.identities, {})
        census_fit.check_classes(self.model.resolved.rates, "assumptions", batch, members.lives)
        members, places = members.replaced(age=members.exact_age), batch.identities["row"].to_numpy() - 1
        if batch.problems.bad.any():
            sound = np.flatnonzero(~batch.problems.bad)
            return members.take(sound), places[sound]
        return members, places


class Run:
    """A stored run with its whole census in memory. `time` is its date, in years into the study."""

    def __init__(self, night: RunReference, start: datetime.date, groups: Mapping[str, pl.DataType]) -> None:
        """Reads the run. `start` is the study's first day, and `groups` has the columns that split it."""
        self.stored, self.date, self._groups = night.open(), night.date, groups
        self._start, self.time = start, dates.years_until(night.date, start)
        self.config = opening.without_extras(self.stored.config())
        census = self.stored.census()
        self.ids, self.status, self.al = (
            census["member_id"],
            status_codes(census),
            census["stored al"].to_numpy(),
        )
        self.heads, self._census = heads_of(census), census
        labels = self.stored.columns("members", [*groups]) if groups else pl.DataFrame()
        self.lacks = [name for name in groups if name not in labels.columns]
        self.rows = self._with_groups(census, labels.to_dict())
        self.stored.check_unchanged()

    def _with_groups(self, census: pl.DataFrame, labels: Mapping[str, pl.Series]) -> pl.DataFrame:
        """Returns the census with its group columns, named "group 0", "group 1" and so on.

        They are numbered because a group column may have the same name as any other column.
        """
        return census.with_columns(
            (pl.lit(labels[name]) if name in labels else pl.lit(None))
            .cast(kind, strict=False)
            .alias(f"group {place}")
            for place, (name, kind) in enumerate(self._groups.items())
        )

    def time_of(self, days: pl.Series) -> Floats:
        """Returns these dates as years from the start of the study."""
        return -dates.years_since(days, self._start)

    def with_same_columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Returns the rows with all of this run's columns. A column that the rows lack is null."""
        return rows.with_columns(
            (pl.col(name) if name in rows.columns else pl.lit(None)).cast(kind, strict=False).alias(name)
            for name, kind in self.rows.schema.items()
        )

    def exits(self) -> pl.DataFrame:
        """Returns the rows of the run's exits, with the same columns as `rows`."""
        names = {name: exit_files.label_name(name) for name in self._groups}
        labels = self.stored.columns("exits", [*names.values()])
        groups = {
            name: labels[stored_name] for name, stored_name in names.items() if stored_name in labels.columns
        }
        return self.with_same_columns(self._with_groups(self.stored.exits_as_census(), groups))

    @functools.cached_property
    def basis(self) -> Basis:
        return Basis(self.config, self._census)

    @functools.cached_property
    def _rates(self) -> Any:
        settings = self.config.settings
        return settings.assumptions, settings.plan, settings.tables, self.stored.json("tables.json")["tables"]

    def basis_since(self, earlier: "Run") -> Basis | None:
        """Returns the earlier run's basis for this run's rows.

        It is None if the rows lack a column that the basis reads.
        """
        if self._rates == earlier._rates:
            return self.basis
        today = {"valuation_date": self.date, "census": self.config.settings.census}
        settings = earlier.config.settings.model_copy(update=today)
        config = dataclasses.replace(earlier.config, settings=settings, rolled=self.time - earlier.time)
        try:
            basis = Basis(config, self._census)
            basis.check_columns(self._census.head(1))
        except InputError:
            return None
        return basis

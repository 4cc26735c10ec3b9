"""Turns the cells of one part of a census into a checked batch."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs import limits
from inputs.census import row_checks
from inputs.census.cells import AMOUNTS, CODED, DATES, MAY_BE_AHEAD, SMALL, UNKNOWN, Cells, as_label
from inputs.census.date_cells import DateCells
from inputs.census.headers import parts_of
from inputs.census.needs import Needs
from inputs.census.problems import Problems
from inputs.files import dates
from inputs.settings.sections import Census
from inputs.settings.values import STATUSES

Written = dict[str, pl.Series]
Values = dict[str, NDArray[Any]]
# Among a batch's values, where some rows' cells are empty.
STATUS_ASSUMED, SEX_UNKNOWN = "status assumed", "sex unknown"


@dataclass
class Batch:
    identities: pl.DataFrame  # row, member_id, joint_id
    values: dict[str, NDArray[Any]]  # NaN, or UNKNOWN for a code, where a cell is empty
    labels: pl.DataFrame  # columns that are only carried over
    problems: Problems
    texts: dict[str, pl.Series] = field(default_factory=dict)
    # The dates that give an age or service are not kept, except for a birth date whose month is needed.
    dates: dict[str, pl.Series] = field(default_factory=dict)
    own_names: frozenset[str] = frozenset()  # built-in names that head the user's own columns here
    # If the file is read for its exits: each row's exit, where `is_exit`. One who `has_left` is not valued.
    exits: pl.DataFrame | None = None

    def flag(self, name: str) -> NDArray[np.bool_]:
        """The column `is_exit` or `has_left` of `exits`. It is all false if no exits were read."""
        return np.zeros(len(self), bool) if self.exits is None else self.exits[name].to_numpy()

    def built_in(self, name: str) -> Any:
        """The column of a name that a later release added, or None if it is absent or is the user's own."""
        found = [own[name] for own in (self.values, self.texts, self.dates) if name in own]
        return found[0] if found and name not in self.own_names else None

    def __len__(self) -> int:
        return len(self.identities)

    def only(self, rows: NDArray[np.bool_]) -> "Batch":
        identities = self.identities.filter(rows)
        labels = self.labels.filter(rows) if self.labels.width else self.labels
        return Batch(
            identities,
            {name: column[rows] for name, column in self.values.items()},
            labels,
            Problems(identities, {}, self.problems.headers),
            {name: column.filter(rows) for name, column in self.texts.items()},
            {name: column.filter(rows) for name, column in self.dates.items()},
            self.own_names,
            None if self.exits is None else self.exits.filter(rows),
        )


@dataclass(frozen=True)
class Parser:
    """For the parts of one file."""

    cells: Cells
    dates: DateCells
    headers: Mapping[str, str]  # by our name
    needs: Needs
    options: Census
    today: datetime.date
    default_status: str | None
    reads_exits: bool

    def parse(self, written: Written, identities: pl.DataFrame) -> Batch:
        problems, rows, needs = Problems(identities, written, self.headers), len(identities), self.needs
        values = self._codes(written, problems, rows)
        for name in (*SMALL, *AMOUNTS, *needs.numbers, *needs.optional_numbers):
            if name in written:
                values[name] = self._amount(name, written, problems)
        if "service_months" in written:
            self._add_months(
                values, self.cells.numbers("service_months", written["service_months"], problems), problems
            )
        dated, days = {}, dict[str, pl.Series]()
        for span, name in zip(row_checks.SINCE, DATES, strict=True):
            if name in written:
                may_be_child = values["status"] >= STATUSES.index("survivor") if span == "age" else None
                read = self._days(name, written, may_be_child, problems)
                days |= {name: read} if span == "age" and needs.birth_month else {}
                years = dates.years_since(read, self.today)
                dated[span] = ~np.isnan(years)
                values[span] = np.where(dated[span], years, values[span]) if span in values else years
        absent = pl.Series(dtype=pl.Date).clear(rows)
        for name in needs.dates:
            to_come = values["status"] <= STATUSES.index("deferred") if name in MAY_BE_AHEAD else None
            days[name] = self._days(name, written, None, problems, to_come) if name in written else absent
        texts = {name: self._text(name, written, values, problems) for name in needs.texts}
        for name in {"age", "service"} - values.keys():
            values[name] = np.full(rows, np.nan)
        if "exit_date" in written and not self.reads_exits:
            self._check_leavers(values, self._days("exit_date", written, None, problems), problems)
        row_checks.check(values, dated, problems)
        for name in values.keys() & self.options.pay_history:
            wrong = (values[name] < 0) | (values[name] > limits.AMOUNT)
            problems.add(f"impossible {name}", wrong, "a past year's pay, {}, is negative or too large", name)
        return Batch(identities, values, pl.DataFrame(), problems, texts, days)

    def _codes(self, written: Written, problems: Problems, rows: int) -> Values:
        values: Values = {
            name: self.cells.codes(name, written[name], problems) for name in CODED if name in written
        }
        default = np.int8(STATUSES.index(self.default_status or "active"))
        status = values.setdefault("status", np.full(rows, default))
        empty = (status == UNKNOWN) & ~problems.unread("status") if "status" in written else np.True_
        if empty.any():
            status[empty] = default
            if "pension" in written and self.default_status is None:
                values[STATUS_ASSUMED] = np.broadcast_to(empty, rows)
        if "sex" not in values:
            values["sex"] = np.full(rows, UNKNOWN, np.int8)
        sex = values["sex"]
        if not self.needs.sex and sex.min(initial=0) == UNKNOWN:
            values[SEX_UNKNOWN], values["sex"] = sex == UNKNOWN, np.maximum(sex, 0)
        return values

    def _amount(self, name: str, written: Written, problems: Problems) -> NDArray[np.float64]:
        """In a sum of columns, an empty cell is 0 unless the first is."""
        first, *others = (self.cells.numbers(own, written[own], problems) for own in parts_of(name, written))
        for other in others:
            first = first + np.where(np.isnan(other), 0.0, other)
        return first

    def _days(
        self, name: str, written: Written, may_be_child: Any, problems: Problems, to_come: Any = None
    ) -> pl.Series:
        """Of a list of columns, the first that is filled."""
        first, *others = (
            self.dates.days(own, written[own], may_be_child, problems, to_come)
            for own in parts_of(name, written)
        )
        for other in others:
            first = first.fill_null(other)
        return first

    def _text(self, name: str, written: Written, values: Values, problems: Problems) -> pl.Series:
        """A column of codes has our own words, whatever the file's."""
        if name in CODED and name in values:
            return pl.Series([None, *CODED[name][0]]).gather(values[name] + 1)
        if name not in written:
            return pl.Series(dtype=pl.String).clear(len(problems.bad))
        text = as_label(self.cells.in_our_codes(name, written[name]))
        problems.refuse_errors(name, text)
        return text

    @staticmethod
    def _add_months(values: Values, months: NDArray[np.float64], problems: Problems) -> None:
        """They are what is over the whole years, or else the whole of the service."""
        years = values.get("service", np.full(len(months), np.nan))
        is_over = (months <= 12) & (years == np.floor(years))
        values["service"] = np.where(np.isnan(months), years, months / 12 + np.where(is_over, years, 0.0))
        wrong = ~is_over & (np.abs(months / 12 - years) >= 1)
        reason = "service {} and service_months {} neither agree nor add up; correct one"
        problems.add("impossible service_months", wrong, reason, "service", "service_months")

    def _check_leavers(self, values: Values, left: pl.Series, problems: Problems) -> None:
        """One who was hired again since is still active."""
        since = dates.years_since(left, self.today)
        gone = (values["status"] == 0) & (since >= 0) & ~(since > values["service"])
        reason = (
            "exit_date {} has passed, but the member is active; remove the row, give its status, or set "
            '[census] leavers = "exits"'
        )
        problems.add("has left", gone, reason, left)

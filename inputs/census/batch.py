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
from inputs.census.cells import AMOUNTS, CODED, DATES, MAY_BE_AHEAD, SMALL_NUMBERS, UNKNOWN, Cells, as_label
from inputs.census.date_cells import DateCells
from inputs.census.headers import parts_of
from inputs.census.needs import Needs
from inputs.census.problems import Problems
from inputs.files import dates
from inputs.settings.sections import Census
from inputs.settings.values import STATUSES

Written = dict[str, pl.Series]
Values = dict[str, NDArray[Any]]
# Keys in a batch's values. Each is a mask of the rows whose status or sex was empty, and was assumed.
STATUS_ASSUMED, SEX_UNKNOWN = "status assumed", "sex unknown"


@dataclass
class Batch:
    """The parsed columns of some rows of a census, with the problems that were found in them."""

    identities: pl.DataFrame  # row, member_id, joint_id
    values: dict[str, NDArray[Any]]  # NaN, or UNKNOWN for a code, where a cell is empty
    labels: pl.DataFrame  # columns that are only carried over
    problems: Problems
    texts: dict[str, pl.Series] = field(default_factory=dict)
    # The dates that give an age or service are not kept, except for a birth date whose month is needed.
    dates: dict[str, pl.Series] = field(default_factory=dict)
    own_names: frozenset[str] = frozenset()  # built-in names that head the user's own columns here
    # Set if exits are read. A row has an exit where `is_exit` is true, and is not valued where `has_left` is.
    exits: pl.DataFrame | None = None

    def flag(self, name: str) -> NDArray[np.bool_]:
        """Returns the column `is_exit` or `has_left` of `exits`. It is all false if no exits were read."""
        return np.zeros(len(self), bool) if self.exits is None else self.exits[name].to_numpy()

    def built_in(self, name: str) -> Any:
        """Returns a built-in column that was added after the first release.

        The result is None if the census lacks the column, or if that name heads a column of the user's own.
        """
        matches = [columns[name] for columns in (self.values, self.texts, self.dates) if name in columns]
        return matches[0] if matches and name not in self.own_names else None

    def __len__(self) -> int:
        return len(self.identities)

    def only(self, rows: NDArray[np.bool_]) -> "Batch":
        """Returns a batch of only the marked rows. It starts with no problems."""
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
    """Parses the parts of one census file into batches."""

    cells: Cells
    dates: DateCells
    headers: Mapping[str, str]  # by our name
    needs: Needs
    options: Census
    today: datetime.date
    default_status: str | None
    reads_exits: bool

    def parse(self, written: Written, identities: pl.DataFrame) -> Batch:
        """Returns the checked batch for these cells.

        Dates of birth, hire and joining become spans in years.
        """
        problems, rows, needs = Problems(identities, written, self.headers), len(identities), self.needs
        values = self._codes(written, problems, rows)
        for name in (*SMALL_NUMBERS, *AMOUNTS, *needs.numbers, *needs.optional_numbers):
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
            may_be_future = values["status"] <= STATUSES.index("deferred") if name in MAY_BE_AHEAD else None
            days[name] = (
                self._days(name, written, None, problems, may_be_future) if name in written else absent
            )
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
        """Returns the coded columns, such as status and sex, as numbers.

        An empty status takes the default.
        """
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
        """Returns the sum of the columns that give an amount.

        It is NaN where the first column is empty. An empty cell in any other column counts as 0.
        """
        first, *others = (
            self.cells.numbers(part, written[part], problems) for part in parts_of(name, written)
        )
        for other in others:
            first = first + np.where(np.isnan(other), 0.0, other)
        return first

    def _days(
        self, name: str, written: Written, may_be_child: Any, problems: Problems, may_be_future: Any = None
    ) -> pl.Series:
        """Returns a column of dates. If several columns give it, each row takes the first that is filled."""
        first, *others = (
            self.dates.days(part, written[part], may_be_child, problems, may_be_future)
            for part in parts_of(name, written)
        )
        for other in others:
            first = first.fill_null(other)
        return first

    def _text(self, name: str, written: Written, values: Values, problems: Problems) -> pl.Series:
        """Returns a column as text. A coded column has the engine's words, whatever words the file uses."""
        if name in CODED and name in values:
            return pl.Series([None, *CODED[name][0]]).gather(values[name] + 1)
        if name not in written:
            return pl.Series(dtype=pl.String).clear(len(problems.bad))
        text = as_label(self.cells.in_our_codes(name, written[name]))
        problems.refuse_errors(name, text)
        return text

    @staticmethod
    def _add_months(values: Values, months: NDArray[np.float64], problems: Problems) -> None:
        """Combines `service_months` with `service`, in years.

        Up to 12 months beside whole years are added to those years. Otherwise the months are the whole
        service.
        """
        years = values.get("service", np.full(len(months), np.nan))
        is_remainder = (months <= 12) & (years == np.floor(years))
        values["service"] = np.where(
            np.isnan(months), years, months / 12 + np.where(is_remainder, years, 0.0)
        )
        wrong = ~is_remainder & (np.abs(months / 12 - years) >= 1)
        reason = "service {} and service_months {} neither agree nor add up; correct one"
        problems.add("impossible service_months", wrong, reason, "service", "service_months")

    def _check_leavers(self, values: Values, exit_dates: pl.Series, problems: Problems) -> None:
        """Reports each active member whose exit date has passed, unless they were hired again since."""
        years_since_exit = dates.years_since(exit_dates, self.today)
        gone = (values["status"] == 0) & (years_since_exit >= 0) & ~(years_since_exit > values["service"])
        reason = (
            "exit_date {} has passed, but the member is active; remove the row, give its status, or set "
            '[census] leavers = "exits"'
        )
        problems.add("has left", gone, reason, exit_dates)

"""Reads the dates of one census file.

The order of day and month is decided once for the file. The calendar is decided once for each column.
"""

import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs import limits
from inputs.census.cells import DATES, MAY_BE_AHEAD, Cells, as_text, blanks_as_null
from inputs.census.census_file import CensusFile
from inputs.census.problems import Problems, label_of
from inputs.errors import InputError, OpenQuestion, Warnings, quoted, shown
from inputs.files import dates
from inputs.settings.sections import Census

ADULT = 15
_MOST_YEARS_AHEAD = 70
_BUILT_IN = (*DATES, *MAY_BE_AHEAD, "exit_date")
_NO_DATE = r"^(0+[-/.]0+[-/.]0+|0+/0?1/1900|0?1/0+/1900)( 0+:0+:0+)?$"
_SHORT_PLACEHOLDER = r"^(3[01]\W(12|(?i:de[cs]))|12\W3[01])\W99$|^0?1\W(0?1|(?i:jan))\W00$"
_TURN_OF_YEAR = r"(^|\D)(31\D12|12\D31|0?1\D0?1)(\D|$)"  # which may be a placeholder, in any year
# Between these days since 1970, a date is no placeholder and is not of the Buddhist era.
_USUAL = [(day - datetime.date(1970, 1, 1)).days for day in (datetime.date(1905, 1, 1), dates.LATEST)]


def _are_usual(days: pl.Series) -> bool:
    numbers: Any = days.to_physical()
    first, last = _USUAL
    return days.null_count() == len(days) or (first <= numbers.min() and numbers.max() <= last)


class DateCells:
    def __init__(
        self,
        cells: Cells,
        file: CensusFile,
        headers: Mapping[str, str],
        options: Census,
        today: datetime.date,
        warnings: Warnings,
    ) -> None:
        """`headers` has the file's header for each of our names."""
        self._cells, self._file, self._headers = cells, file, headers
        self._options, self._today, self._warnings = options, today, warnings
        self._dates: dict[tuple[str, datetime.date, dates.Calendar], datetime.date | None] = {}
        self._scanned: dict[str, list[str]] = {}
        self._eras: dict[str, bool | None] = {}
        self.other_dates: Sequence[str] = ()

    def days(
        self,
        name: str,
        written: pl.Series,
        may_be_child: NDArray[np.bool_] | None,
        problems: Problems,
        may_be_future: NDArray[np.bool_] | None = None,
    ) -> pl.Series:
        """Returns the column as dates, with null where there is no date.

        The two masks help to find the century of a year that has two digits.
        """
        written = self._dates_of_timestamps(name, written) if written.dtype == pl.Datetime else written
        written = self._cells.replaced(name, written)
        if written.dtype == pl.Date and _are_usual(written):
            return written
        if written.dtype != pl.Date or self._calendar(name).is_buddhist:
            written = self._parse_text(
                name, blanks_as_null(as_text(written)), may_be_child, problems, may_be_future
            )
            # So that the settings can also name a date as 1970-01-01, however the file writes it.
            if (replaced := self._cells.replaced(name, written)).dtype == pl.Date:
                written = replaced
        return self._without_placeholders(name, written)

    def _without_placeholders(self, name: str, days: pl.Series) -> pl.Series:
        """Returns the dates with null in place of placeholders such as 9999-12-31.

        A column of the user's own is left alone, since a formula may rely on its placeholders.
        """
        if name.partition("+")[0] not in _BUILT_IN or _are_usual(days):
            return days
        empty = dates.is_placeholder(days)
        if "birth_date" in name:  # at an early valuation date, someone may truly have been born then
            empty &= ~days.dt.year().is_between(self._today.year - limits.AGE, self._today.year)
        self._cells.interpretations |= {
            (name, f"{day} as empty"): None for day in days.filter(empty).cast(pl.String).unique()
        }
        return days.set(empty.fill_null(False), None)

    def _parse_text(
        self,
        name: str,
        written: pl.Series,
        may_be_child: NDArray[np.bool_] | None,
        problems: Problems,
        may_be_future: NDArray[np.bool_] | None,
    ) -> pl.Series:
        is_iso = written.str.contains(r"^\d{4}-\d\d-\d\d$").all() and "%" not in (
            self._options.date_format or ""
        )
        if not is_iso or str(written.min()).startswith("0"):
            written = written.set(written.str.contains(_NO_DATE).fill_null(False), None)
        if is_iso and not (str(written.drop_nulls().max()) > "24" and self._calendar(name).is_buddhist):
            read = written.str.to_date("%Y-%m-%d", strict=False)
        else:
            self._doubt_short_placeholders(name, written)
            read = self._read_dates(name, written, -ADULT if "birth_date" in name else 0)
            if may_be_future is not None:
                read = self._read_dates(name, written, _MOST_YEARS_AHEAD).zip_with(
                    pl.Series(may_be_future), read
                )
            if may_be_child is not None and may_be_child.any():
                differs = read != self._read_dates(name, written, 0)
                is_ambiguous = differs.fill_null(False).to_numpy() & may_be_child
                problems.add(
                    "ambiguous century",
                    is_ambiguous,
                    f"{label_of(name)} '{{}}' may be a child's or a centenarian's; write the year in full",
                    name,
                )
        problems.unreadable(name, (read.is_null() & written.is_not_null()).to_numpy(), "a date")
        return read

    def _read_dates(self, name: str, written: pl.Series, most_years_ahead: int) -> pl.Series:
        """Parses each distinct cell once. A two-digit year is at most `most_years_ahead` after today."""
        latest = (
            datetime.date(self._today.year + most_years_ahead, 12, 31) if most_years_ahead else self._today
        )
        distinct, calendar = written.drop_nulls().unique().sort(), self._calendar(name)
        for cell in distinct:
            if (cell, latest, calendar) not in self._dates:
                self._dates[cell, latest, calendar] = dates.parse_one(
                    cell, self._date_order, self._options.date_format, latest, calendar
                )
        read = pl.Series([self._dates[cell, latest, calendar] for cell in distinct], dtype=pl.Date)
        return written.replace_strict(distinct, read, default=None, return_dtype=pl.Date)

    def _distinct(self, name: str) -> list[str]:
        """Returns the distinct cells of a whole column, which is scanned only once.

        The cache is a plain dict, since a cluster's workers get it by pickle.
        """
        if name not in self._scanned:
            self._scanned[name] = self._cells.distinct(name)
        return self._scanned[name]

    @functools.cached_property
    def _proven_orders(self) -> dict[str, str]:
        dated = (*DATES, "exit_date", *self.other_dates)
        names = [name for name in self._headers if name.partition("+")[0] in dated]
        return dates.orders_in(sorted({cell for name in names for cell in self._distinct(name)}))

    def _date_order(self, value: str) -> str:
        """Returns whether the day or the month comes first. `value` is the cell that an error would show."""
        if self._options.date_format:
            return dates.order_of(self._options.date_format)
        orders = self._proven_orders
        if len(orders) == 1:
            self._cells.interpretations["dates", next(iter(orders)).replace("_", " ")] = None
            return next(iter(orders))
        cause = f"{shown(value)} may be day-first or month-first, and no date in the file settles it"
        if orders:
            cause = (
                f"{shown(orders[dates.DAY_FIRST])} is day-first but "
                f"{shown(orders[dates.MONTH_FIRST])} is month-first"
            )
        raise OpenQuestion(
            f"{self._file.name}: the dates are ambiguous: {cause}. "
            'Set [census] date_format = "%d/%m/%Y" or "%m/%d/%Y".',
            {("date_format",): "%d/%m/%Y"},
        )

    def _is_buddhist(self, name: str) -> bool | None:
        """Whether most of the column's years are of the Buddhist era.

        It is None if no year has four digits.
        """
        if name not in self._eras:
            cells = pl.Series(self._distinct(name), dtype=pl.String)
            cells = cells.filter(~cells.str.contains(_TURN_OF_YEAR))
            years = (
                cells.str.extract(r"(?:^|\D)(\d{4})(?:\D|$|\d{4}$)").drop_nulls().cast(pl.Int64, strict=False)
            )
            self._eras[name] = (
                2 * years.is_in(dates.BUDDHIST_YEARS).sum() > len(years) if len(years) else None
            )
        return self._eras[name]

    def _calendar(self, name: str) -> dates.Calendar:
        """Returns how a column counts its years and days.

        A column of the user's own, or one that shows no year in full, has the same era as the dates of birth.
        """
        by_its_years = self._is_buddhist(name) if name.partition("+")[0] in _BUILT_IN else None
        is_buddhist = bool(self._is_buddhist("birth_date") if by_its_years is None else by_its_years)
        if is_buddhist:
            self._cells.interpretations[name, "Buddhist years"] = None
        if self._file.day_zero != dates.DAY_ZERO:
            self._cells.interpretations[name, f"serial numbers from {self._file.day_zero}"] = None
        return dates.Calendar(self._file.day_zero, is_buddhist)

    def _doubt_short_placeholders(self, name: str, written: pl.Series) -> None:
        """Warns of 31/12/99 and 01/01/00. Each may be a true date, or a placeholder that lost its century."""
        cells = written.filter(written.str.contains(_SHORT_PLACEHOLDER))
        is_common = len(cells) > max(1, len(written) / 5)
        if len(cells) and (is_common or name.startswith("exit_date")):
            key, cell = label_of(name), cells[0]
            self._warnings.add(
                f"{self._file.name}: {shown(cell)} in {shown(self._headers[name])} is read as a date, but "
                f'may stand for no date. If so, set [census] values.{key} = {{ {quoted(cell)} = "" }}. '
                "If not, write its year in full.",
                {("values", key, cell): ""},
            )

    def _dates_of_timestamps(self, name: str, moments: pl.Series) -> pl.Series:
        """Returns the date of each timestamp, in `census.time_zone` if that is set."""
        zone, days = self._options.time_zone, moments.dt.date()
        # The hour of a placeholder means nothing, and another zone could move it to another day.
        is_real = pl.repeat(True, len(days), eager=True) if _are_usual(days) else ~dates.is_placeholder(days)
        if zone:
            try:
                return moments.dt.convert_time_zone(zone).dt.date().zip_with(is_real, days)
            except pl.exceptions.PolarsError:
                raise InputError(
                    f"census.time_zone: {shown(zone)} is not a known zone. Give one such as Asia/Jakarta."
                ) from None
        if ((moments.dt.hour() >= 15) & is_real).any():
            self._warnings.add(
                f"{self._file.name}: {shown(self._headers[name])} has times late in the day, and the dates "
                "were taken as they stand. "
                'If they are local midnights stored in UTC, set [census] time_zone = "Asia/Jakarta".',
                {("time_zone",): "Asia/Jakarta"},
            )
        return days

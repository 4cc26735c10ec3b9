"""Turns the cells of one census file into numbers. What a file leaves open is decided once, for all of it."""

import datetime
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs.census.problems import Problems
from inputs.census.sources import CensusFile
from inputs.errors import InputError, Warnings, shown
from inputs.files import amounts, dates
from inputs.files.names import plain
from inputs.settings.sections import Census

STATUSES = ("active", "deferred", "pensioner", "disabled", "survivor", "child")
SEXES = ("M", "F")
UNKNOWN = -1
DATES = ("birth_date", "hire_date", "join_date", "spouse_birth_date")
# Never in the thousands, so a mark in them is a decimal mark.
SMALL = (
    "age",
    "service",
    "membership",
    "spouse_age",
    "retirement_age",
    "survivor_fraction",
    "guarantee_years",
    "pension_increase",
)
AMOUNTS = ("salary", "pension", "contributions", "past_pay", "fund", "count")
_ADULT = 15
_BLANKS = ["", "-", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"]


def _coded(*groups: str) -> dict[str, int]:
    return {word: code for code, words in enumerate(groups) for word in words.split()}


_SEX_WORDS = _coded("m male man l laki laki_laki lakilaki lelaki pria", "f female woman w wanita perempuan")
CODED = {
    "sex": (SEXES, _SEX_WORDS),
    "spouse_sex": (SEXES, _SEX_WORDS),
    "status": (
        STATUSES,
        _coded(
            "active aktif",
            "deferred ditunda tunda",
            "pensioner retired pensiunan pensiun",
            "disabled cacat",
            "survivor widow widower janda duda janda_duda",
            "child orphan anak",
        ),
    ),
    "married": (
        ("0", "1"),
        _coded(
            "0 0_0 false no n single tidak belum belum_kawin tidak_kawin belum_menikah lajang tk",
            "1 1_0 true yes y married ya kawin menikah k",
        ),
    ),
}


def as_text(column: pl.Series) -> pl.Series:
    """Whole numbers lose a trailing .0, so that 17 and 17.0 are one id."""
    text = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
    return text.str.replace(r"\.0*$", "") if column.dtype.is_float() or column.dtype.is_decimal() else text


def as_label(column: pl.Series) -> pl.Series:
    """Trimmed text, and null for an empty cell."""
    text = as_text(column).str.strip_chars()
    return text.set(text.eq_missing(""), None)


def _present(column: pl.Series) -> pl.Series:
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Binary):
        return column
    trimmed = column.cast(pl.String).str.strip_chars()
    return trimmed.set(trimmed.is_in(_BLANKS).fill_null(False), None)


class Cells:
    def __init__(
        self,
        file: CensusFile,
        headers: Mapping[str, str],
        options: Census,
        today: datetime.date,
        warnings: Warnings,
    ) -> None:
        """`headers` has the file's header for each of our names."""
        self._file, self._headers, self._options = file, headers, options
        self._today, self._warnings = today, warnings
        self._dates: dict[tuple[str, bool], datetime.date | None] = {}
        self.other_dates: Sequence[str] = ()
        self._marks: dict[str, set[str]] = {}

    def _column(self, name: str) -> pl.LazyFrame:
        return (
            self._file.scan()
            .select(pl.selectors.by_name(self._headers[name]).cast(pl.String).alias("cell"))
            .drop_nulls()
        )

    def _distinct(self, *names: str) -> list[str]:
        present = [self._column(name).unique().collect()["cell"] for name in names if name in self._headers]
        return sorted({value for column in present for value in column})

    def codes(self, name: str, written: pl.Series, problems: Problems) -> NDArray[np.int8]:
        """The place of each cell among the column's choices, or UNKNOWN."""
        choices, words = CODED[name]
        if choices == ("0", "1") and (written.dtype.is_integer() or written.dtype == pl.Boolean):
            numbers = written.cast(pl.Int8, strict=False)
            if numbers.null_count() == written.null_count() and numbers.is_between(0, 1).all():
                return numbers.fill_null(UNKNOWN).to_numpy(writable=True)
        text = written.cast(pl.String)
        codes, left = np.full(len(text), UNKNOWN, np.int8), len(text) - text.null_count()
        for code, choice in enumerate(choices):
            if left:
                matches = text.eq_missing(choice).to_numpy()
                codes += matches * np.int8(code + 1)
                left -= int(np.count_nonzero(matches))
        if not left:
            return codes
        text = _present(text)
        found = {
            cell: words.get(plain(cell), UNKNOWN) if not cell.startswith("-") else UNKNOWN
            for cell in text.drop_nulls().unique()
        }
        if choices == SEXES:
            found |= {cell: self._p_code for cell in found if plain(cell) == "p"}
        codes = text.replace_strict(found, default=UNKNOWN, return_dtype=pl.Int8).to_numpy(writable=True)
        problems.unreadable(
            name, (codes == UNKNOWN) & text.is_not_null().to_numpy(), f"one of {', '.join(choices)}"
        )
        return codes

    @functools.cached_property
    def _p_code(self) -> int:
        if self._options.p_means:
            return int(self._options.p_means == "female")
        words = {plain(cell) for cell in self._distinct("sex", "spouse_sex")}
        woman, man = bool(words & {"l", "laki_laki", "laki"}), bool(words & {"w", "wanita"})
        if woman == man:
            raise InputError(
                f"{self._file.name}: the sex P is ambiguous here: "
                "it is a woman (perempuan) beside L, and a man (pria) beside W. "
                'Set [census] p_means = "female" or "male".'
            )
        return int(woman)

    def numbers(self, name: str, written: pl.Series, problems: Problems) -> NDArray[np.float64]:
        """NaN where a cell is empty or unreadable."""
        written = _present(written)
        settle = None if name in SMALL else functools.partial(self._decimal_mark, name)
        numbers = amounts.parse(written, settle, self._options.decimal_mark)
        if numbers.null_count() > written.null_count():
            problems.unreadable(name, (numbers.is_null() & written.is_not_null()).to_numpy(), "a number")
        elif name in AMOUNTS[2:]:
            problems.unreadable(name, numbers.is_nan().fill_null(False).to_numpy(), "a finite number")
        return numbers.to_numpy()

    def _marks_of(self, name: str) -> set[str]:
        if name not in self._marks:
            text = self._file.types[self._headers[name]] == pl.String
            self._marks[name] = (
                amounts.marks_in(rows["cell"] for rows in self._column(name).collect_batches())
                if text
                else set()
            )
        return self._marks[name]

    def _decimal_mark(self, name: str, value: str) -> str:
        others = [other for other in self._headers if other in SMALL + AMOUNTS]
        marks = self._marks_of(name) or set().union(*map(self._marks_of, others))
        if len(marks) != 1:
            raise amounts.ambiguous(
                self._file.name, self._headers[name], value, 'Set [census] decimal_mark = "," or ".".'
            )
        return next(iter(marks))

    def days(
        self, name: str, written: pl.Series, may_be_child: NDArray[np.bool_] | None, problems: Problems
    ) -> pl.Series:
        if written.dtype == pl.Datetime:
            return self._days_of(name, written)
        if written.dtype == pl.Date:
            return written
        written = _present(as_text(written))
        is_iso = written.str.contains(r"^\d{4}-\d\d-\d\d$").all() and "%" not in (
            self._options.date_format or ""
        )
        if is_iso:
            read = written.str.to_date("%Y-%m-%d", strict=False)
        else:
            read = self._read_dates(written, adult=name.endswith("birth_date"))
            if may_be_child is not None and may_be_child.any():
                either = (read != self._read_dates(written, adult=False)).fill_null(
                    False
                ).to_numpy() & may_be_child
                problems.add(
                    "ambiguous century",
                    either,
                    f"{name} '{{}}' may be a child's or a centenarian's; write the year in full",
                    name,
                )
        problems.unreadable(name, (read.is_null() & written.is_not_null()).to_numpy(), "a date")
        return read

    def _read_dates(self, written: pl.Series, adult: bool) -> pl.Series:
        latest = datetime.date(self._today.year - _ADULT, 12, 31) if adult else self._today
        distinct = written.drop_nulls().unique().sort()
        for cell in distinct:
            if (cell, adult) not in self._dates:
                self._dates[cell, adult] = dates.parse_one(
                    cell, self._date_order, self._options.date_format, latest
                )
        read = pl.Series([self._dates[cell, adult] for cell in distinct], dtype=pl.Date)
        return written.replace_strict(distinct, read, default=None, return_dtype=pl.Date)

    @functools.cached_property
    def _proven_orders(self) -> dict[str, str]:
        return dates.orders_in(self._distinct(*DATES, *self.other_dates))

    def _date_order(self, value: str) -> str:
        if self._options.date_format:
            return dates.order_of(self._options.date_format)
        orders = self._proven_orders
        if len(orders) == 1:
            return next(iter(orders))
        cause = f"{shown(value)} may be day-first or month-first, and no date in the file settles it"
        if orders:
            cause = (
                f"{shown(orders[dates.DAY_FIRST])} is day-first but "
                f"{shown(orders[dates.MONTH_FIRST])} is month-first"
            )
        raise InputError(
            f"{self._file.name}: the dates are ambiguous: {cause}. "
            'Set [census] date_format = "%d/%m/%Y" or "%m/%d/%Y".'
        )

    def _days_of(self, name: str, moments: pl.Series) -> pl.Series:
        zone = self._options.time_zone
        if zone:
            try:
                return moments.dt.convert_time_zone(zone).dt.date()
            except pl.exceptions.PolarsError:
                raise InputError(
                    f"census.time_zone: {shown(zone)} is not a known zone. Give one such as Asia/Jakarta."
                ) from None
        if (moments.dt.hour() >= 15).any():
            self._warnings.add(
                f"{self._file.name}: {name} has times late in the day, and the dates were "
                "taken as they stand. "
                'If they are local midnights stored in UTC, set [census] time_zone = "Asia/Jakarta".'
            )
        return moments.dt.date()

"""Some rows from all through a census, read roughly, so that a column can be judged by what it holds.

Nothing here depends on a header or a language. A date is read only as its year, which needs neither the order
of day and month nor the month's name.
"""

import datetime
import functools
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs.census.cells import BLANKS, CODED
from inputs.census.census_file import CensusFile
from inputs.census.date_cells import ADULT
from inputs.files import amounts, dates
from inputs.files.names import plain

Numbers = NDArray[np.float64]  # one for each row of the sample, and NaN where there is none
Rows = NDArray[np.bool_]  # marks some rows of the sample
_ROWS, _CELLS, _RUNS = 5_000, 200_000, 5
_RARE_ROWS, _FIRST_CELLS = 100, 5
_CONTEXT = ("birth_date", "age", "hire_date", "service", "salary", "status", "sex", "married", "exit_date")
_YOUNG_WORKFORCE, _YEARS_AHEAD = 25, 50
_NEARLY_ALL = 0.9
# The year, in 2024-03-31, 20240331, "31 de março de 2024" and "Mar 2024", and then in 31/03/24.
_FULL_YEAR = (
    r"^(?:(\d{4})(?:[01]\d[0-3]\d|(?:\D{1,12}\d\d?){0,2}\D?)"
    r"|(?:\D{0,25}\d\d?(?:\D{1,12}\d\d?)?\D{1,25}|\p{L}{3,10}\W{1,3})(\d{4})\D{0,3})$"
)
_SHORT_YEAR = r"^\d\d?[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ](\d\d)$"
_TIME = r"[T ,]+\d\d?:\d\d.*$"
_MAY_BE_AMOUNT = r"\D{0,5}\d[\d\s.,'’]*([eE][-+]?\d+)?\D{0,5}"
_SERIALS = (10_000, 80_000)  # from 1927 to 2119


def are_nearly_all(true: Rows, among: Rows) -> bool:
    """Whether `true` holds for nearly all the rows that `among` marks. It is false if none is marked."""
    return bool(among.any() and true[among].mean() >= _NEARLY_ALL)


def _first_figures(text: pl.Series) -> list[str]:
    """Returns the first few cells that have a digit other than 0."""
    cells = [*filter(None, text.to_list())]
    return [*itertools.islice(filter(re.compile("[1-9]").search, cells), _FIRST_CELLS)]


def _may_be_date(cell: str, serials: bool) -> bool:
    """Whether a cell could be a date, by a quick test that spares most columns the full one."""
    if re.fullmatch(r"\d+(\.\d+)?", cell):
        return bool(
            re.fullmatch(r"(1[789]|2\d|99)\d\d([01]\d[0-3]\d)?", cell)
            or (serials and _SERIALS[0] <= float(cell) <= _SERIALS[1])
        )
    return bool(re.search(r"\d{4}|\d\D+\d\d$", re.sub(_TIME, "", cell)))


class Sample:
    def __init__(
        self,
        files: Sequence[CensusFile],
        found: Mapping[str, str],
        wanted: Sequence[str],
        today: datetime.date,
    ) -> None:
        """The files must have the same headers.

        `found` has the columns in use, and `wanted` those to judge.
        """
        self._files, self.today = files, today
        self._found = {
            name: found[name] for name in _CONTEXT if name in found and self._is_plain(found[name])
        }
        self.headers = [header for header in dict.fromkeys(wanted) if self._is_plain(header)]
        self._wanted = {*self.headers}
        self._read = pl.selectors.by_name(*dict.fromkeys([*self._found.values(), *self.headers]))

    def _is_plain(self, header: str) -> bool:
        kinds = [file.types[header] for file in self._files]
        return not any(
            kind.is_nested() or kind in (pl.Object, pl.Binary, pl.Duration, pl.Time) for kind in kinds
        )

    def _runs(self, size: int) -> list[pl.LazyFrame]:
        """Returns runs of rows, about `size` rows in all, spread from the first row to the last.

        The first rows alone would not do, since an export often lists its leavers together.
        """
        starts = np.cumsum([0] + [file.rows for file in self._files])
        if starts[-1] <= size and len(self._files) <= _RUNS:
            return [file.scan() for file in self._files]
        length, runs = max(size // _RUNS, 1), []
        for row in np.unique(np.linspace(0, max(starts[-1] - 1, 0), _RUNS).astype(int)):
            number = min(int(np.searchsorted(starts, row, "right")), len(self._files)) - 1
            file = self._files[number]
            runs.append(
                file.scan(max(min(int(row - starts[number]), file.rows - length), 0), min(length, file.rows))
            )
        return runs

    @functools.cached_property
    def _rows(self) -> pl.DataFrame:
        """The sampled rows, as text.

        If a column has one value in all the runs, rows that differ are added.
        """
        runs = self._collected(self._runs(min(_ROWS, _CELLS // max(len(self.headers), 1))))
        rows = pl.concat(map(_as_text, runs))
        if len(rows) >= sum(file.rows for file in self._files) or not len(runs[0]):
            return rows
        constant = [runs[0][header][:1] for header in self.headers if rows[header].n_unique() == 1]

        def differing(file: CensusFile) -> pl.LazyFrame:
            tests = (
                pl.selectors.by_name(cell.name).ne_missing(
                    pl.lit(cell[0], cell.dtype) if file.types[cell.name] == cell.dtype else None
                )
                for cell in constant
            )
            return file.scan().filter(pl.any_horizontal(tests)).head(_RARE_ROWS)

        rare = self._collected([*map(differing, self._files)]) if constant else []
        return pl.concat([rows, *map(_as_text, rare)]).head(2 * _ROWS)

    def _collected(self, runs: Sequence[pl.LazyFrame]) -> list[pl.DataFrame]:
        return [run.select(self._read).collect(engine="streaming") for run in runs]

    def has(self, header: str) -> bool:
        return header in self._wanted

    @functools.cached_property
    def varying(self) -> set[str]:
        """The columns whose cells are not all alike."""
        counts = self._rows.select(pl.all().n_unique()).row(0, named=True) if self.headers else {}
        return {header for header in self.headers if counts[header] > 1}

    def text(self, header: str) -> pl.Series:
        return self._rows[header].alias("cell")  # Polars would take a name such as "^a$" for a pattern

    def numbers(self, header: str) -> Numbers:
        """Returns the column as numbers.

        Only their rough size matters, so 1.234 is read as over a thousand.
        """
        text = self.text(header)
        if not any(re.fullmatch(_MAY_BE_AMOUNT, cell) for cell in _first_figures(text)):
            return np.full(len(text), np.nan)
        is_typed = self._files[0].types[header].is_numeric()
        mark = "," if text.str.contains(r"\.\d{3}(\D|$)").any() else "."
        return amounts.parse(text, None if is_typed else lambda _: mark).to_numpy()

    def years(self, header: str, latest: int, serials: bool = False) -> Numbers:
        """Returns the year of each date in the column. All are NaN unless the column holds dates.

        A year that has two digits is no later than `latest`. A placeholder such as 9999-12-31, and a cell
        that has no digit but 0, count as empty.
        """
        text = self.text(header)
        if not any(_may_be_date(cell, serials) for cell in _first_figures(text)):
            return np.full(len(text), np.nan)
        cell = pl.col("cell")
        if all(file.types[header] in (pl.Date, pl.Datetime) for file in self._files):
            year, short = cell.str.head(4), pl.lit(None)
        else:
            full = cell.str.extract_groups(_FULL_YEAR).struct
            year, short = pl.coalesce(full[0], full[1]), cell.str.extract(_SHORT_YEAR)
        year, short = (digits.cast(pl.Float64, strict=False) for digits in (year, short))
        serial = cell.cast(pl.Float64, strict=False)
        is_buddhist = year.is_between(dates.BUDDHIST_YEARS[0], dates.BUDDHIST_YEARS[-1])
        read = pl.coalesce(
            pl.when(is_buddhist).then(year - dates.BUDDHIST_ERA).otherwise(year),
            latest - (latest - short) % 100,
            pl.when(serial.is_between(*_SERIALS) & serials).then(self._year_of_serial(serial)),
        )
        cells = text.str.replace(_TIME, "").to_frame("cell")
        has_figures = cells["cell"].str.contains("[1-9]").fill_null(False).to_numpy()
        years = cells.select(read).to_series().to_numpy()
        is_real = (years > dates.DAY_ZERO_OF_1904.year) & (years < self.today.year + 100)
        return np.where(is_real & are_nearly_all(~np.isnan(years), has_figures), years, np.nan)

    def _year_of_serial(self, serial: pl.Expr) -> pl.Expr:
        day_zero = self._files[0].day_zero
        return (day_zero.year + (day_zero.timetuple().tm_yday + serial - 0.5) / 365.25).floor()

    @functools.cached_property
    def _has_serials(self) -> bool:
        """Whether a number such as 45382 may be a date: in a workbook, or if known dates are such numbers."""
        dated = [self.text(self._found[name]) for name in ("birth_date", "hire_date") if name in self._found]
        return self._files[0].is_workbook or any(cells.str.contains(r"^\d{5}$").any() for cells in dated)

    def later_years(self, header: str) -> Numbers:
        """Returns the years of a column whose dates may lie ahead, such as dates of exit or retirement."""
        latest = self.today.year + _YEARS_AHEAD
        years = self.years(header, latest, serials=True)
        # Elsewhere, numbers of five digits are taken for dates only if none would be far ahead.
        is_likely = self._has_serials or not (years > self.today.year + 1).any()
        return years if is_likely else self.years(header, latest)

    def _year_of(self, date: str, span: str, latest: int) -> Numbers:
        if date in self._found:
            return self.years(self._found[date], latest, serials=True)
        spans = self.known(span).str.extract(r"^(\d{1,3})").cast(pl.Float64, strict=False)
        return self.today.year - 1 - spans.to_numpy()

    @functools.cached_property
    def born(self) -> Numbers:
        return self._year_of("birth_date", "age", self.today.year - ADULT)

    @functools.cached_property
    def hired(self) -> Numbers:
        """The year of hire. If it is not known, this is the year in which the member reached working age."""
        years = self._year_of("hire_date", "service", self.today.year)
        return np.where(np.isnan(years), self.born + ADULT, years)

    @functools.cached_property
    def pay(self) -> Numbers:
        return (
            self.numbers(self._found["salary"])
            if "salary" in self._found
            else np.full(len(self._rows), np.nan)
        )

    def known(self, name: str) -> pl.Series:
        """Returns the cells of a column in use, by our name for it. They are null if the file lacks it."""
        return (
            self.text(self._found[name])
            if name in self._found
            else pl.Series(dtype=pl.String).clear(len(self._rows))
        )

    def in_service(self, own_codes: Mapping[str, str]) -> Rows:
        """Marks the rows of active members, as far as the status and the date of leaving show."""
        statuses, codes = self.known("status"), {plain(code): meant for code, meant in own_codes.items()}
        meant = {cell: plain(codes.get(plain(cell), cell)) for cell in statuses.drop_nulls().unique()}
        active = [cell for cell, word in meant.items() if CODED["status"][1].get(word) == 0]
        by_default = any(file.default_status in (None, "active") for file in self._files)
        serving = statuses.is_in(active).fill_null(by_default).to_numpy()
        if "exit_date" not in self._found:
            return serving
        return serving & ~(self.later_years(self._found["exit_date"]) <= self.today.year)

    def could_be(self, name: str, header: str) -> bool:
        """Whether the cells under `header` would suit the required column `name`, such as birth_date."""
        text, every = self.text(header), np.ones(len(self._rows), bool)
        if name == "member_id":
            return text.n_unique() == len(text) and bool(
                text.str.contains(r"^[\w./]*\d\w*$|^\D+-\d+$").fill_null(False).all()
            )
        if name == "sex":
            codes = {*map(plain, text.drop_nulls().unique().head(3))}
            return len(codes) == 2 and codes - {"p"} <= CODED["sex"][1].keys()
        if name == "birth_date":
            ages = self.today.year - self.years(header, self.today.year - ADULT, self._has_serials)
            return are_nearly_all(ages >= ADULT, every) and bool(np.nanmedian(ages) > _YOUNG_WORKFORCE)
        if name == "hire_date":
            years = self.later_years(header)
            return are_nearly_all((years >= self.born + ADULT) & (years <= self.today.year), every)
        return False


def _as_text(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows as trimmed text, with null for an empty cell or a placeholder date."""
    days = [column.dt.date() for column in rows if column.dtype in (pl.Date, pl.Datetime)]
    rows = rows.with_columns(
        [dates.printable(column.set(dates.is_placeholder(column), None)) for column in days]
    )
    rows = rows.with_columns(pl.selectors.float().fill_nan(None).cast(pl.String).str.strip_suffix(".0"))
    text = pl.all().cast(pl.String).str.strip_chars()
    return rows.select(pl.when(~text.is_in(BLANKS)).then(text))

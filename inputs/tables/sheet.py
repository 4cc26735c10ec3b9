"""One table's columns of keys and values, as numbers."""

import math
import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from inputs import limits
from inputs.errors import InputError, Warnings, quoted, shown, suggestion
from inputs.files import amounts, grid
from inputs.files.names import plain
from inputs.tables import labels
from inputs.tables.locating import Found
from inputs.tables.table import LONGEST_NAME, UNITS, Table, TableSelection

_NOT_VALUES = ("no", "index_level_0", "note", "notes", "remarks", "source", "keterangan", "catatan", "sumber")
_DIGIT = re.compile(r"\d")
_BLANKS = ["-", "–", "—", "n/a", "N/A", "NA", "..", "."]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of values, with its labels and the key columns that belong to it."""

    header: str
    group: str
    letter: str
    cells: pl.Series
    keys: dict[str, pl.Series]  # where tables stand side by side, each has its own keys on its left

    @property
    def label(self) -> str:
        return f"{self.group} {self.header}".strip() or self.letter

    @property
    def sex(self) -> str | None:
        return labels.sex_named(self.header) or labels.sex_named(self.group, letters=False)


def _holds_values(header: str, cells: pl.Series) -> bool:
    """Whether a column holds values, and not notes or row numbers.

    A column that names a sex counts even when it is empty. Otherwise the other sex's rates would be used for
    it.
    """
    is_text = cells.dtype == pl.String
    has_figures = any(map(_DIGIT.search, filter(None, cells))) if is_text else cells.null_count() < len(cells)
    return bool(labels.sex_named(header) or (has_figures and header and plain(header) not in _NOT_VALUES))


def _simplified_keys(keys: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """Joins age_from and age_to into one band of ages, and drops a year that is the same in every row."""
    if {"age_from", "age_to"} <= keys.keys():
        low, high = (keys[name].cast(pl.String).str.strip_suffix(".0") for name in ("age_from", "age_to"))
        keys = keys | {"age": (low + "-" + high).fill_null(low + "+")}
    if {"age", "year"} <= keys.keys() and keys["year"].n_unique() == 1:
        keys = {name: cells for name, cells in keys.items() if name != "year"}
    return keys


class Sheet:
    """One table of a file, split into its key columns and its columns of values."""

    def __init__(
        self, found: Found, file: str, place: dict[str, str], part: TableSelection, warnings: Warnings
    ) -> None:
        """`place` has the settings that pick this table: its `file`, and perhaps its `sheet`."""
        self.place, self.part, self.warnings, self.title = place, part, warnings, found.title
        self.source = f"{file}, sheet {place['sheet']}" if "sheet" in place else file
        self.has_terms_across = found.has_terms_across
        self.headers, self.rows, self.footnotes = found.headers, len(found.cells), found.footnotes
        self.sex = labels.sex_named(place.get("sheet", ""), False) or labels.sex_named(found.title, False)
        names = [labels.key_named(header) for header in found.headers]
        if found.unnamed_key is not None:
            names[found.unnamed_key] = "unnamed"
        if part.any_key and not {"age", "service", "entry_age"} & set(names):
            names[next(at for at, name in enumerate(names) if name or found.headers[at])] = "service"
        keys = {name: cells for name, cells in reversed([*zip(names, found.cells, strict=True)]) if name}
        self.all_columns: list[Column] = []
        for at, (name, cells) in enumerate(zip(names, found.cells, strict=True)):
            keys = _simplified_keys(keys | {name: cells} if name else keys) if name or not at else keys
            letter = grid.column_letters(at + found.first_column)
            if not name or part.column in (letter, found.headers[at]):
                self.all_columns.append(Column(found.headers[at], found.groups[at], letter, cells, keys))
        self.keys = keys
        self.columns = [column for column in self.all_columns if _holds_values(column.header, column.cells)]

    def chosen(self) -> list[Column]:
        """Returns the columns that the setting `column` names, or every column of values if it is not set.

        The name is matched by header, then by group and header, and then as a spreadsheet's column letter.
        """
        wanted = self.part.column
        if wanted is None:
            return self.columns
        tests = (
            lambda column: column.header == wanted,
            lambda column: (
                plain(wanted) in {plain(column.header), plain(column.label), plain(column.group)} - {""}
            ),
            lambda column: column.letter == wanted.upper(),
        )
        for test in tests:
            if matching := [column for column in self.all_columns if test(column)]:
                return matching
        known = dict.fromkeys(column.header for column in self.columns)
        raise InputError(f"{self.source} has no column {shown(wanted)}. {suggestion(wanted, known)}")

    def setting(self, column: str | None = None) -> str:
        """Returns the TOML text that picks this table, or one column of it, for a message to show."""
        options = {"column": column, "unit": self.part.unit, "rates": self.part.rates}
        keys = self.place | {key: value for key, value in options.items() if value}
        return f"{{ {', '.join(f'{key} = {quoted(value)}' for key, value in keys.items())} }}"

    def _numbers(self, name: str, column: pl.Series, large: bool = False) -> pl.Series:
        """Parses a column as numbers, and refuses a cell that is not one. `large` allows thousands marks."""

        def settle(value: str) -> str:
            marks = amounts.marks_in(other.cells for other in self.columns if other.cells.dtype == pl.String)
            if len(marks) != 1:
                raise amounts.ambiguous(
                    self.source, name, value, "Write the numbers without thousands marks."
                )
            return marks.pop()

        column = column.replace(_BLANKS, None) if column.dtype == pl.String else column
        numbers = amounts.parse(column, settle if large else None)
        unread = (column.is_not_null() & ~numbers.is_finite().fill_null(False)).arg_true()
        if len(unread):
            raise InputError(
                f"{self.source}, row {unread[0] + 1}: {name} {shown(column[unread[0]])} is not a number. "
                "Correct it."
            )
        return numbers

    def bands(
        self, name: str, column: Column, whole: bool = True, blanks: bool = False
    ) -> list[tuple[float, float] | None]:
        """Returns the first and last key of each row's band, from the key column `name`.

        A row past the select period, or one with no value, has None. `whole` refuses a key with a fraction,
        and `blanks` allows an empty key beside a value.
        """
        cells, band_by_text = column.keys[name], {}
        if cells.dtype == pl.String:
            cells = cells.set(cells.str.contains(labels.ULTIMATE.pattern).fill_null(False), None)
            band_by_text = {
                text: band
                for text in cells.drop_nulls().unique()
                if not labels.is_figure(text) and (band := labels.band(text))
            }
            single_keys = cells.replace(list(band_by_text), "0") if band_by_text else cells
        else:
            single_keys = cells
        numbers = self._numbers("the first column" if name == "unnamed" else name, single_keys)
        impossible = (numbers < 0) | (numbers > 1e6) | ((numbers != numbers.floor()) & whole)
        wrong = (impossible.fill_null(not blanks) & column.cells.is_not_null()).arg_true()
        if len(wrong):
            raise InputError(
                f"{self.source}, row {wrong[0] + 1}: {name} is {shown(cells[wrong[0]] or '')}. "
                "Give a whole number, 0 or more."
            )
        # In 0-1, 1-2 each band ends before the next begins.
        starts = {low for low, _ in band_by_text.values()}
        if any(low < high and high in starts for low, high in band_by_text.values()):
            band_by_text = {text: (low, max(high - 1, low)) for text, (low, high) in band_by_text.items()}
        return [
            None if number is None else band_by_text.get(text, (number, number))
            for text, number in zip(cells, numbers, strict=True)
        ]

    def key(self, name: str, column: Column, whole: bool = True) -> pl.Series:
        """Returns the key column `name` as numbers. A band gives its first key."""
        if name not in column.keys:
            raise InputError(f"{self.source} has no {name} column. Name it {name} in the header row.")
        if column.keys[name].dtype != pl.String or self.rows > limits.TABLE_ROWS:
            return self._numbers(name, column.keys[name])
        return pl.Series([band and band[0] for band in self.bands(name, column, whole)], dtype=pl.Float64)

    def counts(self, column: Column) -> pl.Series:
        """Returns a column of numbers of lives, which may have thousands marks."""
        return self._numbers(column.header, column.cells, large=True)

    def rates(self, column: Column) -> tuple[pl.Series, str]:
        """Returns a column's rates as fractions, and the unit in which they were written.

        The unit comes from the cells, the setting, the header or a title, in that order.
        """
        cells, numbers = column.cells, self._numbers(column.header, column.cells)
        if cells.dtype == pl.String and cells.str.contains("[%‰]").any():
            if (~cells.str.contains("[%‰]") & (numbers != 0)).any():
                raise InputError(
                    f"{self.source}: only some cells of {column.header} have a % or ‰ sign. "
                    "Write them all alike."
                )
            return numbers, "percent" if cells.str.contains("%").any() else "per_mille"
        unit = self.part.unit or labels.unit_named(column.header, True)
        if (
            not unit
            and (unit := labels.unit_named(f"{column.group} {self.title} {self.footnotes}", False))
            and not (numbers > 1).any()
        ):
            self.warnings.add(
                f"{self.source}: a title or note makes the unit {unit}, though no value is above 1. "
                f'To settle it, put unit = "{unit}" or "fraction" beside file.'
            )
        return numbers / UNITS[unit or "fraction"], unit or "fraction"

    def how(self, columns: list[Column], unit: str) -> str:
        """Describes which sheet, columns and unit were read, for the run's record."""
        labelled = ", ".join(
            f"{column.letter} ({column.label})" for column in columns[:: max(len(columns) - 1, 1)]
        )
        sheet = f"sheet {self.place['sheet']}, " if "sheet" in self.place else ""
        return f"{sheet}column{'s' * (len(columns) > 1)} {labelled}, {unit}"

    def table(self, axes: tuple[str, ...], rows: list[tuple[float | None, ...]], how: str = "") -> Table:
        """Builds a table from rows that each have their keys and then a value.

        A row with no value is dropped. A row with None among its keys is an ultimate rate.
        """
        rows = [row for row in rows if row[-1] is not None and not math.isnan(row[-1])]
        seen = set()
        for row in rows:
            if row[:-1] in seen:
                place = ", ".join(
                    f"{axis} {key:g}" for axis, key in zip(axes, row, strict=False) if key is not None
                )
                raise InputError(f"{self.source} has {place} more than once. Keep one row for it.")
            seen.add(row[:-1])
        cells: list[Any] = [row for row in rows if None not in row]
        if not cells:
            raise InputError(f"{self.source} has a column with no values. Fill it in.")
        ultimate: list[Any] = [(row[axes.index("age")], row[-1]) for row in rows if None in row]
        return Table(self.place["file"], axes, cells, ultimate, how_read=how, name=self.title[:LONGEST_NAME])

"""The cells of a sheet or a small text file, before anything says which of them are headers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

TITLE_ROWS = 50
EXACT_FLOATS = 1e15
_MOMENT = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?$"


@dataclass(frozen=True)
class Grid:
    text: pl.DataFrame  # trimmed, and null where blank; the columns are named by their place
    numbers: pl.DataFrame | None = None  # the cells that a workbook holds as numbers
    first_column: int = 0  # of the sheet, since a workbook's empty columns on the left are not read
    merged: Sequence[tuple[int, int, int]] = ()  # column, first row and last row
    uncalculated: Sequence[int] = ()  # the columns whose formulas have no true result saved

    def rows(self, first: int = 0, count: int = TITLE_ROWS) -> list[list[str]]:
        """Returns some rows as text with single spaces. A blank cell is ""."""
        return [
            [" ".join((cell or "").split()) for cell in row] for row in self.text.slice(first, count).rows()
        ]

    def cells(self, first: int) -> pl.DataFrame:
        """Returns the rows from `first` on, as text. Each row of a merged cell has that cell's value.

        A cell that a workbook holds as a number ends with the mark `NUMBER`.
        """
        columns, spans = [], dict[int, list[tuple[int, int]]]()
        for place, top, last in self.merged:
            if top >= first:
                spans.setdefault(place, []).append((top, last))
        for place, text in enumerate(self.text):
            column = text if self.numbers is None else _with_numbers(text, self.numbers[:, place])
            if place in spans:
                sources = np.arange(len(text))
                for top, last in spans[place]:
                    sources[top : last + 1] = top
                column = column.gather(sources)
            columns.append(column[first:])
        return pl.DataFrame(columns)

    def typed(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Gives a workbook's column the type of its cells, if they are all numbers, dates or booleans."""
        return cells if self.numbers is None else pl.DataFrame([_typed(column) for column in cells])


# Ends a cell that was a number, until its column's type is known. No sheet can hold this character.
NUMBER = "\x00"


def _with_numbers(text: pl.Series, numbers: pl.Series) -> pl.Series:
    return (numbers.cast(pl.String).str.strip_suffix(".0") + NUMBER).fill_null(text).alias(text.name)


def _typed(column: pl.Series) -> pl.Series:
    if column.null_count() == len(column):
        return column
    if column.str.ends_with(NUMBER).all():
        return column.str.strip_suffix(NUMBER).cast(pl.Float64)
    if column.str.contains(_MOMENT).all():
        return column.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="ms", strict=False)
    if column.is_in(["true", "false"]).all():
        return column == "true"
    numbers = column.filter(column.str.ends_with(NUMBER)).unique()
    return column.replace(
        numbers, pl.Series([_unambiguous_text(float(marked[:-1])) for marked in numbers], dtype=pl.String)
    )


def _unambiguous_text(number: float) -> str:
    """Returns a number as text with no decimal mark, such as 125E-2, for a column that also holds text.

    It then reads the same whatever the column's decimal mark is, and a rounded number cannot pass for an
    exact id.
    """
    if number.is_integer() and abs(number) < EXACT_FLOATS:
        return str(int(number))
    digits, _, power = repr(number).partition("e")
    whole, _, fraction = digits.partition(".")
    return f"{int(whole + fraction)}E{int(power or 0) - len(fraction):+}"


def trimmed(frame: pl.DataFrame) -> pl.DataFrame:
    text = pl.col(pl.String).str.strip_chars()
    return frame.with_columns(pl.when(text != "").then(text))


def without_empty_rows(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(pl.any_horizontal(pl.all().is_not_null())) if frame.width else frame


def column_number(letters: str) -> int:
    """Returns the position of a spreadsheet's column from its letters. A is 0."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1])) - 1


def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)

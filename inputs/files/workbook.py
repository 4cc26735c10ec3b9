"""Reads the sheets of a workbook as grids of cells."""

import contextlib
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from inputs.errors import InputError, Warnings, shown, some_of, suggestion
from inputs.files import grid
from inputs.files.grid import Grid

# A cell that shows an error, such as #REF! or #SPILL!.
ERROR = r"^(#[A-Z][A-Z/_0]+[!?]|#GETTING_DATA)$"
_ERRORS = {"Div0": "#DIV/0!", "Name": "#NAME?", "NA": None}  # the others are spelt as the reader names them
_LAST_SERIAL = 2_958_465  # 31 December 9999
_MILLISECONDS_A_DAY = 86_400_000
# Without a handler, the reader's own remarks would reach standard error.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


class Workbook:
    def __init__(self, content: bytes, source: str, warnings: Warnings) -> None:
        import fastexcel

        from inputs.files.surveys import opening

        self._source, self._warnings = source, warnings
        with self._reading():
            content, self._survey = opening.surveyed(content, source)
            self._book = fastexcel.read_excel(content)
        self.names: list[str] = self._book.sheet_names
        if not self.names:
            raise self._unreadable("it has no sheet")
        self.day_zero, self._heads = self._survey.day_zero, dict[str, tuple[Grid, bool]]()
        is_surveyed = len(self._survey.sheets) == len(self.names)
        self._sheets = dict(zip(self.names, self._survey.sheets, strict=True)) if is_surveyed else {}
        if not is_surveyed:
            warnings.add(
                f"{source} is laid out in an unusual way, so the run could not look for hidden rows, merged "
                "cells, formulas with no saved value or dates that count from 1904. Save it again as .xlsx."
            )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        import fastexcel

        try:
            yield
        except InputError:
            raise
        except (
            fastexcel.FastExcelError,
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            OSError,
            RuntimeError,
            SyntaxError,
            ValueError,
        ) as error:
            cause = str(error).partition("\n")[0][:200]
            raise self._unreadable(cause) from None
        except BaseException as error:
            # The reader's own failures have a class that cannot be imported.
            if type(error).__name__ == "PanicException":
                raise self._unreadable("it is damaged") from None
            raise

    def _unreadable(self, cause: str) -> InputError:
        return InputError(
            f"{self._source} cannot be read as a workbook: {cause}. Save it again as .xlsx or CSV."
        )

    def named(self, wanted: str) -> str:
        """Returns the name of the sheet that matches `wanted`, apart from letter case and outer spaces."""
        alike = [name for name in self.names if name.strip().lower() == wanted.strip().lower()]
        if not alike:
            raise InputError(f"{self._source} has no sheet {shown(wanted)}. {suggestion(wanted, self.names)}")
        return wanted if wanted in alike else alike[0]

    def _load(self, name: str, kind: Any, rows: int | None = None) -> Any:
        from inputs.files.surveys import opening

        options: dict[str, Any] = {"header_row": None, "skip_rows": 0, "n_rows": rows, "dtypes": kind}
        if (survey := self._sheets.get(name)) and survey.filled:
            opening.check_size([survey], f"{self._source}, sheet {name},")
            if len(wanted := survey.columns_to_read) < survey.size[1]:
                options["use_columns"] = lambda column: column.absolute_index in wanted
        return self._book.load_sheet(name, **options)

    def _head(self, name: str) -> tuple[Grid, bool]:
        if name not in self._heads:
            with self._reading():
                sheet = self._load(name, "string", grid.TITLE_ROWS)
                self._heads[name] = Grid(_by_place(sheet.to_polars())), sheet.visible != "visible"
        return self._heads[name]

    def head(self, name: str) -> Grid:
        """Returns only the first rows of a sheet, as text."""
        return self._head(name)[0]

    def is_hidden(self, name: str) -> bool:
        return self._head(name)[1]

    def grid(self, name: str) -> Grid:
        with self._reading():
            sheet = self._load(name, "string")
            if not sheet.width:
                return Grid(pl.DataFrame())
            places = {column.absolute_index: place for place, column in enumerate(sheet.selected_columns)}
            text, first = _with_errors(sheet), min(places)
            del sheet
            numbers = self._numbers(name, text)
        if (survey := self._sheets.get(name)) is None:
            return Grid(text, numbers, first)
        if survey.hidden_rows & survey.rows:
            self._warnings.add(
                f"{self._source}, sheet {name}, has hidden rows, and they were read. "
                "Delete any that do not belong."
            )
        merged = [(places[column], top, last) for column, top, last in survey.merged if column in places]
        uncalculated = survey.uncalculated(self._survey.asks_to_calculate)
        return Grid(
            text, numbers, first, merged, [places[column] for column in uncalculated if column in places]
        )

    def _numbers(self, name: str, text: pl.DataFrame) -> pl.DataFrame:
        """Returns the cells that hold numbers, with null for the others.

        A value that is too large or small for a date is a number, even if it has a date's format.
        """
        # Text is read as a float if it can be, but never as a boolean.
        booleans, floats = (_by_place(self._load(name, kind).to_polars()) for kind in ("boolean", "float"))
        numbers = [
            values.set(as_boolean.is_null() | words.is_in(["true", "false"]).fill_null(True), None)
            for values, as_boolean, words in zip(floats, booleans, text, strict=True)
        ]
        if text.select(pl.any_horizontal(pl.all().str.contains(r"^(#DATE!|[+-]\d{4,}-\d\d-)").any())).item():
            for place, spans in enumerate(self._load(name, "duration").to_polars()):
                days = spans.dt.total_milliseconds() / _MILLISECONDS_A_DAY
                numbers[place] = numbers[place].fill_null(
                    days.set(days.is_between(0, _LAST_SERIAL + 1), None)
                )
        return pl.DataFrame(numbers)

    def warn_of_formulas(self, sheet: str, columns: Sequence[str]) -> None:
        """Warns that these `columns`, if there are any, have formulas which were never calculated."""
        if columns:
            self._warnings.add(
                f"{self._source}, sheet {sheet}, has formulas with no saved value, or with only 0, under "
                f"{some_of(columns)}. They were read as empty or as 0. Open it in a spreadsheet program, "
                "recalculate every formula, and save it. If they are right, paste them as values."
            )


def _by_place(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns the frame with its text trimmed, and its columns named by their position."""
    return grid.trimmed(frame.rename({name: str(place) for place, name in enumerate(frame.columns)}))


def _fault_text(detail: str) -> str | None:
    if error := re.search(r"Error\((\w+)\)", detail):
        return _ERRORS.get(error[1], f"#{error[1].upper()}!")
    return "#DATE!" if "DateTime" in detail else "#TIME!" if "Duration" in detail else "#VALUE!"


def _with_errors(sheet: Any) -> pl.DataFrame:
    """Returns the sheet as text.

    A cell that the reader cannot give shows an error such as #REF!, not null.
    """
    batch, faults = sheet.to_arrow_with_errors()
    frame, by_column = _by_place(pl.DataFrame(batch)), dict[int, dict[int, str]]()
    for fault in faults.errors if faults else ():
        row, column = fault.offset_position
        if "'Empty'" not in fault.detail and (text := _fault_text(fault.detail)):
            by_column.setdefault(column, {})[row] = text
    return frame.with_columns(
        [frame[:, column].scatter(list(cells), list(cells.values())) for column, cells in by_column.items()]
    )

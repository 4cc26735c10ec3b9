"""Reads the sheets of a workbook as grids of cells."""

import contextlib
import logging
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import polars as pl

from inputs.errors import InputError, Warnings, shown, suggestion
from inputs.files import grid
from inputs.files.grid import Grid

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
ERRORS = {
    "Div0": "#DIV/0!",
    "Ref": "#REF!",
    "Value": "#VALUE!",
    "Name": "#NAME?",
    "Num": "#NUM!",
    "Null": "#NULL!",
}
# Without a handler, the reader's own remarks would reach standard error.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


class Workbook:
    def __init__(self, content: bytes, source: str, warnings: Warnings) -> None:
        import fastexcel

        from inputs.files import sheet_xml

        self._source, self._warnings = source, warnings
        with self._reading():
            content, self._marks = sheet_xml.prepared(content, source)
            self._book = fastexcel.read_excel(content)
        self.names: list[str] = self._book.sheet_names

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
            RuntimeError,
            SyntaxError,
            ValueError,
        ) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"{self._source} cannot be read as a workbook: {cause}. Save it again as .xlsx or CSV."
            ) from None

    def named(self, wanted: str) -> str:
        """The sheet of this name, but for letter case and spaces round it."""
        alike = [name for name in self.names if name.strip().lower() == wanted.strip().lower()]
        if not alike:
            raise InputError(f"{self._source} has no sheet {shown(wanted)}. {suggestion(wanted, self.names)}")
        return wanted if wanted in alike else alike[0]

    def _load(self, name: str, kind: Any, rows: int | None = None) -> Any:
        return self._book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)

    def head(self, name: str) -> Grid:
        """Only its first rows, as text."""
        with self._reading():
            return Grid(_by_place(self._load(name, "string", grid.TITLE_ROWS).to_polars()))

    def grid(self, name: str) -> Grid:
        with self._reading():
            sheet = self._load(name, "string")
            if not sheet.width:
                return Grid(pl.DataFrame())
            text, first = _with_errors(sheet), sheet.selected_columns[0].absolute_index
            del sheet
            # Text is read as a float if it can be, but never as a truth.
            truths, floats = (_by_place(self._load(name, kind).to_polars()) for kind in ("boolean", "float"))
        numbers = pl.DataFrame(
            values.set(truth.is_null() | words.is_in(["true", "false"]).fill_null(True), None)
            for values, truth, words in zip(floats, truths, text, strict=True)
        )
        marks, where = self._marks.get(name), f"{self._source}, sheet {name},"
        if marks and marks.has_hidden_rows:
            self._warnings.add(f"{where} has hidden rows, and they were read. Delete any that do not belong.")
        if marks and marks.has_unsaved_formulas:
            self._warnings.add(
                f"{where} has formulas with no saved value, which were read as empty. "
                "Open it in a spreadsheet program and save it."
            )
        merged = [(column - first, top, last) for column, top, last in marks.merged] if marks else []
        return Grid(text, numbers, first, merged)


def _by_place(frame: pl.DataFrame) -> pl.DataFrame:
    return grid.trimmed(frame.rename({name: str(place) for place, name in enumerate(frame.columns)}))


def _with_errors(sheet: Any) -> pl.DataFrame:
    """An error cell is its own text, such as #REF!, and not an empty cell."""
    batch, faults = sheet.to_arrow_with_errors()
    frame, by_column = _by_place(pl.DataFrame(batch)), dict[int, dict[int, str]]()
    for fault in faults.errors if faults else ():
        row, column = fault.offset_position
        if found := [text for name, text in ERRORS.items() if f"Error({name})" in fault.detail]:
            by_column.setdefault(column, {})[row] = found[0]
    return frame.with_columns(
        frame[:, column].scatter(list(cells), list(cells.values())) for column, cells in by_column.items()
    )

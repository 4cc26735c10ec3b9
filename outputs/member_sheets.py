"""Lists every member in a report's workbook, and sets the list's totals against the report's."""

import datetime
from collections.abc import Callable
from typing import Any

import polars as pl
from xlsxwriter.utility import quote_sheetname, xl_range, xl_rowcol_to_cell

from outputs.document import Listing, Table
from outputs.sheets import Book, Sheet

ROWS_IN_A_SHEET = 1_048_575  # below the header
_AMOUNT = "#,##0"


def _writer(book: Book, sheet: Any, column: pl.Series) -> tuple[Callable[..., Any], Any]:
    """Returns the sheet's method for writing this column's cells, and the style to write them in."""
    if column.dtype.is_numeric():
        is_amount = not column.dtype.is_float() or (column.abs() >= 1000).any()
        return sheet.write_number, book.style(num_format=_AMOUNT if is_amount else "0.00##")
    if column.dtype.to_python() is datetime.date:
        return sheet.write_datetime, book.style(num_format="yyyy-mm-dd")
    return sheet.write_string, book.style(shrink=True)


def _new_sheet(book: Book, listing: Listing, rows: int) -> Any:
    sheet = book.add_sheet(listing.title, [20] * len(listing.header))
    sheet.fit_to_pages(1 + len(listing.header) // 13, 0)
    sheet.repeat_columns(0)
    sheet.set_row(0, 62)
    sheet.freeze_panes(1, 1)
    sheet.repeat_rows(0)
    for place, name in enumerate(listing.header):
        sheet.write_string(0, place, name, book.style(bold=True, bottom=1, text_wrap=True, align="center"))
    sheet.autofilter(0, 0, rows, len(listing.header) - 1)
    return sheet


def _write_rows(book: Book, sheet: Any, first: int, frame: pl.DataFrame) -> None:
    writers = [_writer(book, sheet, column) for column in frame]
    for number, row in enumerate(frame.iter_rows(), first):
        for place, value in enumerate(row):
            if value is not None:
                write, style = writers[place]
                write(number, place, value, style)


def _write_lists(book: Book, listing: Listing) -> list[tuple[str, int, dict[int, float]]]:
    """Returns each sheet's name, its number of members, and its totals by column."""
    counts = [min(listing.rows - first, ROWS_IN_A_SHEET) for first in range(0, listing.rows, ROWS_IN_A_SHEET)]
    sheets = [_new_sheet(book, listing, count) for count in counts]
    sums, written = [dict.fromkeys(listing.totals, 0.0) for _ in sheets], 0
    for frame in listing.slices():
        while len(frame):
            number, above = divmod(written, ROWS_IN_A_SHEET)
            fits, frame = frame.head(ROWS_IN_A_SHEET - above), frame.slice(ROWS_IN_A_SHEET - above)
            _write_rows(book, sheets[number], above + 1, fits)
            for place in listing.totals:
                sums[number][place] += float(fits.to_series(place).sum())
            written += len(fits)
    return [*zip((sheet.name for sheet in sheets), counts, sums, strict=True)]


def write(book: Book, listing: Listing) -> None:
    """Adds the list of members to the workbook, with a sheet that checks its totals against the report.

    Members who do not fit on one sheet go on to further sheets.
    """
    say, amount = book.report.say, book.style(num_format=_AMOUNT)
    check = Sheet(book, say("Totals of the list"), [48, *[24] * max(len(listing.totals), 2)])
    lists = _write_lists(book, listing)
    check.paragraph(say("Totals of the list"), 14, is_bold=True)
    check.add(listing.text)
    if len(lists) > 1:
        check.add(
            say(
                "A sheet holds {most} members, so the list of {count} goes on over {sheets} sheets.",
                most=ROWS_IN_A_SHEET,
                count=listing.rows,
                sheets=len(lists),
            )
        )
    check.add(Table([say("Sheet"), *(listing.header[place] for place in listing.totals)], []))
    top = check.row - 1
    for row, (name, count, sums) in enumerate(lists, top):
        check.cells.write_string(row, 0, name)
        for column, place in enumerate(listing.totals, 1):
            cells = f"{quote_sheetname(name)}!{xl_range(1, place, count, place)}"
            check.cells.write_formula(row, column, f"=SUM({cells})", amount, sums[place])
    row = top + len(lists)
    check.cells.write_string(row, 0, say("Less the figure in the report"))
    for column, figure in enumerate(listing.totals.values(), 1):
        check.cells.write_number(row, column, -figure, amount)
    check.cells.write_string(row + 1, 0, say("Difference"), book.style(bold=True, top=1))
    for column, (place, figure) in enumerate(listing.totals.items(), 1):
        difference = sum(sums[place] for _, _, sums in lists) - figure
        cells = f"{xl_rowcol_to_cell(top, column)}:{xl_rowcol_to_cell(row, column)}"
        total = book.style(num_format=_AMOUNT, bold=True, top=1)
        check.cells.write_formula(row + 1, column, f"=SUM({cells})", total, difference)

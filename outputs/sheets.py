"""Lays out one sheet of a report's workbook, so that no text covers another."""

import functools
import math
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import Any

from xlsxwriter.utility import xl_range

from outputs.document import Blank, Heading, Items, Report, ReportPart, Table
from outputs.language import Figure

_LONGEST_NAME, _CHART_ROWS = 31, 15
_LABEL_WIDTH, _FIGURE_WIDTH, _TEXT_WIDTH = 48, 22, 44  # in characters
_LINE, _TALLEST_ROW = 15, 409  # in points
_WIDEST_UPRIGHT = 160


def _sheet_name(title: str, taken: Collection[str]) -> str:
    """Returns a valid sheet name for this title, with a number added if the name is taken."""
    bare = " ".join(re.sub(r"[][:*?/\\'\x00-\x1f]", " ", title).split())
    names = (f"{bare[: _LONGEST_NAME - 4]} {number}" for number in range(2, 1000))
    return next(
        name
        for name in (
            bare if len(bare) <= _LONGEST_NAME else bare[: _LONGEST_NAME + 1].rpartition(" ")[0],
            *names,
        )
        if name.lower() not in {*map(str.lower, taken)}
    )


def number_format(cell: Any) -> str:
    decimals = (
        cell.decimals if isinstance(cell, Figure) else 2 * (isinstance(cell, float) and 0 < abs(cell) < 1000)
    )
    return "#,##0" + ("." + "0" * decimals if decimals else "") + "%" * getattr(cell, "is_share", False)


def _is_sum(column: Sequence[Any]) -> bool:
    """Returns whether the last cell of a column of numbers is the sum of the others."""
    if len(column) < 2 or not all(isinstance(cell, int | float) for cell in column):
        return False
    return math.isclose(math.fsum(column[:-1]), column[-1], abs_tol=1e-9 * max(map(abs, column)))


def _lines(text: str, width: float) -> int:
    """Returns the number of lines that the text takes in a column of this width.

    The width is counted in digits. Bold letters are wider, so only 90% of it is used.
    """
    return sum(max(len(textwrap.wrap(line, int(0.9 * width))), 1) for line in text.split("\n"))


def widths_for(parts: Sequence[ReportPart]) -> list[int]:
    tables = [part for part in parts if isinstance(part, Table)]
    widths = [_LABEL_WIDTH, *[_FIGURE_WIDTH] * (max([3, *(len(table.header) for table in tables)]) - 1)]
    for row in (row for table in tables for row in table.rows):
        for place, cell in enumerate(row):
            if isinstance(cell, str) and len(cell) > _TEXT_WIDTH:
                widths[place] = max(
                    widths[place], _TEXT_WIDTH if len(cell) < 6 * _TEXT_WIDTH else 2 * _TEXT_WIDTH
                )
    return widths


class Book:
    def __init__(self, workbook: Any, report: Report) -> None:
        self.workbook, self.report = workbook, report
        self.style = functools.cache(lambda **marks: workbook.add_format({"valign": "top", **marks}))

    def add_sheet(self, title: str, widths: Sequence[int]) -> Any:
        """Adds and returns a worksheet that is set up to print on A4."""
        sheet = self.workbook.add_worksheet(_sheet_name(title, self.workbook.sheetnames))
        sheet.set_paper(9)
        sheet.fit_to_pages(1, 0)
        if sum(widths) > _WIDEST_UPRIGHT:
            sheet.set_landscape()
        # In a margin, & starts a code, and the text has a limit.
        entity = " ".join((self.report.entity or self.report.title)[:100].split()).replace("&", "&&")
        sheet.set_header(f"&L{entity}")
        sheet.set_footer(f"&L&A&R{self.report.say('Page')} &P / &N")
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        return sheet


class Sheet:
    """A worksheet that is filled with a section's parts, from the top down."""

    def __init__(self, book: Book, title: str, widths: Sequence[int]) -> None:
        self._book, self._widths, self._style = book, widths, book.style
        self.cells, self.row = book.add_sheet(title, widths), 0

    def _make_room(self, texts: Sequence[tuple[str, float]], scale: float = 1.0, least: int = 1) -> None:
        """Sets the height of the current row to fit these texts, each given with the width of its cell.

        A spreadsheet does not fit every row by itself.
        """
        lines = max([least, *(_lines(text, width / scale) for text, width in texts)])
        self.cells.set_row(self.row, min(_LINE * scale * lines + 2, _TALLEST_ROW))

    def paragraph(self, text: str, size: int = 11, is_bold: bool = False) -> None:
        width = sum(self._widths)
        for piece in textwrap.wrap(text, 18 * width, replace_whitespace=False):
            self._make_room([(piece, width)], size / 11)
            self.cells.merge_range(self.row, 0, self.row, len(self._widths) - 1, "", self._style())
            self.cells.write_string(
                self.row, 0, piece, self._style(text_wrap=True, font_size=size, bold=is_bold)
            )
            self.row += 1

    def _blank(self, blank: Blank) -> None:
        last, line = len(self._widths) - 1, self._style(bottom=1, valign="bottom", text_wrap=True)
        self._make_room([(blank.filled, sum(self._widths[1:]))], least=blank.room + 1)
        self.cells.write_string(self.row, 0, blank.label, self._style(valign="bottom"))
        self.cells.merge_range(self.row, 1, self.row, last, "", line)
        self.cells.write_string(self.row, 1, blank.filled, line)

    def _table(self, table: Table) -> None:
        top, written = self.row, self._book.report.say.written
        for number, row in enumerate([[*map(written, table.header)], *table.rows]):
            is_total = table.has_total and number == len(table.rows)
            marks = {"bold": True, "top": 1} if is_total else {} if number else {"bold": True, "bottom": 1}
            texts = {
                place: written(cell)
                for place, cell in enumerate(row)
                if not isinstance(cell, int | float | Figure)
            }
            self._make_room([(text, self._widths[place]) for place, text in texts.items()])
            for place, cell in enumerate(row):
                align = "left" if place < table.text_columns else "right"
                shown = {"text_wrap": True} if place in texts else {"num_format": number_format(cell)}
                style = self._style(align=align, **shown, **marks)
                if place in texts:
                    self.cells.write_string(self.row, place, texts[place], style)
                elif is_total and _is_sum([table_row[place] for table_row in table.rows]):
                    above = xl_range(top + 1, place, self.row - 1, place)
                    self.cells.write_formula(self.row, place, f"=SUM({above})", style, cell)
                else:
                    self.cells.write_number(self.row, place, getattr(cell, "value", cell), style)
            self.row += 1
        if table.drawn:
            self._draw(top, table)

    def _draw(self, top: int, table: Table) -> None:
        """Draws a chart of the table's cells below it. `top` is the row of the table's header."""
        name, last = self.cells.name, top + len(table.rows)
        kinds = [self._book.workbook.add_chart({"type": kind}) for kind in ("column", "line")]
        looks = {"fill": {"color": "#1f5f8b"}}, {"line": {"color": "#e08e29"}, "marker": {"type": "circle"}}
        for chart, place, look in zip(kinds, table.drawn or (), looks, strict=True):
            cells = {"categories": [name, top + 1, 0, last, 0], "values": [name, top + 1, place, last, place]}
            chart.add_series({"name": [name, top, place], **cells, **look})
        kinds[0].combine(kinds[1])
        kinds[0].set_x_axis({"name": [name, top, 0]})
        kinds[0].set_legend({"position": "top"})
        kinds[0].set_size({"width": 840, "height": 20 * _CHART_ROWS})
        self.cells.insert_chart(self.row + 1, 0, kinds[0])
        self.row += _CHART_ROWS + 1

    def add(self, part: ReportPart) -> None:
        """Writes a part below the previous one. The charts that are made for the HTML page are left out."""
        match part:
            case Heading():
                self.paragraph(part.text, is_bold=True)
                return
            case str():
                self.paragraph(part)
            case Items():
                for text in part.texts:
                    self.paragraph(f"{'☐' if part.to_tick else '•'} {text}")
            case Blank():
                self._blank(part)
            case Table():
                self._table(part)
            case _:
                return
        self.row += 1

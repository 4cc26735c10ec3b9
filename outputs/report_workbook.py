"""A report as a workbook that can be checked: numbers as numbers, totals as formulas, and text as text."""

import io
from pathlib import Path

from outputs import member_sheets, workbook
from outputs.document import Listing, Report, Table
from outputs.sheets import Book, Sheet, widths_for

_MOST_ROWS_IN_MEMORY = 20_000


def _write_cover(cover: Sheet, report: Report, contents: list[tuple[str, str]]) -> None:
    cover.paragraph(report.entity, 14, is_bold=True)
    cover.paragraph(report.title, 16, is_bold=True)
    cover.add(report.subtitle)
    cover.add(Table(["", ""], report.details, text_columns=2))
    cover.add(Table([report.say("Contents"), report.say("Sheet")], contents, text_columns=2))


def content(report: Report, listing: Listing | None, scratch: Path) -> bytes:
    """Returns the bytes of the workbook: a cover, one sheet for each section, and the list of members.

    The page's charts are left out, but a table may ask for a chart of its own cells.
    """
    saved, is_long = io.BytesIO(), listing is not None and listing.rows > _MOST_ROWS_IN_MEMORY
    with workbook.new(saved, scratch if is_long else None) as new:
        book, contents = Book(new, report), []
        cover = Sheet(book, report.say("Cover"), [60, 50])
        for number, section in report.numbered():
            parts = [part for part in section.parts if not isinstance(part, dict)]
            if section.tiles:
                tiles = [(tile.label, tile.value, f"  {tile.note}".rstrip()) for tile in section.tiles]
                parts.insert(0, Table(["", "", ""], tiles))
            if parts:
                sheet = Sheet(book, section.sheet or section.title, widths_for(parts))
                sheet.paragraph(f"{number}. {section.title}", 14, is_bold=True)
                for part in (report.footer, *parts):
                    sheet.add(part)
                contents.append((f"{number}. {section.title}", sheet.cells.name))
        before = len(new.sheetnames)
        if listing:
            member_sheets.write(book, listing)
        contents += [(name, name) for name in [*new.sheetnames][before:]]
        _write_cover(cover, report, contents)
    return saved.getvalue()

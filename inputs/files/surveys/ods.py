"""Surveys an OpenDocument spreadsheet, and shortens its long runs of empty rows."""

import datetime
import re
import zipfile

from inputs import limits
from inputs.files.surveys.survey import LONGEST_GAP, Saved, SheetSurvey, Survey

CONTENT, _MANIFEST = "content.xml", "META-INF/manifest.xml"
_INDENT = re.compile(rb">\s+<(?=/?table:)")  # which the reader refuses
_SHEET = re.compile(rb"(?=<table:table[\s>])")
_ROW = re.compile(
    rb"(<table:table-row\b[^>]*(?<!/)>)(.*?)(?=</table:table-row>|\Z)|<table:table-row\b[^>]*>", re.S
)
_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b[^>]*>(?:\s*<text:p\b)?")
_REPEATED = re.compile(rb"""(?<=-repeated=["'])\d+""")
_SPANNED = re.compile(rb"""number-rows-spanned=["'](\d+)""")
_HAS_VALUE = re.compile(rb"office:(\w+-)?value(-type)?=")


def _repeats(tag: bytes) -> int:
    """Returns how many rows or cells the tag stands for."""
    match = _REPEATED.search(tag)
    return int(match[0]) if match else 1


def _shortened(tag: bytes) -> bytes:
    return _REPEATED.sub(b"%d" % LONGEST_GAP, tag) if _repeats(tag) > LONGEST_GAP else tag


def _saved_result(cell: bytes) -> Saved:
    if re.search(rb"""office:value=["']0(\.0)?["']""", cell):
        return Saved.ZERO
    # A formula that gives empty text has no value, but has its paragraph.
    return Saved.VALUE if b"value=" in cell or cell.endswith(b"<text:p") else Saved.NOTHING


class _SheetWalker:
    """Surveys one sheet, row by row."""

    def __init__(self) -> None:
        self.sheet, self._row, self._column = SheetSurvey(), 0, 0

    def _cell(self, cell: bytes) -> None:
        sheet, column = self.sheet, self._column
        if b"table:formula=" in cell:
            sheet.formulas.add((column, _saved_result(cell)))
        if spanned := _SPANNED.search(cell):
            sheet.merged.append((column, self._row, self._row + int(spanned[1]) - 1))
        if _HAS_VALUE.search(cell):
            sheet.fill(self._row, range(column, column + min(_repeats(cell), limits.COLUMNS)))
        self._column += _repeats(cell)

    def row(self, match: re.Match[bytes]) -> bytes:
        """Surveys one row, and returns the XML to read in its place."""
        tag, cells, self._column = match[1] or match[0], match[2] or b"", 0
        for cell in _CELL.findall(cells):
            self._cell(cell)
        if self._row in self.sheet.rows:
            # Its copies take no room in the file, so they widen the sheet without counting as filled.
            self.sheet.rows.add(self._row + _repeats(tag) - 1)
        else:
            tag = _shortened(tag)
        if re.search(rb"""visibility=["'](collapse|filter)""", tag):
            self.sheet.hidden_rows.add(self._row)
        self._row += _repeats(tag)
        return tag + cells


def of(archive: zipfile.ZipFile) -> Survey:
    if _MANIFEST in archive.namelist() and b"encryption-data" in archive.read(_MANIFEST):
        return Survey(has_password=True)
    survey = Survey(opens_every_sheet=True)
    head, *sheets = _SHEET.split(_INDENT.sub(b"><", archive.read(CONTENT)))
    if day_zero := re.search(rb"""null-date\b[^>]*date-value=["'](\d{4}-\d\d-\d\d)""", head):
        survey.day_zero = datetime.date.fromisoformat(day_zero[1].decode())
    shortened = [head]
    for xml in sheets:
        walk = _SheetWalker()
        shortened.append(_ROW.sub(walk.row, xml))
        survey.sheets.append(walk.sheet)
    survey.rewritten[CONTENT] = b"".join(shortened)
    return survey

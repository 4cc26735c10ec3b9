"""Surveys an .xlsx or .xlsm file, and mends what would stop the reader."""

import posixpath
import re
import zipfile
from collections.abc import Iterable

from defusedxml import ElementTree

from inputs.files.dates import DAY_ZERO_OF_1904
from inputs.files.grid import column_letters, column_number
from inputs.files.surveys.survey import LONGEST_GAP, Saved, SheetSurvey, Survey

BOOK = "xl/workbook.xml"
# Some programs put a prefix such as x: before each tag.
_FILLED = re.compile(rb"""(<(?:\w+:)?c\b[^>]*?\sr=["'])([A-Z]{1,3})(\d{1,9})(?=["'][^>]*(?<!/)>)""")
_WITHOUT_PLACE = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^>]*\sr=)")
_ROW_OR_CELL = re.compile(rb"""<(?:\w+:)?(row|c)(?=[\s/>])(?:[^>]*?\sr=["']([A-Z]*)(\d+))?""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,9}):[A-Z]{1,3}(\d{1,9})""")
_HIDDEN = re.compile(rb"""row\b(?=[^>]*\s(?:hidden=["'](?:1|true)|ht=["']0)["'])[^>]*?\sr=["'](\d+)""")
_FORMULA = re.compile(
    rb"""<(?:\w+:)?c\b(?=[^>]*?\sr=["']([A-Z]{1,3}))([^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)"""
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)
# The reader refuses a whole sheet for an error value that is newer than these, such as #SPILL!.
_NEW_ERROR = re.compile(
    rb"""(\st=["'])e(?=["'][^>]*>(?:<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>))?<(?:\w+:)?v>"""
    rb"(?!#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)<))"
)


def paths_by_link(archive: zipfile.ZipFile, book: str) -> dict[str, str]:
    """Returns the path in the archive of each part that the workbook refers to, by the link's id."""
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{posixpath.basename(book)}.rels"))
    names = {name.lower(): name for name in archive.namelist()}
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target"))[1:] for link in links}
    return {link: names[path.lower()] for link, path in paths.items() if path.lower() in names}


def _with_places(xml: bytes) -> bytes:
    """Returns the XML with a reference on every row and cell. One that had none follows the one before it."""
    row, column = 0, -1

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[1] == b"row":
            row, column = int(tag[3] or row + 1), -1
        else:
            column = column_number(tag[2].decode()) if tag[2] else column + 1
        letters = column_letters(column) if tag[1] == b"c" else ""
        return tag[0] if tag[3] else tag[0] + f' r="{letters}{row}"'.encode()

    return _ROW_OR_CELL.sub(placed, xml)


def _closed_up(used: Iterable[int]) -> dict[int, int]:
    """Maps each row or column in use to its position once the long gaps are shortened."""
    places, before, place = {}, 0, 0
    for number in sorted(used):
        place = places[number] = place + min(number - before, LONGEST_GAP)
        before = number
    return places


def _saved_result(attributes: bytes, value: bytes) -> Saved:
    if re.search(rb"""\st=["'](str|inlineStr|b)["']""", attributes):
        return Saved.VALUE
    return {b"": Saved.NOTHING, b"0": Saved.ZERO, b"0.0": Saved.ZERO}.get(value.strip(), Saved.VALUE)


def _survey_sheet(xml: bytes) -> tuple[SheetSurvey, bytes]:
    """Returns a sheet's survey, and the XML to read in its place.

    The reader fills in every gap, so cells that lie far away are moved nearer.
    """
    is_usual = xml.count(b"<c ") == xml.count(b'<c r="') > 0 and b"<c>" not in xml  # quicker than a search
    xml = _with_places(xml) if not is_usual and _WITHOUT_PLACE.search(xml) else xml
    filled, used_letters, used_rows = 0, set(), set()
    for cell in _FILLED.finditer(xml):
        filled += 1
        used_letters.add(cell[2])
        used_rows.add(cell[3])
    by_letters = {letters: column_number(letters.decode()) for letters in used_letters}
    columns, rows = _closed_up(by_letters.values()), _closed_up(map(int, used_rows))
    places = {letters: columns[number] for letters, number in by_letters.items()}
    sheet = SheetSurvey(filled, {row - 1 for row in rows.values()}, {*columns.values()})
    for letters, top, last in _MERGED.findall(xml):
        if letters in places and int(top) in rows:
            first = rows[int(top)] - 1
            sheet.merged.append((places[letters], first, first + int(last) - int(top)))
    if b"hidden=" in xml or b'ht="0"' in xml:
        sheet.hidden_rows = {rows[row] - 1 for row in map(int, _HIDDEN.findall(xml)) if row in rows}
    if b"<f" in xml or b":f" in xml:
        formulas = (match.groups(b"") for match in _FORMULA.finditer(xml))
        sheet.formulas = {
            (places[letters], _saved_result(*result)) for letters, *result in formulas if letters in places
        }
    if any(old != new for moved in (columns, rows) for old, new in moved.items()):
        named = {letters: column_letters(place).encode() for letters, place in places.items()}
        xml = _FILLED.sub(lambda cell: b"%s%s%d" % (cell[1], named[cell[2]], rows[int(cell[3])]), xml)
        xml = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", xml, count=1)
    return sheet, _NEW_ERROR.sub(rb"\1str", xml) if b"v>#" in xml else xml


def of(archive: zipfile.ZipFile) -> Survey:
    book, paths = ElementTree.fromstring(archive.read(BOOK)), paths_by_link(archive, BOOK)

    def is_set(tag: str, attribute: str) -> bool:
        return any(element.get(attribute) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))

    survey = Survey(asks_to_calculate=is_set("calcPr", "fullCalcOnLoad"))
    if is_set("workbookPr", "date1904"):
        survey.day_zero = DAY_ZERO_OF_1904
    for element in book.iterfind("{*}sheets/{*}sheet"):
        path = next((paths.get(link) for key, link in element.items() if key.endswith("}id")), None)
        xml = archive.read(path) if path else b""
        sheet, mended = _survey_sheet(xml)
        survey.sheets.append(sheet)
        if path and mended != xml:
            survey.rewritten[path] = mended
    return survey

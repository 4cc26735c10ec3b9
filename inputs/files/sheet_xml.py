"""What the workbook reader does not see in an .xlsx file: merged cells, hidden rows and stray cells."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field

from defusedxml import ElementTree

from inputs import limits
from inputs.errors import InputError
from inputs.files.grid import column_letters, column_number

_FILLED = re.compile(rb'(<(?:\w+:)?c\b[^>]*? r=")([A-Z]{1,3})(\d{1,9})(?="[^>]*(?<!/)>)')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,9}):[A-Z]{1,3}(\d{1,9})"')
_HIDDEN = re.compile(rb'row [^>]*hidden="(?:1|true)"')
_UNSAVED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_LONGEST_GAP = 30  # empty rows or columns


@dataclass(frozen=True)
class Marks:
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first and last row, from 0
    has_hidden_rows: bool = False
    has_unsaved_formulas: bool = False


def _closed_up(used: Iterable[int]) -> dict[int, int]:
    """Each row or column in use, and where it stands once the long gaps are shortened."""
    places, before, place = {}, 0, 0
    for own in sorted(used):
        place = places[own] = place + min(own - before, _LONGEST_GAP)
        before = own
    return places


def _paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Of each sheet's XML, by the sheet's name."""
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target"))[1:] for link in links}
    return {
        sheet.get("name"): targets.get(link, "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _compacted(xml: bytes, source: str) -> tuple[bytes, Marks]:
    """The reader fills in every cell up to the farthest, so those that lie far out are brought near."""
    letters, numbers = set(), set()
    for cell in _FILLED.finditer(xml):
        letters.add(cell[2])
        numbers.add(cell[3])
    columns, rows = _closed_up(column_number(own.decode()) for own in letters), _closed_up(map(int, numbers))
    if (max(columns.values(), default=0) + 1) * max(rows.values(), default=0) > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{source} has a sheet that spans more than the limit of {limits.WORKBOOK_CELLS:,} cells. "
            "Save it as CSV."
        )
    merged = []
    for own, top, last in _MERGED.findall(xml):
        if (column := column_number(own.decode())) in columns and int(top) in rows:
            merged.append((columns[column], rows[int(top)] - 1, rows[int(top)] - 1 + int(last) - int(top)))
    marks = Marks(
        merged, b"hidden=" in xml and bool(_HIDDEN.search(xml)), b"<f" in xml and bool(_UNSAVED.search(xml))
    )
    if any(old != new for places in (columns, rows) for old, new in places.items()):
        named = {own: column_letters(columns[column_number(own.decode())]).encode() for own in letters}
        xml = _FILLED.sub(lambda cell: b"%s%s%d" % (cell[1], named[cell[2]], rows[int(cell[3])]), xml)
        xml = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", xml, count=1)
    return xml, marks


def prepared(content: bytes, source: str) -> tuple[bytes, dict[str, Marks]]:
    """The workbook to read, and each sheet's marks."""
    if not content.startswith(b"PK"):
        return content, {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
            )
        names, marks, changed = archive.namelist(), {}, dict[str, bytes]()
        for sheet, path in _paths(archive).items() if "xl/workbook.xml" in names else ():
            if path in names:
                xml = archive.read(path)
                near, marks[sheet] = _compacted(xml, source)
                changed |= {} if near is xml else {path: near}
        if not changed:
            return content, marks
        rewritten = io.BytesIO()
        with zipfile.ZipFile(rewritten, "w") as copy:
            for name in dict.fromkeys(names):
                copy.writestr(name, changed.get(name) or archive.read(name))
    return rewritten.getvalue(), marks

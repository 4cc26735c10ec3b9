"""Surveys an .xlsb file. The records are those of Microsoft's specification [MS-XLSB]."""

import struct
import zipfile
from collections.abc import Iterator

from inputs.files.dates import DAY_ZERO_OF_1904
from inputs.files.surveys.survey import Saved, SheetSurvey, Survey
from inputs.files.surveys.xlsx import paths_by_link

BOOK = "xl/workbook.bin"
_ROW, _NUMBER_FORMULA, _PROPERTIES, _SHEET, _CALCULATION, _MERGED = 0, 9, 153, 156, 157, 176
_CELLS, _FORMULAS = range(2, 12), range(8, 12)
_SHORT_CELLS = range(13, 19)  # with no column. They are not in the specification, but SheetJS writes them.
_HIDDEN = 0x10


def _number_at(part: bytes, offset: int) -> tuple[int, int]:
    """Returns the number stored in seven bits of each of up to four bytes, and the offset after it."""
    number = 0
    for place in range(4):
        number |= (part[offset + place] & 0x7F) << 7 * place
        if part[offset + place] < 0x80:
            break
    return number, offset + place + 1


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(part):
        kind, offset = _number_at(part, offset)
        length, offset = _number_at(part, offset)
        yield kind, part[offset : offset + length]
        offset += length


def _survey_sheet(part: bytes) -> SheetSurvey:
    sheet, row = SheetSurvey(), 0
    for kind, data in _records(part):
        if kind in _CELLS:
            (column,) = struct.unpack_from("<I", data)
            sheet.fill(row, [column])
            if kind in _FORMULAS:
                is_zero = kind == _NUMBER_FORMULA and not any(data[8:16])
                sheet.formulas.add((column, Saved.ZERO if is_zero else Saved.VALUE))
        elif kind in _SHORT_CELLS:
            raise ValueError("its cells are in a short form that the reader would pass over")
        elif kind == _ROW:
            (row,) = struct.unpack_from("<I", data)
            if data[11] & _HIDDEN:
                sheet.hidden_rows.add(row)
        elif kind == _MERGED:
            top, last, left = struct.unpack_from("<3I", data)
            sheet.merged.append((left, top, last))
    return sheet


def of(archive: zipfile.ZipFile) -> Survey:
    survey, paths = Survey(), paths_by_link(archive, BOOK)
    for kind, data in _records(archive.read(BOOK)):
        if kind == _PROPERTIES and data[0] & 1:
            survey.day_zero = DAY_ZERO_OF_1904
        elif kind == _CALCULATION and len(data) > 24:
            survey.asks_to_calculate = bool(data[24] & 1)
        elif kind == _SHEET:
            (letters,) = struct.unpack_from("<I", data, 8)
            path = paths.get(data[12 : 12 + 2 * letters].decode("utf-16-le"))
            survey.sheets.append(_survey_sheet(archive.read(path) if path else b""))
    return survey

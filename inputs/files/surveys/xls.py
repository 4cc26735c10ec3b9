"""Surveys an .xls file. The records are those of Microsoft's specification [MS-XLS]."""

import io
import struct
from collections.abc import Iterator

import olefile

from inputs.files.dates import DAY_ZERO_OF_1904
from inputs.files.surveys.survey import Saved, SheetSurvey, Survey

_FORMULA, _END, _DATE_1904, _PASSWORD, _SHEET, _NUMBERS = 0x06, 0x0A, 0x22, 0x2F, 0x85, 0xBD
_MERGED, _SIZE, _ROW, _BEGIN = 0xE5, 0x200, 0x208, 0x809
_MOST_ROWS, _MOST_COLUMNS = 65_536 + 1, 256 + 1  # some programs count one too many
_CELLS = {_FORMULA, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E}  # texts, numbers, truths and errors
_HIDDEN = 0x20
_EMPTY_TEXT = 3


def _records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Yields the type and data of each record of the workbook's head or of one sheet, without charts."""
    depth = 0
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, stream[offset + 4 : offset + 4 + length]
        offset += 4 + length


def _saved_result(result: bytes) -> Saved:
    """Returns the kind of result that is saved with a formula.

    Empty text counts as ZERO. The format cannot leave a result out, so a program that cannot calculate writes
    0 or empty text.
    """
    is_empty = result[6:] == b"\xff\xff" and result[0] == _EMPTY_TEXT
    return Saved.ZERO if is_empty or not any(result) else Saved.VALUE


def _survey_sheet(stream: bytes, offset: int) -> SheetSurvey:
    sheet = SheetSurvey()
    for kind, data in _records(stream, offset):
        if kind in _CELLS or kind == _NUMBERS:
            row, column = struct.unpack_from("<HH", data)
            sheet.fill(row, range(column, column + ((len(data) - 6) // 6 if kind == _NUMBERS else 1)))
            if kind == _FORMULA:
                sheet.formulas.add((column, _saved_result(data[6:14])))
        elif kind == _ROW and data[12] & _HIDDEN:
            sheet.hidden_rows.add(struct.unpack_from("<H", data)[0])
        elif kind == _SIZE and len(data) == 14:
            # The reader reserves memory for this size, and ends the process if it cannot.
            top, bottom, left, right = struct.unpack_from("<IIHH", data)
            if (bottom and top > bottom) or bottom > _MOST_ROWS or right > _MOST_COLUMNS or left > right > 0:
                raise ValueError("a sheet states a size that this format cannot have")
        elif kind == _MERGED:
            sheet.merged += [(left, top, last) for top, last, left, _ in struct.iter_unpack("<4H", data[2:])]
    return sheet


def of(content: bytes) -> Survey | None:
    """Returns the survey of an .xls file, or None if it is another kind of Office document.

    An .xlsx or .xlsb file with a password is in the same kind of container, so it is detected here too.
    """
    with olefile.OleFileIO(io.BytesIO(content)) as container:
        if container.exists("EncryptedPackage"):
            return Survey(has_password=True)
        name = next(filter(container.exists, ("Workbook", "Book")), None)
        if name is None:
            return None
        stream = container.openstream(name).read()
    survey = Survey(opens_every_sheet=True)
    for kind, data in _records(stream, 0):
        if kind == _PASSWORD:
            return Survey(has_password=True)
        if kind == _DATE_1904 and any(data):
            survey.day_zero = DAY_ZERO_OF_1904
        elif kind == _SHEET:
            survey.sheets.append(_survey_sheet(stream, struct.unpack_from("<I", data)[0]))
    return survey

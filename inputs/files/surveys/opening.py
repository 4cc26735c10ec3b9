"""Surveys a workbook of any format before its cells are read, and refuses one that cannot be read."""

import io
import struct
import zipfile
from collections.abc import Sequence

from inputs import limits
from inputs.errors import InputError
from inputs.files import formats
from inputs.files.surveys import ods, xls, xlsb, xlsx
from inputs.files.surveys.survey import SheetSurvey, Survey

_BY_PART = {xlsx.BOOK: xlsx.of, xlsb.BOOK: xlsb.of, ods.CONTENT: ods.of, "encrypted-package": ods.of}


def check_size(sheets: Sequence[SheetSurvey], source: str) -> None:
    """Refuses sheets whose filled cells are spread over too many rows and columns.

    The reader takes as much memory for an empty cell among the filled ones as for a filled one.
    """
    sizes = [sheet.size for sheet in sheets]
    spanned, filled = sum(rows * columns for rows, columns in sizes), sum(sheet.filled for sheet in sheets)
    if any(rows * columns > limits.WORKBOOK_CELLS for rows, columns in sizes):
        limit = f"{limits.WORKBOOK_CELLS:,} cells in a sheet"
    elif spanned > limits.SPARE_CELLS + limits.CELLS_FOR_EACH_FILLED * filled:
        limit = f"{limits.SPARE_CELLS:,} cells and {limits.CELLS_FOR_EACH_FILLED} more for each filled one"
    else:
        return
    rows, columns = max(sizes, key=lambda size: size[0] * size[1])
    raise InputError(
        f"{source} has {filled:,} filled cells, but they spread over {rows:,} rows and {columns:,} columns. "
        f"That passes the limit of {limit}. Delete the stray cells, or save the table alone as CSV."
    )


def _of_archive(content: bytes, source: str) -> tuple[bytes, Survey]:
    """Surveys a workbook that is a ZIP archive, and returns the bytes to read and the survey."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
            )
        names = dict.fromkeys(archive.namelist())
        surveyor = next((surveyor for part, surveyor in _BY_PART.items() if part in names), None)
        if surveyor is None and any("workbook." in name.lower() for name in names):
            return content, Survey()
        if surveyor is None and "[Content_Types].xml" in names:
            raise formats.not_a_table(source, "an Office document that is not a workbook")
        if surveyor is None:
            raise formats.not_a_table(source, "a ZIP archive", formats.UNPACK)
        survey = surveyor(archive)
        if not survey.rewritten:
            return content, survey
        rewritten = io.BytesIO()
        with zipfile.ZipFile(rewritten, "w") as copy:
            for name in names:
                copy.writestr(name, survey.rewritten.pop(name, b"") or archive.read(name))
    return rewritten.getvalue(), survey


def surveyed(content: bytes, source: str) -> tuple[bytes, Survey]:
    """Returns the workbook's bytes to read, which may have been mended, and its survey.

    The survey has no sheets if the file's layout is not understood.
    """
    try:
        content, survey = _of_archive(content, source) if content[:2] == b"PK" else (content, xls.of(content))
    except (struct.error, LookupError, TypeError):
        return content, Survey()
    if survey is None:
        raise formats.not_a_table(source, "an Office document that is not a workbook")
    if survey.has_password:
        raise InputError(
            f"{source} is protected by a password. Open it in a spreadsheet program, remove the password, "
            "and save it again. Or save the sheet as CSV."
        )
    if survey.opens_every_sheet:
        check_size(survey.sheets, source)
    return content, survey

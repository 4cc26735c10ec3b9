"""Reads the one sheet of a workbook that holds the wanted table."""

import dataclasses
import io
import re
import zipfile
import zlib

import polars as pl

from inputs import limits
from inputs.errors import InputError, shown, suggestion
from inputs.files.delimited import TITLE_ROWS, HeaderScore, Layout, tidy

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _check_size(content: bytes, source: str) -> None:
    """A small file can unpack to gigabytes, or put one cell so far out that the sheet fills the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
            )
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                columns = rows = 0
                with archive.open(name) as sheet:
                    while chunk := sheet.read(1 << 24):
                        filled = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', chunk)
                        for letters in {letters for letters, _ in filled}:
                            columns = max(
                                columns,
                                sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])),
                            )
                        rows = max(rows, int(filled[-1][1])) if filled else rows
                if columns * rows > limits.WORKBOOK_CELLS:
                    raise InputError(
                        f"{source} has a sheet that spans more than the limit of "
                        f"{limits.WORKBOOK_CELLS:,} cells. "
                        "Delete stray cells, or save it as CSV."
                    )


def read(
    content: bytes, source: str, score: HeaderScore, sheet: str | None = None
) -> tuple[Layout, pl.DataFrame]:
    """The frame's columns are named by their place. One that is all numbers or all dates keeps that type."""
    import fastexcel

    try:
        _check_size(content, source)
        book = fastexcel.read_excel(content)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{source} has no sheet {shown(sheet)}. {suggestion(sheet, book.sheet_names)}")
        found = {}
        for name in [sheet] if sheet else book.sheet_names:
            head = book.load_sheet(
                name, header_row=None, skip_rows=0, n_rows=TITLE_ROWS, dtypes="string"
            ).to_polars()
            rows = [[(cell or "").strip() for cell in row] for row in head.rows()]
            ranks = [(score(row), any(row), -number) for number, row in enumerate(rows)]
            if ranks and max(ranks)[1]:
                at = -max(ranks)[2]
                found[name] = max(ranks)[0], Layout("", [" ".join(row) for row in rows[:at]], rows[at])
        likely = [name for name, (rank, _) in found.items() if rank >= 2] or list(found)[:1]
        if not likely:
            raise InputError(f"{source} is empty. It needs a header row and then the rows.")
        if len(likely) > 1:
            raise InputError(
                f"{source}: the sheets {', '.join(map(shown, likely))} could each be the one to read. "
                f'Set [census] sheet = "{likely[0]}" or, for a table, put sheet beside its file.'
            )
        layout = found[likely[0]][1]
        cells = book.load_sheet(
            likely[0], header_row=None, skip_rows=len(layout.titles) + 1, schema_sample_rows=None
        )
        frame, columns = cells.to_polars(), cells.selected_columns
        layout = dataclasses.replace(layout, first_column=columns[0].absolute_index if columns else 0)
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{source} cannot be read as a workbook: {cause}. Save it again as .xlsx or CSV."
        ) from None
    names = [str(place) for place in range(len(layout.header))]
    if frame.width != len(names):
        return layout, pl.DataFrame(schema=dict.fromkeys(names, pl.String))
    return layout, tidy(frame.rename(dict(zip(frame.columns, names, strict=True))))

"""Writes frames to a workbook, with every text cell as text and never as a formula."""

import io
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from outputs import file_system
from outputs.errors import FolderError
from outputs.parquet import MARK
from outputs.places import Place


def is_ours(path: Place) -> bool:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            return bool(
                re.search(
                    rf"<cp:lastModifiedBy>{MARK['written_by']}<".encode(), archive.read("docProps/core.xml")
                )
            )
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def new(content: io.BytesIO, scratch: Path | None = None) -> Any:
    """Returns a new workbook that is marked as this engine's, and is saved into `content`.

    With a scratch folder, the rows are kept there and not in memory. They must then be written in order.
    """
    import xlsxwriter

    streamed = {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True}
    book = xlsxwriter.Workbook(content, streamed if scratch else {"in_memory": True})
    book.set_properties({"author": MARK["written_by"]})
    return book


def write(path: Path, sheets: Mapping[str, pl.DataFrame]) -> None:
    if path.exists() and not is_ours(path):
        raise FolderError(
            f"{path} was not written by this engine, or was edited since, and will not be replaced. "
            "Choose another name."
        )
    content = io.BytesIO()
    with new(content) as book:
        bold, amount, factor = (
            book.add_format(style)
            for style in ({"bold": True}, {"num_format": "#,##0.00"}, {"num_format": "0.000000"})
        )
        for name, frame in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for place, column in enumerate(frame):
                style = (
                    None if not column.dtype.is_float() else amount if (column.abs() >= 17).any() else factor
                )
                sheet.set_column(place, place, 20, style)
                sheet.write_string(0, place, column.name, bold)
                for row, value in enumerate(column, start=1):
                    if isinstance(value, int | float):
                        sheet.write_number(row, place, value)
                    elif value is not None:
                        sheet.write_string(row, place, str(value))
    path.parent.mkdir(parents=True, exist_ok=True)
    file_system.write_whole(path, content.getvalue())

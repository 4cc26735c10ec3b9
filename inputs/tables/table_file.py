"""Opens a file of tables in any format, and returns the tables in it that match the settings."""

import functools
import io
import itertools

import polars as pl

from inputs import limits
from inputs.errors import InputError, Warnings, quoted, shown
from inputs.files import delimited, formats, text, workbook
from inputs.files.grid import Grid, column_letters
from inputs.tables import locating, terms
from inputs.tables.locating import Found
from inputs.tables.sheet import Sheet
from inputs.tables.table import TableSelection

_MOST_LISTED = 40
_PATH_COLUMNS = 5  # path, year, return, and room for an index or a note


def _format_of(content: bytes, name: str) -> str:
    return formats.of(content[: formats.HEAD_BYTES], name)


def unpacked(content: bytes, name: str, most_bytes: int) -> bytes:
    """Returns the content decompressed, or as it is if it is not compressed."""
    if (form := _format_of(content, name)) in formats.COMPRESSIONS:
        content = b"".join(formats.unpacked(io.BytesIO(content), form, name, most_bytes))
        formats.check_unpacked(_format_of(content, name), name)
    return content


def decoded(content: bytes, name: str) -> str:
    """Returns the content as text, or "" for a binary file.

    A table's figures do not depend on its encoding, so a guessed encoding gives no warning.
    """
    is_text = _format_of(content, name) == formats.TEXT
    return text.decode(content, name, Warnings(quiet=True)) if is_text else ""


def grids_in(content: bytes, name: str, part: TableSelection, warnings: Warnings) -> dict[str, Grid]:
    """Returns the grids that may hold tables, by the name of their sheet.

    The name is "" if the file has only one sheet and the settings name none. Parquet and Arrow files have no
    grids.
    """
    if (form := _format_of(content, name)) != formats.WORKBOOK:
        if part.sheet:
            raise InputError(
                f"{name} is not a workbook, so it has no sheet {shown(part.sheet)}. Remove sheet."
            )
        if form != formats.TEXT:
            return {}
        return {
            "": delimited.read_grid(decoded(content, name), name, functools.partial(_check_size, name, part))
        }
    book = workbook.Workbook(content, name, warnings)
    sheets = [book.named(part.sheet)] if part.sheet else book.names
    if len(sheets) > 1:
        heads = {sheet: book.head(sheet) for sheet in sheets}
        with_tables = [
            sheet
            for sheet, head in heads.items()
            if locating.header_at(head.rows()) or (part.is_curve and terms.transposed_curve(head))
        ]
        sheets = [sheet for sheet in with_tables if not book.is_hidden(sheet)]
        if with_tables and not sheets:
            raise InputError(
                f"{name} has no table on a visible sheet, and the sheet {shown(with_tables[0])} is hidden. "
                f"To read it, write {{ file = {quoted(name)}, sheet = {quoted(with_tables[0])} }}."
            )
    grids = {sheet: book.grid(sheet) for sheet in sheets}
    for sheet, grid in grids.items():
        book.warn_of_formulas(sheet, [column_letters(grid.first_column + at) for at in grid.uncalculated])
    return grids if part.sheet or len(book.names) > 1 else {"": grids[sheets[0]]}


def _read_columnar(content: bytes, name: str, part: TableSelection, form: str, most_rows: int) -> Found:
    """Returns the table in a Parquet or an Arrow file. Reading stops once the limit on rows is passed."""
    try:
        if form == formats.PARQUET:
            rows = pl.scan_parquet(io.BytesIO(content))
            _check_size(
                name, part, min(rows.select(pl.len()).collect().item(), most_rows), len(rows.collect_schema())
            )
            frame = rows.head(most_rows + 1).collect()
        else:
            frames = []
            for piece in formats.arrow_frames(io.BytesIO(content), name):
                frames.append(piece)
                _check_size(name, part, count := sum(map(len, frames)), piece.width)
                if count > most_rows:
                    break
            frame = pl.concat(frames)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name} cannot be read as {form}: {error}. Write it again.") from None
    return Found(frame.columns, [""] * frame.width, "", frame)


def _as_text(frame: pl.DataFrame) -> Grid:
    """Returns the frame as a grid of text, with its headers as the first row."""
    flat_columns = [column for column in frame if not column.dtype.is_nested()]
    return Grid(
        pl.DataFrame(
            {
                str(at): [column.name, *column.cast(pl.String, strict=False)]
                for at, column in enumerate(flat_columns)
            }
        )
    )


def _check_size(name: str, part: TableSelection, rows: int, columns: int) -> None:
    """Refuses a table that has too many columns or cells.

    The length of a narrow table is checked later, since paths of returns may be very long.
    """
    if columns > (most := limits.COLUMNS if part.column else limits.TABLE_COLUMNS):
        other_cure = f', or name one, as in {{ file = {quoted(name)}, column = "B" }}' * (
            columns <= limits.COLUMNS
        )
        raise InputError(
            f"{name} has {columns:,} columns, more than the limit of {most:,}. Remove some{other_cure}."
        )
    if rows * columns > max(limits.TABLE_CELLS, _PATH_COLUMNS * rows):
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, which passes the limit of "
            f"{limits.TABLE_CELLS:,} cells. Keep only the columns that are needed."
        )


def _check_width(found: Found, name: str) -> None:
    """Refuses digits to the right of the last header, which show that a decimal comma has split the rates."""
    last = max(place for place, header in enumerate(found.headers) if header)
    for column in found.cells[:, last + 1 :]:
        if column.null_count() < len(column) and column.str.contains(r"^\d+$").all():
            raise InputError(
                f"{name}, row {column.is_not_null().arg_true()[0] + 1}: it has more cells than the header. "
                "Write decimals with a point, or separate the cells with semicolons."
            )


def sheets_in(
    content: bytes,
    grids: dict[str, Grid],
    name: str,
    part: TableSelection,
    warnings: Warnings,
    most_rows: int = limits.TABLE_ROWS,
) -> list[Sheet]:
    """Returns the tables in a file that match `part`. It is an error if there is none."""
    if (form := _format_of(content, name)) in (formats.PARQUET, formats.ARROW):
        whole = _read_columnar(content, name, part, form, most_rows)
        transposed = terms.transposed_curve(_as_text(whole.cells)) if part.is_curve else None
        sheets = [Sheet(transposed or whole, name, {"file": name}, part, warnings)]
    else:
        sheets = []
    for sheet, grid in grids.items():
        _check_size(name, part, *grid.text.shape)
        transposed = terms.transposed_curve(grid) if part.is_curve else None
        most = max(limits.TABLES_IN_SHEET, part.number or 0)
        found = [transposed] if transposed else [*itertools.islice(locating.tables_in(grid), most + 1)]
        if len(found) > most and part.number is None:
            raise InputError(f"{name} has more than the limit of {most} tables in a sheet. Keep only one.")
        found = [table for table in found if len(table.cells) > 1] or found[:1]
        for number, found_table in enumerate(found, 1):
            if grid.numbers is None:
                _check_width(found_table, name)
            place = {"file": f"{name}#{number}" if len(found) > 1 else name} | (
                {"sheet": sheet} if sheet else {}
            )
            if part.number in (None, number):
                sheets.append(Sheet(found_table, name, place, part, warnings))
    # Beside a table that names its keys, a list of figures on a sheet of notes is not a second table.
    sheets = [sheet for sheet in sheets if "unnamed" not in sheet.keys] or sheets
    if not sheets and part.is_curve and not part.number:
        raise InputError(
            f"{name} holds no curve. Give the columns term and spot, with a row such as 10,0.065 for each "
            'term. Or give a row of terms such as "6M" and "10Y", with the rates under them.'
        )
    if not sheets:
        raise InputError(
            f"{name} holds no {f'table number {part.number}' if part.number else 'table'}. "
            "A table needs a header row that names its key, such as age, and then the rows."
        )
    for table in sheets:
        if table.rows > most_rows:
            raise InputError(
                f"{table.source} has more rows than the limit of {most_rows:,}. Keep only those needed."
            )
        if not table.rows and len(sheets) == 1:
            raise InputError(f"{table.source} has 0 rows. A table needs at least one.")
    return sheets


def ambiguity_error(name: str, settings: list[str], what: str = "tables") -> InputError:
    """Returns the error for a file that holds several candidates, with the setting that picks each."""
    listed = "".join(f"\n  {setting}" for setting in settings[:_MOST_LISTED])
    listed += f"\n  and {len(settings) - _MOST_LISTED:,} more" * (len(settings) > _MOST_LISTED)
    return InputError(f"{name} holds several {what}, and it is not clear which is meant. Choose one:{listed}")

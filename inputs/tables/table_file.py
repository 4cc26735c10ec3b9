"""Opens a file of tables, in any format, and gives those that the settings leave to choose from."""

import io

import polars as pl

from inputs import limits
from inputs.errors import InputError, Warnings, shown
from inputs.files import delimited, text, workbook
from inputs.files.grid import Grid
from inputs.tables import locating
from inputs.tables.locating import Found
from inputs.tables.sheet import Sheet
from inputs.tables.table import Part


def decoded(content: bytes, name: str) -> str:
    """Empty for a binary file. A table's figures do not depend on its code page, so there is no warning."""
    is_binary = content.startswith((b"PAR1", *workbook.SIGNATURES))
    return "" if is_binary else text.decode(content, name, Warnings(quiet=True))


def grids_in(content: bytes, name: str, part: Part, warnings: Warnings) -> dict[str, Grid]:
    """By sheet, or under "" if there is only one. Parquet has none."""
    if not content.startswith(workbook.SIGNATURES):
        if part.sheet:
            raise InputError(
                f"{name} is not a workbook, so it has no sheet {shown(part.sheet)}. Remove sheet."
            )
        return {} if content.startswith(b"PAR1") else {"": delimited.read_grid(decoded(content, name), name)}
    book = workbook.Workbook(content, name, warnings)
    if len(book.names) == 1 and not part.sheet:
        return {"": book.grid(book.names[0])}
    if part.sheet:
        return {book.named(part.sheet): book.grid(book.named(part.sheet))}
    return {own: book.grid(own) for own in book.names if locating.header_at(book.head(own).rows())}


def _of_parquet(content: bytes, name: str, most_rows: int) -> Found:
    try:
        frame = pl.read_parquet(io.BytesIO(content), n_rows=most_rows + 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name} cannot be read as Parquet: {error}. Write it again.") from None
    return Found(frame.columns, [""] * frame.width, "", frame)


def _check_width(found: Found, name: str) -> None:
    """A decimal comma among commas splits each rate in two."""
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
    part: Part,
    warnings: Warnings,
    most_rows: int = limits.TABLE_ROWS,
) -> list[Sheet]:
    """At least one."""
    if content.startswith(b"PAR1"):
        sheets = [Sheet(_of_parquet(content, name, most_rows), name, {"file": name}, part, warnings)]
    else:
        sheets = []
    for sheet, grid in grids.items():
        found = list(locating.tables_in(grid))
        found = [own for own in found if len(own.cells) > 1] or found[:1]
        for number, own in enumerate(found, 1):
            if grid.numbers is None:
                _check_width(own, name)
            place = {"file": f"{name}#{number}" if len(found) > 1 else name} | (
                {"sheet": sheet} if sheet else {}
            )
            if part.number in (None, number):
                sheets.append(Sheet(own, name, place, part, warnings))
    # Beside a table that names its keys, a list of figures on a sheet of notes is not another.
    sheets = [own for own in sheets if "unnamed" not in own.keys] or sheets
    if not sheets:
        raise InputError(
            f"{name} holds no {f'table number {part.number}' if part.number else 'table'}. "
            "A table needs a header row that names its key, such as age, and then the rows."
        )
    for table in sheets:
        if table.rows > most_rows or not (table.rows or len(sheets) > 1):
            raise InputError(
                f"{table.source} has {table.rows:,} rows. A table needs at least one, "
                f"and at most the limit of {most_rows:,}."
            )
    return sheets


def several(name: str, settings: list[str], what: str = "tables") -> InputError:
    listed = "".join(f"\n  {setting}" for setting in settings)
    return InputError(f"{name} holds several {what}, and it is not clear which is meant. Choose one:{listed}")

"""Opens a census that was saved as text or as a workbook: finds its header, and keeps its members' rows."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from inputs import limits
from inputs.census import copies, headers
from inputs.census.census_file import CensusFile
from inputs.census.other_rows import OtherRows
from inputs.errors import InputError, OpenQuestion, Warnings, quoted, shown
from inputs.files import delimited, grid, header_row, workbook
from inputs.files.header_row import Header
from inputs.files.names import plain
from inputs.settings.sections import Census

_DATE = r"^\d{1,4}[-/. ]\w+[-/. ]\d{2,4}\b"
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def _header_score(options: Census, cells: Sequence[str]) -> int:
    """Returns how many of the engine's columns a row names, if it is taken as the header."""
    return len({*headers.likely(cells, options.columns)} - {None})


def _named(frame: pl.DataFrame, header: Header) -> pl.DataFrame:
    return pl.DataFrame({name: column for name, column in zip(header.names, frame, strict=True) if name})


def _warn_of_unnamed(cells: pl.DataFrame, header: Header, name: str, warnings: Warnings) -> None:
    """Warns of a filled column with no header. A header merged over two columns names only the first."""
    previous_name = ""
    for column_name, column in zip(header.names, cells, strict=True):
        previous_name = column_name or previous_name
        if column_name or not previous_name or not column.count():
            continue
        # A few stray notes do not matter, but a few dates may be those of leaving.
        if 2 * column.null_count() < len(column) - 1 or column.str.contains(_DATE).any():
            warnings.add(
                f"{name}: a column after {shown(previous_name)} has no header, and is not used. Give it one."
            )


def of_text(path: Path, name: str, options: Census, scratch: Path, warnings: Warnings) -> CensusFile:
    """Converts a CSV or TSV file to Parquet pieces in `scratch`, and returns it as a census file."""
    text = delimited.LargeFile(
        path, name, options.encoding, functools.partial(_header_score, options), warnings
    )
    header = text.layout.header
    if re.search(r"(?i)<(html|table|\?xml)", " ".join([*header.titles, *header.names])):
        raise InputError(
            f"{name} is a web page or XML, not a sheet. Open it in a spreadsheet program, "
            "and save it as .xlsx."
        )
    meanings = headers.likely(header.names, options.columns)
    empty = pl.DataFrame(schema=dict.fromkeys(filter(None, header.names), pl.String))
    folder = copies.new_folder(scratch)

    def convert(quick: bool) -> CensusFile:
        pieces, other_rows, last = [], OtherRows(header, meanings), pl.Series(dtype=pl.String)
        for number, block in enumerate(text.frames(quick)):
            cells = other_rows.without(grid.without_empty_rows(grid.trimmed(delimited.unquoted(block))))
            if len(cells):
                _warn_of_unnamed(cells, header, name, warnings)
                pieces.append(copies.keep(_named(cells, header), folder / f"{number}.rows"))
                last = cells[:, -1]
        lengths = last.str.len_chars()
        if meanings[-1] and len(last) and (lengths > (lengths[-1] or 1e9)).any() and not text.ends_a_line:
            warnings.add(
                f"{name} stops without a line end, so its last cell, {shown(last[-1])}, may be cut short. "
                "Check that the file is whole, and end its last line."
            )
        form = f"text in {text.encoding}, with {_SEPARATORS[text.layout.separator]}"
        rows, types = sum(size for _, size in pieces), dict(empty.schema)
        return CensusFile(
            name,
            rows,
            types,
            [*header.names],
            pieces or empty,
            [],
            form,
            None,
            header.titles + other_rows.remarks,
            other_rows.skipped,
        )

    try:
        return convert(quick=True)
    except delimited.Irregular:
        return convert(quick=False)


def _chosen_sheets(book: workbook.Workbook, source: str, options: Census, warnings: Warnings) -> list[str]:
    """Returns the names of the sheets to read. A hidden sheet is read only if the settings name it."""
    if options.sheet or len(book.names) == 1:
        return [*dict.fromkeys(map(book.named, headers.listed(options.sheet) or book.names))]
    heads = {name: book.head(name).rows() for name in book.names}
    header_by_sheet = {
        name: header_row.find(rows, functools.partial(_header_score, options)) for name, rows in heads.items()
    }
    header_by_sheet = {name: header for name, header in header_by_sheet.items() if header.names}
    meanings = {
        name: {*headers.likely(header.names, options.columns)} for name, header in header_by_sheet.items()
    }
    visible = sorted(
        (name for name in header_by_sheet if not book.is_hidden(name)),
        key=lambda name: -header_by_sheet[name].score,
    )
    complete = [
        name
        for name, columns in meanings.items()
        if name in visible and "member_id" in columns and columns & {"birth_date", "age"}
    ]
    if len(complete) > 1:
        raise OpenQuestion(
            f"{source}: the sheets {', '.join(map(shown, complete))} could each be the one to read. "
            f"Set [census] sheet = {quoted(complete[0])}, or sheet = {quoted(complete)} to read them all.",
            {("sheet",): complete},
        )
    if header_by_sheet and not any(header_by_sheet[name].score for name in visible):
        best = max(header_by_sheet, key=lambda name: header_by_sheet[name].score)
        if book.is_hidden(best):
            raise OpenQuestion(
                f"{source}: no visible sheet holds members, and the sheet {shown(best)} is hidden. "
                f"To read it, set [census] sheet = {quoted(best)}.",
                {("sheet",): best},
            )
    read = complete or visible[:1] or book.names[:1]
    for name, header in header_by_sheet.items():
        is_table = name in visible and sum(sum(map(bool, row)) > 2 for row in heads[name]) > 1
        if name not in read and (is_table or header.score > 1):
            has_members = name in visible and meanings[name] & {"birth_date", "age", "sex"}
            warnings.add(
                f"{source}: the {'sheet' if name in visible else 'hidden sheet'} {shown(name)} was not read. "
                f"Set [census] sheet = {quoted([*read, name])} "
                f"if it holds members, or sheet = {quoted(read[0])} if not.",
                {("sheet",): [*read, name] if has_members else read[0]},
            )
    return read


def of_workbook(path: Path, source: str, options: Census, warnings: Warnings) -> list[CensusFile]:
    """Returns a census file, held in memory, for each sheet of the workbook that is read."""
    if path.stat().st_size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{source} is larger than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
        )
    book, files = workbook.Workbook(path.read_bytes(), source, warnings), []
    sheets, ignored = _chosen_sheets(book, source, options, warnings), {"", *map(plain, options.ignore)}
    for sheet in sheets:
        sheet_grid, name = book.grid(sheet), f"{source}, sheet {sheet}" if len(sheets) > 1 else source
        header = header_row.find(sheet_grid.rows(), functools.partial(_header_score, options))
        if not header.names:
            raise InputError(f"{name} is empty. It needs a header row and then the rows.")
        uncalculated = [
            column_name for place, column_name in enumerate(header.names) if place in sheet_grid.uncalculated
        ]
        book.warn_of_formulas(
            sheet, [column_name for column_name in uncalculated if plain(column_name) not in ignored]
        )
        other_rows = OtherRows(header, headers.likely(header.names, options.columns))
        cells = other_rows.without(grid.without_empty_rows(sheet_grid.cells(header.stop)))
        _warn_of_unnamed(cells, header, name, warnings)
        frame = _named(sheet_grid.typed(cells), header)
        files.append(
            CensusFile(
                name,
                len(frame),
                dict(frame.schema),
                [*header.names],
                frame,
                form=f"a workbook, sheet {sheet}",
                sheet=sheet if len(sheets) > 1 else None,
                titles=header.titles + other_rows.remarks,
                skipped=other_rows.skipped,
                day_zero=book.day_zero,
            )
        )
    return files

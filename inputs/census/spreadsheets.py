"""Opens a census that was saved as text or as a workbook: finds its header, and keeps its members' rows."""

import functools
import io
import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from inputs import limits
from inputs.census import headers
from inputs.census.census_file import CensusFile
from inputs.census.other_rows import OtherRows
from inputs.errors import InputError, OpenQuestion, Warnings, quoted, shown
from inputs.files import delimited, grid, header_row, workbook
from inputs.files.header_row import Header
from inputs.settings.sections import Census

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def _score(options: Census, cells: Sequence[str]) -> int:
    return len({*headers.likely(cells, options.columns)} - {None})


def _named(frame: pl.DataFrame, header: Header) -> pl.DataFrame:
    return pl.DataFrame({name: column for name, column in zip(header.names, frame, strict=True) if name})


def _warn_of_unnamed(cells: pl.DataFrame, header: Header, name: str, warnings: Warnings) -> None:
    """A header that is merged over two columns names only the first."""
    for place, (own, column) in enumerate(zip(header.names, cells, strict=True)):
        before = [*filter(None, header.names[:place])]
        if not own and before and 2 * column.null_count() < len(column) - 1:
            warnings.add(
                f"{name}: a column after {shown(before[-1])} has no header, and is not used. Give it one."
            )


def _keep(rows: pl.DataFrame, piece: Path) -> None:
    """Written by Python, so that a full disk is an OSError and is not blamed on the census."""
    content = io.BytesIO()
    rows.write_parquet(content, compression="lz4", statistics=False)
    piece.write_bytes(content.getbuffer())


def of_text(path: Path, options: Census, scratch: Path, warnings: Warnings) -> CensusFile:
    text = delimited.LargeFile(path, options.encoding, functools.partial(_score, options), warnings)
    header = text.layout.header
    if re.search(r"(?i)<(html|table|\?xml)", " ".join([*header.titles, *header.names])):
        raise InputError(
            f"{path} is a web page or XML, not a sheet. Open it in a spreadsheet program, "
            "and save it as .xlsx."
        )
    meanings = headers.likely(header.names, options.columns)
    empty = pl.DataFrame(schema={name: pl.String for name in header.names if name})
    scratch.parent.mkdir(mode=0o700, exist_ok=True)  # members' data, perhaps in the shared temporary folder
    scratch.mkdir()

    def convert(quick: bool) -> CensusFile:
        pieces, others, last = [], OtherRows(header, meanings), pl.Series(dtype=pl.String)
        for number, block in enumerate(text.frames(quick)):
            cells = others.without(grid.without_empty_rows(grid.trimmed(delimited.unquoted(block))))
            if len(cells):
                _warn_of_unnamed(cells, header, str(path), warnings)
                piece, last = scratch.absolute() / f"{number}.rows", cells[:, -1]
                _keep(_named(cells, header), piece)
                pieces.append((piece, len(cells)))
        lengths = last.str.len_chars()
        if meanings[-1] and len(last) and (lengths > (lengths[-1] or 1e9)).any() and not text.ends_a_line:
            warnings.add(
                f"{path} stops without a line end, so its last cell, {shown(last[-1])}, may be cut short. "
                "Check that the file is whole, and end its last line."
            )
        form = f"text in {text.encoding}, with {_SEPARATORS[text.layout.separator]}"
        rows, types = sum(size for _, size in pieces), dict(empty.schema)
        return CensusFile(
            str(path),
            rows,
            types,
            [*header.names],
            pieces or empty,
            [],
            form,
            None,
            header.titles + others.remarks,
            others.skipped,
        )

    try:
        return convert(quick=True)
    except delimited.Irregular:
        return convert(quick=False)


def _chosen_sheets(book: workbook.Workbook, path: Path, options: Census, warnings: Warnings) -> list[str]:
    if options.sheet or len(book.names) == 1:
        return [*dict.fromkeys(map(book.named, headers.listed(options.sheet) or book.names))]
    heads = {name: book.head(name).rows() for name in book.names}
    found = {name: header_row.find(rows, functools.partial(_score, options)) for name, rows in heads.items()}
    found = {name: header for name, header in found.items() if header.names}
    meanings = {name: {*headers.likely(header.names, options.columns)} for name, header in found.items()}
    whole = [name for name, own in meanings.items() if "member_id" in own and own & {"birth_date", "age"}]
    if len(whole) > 1:
        raise OpenQuestion(
            f"{path}: the sheets {', '.join(map(shown, whole))} could each be the one to read. "
            f"Set [census] sheet = {quoted(whole[0])}, or sheet = {quoted(whole)} to read them all.",
            {("sheet",): whole},
        )
    read = whole or sorted(found, key=lambda name: -found[name].score)[:1] or book.names[:1]
    for name, header in found.items():
        is_table = sum(sum(map(bool, row)) > 2 for row in heads[name]) > 1
        if name not in read and (is_table or header.score > 1):
            warnings.add(
                f"{path}: the sheet {shown(name)} was not read. Set [census] sheet = {quoted([*read, name])} "
                f"if it holds members, or sheet = {quoted(read[0])} if not.",
                {("sheet",): [*read, name] if meanings[name] & {"birth_date", "age", "sex"} else read[0]},
            )
    return read


def of_workbook(path: Path, options: Census, warnings: Warnings) -> list[CensusFile]:
    if path.stat().st_size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
        )
    book, files = workbook.Workbook(path.read_bytes(), str(path), warnings), []
    sheets = _chosen_sheets(book, path, options, warnings)
    for sheet in sheets:
        whole, name = book.grid(sheet), f"{path}, sheet {sheet}" if len(sheets) > 1 else str(path)
        header = header_row.find(whole.rows(), functools.partial(_score, options))
        if not header.names:
            raise InputError(f"{name} is empty. It needs a header row and then the rows.")
        others = OtherRows(header, headers.likely(header.names, options.columns))
        cells = others.without(grid.without_empty_rows(whole.cells(header.stop)))
        _warn_of_unnamed(cells, header, name, warnings)
        frame = _named(whole.typed(cells), header)
        form, own = f"a workbook, sheet {sheet}", sheet if len(sheets) > 1 else None
        files.append(
            CensusFile(
                name,
                len(frame),
                dict(frame.schema),
                [*header.names],
                frame,
                [],
                form,
                own,
                header.titles + others.remarks,
                others.skipped,
            )
        )
    return files

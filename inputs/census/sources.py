"""Finds the files of a census and makes each readable in slices."""

import glob
import hashlib
import os
import re
import urllib.parse
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.census import headers
from inputs.errors import InputError, Warnings
from inputs.files import delimited, hashes, workbook
from inputs.files.names import plain
from inputs.settings.sections import Census

# A path, a glob, or a Polars, pandas or Arrow table.
CensusSource = Any
_SUFFIXES = (".parquet", ".pq", ".parq", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_MANY_FILES, _SMALL_ROWS = 20, 50_000


@dataclass(frozen=True)
class Origin:
    """A file of the user's, as it was when it was opened."""

    name: str
    path: Path
    rows: int
    stamp: tuple[int, int]
    constants: dict[str, str | None]  # from folders named column=value

    def check_unchanged(self) -> None:
        if not self.path.exists() or hashes.stamp(self.path) != self.stamp:
            raise InputError(f"{self.name} changed while it was being read. Run again once it is complete.")


@dataclass
class CensusFile:
    """One file, a table in memory, or a run of small Parquet files with the same columns."""

    name: str
    rows: int
    types: dict[str, pl.DataType]  # by header
    headers: list[str]  # as written, so perhaps with repeats
    data: pl.DataFrame | list[tuple[Path, int]]  # in memory, or Parquet pieces with their lengths
    origins: list[Origin] = field(default_factory=list)

    @property
    def is_one_piece(self) -> bool:
        return isinstance(self.data, list) and len(self.data) == 1

    def scan(self, offset: int = 0, length: int | None = None) -> pl.LazyFrame:
        length = self.rows - offset if length is None else length
        if isinstance(self.data, pl.DataFrame):
            rows = self.data.slice(offset, length).lazy()
        else:
            ends = np.cumsum([size for _, size in self.data])
            first, last = np.minimum(
                np.searchsorted(ends, [offset, offset + length - 1], "right"), len(ends) - 1
            )
            skipped = int(ends[first]) - self.data[first][1]
            rows = _scan(*(piece for piece, _ in self.data[first : max(first, last) + 1])).slice(
                offset - skipped, length
            )
        return rows.with_columns(
            self._constant(name, offset, length) for origin in self.origins[:1] for name in origin.constants
        )

    def _constant(self, name: str, offset: int, length: int) -> pl.Expr:
        values = pl.Series([origin.constants[name] for origin in self.origins], dtype=pl.String)
        if len(values) == 1:
            return pl.lit(values[0], pl.String).alias(name)
        ends = np.cumsum([origin.rows for origin in self.origins])
        return pl.lit(
            values.gather(np.searchsorted(ends, np.arange(offset, offset + length), "right"))
        ).alias(name)

    def place(self, row: int) -> str:
        """`row` counts from 1."""
        for origin in self.origins:
            if row <= origin.rows:
                return f"{origin.name}, row {row:,}"
            row -= origin.rows
        return f"{self.name}, row {row:,}"

    def sha256(self) -> dict[str, str]:
        """Of each file's bytes; for a table in memory, of its rows' Polars hashes."""
        if self.origins:
            with reading(self.name):
                return {origin.name: hashes.of_file(origin.path) for origin in self.origins}
        rows = self.scan().select(pl.exclude(pl.Object)).collect().hash_rows()
        return {self.name: hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()}


def _scan(*paths: Path) -> pl.LazyFrame:
    return pl.scan_parquet([path.absolute() for path in paths], glob=False, hive_partitioning=False)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a reader's failure into our own error."""
    try:
        yield
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        PermissionError,
        FileNotFoundError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{name} cannot be read: {cause}. Check that the file is whole and readable."
        ) from None


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4)
    if head == b"PAR1" or path.suffix.lower() in _SUFFIXES[:3]:
        return "parquet"
    return "workbook" if head in workbook.SIGNATURES else "text"


def _in_folder(folder: Path, results: Path | None, warnings: Warnings) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith((".", "~$")) or (path.name.startswith("_") and "=" not in path.name):
            continue
        if results is not None and path.is_dir() and path.resolve() == results.resolve():
            continue
        if path.is_dir():
            yield from _in_folder(path, results, warnings)
        elif path.suffix.lower() in _SUFFIXES or _kind(path) == "parquet":
            yield path
        else:
            warnings.add(
                f"{path} was not read as part of the census, since it is not Parquet, CSV, TSV or a workbook."
            )


def _natural(path: Path) -> list[Any]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(path)))]


def find(source: str | os.PathLike[str], results: Path | None, warnings: Warnings) -> list[tuple[Path, Path]]:
    """Each file, with the folder below which its partition values are named."""
    given = Path(source)
    if given.is_file():
        return [(given, given.parent)]
    matches = [given] if given.is_dir() else [Path(name) for name in glob.glob(str(given), recursive=True)]  # noqa: PTH207
    with reading(str(given)):
        paths = {
            found
            for path in matches
            for found in (_in_folder(path, results, warnings) if path.is_dir() else [path])
        }
    if not paths:
        raise InputError(
            f"{given}: no census file is there. "
            "Give a Parquet, CSV or Excel file, a folder of them, or a glob."
        )
    root = next(folder for folder in (given, *given.parents) if folder.is_dir())
    return [(path, root) for path in sorted(paths, key=_natural)]


def _open_file(path: Path, root: Path, options: Census, scratch: Path, warnings: Warnings) -> CensusFile:
    """`scratch` is a path, not yet in use, below which text is kept as Parquet."""
    wanted = {plain(header) for header in options.columns.values()}

    def score(cells: Sequence[str]) -> int:
        return len({headers.meaning(cell) or plain(cell) for cell in cells} & {*headers.ALIASES, *wanted})

    with reading(str(path)):
        stamp, kind = hashes.stamp(path), _kind(path)
        if kind == "parquet":
            types, rows = dict(_scan(path).collect_schema()), _scan(path).select(pl.len()).collect().item()
            file = CensusFile(str(path), rows, types, list(types), [(path.absolute(), rows)])
        elif kind == "workbook":
            if stamp[0] > limits.WORKBOOK_BYTES:
                raise InputError(
                    f"{path} is larger than the limit of {limits.WORKBOOK_BYTES:,} bytes. Save it as CSV."
                )
            layout, frame = workbook.read(path.read_bytes(), str(path), score, options.sheet)
            file = in_memory(_named(frame, layout.header), str(path))
            file.headers = layout.header
        else:
            file = _from_text(
                delimited.LargeFile(path, options.encoding, score, warnings), str(path), scratch
            )
    constants = _constants(path, root, file.types)
    file.origins = [Origin(str(path), path.absolute(), file.rows, stamp, constants)]
    file.types |= dict.fromkeys(constants, pl.String())
    file.headers += constants
    return file


def _constants(path: Path, root: Path, taken: Collection[str]) -> dict[str, str | None]:
    constants: dict[str, str | None] = {}
    for folder in (
        path.parent.relative_to(root).parts if "=" in str(path) and path.is_relative_to(root) else ()
    ):
        name, is_partition, value = map(urllib.parse.unquote, folder.partition("="))
        if is_partition and name not in taken and name not in constants:
            constants[name] = None if value in ("__HIVE_DEFAULT_PARTITION__", "NULL") else value
    return constants


def _footer(path: Path) -> Any:
    """Of a small Parquet file; None for any other. PyArrow reads one ten times as fast as a scan does."""
    import pyarrow.parquet

    try:
        footer = pyarrow.parquet.read_metadata(path) if path.suffix.lower() in _SUFFIXES[:3] else None
    except (OSError, pyarrow.ArrowException):
        return None
    return footer if footer and footer.num_rows < _SMALL_ROWS else None


def _arrow_types(footer: Any) -> Any:
    return footer.schema.to_arrow_schema().remove_metadata()


def open_all(
    found: Sequence[tuple[Path, Path]], options: Census, scratch: Path, warnings: Warnings
) -> list[CensusFile]:
    """Among many files, small ones that follow each other with the same columns are read as one."""
    files: list[CensusFile] = []
    leader = None
    for number, (path, root) in enumerate(found):
        with reading(str(path)):
            stamp, footer = hashes.stamp(path), _footer(path) if len(found) > _MANY_FILES else None
        if footer and leader is not None and _arrow_types(footer) == leader:
            file = files[-1]
            own = file.origins[0].constants
            constants = _constants(path, root, file.types.keys() - own.keys())
            if constants.keys() == own.keys() and isinstance(file.data, list):
                file.origins.append(Origin(str(path), path.absolute(), footer.num_rows, stamp, constants))
                file.data.append((path.absolute(), footer.num_rows))
                file.rows += footer.num_rows
                file.name = f"{file.origins[0].name} to {path.name}"
                continue
        files.append(_open_file(path, root, options, scratch / f"text-{number}", warnings))
        leader = _arrow_types(footer) if footer else None
    return files


def _named(frame: pl.DataFrame, header: list[str]) -> pl.DataFrame:
    return pl.DataFrame({name: column for name, column in zip(header, frame, strict=True) if name})


def _from_text(text: delimited.LargeFile, name: str, scratch: Path) -> CensusFile:
    header = text.layout.header
    empty = pl.DataFrame(schema={name: pl.String for name in header if name})
    scratch.parent.mkdir(mode=0o700, exist_ok=True)  # members' data, perhaps in the shared temporary folder
    scratch.mkdir()

    def convert(quick: bool) -> list[tuple[Path, int]]:
        pieces = []
        for number, block in enumerate(text.frames(quick)):
            frame, piece = _named(delimited.tidy(block), header), scratch.absolute() / f"{number}.rows"
            if len(frame):
                frame.write_parquet(piece, compression="lz4", statistics=False)
                pieces.append((piece, len(frame)))
        return pieces

    try:
        pieces = convert(quick=True)
    except delimited.Irregular:
        pieces = convert(quick=False)
    return CensusFile(
        name, sum(size for _, size in pieces), dict(empty.schema), list(header), pieces or empty
    )


def in_memory(table: Any, name: str = "census") -> CensusFile:
    try:
        if isinstance(table, pl.LazyFrame):
            table = table.collect()
        elif hasattr(table, "iloc"):
            table = _from_pandas(table)
        elif hasattr(table, "__arrow_c_stream__"):
            table = pl.DataFrame(table)
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise InputError(
            f"The census cannot be read: {error}. Give each column one name and one type."
        ) from None
    if not isinstance(table, pl.DataFrame):
        raise InputError(
            f"The census is a {type(table).__name__}. Give a path, or a Polars, pandas or Arrow table."
        )
    return CensusFile(name, len(table), dict(table.schema), table.columns, table)


def _from_pandas(table: Any) -> pl.DataFrame:
    table = table.reset_index() if any(name and name not in table for name in table.index.names) else table
    # A column of mixed objects, as read from a spreadsheet, is read as text.
    mixed = [
        name for name in table if table[name].dtype == object and table[name].dropna().map(type).nunique() > 1
    ]
    return pl.from_pandas(table.astype(dict.fromkeys(mixed, "string")))

"""One file of a census, which can be read in slices."""

import datetime
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from inputs.census.other_rows import Skipped
from inputs.errors import InputError
from inputs.files import dates, formats, hashes, paths


@dataclass(frozen=True)
class Origin:
    """One of the user's files, as it was when it was opened."""

    name: str
    path: Path
    rows: int
    stamp: tuple[int, int]
    constants: dict[str, str | None]  # from folders named column=value

    @property
    def place(self) -> paths.Place:
        """Where the user keeps the file. For a file in an object store, `path` is only our local copy."""
        return paths.located(self.name) if paths.scheme_of(self.name) else self.path

    def check_unchanged(self) -> None:
        if not self.path.exists() or hashes.stamp(self.path) != self.stamp:
            raise InputError(
                f"{self.name} changed while it was being read. Run again once it is complete."
            ) from None


def check_unchanged(origins: Sequence[Origin]) -> None:
    for origin in origins:
        origin.check_unchanged()


@contextmanager
def blaming_changes(origins: Sequence[Origin]) -> Iterator[None]:
    """If the block fails and one of these files has changed, reports the change in place of the failure.

    A file that is overwritten while it is read can make a reader fail in any way.
    """
    try:
        yield
    except (Exception, pl.exceptions.PanicException):
        check_unchanged(origins)
        raise


@dataclass
class CensusFile:
    """One file, a table in memory, or a run of small Parquet files with the same columns."""

    name: str
    rows: int
    types: dict[str, pl.DataType]  # by header
    headers: list[str]  # as written, so perhaps with repeats
    data: pl.DataFrame | list[tuple[Path, int]]  # in memory, or Parquet pieces with their lengths
    origins: list[Origin] = field(default_factory=list)
    form: str = formats.PARQUET  # how it was saved
    sheet: str | None = None
    titles: list[str] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    default_status: str | None = None
    lists_exits: bool = False  # it is the file `census.exits`, so none of its rows is valued
    day_zero: datetime.date = dates.DAY_ZERO  # from which a date's serial number counts

    @property
    def is_columnar(self) -> bool:
        """Whether a program wrote it with a type for each column, and no spreadsheet has touched it."""
        return self.form in (formats.PARQUET, formats.ARROW)

    @property
    def is_workbook(self) -> bool:
        return self.form.startswith("a workbook")

    @property
    def short_name(self) -> str:
        return self.sheet or Path(self.name).name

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
            rows = scan_parquet(*(piece for piece, _ in self.data[first : max(first, last) + 1])).slice(
                offset - skipped, length
            )
        return rows.with_columns(
            self._partition_column(name, offset, length)
            for origin in self.origins[:1]
            for name in origin.constants
        )

    def column(self, header: str, most_rows: int | None = None) -> pl.LazyFrame:
        """Returns a scan of one column: all of it, or only its first `most_rows` rows."""
        rows = self.rows if most_rows is None else min(self.rows, most_rows)
        return self.scan(0, rows).select(pl.selectors.by_name(header))

    def _partition_column(self, name: str, offset: int, length: int) -> pl.Expr:
        """Returns, for a slice of rows, the column that folders named column=value give."""
        values = pl.Series([origin.constants[name] for origin in self.origins], dtype=pl.String)
        if len(values) == 1:
            return pl.lit(values[0], pl.String).alias(name)
        ends = np.cumsum([origin.rows for origin in self.origins])
        return pl.lit(
            values.gather(np.searchsorted(ends, np.arange(offset, offset + length), "right"))
        ).alias(name)

    @property
    def spans(self) -> list[tuple[str, int]]:
        """The name and the number of rows of each of the user's files that this one is made of."""
        spans = [(self.name if self.sheet else origin.name, origin.rows) for origin in self.origins]
        return spans or [(self.name, self.rows)]

    def place(self, row: int) -> str:
        """Returns the user's file and the row within it, as text for a message. `row` counts from 1."""
        for name, rows in self.spans:
            if row <= rows:
                return f"{name}, row {row:,}"
            row -= rows
        return f"{self.name}, row {row:,}"

    def sha256(self) -> dict[str, str]:
        """Returns the SHA-256 of each file's bytes, by name.

        A table in memory uses its rows' Polars hashes.
        """
        if self.origins:
            with reading(self.name):
                return {origin.name: hashes.of_file(origin.path) for origin in self.origins}
        rows = self.scan().select(pl.exclude(pl.Object)).collect().hash_rows()
        return {self.name: hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()}


def scan_parquet(*paths: Path) -> pl.LazyFrame:
    return pl.scan_parquet([path.absolute() for path in paths], glob=False, hive_partitioning=False)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns a failure to read the file `name` into an `InputError`."""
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

"""Writes result files in the form that every BI tool reads."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

# Lets a later run tell the engine's files from the user's, even in a copied folder.
MARK = {"written_by": "pension-valuation"}
_ROW_GROUP = 1 << 17


def plain(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.cast({name: pl.String for name, kind in frame.schema.items() if kind == pl.Enum})


def write(path: Path, frame: pl.DataFrame) -> None:
    plain(frame).write_parquet(path, compression="snappy", metadata=MARK)


def _as_plain_text(frame: pl.DataFrame) -> dict[str, str]:
    """An Enum is stored as text, and much faster. This metadata has every reader take it as text too."""
    sample = io.BytesIO()
    plain(frame.clear()).write_parquet(sample)
    return pl.read_parquet_metadata(io.BytesIO(sample.getvalue()))


def write_stream(path: Path, frames: Iterator[pl.DataFrame]) -> None:
    """Encode each frame while the next is made. There must be at least one."""
    first = next(frames)
    failure: list[BaseException] = []

    def source(*_pushdowns: Any) -> Iterator[pl.DataFrame]:
        yield first
        try:
            yield from frames
        except Exception as error:
            # Polars would wrap it in an error of its own.
            failure.append(error)

    metadata = MARK | _as_plain_text(first)
    rows = register_io_source(source, schema=first.schema)
    # Row groups of a whole batch need no copying. Rows are in census order, so ranges would prune little.
    rows.sink_parquet(
        path,
        compression="snappy",
        metadata=metadata,
        statistics=False,
        row_group_size=max(len(first), _ROW_GROUP),
    )
    if failure:
        raise failure[0]


class Appender:
    """A file that is written a frame at a time, beside the stream."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: Any = None

    def append(self, frame: pl.DataFrame) -> None:
        import pyarrow.parquet

        table = frame.to_arrow(compat_level=pl.CompatLevel.oldest()).replace_schema_metadata(MARK)
        if self._writer is None:
            # Dictionaries make float columns several times slower to write.
            repeating = [name for name, kind in frame.schema.items() if kind != pl.Float64]
            self._writer = pyarrow.parquet.ParquetWriter(
                self._path, table.schema, compression="snappy", use_dictionary=repeating
            )
        self._writer.write_table(table)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def is_ours(path: Path) -> bool:
    if path.is_dir():
        parts = list(path.iterdir())
        return bool(parts) and all(map(is_ours, parts))
    try:
        with path.open("rb") as file:
            return MARK.items() <= pl.read_parquet_metadata(file).items()
    except (OSError, pl.exceptions.PolarsError):
        return False


def scan(path: Path) -> pl.LazyFrame:
    """A result file, or a folder of its parts."""
    return pl.scan_parquet(
        sorted(path.iterdir()) if path.is_dir() else path, glob=False, hive_partitioning=False
    )

"""Writes result files in a form of Parquet that every business intelligence tool reads."""

import contextlib
import io
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from outputs.places import AnyPlace, Place

# Lets a later run tell the engine's files from the user's, even in a copied folder.
MARK = {"written_by": "pension-valuation"}
RUN_ID = "run_id"
RunId = Callable[[], str | None]
_ROW_GROUP = 1 << 17
_LONGEST_FOOTER = 1 << 27


def plain(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns the frame with its Enum columns as text."""
    return frame.cast({name: pl.String for name, kind in frame.schema.items() if kind == pl.Enum})


def marks(run_id: str | None) -> dict[str, str]:
    """Returns the metadata that marks a file as written by this engine, in this run."""
    return MARK | ({RUN_ID: run_id} if run_id else {})


def write(path: Path, frame: pl.DataFrame, run_id: str | None) -> None:
    plain(frame).write_parquet(path, compression="snappy", metadata=marks(run_id))


def _as_plain_text(frame: pl.DataFrame) -> dict[str, str]:
    """Returns the Parquet metadata that makes every reader take the frame's Enum columns as text.

    An Enum is stored as text anyway, and is much faster to write.
    """
    sample = io.BytesIO()
    plain(frame.clear()).write_parquet(sample)
    return pl.read_parquet_metadata(io.BytesIO(sample.getvalue()))


def write_stream(path: Path, frames: Iterator[pl.DataFrame], run_id: RunId) -> None:
    """Writes the frames to one file, encoding each while the next is made. There must be at least one."""
    first = next(frames)
    failure: list[BaseException] = []

    def source(*_pushdowns: Any) -> Iterator[pl.DataFrame]:
        yield first
        try:
            yield from frames
        except Exception as error:
            # Polars would wrap it in an error of its own.
            failure.append(error)

    as_text = _as_plain_text(first)

    def at_the_end(_context: Any) -> dict[str, str]:
        try:
            return marks(None if failure else run_id()) | as_text
        except Exception as error:
            failure.append(error)
            return as_text

    rows = register_io_source(source, schema=first.schema)
    # Row groups of a whole batch need no copying. Rows are in census order, so ranges would prune little.
    rows.sink_parquet(
        path,
        compression="snappy",
        metadata=at_the_end,
        statistics=False,
        row_group_size=max(len(first), _ROW_GROUP),
    )
    if failure:
        raise failure[0]


class Appender:
    """A file that is written a frame at a time, on a thread of its own."""

    def __init__(self, path: Path, run_id: RunId) -> None:
        self._waiting: queue.Queue[pl.DataFrame | None] = queue.Queue(1)
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="valuation-writer")
        self._writing = self._pool.submit(write_stream, path, self._frames(), run_id)

    def _frames(self) -> Iterator[pl.DataFrame]:
        while (frame := self._waiting.get()) is not None:
            yield frame

    def append(self, frame: pl.DataFrame | None) -> None:
        """Hands a frame to the writer.

        None ends the file. If the writer has failed, its error is raised here.
        """
        while not self._writing.done():
            with contextlib.suppress(queue.Full):
                return self._waiting.put(frame, timeout=0.1)
        return self._writing.result()

    def close(self) -> None:
        with self._pool:
            self.append(None)
            self._writing.result()


def parts(path: AnyPlace) -> list[AnyPlace]:
    """Returns the files of one result: the file itself, or the files of the folder that a cluster wrote."""
    files: list[Any] = [*path.iterdir()] if path.is_dir() else [path]
    return sorted(files)


def metadata(path: Place) -> dict[str, str]:
    """Returns a Parquet file's metadata, reading only its footer.

    The footer's length is stored just before the four letters that end the file.
    """
    with path.open("rb") as file:
        end = file.seek(max(file.seek(0, io.SEEK_END) - 8, 0))
        length = int.from_bytes(file.read(4), "little")
        file.seek(max(end - min(length, _LONGEST_FOOTER), 0))
        return pl.read_parquet_metadata(io.BytesIO(b"PAR1" + file.read()))


def is_ours(path: Place) -> bool:
    try:
        return bool(parts(path)) and all(MARK.items() <= metadata(part).items() for part in parts(path))
    except (OSError, pl.exceptions.PolarsError):
        return False


def scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet([part.absolute() for part in parts(path)], glob=False, hive_partitioning=False)

"""Keeps a fund's rows in files, so that `compare` holds only one slice of them at a time.

Each class makes its own files in the folder that it is given. The folder's owner removes them.
"""

import io
import threading
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.census.census_file import CensusFile
from kernels.arrays import Floats

SLICE_ROWS = 1 << 18
# No more than a batch, so that reading one batch does not decode another's rows.
_ROW_GROUP = 1 << 15
_PLACE = "its place"  # has a space, so that no column of a formula can have this name


def of(rows: int) -> list[slice]:
    """Returns the slices that cover this many rows.

    There is always at least one, so that an empty fund still gives results with their columns.
    """
    return [slice(first, min(first + SLICE_ROWS, rows)) for first in range(0, max(rows, 1), SLICE_ROWS)]


def _new_path(folder: Path) -> Path:
    return folder / uuid.uuid4().hex


class SavedCensus:
    """A census that is saved in files, so that the engine can pass over it whatever its size."""

    def __init__(self, frames: Iterable[pl.DataFrame], folder: Path) -> None:
        pieces = []
        for frame in frames:
            pieces.append((path := _new_path(folder), len(frame)))
            frame.write_parquet(path, compression="uncompressed", statistics=False, row_group_size=_ROW_GROUP)
        self.rows, self.columns = sum(rows for _, rows in pieces), frame.columns
        self.file = CensusFile("census", self.rows, dict(frame.schema), frame.columns, pieces)

    def read(self, rows: slice, names: Sequence[str] | None = None) -> pl.DataFrame:
        """Returns these rows and columns. Any that the census does not have are left out."""
        first, end, _ = rows.indices(self.rows)
        wanted = pl.all() if names is None else pl.selectors.by_name(names, require_all=False)
        return self.file.scan(first, end - first).select(wanted).collect()


class Figures:
    """Numbers for some rows of a census, kept in a file. Threads put them batch by batch, in any order."""

    def __init__(self, rows: int, names: Sequence[str], folder: Path) -> None:
        self._record = np.dtype([("is_put", bool), *((name, float) for name in names)], align=True)
        self._rows, self._path, self._lock = rows, _new_path(folder), threading.Lock()
        with self._path.open("wb") as file:
            file.truncate(rows * self._record.itemsize)

    def _records(self, first: int, end: int) -> Any:
        return np.fromfile(self._path, self._record, end - first, offset=first * self._record.itemsize)

    def put(self, rows: Any, columns: Mapping[str, Floats]) -> None:
        """Stores the figures of these rows, which must be in ascending order.

        Other rows keep what they had.
        """
        if not len(rows):
            return
        first = int(rows[0])
        with self._lock, self._path.open("r+b") as file:
            records, places = self._records(first, int(rows[-1]) + 1), rows - first
            for name, values in {"is_put": True, **columns}.items():
                records[name][places] = values
            file.seek(first * self._record.itemsize)
            file.write(records.view(np.uint8).data)

    def read(self, rows: slice, otherwise: Mapping[str, Floats | float]) -> dict[str, Floats]:
        """Returns the columns that `otherwise` names.

        It has each column's value for rows that were never put.
        """
        records = self._records(*rows.indices(self._rows)[:2])
        return {
            name: np.where(records["is_put"], records[name], default) for name, default in otherwise.items()
        }


class Buckets:
    """Rows that are sorted into numbered buckets as they come."""

    def __init__(self, count: int, folder: Path) -> None:
        self._paths = [_new_path(folder) for _ in range(count)]
        self._sizes: list[list[int]] = [[] for _ in range(count)]  # of each bucket's frames, in bytes
        self._empty = pl.DataFrame()

    def add(self, frame: pl.DataFrame, buckets: Any) -> None:
        """Adds each row of the frame to its bucket. `buckets` has the number of each row's bucket."""
        self._empty = frame.clear()
        order = np.argsort(buckets.astype(np.min_scalar_type(len(self._paths))), kind="stable")
        for number, rows in enumerate(np.split(order, np.cumsum(np.bincount(buckets))[:-1])):
            if len(rows):
                frame[rows].write_ipc(content := io.BytesIO())
                with self._paths[number].open("ab") as file:
                    self._sizes[number].append(file.write(content.getbuffer()))

    def read(self, number: int, names: Sequence[str] | None = None) -> pl.DataFrame:
        wanted = self._empty.columns if names is None else [*names]
        if not self._sizes[number]:
            return self._empty[wanted]
        with self._paths[number].open("rb") as file:
            frames = [pl.read_ipc(file.read(size), columns=wanted)[wanted] for size in self._sizes[number]]
        return pl.concat(frames, rechunk=True)


class Reordered:
    """Rows that are written in one order, and read back in slices of another order."""

    def __init__(self, frames: Iterable[pl.DataFrame], places: Any, rows: int, folder: Path) -> None:
        """Writes the frames. `places` has each row's place in the new order, or -1 to leave it out.

        `rows` is the number of places in the new order.
        """
        self._buckets, first = Buckets(len(of(rows)), folder), 0
        for frame in frames:
            new_places, first = places[first : first + len(frame)], first + len(frame)
            placed = frame.with_columns(pl.Series(_PLACE, new_places)).filter(new_places >= 0)
            self._buckets.add(placed, new_places[new_places >= 0] // SLICE_ROWS)

    def read(self, rows: slice, names: Sequence[str] | None = None) -> pl.DataFrame:
        """Returns these rows of the new order. A place that no row has taken is null.

        `rows` must be one of the slices that `of` gives, or the first part of one.
        """
        bucket = self._buckets.read(rows.start // SLICE_ROWS, None if names is None else [*names, _PLACE])
        source = np.full(SLICE_ROWS, -1, np.int32)
        source[bucket[_PLACE].to_numpy() - rows.start] = np.arange(len(bucket))
        taken = pl.Series(source[: rows.stop - rows.start])
        return bucket.drop(_PLACE).select(pl.all().gather(taken.set(taken < 0, None)))

"""Regroups records across a whole census in bounded memory.

Each task sorts its records into numbered buckets and leaves them as a `Piece`. A later task gathers one
bucket from every piece. Pieces stay in memory on a small run, and go to files on a large or shared one.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]


# Each part writes to every bucket, so with no such limit the reads would grow with the square of the census.
MOST_BUCKETS = 128


def buckets_for(rows: int, rows_per_bucket: int) -> int:
    return min(rows // rows_per_bucket + 1, MOST_BUCKETS)


@dataclass(frozen=True)
class Piece:
    """One task's records, sorted into buckets. They are in memory or in a file."""

    records: Records  # empty, giving only the type, when `path` holds them
    bounds: NDArray[np.int64]  # where each bucket begins, and the last ends
    path: Path | None

    def bucket(self, number: int) -> Records:
        begin, end = self.bounds[number : number + 2].tolist()
        if self.path is None or begin == end:
            return self.records[begin:end]
        with self.path.open("rb") as file:
            file.seek(begin * self.records.itemsize)
            return np.frombuffer(file.read((end - begin) * self.records.itemsize), self.records.dtype)


def as_piece(records: Records, bounds: NDArray[np.int64], folder: Path | None) -> Piece:
    """Returns the records as a piece, which is kept in a file if a folder is given.

    `records` must be in the order of their buckets.
    """
    if folder is None or not len(records):
        return Piece(records, bounds, None)
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / uuid.uuid4().hex
    path.write_bytes(records.view(np.uint8).data)
    path.chmod(0o644)  # for workers under other accounts; the folder keeps out everyone else
    return Piece(records[:0].copy(), bounds, path)


def scatter(records: Records, bucket: NDArray[Any], buckets: int, folder: Path | None) -> Piece:
    """Sorts the records into their buckets, and returns them as a piece. Each bucket keeps its order."""
    if buckets > 1:
        records = records.take(
            np.argsort(bucket.astype(np.uint16 if buckets < 1 << 16 else np.int64), kind="stable")
        )
    return as_piece(records, np.r_[0, np.cumsum(np.bincount(bucket, minlength=buckets))], folder)


def gather(pieces: Sequence[Piece], bucket: int) -> Records:
    """Returns one bucket's records from all the pieces."""
    # As bytes, since NumPy joins records one field at a time.
    return np.concatenate([piece.bucket(bucket).view(np.uint8) for piece in pieces]).view(
        pieces[0].records.dtype
    )

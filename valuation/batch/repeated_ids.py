"""Finds repeated member ids from 8 bytes a member: equal hashes first, and then the ids themselves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from inputs.census.problems import SCHEMA
from inputs.census.reader import Census, Part
from valuation.batch import shuffle
from valuation.batch.shuffle import Piece, Records

ROWS_PER_BUCKET = 500_000


def hashes(ids: pl.Series, buckets: int, folder: Path | None) -> Piece:
    hashed = ids.drop_nulls().hash().to_numpy()
    ordered = np.sort(hashed)
    starts = np.arange(buckets, dtype=np.uint64) * np.uint64((2**64 - 1) // buckets)
    return shuffle.leave(ordered, np.r_[np.searchsorted(ordered, starts), len(ordered)], folder)


def repeated(pieces: Sequence[Piece], bucket: int) -> Records:
    ordered = shuffle.gather(pieces, bucket)
    ordered.sort()
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


def suspects(census: Census, part: Part, hashed: Records) -> pl.DataFrame:
    identities = census.identities(part).drop_nulls("member_id")
    own = identities["member_id"].hash().to_numpy()
    return identities.filter(hashed[np.searchsorted(hashed, own) % len(hashed)] == own)


def problems(rows: pl.DataFrame) -> pl.DataFrame:
    """Every row of a repeated id is rejected, since nothing says which is right."""
    row = pl.col("row")
    other = (
        pl.when(row == row.min().over("member_id"))
        .then(row.max().over("member_id"))
        .otherwise(row.min().over("member_id"))
    )
    # Polars 1.44 cannot format a window's value in the same step.
    worded = (
        rows.with_columns(other=other)
        .rechunk()
        .with_columns(
            kind=pl.lit("duplicate member_id"),
            reason=pl.format("duplicate member_id: it is also on row {} of the census", "other"),
        )
    )
    return worded.filter(pl.col("member_id").is_duplicated()).select(SCHEMA.names())

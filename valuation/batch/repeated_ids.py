"""Finds repeated member ids from 8 bytes a member: equal hashes first, and then the ids themselves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from inputs.census.problems import SCHEMA
from inputs.census.reader import Census, CensusPart
from inputs.settings.sections import Settings
from kernels.census.hashes import into_buckets, list_repeats
from valuation.batch import exit_files, shuffle
from valuation.batch.shuffle import Piece, Records

ROWS_PER_BUCKET = 60_000  # so that their hash table stays in the processor's cache


def hashes(ids: pl.Series, buckets: int, folder: Path | None) -> Piece:
    """Returns the hashes of these ids, sorted into buckets."""
    hashed = ids.drop_nulls().hash().to_numpy()
    bounds, ordered = np.zeros(buckets + 1, np.int64), np.empty_like(hashed)
    into_buckets(hashed, bounds, ordered)
    return shuffle.as_piece(ordered, bounds, folder)


def repeated(pieces: Sequence[Piece], bucket: int) -> Records:
    """Returns the hashes that occur more than once in this bucket."""
    hashed = shuffle.gather(pieces, bucket)
    seen, repeats = np.zeros(1 << (2 * len(hashed)).bit_length(), np.uint64), np.empty_like(hashed)
    return repeats[: list_repeats(hashed, seen, repeats)].copy()


def suspects(census: Census, part: CensusPart, hashed: Records, settings: Settings) -> pl.DataFrame:
    """Returns the part's rows whose ids have one of these hashes. `hashed` must be sorted."""
    has_exits = census.options.has_exits
    identities = exit_files.facts(census.read(part), settings) if has_exits else census.identities(part)
    identities = identities.drop_nulls("member_id")
    id_hashes = identities["member_id"].hash().to_numpy()
    return identities.filter(hashed[np.searchsorted(hashed, id_hashes) % len(hashed)] == id_hashes)


def problems(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns a problem for every row of a repeated id, since nothing says which row is right."""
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

"""Finds each earlier member among the later ones, whatever the order of the two censuses."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.errors import InputError
from inputs.files.scratch import private_folder
from valuation.runs import slices
from valuation.runs.stored import Stored


@dataclass(frozen=True)
class Matched:
    """Where the earlier members are among the members of a comparison.

    Those are the later run's members in its order, and then the leavers in the earlier run's order.
    """

    places: Any  # of each earlier row, among the members of the comparison
    later: int  # the number of rows in the later run
    leavers: int

    @property
    def members(self) -> int:
        return self.later + self.leavers

    def earlier_rows(self) -> Any:
        """Returns each later member's row in the earlier run, or -1 for a joiner."""
        earlier = np.full(self.members, -1, self.places.dtype)
        for rows in slices.of(len(self.places)):
            earlier[self.places[rows]] = np.arange(rows.start, rows.stop)
        return earlier[: self.later]


def _by_id(stored: Stored, count: int, folder: Path) -> slices.Buckets:
    """Returns the run's ids and row numbers, in buckets by hash, so that equal ids are in the same bucket."""
    buckets = slices.Buckets(count, folder)
    for rows in slices.of(stored.rows):
        ids = stored.census(["member_id"], rows).with_row_index("row", rows.start)
        buckets.add(ids, (ids["member_id"].hash() % count).cast(pl.Int32).to_numpy())
    return buckets


def matched(before: Stored, after: Stored, scratch: Path) -> Matched:
    count = len(slices.of(max(before.rows, after.rows)))
    places: Any = np.full(before.rows, -1, np.int32 if before.rows + after.rows < 2**31 else np.int64)
    with private_folder(scratch) as folder:
        earlier, later = (_by_id(stored, count, folder) for stored in (before, after))
        for number in range(count):
            pairs = earlier.read(number).join(later.read(number), "member_id", suffix="_later")
            if pairs["row"].n_unique() < len(pairs) or pairs["row_later"].n_unique() < len(pairs):
                repeated = pairs.filter(pl.col("member_id").is_duplicated())["member_id"].min()
                raise InputError(
                    f"{before.name} or {after.name} has the member {repeated!r} twice, so its "
                    "members.parquet is not as it was published. Run the valuation again."
                )
            places[pairs["row"].to_numpy()] = pairs["row_later"].to_numpy()
    has_left = places < 0
    leavers = int(has_left.sum())
    places[has_left] = np.arange(after.rows, after.rows + leavers, dtype=places.dtype)
    return Matched(places, after.rows, leavers)

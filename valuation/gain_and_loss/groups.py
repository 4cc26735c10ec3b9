"""The group of each member of a comparison, at each of its two dates."""

import dataclasses
from typing import Any

import numpy as np
import polars as pl

from inputs.errors import Warnings
from valuation.batch import totals
from valuation.gain_and_loss.movement import ByMember, Runs
from valuation.runs import slices
from valuation.runs.stored import Stored


@dataclasses.dataclass(frozen=True)
class Groups:
    """The group number of each row of the two runs. If `keys` is None, all rows are in one group."""

    keys: pl.DataFrame | None = None
    later: Any = None
    earlier: Any = None  # None if the earlier run has no such columns
    of_leavers: int = 0  # the group of the leavers, if `earlier` is None

    @property
    def count(self) -> int:
        return 1 if self.keys is None else max(len(self.keys), 1)

    def at_each_date(self, moved: ByMember) -> tuple[Any, Any]:
        """Returns each member's group at the earlier date, and at the later date.

        A leaver stays in their old group. If the earlier run has no groups, nobody has changed group.
        """
        if self.keys is None:
            return (np.zeros(len(moved.ids), np.intp),) * 2
        now = self.later[moved.rows]
        new = np.r_[now, np.full(len(moved.ids) - len(now), self.of_leavers)].astype(np.intp)
        if self.earlier is None:
            return new, new
        old, was_member = new.copy(), moved.old_row >= 0
        old[was_member] = self.earlier[moved.old_row[was_member]]
        return old, np.where(moved.new_status < 0, old, new)


def _numbered(stored: Stored, names: list[str], keys: pl.DataFrame) -> Any:
    """Returns the place among `keys` of each member's group."""
    places = np.empty(stored.rows, np.min_scalar_type(len(keys)))
    for rows in slices.of(stored.rows):
        places[rows] = totals.numbered(pl.concat([keys, stored.columns("members", names, rows)]))[1][
            len(keys) :
        ]
    return places


def of_runs(runs: Runs, warnings: Warnings) -> Groups:
    """Returns the groups of both runs' members, by the later run's `output.group_by`."""
    before, after = runs.before, runs.after
    if not (names := after.config().settings.output.group_by):
        return Groups()
    keys = after.columns("members", names, slice(0, 0))
    both_have_groups = before.columns("members", names, slice(0, 0)).schema == keys.schema
    if not both_have_groups:
        warnings.add(
            f"The earlier run has no {' and '.join(names)} like the later one's, so its members take their "
            "later group, and leavers have none. Run both with the same output.group_by."
        )
        keys = keys.clear(int(runs.matched.leavers > 0))
    for stored in (after, before) if both_have_groups else (after,):
        for rows in slices.of(stored.rows):
            keys = pl.concat([keys, stored.columns("members", names, rows)]).unique()
    keys = totals.numbered(keys)[0]
    later = _numbered(after, names, keys)
    # Nulls are sorted last, so the leavers who have no group are in the last one.
    return (
        Groups(keys, later, _numbered(before, names, keys))
        if both_have_groups
        else Groups(keys, later, of_leavers=len(keys) - 1)
    )

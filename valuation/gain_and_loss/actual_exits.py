"""What happened to each earlier member of a comparison, in the earlier run's order."""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.files import dates
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.gain_and_loss import exits
from valuation.gain_and_loss.strain import Actual
from valuation.pricing.period import Period
from valuation.runs import slices
from valuation.runs.matching import Matched
from valuation.runs.stored import Stored, status_codes

NO_EXIT = {"cause": float(NONE), "time": np.nan, "paid": np.nan, "died": 0.0}
_NO_DAY = np.iinfo(np.int32).min


class ActualExits:
    """The actual exit of each member of the earlier run.

    `figures` has each exit's cause, its time in years from the period's start, its payment, and whether a
    death followed. `other_payments` has the period's paid exits that belong to no earlier member's exit.
    `unmatched` has the ids of exits that match no member, if some members also left for no known reason.
    """

    def __init__(
        self,
        before: Stored,
        after: Stored,
        matched: Matched,
        days: tuple[datetime.date, datetime.date],
        folder: Path,
    ) -> None:
        first, last = days
        status, started = np.full(matched.members, NONE, np.int8), np.full(matched.members, _NO_DAY, np.int32)
        for rows in slices.of(after.rows):
            later = after.census(["status", "pension_start_date"], rows)
            status[rows] = status_codes(later)
            if "pension_start_date" in later.columns:
                started[rows] = later["pension_start_date"].to_physical().fill_null(_NO_DAY).to_numpy()
        years, months = dates.years_until(last, first), float(dates.months_since(pl.Series([first]), last)[0])
        places = matched.places
        self.period = Period(years, months, (status != layout.ACTIVE)[places], (started != _NO_DAY)[places])

        records = exits.of_run(after).join(
            exits.of_run(before), ["member_id", "exit_date"], "anti", nulls_equal=True
        )
        self.figures, is_used = slices.Figures(before.rows, [*NO_EXIT], folder), np.zeros(len(records), bool)
        unknown_causes: Any = 0
        for rows in slices.of(before.rows):
            earlier = before.census(["member_id", "status", "service"], rows)
            old, new = status_codes(earlier), status[places[rows]]
            changed = np.flatnonzero(
                (old != new) | exits.hired_again(earlier["member_id"], old, records, first)
            )
            ended = earlier[changed].with_columns(
                row=changed + rows.start,
                old_status=old[changed],
                new_status=new[changed],
                pension_start_date=pl.Series(started[places[rows][changed]])
                .replace(_NO_DAY, None)
                .cast(pl.Date),
            )
            ended = exits.explained(ended, records, first, last).drop_nulls("cause")
            unknown_causes += (ended["cause"] == exits.UNKNOWN).sum()
            is_used[ended["record"].drop_nulls().to_numpy()] = True
            columns = (
                ended["cause"].to_numpy(),
                -dates.years_since(ended["exit_date"], first),
                ended["exit_paid"].to_numpy(),
                ended["died"].is_not_null().to_numpy(),
            )
            self.figures.put(ended["row"].to_numpy(), dict(zip(NO_EXIT, columns, strict=True)))
        in_period = pl.col("exit_date").is_between(first, last, closed="right")
        self.other_payments = records.filter(~is_used).filter(in_period, pl.col("exit_paid") > 0)
        # A joiner's exit belongs to no earlier member, and a death may follow an exit that was used. Neither
        # is unmatched.
        unused = records.filter(~is_used).filter(
            in_period, ~(pl.col("row_service") <= years).fill_null(False)
        )
        unused = unused.join(records.filter(is_used), "member_id", "anti", maintain_order="left")
        self.unmatched = unused["member_id"].head(len(unused) if unknown_causes else 0)

    def of_rows(self, rows: Any) -> Actual:
        """Returns the actual exits of these rows of the earlier run. The rows must be in ascending order."""
        first, stop = (int(rows[0]), int(rows[-1]) + 1) if len(rows) else (0, 0)
        cause, time, paid, _ = (
            column[rows - first] for column in self.figures.read(slice(first, stop), NO_EXIT).values()
        )
        return Actual(cause.astype(np.intp), time, paid)

"""Gathers the exits that all the runs of a study recorded.

An exit may be recorded or corrected several runs after the member has gone.
"""

from collections.abc import Sequence

import polars as pl

from valuation.gain_and_loss import exits
from valuation.study.series import RunReference

_KEYS = ["member_id", "exit_date", "exit_reason", "exit_paid"]
_CORRECTED_WITHIN = 92  # days


def _corrected(known: pl.DataFrame, listed: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Returns the pairs of a record that the run no longer lists, and the new record that replaces it."""
    pairs = known.with_row_index("old").join(new.with_row_index("new"), "member_id", suffix=" now")
    days = (pl.col("exit_date") - pl.col("exit_date now")).dt.total_days().abs().fill_null(0)
    reason = pl.col("exit_reason")
    is_alike = (reason == pl.col("exit_reason now")) | (reason == "unknown")
    pairs = pairs.filter((days == 0) | (is_alike & (days <= _CORRECTED_WITHIN)))
    return pairs.join(listed, _KEYS, "anti", nulls_equal=True)


def gathered(nights: Sequence[RunReference]) -> pl.DataFrame:
    """Returns each exit once, as it was last recorded.

    The column `night` is the number of the first run that listed it. The first run's exits happened before
    the study began, and are left out.
    """
    known = pl.DataFrame()
    for number, night in enumerate(nights):
        listed = exits.of_run(night.open())
        new = listed.with_columns(night=pl.lit(number, pl.Int32))
        if not number:
            known = new
        elif len(new := new.join(known, _KEYS, "anti", nulls_equal=True)):
            pairs = _corrected(known, listed, new)
            firsts = new["night"].scatter(pairs["new"], pairs["night"]) if len(pairs) else new["night"]
            unchanged = known.filter(~pl.int_range(pl.len()).is_in(pairs["old"].cast(pl.Int64).implode()))
            known = pl.concat([unchanged, new.with_columns(firsts)], rechunk=True)
    return known.filter(pl.col("night") > 0)

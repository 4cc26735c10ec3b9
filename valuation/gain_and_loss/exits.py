"""Why and when each member's status ended, from the exits that the runs stored and from the statuses.

Both `compare` and `experience` go by these rules. No cause is guessed.
"""

import datetime
from typing import Any

import numpy as np
import polars as pl

from inputs.causes import REASONS
from inputs.census.leavers import COLUMNS, EXITS
from inputs.settings.values import STATUSES
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.runs.stored import Stored

UNKNOWN = REASONS.index("unknown")
DAY = 1 / 365
_SCHEMA = pl.Schema([("member_id", pl.String()), *EXITS.items()])
_LONGEST_DELAY = datetime.timedelta(366)  # the longest delay with which an exit may be reported
# The status that a leaver has after each cause, if they are owed a pension.
STATUS_AFTER = {
    layout.WITHDRAWAL: layout.DEFERRED,
    layout.DISABILITY: layout.DISABLED,
    layout.RETIREMENT: layout.PENSIONER,
}
_DATE, _REASON, _OLD, _NEW = map(pl.col, ("exit_date", "exit_reason", "old_status", "new_status"))
_OF_ROW = {"row_status": pl.Int8, "row_service": pl.Float64, "row_started": pl.Date}


def of_run(stored: Stored) -> pl.DataFrame:
    """Returns the exits that a run stored, with the status, service and pension_start_date of their rows."""
    if not stored.has("exits.parquet"):
        return _SCHEMA.to_frame().with_columns(
            pl.lit(None, kind).alias(name) for name, kind in _OF_ROW.items()
        )
    rows, name = stored.columns("exits", [*_SCHEMA, "status", "service"]), "pension_start_date"
    terms = (
        stored.columns("exit_terms", [name]) if name in stored.json("run.json")["built_in_columns"] else None
    )
    return rows.select(
        *_SCHEMA,
        row_status=pl.col("status").replace_strict(
            STATUSES, range(len(STATUSES)), default=None, return_dtype=pl.Int8
        ),
        row_service="service",
        row_started=terms[name] if terms is not None and name in terms.columns else pl.lit(None, pl.Date),
    )


def are_recent(first: datetime.date) -> pl.Expr:
    """Returns whether an exit is recent enough for its member to be in a run at this date.

    An exit may be reported up to a year late. One with no date counts as recent.
    """
    return (first - _LONGEST_DELAY < _DATE).fill_null(True)


def hired_again(ids: pl.Series, status: Any, listed: pl.DataFrame, first: datetime.date) -> Any:
    """Returns whether each member is active, and has an exit after the date `first` in `listed`.

    If the later run still values such a member, they left and were hired again.
    """
    left = listed.filter(first < _DATE)["member_id"]
    return (status == layout.ACTIVE) & (ids.is_in(left.implode()).to_numpy() if len(left) else False)


def _certain_cause() -> pl.Expr:
    """Returns the cause that the old and new statuses prove, or null. A member who is gone has `unknown`."""
    was_active, lives_on = _OLD == layout.ACTIVE, _OLD < layout.SURVIVOR
    return (
        pl.when(_NEW == NONE)
        .then(UNKNOWN)
        .when(lives_on & (_NEW >= layout.SURVIVOR))
        .then(layout.DEATH)
        .when((_OLD <= layout.DEFERRED) & (_NEW == layout.PENSIONER))
        .then(layout.RETIREMENT)
        .when((_OLD <= layout.DEFERRED) & (_NEW == layout.DISABLED))
        .then(layout.DISABILITY)
        .when(was_active & (_NEW == layout.DEFERRED))
        .then(layout.WITHDRAWAL)
    )


def _fits(first: datetime.date, last: datetime.date) -> pl.Expr:
    """Returns whether a recorded exit can be the end of the old status, and not an earlier exit."""
    is_new = (first < _DATE).fill_null(True)
    since_hire = (first - _DATE).dt.total_days() <= pl.col("service") * 365.25 + 1
    return (
        (last >= _DATE).fill_null(True)
        & are_recent(first)
        & pl.when(_OLD == layout.ACTIVE)
        .then(is_new | since_hire)
        .otherwise(
            (_REASON == "death")
            | (is_new & ((_OLD == layout.DEFERRED) | _REASON.is_in(["transfer", "unknown"])))
        )
    )


def _with_retirement_before_death(
    records: pl.DataFrame, first: datetime.date, last: datetime.date
) -> pl.DataFrame:
    """Returns the exits, with each death that implies an earlier exit replaced by that exit.

    If a member was active or deferred in the earlier run and died as a pensioner, they first retired. The
    same holds for disability and withdrawal. The date of the death moves to the column `died`.
    """
    status, started = pl.col("row_status"), pl.col("row_started")
    has_two_exits = (
        (_REASON == "death") & (_OLD <= layout.DEFERRED) & (status > _OLD) & (status < layout.SURVIVOR)
    )
    reasons = {status_after: REASONS[cause] for cause, status_after in STATUS_AFTER.items()}
    death = _DATE.fill_null(last)
    return records.with_columns(
        exit_reason=pl.when(has_two_exits)
        .then(status.replace_strict(reasons, default=None))
        .otherwise(_REASON),
        exit_date=pl.when(has_two_exits)
        .then(pl.when((started > first - _LONGEST_DELAY) & (started <= death)).then(started))
        .otherwise(_DATE),
        died=pl.when(has_two_exits).then(death).otherwise("died"),
    )


def explained(
    ended: pl.DataFrame, records: pl.DataFrame, first: datetime.date, last: datetime.date
) -> pl.DataFrame:
    """Adds `cause`, `exit_date` and `exit_paid` to the members whose status ended between two dates.

    `ended` has member_id, service, old_status, new_status and the later run's pension_start_date. `cause` is
    the place among REASONS, or null for a change that is no exit. `record` is the row of `records` that was
    used, and `died` is the date of a death that followed it.
    """
    matching = records.with_row_index("record").join(
        ended.select("member_id", "service", "old_status"), "member_id"
    )
    matching = matching.filter(_fits(first, last)).sort("exit_date", "record", nulls_last=True)
    died = _DATE.filter((_REASON == "death") & (_DATE.first() < _DATE) & (last >= _DATE)).first()
    matching = matching.group_by("member_id").agg(
        pl.col("record", "old_status", *COLUMNS, *_OF_ROW).first(), died=died
    )
    matching = _with_retirement_before_death(matching, first, last).drop("old_status")
    recorded = _REASON.replace_strict(REASONS, range(len(REASONS)), default=None)
    # A pension on disability is often recorded as a retirement.
    uses_record = (recorded != UNKNOWN) & ~((recorded == layout.RETIREMENT) & (_NEW == layout.DISABLED))
    started = pl.col("pension_start_date")
    began_then = (_NEW > layout.DEFERRED) & (started > first) & (started <= last)
    return ended.join(matching, "member_id", "left", maintain_order="left").with_columns(
        cause=pl.when(uses_record)
        .then(recorded)
        .otherwise(_certain_cause().fill_null(recorded))
        .cast(pl.Int8),
        exit_date=_DATE.fill_null(pl.when(began_then).then(started)),
    )


def time_of(recorded: Floats, cause: Any, to_retirement: Floats, begin: Any, end: Any) -> Floats:
    """Returns the time of each exit in years: the given time, or an estimate where that is NaN.

    The estimate is the middle of the period from `begin` to `end`. But a retirement, or an exit of unknown
    cause, is at the retirement age if that falls within the period.
    """
    is_due = np.isin(cause, (layout.RETIREMENT, UNKNOWN)) & (to_retirement >= begin)
    usual = np.where(is_due & (to_retirement <= end + DAY), to_retirement, (begin + end) / 2)
    return np.where(np.isnan(recorded), np.minimum(usual, end), recorded)

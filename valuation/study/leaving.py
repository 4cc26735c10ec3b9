"""Counts the exits of a study, and remembers those who have gone, since some come back.

A member who is gone with no recorded exit is *in doubt*. It may be a gap in the data, or a later run may give
the exit. So the study keeps their row, and counts them as an exit of unknown cause only at its end.
"""

from typing import Any

import numpy as np
import polars as pl

from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.gain_and_loss import exits
from valuation.runs.stored import heads_of, status_codes
from valuation.study import cells
from valuation.study.cells import ObservedRows
from valuation.study.run import Basis, Run
from valuation.study.step import Findings, Step, at, pension_starts, places_of

# Further columns of the rows that leave: the time from which the member was watched in this status, their
# weight, the time when they were last seen, and the time up to which their exposure has been counted.
SINCE, WEIGHT, LAST_SEEN, WATCHED_TO = "its since", "its weight", "its last seen", "its watched to"
# The time at which a row's ages are stated, and the time of the first run that lacked the row.
_STATED, _MISSED = "its stated", "its missed"
_ABSENT = pl.Schema(
    {"member_id": pl.String, "stopped": pl.Float64, "weight": pl.Float64, "in_doubt": pl.Boolean}
)


def _aged(rows: pl.DataFrame, time: Any) -> pl.DataFrame:
    """Returns the rows with their ages and service moved on to this time."""
    spans = pl.selectors.by_name("age", "service", "membership", "spouse_age", require_all=False)
    return rows.with_columns(spans + (time - pl.col(_STATED)))


class Leaving:
    """Counts exits, and remembers the members who have gone or are in doubt."""

    def __init__(self, records: pl.DataFrame, findings: Findings) -> None:
        """Starts from `records`, the exits of the whole study. Each is taken out when it is used."""
        self.records, self._findings = records, findings
        self._absent, self._in_doubt = _ABSENT.to_frame(), pl.DataFrame()

    def explained(self, step: Step, rows: pl.DataFrame, today: float, places: Any) -> pl.DataFrame:
        """Returns the cause and the date of each row's exit, as `exits.explained` finds them.

        The rows are stated at the time `today`, and have these places in the later run.
        """
        ended = pl.DataFrame(
            {
                "member_id": rows["member_id"],
                "service": rows["service"] + (step.before.time - today),
                "old_status": status_codes(rows),
                "new_status": at(step.after.status, places, np.int8(NONE)),
                "pension_start_date": pension_starts(step.after.rows).gather(
                    pl.Series(places).replace(NONE, None)
                ),
            }
        )
        # An exit with no date cannot be placed before the run that first lists it.
        has_come = pl.col("exit_date").is_not_null() | (pl.col("night") <= step.number)
        records = self.records.with_columns(pl.when(has_come).then("member_id"))
        return exits.explained(ended, records, step.before.date, step.after.date)

    def count(
        self, step: Step, basis: Basis, today: float, rows: pl.DataFrame, ended: pl.DataFrame, latest: Any
    ) -> None:
        """Watches these rows until their status ended, which was by `latest`, and counts their exits."""
        watched, findings, time_of = ObservedRows(basis, rows, today), self._findings, step.after.time_of
        since, weight, seen, watched_to = (
            rows[name].to_numpy() for name in (SINCE, WEIGHT, LAST_SEEN, WATCHED_TO)
        )
        cause, exit_time, died = (
            ended["cause"].fill_null(NONE).to_numpy(),
            time_of(ended["exit_date"]),
            time_of(ended["died"]),
        )
        latest = np.fmin(latest, died)
        time = np.where(
            cause == NONE,
            latest,
            np.maximum(exits.time_of(exit_time, cause, watched.retires, seen, latest), since),
        )
        in_doubt = (ended["record"].is_null() & (ended["new_status"] == NONE)).to_numpy()
        self._note_undated(
            (np.isnan(exit_time) & (cause != NONE) & ~in_doubt & (time != watched.retires)) * (latest - seen)
        )
        watched.over(watched_to, time, weight, findings.cells)
        watched.exits(time, np.where(in_doubt, NONE, cause), weight, findings.cells)
        findings.limits["years"] += (time - watched_to).sum()
        findings.limits["unread exits"] += (~watched.is_read).sum()
        self._die_later(basis, today, rows, ended, time, np.maximum(died, time))

        absent = ended.select("member_id", stopped=np.fmax(died, time), weight=weight, in_doubt=in_doubt)
        self._absent = pl.concat([self._absent, absent], rechunk=True)
        if in_doubt.any():
            times = {WATCHED_TO: time, _STATED: today, _MISSED: step.after.time}
            doubtful = rows.with_columns(**times).filter(in_doubt)
            self._in_doubt = pl.concat([self._in_doubt, doubtful], how="diagonal_relaxed", rechunk=True)
        used = ended["record"].drop_nulls().cast(pl.Int64).implode()
        self.records = self.records.filter(~pl.int_range(pl.len()).is_in(used))
        if len(deaths := ended.drop_nulls("died").select("member_id", exit_date="died")):
            self.records = self.records.join(deaths, deaths.columns, "anti", maintain_order="left")

    def _note_undated(self, spans: Floats) -> None:
        """Records how many exits have no date, and by how much that could move the exposure.

        Each such exit was put in the middle of its span. The span is 0 for an exit whose date is known.
        """
        self._findings.limits["undated"] += np.count_nonzero(spans)
        self._findings.limits["undated years"] += spans.sum() / 2

    def _die_later(
        self, basis: Basis, today: float, rows: pl.DataFrame, ended: pl.DataFrame, left: Floats, died: Floats
    ) -> None:
        """Counts the exposure and the deaths of those who left service and then died within the step."""
        status = ended["cause"].replace_strict(exits.STATUS_AFTER, default=None, return_dtype=pl.UInt8)
        if len(dying := np.flatnonzero(status.is_not_null().to_numpy() & ~np.isnan(died))):
            watched = ObservedRows(
                basis, rows[dying].with_columns(status=status[dying].cat.to(rows.schema["status"])), today
            )
            weight = rows[WEIGHT].to_numpy()[dying]
            watched.over(left[dying], died[dying], weight, self._findings.cells)
            watched.exits(died[dying], np.full(len(dying), layout.DEATH), weight, self._findings.cells)

    def settle_doubts(self, step: Step, arrivals: Any) -> None:
        """Looks again at each exit in doubt, if the member is back or their recorded exit has now come.

        `arrivals` has the rows of the later run that are new in it.
        """
        if not len(self._in_doubt):
            return
        after = step.after
        news = pl.concat(
            [
                after.ids[arrivals],
                self.records.filter((pl.col("exit_date") <= after.date).fill_null(True))["member_id"],
            ]
        )
        if not len(rows := self._in_doubt.filter(pl.col("member_id").is_in(news.implode()))):
            return
        rows = after.with_same_columns(_aged(rows, after.time))
        places = at(arrivals, places_of(rows["member_id"], after.ids[arrivals]), NONE)
        hired = at(step.entries(after.rows, True), places, np.nan)
        hired_again = (at(after.status, places, NONE) == layout.ACTIVE) & (hired > rows[LAST_SEEN].to_numpy())
        ended = self.explained(step, rows, after.time, places)
        ended = ended.with_columns(pl.col("cause").fill_null(pl.when(hired_again).then(exits.UNKNOWN)))
        is_settled = (places != NONE) | ended["record"].is_not_null().to_numpy()
        self._in_doubt = self._in_doubt.filter(
            ~pl.col("member_id").is_in(rows["member_id"].filter(is_settled).implode())
        )
        if (has_left := is_settled & ended["cause"].is_not_null().to_numpy()).any():
            back = np.where(hired_again, hired, after.time)
            latest = np.where(places == NONE, rows[_MISSED].to_numpy(), back)[has_left]
            self.count(step, step.basis, after.time, rows.filter(has_left), ended.filter(has_left), latest)

    def absent(self, ids: pl.Series) -> pl.DataFrame:
        """Returns a row for each id, which is null unless the member has been in the study and has gone."""
        latest = self._absent.filter(pl.col("member_id").is_in(ids.implode())).unique(
            "member_id", keep="last"
        )
        return ids.to_frame().join(latest, "member_id", "left", maintain_order="left")

    def forget(self, ids: pl.Series) -> None:
        self._absent = self._absent.filter(~pl.col("member_id").is_in(ids.implode()))

    def close(self, last: Run) -> None:
        """Counts those still in doubt as exits of unknown cause, unless the last run rejected their rows."""
        rows = self._in_doubt
        if len(rows):
            rows = rows.filter(~pl.col("member_id").is_in(last.stored.rejected_members().implode()))
        self._findings.limits["rejected"] = len(self._in_doubt) - len(rows)
        if len(rows):
            self._note_undated((rows[_MISSED] - rows[LAST_SEEN]).to_numpy())
            rows = _aged(rows, pl.col(WATCHED_TO))
            keys = cells.keyed(rows, status_codes(rows), rows["age"].to_numpy(), rows["service"].to_numpy())
            amounts = {"actual": heads_of(rows), "actual_liability": rows[WEIGHT].to_numpy()}
            self._findings.cells.add(cells.of_cause(keys, exits.UNKNOWN, **amounts))

"""Follows the members from each run to the next. Only two runs are in memory at a time.

Each step watches three kinds of member: those of the earlier run, those who joined and left between the two,
and those who are new to the later run or to their status in it. Times are years from the first run.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.gain_and_loss import exits
from valuation.study import series
from valuation.study.cells import ObservedRows
from valuation.study.leaving import LAST_SEEN, SINCE, WATCHED_TO, WEIGHT, Leaving
from valuation.study.pay_rises import PayRises, salary_of
from valuation.study.run import Run
from valuation.study.step import Findings, Step, at, places_of


@dataclass
class _MemberState:
    """What the study remembers of each row of a run."""

    since: Floats  # the time from which the member has been watched in this status
    weight: Floats  # their al when this year of the study began
    pay: Floats  # their pay then, or NaN if they have not been active all the time since
    growth: Floats  # of pay, as it has been expected since then


class Following:
    """The state of a study as it goes through its runs. Call `step` with each later run, and then `close`."""

    def __init__(self, first: Run, records: pl.DataFrame) -> None:
        self.findings, self.pay_rises, self.run = Findings(), PayRises(), first
        self._leaving, self._steps, self._year_began = Leaving(records, self.findings), 0, 0.0
        self._known = _MemberState(
            np.zeros(len(first.ids)), first.al, salary_of(first), np.ones(len(first.ids))
        )

    def _watch(self, watched: ObservedRows, begin: Any, end: Any, weight: Floats) -> Floats:
        growth, limits = watched.over(begin, end, weight, self.findings.cells), self.findings.limits
        limits["unread"] = max(limits["unread"], int((~watched.is_read).sum()))
        limits["years"] += np.sum(end - begin)
        return growth

    def _earlier_members(self, step: Step, places: Any, goes_on: Any) -> Floats:
        """Watches the earlier run's members through a step, and returns their expected growth of pay.

        `places` has their rows in the later run, and `goes_on` says who still has the same status there.
        """
        before, after, known = step.before, step.after, self._known
        if len(ending := np.flatnonzero(~goes_on)):
            times: dict[str, Any] = {
                SINCE: known.since[ending],
                WEIGHT: known.weight[ending],
                LAST_SEEN: before.time,
                WATCHED_TO: before.time,
            }
            rows = before.rows[ending].with_columns(**times)
            ended = self._leaving.explained(step, rows, before.time, places[ending])
            self._leaving.count(step, before.basis, before.time, rows, ended, after.time)
        self.findings.limits["recounted"] += (goes_on & (before.heads != at(after.heads, places, 0.0))).sum()
        watched = ObservedRows(before.basis, before.rows, before.time)
        return self._watch(watched, before.time, np.where(goes_on, after.time, before.time), known.weight)

    def _joined_and_left(self, step: Step) -> None:
        """Watches the members who joined and left between the two runs.

        The later run is the first to list their exits, and they were in no run before they left.
        """
        after, new = step.after, self._leaving.records.filter(night=step.number)
        new = new.filter(~(after.time_of(new["exit_date"]) <= 0)).sort(
            "exit_date", nulls_last=True, maintain_order=True
        )
        new = new.unique("member_id", keep="first", maintain_order=True)
        if not len(new) or not len(new := new.filter(places_of(new["member_id"], step.before.ids) == NONE)):
            return
        rows = after.exits().unique("member_id", keep="first", maintain_order=True)
        rows = new.select("member_id").join(rows, "member_id", "left", maintain_order="left")
        left = np.nan_to_num(after.time_of(new["exit_date"]), nan=after.time)
        hired, began = (step.entries(rows, is_active) for is_active in (True, False))
        was_active = hired <= left
        died_in_payment = ((new["exit_reason"] == "death") & (rows["status"] != "active")).fill_null(False)
        entry = np.where(was_active, hired, np.where(died_in_payment, began, np.nan))
        places, stopped = (
            places_of(new["member_id"], after.ids),
            self._leaving.absent(new["member_id"])["stopped"],
        )
        can_follow = (entry <= left) & ~(stopped.to_numpy() > entry)
        is_unheard_of = (places == NONE) & (stopped.is_null() & new["exit_date"].is_not_null()).to_numpy()
        self.findings.limits["unread exits"] += (is_unheard_of & ~can_follow).sum()
        if can_follow.any():
            status = pl.when(was_active).then(pl.lit("active", rows.schema["status"])).otherwise("status")
            times = dict.fromkeys((SINCE, LAST_SEEN, WATCHED_TO), entry)
            rows = rows.with_columns(status=status, **times, **{WEIGHT: 0.0}).filter(can_follow)
            ended = self._leaving.explained(step, rows, after.time, places[can_follow])
            self._leaving.count(step, step.basis, after.time, rows, ended, after.time)

    def _arrivals(self, step: Step, rows: Any) -> tuple[Floats, Floats]:
        """Watches those who are new to their status, and returns their `since` and their `weight`."""
        after = step.after
        members, is_active = after.rows[rows], after.status[rows] == layout.ACTIVE
        absent = self._leaving.absent(members["member_id"])
        entry, stopped = step.entries(members, is_active), absent["stopped"].to_numpy()
        comes_back = ~np.isnan(stopped) & (~is_active | absent["in_doubt"].fill_null(False).to_numpy())
        is_fresh = ~np.isnan(entry) & ~(entry < stopped - exits.DAY / 2)
        since = np.where(comes_back, stopped, np.where(is_fresh, entry, after.time))
        # A joiner had no liability when the year began.
        weight = np.where(comes_back, absent["weight"].to_numpy(), after.al[rows] * ~(is_fresh & is_active))
        self._leaving.forget(members["member_id"])
        if len(watched_rows := np.flatnonzero(since < after.time)):
            self._watch(
                ObservedRows(step.basis, members[watched_rows], after.time),
                since[watched_rows],
                after.time,
                weight[watched_rows],
            )
        return since, weight

    def step(self, after: Run) -> None:
        """Follows the members from the current run to the next, which then becomes the current run."""
        self._steps += 1
        before, records = self.run, self._leaving.records
        step, places = Step(self._steps, before, after, self.findings), places_of(before.ids, after.ids)
        goes_on = at(after.status, places, NONE) == before.status
        ages = after.rows["age"].to_numpy()[places[goes_on]] - before.rows["age"].to_numpy()[goes_on]
        names = before.stored.name, after.stored.name
        series.check_same_fund(
            names, before.ids, places, records["member_id"], ages - (after.time - before.time)
        )
        goes_on &= ~exits.hired_again(
            before.ids, before.status, records.filter(night=step.number), before.date
        )

        growth, now = (
            self._earlier_members(step, places, goes_on),
            _MemberState(*np.full((4, len(after.ids)), np.nan)),
        )
        for name, values in vars(self._known).items():
            getattr(now, name)[places[goes_on]] = (values * growth if name == "growth" else values)[goes_on]
        new = np.flatnonzero(np.isnan(now.since))
        self._leaving.settle_doubts(step, new)
        self._joined_and_left(step)
        if len(new):
            now.since[new], now.weight[new] = self._arrivals(step, new)
        self.run, self._known = after, now
        if math.floor(after.time + 1e-9) > math.floor(self._year_began + 1e-9):
            self._close_year()

    def _close_year(self) -> None:
        """Ends a year of the study: records its pay rises, and starts the weights and the pay again."""
        run, known = self.run, self._known
        if years := run.time - self._year_began:
            self.pay_rises.add(run, years, known.pay, known.growth, known.weight, self.findings.cells)
        self._known = _MemberState(known.since, run.al, salary_of(run), np.ones(len(run.ids)))
        self._year_began = run.time

    def close(self) -> pl.DataFrame:
        """Ends the study, and returns all its cells."""
        self._close_year()
        self._leaving.close(self.run)
        return self.findings.cells.frame()

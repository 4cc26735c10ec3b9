"""Turns the time for which members are watched, and their exits, into the cells of the study.

A cell is a cause, a status, a sex, a whole age, whole years of service, and the groups.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from inputs.causes import REASONS
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import NONE
from kernels.service.clock import INSTANT
from valuation.gain_and_loss.exits import DAY
from valuation.pricing import exposure
from valuation.pricing.exposure import Segments
from valuation.study.run import Basis

CAUSES = (*REASONS, "normal_retirement", "pay_rise")
NORMAL_RETIREMENT, PAY_RISE = len(REASONS), len(REASONS) + 1
# `without_rate` counts the exits that happened where the cause has no rate.
MEASURES = ("exposure", "actual", "expected", "actual_liability", "expected_liability", "without_rate")
KEYS = ~pl.selectors.by_name(MEASURES, require_all=False)
_MOST_WAITING = 200_000  # rows


def keyed(rows: pl.DataFrame, status: Any, age: Floats, service: Floats) -> pl.DataFrame:
    """Returns the keys of each row's cell, except for the cause. Only an active member has service."""
    whole = {
        "status": np.asarray(status, np.int8),
        "age": (age + INSTANT).astype(np.int16),
        "service": np.where(status == layout.ACTIVE, np.nan_to_num(service) + INSTANT, NONE).astype(np.int16),
    }
    return rows.select("sex", pl.selectors.starts_with("group ")).hstack(pl.DataFrame(whole))


def of_cause(keys: pl.DataFrame, cause: Any, **measures: Any) -> pl.DataFrame:
    """Returns cells with these keys, this cause and these measures. A measure that is not given is 0."""
    columns = {name: np.broadcast_to(measures.get(name, 0.0), len(keys)).astype(float) for name in MEASURES}
    return keys.hstack(pl.DataFrame({"cause": np.broadcast_to(cause, len(keys)).astype(np.int8), **columns}))


class Cells:
    """The study's totals so far. Their memory grows with the number of cells, and not of runs."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self._waiting = 0

    def add(self, frame: pl.DataFrame) -> None:
        self._frames.append(frame)
        self._waiting += len(frame)
        if self._waiting > max(_MOST_WAITING, len(self._frames[0])) or len(self._frames) > 100:
            self.frame()

    def frame(self) -> pl.DataFrame:
        """Adds up the rows that have the same keys, and returns one row for each cell."""
        whole = pl.concat(self._frames).group_by(KEYS, maintain_order=True).sum()
        self._frames, self._waiting = [whole], 0
        return whole


class ObservedRows:
    """Finds the exposure and the exits of some rows of a census, on one basis.

    Arrays have one entry for each of those rows, and times are in years from the start of the study.
    `is_read` says which rows could be read, and `retires` is the time of each retirement age.
    """

    def __init__(self, basis: Basis, rows: pl.DataFrame, today: float) -> None:
        """Reads the rows. `today` is the time at which their ages and the basis are stated."""
        self._engine, self._today, self._size = basis.model.engine, today, len(rows)
        self._timings = basis.model.settings.assumptions.exit_timings
        self._members, self._places = basis.members(rows)
        self._rows = rows.select("sex", pl.selectors.starts_with("group "))
        self._rows = self._rows if len(self._places) == len(rows) else self._rows[self._places]
        lives = self._members.lives
        self._heads = self._members.scaled(np.ones(len(self._places)))
        self._retires = np.where(lives.status <= layout.DEFERRED, lives.retirement_age - lives.age, np.inf)
        # A retirement is often dated on the last day of work, which is the day before.
        self._due = self._retires - DAY - INSTANT
        self.is_read = self._spread(np.ones(len(self._places), bool), False)
        self.retires = self._spread(self._retires + today, np.inf)

    def _spread(self, values: Any, otherwise: Any) -> Any:
        """Returns one value for every row, from those of the rows that could be read."""
        by_row = np.full(self._size, otherwise)
        by_row[self._places] = values
        return by_row

    def _keys(self, row: Any, time: Floats) -> pl.DataFrame:
        lives = self._members.lives
        return keyed(self._rows[row], lives.status[row], lives.age[row] + time, lives.service[row] + time)

    def _rates(self, segments: Segments, is_active: bool) -> tuple[dict[int, tuple[Floats, Floats]], Floats]:
        """Returns each cause's exposure and expected exits for one head, and the expected growth of pay."""
        if not is_active:
            measured = exposure.out_of_service(self._engine, self._members, segments)
            return {layout.DEATH: (measured["exposure"], measured["expected"])}, measured["growth"]
        measured = exposure.in_service(self._engine, self._members, segments)
        causes = [cause for cause in range(layout.CAUSES) if f"exposure {cause}" in measured]
        return {
            cause: (measured[f"exposure {cause}"], measured[f"expected {cause}"]) for cause in causes
        }, measured["growth"]

    def _of_segments(
        self, segments: Segments, is_active: bool, sign: Floats, weight: Floats, growth: Floats
    ) -> Iterator[pl.DataFrame]:
        """Yields each cause's cells for these segments, and multiplies `growth` by their growth of pay."""
        row, (by_cause, rises) = segments.row, self._rates(segments, is_active)
        np.multiply.at(growth, row, rises)
        sums: dict[str, Floats] = {}
        heads, weight = (sign * self._heads)[row], (sign * weight)[row]
        # The rate of a row that lacks what its formula reads is not a number.
        unknown = ~np.isfinite(sum(expected for _, expected in by_cause.values()))
        self.is_read[self._places[row[unknown]]] = False
        for cause, measured in by_cause.items():
            time, expected = (
                (np.where(unknown, 0.0, column) for column in measured) if unknown.any() else measured
            )
            sums |= {
                f"exposure {cause}": time * heads,
                f"expected {cause}": expected * heads,
                f"expected_liability {cause}": expected * weight,
            }
        keys = self._keys(row, segments.begin)
        totals = keys.hstack(pl.DataFrame(sums)).group_by(keys.columns, maintain_order=True).sum()
        for cause in by_cause:
            exposed = totals.filter(pl.col(f"exposure {cause}") != 0)
            measures = {
                name: exposed[f"{name} {cause}"].to_numpy()
                for name in ("exposure", "expected", "expected_liability")
            }
            yield of_cause(exposed[keys.columns], cause, **measures)

    def over(self, begin: Any, end: Any, weight: Floats, cells: Cells) -> Floats:
        """Adds each row's exposure from `begin` to `end` to the cells.

        It returns the expected growth of each row's pay over that time. If `end` is before `begin`, the
        exposure is subtracted. It had already been counted for a member who now proves to have left.
        """
        lives, places = self._members.lives, self._places
        begin, end = (np.broadcast_to(time, self._size)[places] - self._today for time in (begin, end))
        sign, first, last = np.where(end < begin, -1.0, 1.0), np.minimum(begin, end), np.maximum(begin, end)
        weight, growth, is_active = weight[places], np.ones(len(places)), lives.status == layout.ACTIVE
        for at_work in (True, False):
            # No rate of leaving service applies from the retirement age on.
            stop = np.where(is_active == at_work, np.minimum(last, self._retires) if at_work else last, first)
            service = lives.service if at_work else exposure.hired_years_ago(self._members)
            if len((segments := exposure.between(lives.age, service, first, stop)).row):
                for frame in self._of_segments(segments, at_work, sign, weight, growth):
                    cells.add(frame)
        row = np.flatnonzero((first < self._due) & (self._due <= last))
        reached = {"expected": (sign * self._heads)[row], "expected_liability": (sign * weight)[row]}
        cells.add(of_cause(self._keys(row, self._retires[row]), NORMAL_RETIREMENT, **reached))
        return self._spread(np.where(is_active & (last < self._retires + INSTANT), growth, np.nan), np.nan)

    def exits(self, time: Floats, cause: Any, weight: Floats, cells: Cells) -> None:
        """Adds each row's exit to the cells, unless its cause is NONE."""
        lives, row = self._members.lives, np.flatnonzero((self.is_read & (cause != NONE))[self._places])
        time, cause, weight = (column[self._places[row]] for column in (time - self._today, cause, weight))
        heads, is_active = self._heads[row], lives.status[row] == layout.ACTIVE
        is_normal = (cause == layout.RETIREMENT) & (time >= self._due[row])
        cause = np.where(is_normal, NORMAL_RETIREMENT, cause)
        # An exit on a birthday belongs to the year that it opens, unless that cause is timed at the end.
        at_end = np.isin(cause, [code for code, timing in enumerate(self._timings) if timing == "end"])
        time = np.where(is_normal, np.maximum(time, self._retires[row]), time)
        time += np.where(is_active & at_end, -4.0, 2.0) * INSTANT
        keys, has_rate = self._keys(row, time), np.zeros(len(row), bool)
        in_time = is_active & (cause < layout.CAUSES) & (time < self._retires[row])
        for at_work, which in ((True, in_time), (False, ~is_active & (cause == layout.DEATH))):
            if not len(chosen := np.flatnonzero(which)):
                continue
            segments = Segments(row[chosen], time[chosen], np.zeros(len(chosen)), cause[chosen])
            for rated_cause, (_, expected) in self._rates(segments, at_work)[0].items():
                has_rate[chosen] |= (cause[chosen] == rated_cause) & (expected > 0)
                with_rate, expected = chosen[expected > 0], expected[expected > 0]
                amounts = {
                    "expected": expected * heads[with_rate],
                    "expected_liability": expected * weight[with_rate],
                }
                cells.add(of_cause(keys[with_rate], rated_cause, **amounts))
        unrated = heads * (~has_rate & (cause < layout.CAUSES))
        cells.add(of_cause(keys, cause, actual=heads, actual_liability=weight, without_rate=unrated))


def named(cells: pl.DataFrame, statuses: Sequence[str]) -> pl.DataFrame:
    """Returns the cells in order, with names in place of codes.

    A cell is left out if an exit that was reported late has emptied it again.
    """
    cells = cells.filter(pl.any_horizontal(pl.col("exposure", "actual", "expected").abs() > 1e-9))
    groups = [name for name in cells.columns if name.startswith("group ")]
    cells = cells.sort("status", "cause", "sex", "age", "service", *groups, nulls_last=True)
    return cells.select(
        pl.Series("cause", CAUSES).gather(cells["cause"]),
        pl.Series("status", statuses).gather(cells["status"]),
        pl.col("sex").cast(pl.String).fill_null("unknown"),
        pl.col("age").cast(pl.Int64),
        pl.col("service").cast(pl.Int64).replace(NONE, None),
        *groups,
        *MEASURES,
    )

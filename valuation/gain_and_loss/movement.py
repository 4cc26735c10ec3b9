"""Why each member's liability moved between two runs.

The earlier members are valued by today's engine, and rolled forward as the old basis expected. The new
census is then valued at the new date, changing one thing at a time: with expected pay, with actual pay, on
the new assumptions, and under the new plan. Each step is one line, and `other` is what remains.

Each valuation passes over a whole census in its own order, and leaves its figures in files. The earlier
members' figures are then put in the later order, and the lines are worked out one slice at a time.
"""

import dataclasses
import functools
import operator
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.census import own_columns
from inputs.errors import Warnings, counted, shown
from inputs.files.scratch import private_folder
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.gain_and_loss import basis_steps, read_differently, revaluing
from valuation.gain_and_loss.actual_exits import NO_EXIT, ActualExits
from valuation.gain_and_loss.causes import Causes
from valuation.gain_and_loss.curtailments import NOT_CURTAILED
from valuation.gain_and_loss.one_part import IS_PAID, Payees
from valuation.gain_and_loss.revaluing import NO_STRAIN, NOTHING_EXPECTED, Columns
from valuation.pricing import census_fit
from valuation.runs import slices
from valuation.runs.matching import Matched
from valuation.runs.slices import Figures, Reordered, SavedCensus
from valuation.runs.stored import Stored, heads_of, status_codes

# The figures on a member's actual and expected exit, each with the value that it has for a joiner.
_OF_EXITS = {"cause": -1.0, "time": np.nan, "paid": np.nan, "leaving": 0.0, "retiring": 0.0, **NOT_CURTAILED}
_OF_CAUSES = ("pension", "pension_start_date", "spouse_age", "married")


@dataclasses.dataclass(frozen=True)
class Runs:
    """The two runs that are compared."""

    before: Stored
    after: Stored
    old: Config
    new: Config
    years: float
    matched: Matched
    workers: int | None
    # Set if the plans are narrowed to one part. It says whose pensions that part pays, in each run.
    payees: tuple[Payees, Payees] | None = None

    @property
    def in_part(self) -> bool:
        return self.payees is not None

    def census(self, stored: Stored, rows: slice) -> pl.DataFrame:
        census = stored.census(rows=rows)
        return self.payees[stored is self.after].marked(census) if self.payees else census


@dataclasses.dataclass(frozen=True)
class ByMember:
    """One slice of the members of a comparison."""

    rows: slice
    ids: pl.Series
    old_row: Any  # in the earlier run, or -1
    old_status: Any  # -1 for none
    new_status: Any
    heads: Floats
    lines: Columns
    interest_on_normal_cost: Floats
    interest_on_payments: Floats  # from when they were expected, to the period's end
    exits: Columns  # as `_OF_EXITS` names them
    demographic: Floats | None  # the part of the line `assumptions` that is demographic
    joiners_service: tuple[Any, Floats]  # the joiners' rows, and the al that they earned in the period


def _earlier_census(runs: Runs, folder: Path) -> Iterator[pl.DataFrame]:
    """Yields the earlier census in slices.

    Columns that its release could not read come from the later run.
    """
    before, after, borrowed = runs.before, runs.after, None
    if names := read_differently.columns_from_later_run(before, after):
        columns = (after.census(names, rows) for rows in slices.of(after.rows))
        borrowed = Reordered(columns, runs.matched.earlier_rows(), before.rows, folder)
    for rows in slices.of(before.rows):
        census = runs.census(before, rows)
        yield census.with_columns(borrowed.read(rows)) if borrowed else census


def _rolled_forward(
    census: SavedCensus, figures: Figures, happened: ActualExits, matched: Matched
) -> Iterator[pl.DataFrame]:
    """Yields each earlier member's al, with the expected and the actual figures of the period, in slices.

    A row that cannot be valued keeps its stored al, and nothing is expected of it.
    """
    for rows in slices.of(census.rows):
        members = census.read(rows, ["member_id", "status", "count", "stored al", IS_PAID])
        stored = members["stored al"].to_numpy()
        valued = figures.read(rows, {"al": stored, **NOTHING_EXPECTED, **NO_STRAIN, **NOT_CURTAILED})
        if IS_PAID in members.columns:
            for name in ("al", "payments", "payments_value", "held"):
                valued[name] *= members[IS_PAID].to_numpy()
        yield pl.DataFrame(
            {
                "row": np.arange(rows.start, rows.stop, dtype=matched.places.dtype),
                # The later run has the ids of those who stay.
                "leaver": members["member_id"].set(pl.Series(matched.places[rows] < matched.later), None),
                "status": status_codes(members),
                "heads": heads_of(members),
                "stored al": stored,
                **valued,
                **happened.figures.read(rows, NO_EXIT),
            }
        )


def _carried(runs: Runs, opening: SavedCensus, folder: Path) -> Reordered | None:
    """Returns the earlier census's columns that the later run lacks, in the later order, or None.

    The old basis may read these columns. Members keep their old values, but spouses grow older.
    """
    read_then, read_now = (census_fit.columns_used(config).names for config in (runs.old, runs.new))
    wanted = {"spouse_age", "married", "birth_date", *read_then}
    wanted |= {own_columns.key_of(name) for name in read_then if name not in read_now}
    wanted -= {*runs.census(runs.after, slice(0, 0)).columns}
    if not (names := [name for name in opening.columns if name in wanted]):
        return None
    older = pl.selectors.by_name("spouse_age", require_all=False) + runs.years
    columns = (opening.read(rows, names).with_columns(older) for rows in slices.of(opening.rows))
    return Reordered(columns, runs.matched.places, runs.matched.members, folder)


def _later_census(runs: Runs, carried: Reordered | None) -> Iterator[pl.DataFrame]:
    for rows in slices.of(runs.after.rows):
        census = runs.census(runs.after, rows)
        yield census.hstack(carried.read(rows)) if carried else census


def _with_expected_pay(later: SavedCensus, earlier: Reordered) -> Iterator[pl.DataFrame]:
    """Yields the later census in slices, with the salary that the old basis expected where there is one."""
    for rows in slices.of(later.rows):
        census, expected = later.read(rows), earlier.read(rows, ["salary"])["salary"]
        yield census.with_columns(salary=expected.fill_nan(None).fill_null(census["salary"]))


def _in_whole_years(census: SavedCensus, years: float) -> bool:
    """Returns whether the period and all the active members' ages are whole numbers of years."""
    ages = (
        census.read(rows, ["age", "status"]).filter(status="active")["age"] for rows in slices.of(census.rows)
    )
    return years.is_integer() and all((slice_ages == slice_ages.floor()).all() for slice_ages in ages)


def _warn(
    old: Config, opening: SavedCensus, rolled: revaluing.Opening, years: float, warnings: Warnings
) -> None:
    """Warns of the settings that put a gain or loss into `other` even if all went as assumed."""
    if (
        {*old.settings.assumptions.exit_timings} != {"mid_year"}
        and years
        and not _in_whole_years(opening, years)
    ):
        warnings.add(
            "With exit_timing at the start or end, each valuation moves the exits of the rest of a year of "
            "age to one day, so `other` shows a gain or loss even if all went as assumed. mid_year does not."
        )
    if rolled.rises_unknown and years % 1:
        warnings.add(
            "Pensions in payment are taken to rise a year after each valuation date, so part of a year "
            "shows a gain or loss in `other`. Set plan.pension_increase_on, or give the census a "
            "pension_start_date."
        )


class Movement:
    """Values both runs' members on every basis. The figures are kept in `folder`, and last as long as it."""

    def __init__(self, runs: Runs, folder: Path, warnings: Warnings) -> None:
        self._runs, years, matched = runs, runs.years, runs.matched
        with private_folder(folder) as scratch:
            opening = SavedCensus(_earlier_census(runs, scratch), scratch)
            days = runs.old.settings.valuation_date, runs.new.settings.valuation_date
            happened = ActualExits(runs.before, runs.after, matched, days, scratch)
            rolled, figures = revaluing.opening_of(
                opening, runs.old, runs.before.pooled_rates, happened, scratch, runs.workers, not runs.in_part
            )
            if not runs.in_part:
                _warn(runs.old, opening, rolled, years, warnings)
            self._earlier = Reordered(
                _rolled_forward(opening, figures, happened, matched), matched.places, matched.members, folder
            )
            carried = _carried(runs, opening, folder)
        self.causes = Causes(runs.old.settings, runs.new.settings, rolled.discount, rolled.by_cause)
        self.other_payments = happened.other_payments
        self.causes.add_other_exits(self.other_payments)
        if len(ids := happened.unmatched) and not runs.in_part:
            warnings.add(
                f"The later run has {counted(len(ids), 'exit')} of people who are not in the earlier run, "
                f"such as {shown(ids[0])}, while some members are gone for no known reason. Check that the "
                "exits and the census write each member_id alike, with any leading zeros."
            )
        del happened  # frees some bytes for each member
        self._later = later = SavedCensus(_later_census(runs, carried), folder)

        self._closing, new_rates = None, runs.after.pooled_rates
        if runs.in_part or not runs.after.is_current:
            self._closing = revaluing.liabilities(later, runs.new, None, folder, runs.workers)
            new_rates = self._closing.pooled_rates
        as_expected = _with_expected_pay(later, self._earlier)
        self._steps = basis_steps.steps(
            runs.old, runs.new, later, as_expected, rolled.pooled_rates, new_rates, folder, runs.workers
        )

        self._growth = growth = 1.0 / float(interest.discount_at(rolled.discount, years))
        along_curve = growth ** (1 / years) if years > 1 else 1.0 / rolled.discount[PAST]
        # The single discount rate at the period's start, and how much more 1 grows at that rate than along
        # the yield curve.
        self.rate = float(along_curve - 1.0 if rolled.single_rate is None else rolled.single_rate)
        self.extra_growth = 0.0 if rolled.single_rate is None else (1 + self.rate) ** years - growth

    def by_member(self) -> Iterator[ByMember]:
        return map(self._slice, slices.of(self._runs.matched.members))

    def _slice(self, rows: slice) -> ByMember:
        """Returns the movement of these members, and adds them to `causes`.

        The later run's members come first, in its order, and the leavers follow.
        """
        earlier, growth = self._earlier.read(rows), self._growth
        later = self._later.read(
            rows, ["member_id", "status", "count", "service", "stored al", IS_PAID, *_OF_CAUSES]
        )
        leavers = earlier.slice(len(later))
        leavers_zeros = np.zeros(len(leavers))

        def then(name: str, for_joiners: float = 0.0) -> Any:
            return earlier[name].fill_null(for_joiners).to_numpy()

        old_row, old_status = then("row", -1), then("status", -1)
        new_status = np.r_[status_codes(later), np.full(len(leavers), -1, np.int8)]
        opening, stored = then("stored al"), later["stored al"].to_numpy()
        al, closing = then("al"), self._closing.read(rows, stored) if self._closing else stored
        changes = self._steps.changes(rows, closing)
        if self._runs.in_part:
            is_paid = later[IS_PAID].to_numpy()
            closing, changes = closing * is_paid, {name: change * is_paid for name, change in changes.items()}
            opening, stored = al, closing

        nc, paid = then("normal_cost"), then("payments")
        on_nc, on_paid = then("normal_cost_value") * growth - nc, then("payments_value") * growth - paid
        lines = {
            "opening": opening,
            "correction": al - opening + np.r_[stored - closing, leavers_zeros],
            "interest": al * (growth - 1) + on_nc - on_paid,
            "normal_cost": nc,
            "benefit_payments": 0.0 - paid,
        }
        joined, gone = old_status < 0, new_status < 0
        changed = (old_status != new_status) & ~joined & ~gone
        for name, change in changes.items():
            lines[name] = np.where(
                joined | (changed & (name == "pay_experience")), 0.0, np.r_[change, leavers_zeros]
            )
        demographic = lines.pop("demographic", None)
        remainder = np.r_[stored, leavers_zeros] - functools.reduce(operator.add, lines.values())
        cases = {
            "joiners": joined,
            "leavers": gone,
            "status_changes": changed,
            "other": ~(joined | gone | changed),
        }
        lines |= {name: np.where(case, remainder, 0.0) for name, case in cases.items()}
        lines["closing"] = np.r_[stored, leavers_zeros]
        if not self._runs.in_part:
            names = "al", "heads", "paid", "died", "normal_cost_value", "payments_value", *NO_STRAIN
            figures = {name: then(name) for name in names} | {
                "status": old_status,
                "cause": then("cause", -1),
            }
            self.causes.add(figures, later, new_status, remainder)

        joining = np.flatnonzero(old_row < 0)
        service = np.maximum(later["service"].gather(joining).to_numpy(), 1e-12)
        this_period = np.where(
            new_status[joining] == layout.ACTIVE, np.minimum(self._runs.years / service, 1.0), 0.0
        )
        return ByMember(
            rows,
            pl.concat([later["member_id"], leavers["leaver"]]),
            old_row,
            old_status,
            new_status,
            np.r_[heads_of(later), leavers["heads"].to_numpy()],
            lines,
            on_nc,
            on_paid,
            {name: then(name, for_joiners) for name, for_joiners in _OF_EXITS.items()},
            demographic,
            (joining, stored[joining] * this_period),
        )

"""Adds up the members' movements, by group, into what the note under IAS 19 needs."""

import collections
import copy
from typing import Any, Self

import numpy as np
import polars as pl

from inputs.files import dates
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.fund.accounts import shares_of
from valuation.fund.disclosure import ObligationMovement
from valuation.fund.payments import Dated, Paid, Period, ReleasedObligation
from valuation.gain_and_loss.curtailments import REDUNDANCY, TRANSFER
from valuation.gain_and_loss.exits import UNKNOWN
from valuation.gain_and_loss.groups import Groups
from valuation.gain_and_loss.movement import ByMember

_KINDS = tuple(Paid.__annotations__)
_KIND_OF_REASON = {"redundancy": "redundancies", "transfer": "transfers"}


class Sums:
    """Sums by group of a movement, which is passed to it slice by slice.

    Under a yield curve, the note's interest is at the equivalent single rate. `extra_growth` is what that
    rate adds to the curve's growth in the period. It is taken back as a remeasurement.
    """

    def __init__(self, groups: Groups, period: Period, extra_growth: float) -> None:
        self._groups, self._period, self._extra_growth = groups, period, extra_growth
        self._sums: dict[str, Floats] = collections.defaultdict(lambda: np.zeros(groups.count))

    def _add(self, name: str, groups: Any, amounts: Floats) -> None:
        count = self._groups.count
        self._sums[name] += amounts.sum() if count == 1 else np.bincount(groups, amounts, count)

    def _add_dated(self, name: str, groups: Any, amounts: Floats, times: Floats) -> None:
        self._add(name, groups, amounts)
        self._add(f"interest on {name}", groups, amounts * self._period.interest_from(times))

    def _dated(self, name: str) -> Dated:
        return Dated(self._sums[name], self._sums[f"interest on {name}"])

    def total(self, name: str) -> float:
        return float(self._sums[name].sum())

    def add(self, moved: ByMember) -> Floats:
        """Adds one slice of members, and returns each member's current service cost."""
        (old, new), lines = self._groups.at_each_date(moved), moved.lines
        for name in ("opening", "correction", "normal_cost", "plan", "assumptions", "closing"):
            self._add(name, new, lines[name])
        self._add("opening in old group", old, lines["opening"])
        self._add("expected", new, 0.0 - lines["benefit_payments"])
        self._add("interest on expected", new, moved.interest_on_payments)
        if moved.demographic is not None:
            self._add("demographic", new, moved.demographic)
        cost = lines["normal_cost"] * (1 + self._extra_growth) + moved.interest_on_normal_cost
        cost *= moved.exits["served"]
        rows, earned = moved.joiners_service
        cost[rows] += earned
        self._add("service cost", new, cost)
        is_active = moved.new_status[rows] == layout.ACTIVE
        self._add("brought by joiners", new[rows], (lines["closing"][rows] - earned) * is_active)
        self._add_exits(moved, new)
        self._add_early_leavers(moved, new)
        return cost

    def _add_exits(self, moved: ByMember, groups: Any) -> None:
        """Adds the obligation that exits and pensions released, and the payments that the exits record."""
        has_exit = moved.exits["cause"] != NONE
        is_at_work = (moved.old_status == layout.ACTIVE) & (moved.new_status == layout.ACTIVE)
        rows = np.flatnonzero(has_exit | ~is_at_work)
        cause, time, paid, held = (moved.exits[name][rows] for name in ("cause", "time", "paid", "held"))
        lines, groups = {name: line[rows] for name, line in moved.lines.items()}, groups[rows]

        in_payment, to_end = moved.old_status[rows] > layout.DEFERRED, 1 + self._period.interest_from(time)
        released = -lines["benefit_payments"] - (lines["leavers"] + lines["status_changes"]) * ~in_payment
        # A member who could not be valued again has the opening figure, with interest.
        held = np.where(np.isnan(held), lines["opening"] * (1 + self._period.interest) / to_end, held)
        still_owed = (lines["closing"] - lines["plan"] - lines["assumptions"]) / to_end
        is_curtailed = np.isin(cause, (REDUNDANCY, TRANSFER))
        released = np.where(is_curtailed, held - still_owed, np.maximum(released, 0.0))

        is_priced = ~np.isnan(paid) & ((cause != TRANSFER) | (paid > 0))
        paid_on = np.where(is_curtailed | (moved.new_status[rows] == NONE) & ~in_payment, time, np.nan)
        for kind, is_of_kind in zip(
            _KINDS, (~is_curtailed, cause == REDUNDANCY, cause == TRANSFER), strict=True
        ):
            priced, unpriced = is_of_kind & is_priced, is_of_kind & ~is_priced
            self._add_dated(f"paid {kind}", groups[priced], paid[priced], time[priced])
            self._add_dated(f"priced {kind}", groups[priced], released[priced], time[priced])
            self._add_dated(f"unpriced {kind}", groups[unpriced], released[unpriced], paid_on[unpriced])
            self._add(f"count of unpriced {kind}", groups[unpriced], moved.heads[rows][unpriced])

    def _add_early_leavers(self, moved: ByMember, groups: Any) -> None:
        """Adds the opening obligation of the active members who left before they were due to retire.

        One sum is the excess over what the assumptions expected. The other is for exits of unknown cause.
        """
        cause, opening = moved.exits["cause"], moved.lines["opening"]
        at_risk = opening * ((moved.old_status == layout.ACTIVE) & (moved.exits["retiring"] == 0))
        has_left = (cause != NONE) & (cause != REDUNDANCY) & (cause != TRANSFER)
        self._add(
            "left beyond the expected", groups, at_risk * (has_left - moved.exits["leaving"] / moved.heads)
        )
        self._add("left for no known reason", groups, at_risk * (cause == UNKNOWN))

    def add_other_exits(self, records: pl.DataFrame) -> None:
        """Adds the payments on exits that are not an earlier member's, such as a joiner's.

        These exits have no group, so the groups share them by their closing obligation.
        """
        kinds = records["exit_reason"].replace_strict(
            _KIND_OF_REASON, default=_KINDS[0], return_dtype=pl.String
        )
        times = -dates.years_since(records["exit_date"], self._period.before.valuation_date)
        shares = shares_of(self._sums["closing"])
        for kind in _KINDS:
            amounts = records["exit_paid"].to_numpy() * (kinds == kind).to_numpy()
            self._sums[f"paid {kind}"] += shares * amounts.sum()
            self._sums[f"interest on paid {kind}"] += shares * (amounts @ self._period.interest_from(times))

    def less(self, others: list[Self]) -> Self:
        """Returns a copy of these sums, with the others' sums subtracted."""
        difference = copy.copy(self)
        difference._sums = self._sums.copy()
        for name, amounts in (pair for other in others for pair in other._sums.items()):
            difference._sums[name] = difference._sums[name] - amounts
        return difference

    def paid_on_exits(self) -> Paid:
        return Paid(*(self._dated(f"paid {kind}") for kind in _KINDS))

    def moved(self) -> ObligationMovement:
        sums = self._sums
        by_single_rate = self._extra_growth * (sums["opening"] + sums["correction"] + sums["normal_cost"])
        benefits, redundancies, transfers = (self._dated(f"unpriced {kind}") for kind in _KINDS)
        priced = Paid(*(self._dated(f"priced {kind}") for kind in _KINDS))
        return ObligationMovement(
            opening=sums["opening in old group"],
            correction=sums["correction"],
            transfers=sums["opening"] - sums["opening in old group"],
            current_service_cost=sums["service cost"],
            past_service_cost=sums["plan"],
            demographic_assumptions=sums["demographic"],
            financial_assumptions=sums["assumptions"] - sums["demographic"] - by_single_rate,
            closing=sums["closing"],
            held=ReleasedObligation(self._dated("expected"), benefits, redundancies, transfers, priced),
        )

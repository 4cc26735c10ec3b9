"""The arrays that the general sum fills, and their names in its results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Floats3
from kernels.service.sums import Wanted
from valuation.pricing.ledger import Claims


class Sums(NamedTuple):
    """The results of the general sum, per head, with the rows on the last axis.

    Results that were not wanted are empty arrays.
    """

    value: Floats2  # by benefit, or one for all benefits
    earned: Floats3  # by horizon and benefit: the value of what is earned by then
    timed: Floats  # what is earned today, or else the value, × the time to its payment
    level: Floats2  # ä from each horizon
    by_pay: Floats2  # ˢä from each horizon, for each 1 of today's salary
    coming_pay: Floats  # the pay in the year from the start, for each 1 of today's salary
    payroll_value: Floats  # the value of that pay, paid monthly in advance to those still in service
    expected_payroll: Floats  # the same, without interest
    past_pay: Floats
    later_salary: Floats  # as the census would show it at the second horizon
    member_pays: Floats  # the present value of the member's future contributions
    member_pays_this_year: Floats  # the part of that value for the coming year
    coming_contributions: Floats  # the coming year's contributions of a member who stays, without interest
    contributory_pay: Floats  # the pay on which those are charged
    saved: Floats3  # by horizon and balance: its amount then, or at retirement if that is sooner
    unpaid: Floats  # the chance of retiring early with no benefit


def named_in(sums: Sequence[Sums], name: str) -> Floats:
    """Returns the array, with an entry for each row, into which one result of `general_sums` is written.

    The result's name is the scenario's place, the field and its indices, as in "0 earned 1 2".
    """
    scenario, field, *keys = name.split()
    return getattr(sums[int(scenario)], field)[(*map(int, keys),)]


def new_sums(rows: int, benefits: int, balances: int, wanted: Wanted, retire_early: bool) -> Sums:
    def column(is_wanted: Any) -> Floats:
        return np.zeros(rows if is_wanted else 0)

    benefits, horizons = benefits if wanted.by_benefit else 1, len(wanted.horizons)
    return Sums(
        value=np.zeros((benefits, rows)),
        earned=np.zeros((horizons if wanted.split else 0, benefits, rows)),
        timed=column(wanted.for_totals),
        level=np.zeros((wanted.annuities, rows)),
        by_pay=np.zeros((wanted.annuities, rows)),
        coming_pay=column(wanted.annuities),
        payroll_value=column(wanted.payroll),
        expected_payroll=column(wanted.payroll),
        past_pay=column(wanted.for_totals),
        later_salary=column(wanted.later_salary),
        member_pays=column(wanted.contributions),
        member_pays_this_year=column(wanted.contributions),
        coming_contributions=column(wanted.contributions),
        contributory_pay=column(wanted.payroll),
        saved=np.zeros((horizons if wanted.savings else 0, balances, rows)),
        unpaid=column(wanted.for_totals and retire_early),
    )


@dataclass
class WalkResults:
    """The results of one walk through the members' careers."""

    sums: Sums
    scenarios: list[Sums]  # of active members; the other rows are 0
    claims: list[Claims]


def merged(parts: Sequence[WalkResults], rows: Sequence[Any], size: int) -> WalkResults:
    """Joins the walks of several sets of rows into one, in the order of the census and without claims.

    `rows` has the row numbers of each part. Together they must cover all `size` rows.
    """
    places = np.empty(size, np.intp)
    places[np.concatenate(rows)] = np.arange(size)

    def joined(pieces: Sequence[Any]) -> Any:
        return np.concatenate(pieces, axis=-1).take(places, axis=-1) if pieces[0].shape[-1] else pieces[0]

    by_scenario = zip(*([part.sums, *part.scenarios] for part in parts), strict=True)
    base, *scenarios = (Sums._make(map(joined, zip(*sums, strict=True))) for sums in by_scenario)
    return WalkResults(base, scenarios, [])

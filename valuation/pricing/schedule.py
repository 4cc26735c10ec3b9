"""Each member's values at every year to retirement: the valuation again, for a member still in service."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kernels.arrays import Floats, Ints
from kernels.basis import layout
from kernels.service.sums import Wanted
from valuation.pricing.cost_methods import UNIT_CREDIT, Premium, Valued, total
from valuation.pricing.engine import HORIZONS, Engine
from valuation.pricing.lives import Members


@dataclass(frozen=True)
class Schedule:
    """One entry for each member and year. Amounts are totals over `count`."""

    row: Ints
    year: Ints
    retired: np.ndarray  # the member's last entry
    columns: dict[str, Floats]


def years_to_retire(members: Members) -> Floats:
    lives = members.lives
    return np.maximum(lives.retirement_age - lives.age, 0.0) * (lives.status <= layout.DEFERRED)


def moved(engine: Engine, members: Members, row: Ints, elapsed: Floats) -> Members:
    """Returns the members of these rows at a later time, with their balances grown to that time.

    `elapsed` must be a whole number of years, or else the time to the retirement age.
    """
    later = members.take(row).replaced(elapsed=elapsed)
    if not engine.resolved.benefits.keeps_balances:
        return later
    years = np.ceil(elapsed).astype(np.int64)
    times = range(years.max(initial=0) + 1)
    saved = np.vstack(
        [
            engine.sums(
                members.lives,
                Wanted(tuple(times[first : first + HORIZONS]), value=False, savings=True, actives_only=True),
            ).saved
            for first in times[::HORIZONS]
        ]
    )
    return later.replaced(balances=np.ascontiguousarray(saved[years, :, row].T))


def schedule(today: Valued, pooled_rates: Mapping[str, float], with_pay: bool = False) -> Schedule:
    """Returns each member's values today and in every year to retirement.

    The last year is cut short at the retirement age.
    """
    to_go = years_to_retire(today.members)
    lengths = np.ceil(to_go).astype(np.int64) + 1
    row = np.repeat(np.arange(len(to_go)), lengths)
    year = np.arange(len(row)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    members = moved(today.engine, today.members, row, np.minimum(year, to_go[row]))
    later = Valued(today.engine, members, today.method)
    if today.method in UNIT_CREDIT:
        cost = later.cost(today.method, {})
    else:
        premium = today.premium(today.method, pooled_rates)
        cost = later.paying(Premium(total(premium.amount)[None, row], premium.follows_pay))
    pay = {}
    if with_pay or today.method not in UNIT_CREDIT:
        pay = {
            "payroll": later.salary * later.value_this_year(follows_pay=True),
            "future_pay": later.salary * later.funding.by_pay[0],
        }
    amounts = {"pvfb": later.pvfb[0], "nc": cost.nc[0], "al": cost.al[0], **pay}
    columns = {"age": members.lives.age + members.lives.elapsed} | {
        name: members.scaled(column) for name, column in amounts.items()
    }
    return Schedule(row, year, year == lengths[row] - 1, columns)

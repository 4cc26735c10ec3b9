"""New entrants. One year's typical joiners are valued once, and each year's intake is a multiple of them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inputs.census.batch import Batch
from inputs.settings.fund_sections import POOLED_METHODS
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import YEARS
from valuation.basis import interest
from valuation.fund import outlook
from valuation.fund.outlook import AL, BENEFITS, FUTURE_PAY, HEADS, NC, PAYROLL, PVFB
from valuation.pricing.cost_methods import Valued
from valuation.pricing.ledger import Ledger
from valuation.pricing.lives import Members
from valuation.pricing.model import Model


@dataclass(frozen=True)
class Group:
    """The outlook of a group of members, with their number in service today and their yearly pay."""

    outlook: Floats2
    heads: float
    salary: float

    def _from_today(self, row: int, today: float) -> Floats:
        """Returns a row of the outlook, scaled so that its first year equals `today`."""
        by_year = self.outlook[row]
        return by_year * (today / by_year[0] if by_year[0] else 0.0)

    @property
    def in_service(self) -> Floats:
        return self._from_today(HEADS, self.heads)

    @property
    def pay(self) -> Floats:
        return self._from_today(PAYROLL, self.salary)


def at_hire(members: Members) -> Members:
    """Returns the members as if they joined today, each at the age at which they were hired."""
    lives, zeros = members.lives, np.zeros(len(members))
    spouse_age = (
        np.maximum(lives.spouse_age - lives.service, 0.0) if len(lives.spouse_age) else lives.spouse_age
    )
    empty = {"balances": lives.balances[:0], "past_pay": np.empty(0)}
    joining = members.replaced(age=lives.age - lives.service, service=zeros, spouse_age=spouse_age, **empty)
    return dataclasses.replace(joining, membership=zeros, fund=np.empty(0))


def intake(model: Model, batch: Batch, members: Members, pooled_rates: Mapping[str, float]) -> Group:
    """Returns the outlook of a batch of typical joiners, valued as joining today."""
    valued, ledger = (
        Valued(model.engine, at_hire(members), model.method),
        Ledger(model.engine.annuity_basis, model.engine.benefits),
    )
    for claims in valued.claims(pooled_rates):
        ledger.add(claims)
    joiners_outlook = outlook.expected(
        outlook.future_costs(True, batch, valued, pooled_rates), ledger.flows(), model.engine.discount
    )
    return Group(
        joiners_outlook,
        float(members.scaled(np.ones(len(members))).sum()),
        float(members.scaled(valued.salary).sum()),
    )


def open_group_outlook(
    model: Model, closed: Group, joiners: Group, years: int
) -> tuple[Floats2, dict[str, Floats]]:
    """Returns the outlook of today's members and all future entrants together.

    It also returns the payroll, the number in service and the number of entrants, each by year. Each year's
    entrants join at its start, and bring the number in service up to its target.
    """
    settings, total = model.settings, closed.outlook.copy()
    in_service, pay, entrants = closed.in_service, closed.pay, np.zeros(YEARS)
    discount = interest.discount_factors(model.engine.discount)[:YEARS]
    for year in range(1, years + 1):
        target = closed.heads * (1 + (settings.projection.headcount_growth or 0.0)) ** year
        entrants[year] = max(target - in_service[year], 0.0)
        intakes, span = entrants[year] / joiners.heads, YEARS - year
        scale = intakes * (1 + settings.payroll_growth) ** year
        in_service[year:] += intakes * joiners.in_service[:span]
        pay[year:] += scale * joiners.pay[:span]
        total[:, year:] += scale * _joining_later(joiners.outlook[:, :span], discount[year:], model.method)
    return total, {"payroll": pay, "actives": in_service, "entrants": entrants}


def _joining_later(joining_today: Floats2, discount: Floats, method: str) -> Floats2:
    """Returns the outlook of an intake that joins in a later year.

    It is valued again with `discount`, which starts in that year. Unless the method is pooled, the normal
    costs are scaled so that they pay exactly for the benefits.
    """
    later = joining_today.copy()
    pvfb, future_nc, later[FUTURE_PAY] = (
        outlook.still_to_come(joining_today[row] * discount) / discount for row in (BENEFITS, NC, PAYROLL)
    )
    nc_scale = pvfb[0] / future_nc[0] if future_nc[0] and method not in POOLED_METHODS else 1.0
    later[PVFB], later[AL], later[NC] = pvfb, pvfb - nc_scale * future_nc, nc_scale * joining_today[NC]
    return later

"""The outlook: the liabilities' path through the future years, which does not depend on returns."""

import math
from collections.abc import Mapping

import numpy as np

from inputs.census.batch import Batch
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import YEARS
from kernels.cash_flows.posting import TOTAL
from valuation.basis import interest
from valuation.pricing import schedule
from valuation.pricing.cost_methods import Valued
from valuation.pricing.ledger import Flows, Ledger

# Rows of an outlook, by year. Each is valued at that year's start. ACCRUED is al under puc.
ROWS = PVFB, AL, NC, BENEFITS, PAYROLL, FUTURE_PAY, HEADS, ACCRUED = range(8)


def still_to_come(by_year: Floats) -> Floats:
    """Returns, for each year, the sum of that year's amount and all later ones."""
    return np.cumsum(by_year[::-1])[::-1]


def future_costs(with_pay: bool, _batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]) -> Floats2:
    """Returns four rows of present values. Column t is today's value of all amounts from year t on.

    The rows are the normal costs, the pay, 1 a year for each member in service, and the normal costs under
    puc.
    """
    years = math.ceil(schedule.years_to_retire(valued.members).max(initial=0))
    costs = np.zeros((4, YEARS))
    costs[:3, :years] = valued.members.scaled(valued.costs_from(range(years), pooled_rates, with_pay)).sum(
        axis=2
    )
    costs[3] = costs[0]
    if with_pay and valued.method != "puc":
        unit_credit = Valued(valued.engine, valued.members, "puc").costs_from(range(years), {})
        costs[3, :years] = valued.members.scaled(unit_credit[0]).sum(axis=1)
    return costs


def expected(costs: Floats2, flows: Flows, discount: Floats) -> Floats2:
    """Returns the outlook of a closed group whose members leave as the decrements expect.

    `costs` comes from `future_costs`. Each year's al is the value of the benefits that then remain to be
    paid, less that of the normal costs.
    """
    benefits, (future_nc, future_pay, _, unearned) = flows.value[TOTAL].sum(axis=0), costs
    pvfb, (nc, payroll, heads, _) = still_to_come(benefits), -np.diff(costs, append=0.0)
    outlook = np.array([pvfb, pvfb - future_nc, nc, benefits, payroll, future_pay, heads, pvfb - unearned])
    return outlook / interest.discount_factors(discount)[:YEARS]


def outlook_without_exits(
    with_pay: bool, _batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
) -> Floats2:
    """Returns the outlook if every member stays until the retirement age.

    From then on, the members die as the mortality table expects.
    """
    outlook, years, engine = (
        np.zeros((len(ROWS), YEARS)),
        schedule.schedule(valued, pooled_rates, with_pay),
        valued.engine,
    )
    working = ~years.retired
    for row, name in (
        (PVFB, "pvfb"),
        (AL, "al"),
        (NC, "nc"),
        (PAYROLL, "payroll"),
        (FUTURE_PAY, "future_pay"),
    ):
        if name in years.columns:
            outlook[row] = np.bincount(years.year[working], years.columns[name][working], YEARS)
    if with_pay:
        accrued = schedule.schedule(Valued(engine, valued.members, "puc"), {}).columns["al"]
        outlook[ACCRUED] = np.bincount(years.year[working], accrued[working], YEARS)
    years_to_retire, retires = schedule.years_to_retire(valued.members), years.year[years.retired]
    retiring = schedule.moved(engine, valued.members, np.arange(len(years_to_retire)), years_to_retire)
    # Their values are found at retirement, so each is weighted by the discount to then.
    retiring = retiring.replaced(
        heads=retiring.scaled(interest.discount_at(engine.discount, years_to_retire))
    )
    discount = interest.discount_factors(engine.discount)[:YEARS]
    for year in np.unique(retires).tolist():
        ledger = Ledger(engine.annuity_basis, engine.benefits)
        for claims in Valued(engine, retiring.take(np.flatnonzero(retires == year)), "puc").claims({}):
            ledger.add(claims)
        paid = ledger.flows().value[TOTAL].sum(axis=0)
        outlook[[PVFB, AL, ACCRUED], year:] += (still_to_come(paid) / discount)[year:]
        outlook[BENEFITS] += paid / discount
    return outlook

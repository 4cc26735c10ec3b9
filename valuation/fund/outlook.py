"""The liabilities' path through the years, which does not depend on returns."""

from collections.abc import Mapping

import numpy as np

from kernels.arrays import Floats2
from valuation.basis import resolve
from valuation.pricing import schedule
from valuation.pricing.cash_flows import TOTAL, YEARS, Spreader
from valuation.pricing.cost_methods import Valued

# Rows of an outlook, by year. Each is valued at that year's start.
PVFB, AL, NC, BENEFITS, PAYROLL, FUTURE_PAY = range(6)


def _still_to_come(by_year: np.ndarray) -> np.ndarray:
    return np.cumsum(by_year[..., ::-1], axis=-1)[..., ::-1]


def expected_outlook(spreader: Spreader, valued: Valued, pooled_rates: Mapping[str, float]) -> Floats2:
    """The closed group through its decrements. Each year's al is found from what then remains to be paid."""
    flows = spreader.spread(valued, pooled_rates, np.zeros(len(valued.members), np.int64), 1, costs=True)
    benefits, nc, payroll = flows.value[0, TOTAL].sum(axis=0), flows.nc[0], flows.payroll[0]
    pvfb = _still_to_come(benefits)
    outlook = np.array([pvfb, pvfb - _still_to_come(nc), nc, benefits, payroll, _still_to_come(payroll)])
    return outlook / resolve.discount_factors(valued.engine.basis)[:YEARS]


def staying_outlook(spreader: Spreader, valued: Valued, pooled_rates: Mapping[str, float]) -> Floats2:
    """Every member stays until the retirement age, and follows the mortality table from then on."""
    outlook, years = np.zeros((6, YEARS)), schedule.schedule(valued, pooled_rates)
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
    retiring = Valued(
        valued.engine, schedule.moved(valued.members, schedule.years_to_retire(valued.members)), "puc"
    )
    retires = years.year[years.retired]
    groups = int(retires.max(initial=0)) + 1
    discount = resolve.discount_factors(valued.engine.basis)[:YEARS]
    paid = (
        spreader.spread(retiring, {}, retires, groups).value[:, TOTAL].sum(axis=1) * discount[:groups, None]
    )
    outlook[[PVFB, AL]] += np.triu(_still_to_come(paid)).sum(axis=0) / discount
    outlook[BENEFITS] = paid.sum(axis=0) / discount
    return outlook

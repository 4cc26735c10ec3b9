"""Builds the index of pay for one table of rises, one salary scale and one scenario."""

import math

import numpy as np

from inputs import limits
from inputs.settings.rise_forms import is_linked
from inputs.settings.sections import Scenario
from kernels.arithmetic import snap
from kernels.arrays import Floats, Floats2, Ints
from kernels.basis.layout import LAST_AGE, PAY_RISE
from kernels.service import pay_index
from kernels.service.pay import Average, PayIndex
from kernels.vector.data import Table
from valuation.basis.object_cache import ObjectCache
from valuation.basis.resolve import Resolved
from valuation.basis.rises import Rise


def yearly_rises(resolved: Resolved, change: Scenario) -> tuple[Floats, int]:
    """Returns the rises of pay that go by calendar time, year by year, and how many of them are past.

    The first rise holds for all earlier years, and the last for all later ones.
    """
    growth = resolved.settings.assumptions.salary_growth
    if not is_linked(growth):
        return np.array(growth.get("yearly", []) if isinstance(growth, dict) else [], float), 0
    rise, first = Rise.of_pay(growth), 1.0 if math.isnan(resolved.pay_rises_in) else resolved.pay_rises_in
    years = (
        np.arange(-2, resolved.rises.years_listed(rise) + 1) if resolved.rises.varies(rise) else np.zeros(1)
    )
    return resolved.rises.increases(rise, change, first + years), -int(years[0])


def _by_cohort(rates: Floats2, first_cohort: int) -> tuple[Floats2, Ints]:
    """Returns the table's rises and the cohort for each row of the index, as `Pay` lays the rows out."""
    if len(rates) == 1:
        return rates, np.arange(LAST_AGE + 3) + first_cohort
    cohorts = np.arange(limits.RETIREMENT_AGE + 3)
    hire_rows = np.concatenate([np.arange(2 * cohort + 3) for cohort in cohorts])
    return rates.take(hire_rows, axis=0, mode="clip"), np.repeat(cohorts, 2 * cohorts + 3) + first_cohort


def index_of(resolved: Resolved, cache: ObjectCache, rises: int, scale: int, change: Scenario) -> PayIndex:
    """Returns the index of pay. `rises` and `scale` are those two tables' places in `Rates.sources`."""
    rates, (yearly, past) = resolved.rates.changed(rises, change), yearly_rises(resolved, change)
    follows_index, by_hire = is_linked(resolved.settings.assumptions.salary_growth), len(rates) > 1
    if follows_index and len(yearly) == 1:
        rates, yearly = rates + yearly, yearly[:0]
    # An index has been moved on to the valuation date already.
    began = 0.0 if follows_index else snap(resolved.config.rolled)
    first_cohort, cohorts = math.floor(-1.0 - began), np.empty(0, np.int64)
    if len(yearly):
        rates, cohorts = _by_cohort(rates, first_cohort - past)
    growth = pay_index.growth(rates, resolved.rates.changed(scale)[0], yearly, cohorts)
    if PAY_RISE in resolved.config.multipliers:
        growth = 1.0 + resolved.config.multipliers[PAY_RISE] * (growth - 1.0)
    rate, to_date = pay_index.index_of(growth)
    last_year, *averages = (
        Average(cache.number(("average", place), years), Table.of(pay_index.mean_before(rate, years)))
        for place, years in enumerate([1, *resolved.formulas.periods_as_written])
    )
    on_birthdays = math.isnan(resolved.pay_rises_in)
    return PayIndex(
        Table.of(rate),
        Table.of(to_date),
        last_year,
        tuple(averages),
        None if on_birthdays else cache.number("pay rise", snap(resolved.pay_rises_in)),
        by_hire=by_hire,
        cohort_shift=cache.number("cohort", -began - first_cohort) if len(yearly) else None,
        between_cohorts=follows_index and on_birthdays and len(yearly) > 0,
    )

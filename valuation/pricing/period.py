"""What the basis expects of each member over a period: normal costs, payments and the rise in pay."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inputs.files import dates
from kernels.arrays import Floats, Floats2
from kernels.basis import layout
from kernels.basis.layout import MONTHS, NONE, Lives
from kernels.service.instalments import HAIR, instalments_due
from kernels.service.sums import Wanted
from valuation.basis import interest
from valuation.pricing.cost_methods import Valued
from valuation.pricing.lives import Members
from valuation.pricing.model import Model


@dataclass(frozen=True)
class Period:
    """The time between two valuations."""

    years: float
    months: float  # by the calendar, which is how instalments fall
    # By row, as the later census has them:
    gone: Any  # no longer active
    dated: Any  # has a pension_start_date


@dataclass(frozen=True)
class Expected:
    """What the basis expects over the period, by row and for all the members of the row.

    A field that ends in `_value` is the present value at the start of the period.
    """

    normal_cost: Floats
    normal_cost_value: Floats
    payments: Floats
    payments_value: Floats
    on_early_exits: Floats  # the part of `payments_value` that follows an exit which a rate gives
    salary: Floats  # per head, at the period's end; NaN for those who are not active
    rises_unknown: bool  # some pension rises on a day that moves with the valuation date


def _paid_by(model: Model, pensions: Members) -> tuple[Floats, Floats]:
    """Returns each temporary pension's expected payments per head, and their value at its start."""
    amount, value = (
        engine.sums(pensions.lives, Wanted()).value[0] for engine in (model.without_interest, model.engine)
    )
    return amount, value


def years_paid(model: Model, lives: Lives, years: Floats, months: Floats | float) -> tuple[Floats, Floats]:
    """Returns the years' worth of instalments that each pension pays in this time, and their mean time.

    The time is given twice: in `years`, and in calendar `months`. A pension with no known start is paid
    afresh from each valuation date, so it is counted pro rata.
    """
    mean_time = years / 2
    if len(lives.delay):
        plan = model.resolved.benefits
        form = plan.category_records.first_form[lives.category]
        per_year, arrears = (plan.forms[name].take(form) for name in ("per_year", "arrears"))
        due = instalments_due(months * per_year / MONTHS, lives.delay, arrears) / per_year
        years = np.where(np.isnan(lives.delay), years, due)
        mean_time = np.where(np.isnan(lives.delay), mean_time, (lives.delay - 0.5) / per_year + due / 2)
    return np.fmin(years, lives.term) if len(lives.term) else years, mean_time


def within(model: Model, lives: Lives, time: Floats, years: float) -> Lives:
    """Returns members who have not retired as they stand at `time`, within a period of `years`.

    Balances grow in a straight line over the period. Nobody is moved past their retirement age.
    """
    if model.resolved.benefits.keeps_balances and years:
        wanted = Wanted((0.0, years), value=False, savings=True, actives_only=True)
        first, last = model.engine.sums(lives, wanted).saved
        span = np.clip(lives.retirement_age - lives.age, HAIR, years)
        lives = lives._replace(balances=first + np.minimum(time / span, 1.0) * (last - first))
    return lives._replace(elapsed=np.minimum(time, np.maximum(lives.retirement_age - lives.age, 0.0)))


def _in_payment(model: Model, members: Members, period: Period) -> Floats2:
    """Returns what the pensions in payment pay per head in the period, and its value at the start."""
    rows = np.flatnonzero(members.lives.status > layout.DEFERRED)
    pensioners = members.take(rows)
    term, _ = years_paid(model, pensioners.lives, np.full(len(rows), period.years), period.months)
    paid = _paid_by(model, pensioners.replaced(term=term))
    return np.array([np.bincount(rows, figure, len(members)) for figure in paid], float)


def _in_calendar_months(starts: Floats, term: Floats, today: datetime.date) -> Floats:
    """Returns each term in years, with every calendar month counted as a twelfth of a year.

    A term that does not begin and end on exact days is returned as it is.
    """
    months = dates.months_since(dates.years_later(today, starts), dates.years_later(today, starts + term))
    return np.where(np.isnan(months), term, months / MONTHS)


def _revalued(model: Model, payouts: Any, leaves: Floats, starts: Floats) -> Floats:
    """Returns the factor by which each pension grows between the exit and its start."""
    plan, factors = model.resolved.benefits, np.ones(len(payouts))
    rises = plan.forms.waiting_rise[plan.payouts.form[payouts]]
    for rise in {*rises.tolist()} - {NONE}:
        # The increase on the last day of a year is the rate at which it grows all through that year.
        yearly = np.roll(1.0 / model.engine.basis.rises[rise, ::MONTHS], -1)
        grown = interest.discount_at(yearly, leaves) / interest.discount_at(yearly, starts)
        factors = np.where(rises == rise, grown, factors)
    return factors


def _on_exits(model: Model, members: Members, period: Period) -> Floats2:
    """Returns what exits pay per head in the period: lump sums, and the pensions that start in it.

    The three rows are the amount, its value at the start, and the part of that value for early exits.
    """
    engine, plan, years = model.engine, model.resolved.benefits, period.years
    working = np.flatnonzero(members.lives.status <= layout.DEFERRED)
    exits = engine.exits(members.take(working).lives, Wanted(), until=years + HAIR)
    # A piece of a year that begins on the last day has no share in the period.
    exits = exits.compress((exits.amount != 0) & ((exits.begin < years) | (exits.end <= exits.begin)))
    row, length = working[exits.row], exits.end - exits.begin
    # What falls on the last day has happened if it closes a year, or if the member has in fact retired.
    retired = period.gone[row] & (exits.time > (members.lives.retirement_age - members.lives.age)[row] - HAIR)
    happened = exits.time < np.where((exits.at_close != 0) | retired, years + HAIR, years - HAIR)
    share = np.where(
        length > 0, np.clip((years - exits.begin) / np.where(length > 0, length, 1), 0, 1), happened
    )
    time, amount = exits.begin + share * length / 2, share * exits.chance * exits.amount * exits.weight
    lump_sum = plan.payouts.form[exits.payout] == NONE
    amounts, values = amount * lump_sum, amount * lump_sum * interest.discount_at(engine.discount, time)

    starts, category = (
        np.where(exits.starts > exits.time, exits.starts, time),
        plan.once_started[exits.payout],
    )
    new = np.flatnonzero((category != NONE) & (starts < years) & (amount != 0))
    form, starts = plan.category_records.first_form[category[new]], starts[new]
    # By field, since copying a whole form for each pension is slow.
    per_year, arrears, steps = (plan.forms[name].take(form) for name in ("per_year", "arrears", "steps"))
    term = np.minimum(years - starts, exits.stops[new] - exits.starts[new])
    by_calendar, on_a_day = term.copy(), np.flatnonzero((length == 0)[new] | (exits.starts > exits.time)[new])
    by_calendar[on_a_day] = _in_calendar_months(
        starts[on_a_day], term[on_a_day], model.settings.valuation_date
    )
    counted = instalments_due(by_calendar * per_year, 1.0 * arrears, arrears) / per_year
    to_rise = 1.0 - (starts - model.resolved.pension_rises_in + HAIR) % 1.0
    pensions = members.take(row[new]).replaced(
        status=np.full(len(new), layout.PENSIONER, np.int8),
        category=category[new],
        elapsed=starts,
        pension=amount[new] * _revalued(model, exits.payout[new], time[new], starts),
        term=np.where(period.dated[row[new]], counted, term),
        delay=np.empty(0),
        before_rise=np.where(per_year < MONTHS, np.ceil(to_rise * steps - 1e-5) / steps, to_rise),
    )
    amounts[new], values[new] = _paid_by(model, pensions)
    values[new] *= interest.discount_at(engine.discount, starts)
    return np.array(
        [np.bincount(row, figure, len(members)) for figure in (amounts, values, values * exits.is_early)],
        float,
    )


def expected(model: Model, valued: Valued, pooled_rates: Mapping[str, float], period: Period) -> Expected:
    members, lives = valued.members, valued.members.lives
    times = [*map(float, range(max(math.ceil(period.years), 1))), period.years]
    by_year = -np.diff(valued.costs_from(times, pooled_rates)[0], axis=0)
    nc = (by_year / interest.discount_at(model.engine.discount, np.array(times[:-1]))[:, None]).sum(axis=0)
    on_exits = members.scaled(_on_exits(model, members, period))
    paid, paid_value = on_exits[:2] + members.scaled(_in_payment(model, members, period))
    wanted = Wanted((0.0, period.years), value=False, later_salary=True, actives_only=True)
    salary = np.where(lives.status == layout.ACTIVE, model.engine.sums(lives, wanted).later_salary, np.nan)
    forms = model.resolved.benefits.category_records.first_form[
        lives.category[lives.status > layout.DEFERRED]
    ]
    unknown = np.isnan(lives.before_rise[lives.status > layout.DEFERRED]) if len(lives.before_rise) else True
    rises_unknown = bool((model.resolved.benefits.may_rise[forms] & unknown).any())
    return Expected(
        members.scaled(nc),
        members.scaled(by_year.sum(axis=0)),
        paid,
        paid_value,
        on_exits[2],
        salary,
        rises_unknown,
    )

"""What is left of each pension in payment: when it is next paid, when it rises, and when it stops."""

import datetime
from typing import Any

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from inputs.files import dates
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import MONTHS, NONE, Lives
from kernels.service.instalments import HAIR, instalments_due
from valuation.basis.instalments import per_year
from valuation.basis.resolve import Resolved

_TERMS = np.dtype(
    [
        ("per_year", "f8"),
        ("arrears", "?"),
        ("guarantee", "f8"),
        ("until_age", "f8"),
        ("term", "f8"),
        ("rises", "?"),
        ("varies", "?"),  # its increase follows an index whose rate changes
        ("goes_by_age", "?"),  # it has factors by age, and so few instalments that their days matter
    ]
)


def _by_category(resolved: Resolved) -> Any:
    """Returns a record for each category, with the terms of the benefit that pays it.

    `until_age` and `term` are NaN if there is none. `term` is infinite if it is a formula.
    """
    plan, rules, rows = resolved.benefits, resolved.settings.plan, []
    for category, benefit in zip(plan.category_records, plan.paid_under, strict=False):
        form, years = plan.forms[category.first_form], getattr(benefit, "term_years", None)
        rises = plan.may_rise[category.first_form], resolved.varies[form.rise]
        until = (benefit and benefit.stops_at) or np.nan
        term = np.nan if years is None else years if isinstance(years, int) else np.inf
        frequency = per_year(rules.term(benefit, "payments_per_year"))
        arrears = rules.term(benefit, "payment_timing") == "arrears"
        rows.append(
            (
                frequency,
                arrears,
                rules.term(benefit, "guarantee_years"),
                until,
                term,
                *rises,
                form.factor_table != NONE and frequency <= MONTHS,
            )
        )
    return np.array(rows, _TERMS).view(np.recarray)


def _months_to(month_and_day: str, today: datetime.date) -> float:
    """Returns the months from today to the next such day of the year."""
    return -float(dates.months_since(pl.Series([dates.next_day(month_and_day, today)]), today)[0])


def with_terms(lives: Lives, started: pl.Series | None, resolved: Resolved, problems: Problems) -> Lives:
    """Returns the lives with the columns that describe each pension in payment from today on.

    Those are its guarantee, its term, and the times of its next instalment and next rise. `started` has the
    dates on which the pensions began. In this function, time is counted in instalments from that date, or
    from today if it is not known.
    """
    categories, settings = _by_category(resolved), resolved.settings
    has_end = (
        not np.isnan([categories.until_age[1:], categories.term[1:]]).all()
        or (lives.status == layout.CHILD).any()
    )
    rises_on = settings.plan.pension_increase_on
    if not (
        has_end
        or started is not None
        or categories.guarantee[1:].any()
        or (rises_on and categories.rises.any())
    ):
        return lives
    rows = np.flatnonzero(lives.status > layout.DEFERRED)
    if not len(rows):
        return lives
    terms, age, status = categories[lives.category[rows]], lives.age[rows], lives.status[rows]
    m, today = terms.per_year, settings.valuation_date
    since = (
        np.full(len(rows), np.nan)
        if started is None
        else dates.months_since(started.gather(rows), today) * m / MONTHS
    )
    dated = ~np.isnan(since)
    now = np.where(dated, since, 0.0)
    # An instalment in advance that is due today is still to be paid. One in arrears has been.
    first = instalments_due(now, terms.arrears, terms.arrears)
    delay = np.clip(first + terms.arrears - now, 0.0, 1.0)

    def column(values: Floats, otherwise: Floats | None = None) -> Floats:
        """Returns a column for all lives, with these values in the rows of the pensions in payment.

        A value that `otherwise` already has is kept. If nobody has a value, the column is empty.
        """
        if np.isnan(values).all():
            return np.empty(0) if otherwise is None else otherwise
        full = (
            np.full(len(lives.age), np.nan) if otherwise is None or not len(otherwise) else otherwise.copy()
        )
        full[rows] = np.where(np.isnan(full[rows]), values, full[rows])
        return full

    def flag(kind: str, wrong: Any, reason: str) -> None:
        problems.add(kind, column(np.where(wrong, 1.0, np.nan)) == 1 if wrong.any() else wrong, reason)

    flag(
        "impossible pension_start_date",
        since < -1 - HAIR,
        "pension_start_date is more than one instalment ahead; use the status deferred",
    )
    # Without a date, a pensioner's pension is taken to have run since the retirement age.
    retired = np.where(status == layout.PENSIONER, np.maximum(age - lives.retirement_age[rows], 0.0), np.nan)
    years_run = np.where(dated, first / m, retired)
    guarantee = np.where(status < layout.SURVIVOR, np.maximum(terms.guarantee - years_run, 0.0), np.nan)

    until = np.where(status == layout.CHILD, settings.plan.child_until_age or np.nan, terms.until_age)
    flag(
        "child with no age limit",
        (status == layout.CHILD) & np.isnan(until),
        "a child's pension has no end; set plan.child_until_age",
    )
    flag(
        "term not known",
        np.isinf(terms.term),
        "term_years of the benefit that pays this pension is a formula; "
        "name one with a fixed term in paid_under",
    )
    flag(
        "missing pension_start_date",
        np.isfinite(terms.term) & np.isnan(years_run),
        "pension_start_date is missing, and a pension with term_years needs it",
    )

    def to_age(later_age: Floats) -> Floats:
        """Returns the time in instalments from the next one to the day on which this age is reached.

        Where that day is known, the time is counted by the calendar.
        """
        ahead = (later_age - age) * m - delay
        if np.isnan(later_age).all():
            return ahead
        began = (
            pl.repeat(today, len(rows), eager=True)
            if started is None
            else started.gather(rows).fill_null(today)
        )
        exactly = (
            dates.months_since(began, dates.years_later(today, later_age - age)) * m / MONTHS
            - first
            - terms.arrears
        )
        return np.where(np.isnan(exactly), ahead, exactly)

    by_age = instalments_due(to_age(until), 0.0, terms.arrears)
    by_term = np.ceil((np.where(np.isinf(terms.term), np.nan, terms.term) - years_run) * m - HAIR)
    term = np.maximum(np.fmin(by_age, by_term), 0.0) / m

    if rises_on:
        next_rise = np.full(len(rows), MONTHS * resolved.pension_rises_in)
        before_rise = now + _months_to(rises_on, today) * m / MONTHS - first
        before_rise = np.where(m < MONTHS, np.ceil(before_rise - HAIR), before_rise)
        # In arrears, a rise that has passed may still be waiting for the next period.
        has_passed = (m < MONTHS) & (before_rise > m)
        before_rise, next_rise = before_rise - m * has_passed, next_rise - MONTHS * has_passed
    else:
        before_rise = np.where(dated, m * (np.floor(np.maximum(now + HAIR, 0.0) / m) + 1) - first, np.nan)
        next_rise = (first + before_rise - now) * MONTHS / m
    due_age = np.nan
    if started is not None and terms.goes_by_age.any():
        due_age = m * (np.floor(age) + 1) - instalments_due(to_age(np.floor(age) + 1), 0.0, False)
    return lives._replace(
        guarantee=column(np.where(guarantee > 0, guarantee, np.nan), lives.guarantee),
        term=column(term),
        delay=column(np.where(dated, delay, np.nan)),
        next_rise=column(np.where(terms.varies, next_rise, np.nan)),
        due_age=column(np.where(terms.goes_by_age, due_age, np.nan)),
        before_rise=column(np.where(terms.rises, np.clip(before_rise / m, 0.0, 1.0), np.nan)),
    )

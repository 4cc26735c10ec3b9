"""The age at which each member retires, or at which their deferred pension starts."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from inputs import limits
from inputs.census.batch import Batch
from inputs.census.problems import Problems
from inputs.files import dates
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Settings
from kernels.arithmetic import GRID, snap
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import Lives
from valuation.basis import plan_doubts
from valuation.basis.formulas import is_known_today
from valuation.pricing import faults
from valuation.pricing.model import Model

_MONTHS = {"month_end": 1, "year_end": 12}
_DAY, _MONTH = 1 / 365, 1 / 12


class Ages(NamedTuple):
    """Each member's retirement age.

    `stated` and `on_the_day` differ where `retires_on` moves the day to the end of a month or a year.
    """

    stated: Floats  # what a formula reads as `retirement_age`
    on_the_day: Floats  # the exact age on the day of retirement
    from_dates: dict[str, Floats]  # by the census column that gives the date


def _on_grid(ages: Any) -> Any:
    """Rounds ages up to the grid of `snap`, so that `age >= 56.1` holds for one who retires at 56.1."""
    return np.ceil(ages * GRID) / GRID


def _ages_on_dates(batch: Batch, name: str, today: datetime.date, statuses: Any) -> Floats | None:
    """Returns each member's age on their date in this column, or None if the census lacks the column.

    The age is NaN where the cell is empty, or where the member has none of these statuses.
    """
    days = batch.built_in(name)
    if days is None:
        return None
    ages = snap(batch.values["age"]) - snap(dates.years_since(days, today))
    return np.where(np.isin(batch.values["status"], statuses), ages, np.nan)


def _given_dates(batch: Batch, today: datetime.date) -> dict[str, Floats]:
    """Returns the ages on the census's retirement_date and pension_start_date, by column.

    The order matters: a later column overrides an earlier one.
    """
    columns = {"retirement_date": (layout.ACTIVE, layout.DEFERRED), "pension_start_date": layout.DEFERRED}
    by_column = {name: _ages_on_dates(batch, name, today, statuses) for name, statuses in columns.items()}
    return {name: ages for name, ages in by_column.items() if ages is not None}


def _is_possible(ages: Floats) -> Any:
    return (ages >= limits.YOUNGEST_RETIREMENT) & (ages <= limits.RETIREMENT_AGE)


def ages(batch: Batch, settings: Settings) -> Ages:
    """Returns each member's retirement age.

    A date in the census comes first, then an age in the census, and then the plan's age.
    """
    plan, values, today = settings.plan, batch.values, settings.valuation_date
    stated = np.full(len(batch), _on_grid(plan.retirement_age))
    if "retirement_age" in values:
        stated = np.where(np.isnan(values["retirement_age"]), stated, _on_grid(values["retirement_age"]))
    retires = stated
    if plan.retires_on != "birthday":
        # An age such as 56.5 is reached six calendar months after the birthday.
        months = 12 * np.nan_to_num(stated % 1)
        in_months = np.abs(months - months.round()) < 0.05
        wait = np.where(in_months, np.floor(stated), stated) - values["age"]
        if (born := batch.dates.get("birth_date")) is not None:
            # An age takes 29 February for 1 March, but its month is February.
            wait -= _DAY / 2 * ((born.dt.month() == 2) & (born.dt.day() == 29)).fill_null(False).to_numpy()
        last_days = dates.years_to_period_end(
            wait, (months.round() * in_months).astype(int), today, _MONTHS[plan.retires_on]
        )
        retires = np.maximum(snap(values["age"]) + snap(last_days), stated)
    from_dates = _given_dates(batch, today)
    for on_date in from_dates.values():
        stated, retires = (np.where(_is_possible(on_date), on_date, usual) for usual in (stated, retires))
    return Ages(stated, retires, from_dates)


def _check_dates(from_dates: dict[str, Floats], batch: Batch, model: Model) -> Any:
    """Reports impossible and past dates, and returns which rows have an age or a date of their own."""
    youngest, oldest = limits.YOUNGEST_RETIREMENT, limits.RETIREMENT_AGE
    has_own = ~np.isnan(batch.values.get("retirement_age", np.nan))
    for name, on_date in from_dates.items():
        wrong = ~_is_possible(on_date) & ~np.isnan(on_date)
        reason = f"{name} {{}} is not at an age from {youngest} to {oldest}; correct it, or clear it"
        batch.problems.add(f"impossible {name}", wrong, reason, batch.built_in(name))
        before_hire = ~wrong & (on_date < batch.values["age"] - batch.values["service"] - _DAY / 2)
        reason = f"{name} {{}} is before the date of hire; correct it, or clear it"
        batch.problems.add(
            f"impossible {name}",
            before_hire & (batch.values["status"] == layout.ACTIVE),
            reason,
            batch.built_in(name),
        )
        if (~batch.problems.bad & (on_date < batch.values["age"] - _DAY / 2)).any():
            model.config.warnings.add(
                f"{name} has passed for some members who are still active or deferred, so they are valued as "
                "retiring today. Correct their date, or their status."
            )
        has_own = has_own | ~np.isnan(on_date)
    return has_own


def with_start_ages(lives: Lives, from_dates: dict[str, Floats], batch: Batch, model: Model) -> Lives:
    """Returns the lives with a benefit's start_age as the retirement age of its deferred members.

    A member who has an age or a date in the census keeps it.
    """
    has_own = _check_dates(from_dates, batch, model)
    for category, benefit in enumerate(model.resolved.benefits.paid_under):
        formula = model.resolved.formulas.of(benefit, "start_age")
        if benefit is None or formula is None:
            continue
        rows = (lives.category == category) & (lives.status == layout.DEFERRED) & ~has_own
        if rows.any() and not is_known_today(formula):
            model.config.warnings.add(
                "start_age depends on the exit, which the census does not give for deferred members. "
                "Their pensions are taken to start at plan.retirement_age; give their own in the column "
                "retirement_age or pension_start_date."
            )
        elif rows.any():
            by_formula = _ages(formula, lives, model)
            starts = _on_grid(by_formula) if benefit.has_exact_ages else np.ceil(by_formula)
            rows &= _checked(starts, rows, model, batch.problems)
            lives = lives._replace(retirement_age=np.where(rows, np.maximum(starts, 0), lives.retirement_age))
    return lives


def _checked(starts: Floats, rows: Any, model: Model, problems: Problems) -> Any:
    """Adds a problem for each of these rows whose start_age is impossible. Returns False for those."""
    wrong = rows & ~(starts <= limits.RETIREMENT_AGE)
    faults.report(model, [np.where(rows, starts, 0.0)], problems, owner="start_age")
    reason = f"start_age is {{}}, which is above {limits.RETIREMENT_AGE}; check the columns that it reads"
    problems.add("impossible start_age", wrong & np.isfinite(starts), reason, pl.Series(starts))
    return ~wrong


def warn(lives: Lives, batch: Batch, model: Model) -> None:
    """Warn of doubtful ages and dates from the census. `plan_doubts` checks those in the settings."""
    add, active = model.config.warnings.add, lives.status == layout.ACTIVE
    for benefit in model.settings.plan.benefits:
        start = model.resolved.formulas.of(benefit, "start_age")
        # A pension that starts so late is worth nothing, and no result would show why.
        if (
            start
            and is_known_today(start)
            and (_ages(start, lives, model)[active] > limits.RETIREMENT_AGE).any()
        ):
            add(
                f"start_age of the benefit {benefit.name!r} is above {limits.RETIREMENT_AGE} for some active "
                "members, so that benefit is worth almost nothing for them. "
                "Check that it gives an age in years."
            )
        for what, age in plan_doubts.rounded_ages(benefit, model.resolved):
            if age.operation != "number" and is_known_today(age):
                rows = active | ((lives.status == layout.DEFERRED) & (what == "start_age"))
                if (_ages(age, lives, model)[rows] % 1 > 0).any():
                    add(plan_doubts.rounded_up(what, benefit))
    today = model.settings.valuation_date
    starts = _ages_on_dates(batch, "pension_start_date", today, layout.ACTIVE)
    if starts is not None and not model.reads("pension_start_date"):
        is_unused = (starts > batch.values["age"]) & (np.abs(starts - lives.retirement_age) > _MONTH)
        if is_unused.any():
            add(
                "Some active members have a pension_start_date ahead that is not their day of retirement. "
                "It is not used. If they retire then, give it in the column retirement_date, or clear it."
            )


def _ages(formula: Node, lives: Lives, model: Model) -> Floats:
    return model.engine.evaluate_formula(formula, lives.columns)

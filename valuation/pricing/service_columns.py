"""The commutation columns of the service table, read from the sum that values the members.

A member of whole age is walked through a plan that pays 1 on every exit, as a lump sum and as the usual
pension. Formulas that give the member's pay supply the salary weights.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from inputs.causes import CAUSES
from inputs.settings.fund_sections import Funding
from inputs.settings.plan_sections import Benefit
from inputs.settings.sections import Census, Output
from inputs.settings.values import EXIT_TIMINGS
from kernels.annuities.commutation import RADIX
from kernels.arrays import Floats2
from kernels.basis import layout
from kernels.service import pay_index
from kernels.service.balances import CONTRIBUTIONS
from kernels.service.sums import Wanted
from valuation.basis import pay_tables
from valuation.basis.grids import AGES
from valuation.basis.resolve import NO_CHANGE
from valuation.pricing import lives
from valuation.pricing.commutation import NO_ENTRY, Series
from valuation.pricing.model import Model

_PAY_TABLES = (layout.PAY_RISE, layout.PAY_SCALE)
_ANNUITY_FORMS = ("spouse_pension", "deferred_pension", "pension", "pension")
_MOMENTS = dict(zip(EXIT_TIMINGS, (0.0, 0.5, 1.0), strict=True))


def exit_model(model: Model) -> Model:
    """Returns the model with benefits that serve only to measure the exits.

    They are the usual pension of 1 on each cause, and then for each measure of pay a lump sum of that pay on
    every cause.
    """
    settings = model.settings
    benefits = [
        Benefit.model_construct(name=cause, on=[cause], form=form, amount="1")
        for cause, form in zip(CAUSES, _ANNUITY_FORMS, strict=True)
    ]
    for name, amount in _pay_measures(model).items():
        benefits.append(Benefit.model_construct(name=name, on=list(CAUSES), form="lump_sum", amount=amount))
    rate = 0.0 if isinstance(settings.plan.pension_increase, str) else settings.plan.pension_increase
    terms = {"pension_increase": rate, "death_grant": None, "deferred_survivor_fraction": None}
    plan = settings.plan.model_copy(
        update={"benefits": benefits, "member_contribution": None, "balances": {}, **terms}
    )
    plain = {
        "funding": Funding.model_validate({}),
        "output": Output.model_validate({}),
        "census": Census.model_validate({}),
    }
    changed = settings.model_copy(update={"plan": plan, "scenarios": [], **plain})
    return Model(dataclasses.replace(model.config, settings=changed))


def _pay_measures(model: Model) -> dict[str, str]:
    """Returns the formula of each measure of pay, by the name that it has in the columns."""
    averages = {
        f"average_pay_{years}": f"average_pay({years})"
        for years in model.resolved.formulas.periods
        if years > 1
    }
    return {"pay": "pay", "final_pay": "final_pay", **averages}


def _tail_sums(column: Floats2) -> Floats2:
    """Returns, at each age, the sum of the column from that age on."""
    return np.cumsum(column[:, ::-1], axis=1)[:, ::-1]


def _pay_index(model: Model, series: Series) -> Floats2:
    """Returns the index of pay by run and age. At birth it is the salary scale's value there, or 1."""
    rates = model.resolved.rates
    rises, scale = (rates.changed(rates.chosen[series.class_number, series.sex, use]) for use in _PAY_TABLES)
    rises = np.nan_to_num(rises[series.hire_rows * (len(rises) > 1)])
    yearly, past = pay_tables.yearly_rises(model.resolved, NO_CHANGE)
    growth = pay_index.growth(rises, scale[0], yearly, series.cohort - past)
    rate = pay_index.index_of(growth)[0][:, pay_index.BEFORE_BIRTH :][:, : len(AGES)]
    return rate * (scale[0, 0] / rate[:, :1])


def _exits(model: Model, series: Series, index: Floats2) -> tuple[Any, np.ndarray]:
    """Returns the exits of each run from its first age on, and those first ages.

    The run on ultimate rates has no date of hire.
    """
    retirement_age = int(model.settings.plan.retirement_age)
    tables = model.resolved.rates.tables_of_exits(series.class_number, NO_CHANGE)
    first = np.minimum(series.first_ages(tables, list(range(layout.CAUSES))), retirement_age)
    hired = np.where(series.entry == NO_ENTRY, np.nan, series.entry)
    today = np.minimum(series.cohort, retirement_age) if series.cohort.any() else first
    values = {"age": 1.0 * today, "service": today - hired, "salary": index[np.arange(len(first)), today]}
    members = lives.made_up_members(
        model, layout.ACTIVE, np.full(len(first), series.sex, np.int8), series.class_number, values
    )
    return model.engine.exits(members.lives._replace(elapsed=first - values["age"]), Wanted()), first


def service_columns(model: Model, walked: Model, series: Series) -> dict[str, Floats2]:
    """Returns the service table's columns by name, each by run and age. `walked` is `exit_model(model)`."""
    settings, retirement_age = model.settings, model.settings.plan.retirement_age
    index, discount = _pay_index(walked, series), series.discount(walked.engine.discount)
    exits, first = _exits(walked, series, index)
    payouts: Any = walked.engine.basis.payouts
    timing = np.array([_MOMENTS[name] for name in settings.assumptions.exit_timings])
    cause, benefit = payouts.cause[exits.payout], payouts.reported_as[exits.payout]

    def by_age(chosen: np.ndarray, values: np.ndarray) -> Floats2:
        column = np.zeros((len(first), len(AGES)))
        np.add.at(column, (exits.row[chosen], exits.year_of_age[chosen]), np.nan_to_num(values[chosen]))
        return column

    measures = {name: len(CAUSES) + place for place, name in enumerate(_pay_measures(model))}
    alive = RADIX * _tail_sums(by_age(benefit == measures["pay"], exits.chance)) * (first[:, None] <= AGES)
    d, working = alive * discount[:, : len(AGES)], retirement_age > AGES
    d_bar = (d + np.roll(d, -1, axis=1)) / 2 * (working & (d > 0))
    columns = {"service_l": alive, "service_D": d, "service_N_bar": _tail_sums(d_bar)}
    columns |= {"pay_D": index * d, "pay_N_bar": _tail_sums(index * d_bar)}
    # The columns of refunds need one rate of refund interest for all years.
    rise = model.resolved.growths[CONTRIBUTIONS]
    refund, has_refunds = (
        model.engine.basis.rises[rise, 0],
        model.contributes and not model.resolved.varies[rise],
    )
    if has_refunds:
        columns["refund_D"] = d * refund**AGES

    def add(name: str, c: Floats2, earned: np.ndarray) -> Floats2:
        """Adds the columns C, M, M_bar and R_bar under this name, and returns M_bar.

        `earned` is the share of the service or contribution of the year of exit that the exit counts.
        """
        m_bar = (_tail_sums(c) - (1.0 - earned) * c) * working
        columns.update(
            {
                f"{name}_C": c,
                f"{name}_M": _tail_sums(c),
                f"{name}_M_bar": m_bar,
                f"{name}_R_bar": _tail_sums(m_bar),
            }
        )
        return m_bar

    for this_cause, name in enumerate(CAUSES):
        if this_cause != layout.RETIREMENT and this_cause not in model.resolved.rates.causes:
            continue
        moment, lump_sums = timing[this_cause] * working, (cause == this_cause) & (benefit == measures["pay"])
        chance = by_age(lump_sums, exits.chance)
        c = (
            RADIX
            * by_age(lump_sums, exits.chance * exits.discount)
            * discount[np.arange(len(first)), first, None]
        )

        def mean(
            of_benefit: int, values: np.ndarray, of_cause: int = this_cause, chance: Floats2 = chance
        ) -> Floats2:
            sums = by_age((cause == of_cause) & (benefit == of_benefit), exits.chance * values)
            return np.divide(sums, chance, out=np.zeros_like(sums), where=chance > 0)

        forms: Mapping[str, Floats2] = {name: c}
        if this_cause != layout.DEATH or settings.assumptions.married is not None:
            forms = {name: c, f"{name}_annuity": c * mean(this_cause, exits.annuity)}
        for prefix, column in forms.items():
            add(prefix, column, moment)
            for suffix, measure in measures.items():
                add(f"{prefix}_{suffix}", column * mean(measure, exits.amount), moment)
        if has_refunds:
            deflated = add(f"{name}_refund", c * refund ** (AGES + moment), moment) / refund ** (AGES + 0.5)
            columns |= {
                f"{name}_refund_R_bar": _tail_sums(deflated),
                f"{name}_pay_refund_R_bar": _tail_sums(deflated * index),
            }
    return columns

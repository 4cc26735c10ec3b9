"""The commutation columns in their classical form, from the kernels that value the members.

The member kernels read C/D for each exit. Here the same factors are laid out from a radix of 100,000.
"""

import dataclasses

import numpy as np
import polars as pl

from inputs import limits
from inputs.census.cells import SEXES
from inputs.settings.sections import Benefit
from kernels import commutation as life
from kernels import keys, layout, profiles
from kernels.arrays import Floats2, Floats3
from kernels.layout import CAUSES, LAST_AGE, PAST, Basis
from valuation.basis import rates, resolve
from valuation.basis.grids import AGES
from valuation.pricing import engine
from valuation.pricing.model import Model

_NO_ENTRY = -1
_OTHER_TABLES = {
    "pensioner": layout.PENSIONER_MORTALITY,
    "disabled": layout.DISABLED_MORTALITY,
    "spouse": layout.SPOUSE_MORTALITY,
}
_ANNUITY_FORMS = {
    "death": "spouse_pension",
    "withdrawal": "deferred_pension",
    "disability": "pension",
    "retirement": "pension",
}


@dataclasses.dataclass(frozen=True)
class Series:
    """The runs of columns for one sex: one, or one for each cohort or entry age."""

    sex: int
    cohort: np.ndarray  # age at the valuation date
    entry: np.ndarray

    @property
    def hire_keys(self) -> np.ndarray:
        return np.where(self.entry == _NO_ENTRY, 0, 2 * self.entry + 1)

    def discount(self, resolved: Basis) -> Floats2:
        """v^x by series and age, along each cohort's own years."""
        steps = resolved.discount[PAST - self.cohort[:, None] + np.arange(LAST_AGE + 2)]
        return np.hstack([np.ones((len(steps), 1)), np.cumprod(steps, axis=1)])

    def first_ages(self, resolved: Basis, tables: list[int]) -> np.ndarray:
        covered = ~np.isnan(resolved.rates[tables][:, self.sex, self.hire_keys]).any(axis=0)
        return (covered & (self.entry[:, None] <= AGES)).argmax(axis=1)


def life_columns(resolved: Basis, table: int, series: Series) -> Floats3:
    """By (column, series, age); 0 before the table's first age."""
    first, discount = series.first_ages(resolved, [table]), series.discount(resolved)
    out = np.zeros((6, len(first), len(AGES)))
    for age in np.unique(first).tolist():
        chosen = first == age
        lives = np.array(
            [
                keys.pack_life(layout.PENSIONER, series.sex, age, 0, hire)
                for hire in series.hire_keys[chosen].tolist()
            ]
        )
        filled = np.empty((6, len(lives), len(AGES) - age))
        times = PAST + age - series.cohort[chosen]
        life.fill_life_columns(
            resolved.rates, resolved.trend, table, lives, times, discount[chosen, age:].copy(), filled
        )
        out[:, chosen, age:] = filled
    return out


def _tail_sums(column: Floats2) -> Floats2:
    return np.cumsum(column[:, ::-1], axis=1)[:, ::-1]


def _exit_basis(model: Model) -> Basis:
    """A lump sum on every exit, and then the usual pension on each, on the plan's terms."""
    settings = model.settings
    benefits = [Benefit.model_construct(on=list(resolve.EXITS), form="lump_sum")]
    benefits += [Benefit.model_construct(on=[cause], form=form) for cause, form in _ANNUITY_FORMS.items()]
    plan = settings.plan.model_copy(update={"benefits": benefits})
    config = dataclasses.replace(model.config, settings=settings.model_copy(update={"plan": plan}))
    return resolve.build(config, model.rates, resolve.NO_CHANGE, model.formulas.periods, pays_spouses=True)


def _service_factors(resolved: Basis, series: Series, retirement_age: int) -> np.ndarray:
    """By (series, slot × cause, factor, age), with the discount factor as v^x."""
    first = np.minimum(series.first_ages(resolved, list(range(CAUSES))), retirement_age)
    words = [
        keys.pack_life(layout.ACTIVE, series.sex, age, retirement_age, hire)
        | keys.pack_spouse(
            layout.ASSUMED, 1 - series.sex, keys.assumed_spouse_age(series.sex, age, resolved.spouse_age_gap)
        )
        | keys.pack_terms(age - cohort, -1, 0)
        for age, hire, cohort in zip(
            first.tolist(), series.hire_keys.tolist(), series.cohort.tolist(), strict=True
        )
    ]
    by_year = engine.factors(
        resolved, np.column_stack([words, np.zeros(len(words), np.int64)]), retirement_age + 1
    )
    by_age = np.zeros((*by_year.shape[:3], len(AGES)))
    for place, (age, discount) in enumerate(zip(first, series.discount(resolved), strict=True)):
        by_age[place, :, :, age : retirement_age + 1] = by_year[place, :, :, : retirement_age + 1 - age]
        by_age[place, :, profiles.EXIT_DISCOUNT] *= discount[age]
    return by_age


def service_columns(model: Model, resolved: Basis, series: Series) -> dict[str, Floats2]:
    settings, retirement_age = model.settings, model.settings.plan.retirement_age
    factors = _service_factors(resolved, series, retirement_age)
    working = retirement_age > AGES
    moment = resolved.exit_time * working
    pay = resolved.pay[series.sex]
    index = pay[layout.PAY_INDEX, :-1]
    refund = 1.0 + settings.plan.refund_interest

    alive = life.RADIX * factors[:, layout.RETIREMENT, profiles.STAYING]
    d = alive * series.discount(resolved)[:, : len(AGES)]
    d_bar = (d + np.roll(d, -1, axis=1)) / 2 * (working & (d > 0))
    columns = {
        "service_l": alive,
        "service_D": d,
        "service_N_bar": _tail_sums(d_bar),
        "pay_D": index * d,
        "pay_N_bar": _tail_sums(index * d_bar),
    }
    averages = {
        "final_pay" if years == 1 else f"average_pay_{years}": row[:-1] + moment * np.diff(row)
        for years, row in zip(model.formulas.periods, pay[layout.FINAL_PAY :], strict=True)
    }
    weights = {"": 1.0, "_pay": np.where(moment > 0, index, averages["final_pay"])} | {
        f"_{name}": row for name, row in averages.items()
    }
    if model.contributes:
        columns["refund_D"] = d * refund**AGES

    def add(name: str, c: Floats2, earned: np.ndarray) -> Floats2:
        """`earned` is how much of its own year's service or contribution an exit has."""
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

    for cause, name in enumerate(resolve.EXITS):
        if cause != layout.RETIREMENT and not resolved.early_exits >> cause & 1:
            continue
        c = life.RADIX * factors[:, cause, profiles.EXIT_CHANCE] * factors[:, cause, profiles.EXIT_DISCOUNT]
        forms = {name: c}
        if cause != layout.DEATH or settings.assumptions.married is not None:
            forms[f"{name}_annuity"] = c * factors[:, (cause + 1) * CAUSES + cause, profiles.FORM_VALUE]
        for prefix, column in forms.items():
            for suffix, weight in weights.items():
                add(prefix + suffix, column * weight, moment)
        if model.contributes:
            deflated = add(f"{name}_refund", c * refund ** (AGES + moment), moment) / refund ** (AGES + 0.5)
            columns |= {
                f"{name}_refund_R_bar": _tail_sums(deflated),
                f"{name}_pay_refund_R_bar": _tail_sums(deflated * index),
            }
    return columns


def _series(model: Model, sex: int) -> Series:
    resolved = model.engine.basis
    cohorts = np.arange(limits.AGE + 1) if resolved.time_matters else np.zeros(1, np.int64)
    entries = (
        np.arange(15, model.settings.plan.retirement_age) if resolved.rates.shape[2] > 1 else cohorts[:0]
    )
    # Where both matter, the select columns are those of a member who is hired today.
    return Series(
        sex, np.r_[cohorts, entries * resolved.time_matters], np.r_[np.full(len(cohorts), _NO_ENTRY), entries]
    )


def commutation(model: Model) -> pl.DataFrame:
    resolved, assumptions = model.engine.basis, model.settings.assumptions
    on_service_table = bool(assumptions.decrements or assumptions.service_table or model.contributes)
    on_service_table |= any(benefit.on != ["retirement"] for benefit in model.settings.plan.benefits)
    exit_basis = _exit_basis(model) if on_service_table else None
    frames = []
    for sex, letter in enumerate(SEXES):
        series = _series(model, sex)
        columns = dict(zip("qlDNCM", life_columns(resolved, layout.MORTALITY, series), strict=True))
        shown = columns["l"] > 0
        for name, table in _OTHER_TABLES.items():
            if getattr(assumptions, rates.TABLES[table]) is not None:
                columns |= {
                    f"{name}_{key}": column
                    for key, column in zip("lDN", life_columns(resolved, table, series)[1:], strict=False)
                }
                shown |= columns[f"{name}_l"] > 0
        if exit_basis is not None:
            columns |= service_columns(model, exit_basis, series)
            shown |= columns["service_l"] > 0
        place, age = np.nonzero(shown & (series.cohort[:, None] <= AGES))
        labels = {"sex": pl.repeat(letter, len(age), eager=True), "age": pl.Series(age)}
        if resolved.time_matters:
            labels["cohort"] = pl.Series(series.cohort[place])
        if resolved.rates.shape[2] > 1:
            labels["entry_age"] = pl.Series(series.entry[place]).replace(_NO_ENTRY, None)
        frames.append(
            pl.DataFrame(
                labels | {name: np.nan_to_num(column[place, age]) for name, column in columns.items()}
            )
        )
    return pl.concat(frames)

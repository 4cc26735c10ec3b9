"""Commutation columns and annuities for a notebook, from the same kernels as a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.census.cells import SEXES
from inputs.census.problems import Problems
from inputs.errors import InputError, shown
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource, Overrides
from kernels import arrays
from kernels.basis import layout
from kernels.cash_flows.posting import TOTAL
from valuation.arguments import Date, Interest, Table
from valuation.batch import member_files
from valuation.pricing import commutation, commutation_file, faults, lives
from valuation.pricing.cost_methods import Valued
from valuation.pricing.ledger import Ledger
from valuation.pricing.model import Model


def _model(mortality: Table, interest: Interest, date: Date, method: str = "udd", **plan: Any) -> Model:
    assumptions = {"mortality": mortality, "interest": interest, "annuity_method": method}
    settings = {
        "valuation_date": date or "2000-01-01",
        "assumptions": assumptions,
        "plan": {"retirement_age": 60, **plan},
    }
    model = Model(settings_file.load(settings))
    if model.resolved.classes.places:
        raise InputError("A table by class needs a census. Give the table of one class.")
    if date is None and len(model.engine.basis.tables.trends):
        raise InputError("Generational mortality depends on the calendar. Give date.")
    return model


def _lives(age: float | Sequence[float], sex: str | Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    ages = np.atleast_1d(np.asarray(age, float))
    sexes = [sex] * len(ages) if isinstance(sex, str) else list(sex)
    if not 1 <= len(ages) == len(sexes) <= limits.LIVES_IN_STATUS or not set(sexes) <= set(SEXES):
        raise InputError(
            f"sex is {shown(sex)} for {len(ages)} lives. "
            f'Give "M" or "F" for each of 1 to {limits.LIVES_IN_STATUS} lives.'
        )
    if not ((ages >= 0) & (ages <= limits.AGE)).all():
        raise InputError(f"age is {shown(age)}. Give ages from 0 to {limits.AGE}.")
    return ages, np.array([SEXES.index(letter) for letter in sexes], np.int8)


def all_columns(config: ConfigSource, overrides: Overrides) -> pl.DataFrame:
    model = Model(settings_file.load(config, overrides=overrides))
    return member_files.dated(commutation_file.frame(model), model.settings)


def life_columns(mortality: Table, interest: Interest, sex: str, date: Date) -> pl.DataFrame:
    return (
        commutation_file.frame(_model(mortality, interest, date))
        .filter(sex=SEXES[_lives(0, sex)[1][0]])
        .drop("sex")
    )


def joint_columns(
    mortality: Table, interest: float, age: Sequence[int], sex: str | Sequence[str]
) -> pl.DataFrame:
    ages, sexes = _lives(age, sex)
    resolved = _model(mortality, interest, None).engine.basis
    if resolved.rules.time_matters or (ages != np.floor(ages)).any():
        raise InputError(
            "Joint columns are defined for whole ages and flat interest. Use annuity for anything else."
        )
    years = np.arange(layout.LAST_AGE + 2 - int(ages.max()))
    alive = np.ones(len(years))
    for life_age, life_sex in zip(ages.astype(int), sexes, strict=True):
        series = commutation.Series(int(life_sex), np.zeros(1, np.int64), np.full(1, -1))
        survivors = np.r_[commutation.life_columns(resolved, layout.MORTALITY, series).l[0], 0.0]
        if not survivors[life_age]:
            raise InputError(f"The mortality table does not cover age {life_age}. Give an age within it.")
        alive *= survivors[life_age + years]
    discount = resolved.rules.discount[0] ** (ages.mean() + years)
    frame = pl.DataFrame(
        {
            "year": years,
            "l": alive,
            "D": discount * alive,
            "C": discount * resolved.rules.discount[0] * -np.diff(alive, append=0.0),
        }
    )
    sums = frame.with_columns(N=pl.col("D").cum_sum(reverse=True), M=pl.col("C").cum_sum(reverse=True))
    return sums.filter(pl.col("l") > 0).select("year", "l", "D", "N", "C", "M")


def annuity(
    mortality: Table,
    interest: Interest,
    age: float | Sequence[float],
    sex: str | Sequence[str],
    years: tuple[int, int | None],
    date: Date,
    **terms: Any,
) -> float:
    """Returns the value of an annuity of 1 a year. `years` has the deferral and the term."""
    deferred, term = years
    if any(value != int(value) or value < 0 for value in (deferred, term or 0)):
        raise InputError(
            f"deferred is {deferred} and term is {term}. Give whole numbers of years, 0 or more."
        )
    ages, sexes = _lives(age, sex)
    model = _model(mortality, interest, date, **terms)
    one = np.ones(1)
    values = {"age": ages[:1], "service": np.nan * one, "salary": one, "pension": one}
    others = [
        {"status": layout.PENSIONER, "sex": partner_sex, "age": partner_age, "service": np.nan}
        for partner_sex, partner_age in zip(sexes[1:], ages[1:], strict=True)
    ]
    member = lives.made_up_members(model, layout.PENSIONER, sexes[:1], 0, values).replaced(
        first_partner=np.zeros(1, np.uint32),
        partner_count=np.array([len(others)], np.int8),
        partners=arrays.many(layout.Partner, others),
    )
    valued = Valued(model.engine, member, "puc")
    problems = Problems(pl.DataFrame({"row": [1], "member_id": [""], "joint_id": [""]}), {})
    faults.report(model, valued.pvfb, problems)
    if problems.bad.any():
        raise InputError(problems.frame()["reason"][0])
    if not deferred and term is None:
        return float(valued.pvfb[0, 0])
    ledger = Ledger(model.engine.annuity_basis, model.engine.benefits)
    for claims in valued.claims({}):
        ledger.add(claims)
    by_year = ledger.flows().value[TOTAL].sum(axis=0)
    return float(by_year[int(deferred) :][: None if term is None else int(term)].sum())

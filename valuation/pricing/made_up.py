"""Made-up censuses of the usual shapes, on which a plan can be compiled without any member's data.

Only the shape matters: which optional columns there are, which kinds of member, and how many rows.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from inputs.census import headers
from inputs.census.needs import Needs
from inputs.settings.values import STATUSES
from valuation.pricing import census_fit
from valuation.pricing.annuities import FEW_ROWS
from valuation.pricing.model import Model
from valuation.pricing.programs import VECTORS_FROM

# A plan's compiled code changes at three points: at VECTORS_FROM rows, at FEW_ROWS rows, and at FEW_ROWS
# rows of members who are not active. These sizes lie on both sides of each point.
_SIZES = (VECTORS_FROM // 2, FEW_ROWS // 2, 2 * FEW_ROWS, 5 * FEW_ROWS)


def _members(model: Model, needs: Needs, rows: int) -> dict[str, Any]:
    """Returns every column that can be made up, by name. Each census takes some of them."""
    plan, today, random = model.settings.plan, model.settings.valuation_date, np.random.default_rng(0)

    def years_ago(years: np.ndarray) -> pl.Series:
        return pl.Series(np.datetime64(today) - (years * 365.25).astype("timedelta64[D]"))

    statuses = [name for name in STATUSES if name != "child" or plan.child_until_age]
    status = np.where(random.random(rows) < 0.7, "active", random.choice(statuses, rows))
    # The largest census stands for one of millions, in which many couples have the same ages.
    youngest = plan.retirement_age - 3 if rows == _SIZES[-1] else min(22, plan.retirement_age - 5)
    age = np.select(
        [np.isin(status, ["pensioner", "survivor"]), status == "child"],
        [
            plan.retirement_age + random.uniform(1, 15, rows),
            random.uniform(1, plan.child_until_age or 2, rows),
        ],
        random.uniform(youngest, plan.retirement_age - 1, rows),
    )
    service = np.maximum(np.minimum(age, plan.retirement_age) - youngest, 0) * random.random(rows)
    is_married = (random.random(rows) < 0.8) & ~np.isin(status, ["survivor", "child"])
    is_paired = (status == "active") & (np.cumsum(status == "active") <= rows // 20 * 2)
    amount, is_active = np.full(rows, 1e8), status == "active"
    columns: dict[str, Any] = {
        "member_id": np.arange(rows),
        "status": status,
        "sex": random.choice(["M", "F"], rows),
        "birth_date": years_ago(age),
        "hire_date": years_ago(service),
        "salary": amount,
        "pension": np.where(is_active, np.nan, amount),
        "married": is_married.astype(int),
        "spouse_birth_date": years_ago(np.where(is_married, age + random.uniform(-4, 4, rows), np.nan)),
        "joint_id": np.where(is_paired, (np.cumsum(is_paired) - 1) // 2, np.nan),
        **dict.fromkeys(("contributions", "past_pay", "fund"), amount),
        **dict.fromkeys(("count", "guarantee_years"), np.ones(rows)),
        **dict.fromkeys(("survivor_fraction", "pension_increase"), np.full(rows, 0.01)),
        "retirement_age": np.full(rows, float(plan.retirement_age)),
        "retirement_date": years_ago(np.where(is_active, age - plan.retirement_age - 0.1, np.nan)),
        "pension_start_date": years_ago(
            np.where(is_active | (status == "deferred"), np.nan, random.random(rows))
        ),
    }
    for name in (*needs.numbers, *needs.optional_numbers):
        if name not in headers.ALIASES:
            columns.setdefault(name, np.ones(rows))
    for name in needs.dates:
        columns.setdefault(name, columns["hire_date"])
    for name in (*needs.texts, *model.settings.output.keep, *model.settings.output.group_by):
        if name not in headers.ALIASES:
            columns.setdefault(name, random.choice(_texts_of(model, name) or ["a"], rows))
    return columns


def _texts_of(model: Model, name: str) -> list[str]:
    """Returns the values that the settings look for in this column."""
    models = model.with_scenario_models
    texts = {
        column.text
        for run_model in models
        for column in run_model.resolved.formulas.columns
        if column.name == name
    }
    texts |= {cases.get(name) for run_model in models for cases in run_model.resolved.classes.cases}
    return sorted(text for text in texts if text is not None)


def censuses(model: Model) -> Iterator[pl.DataFrame]:
    """Yields a census for each size and each usual combination of optional columns."""
    settings, needs = model.settings, census_fit.needs_of_all(model)
    named = {*needs.names, *settings.census.columns, *settings.output.keep, *settings.output.group_by}
    always = {"member_id", "status", "sex", "birth_date", "hire_date", "salary"} | named
    always |= {"contributions"} if model.contributes else set()
    spouses: list[set[str]] = [set()]
    if needs.spouses and not named & {*census_fit.SPOUSE_COLUMNS}:
        spouses = [
            {"married"},
            {"married", "spouse_birth_date"},
            *spouses * (settings.assumptions.married is not None),
        ]
    for rows in _SIZES:
        columns = _members(model, needs, rows)
        for of_spouses, pensions, joint in itertools.product(
            spouses, ({"pension"}, set()), (set(), {"joint_id"})
        ):
            chosen = always | of_spouses | pensions | joint
            census = pl.DataFrame(
                {name: column for name, column in columns.items() if name in chosen}, nan_to_null=True
            )
            yield census if "pension" in chosen else census.with_columns(status=pl.lit("active"))

"""The rows of commutation.parquet."""

import math

import numpy as np
import polars as pl

from inputs import limits
from inputs.census.cells import SEXES
from kernels.basis import layout
from valuation.basis.grids import AGES
from valuation.basis.rates import ASSUMED
from valuation.pricing.commutation import NO_ENTRY, Series, life_columns
from valuation.pricing.model import Model
from valuation.pricing.service_columns import exit_model, service_columns

_OTHER_TABLES = {
    "pensioner": layout.PENSIONER_MORTALITY,
    "disabled": layout.DISABLED_MORTALITY,
    "spouse": layout.SPOUSE_MORTALITY,
}
_YOUNGEST_ENTRY = 15
_MOST_CLASSES = 20


def _classes(model: Model) -> dict[int, str]:
    """Returns the label of each class to show, by its number.

    A class is left out if it lacks a table, or has the same tables as an earlier class.
    """
    rates = model.resolved.rates
    by_tables: dict[bytes, tuple[int, str]] = {}
    lacking = {lack.class_number for lack in rates.lacking if lack.use < len(ASSUMED)}
    for class_number, cases in enumerate(model.resolved.classes.cases):
        if class_number not in lacking:
            label = ", ".join("other" if case is None else case for case in cases.values())
            by_tables.setdefault(
                rates.chosen[class_number, :, : len(ASSUMED)].tobytes(), (class_number, label)
            )
    return dict(list(by_tables.values())[:_MOST_CLASSES]) or {0: ""}


def _has_service_table(model: Model) -> bool:
    """Returns whether the file has the columns of a service table.

    They cannot be made if a rate is a formula, which differs from member to member, or if members retire
    between birthdays.
    """
    assumptions = model.settings.assumptions
    early = any(benefit.on != ["retirement"] for benefit in model.settings.plan.benefits)
    wanted = bool(assumptions.decrements or assumptions.service_table or model.contributes or early)
    return wanted and model.settings.plan.retires_on_birthday and not model.resolved.rates.formulas


def frame(model: Model) -> pl.DataFrame:
    basis, assumptions, rates = model.engine.basis, model.settings.assumptions, model.resolved.rates
    by_cohort = bool(basis.rules.time_matters or len(basis.tables.trends))
    select = any(grid.is_select for grid in rates.grids(*range(len(ASSUMED))))
    cohorts = np.arange(limits.AGE + 1 if by_cohort else 1)
    entries = np.arange(_YOUNGEST_ENTRY, math.ceil(model.settings.plan.retirement_age) if select else 0)
    exits_model, classes, frames = (
        exit_model(model) if _has_service_table(model) else None,
        _classes(model),
        [],
    )
    for class_number, label in classes.items():
        for sex, letter in enumerate(SEXES):
            # Where both matter, the select columns are those of a member who is hired today.
            series = Series(
                sex,
                np.r_[cohorts, entries * by_cohort],
                np.r_[np.full(len(cohorts), NO_ENTRY), entries],
                class_number,
            )
            columns = life_columns(basis, layout.MORTALITY, series)._asdict()
            is_shown = columns["l"] > 0
            for name, use in _OTHER_TABLES.items():
                if getattr(assumptions, ASSUMED[use]) is not None:
                    other = life_columns(basis, use, series)
                    columns |= {f"{name}_l": other.l, f"{name}_D": other.D, f"{name}_N": other.N}
                    is_shown |= other.l > 0
            if exits_model is not None:
                columns |= service_columns(model, exits_model, series)
                is_shown |= columns["service_l"] > 0
            place, age = np.nonzero(is_shown & (series.cohort[:, None] <= AGES))
            labels = {"sex": pl.repeat(letter, len(age), eager=True), "age": pl.Series(age)}
            if len(classes) > 1:
                labels["class"] = pl.repeat(label, len(age), eager=True)
            if by_cohort:
                labels["cohort"] = pl.Series(series.cohort[place])
            if select:
                labels["entry_age"] = pl.Series(series.entry[place]).replace(NO_ENTRY, None)
            figures = {name: np.nan_to_num(column[place, age]) for name, column in columns.items()}
            frames.append(pl.DataFrame(labels | figures))
    return pl.concat(frames)

"""Words the faults that the kernels find while valuing a row."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from kernels import faults, layout
from kernels.arrays import Floats
from kernels.layout import Lives
from valuation.basis import rates
from valuation.pricing.model import Model


def _worded(model: Model, kind: int, subject: int, age: int) -> tuple[str, str]:
    if kind == faults.TABLE_GAP:
        setting = rates.setting_of(model.config, subject)
        return (
            f"age not in {setting}",
            f"the table assumptions.{setting} does not cover age {age}, which is needed; extend the table",
        )
    if kind == faults.UNKNOWN:
        return "value too large", "a value is too large to compute; check the amounts and the formulas"
    formula = (
        f"the benefit {model.slot_names[subject]!r}"
        if subject < len(model.slot_names)
        else "plan.member_contribution"
    )
    if kind == faults.NEGATIVE_AMOUNT:
        return (
            f"negative amount in {formula}",
            f"{formula} gives a negative amount at age {age}; bound it with max(0, ...)",
        )
    cause = "divides by zero, overflows, looks up a value below the first key or reads a missing value"
    return (
        f"undefined amount in {formula}",
        f"{formula} {cause} at age {age}; guard it with 'a if test else b' or eligible",
    )


def report(model: Model, columns: Iterable[Floats], problems: Problems) -> None:
    """Add a problem for each row with a value that is not finite."""
    for column in columns:
        if np.isfinite(column.sum()):
            continue
        wrong = ~np.isfinite(column) & ~problems.bad
        causes = np.column_stack(faults.decode(np.ascontiguousarray(column)))
        for cause in np.unique(causes[wrong], axis=0):
            kind, reason = _worded(model, *cause.tolist())
            problems.add(kind, wrong & (causes == cause).all(axis=1), reason)


def check_lifespans(model: Model, lives: Lives, problems: Problems) -> None:
    """A table that ends before retirement would value the pension at 0."""
    tables = [layout.MORTALITY, layout.PENSIONER_MORTALITY]
    last_ages = np.min([model.rates.last_ages[table] for table in tables], axis=0)
    if lives.retirement_age.max(initial=0) > last_ages.min() + 1:
        wrong = (lives.status <= layout.DEFERRED) & (lives.retirement_age > last_ages[lives.sex] + 1)
        reason = (
            "the table assumptions.mortality does not cover age {}, before the retirement age; "
            "extend the table"
        )
        problems.add("age not in mortality", wrong, reason, pl.Series(last_ages[lives.sex] + 1))
    if lives.age.max(initial=0) >= last_ages.min() + 1 and (lives.age >= last_ages[lives.sex] + 1).any():
        model.config.warnings.add(
            "Some members are older than the mortality table's last age. Their q is taken as 1."
        )

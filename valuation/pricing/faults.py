"""Words the faults that the kernels find while valuing a row."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from kernels.arrays import Floats
from kernels.basis import faults
from kernels.basis.layout import Lives
from valuation.pricing.model import Model

_UNDEFINED = (
    "divides by zero, overflows, "
    "looks up a value below the first key or outside a table, or reads a missing value"
)


def _worded(model: Model, kind: int, subject: int, age: int) -> tuple[str, str]:
    if kind == faults.UNKNOWN:
        return (
            "value too large",
            "a value is too large to compute, or start_age or term_years is undefined; "
            "check the amounts and the formulas",
        )
    if kind in (faults.TABLE_GAP, faults.IMPOSSIBLE_RATE):
        setting = model.resolved.rates.setting_of(subject)
        short = setting.removeprefix("assumptions.")
        if kind == faults.TABLE_GAP:
            return (
                f"age not in {short}",
                f"the table {setting} does not cover age {age}, which is needed; extend the table",
            )
        return (
            f"impossible rate in {short}",
            f"the formula of {setting} gives a rate outside 0 to 1 at age {age}, or {_UNDEFINED}; "
            "bound it with min and max, or guard it with 'a if test else b'",
        )
    formula = (
        "plan.member_contribution"
        if subject == faults.CONTRIBUTION
        else f"the benefit {model.slot_names[subject]!r}"
    )
    if kind == faults.NEGATIVE_AMOUNT:
        return (
            f"negative amount in {formula}",
            f"{formula} gives a negative amount at age {age}; bound it with max(0, ...)",
        )
    return (
        f"undefined amount in {formula}",
        f"{formula} {_UNDEFINED} at age {age}; guard it with 'a if test else b' or eligible",
    )


def empty_cells(model: Model, lives: Lives) -> pl.Series:
    """For each row, the first empty column that a formula reads, as the end of a reason."""
    notes = [f"; its {column.name} is empty" for column in model.resolved.formulas.columns]
    empty = np.vstack([np.isnan(lives.columns), np.ones(len(lives.age), bool)])
    return pl.Series([*notes, ""]).gather(empty.argmax(axis=0))


def report(model: Model, lives: Lives, columns: Iterable[Floats], problems: Problems) -> None:
    """Add a problem for each row with a value that is not finite."""
    for column in columns:
        if np.isfinite(column.sum()):
            continue
        wrong = ~np.isfinite(column) & ~problems.bad
        causes = np.column_stack(faults.decode(np.ascontiguousarray(column)))
        for cause in np.unique(causes[wrong], axis=0):
            kind, reason = _worded(model, *cause.tolist())
            rows, reason = wrong & (causes == cause).all(axis=1), reason.replace("{", "{{").replace("}", "}}")
            is_formula = cause[0] not in (faults.TABLE_GAP, faults.NEGATIVE_AMOUNT)
            note = empty_cells(model, lives) if is_formula else pl.repeat("", len(rows), eager=True)
            problems.add(kind, rows, reason + "{}", note)

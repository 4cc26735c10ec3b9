"""Words the faults that the kernels find while valuing a row."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from kernels.arrays import Floats
from kernels.basis import faults
from kernels.basis.faults import Fault
from kernels.basis.layout import Lives
from valuation.pricing.model import Model

_GUARD = "guard it with 'a if test else b'"
# For each operation that can fail: what went wrong, and the cure.
_FAILURES = {
    "/": ("divides by zero", _GUARD),
    "**": ("overflows, or takes a root of a negative number", _GUARD),
    "lookup": ("looks up a value below the first key", "add a lower key"),
    "read": ("reads the table at a negative age or service", "bound it with max(0, ...)"),
}


def _gap(model: Model, fault: Fault) -> tuple[str, str]:
    """The setting of the table, and the sentence on what it lacks."""
    (use, age, service), rates = fault.gap, model.resolved.rates
    setting, lacks = rates.setting_of(use), f"age {age}"
    if all(grid.keys == {"service"} for grid in rates.grids(use)) and service != faults.NO_SERVICE:
        lacks = f"service {service}"
    elif service != faults.NO_SERVICE:
        lacks += f" with service {service}"
    return setting, f"the table {setting} does not cover {lacks}, which is needed"


def _owner(model: Model, fault: Fault) -> str:
    """The setting whose formula met the fault."""
    if fault.owner >= faults.FIRST_BENEFIT:
        return f"the benefit {model.benefit_names[fault.owner - faults.FIRST_BENEFIT]!r}"
    if fault.owner >= faults.FIRST_RATE:
        return f"the formula of {model.resolved.rates.setting_of(fault.owner - faults.FIRST_RATE)}"
    return "plan.member_contribution" if fault.owner else "a formula"


def _worded(model: Model, fault: Fault) -> tuple[str, str]:
    """The kind of problem, and its reason."""
    owner, is_rate = _owner(model, fault), faults.FIRST_RATE <= fault.owner < faults.FIRST_BENEFIT
    when = f" at age {fault.age}" if fault.age else ""
    kind = f"impossible rate in {owner.rpartition('.')[2]}" if is_rate else f"undefined amount in {owner}"
    match fault.kind:
        case faults.TABLE_GAP:
            setting, reason = _gap(model, fault)
            by = f" by {owner}" if fault.owner else ""
            return f"age not in {setting.removeprefix('assumptions.')}", f"{reason}{by}; extend the table"
        case faults.NEGATIVE_AMOUNT:
            return (
                f"negative amount in {owner}",
                f"{owner} gives a negative amount{when}; bound it with max(0, ...)",
            )
        case faults.IMPOSSIBLE_RATE:
            return kind, f"{owner} gives a rate outside 0 to 1{when}; bound it with min and max"
        case faults.OPERATION:
            node = model.resolved.formulas.operations[fault.detail]
            place, text = node.source or ("", "")
            if node.column:
                empty = f"{owner} reads {text} ({place}), and its {node.name} is empty"
                return kind, f"{empty}; fill in the cell, or {_GUARD}"
            what, cure = _FAILURES[node.operation]
            return kind, f"{owner} {what}{when}, in {text!r} ({place}); {cure}"
    if fault.owner:
        return (
            kind,
            f"{owner} overflows{when}; check the size of its numbers and of the columns that it reads",
        )
    return "value too large", "a value is too large to compute; check the amounts and the formulas"


def empty_cells(model: Model, lives: Lives) -> pl.Series:
    """For each row, the first empty column that a formula reads, as the end of a reason."""
    notes = [f"; its {column.name} is empty" for column in model.resolved.formulas.columns]
    empty = np.vstack([np.isnan(lives.columns), np.ones(len(lives.age), bool)])
    return pl.Series([*notes, ""]).gather(empty.argmax(axis=0))


def report(model: Model, columns: Iterable[Floats], problems: Problems) -> None:
    """Add a problem for each row with a value that is not finite."""
    for column in columns:
        if np.isfinite(column.sum()):
            continue
        wrong = ~np.isfinite(column) & ~problems.bad
        codes = faults.codes(np.ascontiguousarray(column))
        for code in np.unique(codes[wrong]).tolist():
            kind, reason = _worded(model, faults.decoded(code))
            problems.add(kind, wrong & (codes == code), reason)

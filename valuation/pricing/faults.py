"""Turns the faults that the kernels find while valuing a row into messages for the user."""

from collections.abc import Iterable

import numpy as np

from inputs.census.problems import Problems
from kernels.arrays import Floats
from kernels.basis import faults
from kernels.basis.faults import Fault
from kernels.basis.layout import LAST_AGE
from valuation.pricing.model import Model

_GUARD = "guard it with 'a if test else b'"
# For each operation that can fail: what went wrong, and the cure.
_FAILURES = {
    "/": ("divides by zero", _GUARD),
    "**": ("overflows, or takes a root of a negative number", _GUARD),
    "lookup": ("looks up a value below the first key", "add a lower key"),
    "read": ("reads the table at a negative age or service", "bound it with max(0, ...)"),
    "discount": (
        f"discounts over a time that is not from 0 to {LAST_AGE} years",
        "bound it with min and max",
    ),
}


def _gap(model: Model, fault: Fault) -> tuple[str, str, str]:
    """Returns the parts of a message on a gap in a table: its setting, what it lacks, and the cure."""
    (use, age, service), rates = fault.gap, model.resolved.rates
    setting, grids = rates.setting_of(use), rates.grids(use)
    if service != faults.NO_SERVICE:
        by_service_alone = all(grid.keys == {"service"} for grid in grids)
        return setting, f"age {age} with " * (not by_service_alone) + f"service {service}", "extend the table"
    # An annuity is summed from its end, so it meets the age just below a table first.
    is_life = use in (*rates.of_lives, *rates.of_factors) and any(
        np.isnan(grid.rates[:, : age + 1]).all() for grid in grids
    )
    return setting, f"age {age}", "extend the table" + " back to the youngest life that follows it" * is_life


def _owner(model: Model, fault: Fault) -> str:
    """Returns the name of the setting whose formula met the fault, or "" if no formula did."""
    if fault.owner >= faults.FIRST_BENEFIT:
        name = model.benefit_names[fault.owner % faults.GRANT - faults.FIRST_BENEFIT]
        return "the death_grant of " * bool(fault.owner & faults.GRANT) + f"the benefit {name!r}"
    if fault.owner >= faults.FIRST_RATE:
        return f"the formula of {model.resolved.rates.setting_of(fault.owner - faults.FIRST_RATE)}"
    credits = [f"plan.balances.{name}.credit" for name in model.settings.plan.balances]
    return ["", "plan.member_contribution", *credits][fault.owner]


def _worded(model: Model, fault: Fault, owner: str, within: str) -> tuple[str, str]:
    """Returns the kind of problem and its reason. `within` says in which valuation it arose."""
    is_rate = faults.FIRST_RATE <= fault.owner < faults.FIRST_BENEFIT
    when = f" at age {fault.age}" * bool(fault.age)
    when += ", on the service and pay reached today or a year on" * bool(fault.owner & faults.SO_FAR) + within
    kind = f"impossible rate in {owner.rpartition('.')[2]}" if is_rate else f"undefined amount in {owner}"
    match fault.kind:
        case faults.TABLE_GAP:
            table, lacks, cure = _gap(model, fault)
            needed = "which is needed" + f" by {owner}" * bool(owner) + within
            reason = f"the table {table} does not cover {lacks}, {needed}; {cure}"
            return f"age not in {table.removeprefix('assumptions.')}", reason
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
            if node.operation == "increase":
                least, most = (round(bound, 9) + 0.0 for bound in node.table[0])
                return f"impossible {place}", (
                    f"{place} gives a yearly increase outside {least:g} to {most:g}{when}; correct it, "
                    "or state its range with min and max, within -0.1 to 0.2"
                )
            what, cure = _FAILURES[node.operation]
            return kind, f"{owner} {what}{when}, in {text!r} ({place}); {cure}"
    if owner:
        return (
            kind,
            f"{owner} overflows{when}; check the size of its numbers and of the columns that it reads",
        )
    return "value too large", "a value is too large to compute; check the amounts and the formulas"


def report(
    model: Model, columns: Iterable[Floats], problems: Problems, within: str = "", owner: str = ""
) -> None:
    """Adds a problem for each row with a value that is not finite.

    `within` names the valuation, if it is not the main one. `owner` names the setting, for a formula that is
    worked out apart from the general sum.
    """
    for column in columns:
        if np.isfinite(column.sum()):
            continue
        wrong = ~np.isfinite(column) & ~problems.bad
        codes = faults.codes(np.ascontiguousarray(column))
        for code in np.unique(codes[wrong]).tolist():
            fault = faults.decoded(code)
            kind, reason = _worded(model, fault, owner or _owner(model, fault), within and f" in {within}")
            problems.add(kind, wrong & (codes == code), reason)

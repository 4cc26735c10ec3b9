"""The checks on each row of a census. A comparison with NaN is false, so a missing value passes a range."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inputs import limits
from inputs.census.cells import AMOUNTS, UNKNOWN
from inputs.census.problems import Problems

Values = Mapping[str, NDArray[Any]]
# Each span of years, and the date from which it may be given instead.
SINCE = {
    "age": "birth_date",
    "service": "hire_date",
    "membership": "join_date",
    "spouse_age": "spouse_birth_date",
}
NO_STATUS = (
    "status is missing, and with a pension the member may not be active; add a status column or fill it in, "
    "or set [census] default_status"
)
YOUNGEST_WORKER = 10
_ROUNDING = 1e-9
_RANGES = {
    **dict.fromkeys(AMOUNTS, (0, limits.AMOUNT)),
    "count": (1e-9, 10**9),
    "pension_increase": (-0.5, 0.99),
    "survivor_fraction": (0, 1),
    "guarantee_years": (0, limits.GUARANTEE_YEARS),
    "retirement_age": (limits.YOUNGEST_RETIREMENT, limits.RETIREMENT_AGE),
}


def check_amounts_given(values: Values, needed: list[str], problems: Problems) -> None:
    """Reports active members who lack a column in `needed`, and other members who lack a pension."""
    active, retired = values["status"] == 0, values["status"] > 0
    for name in needed:
        problems.missing((name,), np.isnan(values[name]) & active, "an active member")
    if retired.any():
        lacking = np.isnan(values["pension"]) & retired if "pension" in values else retired
        problems.missing(("pension",), lacking, "a member who is not active")
    for name in (name for name in needed if name != "salary"):
        problems.add(f"impossible {name}", np.isinf(values[name]), f"{name} is infinite")


def check(values: Values, dated: Mapping[str, NDArray[np.bool_]], problems: Problems) -> None:
    """Reports the rows whose values are missing, out of range or contradictory.

    `dated` says, for each span of years such as age, which rows gave it as a date.
    """
    active = values["status"] == 0
    problems.missing(("sex",), values["sex"] == UNKNOWN, "every member")
    problems.missing(("birth_date", "age"), np.isnan(values["age"]), "every member")
    problems.missing(("hire_date", "service"), np.isnan(values["service"]) & active, "an active member")
    _check_spans(values, dated, active, problems)
    for name, (low, high) in _RANGES.items():
        if name in values:
            wrong = (values[name] < low) | (values[name] > high)
            cause = (
                "is negative, infinite or too large"
                if high == limits.AMOUNT
                else f"is not between {low:g} and {high:,}"
            )
            problems.add(f"impossible {name}", wrong, f"{name} {{}} {cause}", name)
    if "married" in values and "spouse_age" in values:
        contradicts = (values["married"] == 0) & ~np.isnan(values["spouse_age"])
        problems.add("spouse of a single member", contradicts, "married is 0 but a spouse's age is given")


def _check_spans(
    values: Values, dated: Mapping[str, NDArray[np.bool_]], active: NDArray[np.bool_], problems: Problems
) -> None:
    """Reports ages and spans of service that are negative, too long, or longer than the span around them."""

    def sources(name: str, wrong: NDArray[np.bool_]) -> list[tuple[str, NDArray[np.bool_]]]:
        """Splits the wrong rows by the column that they were read from: the date, or the span itself."""
        if not wrong.any():
            return []
        return (
            [(SINCE[name], wrong & dated[name]), (name, wrong & ~dated[name])]
            if name in dated
            else [(name, wrong)]
        )

    for name in SINCE:
        for column, rows in sources(name, values[name] < 0) if name in values else ():
            cause = "is negative" if column == name else "is after the valuation date"
            problems.add(f"impossible {column}", rows, f"{column} {{}} {cause}", column)
    age = values["age"]
    out_of_work = active & (
        ((age >= 0) & (age < YOUNGEST_WORKER)) | ((age > limits.RETIREMENT_AGE) & (age <= limits.AGE))
    )
    for name, wrong, cause in [
        ("age", out_of_work, f"an active member's age is from {YOUNGEST_WORKER} to {limits.RETIREMENT_AGE}"),
        *(
            (name, values[name] > limits.AGE, f"an age is at most {limits.AGE}")
            for name in ("age", "spouse_age")
            if name in values
        ),
    ]:
        for column, rows in sources(name, wrong):
            problems.add(f"impossible {column}", rows, f"{column} {{}} is impossible: {cause}", column)
    for inner, outer in (("service", "age"), ("membership", "service")):
        if inner in values:
            wrong = (values[inner] > values[outer] + _ROUNDING) & (values[outer] >= 0)
            for later, inner_rows in sources(inner, wrong):
                for earlier, rows in sources(outer, inner_rows):
                    relation = (
                        "is before"
                        if (later, earlier) == (SINCE[inner], SINCE[outer])
                        else "reaches back further than"
                    )
                    problems.add(
                        f"{inner} longer than {outer}",
                        rows,
                        f"{later} {{}} {relation} {earlier} {{}}",
                        later,
                        earlier,
                    )

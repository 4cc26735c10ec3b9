"""Settles a clash between a census column that the results carry and a result of the same name."""

import re
from collections.abc import Collection, Mapping
from typing import TypeVar

Column = TypeVar("Column")
# The first release refused a census column with one of these names. Never add to them: a result that a
# later release brings must give way, since users' programs may already carry a column of its name.
RESERVED = (
    "valuation_date",
    "members",
    "pvfb",
    "pvfnc",
    "nc",
    "al",
    "instalment",
    "pv_contributions",
    "employer_nc",
    "solvency",
    "duration",
)
_PREFIX = "result_"


def without_clashes(carried: Collection[str], results: Mapping[str, Column]) -> dict[str, Column]:
    """Returns the results, with a prefix on each name that a carried census column also has.

    Letter case is ignored, as business intelligence tools ignore it.
    """
    taken = {name.lower() for name in carried}

    def free(name: str) -> str:
        return free(_PREFIX + name) if name.lower() in taken else name

    return {free(name): column for name, column in results.items()}


def without_prefix(name: str) -> str:
    """Returns a result's name without the prefix that `without_clashes` may have given it."""
    return re.sub(f"^({_PREFIX})+", "", name)


def of_group(name: str, result_columns: Collection[str]) -> str:
    """Returns a carried column's name, with the prefix `group_` if it is one of the result columns.

    This is for the files in which the results keep their names. `ours` has those names.
    """
    return f"group_{name}" if name in result_columns else name

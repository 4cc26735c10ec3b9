"""Reads a service table out of a sheet."""

import polars as pl

from inputs.causes import CAUSES
from inputs.errors import InputError, shown
from inputs.files.names import plain
from inputs.tables.sheet import Sheet
from inputs.tables.table import Table


def read_service_table(sheet: Sheet) -> dict[str, Table]:
    """Returns a table of dependent rates by age for each cause of exit: its number of exits divided by l."""
    headers = {
        "l" if plain(column.header) in ("lx", "l_x") else plain(column.header): column
        for column in sheet.columns
    }
    if "l" not in headers or len(headers) < len(sheet.columns) or not set(headers) <= {"l", *CAUSES}:
        raise InputError(
            f"{sheet.source} has the columns {shown([column.header for column in sheet.columns])}. "
            f"A service table has age, l, {', '.join(CAUSES)}."
        )
    ages, lives = sheet.key("age", headers["l"]), sheet.counts(headers["l"]).fill_null(0)
    exits = {
        name: sheet.counts(headers[name]).fill_null(0) if name in headers else lives * 0 for name in CAUSES
    }
    survivors = lives - pl.DataFrame(exits).sum_horizontal()
    lives_by_age = dict(zip(ages, lives, strict=True))
    # Printed tables round each of the five figures.
    rounding = 2.5 if lives.max() > 100 else 1e-4  # type: ignore[operator]
    for age, remaining in zip(ages, survivors, strict=True):
        if remaining < -rounding or abs(lives_by_age.get(age + 1, remaining) - remaining) > rounding:
            raise InputError(
                f"{sheet.source}, age {age:g}: l less the exits is {remaining:g}, which is not the next "
                "age's l. Give numbers of lives, not rates."
            )
    how = sheet.how(sheet.columns, "numbers of lives")
    return {
        name: sheet.table(("age",), [*zip(ages, count / lives, strict=True)], how)
        for name, count in exits.items()
    }

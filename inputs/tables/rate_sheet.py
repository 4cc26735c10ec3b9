"""Reads rates by age, service or year out of a sheet."""

import dataclasses
import re

import numpy as np
import polars as pl

from inputs.errors import InputError, shown
from inputs.files.names import plain
from inputs.tables.sheet import SEX_OF, Sheet, sex_named, words
from inputs.tables.table import Table


def _is_lives(header: str) -> bool:
    return words(header)[0] in ("l", "lx") or "lx" in words(header)


def _rate_column(sheet: Sheet, sex: str) -> str:
    """The column of values for one sex. A full life table has several, and its q is taken."""
    if sheet.has_chosen_column:
        return next(iter(sheet.values))
    sexes = {header: sex_named(header) for header in sheet.values}
    pair = {words(header)[-1]: header for header in sheet.values if plain(header)}
    for male, female in (("l", "p"), ("p", "w")):
        if set(pair) == {male, female}:
            return pair[male if sex == "male" else female]
    headers = [header for header in sheet.values if sexes[header] == sex]
    headers = headers or [
        header for header in sheet.values if len(set(sexes.values())) == 1 or sexes[header] is None
    ]
    for preferred in (
        lambda header: re.search(r"(^|_|1000)qx?(_|$)", plain(header)),
        _is_lives,
        lambda _: True,
    ):
        chosen = [header for header in headers if preferred(header)]
        if len(chosen) == 1 and words(chosen[0])[0] not in ("p", "px", "d", "dx", "ex"):
            return chosen[0]
    raise InputError(
        f"{sheet.source}: it is not clear which of the columns {shown(list(sheet.values))} "
        f"holds the {sex} rates. "
        f'Choose one with {{ file = "{sheet.source}", column = "ITS HEADER" }}, or head two male and female. '
        "A select table has a row for each entry_age and age."
    )


def _from_lives(table: Table) -> Table:
    ages, lives = (
        np.array(sorted(cell for cell in table.cells if cell[-1] != 0))
        .reshape(-1, len(table.axes) + 1)
        .T[[0, -1]]
    )
    if (
        table.axes != ("age",)
        or not len(ages)
        or (np.diff(ages) != 1).any()
        or (np.diff(lives) > 0).any()
        or lives[-1] < 0
    ):
        raise InputError(
            f"{table.source}: a column of l must have every age once, and never rise. Correct it, or give q."
        )
    return Table(
        table.source,
        table.axes,
        list(zip(ages.tolist(), [*(1 - lives[1:] / lives[:-1]).tolist(), 1.0], strict=True)),
    )


def read_rates(sheet: Sheet) -> dict[str, Table]:
    axes = tuple(axis for axis in ("entry_age", "age", "service", "year") if axis in sheet.keys)
    axes = axes[:2] if axes == ("entry_age", "age", "service") else axes
    if axes not in (
        ("age",),
        ("service",),
        ("entry_age", "age"),
        ("entry_age", "service"),
        ("age", "service"),
        ("age", "year"),
    ):
        raise InputError(
            f"{sheet.source} needs an age column, and may add one of entry_age, service and year. "
            "Name them in its header row."
        )
    keys = [sheet.key(axis, blanks=axis in ("entry_age", "service") and "age" in axes) for axis in axes]
    years = [header for header in sheet.values if re.fullmatch(r"(19|20)\d\d\+?", header)]
    tables = {}
    for sex in ("male", "female"):
        if axes == ("age",) and years and len(years) == len(sheet.values) and not sheet.has_chosen_column:
            cells: list[tuple[float, ...]] = [
                (age, float(year[:4]), rate)
                for year in years
                for age, rate in sheet.table(axes, keys, sheet.rates(year)).cells
            ]
            tables[sex] = Table(sheet.source, ("age", "year"), cells)
            continue
        header = _rate_column(sheet, sex)
        lives = _is_lives(header) and {plain(other) for other in sheet.values} != {"l", "p"}
        values = sheet.counts(header) if lives else sheet.rates(header)
        if "sex" in sheet.keys:
            values = values.set(
                pl.Series([SEX_OF.get(words(cell)[0]) != sex for cell in sheet.keys["sex"]]), None
            )
        table = sheet.table(axes, keys, values)
        tables[sex] = dataclasses.replace(_from_lives(table) if lives else table, sex=sex_named(header))
    return tables

"""Reads rates of return out of a sheet: a yield curve, or paths of returns."""

import numpy as np
import polars as pl

from inputs.errors import InputError
from inputs.tables.sheet import Sheet
from inputs.tables.table import Table


def read_curve(sheet: Sheet) -> dict[str, Table]:
    if len(sheet.values) != 1 or not {"term", "year"} & set(sheet.keys):
        raise InputError(
            f"{sheet.source} must have a term column, in years, and one column of rates. "
            "Name them in its header row."
        )
    terms = sheet.key("term" if "term" in sheet.keys else "year", whole=False)
    table = sheet.table(("term",), [terms], sheet.rates(next(iter(sheet.values))))
    for term, rate in table.cells:
        if not -0.5 <= rate < 1 or term > 200:
            raise InputError(
                f"{sheet.source}: the rate at term {term:g} is {rate:g}. "
                "Give terms in years and rates as fractions, or put % in the header."
            )
    return {"spot": table}


def read_paths(sheet: Sheet, years: int) -> np.ndarray:
    """Returns by path and year, from the columns path, year and return."""
    if len(sheet.values) != 1 or not {"path", "year"} <= set(sheet.keys):
        raise InputError(
            f"{sheet.source} must have the columns path, year and return. Name them in its header row."
        )
    rows = pl.DataFrame(
        {
            "path": sheet.keys["path"],
            "year": sheet.key("year"),
            "return": sheet.rates(next(iter(sheet.values))),
        }
    )
    needed = rows.drop_nulls().filter(pl.col("year").is_between(1, years)).sort("path", "year")
    if len(needed) != rows["path"].n_unique() * years or needed.select("path", "year").is_duplicated().any():
        raise InputError(
            f"{sheet.source} does not give every path one return for each year from 1 to {years}. "
            "Complete it, or lower projection.years."
        )
    if not needed["return"].is_between(-1, 2).all():
        raise InputError(
            f"{sheet.source} has a return outside -1 to 2. Give fractions, or put % in the header."
        )
    return needed["return"].to_numpy().reshape(-1, years)

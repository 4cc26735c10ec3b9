"""Reads rates of return out of a sheet: a yield curve, or paths of returns."""

import re

import numpy as np
import polars as pl

from inputs.errors import InputError, shown
from inputs.files.names import plain
from inputs.tables import table_file
from inputs.tables.sheet import Column, Sheet
from inputs.tables.table import Table

_SPOT, _NOT_SPOT = r"(^|_)(spot|zero)(_|$)", r"(^|_)(forward|fwd|par|discount_factor|price)(_|$)"


def _in_years(terms: pl.Series) -> pl.Series:
    """Terms may be written 10Y, 6M or "3 bulan"."""
    if terms.dtype != pl.String:
        return terms
    found = {
        text: re.fullmatch(r"(?i)(\d+) ?(?:(m|mo|months?|bulan|bln)|y|yrs?)", text)
        for text in terms.drop_nulls()
    }
    return terms.replace(
        {text: repr(int(own[1]) / (12 if own[2] else 1)) for text, own in found.items() if own}
    )


def _spot_column(sheet: Sheet) -> Column:
    columns = sheet.chosen()
    spot = [own for own in columns if re.search(_SPOT, plain(own.label))] or columns
    if len(spot) > 1:
        raise table_file.several(sheet.source, [sheet.setting(own.header) for own in spot], "curves")
    if not spot or not {"term", "year", "unnamed"} & set(spot[0].keys):
        raise InputError(
            f"{sheet.source} must have a term column, in years, and one column of rates. "
            "Name them in its header row."
        )
    if re.search(_NOT_SPOT, plain(spot[0].header)):
        sheet.warnings.add(
            f"{sheet.source}: the column {shown(spot[0].header)} is read as spot rates, but its name says "
            "otherwise. Give forward rates as { yearly = [...] }."
        )
    return spot[0]


def read_curve(sheet: Sheet) -> dict[str, Table]:
    column = _spot_column(sheet)
    name = next(own for own in ("term", "year", "unnamed") if own in column.keys)
    column.keys[name] = _in_years(column.keys[name])
    terms, (rates, unit) = sheet.bands(name, column, whole=False), sheet.rates(column)
    rows = [(term[0], rate) for term, rate in zip(terms, rates, strict=True) if term]
    table = sheet.table(("term",), [*rows], sheet.how([column], unit))
    for term, rate in table.cells:
        if not -0.5 <= rate < 1 or term > 200:
            raise InputError(
                f"{sheet.source}: the rate at term {term:g} is {rate:g}. "
                "Give terms in years and rates as fractions, or put % in the header, or "
                'unit = "percent" beside file.'
            )
    return {"spot": table}


def read_paths(sheet: Sheet, years: int) -> np.ndarray:
    """Returns by path and year, from the columns path, year and return."""
    if len(sheet.columns) != 1 or not {"path", "year"} <= set(sheet.keys):
        raise InputError(
            f"{sheet.source} must have the columns path, year and return. Name them in its header row."
        )
    rows = pl.DataFrame(
        {
            "path": sheet.keys["path"],
            "year": sheet.key("year", sheet.columns[0]),
            "return": sheet.rates(sheet.columns[0])[0],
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

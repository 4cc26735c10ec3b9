"""Reads rates of return out of a sheet: a yield curve, or paths of returns."""

import dataclasses
import re

import numpy as np
import polars as pl

from inputs import limits
from inputs.errors import InputError, shown
from inputs.files.names import plain
from inputs.tables import table_file, terms
from inputs.tables.sheet import Column, Sheet
from inputs.tables.table import Table

_SPOT, _NOT_SPOT = r"(^|_)(spot|zero)(_|$)", r"(^|_)(forward|fwd|par|ytm|continuous(ly)?)(_|$)"
_IN_MONTHS = r"(?i)(\(|\bin |\bdalam |_)(months?|bulan)\b"
_IN_YEARS = r"(?i)year|tahun"
_TERMS, _LONGEST_TERM = {"term", "year", "unnamed"}, 200


def _in_years(written: pl.Series) -> pl.Series:
    """Returns the terms, with each one that has a unit, such as "6M", rewritten as a number of years."""
    if written.dtype != pl.String:
        return written
    years_by_text = {text: terms.in_years(text) for text in written.drop_nulls()}
    return written.replace({text: repr(years) for text, years in years_by_text.items() if years is not None})


def _spot_columns(sheet: Sheet) -> list[Column]:
    """Returns the column of spot rates, or several columns if one curve is printed in blocks side by side."""
    columns = sheet.chosen()
    spot = [column for column in columns if re.search(_SPOT, plain(column.label))] or columns
    if not spot or not _TERMS & set(spot[0].keys):
        raise InputError(
            f"{sheet.source} must have a term column, in years, and one column of rates. "
            "Name them in its header row."
        )
    keys = pl.concat([column.keys[min(_TERMS & set(column.keys))].drop_nulls().cast(str) for column in spot])
    if len(spot) > 1 and (len({column.label for column in spot}) > 1 or keys.is_duplicated().any()):
        has_distinct_headers = len({column.header for column in spot}) == len(spot)
        raise table_file.ambiguity_error(
            sheet.source,
            [sheet.setting(column.header if has_distinct_headers else column.letter) for column in spot],
            "curves",
        )
    header = plain(spot[0].header)
    if re.search("discount_factor|price", header):
        raise InputError(f"{sheet.source}: {shown(spot[0].header)} is not a rate. Give yearly spot rates.")
    if sheet.part.rates not in (None, "spot"):
        raise InputError(f'{sheet.source}: rates = "{sheet.part.rates}" is for a table of deaths. Remove it.')
    if sheet.part.rates:
        return spot
    if sheet.has_terms_across and not re.search(_SPOT, plain(f"{header} {sheet.title}")):
        sheet.warnings.add(
            f"{sheet.source} is read as spot rates, compounded yearly, but a curve in this layout often has "
            'par yields, as that of the US Treasury does. Convert them, or confirm with rates = "spot" '
            "beside file."
        )
    elif re.search(_NOT_SPOT, header) or "continuous" in sheet.title.lower():
        sheet.warnings.add(
            f"{sheet.source}: {shown(spot[0].header)} is read as spot rates, compounded yearly, but is named "
            "as another kind. Convert it, and head it spot; forward rates can go in { yearly = [...] }."
        )
    return spot


def read_curve(sheet: Sheet) -> dict[str, Table]:
    """Returns the yield curve under the key "spot". Its terms are in years, and its rates are fractions."""
    columns, rows, unit = _spot_columns(sheet), list[tuple[float | None, ...]](), ""
    headings = " ".join([*sheet.headers, sheet.title])
    per_year = 12 if re.search(_IN_MONTHS, headings) else 1
    has_unit = per_year > 1 or bool(re.search(_IN_YEARS, headings))
    for column in columns:
        name = min(_TERMS & set(column.keys))
        has_unit |= any(terms.in_years(str(term)) for term in column.keys[name])
        column.keys[name] = _in_years(column.keys[name])
        keys, (rates, unit) = sheet.bands(name, column, whole=False), sheet.rates(column)
        rows += [(term[0] / per_year, rate) for term, rate in zip(keys, rates, strict=True) if term]
    table = sheet.table(("term",), rows, sheet.how(columns, unit))
    if max(cell[0] for cell in table.cells) > _LONGEST_TERM:
        raise InputError(
            f'{sheet.source} has terms above {_LONGEST_TERM} years. For months, head them "term (months)".'
        )
    longer = [term for term, _ in table.cells if term > 2]
    if not has_unit and len(longer) > 2 and max(longer) >= 60 and not any(term % 3 for term in longer):
        sheet.warnings.add(
            f'{sheet.source}: the terms are read as years, but look like months. Put "in months" or '
            '"in years" in the header of the terms, or in a title.'
        )
    for term, rate in table.cells:
        if not -0.5 <= rate < 1:
            raise InputError(
                f"{sheet.source}: the rate at term {term:g} is {rate:g}. "
                "Give rates as fractions, or put % in the header, or "
                'unit = "percent" beside file.'
            )
    # A curve that runs across the sheet is named by its row's date, to check against the valuation date.
    return {"spot": dataclasses.replace(table, name=columns[0].header) if sheet.has_terms_across else table}


def read_paths(sheet: Sheet, years: int) -> np.ndarray:
    """Returns the investment returns as fractions, with a row for each path and a column for each year.

    The sheet must have the columns path, year and return.
    """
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
    if (paths := rows["path"].n_unique()) > limits.PATHS:
        raise InputError(
            f"{sheet.source} has {paths:,} paths, more than the limit of {limits.PATHS:,}. Keep fewer."
        )
    needed = rows.drop_nulls().filter(pl.col("year").is_between(1, years)).sort("path", "year")
    if len(needed) != paths * years or needed.select("path", "year").is_duplicated().any():
        raise InputError(
            f"{sheet.source} does not give every path one return for each year from 1 to {years}. "
            "Complete it, or lower projection.years."
        )
    if not needed["return"].is_between(-1, 2).all():
        raise InputError(
            f"{sheet.source} has a return outside -1 to 2. Give fractions, or put % in the header."
        )
    return needed["return"].to_numpy().reshape(-1, years)

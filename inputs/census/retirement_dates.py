"""Recognises an unread column that holds each member's date of retirement, whatever its header."""

import datetime
from collections.abc import Mapping

import polars as pl

from inputs.census import headers
from inputs.census.cells import as_text
from inputs.census.census_file import CensusFile
from inputs.files import dates

_SAMPLE = 200
_USUAL_AGES = range(45, 76)
_YEARS_AHEAD = 60


def is_named(header: str) -> bool:
    """Whether the header names a date of retirement, as "Tanggal Pensiun" and "TMT Pensiun" do."""
    words = headers.words(header)
    retiring = words & {"pension", "retire", "retires", "retired", "purna", "purnabakti", "bup"}
    return "nrd" in words or bool(
        retiring and words & {"date", "tmt"} and not words & {"age", "fund", "dana"}
    )


def _years(file: CensusFile, header: str, latest: datetime.date) -> list[int | None]:
    """The year in each of the column's first cells. The order of day and month does not matter here."""
    cells = file.column(header, _SAMPLE).collect().to_series()
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.year().to_list()

    def year(cell: str) -> int | None:
        orders = (dates.DAY_FIRST, dates.MONTH_FIRST)
        read = (dates.parse_one(cell, lambda _, order=order: order, None, latest) for order in orders)  # type: ignore[misc]
        return next((day.year for day in read if day), None)

    # A plain number could be a spreadsheet's date, but is far more often something else.
    return [None if cell is None or cell.isdigit() else year(cell) for cell in as_text(cells)]


def are_in(file: CensusFile, header: str, found: Mapping[str, str], today: datetime.date) -> bool:
    """Whether most of its cells are dates at which the member is of an age to retire, some years ahead."""
    if file.types[header] not in (pl.Date, pl.Datetime, pl.String):
        return False
    years = _years(file, header, datetime.date(today.year + _YEARS_AHEAD, 12, 31))
    if not any(year and year > today.year for year in years):
        return False
    if "birth_date" in found:
        born = _years(file, found["birth_date"], today)
    else:
        ages = as_text(file.column(found["age"], _SAMPLE).collect().to_series()).str.extract(r"^\s*(\d{1,3})")
        born = (today.year - ages.cast(pl.Int64)).to_list()
    ages_then = [year - birth for year, birth in zip(years, born, strict=True) if year and birth]
    return sum(age in _USUAL_AGES for age in ages_then) > 0.9 * len(ages_then)

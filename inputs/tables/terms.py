"""Reads the terms of a yield curve, and turns a curve whose terms run across the sheet."""

import itertools
import re

import polars as pl

from inputs.files.grid import NUMBER, Grid
from inputs.tables import labels
from inputs.tables.locating import Found

_RATE = r"^[-+−]?[\d.,]+(?i:e-?\d+)? ?%?$"
_LABELS = ("date", "tanggal", "term", "tenor", "maturity")
_PER_YEAR = {
    "w|wks?|weeks?|minggu": 52,
    "m|mos?|mths?|months?|bulan|bln": 12,
    "y|yrs?|years?|tahun|thn|th": 1,
}


def in_years(text: str) -> float | None:
    """Returns the years in a term such as "10Y", "6 Mo" or "3 bulan", or None if the term has no unit."""
    for unit, per_year in _PER_YEAR.items():
        if match := re.fullmatch(rf"(?i)(\d+(?:[.,]\d+)?)[ -]?(?:{unit})", text):
            return float(match[1].replace(",", ".")) / per_year
    return None


def _places_of_terms(row: list[str]) -> list[int]:
    """Returns the positions of the cells in a row that are terms.

    A plain number is a term only if the row begins with a label such as "term", or with the header of a
    column of dates.
    """
    label = next(filter(None, row), "")
    is_labelled = labels.key_named(label) in ("term", "year") or labels.words(label)[0] in _LABELS
    return [at for at, cell in enumerate(row) if in_years(cell) or (is_labelled and labels.is_figure(cell))]


def _is_term(cell: str) -> bool:
    return bool(in_years(cell) or re.fullmatch(r"\d{1,3}([.,]\d+)?", cell))


def transposed_curve(grid: Grid) -> Found | None:
    """Returns a curve whose terms run across the sheet, transposed so that they run down.

    Each row of rates becomes a column. The result is None if the terms do not run across.
    """
    rows = grid.rows()
    at = next((at for at, row in enumerate(rows) if len(_places_of_terms(row)) > 1), None)
    if at is None:
        return None
    row, places = rows[at], _places_of_terms(rows[at])
    body = grid.cells(at + 1).select(pl.all().str.strip_suffix(NUMBER))
    body = body.filter(pl.any_horizontal(pl.nth(places).str.contains(_RATE)))
    others = [body[:, place] for place in range(len(row)) if place not in places and body[:, place].count()]
    if not len(body):
        return None
    # With terms down the sheet too, these are several curves side by side.
    if others and len(body) > 1 and all(map(_is_term, others[0].drop_nulls())):
        return None
    names = others[0].fill_null("rate") if others else ["rate"] * len(body)
    headers = ["term", *(name.removesuffix(" 00:00:00") for name in names)]
    title = " ".join(
        filter(
            None, itertools.chain(*rows[:at], (cell for place, cell in enumerate(row) if place not in places))
        )
    )
    cells = pl.DataFrame({"term": [row[place] for place in places]}).hstack(body[:, places].transpose())
    return Found(headers, [""] * len(headers), title, cells, has_terms_across=True)

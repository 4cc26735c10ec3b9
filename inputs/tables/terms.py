"""Reads the terms of a yield curve, and turns a curve whose terms run across the sheet."""

import itertools
import re

import polars as pl

from inputs.files import grid as grids
from inputs.files.grid import Grid
from inputs.tables import labels
from inputs.tables.locating import Found

_PER_YEAR = {
    "w|wks?|weeks?|minggu": 52,
    "m|mos?|mths?|months?|bulan|bln": 12,
    "y|yrs?|years?|tahun|thn|th": 1,
}


def in_years(text: str) -> float | None:
    """Of a term that has its unit, such as 10Y, "6 Mo" or "3 bulan"."""
    for unit, per_year in _PER_YEAR.items():
        if found := re.fullmatch(rf"(?i)(\d+(?:[.,]\d+)?)[ -]?(?:{unit})", text):
            return float(found[1].replace(",", ".")) / per_year
    return None


def _are_terms(cells: list[str], label: str) -> bool:
    """Plain numbers are terms only beside a label that says so, or beside a column of dates."""
    is_labelled = labels.key_named(label) in ("term", "year") or labels.words(label)[0] in ("date", "tanggal")
    return len(cells) > 1 and all(in_years(own) or (is_labelled and labels.is_figure(own)) for own in cells)


def across(grid: Grid) -> Found | None:
    """The table with its terms running down, and a column for each row. None if they do not run across."""
    rows = grid.rows()
    for at, row in enumerate(rows):
        places = [place for place, cell in enumerate(row) if cell]
        labelled = places[:1] if places and not in_years(row[places[0]]) else []
        places, label = places[len(labelled) :], row[labelled[0]] if labelled else ""
        if not _are_terms([row[place] for place in places], label):
            continue
        body = grids.without_empty_rows(grid.cells(at + 1)).select(pl.all().str.strip_suffix(grids.NUMBER))
        body = body.filter(pl.any_horizontal(pl.nth(places).str.contains(r"^[-+−]?[\d.,]+(?i:e-?\d+)? ?%?$")))
        if not len(body):
            return None
        names = body[:, places[0] - 1].fill_null("rate") if places[0] else ["rate"] * len(body)
        terms = pl.DataFrame({"term": [row[place] for place in places]})
        headers = ["term", *(name.removesuffix(" 00:00:00") for name in names)]
        title = " ".join(filter(None, [*itertools.chain(*rows[:at]), label]))
        cells = terms.hstack(body[:, places].transpose())
        return Found(headers, [""] * len(headers), title, cells, has_terms_across=True)
    return None

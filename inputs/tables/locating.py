"""Finds the tables in a grid of cells: their headers, the groups above those, and their rows."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from inputs.files import grid as grids
from inputs.files.grid import NUMBER, Grid
from inputs.tables import labels

_FIGURE = r"^[-+−(]?[\d.,]*\d[\d.,eE+-]*\)? ?[%‰]?\x00?$"


@dataclass(frozen=True)
class Found:
    """One table that was found in a sheet: its headers, the text around it, and its rows of data."""

    headers: list[str]
    groups: list[str]  # the label above each header, such as "Males"
    title: str
    cells: pl.DataFrame  # the columns are named by their place
    first_column: int = 0
    unnamed_key: int | None = None  # the column that counts upwards, if no header names a key
    footnotes: str = ""
    has_terms_across: bool = False  # in the file. In `cells` the terms always run down.


def _names_a_key(row: list[str]) -> bool:
    """Whether the row has several filled cells, and one of them names a key such as age."""
    return sum(map(bool, row)) > 1 and any(map(labels.key_named, row))


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return any(map(labels.is_figure, filled[1:])) and (
        labels.is_figure(filled[0]) or bool(labels.band(filled[0]))
    )


def _header_by_rising_keys(rows: list[list[str]]) -> tuple[int, int, int] | None:
    """Finds a table whose header names no key, by looking for keys that rise from one row to the next.

    Returns the header's row, the first row of data and the key's column, or None if there is no such table.
    """
    for first in range(1, len(rows) - 1):
        key = next((place for place, cell in enumerate(rows[first]) if cell), 0)
        keys = [labels.band(row[key]) for row in rows[first : first + 2]]
        if _is_data(rows[first]) and keys[0] and keys[1] and keys[0] < keys[1]:
            above = [at for at in range(first) if any(rows[at][key + 1 :])]
            worded = [at for at in above if not rows[at][key] or not any(map(labels.is_figure, rows[at]))]
            return ((worded or above)[-1], first, key) if above else None
    return None


def header_at(rows: list[list[str]]) -> tuple[int, int, int | None] | None:
    """Finds the first table in these rows, or returns None if there is none.

    Returns the header's row, the first row of data, and the key's column if the header does not name it.
    """
    for at, row in enumerate(rows):
        below = [later_row for later_row in rows[at + 1 :] if any(later_row)][:3]
        if _names_a_key(row) and (
            not below or any(labels.is_figure(cell) for later_row in below for cell in later_row)
        ):
            return at, at + 1, None
    return _header_by_rising_keys(rows)


def _groups(above: list[str], headers: list[str]) -> list[str]:
    """Returns the group label of each header, such as "Males", from the row above the headers.

    A label covers the headers on its right. The only label over a run of headers covers the whole run.
    """
    groups = [""] * len(headers)
    for filled, run in itertools.groupby(range(len(headers)), key=lambda place: bool(headers[place])):
        places = list(run) if filled else []
        run_labels = [above[place] for place in places if above[place]]
        label = run_labels[0] if len(run_labels) == 1 else ""
        for place in places:
            label = groups[place] = above[place] or label
    return groups


def _read_heading(rows: list[list[str]], at: int, first: int) -> tuple[list[str], list[str], str, int]:
    """Returns a table's headers, their group labels, its title and its first row of data.

    The header may take two rows, and the key's name may then stand in the upper row, beside the groups.
    """
    headers, titles = rows[at], [row for row in rows[:at] if any(row)]
    below = rows[first] if first < len(rows) else []
    keyless = not any(cell for cell, header in zip(below, headers, strict=False) if labels.key_named(header))
    has_second_row = first == at + 1 and any(below) and keyless and _names_a_key(headers)
    if has_second_row and all(upper for cell, upper in zip(below, headers, strict=True) if cell):
        # The second row gives each column's unit.
        headers = [
            f"{upper} {cell if labels.unit_named(cell, True) else ''}".strip()
            for cell, upper in zip(below, headers, strict=True)
        ]
        has_second_row, first = False, first + 1
    if has_second_row:
        lower = [
            cell or (upper if labels.key_named(upper) else "")
            for cell, upper in zip(below, headers, strict=True)
        ]
        above, headers, first = (
            ["" if labels.key_named(header) else header for header in headers],
            lower,
            first + 1,
        )
    else:
        # A line of one cell at the left is a title.
        is_groups = bool(titles) and any(titles[-1][next(p for p, cell in enumerate(headers) if cell) + 1 :])
        above = titles[-1] if is_groups else [""] * len(headers)
    return headers, _groups(above, headers), " ".join(cell for row in titles for cell in row if cell), first


def tables_in(grid: Grid) -> Iterator[Found]:
    """Yields the tables of a sheet from top to bottom. A header repeated on a new page starts no table."""
    top = 0
    while position := header_at(rows := grid.rows(top)):
        headers, groups, title, first = _read_heading(rows, *position[:2])
        keys = [place for place, header in enumerate(headers) if labels.key_named(header)] or [
            position[2] or 0
        ]
        cells = grid.cells(top + first)
        stop, keep = _extent(cells, keys, headers[keys[0]])
        body = grids.without_empty_rows(cells[:stop].filter(keep[:stop]))
        after = grid.rows(top + first + stop)
        footnotes = "" if header_at(after) else " ".join(cell for row in after for cell in row if cell)
        yield Found(headers, groups, title, grid.typed(body), grid.first_column, position[2], footnotes)
        top += first + max(stop, 1)


def _extent(cells: pl.DataFrame, keys: list[int], key_header: str) -> tuple[int, pl.Series]:
    """Returns the row after the table's last row, and a mask of the rows that hold its data.

    Notes, totals and repeated headers are not data. The table ends where its keys start again under a header.
    """
    key = cells[:, keys[0]].str.strip_suffix(NUMBER)
    others = [name for place, name in enumerate(cells.columns) if place not in keys]
    figures = cells.select(pl.any_horizontal(pl.lit(False), pl.col(others).str.contains(_FIGURE))).to_series()
    is_header = key.eq_missing(key_header or None) & key.is_not_null()
    keep = (figures.fill_null(False) | key.str.contains(_FIGURE).fill_null(False)) & ~is_header
    keep &= ~key.str.contains(r"(?i)^(total|jumlah|sumber|source|note|catatan|\*|\(1\)$)").fill_null(False)
    data_rows = keep.arg_true()
    for repeated_header in is_header.arg_true():
        before, after = (
            data_rows.filter(data_rows < repeated_header),
            data_rows.filter(data_rows > repeated_header),
        )
        if len(before) and len(after):
            last, following = (labels.band(key[row] or "") for row in (before[-1], after[0]))
            if last and following and following <= last:
                return before[-1] + 1, keep
    return data_rows[-1] + 1 if len(data_rows) else 0, keep

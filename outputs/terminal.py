"""Plain tables that fit the terminal's width, and the same tables in HTML for a notebook."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

_GAP = "  "
_LEAST_WIDTH, _LEAST_TEXT_WIDTH = 40, 20  # of the terminal, and of a column whose text is wrapped


class Table(NamedTuple):
    """A frame to show.

    A column of amounts has two decimals if all are under a million, unless `decimals` says otherwise.
    """

    frame: pl.DataFrame
    decimals: Mapping[str, int] = {}
    keys: int = 1  # how many of the first columns say which row this is
    as_numbers: Sequence[str] = ()  # columns of text that hold figures, and so are never wrapped


# What a command shows: sentences and tables.
TerminalPart = str | Table


class _Column(NamedTuple):
    cells: list[str]  # the heading first
    is_number: bool
    width: int


def printable(text: str) -> str:
    """Returns the text with "?" for each control code, which a user's text must not send to a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def width() -> int | None:
    """Returns the value of COLUMNS, or else the terminal's width. A file or a pipe has no limit: None."""
    is_known = os.environ.get("COLUMNS", "").isdecimal() or (sys.stdout is not None and sys.stdout.isatty())
    return max(shutil.get_terminal_size().columns, _LEAST_WIDTH) if is_known else None


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, int | float):
        return f"{round(value, decimals) + 0:,.{decimals}f}" if isinstance(value, float) else f"{value:,}"
    return "" if value is None else printable(str(value)).replace("\n", " ")


def _columns(table: Table) -> Iterator[_Column]:
    for column in table.frame.drop("valuation_date", "opening_date", strict=False):
        small = column.dtype.is_float() and not (column.abs() >= 1e6).any()
        cells = [column.name, *(_cell(value, table.decimals.get(column.name, 2 * small)) for value in column)]
        yield _Column(
            cells, column.dtype.is_numeric() or column.name in table.as_numbers, max(map(len, cells))
        )


def _span(columns: Sequence[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _narrowed(columns: Sequence[_Column], room: int) -> list[_Column]:
    """Narrows the columns of text, the widest first, to fit `room` if they can. Numbers keep their width."""
    for most in range(room, _LEAST_TEXT_WIDTH - 1, -1):
        narrowed = [
            column if column.is_number else column._replace(width=min(column.width, most))
            for column in columns
        ]
        if _span(narrowed) <= room:
            break
    return narrowed


def _panels(columns: list[_Column], keys: int, room: int) -> Iterator[list[_Column]]:
    """Yields the table's columns in one or more panels that each fit `room`.

    Text is wrapped first. If the table is still too wide, it is split, and each panel repeats the key
    columns. Keys that would take much of the room are shown once, and the panels repeat a row number in their
    place.
    """

    def fits(candidate: list[_Column]) -> bool:
        return _span(_narrowed(candidate, room)) <= room

    repeated, remaining = columns[:keys], columns[keys:]
    if not fits(columns) and _span(repeated) > room * 2 // 5:
        numbers = ["row", *map(str, range(1, len(columns[0].cells)))]
        repeated, remaining = [_Column(numbers, True, max(map(len, numbers)))], columns
    panel = repeated
    for column in remaining:
        if panel is not repeated and not fits([*panel, column]):
            yield _narrowed(panel, room)
            panel = repeated
        panel = [*panel, column]
    yield _narrowed(panel, room)


def _lines(columns: Sequence[_Column]) -> Iterator[str]:
    for row in zip(*(column.cells for column in columns), strict=True):
        pieces = [
            [cell] if len(cell) <= column.width else textwrap.wrap(cell, column.width)
            for cell, column in zip(row, columns, strict=True)
        ]
        for line in range(max(map(len, pieces))):
            cells = ("".join(cell_lines[line : line + 1]) for cell_lines in pieces)
            yield _GAP.join(
                cell.rjust(column.width) if column.is_number else cell.ljust(column.width)
                for cell, column in zip(cells, columns, strict=True)
            ).rstrip()


def as_text(parts: Iterable[TerminalPart], room: int | None) -> str:
    """Returns the parts as plain text. No line is longer than `room`, unless that is None."""
    blocks = []
    for part in parts:
        if isinstance(part, str):
            blocks.append(
                textwrap.fill(printable(part), room, break_on_hyphens=False) if room else printable(part)
            )
        else:
            columns = [*_columns(part)]
            panels = _panels(columns, part.keys, room) if room else [columns]
            blocks += ["\n".join(_lines(panel)) for panel in panels]
    return "\n\n".join(blocks)


def as_html(parts: Iterable[TerminalPart]) -> str:
    import html  # here, since its tables take milliseconds to load

    blocks = []
    for part in parts:
        if isinstance(part, str):
            blocks.append(f"<p>{html.escape(part)}</p>")
            continue
        columns, rows = [*_columns(part)], []
        sides = ["right" if column.is_number else "left" for column in columns]
        for number, row in enumerate(zip(*(column.cells for column in columns), strict=True)):
            tag = "td" if number else "th"
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            rows.append(f"<tr>{''.join(cells)}</tr>")
        blocks.append(f"<table>{''.join(rows)}</table>")
    # Jupyter would take the text between two dollar signs for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

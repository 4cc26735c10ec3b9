"""Reads rates by age, service or year out of a file's tables."""

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.tables import labels, rate_columns, table_file
from inputs.tables.sheet import Column, Sheet
from inputs.tables.table import BY_BANDS, Table

SEXES = ("male", "female")
Band = tuple[float, float]
_SHAPES = (
    ("age",),
    ("service",),
    ("entry_age", "age"),
    ("entry_age", "service"),
    ("age", "service"),
    ("age", "year"),
)
_LONGEST_SERVICE, _YOUNGEST_ENTRY = 80, 15
_MOST_CENTRAL = 10
_SERVICE = re.compile(r"(?i)((completed )?years of )?service\b:?|masa kerja|\b(yos|mk)\b")
_SAYS_DURATION = re.compile(r"(?<![a-z])(durations?|policy years?|select|ult(imate)?|tahun ke)(?![a-z])")
_AT_HIRE = {"age": "entry_age"}
_SEX_CELLS = {"l": "male", "w": "female"}


def _from_lives(table: Table) -> Table:
    """Converts numbers of lives to rates, by q_x = 1 - l_(x+1) / l_x. The last age has a rate of 1."""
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
    rates = [*(1 - lives[1:] / lives[:-1]).tolist(), 1.0]
    return dataclasses.replace(table, cells=list(zip(ages.tolist(), rates, strict=True)))


def from_central(table: Table) -> Table:
    """Converts central death rates, m, to probabilities of death by q = m / (1 + m / 2).

    The formula holds if deaths are spread evenly over the year.
    """

    def converted(cells: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
        # An impossible central rate is left as it is, so that a later check refuses it.
        return [(*keys, min(m / (1 + m / 2), 1.0) if 0 <= m <= _MOST_CENTRAL else m) for *keys, m in cells]

    how = f"{table.how_read or 'as the file states, fraction'}, converted from central rates"
    return dataclasses.replace(
        table, cells=converted(table.cells), ultimate=converted(table.ultimate), how_read=how
    )


def _is_banded(bands: Sequence[Band | None]) -> bool:
    return any(band and 0 < band[0] < band[1] < math.inf for band in bands)


def _keys_of_bands(axis: str, bands: Sequence[Band | None]) -> list[Sequence[float | None]]:
    """Returns the keys that each band stands for.

    A band of ages stands for every age in it. On any other axis a band has only its first key, since a rate
    holds from its key on.
    """
    last = limits.AGE if axis == "age" and _is_banded(bands) else 0

    def keys_in(low: float, high: float) -> Sequence[float]:
        # Among single ages, 110+ is the table's last.
        high = max(last, low) if high == math.inf else min(high, max(low, limits.AGE))
        return [*map(float, range(int(low), int(high) + 1))] if axis == "age" else [low]

    keys = {band: [None] if band is None else keys_in(*band) for band in {*bands}}
    return [keys[band] for band in bands]


def _add_rows(sheet: Sheet, rows: list[Any], keys: list[list[Sequence[float | None]]], values: Any) -> None:
    """Appends to `rows` one row for each combination of the keys that a value stands for."""
    for *keys_by_axis, value in zip(*keys, values, strict=True):
        rows += [(*key, value) for key in itertools.product(*keys_by_axis)]
        if len(rows) > limits.TABLE_RATES:
            raise InputError(
                f"{sheet.source} gives more rates than the limit of {limits.TABLE_RATES:,}. "
                "Keep only those that are needed."
            )


def _axis_across(sheet: Sheet) -> tuple[str, list[Band | None]] | None:
    """Returns the axis along the headers and the band of each column, or None if there is no such axis."""
    headers = [column.header for column in sheet.columns]
    bands = [labels.band(_SERVICE.sub("", header)) for header in headers]
    if len(bands) > 1 and bands[-2] and labels.ULTIMATE.search(headers[-1]):
        bands[-1] = (bands[-2][1] + 1, math.inf)
    if sheet.part.column is not None or not bands or None in bands:
        return None
    if all(re.fullmatch(r"(19|20)\d\d\+?", header) for header in headers):
        return "year", bands
    if len(bands) == 1 or (bands[-1] or (0, 0))[0] > limits.AGE:
        return None
    if "service" in sheet.keys:
        return "age", bands
    # Columns that begin at a working age are more likely to be ages at hire.
    says_service = _SERVICE.search(f"{sheet.title} {sheet.columns[0].label}")
    return ("service", bands) if says_service or min(filter(None, bands))[0] < _YOUNGEST_ENTRY else None


def _counts_from_one(bands: Sequence[Band | None]) -> bool:
    """Whether the bands are the years 1, 2, 3 and so on, as in a select table. The last may be open."""
    starts, ends = zip(*sorted(filter(None, bands)), strict=True)
    return (
        starts == tuple(range(1, len(bands) + 1))
        and starts[:-1] == ends[:-1]
        and ends[-1] in (starts[-1], math.inf)
    )


def _axes_down(sheet: Sheet, column: Column, by_year: bool) -> dict[str, str]:
    """Returns the axes that run down the sheet, each with the name of its key column.

    A key with no name is taken as an age only if it cannot be service.
    """
    if "unnamed" in column.keys:
        oldest = max((band[0] for band in sheet.bands("unnamed", column) if band), default=0)
        return {"age": "unnamed"} if by_year or _LONGEST_SERVICE < oldest <= 130 else {}
    axes = [axis for axis in ("entry_age", "age", "service", "year") if axis in column.keys]
    return {axis: axis for axis in (axes[:2] if axes == ["entry_age", "age", "service"] else axes)}


def _checked_axes(sheet: Sheet, axes: Sequence[str]) -> tuple[str, ...]:
    """Returns the axes in their standard order. It is an error if no table can have these axes."""
    shape = next((allowed for allowed in _SHAPES if sorted(allowed) == sorted(axes)), None)
    if shape is None:
        raise InputError(
            f"{sheet.source} needs an age column or a service column, running down the sheet, and may add "
            "one of entry_age, service and year. Name them in its header row."
        )
    return shape


def _fill_service_bands(rows: list[Any], headers: list[str]) -> list[Any]:
    """Repeats each rate by entry age for the later years of service, until the next rate is given.

    This is done only if the headers are bands of service. The rows of a select table are returned unchanged.
    """
    if not any((band := labels.band(_SERVICE.sub("", header))) and band[0] < band[1] for header in headers):
        return rows
    rates, filled = {row[:2]: row[2] for row in rows}, []
    for entry in {row[0] for row in rows}:
        rate = None
        for service in range(limits.AGE + 1):
            rate = rates.get((entry, service), rate)
            filled.append((entry, float(service), rate))
    return sorted(filled, key=lambda row: row[:2])


def _read_wide(sheet: Sheet, axis: str, bands: list[Band | None]) -> Table:
    """Reads a table that has one axis down the sheet, and `axis` along its headers."""
    down, rows, unit = _axes_down(sheet, sheet.columns[0], axis == "year"), list[Any](), ""
    headings = " ".join([*sheet.headers, sheet.title, sheet.columns[0].group]).lower()
    if "service" in (*down, axis) and re.search(
        r"(entry|issue|hire)[ _]age|age at (entry|hire)|usia masuk", headings
    ):
        down, axis = (
            {_AT_HIRE.get(down_axis, down_axis): name for down_axis, name in down.items()},
            _AT_HIRE.get(axis, axis),
        )
    axes, from_one = _checked_axes(sheet, [*down, axis]), axis == "service" and _counts_from_one(bands)
    if from_one:
        bands = [band and (band[0] - 1, band[1] - 1) for band in bands]
    if from_one and not _SAYS_DURATION.search(headings):
        sheet.warnings.add(
            f"{sheet.source}: the column 1 is read as the first year of service, when no year is completed. "
            'To confirm that, put "duration" in a title. If the columns are completed years, add a column 0.'
        )
    for column, across in zip(sheet.columns, _keys_of_bands(axis, bands), strict=True):
        keys = {
            down_axis: _keys_of_bands(down_axis, sheet.bands(name, column))
            for down_axis, name in down.items()
        }
        keys[axis], (values, unit) = [across] * sheet.rows, sheet.rates(column)
        _add_rows(sheet, rows, [keys[table_axis] for table_axis in axes], values)
    if axes == ("age", "service") and "attained" not in headings:
        sheet.warnings.add(
            f"{sheet.source} is read as rates by attained age and completed service, with the last service "
            'holding on. If its ages are those at hire, call them "entry age" in the header or a title; '
            'if not, "attained age".'
        )
    if axes == ("entry_age", "service"):
        rows = _fill_service_bands(rows, sheet.headers)
    how = sheet.how(sheet.columns, unit) + ", with 1 as the first year of service" * from_one
    return sheet.table(axes, rows, how)


def _read_long(sheet: Sheet, columns: list[Column], sex: str) -> Table:
    """Reads one sex's table from columns whose keys all run down the sheet."""
    first, rows, unit = columns[0], list[Any](), "numbers of lives"
    down = _axes_down(sheet, first, False)
    axes, header_sex = _checked_axes(sheet, list(down)), rate_columns.sexes_of(sheet.columns).get(first)
    holds_lives = rate_columns.is_lives(first) and not (header_sex and labels.words(first.header) == ["l"])
    for column in columns:
        values, unit = (sheet.counts(column), unit) if holds_lives else sheet.rates(column)
        if "sex" in column.keys and sex not in _sexes_of_rows(column):
            raise InputError(
                f"{sheet.source} has no rows for the sex {sex}. Write the sexes as M and F, or L and P."
            )
        if "sex" in column.keys:
            values = [
                value if row_sex == sex else None
                for value, row_sex in zip(values, _sexes_of_rows(column), strict=True)
            ]  # type: ignore[assignment]
        blanks = {axis: axis in ("entry_age", "service") and "age" in axes for axis in axes}
        _add_rows(
            sheet,
            rows,
            [_keys_of_bands(axis, sheet.bands(down[axis], column, blanks=blanks[axis])) for axis in axes],
            values,
        )
    rate_columns.doubt_central_rates(sheet, first)
    table = sheet.table(axes, rows, sheet.how(columns, unit))
    if "age" in axes and _is_banded(sheet.bands(down["age"], first, blanks=True)):
        table = dataclasses.replace(table, content=BY_BANDS)
    return dataclasses.replace(
        _from_lives(table) if holds_lives else table, sex=None if "sex" in first.keys else header_sex
    )


def _sexes_of_rows(column: Column) -> list[str | None]:
    """Returns each row's sex. P is a man (pria) if the column also has W, and else a woman (perempuan)."""
    cells = [labels.words(str(cell))[0] for cell in column.keys["sex"]]
    codes = _SEX_CELLS | {"p": "male" if "w" in cells else "female"}
    return [codes.get(cell) or labels.sex_named(cell) for cell in cells]


def _read_for_sex(sheet: Sheet, sex: str) -> Table:
    if not sheet.keys.keys() & {"age", "age_from", "entry_age", "service", "unnamed"}:
        _checked_axes(sheet, [])
    if across := _axis_across(sheet):
        table = _read_wide(sheet, *across)
        rate_columns.doubt_central_rates(sheet, sheet.columns[0])
    elif columns := rate_columns.of_sex(sheet, sex):
        table = _read_long(sheet, columns, sex)
    elif len(choices := rate_columns.choices(sheet)) > 1:
        cure = "\nFor a column of each sex, write { male = { file = ... }, female = { file = ... } }."
        raise InputError(f"{table_file.ambiguity_error(sheet.source, choices, 'columns of rates')}{cure}")
    else:
        raise InputError(f"{sheet.source} has no column of rates. Head one q, or two male and female.")
    names_no_sex = (
        table.sex is None and not any(column.sex for column in sheet.columns) and "sex" not in sheet.keys
    )
    return dataclasses.replace(table, sex=sheet.sex) if names_no_sex else table


def read_rates(sheets: list[Sheet], name: str) -> dict[str, Table]:
    """Returns the table of rates for each sex. A file may have a separate sheet or table for each sex."""
    if len(sheets) == 1:
        return {sex: _read_for_sex(sheets[0], sex) for sex in SEXES}
    if sorted(sheet.sex or "" for sheet in sheets) == sorted(SEXES):
        return {str(sheet.sex): _read_for_sex(sheet, str(sheet.sex)) for sheet in sheets}
    listed = [[sheet.setting()] if _axis_across(sheet) else rate_columns.choices(sheet) for sheet in sheets]
    raise table_file.ambiguity_error(name, [setting for choices in listed for setting in choices])

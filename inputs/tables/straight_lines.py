"""Fills the whole ages and years between a table's keys, for `between = "linear"`."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.tables.table import BY_BANDS, Table

Cells = list[tuple[float, ...]]


def _filled_along(cells: Cells, axis: int) -> Cells:
    """Returns the cells with a linearly interpolated value at each missing whole key of one axis."""
    lines: dict[tuple[float, ...], list[tuple[float, float]]] = defaultdict(list)
    for *keys, value in cells:
        key = keys.pop(axis)
        lines[*keys,].append((key, value))
    filled: Cells = []
    for other_keys, points in lines.items():
        known, values = zip(*sorted(points), strict=True)
        all_keys = np.union1d(np.arange(known[0], min(known[-1], 2 * limits.AGE)), known).tolist()
        along = zip(all_keys, np.interp(all_keys, known, values).tolist(), strict=True)
        filled += [(*other_keys[:axis], key, *other_keys[axis:], value) for key, value in along]
    return filled


def filled(table: Table) -> Table:
    """Returns the table with linear interpolation between its ages, and between its years of service."""
    if table.content == BY_BANDS or "entry_age" in table.axes:
        kind = "bands of ages" if table.content == BY_BANDS else "entry age"
        raise InputError(
            f'{table.source} goes by {kind}, so between = "linear" has no points to join. '
            "Remove it, or give rates at single ages or years of service."
        )
    cells = table.cells
    for axis, name in enumerate(table.axes):
        cells = _filled_along(cells, axis) if name in ("age", "service") else cells
    return replace(table, cells=cells, ultimate=_filled_along(table.ultimate, 0))

"""A table's rates by age at hire, age and calendar time, and the ways of combining two."""

import functools
import hashlib
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inputs.tables.table import Table
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import LAST_AGE, PAST
from kernels.basis.rates import OLDEST_HIRE

AGES = np.arange(LAST_AGE + 1)

HIRE_ROWS = 2 * OLDEST_HIRE + 3

TREND_TIMES = 2 * PAST + 60

# What a table with two keys holds. SELECT rates step on anniversaries of hire in any layout, and other RATES
# if they go by entry age. Otherwise an age is the attained one, which steps on birthdays.
SELECT, RATES, VALUES = "select", "rates", "values"


@dataclass(frozen=True)
class Grid:
    """One sex's rates. NaN marks an age that the table does not cover."""

    rates: Floats2  # hire row, age; a single row unless the table is select
    last_age: int
    trend: Floats2 | None = None  # age, time
    keys: frozenset[str] = frozenset()  # of age, entry_age and service: what the rates go by

    @property
    def is_select(self) -> bool:
        return len(self.rates) > 1

    @property
    def ages_of_change(self) -> list[int]:
        """The birthdays on which the rate can change, at the same service."""
        if self.is_select:
            return [] if self.keys == {"service"} else AGES[1:].tolist()
        return AGES[1:][_differ(self.rates[0, 1:], self.rates[0, :-1])].tolist()

    @property
    def services_of_change(self) -> list[int]:
        """The anniversaries of hire on which the rate can change."""
        hired, age = np.nonzero(_differ(self.rates[1::2], self.rates[2::2]))
        return np.unique(age - hired).tolist()


_arrays_in_use = weakref.WeakValueDictionary[bytes, Floats2]()  # by the hash of their values


def stored_once(grid: Grid) -> Grid:
    """Returns the grid with arrays that are shared with any other grid that has the same values.

    This saves memory, since one array can take 300 kB.
    """

    def shared(array: Floats2) -> Floats2:
        return _arrays_in_use.setdefault(hashlib.sha256(np.ascontiguousarray(array).data).digest(), array)

    return Grid(
        shared(grid.rates), grid.last_age, None if grid.trend is None else shared(grid.trend), grid.keys
    )


def _differ(first: Floats, second: Floats) -> np.ndarray:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def by_age(cells: list[tuple[float, ...]]) -> Floats:
    """Returns the rates of these (age, rate) cells at every age, with NaN where there is none."""
    rates = np.full(len(AGES), np.nan)
    for age, rate in cells:
        if 0 <= age <= LAST_AGE:
            rates[int(age)] = rate
    return rates


def forward_filled(values: Floats) -> Floats:
    """Returns the values with each NaN replaced by the last value before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _hire_ages() -> tuple[np.ndarray, np.ndarray]:
    """Returns, for each hire row but the first, the whole age at hire and the age at which service is 0."""
    keys = np.arange(HIRE_ROWS - 1)
    return keys // 2, (keys + 1) // 2


@functools.cache
def services(rows: int) -> np.ndarray:
    """Returns the completed service in each cell of a grid with this many rows.

    The first row holds the ultimate rates, and is given the longest service.
    """
    return np.vstack([AGES, np.maximum(AGES - _hire_ages()[1][:, None], 0)])[:rows]


def _by_service(rates: Floats2, select_years: int = 0) -> Grid:
    """Returns the grid for rates that go by age and completed service.

    In the select years, a rate is read at the age on the last anniversary of hire.
    """
    service = services(HIRE_ROWS)[1:]
    at_anniversary = rates[np.minimum(_hire_ages()[0][:, None] + service, AGES), service]
    is_select = (service < select_years) & ~np.isnan(at_anniversary)
    covered = np.flatnonzero(~np.isnan(rates).all(axis=1))
    return Grid(
        np.vstack([rates[:, -1], np.where(is_select, at_anniversary, rates[AGES, service])]),
        int(covered.max(initial=0)),
    )


def _by_duration(by_age: Floats2, entries: np.ndarray, column: np.ndarray, ultimate: Floats) -> Floats2:
    """Turns rates by entry age and attained age into rates by hire row and completed service.

    A member who was hired between two entry ages begins at the top of their column. Once the column has
    joined the ultimate rates, they take those at their own age.
    """
    padded = np.pad(by_age, ((0, 0), (0, len(AGES))), constant_values=np.nan)
    ages = np.minimum(entries[:, None].astype(int) + AGES, 2 * LAST_AGE + 1)
    rates = np.take_along_axis(padded, ages, axis=1)
    is_select = ~np.isnan(rates) & (rates != ultimate[np.minimum(ages, LAST_AGE)])
    periods = (is_select * (AGES + 1)).max(axis=1)
    # The first column may itself stand in for the ultimate rates, which hides its select period.
    periods[0] = periods[0] or (periods[1] if len(periods) > 1 else len(AGES))
    at_own_age = ultimate[np.minimum(_hire_ages()[0][:, None] + AGES, LAST_AGE)]
    has_joined = (periods[column, None] <= AGES) & ~np.isnan(rates[column] + at_own_age)
    return np.where(has_joined, at_own_age, rates[column])


def _by_entry_age(table: Table, is_rate: bool) -> Grid:
    by_duration = table.axes[1] == "service"
    entries = np.unique([cell[0] for cell in table.cells])
    select, ultimate = np.full((len(entries), len(AGES)), np.nan), np.full(len(AGES), np.nan)
    for entry, key, rate in sorted(table.cells, reverse=True):
        age = int(entry + key if by_duration else key)
        if key >= 0 and age <= LAST_AGE:
            # Without an ultimate column, the longest duration at each age stands in for it.
            select[np.searchsorted(entries, entry), int(key)] = ultimate[age] = rate
    last_age = int(np.flatnonzero(~np.isnan(ultimate)).max(initial=0))
    if table.ultimate:
        ultimate = by_age(table.ultimate)
        last_age = max(last_age, int(np.flatnonzero(~np.isnan(ultimate)).max(initial=0)))
    hired, first_birthday = _hire_ages()
    if table.centred:
        column = np.abs(hired[:, None] - entries).argmin(axis=1)
        covered = np.abs(hired - entries[column]) <= np.diff(entries).max(initial=1) // 2
    else:
        column = np.searchsorted(entries, hired, side="right") - 1
        covered = column >= 0
    rates = _by_duration(select, entries, column, ultimate) if is_rate and not by_duration else select[column]
    if is_rate or by_duration:
        rates = np.take_along_axis(rates, np.maximum(AGES - first_birthday[:, None], 0), axis=1)
    return Grid(
        np.vstack([ultimate, np.where(np.isnan(rates) | ~covered[:, None], ultimate, rates)]), last_age
    )


def from_table(table: Table, kind: str = SELECT) -> Grid:
    keys = {*table.axes, *["service"] * (kind != VALUES and "entry_age" in table.axes)}
    return replace(_laid_out(table, kind), keys=frozenset(keys))


def _laid_out(table: Table, kind: str) -> Grid:
    if table.axes == ("age",):
        return Grid(by_age(table.cells)[None], int(min(max(cell[0] for cell in table.cells), LAST_AGE)))
    if table.axes[0] == "entry_age":
        return _by_entry_age(table, kind != VALUES)
    if table.axes == ("service",):
        by_service = forward_filled(by_age(table.cells))
        rates = by_service[services(HIRE_ROWS)]
        rates[0] = by_service[-1]
        return Grid(rates, 0 if np.isnan(by_service[-1]) else LAST_AGE)
    rates = np.full((len(AGES), len(AGES)), np.nan)
    for age, service, rate in table.cells:
        if max(age, service) <= LAST_AGE:
            rates[int(age), int(service)] = rate
    # Without ultimate rates, those of the last service hold on, and serve as such.
    select_years = min(int(max(cell[1] for cell in table.cells)) + bool(table.ultimate), LAST_AGE)
    if table.ultimate:
        rates[:, select_years] = by_age(table.ultimate)
    return _by_service(np.array([forward_filled(row) for row in rates]), select_years * (kind == SELECT))


def spliced(base: Grid, other: Grid, older: bool) -> Grid:
    """Returns `base`, extended with the rates of `other`.

    With `older`, those are for the ages after its last. Otherwise they are for the ages before its first.
    """
    covered = np.flatnonzero(~np.isnan(base.rates[0]))
    outside = base.last_age < AGES if older else covered.min(initial=LAST_AGE) > AGES
    rates = np.where(outside & (np.isnan(base.rates) | older), other.rates, base.rates)
    trend = None
    if base.trend is not None or other.trend is not None:
        other_trend, base_trend = (_NO_TREND if grid.trend is None else grid.trend for grid in (other, base))
        trend = np.where(outside[:, None], other_trend, base_trend)
    last_age = max(base.last_age, other.last_age) if older else base.last_age
    return Grid(rates, last_age, trend, base.keys | other.keys)


_NO_TREND = np.ones((len(AGES), TREND_TIMES))


def _through_time(grid: Grid) -> Floats2:
    """Returns the ultimate rates by age and time."""
    return grid.rates[0][:, None] * (_NO_TREND if grid.trend is None else grid.trend)


def _generational(rates: Floats2, last_age: int, keys: frozenset[str]) -> Grid:
    """Returns the grid for rates by age and time. It holds them in its trend."""
    return Grid(np.where(np.isnan(rates[:, 0]), np.nan, 1.0)[None], last_age, np.nan_to_num(rates), keys)


def are_separable(grids: Sequence[Grid]) -> bool:
    """Returns whether one grid can combine these: either none is select, or none has a trend.

    A grid holds rates by hire and age, times a trend by age and time. It cannot mix the two further.
    """
    return not any(grid.is_select for grid in grids) or all(grid.trend is None for grid in grids)


def blended(grids: Sequence[Grid], weights: Sequence[float], most: float) -> Grid:
    """Returns the weighted sum of the grids, whose rates are first capped at `most`.

    A table that ends with a rate of 1 keeps that rate at later ages. Any other table ends the blend at its
    own last age.
    """
    oldest = max(grid.last_age for grid in grids)
    closed = [
        replace(
            grid, rates=np.where((grid.last_age < AGES) & (oldest >= AGES), 1.0, grid.rates), last_age=oldest
        )
        if grid.trend is None and min(grid.rates[0, grid.last_age], most) == 1.0
        else grid
        for grid in grids
    ]
    last_age, keys = min(grid.last_age for grid in closed), frozenset().union(*(grid.keys for grid in grids))
    generational = any(grid.trend is not None for grid in grids)
    parts = (np.minimum(_through_time(grid) if generational else grid.rates, most) for grid in closed)
    rates = np.asarray(sum(weight * part for part, weight in zip(parts, weights, strict=True)))
    return _generational(rates, last_age, keys) if generational else Grid(rates, last_age, None, keys)


def zero_before_first(grid: Grid) -> Grid:
    """Returns the grid with a rate of 0 at the ages before the first that it covers."""
    first = np.isnan(grid.rates).all(axis=0).argmin()
    return replace(grid, rates=np.where(first > AGES, 0.0, grid.rates))


def floored(grid: Grid, minimum: float) -> Grid:
    if grid.trend is None:
        return replace(grid, rates=np.maximum(grid.rates, minimum))
    return _generational(np.maximum(_through_time(grid), minimum), grid.last_age, grid.keys)


def set_back(grid: Grid, years: int) -> Grid:
    """Returns the grid in which each age has the rates of a life that is this many years younger."""
    if not years:
        return grid
    rates, source = grid.rates, np.clip(AGES - years, 0, LAST_AGE)
    if grid.is_select:
        rates = rates[np.r_[0, np.clip(np.arange(1, HIRE_ROWS) - 2 * years, 1, HIRE_ROWS - 1)]]
    last_age = grid.last_age if grid.last_age == LAST_AGE else min(grid.last_age + years, LAST_AGE)
    trend = None if grid.trend is None else grid.trend[source]
    return Grid(np.where(years > AGES, np.nan, rates[:, source]), last_age, trend, grid.keys)

"""Turns a table, as the settings write it, into rates by hire age, age and calendar time."""

import datetime
from dataclasses import dataclass

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.settings.settings_file import Config
from inputs.settings.table_forms import TableSpec
from inputs.tables.table import Table
from kernels.arrays import Floats, Floats2
from kernels.layout import LAST_AGE, PAST

SEXES = ("male", "female")

AGES = np.arange(LAST_AGE + 1)

HIRE_KEYS = 2 * limits.RETIREMENT_AGE + 3

TREND_TIMES = 2 * PAST + 60

_NOT_RATES = ("Projection Scale", "Selection Factors", "Claim Cost (in Disability)")


@dataclass(frozen=True)
class Grid:
    """One sex's rates. NaN marks an age that the table does not cover."""

    rates: Floats2  # hire key, age; a single row unless the table is select
    last_age: int
    trend: Floats2 | None = None  # age, time


def calendar_time(date: datetime.date) -> float:
    """31 December and 1 January both begin the new year, and the time between moves smoothly."""
    days = (datetime.date(date.year, 12, 31) - datetime.date(date.year, 1, 1)).days
    return date.year + (date.timetuple().tm_yday - 1) / days


def _by_age(cells: list[tuple[float, ...]]) -> Floats:
    rates = np.full(len(AGES), np.nan)
    for age, rate in cells:
        if 0 <= age <= LAST_AGE:
            rates[int(age)] = rate
    return rates


def _held(values: Floats) -> Floats:
    """Each value holds until the next one."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _hire_ages() -> tuple[np.ndarray, np.ndarray]:
    """For each hire key but the first: the age last birthday at hire, and the first birthday in service."""
    keys = np.arange(HIRE_KEYS - 1)
    return keys // 2, (keys + 1) // 2


def _by_service(rates: Floats2) -> Grid:
    """From rates by age and completed service."""
    service = np.maximum(AGES - _hire_ages()[1][:, None], 0)
    covered = np.flatnonzero(~np.isnan(rates).all(axis=1))
    return Grid(np.vstack([rates[:, -1], rates[AGES, service]]), int(covered.max(initial=0)))


def _by_entry_age(table: Table) -> Grid:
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
        ultimate = _by_age(table.ultimate)
        last_age = max(last_age, int(np.flatnonzero(~np.isnan(ultimate)).max(initial=0)))
    hired, first_birthday = _hire_ages()
    if table.centred:
        column = np.abs(hired[:, None] - entries).argmin(axis=1)
        covered = np.abs(hired - entries[column]) <= np.diff(entries).max(initial=1) // 2
    else:
        column = np.searchsorted(entries, hired, side="right") - 1
        covered = column >= 0
    rates = select[column[:, None], np.maximum(AGES - first_birthday[:, None], 0) if by_duration else AGES]
    return Grid(
        np.vstack([ultimate, np.where(np.isnan(rates) | ~covered[:, None], ultimate, rates)]), last_age
    )


def from_table(table: Table) -> Grid:
    if table.axes == ("age",):
        return Grid(_by_age(table.cells)[None], int(min(max(cell[0] for cell in table.cells), LAST_AGE)))
    if table.axes[0] == "entry_age":
        return _by_entry_age(table)
    if table.axes == ("service",):
        return _by_service(np.tile(_held(_by_age(table.cells)), (len(AGES), 1)))
    rates = np.full((len(AGES), len(AGES)), np.nan)
    for age, service, rate in table.cells:
        if max(age, service) <= LAST_AGE:
            rates[int(age), int(service)] = rate
    if table.ultimate:
        after_select = min(int(max(cell[1] for cell in table.cells)) + 1, LAST_AGE)
        rates[:, after_select] = _by_age(table.ultimate)
    return _by_service(np.array([_held(row) for row in rates]))


class Resolver:
    """Resolves the table of one setting, and words what is wrong with it."""

    def __init__(self, config: Config, name: str) -> None:
        self._config, self._name = config, name

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._config.source}, assumptions.{self._name}: {cause}")

    def _table(self, reference: str, sex: str) -> Table:
        try:
            table = self._config.tables.rates(reference)[sex]
        except InputError as error:
            raise self.error(str(error)) from None
        if table.sex not in (None, sex):
            self._config.warnings.add(
                f"assumptions.{self._name}: the {table.sex} rates of {reference} are used for both sexes. "
                f"If that is not meant, add a {sex} column."
            )
        return table

    def grid(self, spec: TableSpec, sex: str, low: float = 0.0, high: float = 1.0) -> Grid:
        if isinstance(spec, dict) and sex in spec:
            return self.grid(spec[sex], sex, low, high)
        if isinstance(spec, dict) and "table" in spec:
            return self._adjusted(self.grid(spec["table"], sex, low, high), spec, sex)
        if isinstance(spec, str):
            table = self._table(spec, sex)
            if "year" in table.axes or (table.content in _NOT_RATES and low == 0.0 and high == 1.0):
                raise self.error(
                    f"{spec} holds {table.content or 'rates by calendar year'}, which does not belong "
                    "here. Choose another table."
                )
        elif isinstance(spec, dict):
            ((key, bands),) = spec.items()
            table = Table(
                key, (key.removeprefix("by_"),), [(int(start), rate) for start, rate in bands.items()]
            )
        else:
            table = Table("the number", ("age",), [(0, spec)])
        for *keys, rate in table.cells + table.ultimate:
            if not low <= rate <= high:
                raise self.error(
                    f"{table.source} has {rate:g} at {table.axes[0]} {keys[0]:g}, outside "
                    f"{low:g} to {high:g}. "
                    "Give fractions; a file may instead say % or per mille in the column's header."
                )
        grid = from_table(table)
        return (
            grid
            if isinstance(spec, str) or table.axes != ("age",)
            else Grid(_held(grid.rates[0])[None], LAST_AGE)
        )

    def _adjusted(self, grid: Grid, spec: TableSpec, sex: str) -> Grid:
        """Improvement is read at the table's own ages, and a setback then moves both."""
        rates, trend = grid.rates * spec.get("multiplier", 1.0), grid.trend
        if "projected_to" in spec:
            rates = rates * self._improvement(spec, sex, np.array([float(spec["projected_to"])]))[:, 0]
        elif "improvement" in spec:
            years = (
                calendar_time(self._config.settings.valuation_date)
                - PAST
                + np.arange(TREND_TIMES, dtype=float)
            )
            trend = self._improvement(spec, sex, years) * (1.0 if trend is None else trend)
        setback = spec.get("setback", 0)
        source = np.clip(AGES - setback, 0, LAST_AGE)
        if len(rates) > 1:
            rates = rates[np.r_[0, np.clip(np.arange(1, HIRE_KEYS) - 2 * setback, 1, HIRE_KEYS - 1)]]
        last_age = grid.last_age if grid.last_age == LAST_AGE else min(grid.last_age + setback, LAST_AGE)
        return Grid(
            np.where(setback > AGES, np.nan, rates[:, source]),
            last_age,
            None if trend is None else trend[source],
        )

    def _improvement(self, spec: TableSpec, sex: str, years: Floats) -> Floats2:
        """q in each of these years over q in the base year. A scale holds its end values."""
        scale = spec["improvement"]
        while isinstance(scale, dict) and sex in scale:
            scale = scale[sex]
        table = self._table(scale, sex) if isinstance(scale, str) else None
        if table and table.content not in ("", "Projection Scale"):
            raise self.error(f"improvement {scale} holds {table.content}. Give an improvement scale.")
        calendar = np.arange(
            min(int(years[0]), spec["base_year"]), max(int(years[-1]), spec["base_year"]) + 2
        )
        if table and "year" in table.axes:
            given = np.unique([cell[1] for cell in table.cells])
            columns = [
                _by_age([(age, rate) for age, at, rate in table.cells if at == year]) for year in given
            ]
            yearly = np.column_stack([self.filled(column) for column in columns])
            yearly = yearly[:, np.maximum(np.searchsorted(given, calendar, side="right") - 1, 0)]
        else:
            yearly = np.tile(self.by_age(scale, sex, -0.5, 0.5)[:, None], len(calendar))
        if np.abs(yearly).max() > 0.5:
            raise self.error("an improvement rate is beyond 50% a year. Give fractions.")
        # The rate for a year takes q from the year before to that year.
        log_factor = np.cumsum(np.log1p(-yearly), axis=1)
        log_factor -= log_factor[:, [spec["base_year"] - calendar[0]]]
        return np.exp([np.interp(years, calendar, row) for row in log_factor])

    def by_age(self, spec: TableSpec, sex: str, low: float, high: float) -> Floats:
        """A scale, which holds its end values outside its ages."""
        grid = self.grid(spec, sex, low, high)
        if len(grid.rates) > 1 or grid.trend is not None:
            raise self.error("a scale goes by age alone. Remove its service, entry ages or improvement.")
        return self.filled(grid.rates[0])

    def filled(self, values: Floats) -> Floats:
        known = self._without_gaps(values)
        return values[np.clip(AGES, known[0], known[-1])]

    def _without_gaps(self, values: Floats) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(values))
        if not len(known) or known[-1] - known[0] >= len(known):
            age = known[np.diff(known, append=0) > 1][0] + 1 if len(known) else 0
            raise self.error(
                f"the table does not cover age {age}. "
                "Give every age between its first and last, or use by_age bands."
            )
        return known

    def mortality(self, spec: TableSpec, sex: str, multiplier: float) -> Grid:
        grid = self.grid(spec, sex)
        self._without_gaps(grid.rates[0])
        ended = min(grid.last_age, LAST_AGE - 1) < AGES
        trend = None if grid.trend is None else np.where(ended[:, None], 1.0, grid.trend)
        return Grid(np.where(ended, 1.0, grid.rates * multiplier), grid.last_age, trend)

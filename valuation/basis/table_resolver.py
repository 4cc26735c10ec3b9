"""Follows a table as the settings write it, for one sex and class, down to its rates."""

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from inputs import limits
from inputs.errors import InputError, quoted, setting_error, shown
from inputs.settings import formula_tree
from inputs.settings.formula_tree import Node
from inputs.settings.settings_file import Config
from inputs.settings.table_forms import TableSpec, nested_tables
from inputs.tables import straight_lines
from inputs.tables.loader import sex_of
from inputs.tables.table import BY_BANDS, Table
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import LAST_AGE, PAST
from valuation.basis import grids
from valuation.basis.grids import AGES, TREND_TIMES, Grid
from valuation.basis.object_cache import ObjectCache

SEXES = ("male", "female")
_NOT_RATES = ("Projection Scale", "Selection Factors", "Claim Cost (in Disability)")


class NoCase(Exception):
    """The class has neither a case nor `otherwise`. The argument is the census column."""


def calendar_time(date: datetime.date) -> float:
    """Returns the date as a year with a fraction.

    31 December and 1 January both begin the new year, and the time between moves smoothly.
    """
    days = (datetime.date(date.year, 12, 31) - datetime.date(date.year, 1, 1)).days
    return date.year + (date.timetuple().tm_yday - 1) / days


def _is_file(spec: TableSpec) -> bool:
    return isinstance(spec, str) or (isinstance(spec, dict) and "file" in spec)


class Resolver:
    """Resolves the table of one setting, and words what is wrong with it."""

    def __init__(
        self,
        config: Config,
        setting: str,
        cases: Mapping[str, str | None] | None = None,
        kind: str = grids.SELECT,
        shared: ObjectCache | None = None,
    ) -> None:
        """`cases` has the class's value of each column that chooses tables.

        `shared` keeps the parts that the setting's other classes and sexes may need too.
        """
        self._config, self._setting, self._cases, self._kind = config, setting, cases or {}, kind
        self._shared = shared or ObjectCache()
        self._given_for: set[tuple[str, str]] = set()  # each file that stands under the key of a sex

    def error(self, cause: str) -> InputError:
        return setting_error(self._config.source, self._setting, cause)

    def _table(self, reference: TableSpec, sex: str) -> Table:
        try:
            table = self._config.tables.rates(reference, any_key=self._setting.startswith("tables."))[sex]
        except InputError as error:
            raise self.error(f"{error}{self._as_formula(reference)}") from None
        if table.content == BY_BANDS and self._setting.endswith("mortality"):
            raise self.error(
                f"{table.source} goes by bands of ages, "
                "and an abridged life table gives the chance of dying in "
                "the whole band. Give a table by single ages, or yearly rates as by_age."
            )
        if not (isinstance(reference, dict) and "sex" in reference):
            self._doubt_sex(table, reference, sex)
        return self._with_lines(table, reference)

    def _doubt_sex(self, table: Table, reference: TableSpec, sex: str) -> None:
        """Warns if a table for one sex is used for the other.

        A table's name counts only where the settings give it for one sex, since plans often use one named
        table for everybody. A header always counts, since the column for the other sex may be missing.
        """
        named, where = sex_of(table) if (sex, repr(reference)) in self._given_for else (None, "")
        if named not in (None, sex):
            self._config.warnings.add(
                f"{self._setting}: the table for {sex} lives is {table.source}, whose name or header says "
                f"{named}: {shown(where)}. Check that the two tables are not swapped. If it is meant, "
                f'put sex = "either" beside file, as in {{ file = {quoted(table.source)}, sex = "either" }}.'
            )
        elif table.sex not in (None, sex):
            self._config.warnings.add(
                f"{self._setting}: the {table.sex} rates of {table.source} are used for both sexes. "
                f"If that is not meant, add a {sex} column."
            )

    def _with_lines(self, table: Table, spec: TableSpec) -> Table:
        """Returns the table, with its gaps filled by straight lines if the settings have `between`."""
        try:
            return straight_lines.filled(table) if isinstance(spec, dict) and "between" in spec else table
        except InputError as error:
            raise self.error(str(error)) from None

    def _as_formula(self, reference: TableSpec) -> str:
        """Returns a hint to add to an error if the file's name looks like a formula, and else ""."""
        settings = self._config.settings
        is_formula = isinstance(reference, str) and (
            reference in (*settings.tables, *settings.plan.formulas) or re.search(r"[<>*]| if ", reference)
        )
        return f" For a formula or a named table, write {{ formula = {reference!r} }}." if is_formula else ""

    def _chooses_sex(self, spec: TableSpec, sex: str) -> bool:
        """Returns whether the table goes by the census column sex, and the class is of this sex."""
        return spec["by"] == "sex" and self._cases["sex"] == sex[0].upper()

    def _chosen(self, spec: TableSpec, sex: str) -> TableSpec:
        """Returns the part of the table that is for this sex and class. May raise `NoCase`."""
        while isinstance(spec, dict) and (sex in spec or "by" in spec):
            inner = (
                spec[sex]
                if sex in spec
                else spec["cases"].get(self._cases[spec["by"]], spec.get("otherwise"))
            )
            if inner is None:
                raise NoCase(spec["by"])
            # Men's rates that are set back are a usual table for women.
            is_set_back = sex == "female" and isinstance(inner, dict) and inner.get("setback", 0) > 0
            if (sex in spec or self._chooses_sex(spec, sex)) and not is_set_back:
                self._given_for |= {(sex, repr(part)) for part in nested_tables(inner) if _is_file(part)}
            spec = inner
        return spec

    def rate(
        self, spec: TableSpec, sex: str, parse: Callable[[str], Node], read: Callable[[Grid], Node]
    ) -> Grid | Node:
        """Returns a decrement's rates, as a grid or as a formula.

        `read` gives the formula that reads a grid, for a blend of tables with formulas.
        """
        spec = self._chosen(spec, sex)
        if not isinstance(spec, dict) or not spec.keys() & {"formula", "blend", "table"}:
            return self.grid(spec, sex)
        if "formula" in spec:
            return parse(spec["formula"])
        parts = spec.get("blend") or [{"table": spec["table"], "weight": spec.get("multiplier", 1.0)}]
        rates = [self.rate(part["table"], sex, parse, read) for part in parts]
        if not any(isinstance(rate, Node) for rate in rates):
            return self.grid(spec, sex)
        if others := sorted(spec.keys() - {"blend", "table", "multiplier", "minimum"}):
            raise self.error(f"{others[0]} cannot adjust a formula. Write it into the formula.")
        total = formula_tree.ZERO
        for part, rate in zip(parts, rates, strict=True):
            if isinstance(rate, Grid) and rate.trend is not None:
                raise self.error("a generational table cannot be blended with a formula. Add projected_to.")
            part_formula = rate if isinstance(rate, Node) else Node("min", (read(rate), formula_tree.ONE))
            total = Node("+", (total, Node("*", (formula_tree.number(part["weight"]), part_formula))))
        floored = Node("max", (total, formula_tree.number(spec["minimum"]))) if "minimum" in spec else total
        if spec.get("multiplier", 1) <= 1:
            return floored
        # The multiplied rate is capped at 1, but a formula that is itself above 1 must still be refused.
        return Node("max", (Node("min", (floored, formula_tree.ONE)), part_formula))

    def grid(self, spec: TableSpec, sex: str, low: float = 0.0, high: float = 1.0) -> Grid:
        """Returns the table's rates with all its adjustments. Those given must be from `low` to `high`."""
        spec = self._chosen(spec, sex)
        if _is_file(spec):
            key = "file", self._setting, repr(spec), sex, low, high
            return self._shared.get_or_make(key, lambda: self._plain(spec, sex, low, high))
        if not isinstance(spec, dict) or not spec.keys() & {"formula", "blend", "table"}:
            return self._plain(spec, sex, low, high)
        if "formula" in spec:
            raise self.error(
                "only withdrawal, disability and retirement can be a formula. "
                "Give a table, or name the formula in [plan.formulas]."
            )
        if "blend" in spec:
            parts = [self.grid(part["table"], sex, low, high) for part in spec["blend"]]
            return grids.blended(
                self._separable(parts, "blend"), [part["weight"] for part in spec["blend"]], high
            )
        grid = self.grid(spec["table"], sex, low, high)
        for side in ("younger", "older"):
            if side in spec:
                grid = grids.spliced(grid, self.grid(spec[side], sex, low, high), side == "older")
        grid = self._adjusted(grid, spec, sex)
        if "minimum" not in spec:
            return grid
        if not low <= spec["minimum"] <= high:
            raise self.error(f"minimum is {spec['minimum']:g}, outside {low:g} to {high:g}. Give a fraction.")
        return grids.floored(self._separable([grid], "minimum")[0], spec["minimum"])

    def _separable(self, parts: list[Grid], key: str) -> list[Grid]:
        """Returns the grids as they are, or raises an error if one grid cannot combine them."""
        if not grids.are_separable(parts):
            raise self.error(
                f"{key} cannot join select rates with generational improvement. "
                f"Put improvement outside the {key}, or add projected_to."
            )
        return parts

    def _plain(self, spec: TableSpec, sex: str, low: float, high: float) -> Grid:
        """Returns the rates of a table with no adjustments: a file, a number, by_age or by_service."""
        if _is_file(spec):
            table = self._table(spec, sex)
            if "year" in table.axes or (table.content in _NOT_RATES and low == 0.0 and high == 1.0):
                raise self.error(
                    f"{table.source} holds {table.content or 'rates by calendar year'}, which does not "
                    "belong here. Choose another table."
                )
        elif isinstance(spec, dict):
            key = "by_age" if "by_age" in spec else "by_service"
            cells: list[tuple[float, ...]] = [(int(start), rate) for start, rate in spec[key].items()]
            table = self._with_lines(Table(key, (key.removeprefix("by_"),), cells), spec)
        else:
            table = Table("the number", ("age",), [(0, spec)])
        for *keys, rate in table.cells + table.ultimate:
            if not low <= rate <= high:
                raise self.error(
                    f"{table.source} has {rate:g} at {table.axes[0]} {keys[0]:g}, outside "
                    f"{low:g} to {high:g}. "
                    'Give fractions, or for a file put unit = "percent" or "per_mille" beside it.'
                )
            if table.axes == ("service",) and keys[0] > LAST_AGE:
                raise self.error(
                    f"{table.source} has the key {keys[0]:g}, above the limit of {LAST_AGE}. "
                    "For larger keys write lookup(x, {...}) in a formula."
                )
        self._doubt_entry_ages(table)
        grid = grids.from_table(table, self._kind)
        if _is_file(spec) or table.axes != ("age",):
            return grid
        return Grid(
            grids.forward_filled(grid.rates[0])[None],
            LAST_AGE,
            None,
            grid.keys if isinstance(spec, dict) else frozenset(),
        )

    def _doubt_entry_ages(self, table: Table) -> None:
        """Warns if a table of retirement skips entry ages.

        Its columns are read by the years since hire, so a rate that begins at an age would come late.
        """
        if self._setting.endswith(".retirement") and table.axes == ("entry_age", "age"):
            gap = np.diff(np.unique([cell[0] for cell in table.cells])).max(initial=1)
            if gap > 1:
                self._config.warnings.add(
                    f"{self._setting}: {table.source} skips entry ages, and its columns are read by the "
                    f"years since hire. So a rate that begins at an age can come up to {gap:g} years late. "
                    "Lay the table out by age and service, or write the rates as a formula."
                )

    def _adjusted(self, grid: Grid, spec: TableSpec, sex: str) -> Grid:
        """Returns the grid with its multiplier, improvement and setback.

        Improvement is read at the table's own ages, and a setback then moves both.
        """
        rates, trend = grid.rates * spec.get("multiplier", 1.0), grid.trend
        if "projected_to" in spec:
            rates = rates * self._improvement(spec, sex, np.array([float(spec["projected_to"])]))[:, 0]
        elif "improvement" in spec:
            today = calendar_time(self._config.settings.valuation_date)
            years = today - PAST + np.arange(TREND_TIMES, dtype=float)
            improved = self._improvement(spec, sex, years)
            trend = improved if trend is None else improved * trend
        return grids.set_back(replace(grid, rates=rates, trend=trend), spec.get("setback", 0))

    def _improvement(self, spec: TableSpec, sex: str, years: Floats) -> Floats2:
        """Returns q in each of these calendar years over q in the base year, by age and year."""
        scale, base_year = self._chosen(spec["improvement"], sex), spec["base_year"]
        if any(isinstance(part, dict) and "by" in part for part in nested_tables(scale)):
            return self._improved_by(scale, base_year, sex, years)
        key = "improvement", self._setting, repr(scale), base_year, sex, years.tobytes()
        return self._shared.get_or_make(key, lambda: self._improved_by(scale, base_year, sex, years))

    def _improved_by(self, scale: TableSpec, base_year: int, sex: str, years: Floats) -> Floats2:
        """Works out `_improvement` from one scale. Outside its ages and years, its end values hold."""
        # A scale may go by bands of ages, unlike the table that it improves.
        scale_resolver = Resolver(
            self._config, f"{self._setting}.improvement", self._cases, shared=self._shared
        )
        scale_resolver._given_for = self._given_for
        table = scale_resolver._table(scale, sex) if _is_file(scale) else None
        if table and table.content not in ("", "Projection Scale", BY_BANDS):
            raise self.error(f"improvement {scale} holds {table.content}. Give an improvement scale.")
        calendar = np.arange(min(int(years[0]), base_year), max(int(years[-1]), base_year) + 2)
        if table and "year" in table.axes:
            scale_years = np.unique([cell[1] for cell in table.cells])
            cells = np.array(table.cells)
            columns = [grids.by_age(cells[cells[:, 1] == year][:, [0, 2]].tolist()) for year in scale_years]
            yearly = np.column_stack([self.filled(column) for column in columns])
            yearly = yearly[:, np.maximum(np.searchsorted(scale_years, calendar, side="right") - 1, 0)]
        else:
            yearly = np.tile(scale_resolver.by_age(scale, sex, -0.5, 0.5)[:, None], len(calendar))
        if np.abs(yearly).max() > 0.5:
            raise self.error("an improvement rate is beyond 50% a year. Give fractions.")
        if yearly.max() <= 0 and np.median(yearly) < 0:
            self._config.warnings.add(
                f"{self._setting}: improvement is negative, so mortality rises. If the scale writes a fall "
                "with a minus sign, remove the signs."
            )
        # The rate for a year takes q from the year before to that year.
        log_factor = np.cumsum(np.log1p(-yearly), axis=1)
        log_factor -= log_factor[:, [base_year - calendar[0]]]
        return np.exp([np.interp(years, calendar, row) for row in log_factor])

    def by_age(self, spec: TableSpec, sex: str, low: float, high: float) -> Floats:
        """Returns a scale's value at every age. Outside the scale's ages, its end values hold."""
        grid = self.grid(spec, sex, low, high)
        if grid.is_select or grid.trend is not None:
            cure = " Yearly pay rises, by age or service, go in salary_growth." * self._setting.endswith(
                "scale"
            )
            raise self.error(
                f"a scale goes by age alone. Remove its service, entry ages or improvement.{cure}"
            )
        return self.filled(grid.rates[0])

    def filled(self, values: Floats) -> Floats:
        """Returns the values with the first and the last extended to all ages. A gap is an error."""
        known = self._without_gaps(values)
        return values[np.clip(AGES, known[0], known[-1])]

    def _without_gaps(self, values: Floats) -> np.ndarray:
        """Returns the ages that have a value, and raises an error if there is a gap among them."""
        known = np.flatnonzero(~np.isnan(values))
        if not len(known) or known[-1] - known[0] >= len(known):
            age = known[np.diff(known, append=0) > 1][0] + 1 if len(known) else 0
            raise self.error(
                f"the table does not cover age {age}. "
                'Give every age between its first and last, add between = "linear", or use by_age bands.'
            )
        return known

    def mortality(self, spec: TableSpec, sex: str) -> Grid:
        """Returns a mortality table, with q = 1 at every age after its last."""
        grid = self.grid(spec, sex)
        self._without_gaps(grid.rates[0])
        ended = min(grid.last_age, LAST_AGE - 1) < AGES
        trend = None if grid.trend is None else np.where(ended[:, None], 1.0, grid.trend)
        return replace(grid, rates=np.where(ended, 1.0, grid.rates), trend=trend)

    def factors(self, spec: TableSpec, sex: str) -> Grid:
        """Returns a table of factors by age. The last factor holds for every later age."""
        grid = self.grid(spec, sex, 0.0, limits.AMOUNT)
        if grid.is_select or grid.trend is not None:
            raise self.error(
                "factors go by age alone. Remove the table's service, entry ages or improvement."
            )
        self._without_gaps(grid.rates[0])
        return replace(grid, rates=grids.forward_filled(grid.rates[0])[None], last_age=LAST_AGE)

    def rises(self, spec: TableSpec, sex: str) -> Grid:
        """Returns a table of pay rises. Outside its ages, its end values hold."""
        grid = self.grid(spec, sex, -0.5, 0.999)
        if grid.trend is not None:
            raise self.error("pay rises do not improve. Remove improvement.")
        if (
            "service" in grid.keys
            and np.isnan(grid.rates[1, self._without_gaps(grid.rates[0])[0]])
            and "age" not in grid.keys
        ):
            raise self.error("the table does not start at service 0. Add the rises of the first years.")
        known = self._without_gaps(grid.rates[0])
        rates = grid.rates[:, np.clip(AGES, known[0], known[-1])] if "age" in grid.keys else grid.rates
        return replace(grid, rates=rates)

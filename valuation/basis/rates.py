"""Gathers every table, for each sex and class, into the arrays that the kernels read."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import InputError, joined
from inputs.settings import formula_tree
from inputs.settings.formula_tree import Node
from inputs.settings.rise_forms import is_linked
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels import arrays
from kernels.arrays import Floats2, Floats3, Ints, Ints3
from kernels.basis import faults, layout
from kernels.basis.layout import LAST_AGE, NONE, Source, Tables
from valuation.basis import grids
from valuation.basis.classes import Classes, columns_of
from valuation.basis.formulas import Formulas
from valuation.basis.grids import AGES, TREND_TIMES, Grid
from valuation.basis.object_cache import ObjectCache
from valuation.basis.table_resolver import SEXES, NoCase, Resolver

# The assumption behind each use of a table.
ASSUMED = (
    "mortality",
    *CAUSES[1:],
    "mortality",
    "pensioner_mortality",
    "disabled_mortality",
    "spouse_mortality",
    "deferred_mortality",
    "married",
    "marriage_rate",
    "salary_growth",
    "salary_scale",
)
LIFE_TABLES = range(layout.MORTALITY, layout.DEFERRED_MORTALITY + 1)
_NOTHING = Grid(np.zeros((1, len(AGES))), LAST_AGE)


@dataclass(frozen=True)
class MissingCase:
    """A class for which a table has no case."""

    class_number: int
    use: int
    column: str


def _reading(use: int, grid: Grid) -> Node:
    """Returns the formula that reads a table's rate in the current piece, wherever its exits are timed."""
    age, at_exit = formula_tree.name("age in piece"), formula_tree.name("age")
    service = (
        Node("+", (formula_tree.name("service"), Node("-", (age, at_exit))))
        if grid.is_select
        else formula_tree.ZERO
    )
    return Node("read", (age, service), number=use)


class Rates:
    """Every table of the settings, resolved for each class and sex.

    A table's use is a number that says what it is for, as in `layout`. A source is one set of rates, or a
    formula. `chosen` has the place in `sources` for each class, sex and use.
    """

    def __init__(self, config: Config, classes: Classes, formulas: Formulas) -> None:
        self._config, self._formulas = config, formulas
        self.sources: list[tuple[int, Grid | Node]] = []  # each with its use
        self.lacking: list[MissingCase] = []
        # The use of each table that is blended with a formula, by the cause, its place in the blend and
        # its keys. Classes share these uses, or each would have a use for every other's table.
        self._blended_uses: dict[tuple[int, int, frozenset[str]], int] = {}
        settings = config.settings
        # By place, the tables whose uses follow those of the assumptions.
        self._of_plan = {f"tables.{name}": settings.tables[name] for name in formulas.tables}
        first_basis = len(ASSUMED) + len(self._of_plan)
        self._of_plan |= settings.plan.own_tables
        self._uses = len(ASSUMED) + len(self._of_plan)
        self.of_bases = range(first_basis, first_basis + len(settings.plan.bases))
        self.of_factors = range(self.of_bases.stop, self._uses)
        self.of_lives = [*LIFE_TABLES, *self.of_bases]
        self._of_annuities = [*self.of_lives, *self.of_factors, layout.MARRIED_SHARE, layout.MARRIAGE_RATE]
        self._tables: dict[float, Tables] = {}  # by the multiplier of mortality
        self.chosen = self._choose(classes)
        self.last_ages = np.array([getattr(source, "last_age", LAST_AGE) for _, source in self.sources])[
            self.chosen
        ]
        self._grids: dict[int, list[Grid]] = {}  # by use
        for use, source in self.sources:
            if isinstance(source, Grid):
                self._grids.setdefault(use, []).append(source)
        self._keys = {
            use: frozenset().union(*(grid.keys for grid in of_use)) for use, of_use in self._grids.items()
        }
        for name, node in formulas.one_key.items():
            if name in formulas.tables and len(self.keys(len(ASSUMED) + formulas.tables.index(name))) > 1:
                cause = f"{name} goes by age and service. Write {name}(age, service), or just {name}."
                raise formulas.parser.error_at(node, cause)

    def _choose(self, classes: Classes) -> Ints3:
        """Fills `sources`, and returns the number of the source for each class, sex and use."""
        chosen, shared = np.zeros((len(classes.cases), 2, self._uses), np.int64), ObjectCache()
        numbers: dict[Hashable, int] = {}
        errors: dict[str, InputError] = {}
        blended: list[tuple[Ints, int, int, Grid]] = []
        for use in range(self._uses):
            setting = self.setting_of(use)
            # Uses that fall back on one setting share its rates. A service table has rates for each use.
            table = use if setting.endswith("service_table") or use in self._config.multipliers else setting
            for cases, class_numbers in classes.grouped_by(columns_of(self._spec(use))):
                for sex in range(2):
                    source: Grid | Node = _NOTHING
                    try:
                        resolve = functools.partial(self._source, use, cases, SEXES[sex], shared)
                        source, parts = shared.get_or_make(("source", table, sex, *cases.values()), resolve)
                        blended += [(class_numbers, sex, *part) for part in parts]
                    except NoCase as case:
                        self.lacking += [
                            MissingCase(class_number, use, case.args[0])
                            for class_number in class_numbers.tolist()
                        ]
                    except InputError as error:
                        errors.setdefault(setting, error)
                    is_pay = use in (layout.PAY_RISE, layout.PAY_SCALE)
                    source_key = use, id(source.rates if is_pay and isinstance(source, Grid) else source)
                    if source_key not in numbers:
                        numbers[source_key] = len(self.sources)
                        self.sources.append((use, source))
                    chosen[class_numbers, sex, use] = numbers[source_key]
        if errors:
            raise joined([*errors.values()])
        # A class that blends no table with a formula never reads these uses, so any source will do for it.
        chosen = np.pad(chosen, ((0, 0), (0, 0), (0, len(self._blended_uses))))
        for class_numbers, sex, use, grid in blended:
            chosen[class_numbers, sex, use] = len(self.sources)
            self.sources.append((use, grid))
        return chosen

    def setting_of(self, use: int) -> str:
        """Returns the name of the setting that supplies the table for this use."""
        assumptions = self._config.settings.assumptions
        if use >= len(ASSUMED):
            return [*self._of_plan][use - len(ASSUMED)] if use < self._uses else "assumptions"
        if assumptions.service_table and use < layout.CAUSES:
            return "assumptions.service_table"
        falls_back = use in LIFE_TABLES and getattr(assumptions, ASSUMED[use]) is None
        return f"assumptions.{'mortality' if falls_back else ASSUMED[use]}"

    def _spec(self, use: int) -> Any:
        """Returns the table as the settings write it.

        For a rise that follows an index, that is its `plus`.
        """
        setting = self.setting_of(use)
        if setting in self._of_plan:
            return self._of_plan[setting]
        spec = getattr(self._config.settings.assumptions, setting.removeprefix("assumptions."))
        return spec.get("plus", 0.0) if is_linked(spec) else spec

    def use_of_factors(self, spec: Any) -> int:
        """Returns the use of this `age_factor`, or NONE. Those that are written alike share one use."""
        return next((use for use in self.of_factors if self._spec(use) == spec), NONE)

    def _kind(self, use: int) -> str:
        """Returns how a table with two keys is read for this use: as SELECT, RATES or VALUES of `grids`.

        A rate of retirement by age and service begins on a birthday. A named table that a decrement's formula
        reads may be such a rate.
        """
        if len(ASSUMED) <= use < self.of_bases.start:
            is_rate = self._formulas.tables[use - len(ASSUMED)] in self._formulas.tables_of_rates
            return grids.RATES if is_rate else grids.VALUES
        return grids.RATES if use in (layout.RETIREMENT, layout.PAY_RISE) else grids.SELECT

    def _source(
        self, use: int, cases: Mapping[str, str | None], sex: str, shared: ObjectCache
    ) -> tuple[Grid | Node, list[tuple[int, Grid]]]:
        """Returns the rates for one use, class and sex, and the tables that are blended into a formula.

        Each of those tables comes as (its use, its grid). There are none unless the rates are a formula.
        """
        parts: list[tuple[int, Grid]] = []

        def read(grid: Grid) -> Node:
            place = use, len(parts), grid.keys
            blended_use = self._blended_uses.setdefault(place, self._uses + len(self._blended_uses))
            parts.append((blended_use, grids.stored_once(grid)))
            return _reading(blended_use, grid)

        resolver = Resolver(self._config, self.setting_of(use), cases, self._kind(use), shared)
        source = self._resolve(use, resolver, sex, read)
        return grids.stored_once(source) if isinstance(source, Grid) else source, parts

    def _resolve(self, use: int, resolver: Resolver, sex: str, read: Callable[[Grid], Node]) -> Grid | Node:
        spec = self._spec(use)
        if use == layout.PAY_SCALE:
            return Grid(resolver.by_age(1.0 if spec is None else spec, sex, 1e-9, 1e15)[None], LAST_AGE)
        if use == layout.PAY_RISE:
            return _NOTHING if isinstance(spec, dict) and "yearly" in spec else resolver.rises(spec, sex)
        if spec is None:
            return _NOTHING
        multiplier = self._config.multipliers.get(use, 1.0)
        if use < layout.CAUSES and self._config.settings.assumptions.service_table:
            grid = self._in_service(resolver, spec, CAUSES[use])
            return dataclasses.replace(grid, rates=grid.rates * multiplier)
        spec = spec if multiplier == 1.0 else {"table": spec, "multiplier": multiplier}
        if use == layout.DEATH or use in self.of_lives:
            return resolver.mortality(spec, sex)
        if use in self.of_factors:
            return resolver.factors(spec, sex)
        if use < layout.CAUSES:
            rate = resolver.rate(spec, sex, self._formulas.trees.__getitem__, read)
            return (
                grids.zero_before_first(rate) if use == layout.RETIREMENT and isinstance(rate, Grid) else rate
            )
        if use >= layout.FORMULA_TABLES:
            grid = resolver.grid(spec, sex, -limits.AMOUNT, limits.AMOUNT)
            if grid.trend is not None:
                raise resolver.error("a formula cannot read a generational table. Add projected_to.")
            return grid
        grid = resolver.grid(spec, sex)
        if grid.is_select:
            raise resolver.error("this table goes by age alone. Remove its service or entry ages.")
        return grid

    def _in_service(self, resolver: Resolver, reference: str, cause: str) -> Grid:
        """Returns one cause's rates from a service table."""
        try:
            grid = grids.from_table(self._config.tables.service_table(reference)[cause])
        except InputError as error:
            raise resolver.error(str(error)) from None
        if (grid.rates < 0).any():
            raise resolver.error(f"{reference} has a negative number of lives. Correct it.")
        return grid

    def grids(self, *uses: int) -> list[Grid]:
        """Returns the grids of these uses, for all sexes and classes."""
        return [grid for use in sorted({*uses}) for grid in self._grids.get(use, ())]

    def keys(self, use: int) -> frozenset[str]:
        """Returns what this table goes by, for any sex or class: age, entry_age or service."""
        return self._keys.get(use, frozenset())

    @property
    def formulas(self) -> list[tuple[int, Node]]:
        """The rates that are formulas, each after its use."""
        return [(use, source) for use, source in self.sources if isinstance(source, Node)]

    @functools.cached_property
    def are_unisex(self) -> bool:
        def alike(first: Grid | Node, second: Grid | Node) -> bool:
            if isinstance(first, Node) or isinstance(second, Node):
                return first is second
            trends: list[Any] = [first.trend, second.trend]
            return np.array_equal(first.rates, second.rates, equal_nan=True) and np.array_equal(*trends)

        pairs = np.unique(self.chosen.transpose(0, 2, 1).reshape(-1, 2), axis=0)
        return all(alike(self.sources[male][1], self.sources[female][1]) for male, female in pairs)

    @functools.cached_property
    def causes(self) -> list[int]:
        """The causes by which anyone can leave before the retirement age."""
        used = {use for use, source in self.sources if isinstance(source, Node) or source.rates.any()}
        return sorted(used & set(range(layout.CAUSES)))

    def _changed(self, use: int, grid: Grid, change: Scenario) -> Floats2:
        assumptions = self._config.settings.assumptions
        multipliers = {
            layout.DEATH: change.mortality_multiplier,
            layout.WITHDRAWAL: change.withdrawal_multiplier,
        }
        if use < layout.CAUSES and assumptions.service_table:
            total = sum(
                self.grids(cause)[0].rates * multipliers.get(cause, 1.0) for cause in range(layout.CAUSES)
            )
            return grid.rates * multipliers.get(use, 1.0) / np.maximum(total, 1.0)
        if use == layout.DEATH or use in LIFE_TABLES:
            ended = min(grid.last_age, LAST_AGE - 1) < AGES
            return np.where(ended, 1.0, grid.rates * change.mortality_multiplier)
        if use == layout.PAY_RISE:
            return grid.rates + change.salary_growth_change
        return grid.rates * multipliers.get(use, 1.0)

    def changes_to(self, source: int, change: Scenario | None) -> tuple[float, ...]:
        """Returns the scenario's multipliers that bear on this source.

        Scenarios that agree on them can share the table.
        """
        if change is None:
            return ()
        mortality, withdrawal = change.mortality_multiplier, change.withdrawal_multiplier
        if self._config.settings.assumptions.service_table:
            return mortality, withdrawal
        by_use = dict.fromkeys((layout.DEATH, *LIFE_TABLES), mortality) | {layout.WITHDRAWAL: withdrawal}
        return (by_use.get(self.sources[source][0], 1.0),)

    def memory_needed(self, changes: Sequence[Scenario]) -> int:
        """Returns the bytes that the tables take, with a copy for each different change to them."""
        sizes = {}  # by the array, since uses and sexes may share one
        for number, (use, grid) in enumerate(self.sources):
            if isinstance(grid, Grid):
                is_pay = use == layout.PAY_RISE
                copies = {
                    change.salary_growth_change if is_pay else self.changes_to(number, change)
                    for change in changes
                }
                sizes[id(grid.rates)] = len(copies) * grid.rates.nbytes
                sizes[id(grid.trend)] = 0 if grid.trend is None else len(copies) * grid.trend.nbytes
        return sum(sizes.values())

    def changed(self, source: int, change: Scenario | None = None) -> Floats2:
        """Returns a source's rates in a scenario. A missing rate is a fault that names the table and age."""
        use, grid = self.sources[source]
        grid = grid if isinstance(grid, Grid) else _NOTHING
        rates = grid.rates if change is None else self._changed(use, grid, change)
        if not np.isnan(rates).any():
            return rates
        # At an age that the table has, it is the service that it lacks.
        services = np.where(np.isnan(rates).all(axis=0), faults.NO_SERVICE, grids.services(len(rates)))
        return np.where(np.isnan(rates), faults.gaps(use, AGES, services), rates)

    def _check_pay_rises(self, change: Scenario) -> None:
        growth = self._config.settings.assumptions.salary_growth
        yearly = growth.get("yearly", [0]) if isinstance(growth, dict) else [0]
        if self._least_pay_rise + min(yearly) + change.salary_growth_change < -0.5:
            cause = f"the scenario {change.name} takes it below -50%. Correct it."
            raise Resolver(self._config, "assumptions.salary_growth").error(cause)

    @functools.cached_property
    def _least_pay_rise(self) -> float:
        return np.nanmin([np.nanmin(grid.rates) for grid in self.grids(layout.PAY_RISE)])

    def tables(self, change: Scenario) -> Tables:
        """Returns the tables that the annuities read: those of mortality, marriage and factors by age."""
        self._check_pay_rises(change)
        if change.mortality_multiplier not in self._tables:
            self._tables[change.mortality_multiplier] = self._gathered(
                self.chosen[:, :, self._of_annuities], change
            )
        return self._tables[change.mortality_multiplier]

    def tables_of_exits(self, class_number: int, change: Scenario) -> Tables:
        """Returns the tables of the causes of exit for one class. A formula has a table of zeros here."""
        return self._gathered(self.chosen[class_number, :, : layout.CAUSES], change)

    def _gathered(self, numbers: np.ndarray, change: Scenario) -> Tables:
        """Returns `Tables` with the rates of these sources alone.

        Every other source points to the first row, which covers no age.
        """
        wanted = np.unique(numbers)
        rates = [self.changed(number, change) for number in wanted.tolist()]
        lengths, sources = np.array([*map(len, rates)]), arrays.zeros(Source, len(self.sources))
        sources.row[wanted], sources.select[wanted] = 1 + np.cumsum(lengths) - lengths, lengths > 1
        trends, sources.trend = self._trends
        every_row = np.ascontiguousarray(np.vstack([np.full((1, len(AGES)), np.nan), *rates]))
        return Tables(every_row, trends, sources, self.chosen)

    @functools.cached_property
    def _trends(self) -> tuple[Floats3, Ints]:
        """Each different trend, and the place among them of each source's, or NONE."""
        of_sources = [getattr(source, "trend", None) for _, source in self.sources]
        different = {id(trend): trend for trend in of_sources if trend is not None}
        places = {key: place for place, key in enumerate(different)}
        through_time = np.array([*different.values()]).reshape(-1, len(AGES), TREND_TIMES)
        return through_time, np.array([places.get(id(trend), NONE) for trend in of_sources])

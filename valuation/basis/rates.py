"""Gathers every table of the assumptions into the arrays that the kernels read."""

from dataclasses import dataclass, replace

import numpy as np

from inputs.errors import InputError
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels import layout
from kernels.arrays import Floats4
from kernels.faults import TABLE_GAP, fault
from valuation.basis.grids import AGES, SEXES, TREND_TIMES, Grid, Resolver, from_table

# In the order of `Basis.rates`.
TABLES = (
    "mortality",
    "withdrawal",
    "disability",
    "retirement",
    "mortality",
    "pensioner_mortality",
    "disabled_mortality",
    "spouse_mortality",
    "married",
    "marriage_rate",
)


@dataclass(frozen=True)
class Rates:
    rates: Floats4
    trend: Floats4
    last_ages: list[list[int]]  # table, sex


def _in_service(config: Config, change: Scenario) -> list[list[Grid]]:
    reference = config.settings.assumptions.service_table or ""
    try:
        tables = config.tables.service_table(reference)
    except InputError as error:
        raise Resolver(config, "service_table").error(str(error)) from None
    grids = [from_table(tables[name]) for name in ("death", *TABLES[1 : layout.CAUSES])]
    rates = np.array([grid.rates for grid in grids])
    if (rates < 0).any():
        raise Resolver(config, "service_table").error(
            f"{reference} has a negative number of lives. Correct it."
        )
    rates[layout.DEATH] *= change.mortality_multiplier
    rates[layout.WITHDRAWAL] *= change.withdrawal_multiplier
    rates /= np.maximum(rates.sum(axis=0), 1.0)
    return [[replace(grid, rates=scaled)] * 2 for grid, scaled in zip(grids, rates, strict=True)]


def _grids(config: Config, change: Scenario) -> list[list[Grid]]:
    assumptions = config.settings.assumptions
    grids: dict[str, list[Grid]] = {}
    errors = []
    for name in dict.fromkeys(TABLES):
        resolver, spec = Resolver(config, name), getattr(assumptions, name)
        try:
            if not name.endswith("mortality"):
                multiplier = change.withdrawal_multiplier if name == "withdrawal" else 1.0
                plain = [resolver.grid(0.0 if spec is None else spec, sex) for sex in SEXES]
                grids[name] = [replace(grid, rates=grid.rates * multiplier) for grid in plain]
                if name.startswith("marri") and any(len(grid.rates) > 1 for grid in plain):
                    raise resolver.error("this table goes by age alone. Remove its service or entry ages.")
            elif spec is not None:
                grids[name] = [resolver.mortality(spec, sex, change.mortality_multiplier) for sex in SEXES]
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    ordered = [grids.get(name, grids["mortality"]) for name in TABLES]
    return _in_service(config, change) + ordered[layout.CAUSES :] if assumptions.service_table else ordered


def resolve(config: Config, change: Scenario) -> Rates:
    grids = _grids(config, change)
    every = [grid for pair in grids for grid in pair]
    rates = np.empty((len(TABLES), 2, max(len(grid.rates) for grid in every), len(AGES)))
    generational = any(grid.trend is not None for grid in every)
    trend = np.ones((len(TABLES), 2, len(AGES), TREND_TIMES if generational else 1))
    for table, pair in enumerate(grids):
        gaps = [fault(TABLE_GAP, table, age) for age in AGES.tolist()]
        for sex, grid in enumerate(pair):
            rates[table, sex] = np.where(np.isnan(grid.rates), gaps, grid.rates)
            trend[table, sex] = 1.0 if grid.trend is None else grid.trend
    return Rates(rates, trend, [[grid.last_age for grid in pair] for pair in grids])


def setting_of(config: Config, table: int) -> str:
    """The setting that supplies one of `Basis.rates`."""
    assumptions = config.settings.assumptions
    if assumptions.service_table and table < layout.CAUSES:
        return "service_table"
    name = TABLES[table]
    return "mortality" if name.endswith("mortality") and getattr(assumptions, name) is None else name

"""A batch's pvfb, nc and al under each scenario."""

from collections.abc import Mapping

import numpy as np

from inputs.census.problems import Problems
from kernels.arrays import Floats
from kernels.service.sums import Wanted
from valuation.pricing import faults
from valuation.pricing.cost_methods import Valued, total
from valuation.pricing.model import Model

# For each scenario, the rate of each pooled method.
PooledRates = Mapping[str, Mapping[str, float]]
# By the name of the scenario and then of the measure.
Columns = dict[tuple[str, str], Floats]
_MEASURES = ("pvfb", "nc", "al")


def named(name: str) -> str:
    """Returns the words that name this scenario in a rejected row's reason."""
    return f"the scenario {name!r}"


def _measures(valued: Valued, pooled_rates: Mapping[str, float]) -> list[Floats]:
    cost = valued.cost(valued.method, pooled_rates)
    return [valued.members.scaled(total(by_benefit)) for by_benefit in (valued.pvfb, cost.nc, cost.al)]


def _beside_base(model: Model, base: Valued, pooled_rates: PooledRates) -> Columns:
    """Returns the columns of the scenarios that share the base's model.

    Their active members were already valued with the base. The other members are valued here, and their al
    equals their pvfb.
    """
    columns: Columns = {}
    rows = np.flatnonzero(base.members.lives.status if model.scenarios else [])
    others = base.members.take(rows)
    for number, (name, engine) in enumerate(model.scenarios.items()):
        pvfb, nc, al = _measures(base.scenario(number), pooled_rates.get(name, {}))
        if len(rows):
            unmoved = name in model.for_actives
            value = base.pvfb[:, rows] if unmoved else engine.sums(others.lives, Wanted()).value
            pvfb[rows] = al[rows] = others.scaled(total(value))
        columns |= {(name, "pvfb"): pvfb, (name, "nc"): nc, (name, "al"): al}
    return columns


def columns(
    model: Model, base: Valued, apart: Mapping[str, Valued], pooled_rates: PooledRates, problems: Problems
) -> Columns:
    """Returns each member's pvfb, nc and al under every scenario.

    `apart` has the valuation of each scenario that has its own model. A row that cannot be valued gets a
    problem.
    """
    by_scenario = _beside_base(model, base, pooled_rates)
    for name, valued in apart.items():
        for measure, column in zip(_MEASURES, _measures(valued, pooled_rates.get(name, {})), strict=True):
            by_scenario[name, measure] = column
    for (name, _), column in by_scenario.items():
        faults.report(model.scenario_models.get(name, model), [column], problems, named(name))
    return by_scenario

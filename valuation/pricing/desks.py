"""Allocates the working space of the general sum, and says which factors each scenario has of its own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from inputs.settings.sections import Scenario
from kernels import arrays, lanes
from kernels.basis.layout import NONE, Basis, Rules
from kernels.scenarios import Desks
from valuation.basis.assembler import Compiled
from valuation.pricing.annuities import Variant, variant_of


def registers(compiled: Compiled, *sets: int) -> Any:
    shape = (*sets, len(compiled.registers), lanes.ROOM)
    spare = np.empty(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    made = spare[skip : skip + math.prod(shape)].reshape(shape)
    made[:] = compiled.registers[:, None]
    return made


def _joined(records: Sequence[Any]) -> Any:
    """NumPy's own concatenate would drop the padding between fields."""
    return np.concatenate(records, dtype=records[0].dtype).view(np.recarray)


def new(bases: Sequence[Basis], compiled: Compiled, slots: int, sets: int) -> Desks:
    """For the base and its scenarios. It has no questions or columns yet."""
    count, rules = len(bases), list[Any](basis.rules for basis in bases)
    pay = arrays.zeros(lanes.Pay, count)
    pay.index_of = NONE
    return Desks(
        basis=bases[0],
        program=compiled.program,
        lane=arrays.one(lanes.Lanes, ones=1.0),
        columns=np.empty((0, 0)),
        questions=arrays.zeros(lanes.Question, 0),
        rules=_joined([own.reshape(1) for own in rules]),
        rates=np.array([basis.tables.rates for basis in bases]),
        sources=_joined([basis.tables.sources for basis in bases]),
        chances=arrays.zeros(lanes.Chances, count),
        discounts=arrays.zeros(lanes.Discounts, count),
        pay=pay,
        funding=arrays.zeros(lanes.Funding, count),
        totals=arrays.zeros(lanes.Total, count * slots),
        held=arrays.zeros(lanes.Held, count * (len(bases[0].forms) + 1)),
        registers=registers(compiled, count, sets),
        evaluated=np.zeros((count, sets, len(compiled.program.steps)), np.int64),
    )


def factors_of(
    rules: Rules, changes: Sequence[Scenario], variants: Sequence[Variant]
) -> list[dict[str, Any]]:
    """The fields of each scenario's `Question`. The first is the base, which works out everything."""
    base, own, fields = changes[0], [variant_of(change) for change in changes], []
    for number, change in enumerate(changes):
        discounts = change.interest_change != base.interest_change
        chances = (
            change.mortality_multiplier != base.mortality_multiplier
            or change.withdrawal_multiplier != base.withdrawal_multiplier
        )
        # Formulas are worked out beside pay. They can read annuities, and give rates.
        pay = change.salary_growth_change != base.salary_growth_change
        pay |= bool(rules.reads_annuities) and own[number] != own[0]
        if rules.formula_rates:
            pay = chances = pay or chances
        fields.append(
            {
                "is_base": not number,
                "own_chances": chances or not number,
                "own_discounts": discounts or not number,
                "own_pay": pay or not number,
                "annuities_of": own.index(own[number]),
                "variant": variants.index(own[number]),
            }
        )
    return fields

"""Projects members' own contributions, and values those still to come."""

import math

import numpy as np

from kernels.arrays import Floats, Floats4, Rows
from kernels.blocks import Blocks, fill_blend
from kernels.career import (
    PAID,
    PART,
    SAVING_FROM,
    SPARE,
    START,
    TODAY,
    Group,
    Scratch,
    gather,
    set_names,
)
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, fault
from kernels.formula import ABSENT, AMOUNT, Program, run
from kernels.layout import (
    FUNDING_SLOT,
    Basis,
    Lives,
)
from kernels.loader.decorators import inner

# Rows of `Scratch.funding`, after those of `Profiles.funding`.
MEMBER_PAYS, MEMBER_PAYS_THIS_YEAR, MEMBER_PAYS_NOW = range(3, 6)


@inner
def contribute(
    basis: Basis,
    program: Program,
    lives: Lives,
    group: Group,
    blocks: Blocks,
    columns: Floats4,
    scratch: Scratch,
) -> None:
    slot, lanes, growth = basis.benefits + FUNDING_SLOT, group.lanes, 1.0 + basis.refund_interest
    result, lane = program.results[slot, AMOUNT], scratch.lane
    amount, paid, weights = scratch.registers[max(result, 0)], lane[PAID, :lanes], scratch.exit[slot]
    for year in range(_open_savings(lives, group.rows, growth, scratch), group.last + 1):
        pays = result != ABSENT and year < group.last
        if pays:
            set_names(basis, program.uses, group, year, 0.5, scratch)
            run(program.steps[program.benefit_steps :], program.lookups, scratch.registers, lanes)
        negative, undefined = fault(NEGATIVE_AMOUNT, slot, year), fault(UNDEFINED_AMOUNT, slot, year)
        for at in range(lanes):
            checked = negative if amount[at] < 0.0 else amount[at] if amount[at] < np.inf else undefined
            paid[at] = checked if pays else 0.0
        _save_year(year, paid, growth, scratch)
        if not pays or year < group.whole_age:
            continue
        for at in range(lanes):
            share = 1.0 - abs(lane[START, at] - year)
            scratch.funding[MEMBER_PAYS_NOW, at] += share * paid[at] if share > 0.0 else 0.0
        cells, own = scratch.cells[: len(group.rows)], columns[:, group.last - year, slot]
        fill_blend(own, group.block, blocks, cells, lane[PART, :lanes], weights)
        for first_year in range(2):
            total, weight = scratch.funding[MEMBER_PAYS + first_year], weights[first_year]
            for at in range(lanes):
                total[at] += weight[at] * paid[at]


@inner
def _open_savings(lives: Lives, rows: Rows, growth: float, scratch: Scratch) -> int:
    """Start each row's contributions, and return the first year of age that any row needs.

    They start from the census balance today, or from nothing at a past age.
    """
    lane, balance = scratch.lane, scratch.lane[SPARE]
    gather(lives.contributions, rows, 0.0, balance)
    first = int(lane[START, 0])
    for at in range(len(rows)):
        lane[SAVING_FROM, at] = min(lane[START, at], lane[TODAY, at])
        first = min(first, int(lane[SAVING_FROM, at]))
    for at in range(len(rows)):
        kept = 0.0 if lane[START, at] < lane[TODAY, at] - 1e-9 else balance[at]
        scratch.saved[first, 0, at] = kept * math.pow(growth, -lane[TODAY, at]) if growth != 1.0 else kept
    return first


@inner
def _save_year(year: int, paid: Floats, growth: float, scratch: Scratch) -> None:
    """Add one year's contributions, which are paid in its middle."""
    saved, deflate = scratch.saved, math.pow(growth, -(year + 0.5))
    for at in range(len(paid)):
        part = min(year + 1 - scratch.lane[SAVING_FROM, at], 1.0)
        saved[year, 1, at] = paid[at] * deflate if part > 0.0 else 0.0
        saved[year + 1, 0, at] = saved[year, 0, at] + part * saved[year, 1, at]

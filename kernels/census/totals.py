"""Totals by group, and by age nearest birthday."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Many, Record, Rows
from kernels.basis.layout import ACTIVE, Lives
from kernels.loader.decorators import kernel
from kernels.service.balances import CONTRIBUTIONS

TURNS = 8


@kernel
def add_by_group(groups: Rows, column: Floats, out: Floats2) -> int:
    """Adds each row's value to its group's row of `out`.

    A group has TURNS totals, which take the rows in turn, so that no addition waits for the one before.
    """
    for row in range(len(groups)):
        out[groups[row], row & (TURNS - 1)] += column[row]
    return 0


class AtAge(Record):
    """The totals at one age, in the papers' notation."""

    members: float
    TPS: float  # past pay
    AS: float  # salary
    nS: float  # service × salary
    AC: float  # the coming year's contributions
    TPC: float  # contributions so far
    pvfb: float
    nc: float
    al: float


class Figures(NamedTuple):
    age: Floats  # not rounded
    past_pay: Floats  # per head
    contributions: Floats  # per head; may be empty
    pvfb: Floats
    nc: Floats
    al: Floats


@kernel
def add_by_age(lives: Lives, figures: Figures, out: Many[AtAge]) -> int:
    for row in range(len(figures.age)):
        totals = out[np.uint32(np.int32(figures.age[row] + 0.5))]
        heads = lives.heads[row] if len(lives.heads) else 1.0
        totals.members += heads
        totals.pvfb += figures.pvfb[row]
        totals.nc += figures.nc[row]
        totals.al += figures.al[row]
        if lives.status[row] != ACTIVE:
            continue
        totals.TPS += heads * figures.past_pay[row]
        totals.AS += heads * lives.salary[row]
        totals.nS += heads * lives.salary[row] * lives.service[row]
        if len(figures.contributions):
            totals.AC += heads * figures.contributions[row]
        if len(lives.balances):
            totals.TPC += heads * lives.balances[CONTRIBUTIONS, row]
    return 0

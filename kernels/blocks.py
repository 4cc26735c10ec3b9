"""Sorts rows into blocks: members who share a role, sex, class, whole age and retirement age.

Such members read the same tables in the same years, so each step of their valuation is a vector loop.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Many, Record, Rows
from kernels.layout import ASSUMED, DEFERRED, LAST_AGE, MARRIED, NONE, SINGLE, Lives, Rules
from kernels.loader.decorators import inner, kernel

LANES = 128  # the most members in a block
# Whose annuities a block reads. After the three marital states, whose members all read the same:
OWN_ANNUITIES, JOINT_ANNUITIES = range(3, 5)
_SORTS = 5
DIGITS = 2048
_RETIREMENT_AGES = 128


class Block(Record):
    begin: int  # in `Blocks.order`
    stop: int
    sort: int
    depth: int  # the most cells that one of its members blends


class Blocks(NamedTuple):
    order: Rows
    table: Many[Block]


class Sorting(NamedTuple):
    """Working arrays, as long as the run of rows that is sorted together."""

    low: Rows  # sex, sort and age
    high: Rows  # class, role and retirement age
    spare: Rows
    counts: Rows  # DIGITS long


@inner
def start_age(lives: Lives, row: int) -> float:
    return snap(lives.age[row]) + (snap(lives.elapsed[row]) if len(lives.elapsed) else 0.0)


@inner
def marital_state(lives: Lives, row: int) -> int:
    married = lives.married[row] if len(lives.married) else NONE
    if married == 1 or (len(lives.spouse_age) and not math.isnan(lives.spouse_age[row])):
        return MARRIED
    return SINGLE if married == 0 else ASSUMED


@inner
def _sort(rules: Rules, lives: Lives, row: int) -> int:
    if len(lives.partner_count) and lives.partner_count[row]:
        return JOINT_ANNUITIES
    own = rules.select_lives or (rules.time_matters and len(lives.elapsed) > 0)
    for column in (lives.spouse_age, lives.survivor_fraction, lives.guarantee):
        own |= len(column) > 0 and not math.isnan(column[row])
    own |= len(lives.increases) > 0 or (len(lives.spouse_sex) > 0 and lives.spouse_sex[row] == lives.sex[row])
    return OWN_ANNUITIES if own else marital_state(lives, row)


@inner
def _label(rules: Rules, lives: Lives, roles: int, first: int, low: Rows, high: Rows) -> int:
    """Rows of one block have the same two labels. Returns the greatest high label, or 0 if all agree."""
    greatest, differ = 0, False
    for at in range(len(low)):
        row: Any = np.uint32(first + at)
        group = lives.group[row] if len(lives.group) else 0
        role = lives.role[row]
        label = (group * roles + role) * _RETIREMENT_AGES
        if lives.status[row] > DEFERRED:
            low[at] = OWN_ANNUITIES * (LAST_AGE + 1)
        else:
            age = int(max(start_age(lives, row), 0.0))
            low[at] = (lives.sex[row] * _SORTS + _sort(rules, lives, row)) * (LAST_AGE + 1) + age
            label += lives.retirement_age[row]
        high[at] = label
        greatest, differ = max(greatest, label), differ or label != high[0]
    return greatest if differ else 0


@inner
def _sort_by(labels: Rows, divisor: int, counts: Rows, given: Rows, out: Rows) -> None:
    """A counting sort on one digit of the labels, which keeps the order of equal rows."""
    shift = np.uint32(round(math.log2(divisor)))
    for digit in range(DIGITS):
        counts[digit] = 0
    for at in range(len(given)):
        counts[(labels[at] >> shift) % np.uint32(DIGITS)] += 1
    before = 0
    for digit in range(DIGITS):
        counts[digit], before = before, before + counts[digit]
    for at in range(len(given)):
        digit = (labels[given[at]] >> shift) % np.uint32(DIGITS)
        out[counts[digit]] = given[at]
        counts[digit] += 1


@kernel
def arrange(rules: Rules, lives: Lives, roles: int, sorting: Sorting, blocks: Blocks) -> int:
    """Returns the number of blocks."""
    made = 0
    for first in range(0, len(lives.age), len(sorting.low)):
        order = blocks.order[first : first + len(sorting.low)]
        low, high, spare = sorting.low[: len(order)], sorting.high[: len(order)], sorting.spare[: len(order)]
        greatest = _label(rules, lives, roles, first, low, high)
        for at in range(len(order)):
            spare[at] = at
        _sort_by(low, 1, sorting.counts, spare, order)
        divisor = 1
        while divisor <= greatest:
            for at in range(len(order)):
                spare[at] = order[at]
            _sort_by(high, divisor, sorting.counts, spare, order)
            divisor *= DIGITS
        begin = 0
        while begin < len(order):
            leader, stop = order[begin], begin + 1
            limit = min(begin + LANES, len(order))
            while stop < limit and low[order[stop]] == low[leader] and high[order[stop]] == high[leader]:
                stop += 1
            block = blocks.table[made]
            block.begin, block.stop = first + begin, first + stop
            block.sort = low[leader] // (LAST_AGE + 1) % _SORTS
            made, begin = made + 1, stop
        for at in range(len(order)):
            order[at] += first
    return made

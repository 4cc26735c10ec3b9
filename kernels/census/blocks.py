"""Sorts rows into blocks: members who share a category, sex, class, whole age and year of retirement.

Such members read the same tables in the same years, so they can be valued side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Floats, Many, Record, Rows
from kernels.basis.layout import ASSUMED, DEFERRED, LAST_AGE, MARRIED, NONE, SINGLE, Lives, Rules
from kernels.loader.decorators import inner, kernel
from kernels.vector.driver import BLOCK_SIZE

# Whose annuities a block reads. After the three marital states, whose members all read the same:
OWN_ANNUITIES, JOINT_ANNUITIES = range(3, 5)
_SORTS = 5
DIGITS = 2048
_RETIREMENT_AGES, _SPOUSE_AGES = 128, 32


class Block(Record):
    begin: int  # in `Blocks.order`
    stop: int
    category: int
    group: int  # this and the sex are 0 for pensions in payment, which read only their cells
    sex: int
    sort: int
    depth: int  # the most cells that one of its members blends


class Blocks(NamedTuple):
    order: Rows
    table: Many[Block]


class Sorting(NamedTuple):
    """Working arrays, as long as the run of rows that is sorted together."""

    low: Rows  # sex, sort and age
    high: Rows  # class, category and retirement age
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
def _set_sorts(rules: Rules, lives: Lives, first: int, sorts: Rows) -> None:
    nobody_shares = (
        rules.select_lives or (rules.time_matters and len(lives.elapsed) > 0) or len(lives.increases) > 0
    )
    for at in range(len(sorts)):
        sorts[at] = OWN_ANNUITIES if nobody_shares else ASSUMED
    if len(lives.married) and not nobody_shares:
        married = lives.married[first:]
        for at in range(len(sorts)):
            sorts[at] = ASSUMED if married[at] == NONE else MARRIED if married[at] else SINGLE
    for column in (lives.spouse_age[first:], lives.survivor_fraction[first:], lives.guarantee[first:]):
        for at in range(min(len(sorts), len(column))):
            sorts[at] = max(sorts[at], 0 if math.isnan(column[at]) else OWN_ANNUITIES)
    sex, spouse_sex, partners = lives.sex[first:], lives.spouse_sex[first:], lives.partner_count[first:]
    for at in range(min(len(sorts), len(spouse_sex))):
        sorts[at] = max(sorts[at], OWN_ANNUITIES if spouse_sex[at] == sex[at] else 0)
    for at in range(min(len(sorts), len(partners))):
        sorts[at] = max(sorts[at], JOINT_ANNUITIES if partners[at] else 0)


@inner
def _label(rules: Rules, lives: Lives, categories: int, first: int, low: Rows, high: Rows) -> int:
    """Rows of one block have the same two labels. Returns the greatest high label, or 0 if all agree."""
    _set_sorts(rules, lives, first, low)
    status, sex, age, elapsed = (
        lives.status[first:],
        lives.sex[first:],
        lives.age[first:],
        lives.elapsed[first:],
    )
    category, retirement_age, group = (
        lives.category[first:],
        lives.retirement_age[first:],
        lives.group[first:],
    )
    for at in range(len(low)):
        start = np.int32(max(snap(age[at]) + (snap(elapsed[at]) if len(elapsed) else 0.0), 0.0))
        working, label = status[at] <= DEFERRED, (sex[at] * _SORTS + low[at]) * (LAST_AGE + 1) + start
        low[at] = label if working else OWN_ANNUITIES * (LAST_AGE + 1)
        high[at] = category[at] * _RETIREMENT_AGES + np.int32(np.ceil(retirement_age[at])) * working
    for at in range(min(len(low), len(group))):
        high[at] += group[at] * categories * _RETIREMENT_AGES
    least = greatest = high[0]
    for at in range(len(low)):
        least, greatest = min(least, high[at]), max(greatest, high[at])
    return int(greatest) if least < greatest else 0


@inner
def _label_neighbours(rules: Rules, lives: Lives, first: int, labels: Rows) -> None:
    """Within a block, it is quicker if neighbours have their years cut alike, and read the same cells."""
    service, spouse_age = lives.service[first:], lives.spouse_age[first:]
    most = min(rules.sorted_service, DIGITS // _SPOUSE_AGES - 1)
    for at in range(len(labels)):
        labels[at] = _SPOUSE_AGES * min(int(service[at]), most) if service[at] > 0.0 else 0
    for at in range(min(len(labels), len(spouse_age))):
        labels[at] += int(spouse_age[at]) % _SPOUSE_AGES if spouse_age[at] > 0.0 else 0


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
def arrange(rules: Rules, lives: Lives, categories: int, sorting: Sorting, blocks: Blocks) -> int:
    """Returns the number of blocks."""
    made = 0
    for first in range(0, len(lives.age), len(sorting.low)):
        order = blocks.order[first : first + len(sorting.low)]
        low, high, spare = sorting.low[: len(order)], sorting.high[: len(order)], sorting.spare[: len(order)]
        for at in range(len(order)):
            order[at] = spare[at] = at
        if rules.sorted_service or len(lives.spouse_age):
            _label_neighbours(rules, lives, first, low)
            _sort_by(low, 1, sorting.counts, order, spare)
        greatest = _label(rules, lives, categories, first, low, high)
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
            limit = min(begin + BLOCK_SIZE, len(order))
            while stop < limit and low[order[stop]] == low[leader] and high[order[stop]] == high[leader]:
                stop += 1
            block = blocks.table[made]
            block.begin, block.stop = first + begin, first + stop
            block.sort = low[leader] // (LAST_AGE + 1) % _SORTS
            row = first + leader
            block.category, block.group, block.sex = lives.category[row], 0, 0
            if lives.status[row] <= DEFERRED:
                block.sex = lives.sex[row]
                if len(lives.group):
                    block.group = lives.group[row]
            made, begin = made + 1, stop
        for at in range(len(order)):
            order[at] += first
    return made


@kernel
def sort_column(order: Rows, column: Floats, out: Floats) -> int:
    for place in range(len(order)):
        out[place] = column[order[place]]
    return 0


@kernel
def invert(order: Rows, places: Rows) -> int:
    """The place of each row in the order."""
    for place in range(len(order)):
        places[order[place]] = place
    return 0

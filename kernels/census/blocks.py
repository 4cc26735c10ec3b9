"""Sorts rows into blocks: members who share a category, sex, class, whole age and year of retirement.

Such members read the same tables in the same years, so they can be valued side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Floats, Ints, Many, Record, Rows
from kernels.basis.layout import ASSUMED, DEFERRED, LAST_AGE, MARRIED, NONE, SINGLE, Basis, Lives, Rules
from kernels.loader.decorators import inner, kernel

# A block's `cell_sharing` says which annuity cells its members read. Values 0 to 2 are the marital states,
# in which all members read the same two cells. COUPLES of the same whole ages read the same three cells. With
# the last two values each member reads their own cells, and in JOINT_ANNUITIES the members have partners.
COUPLES, OWN_ANNUITIES, JOINT_ANNUITIES = range(3, 6)
_SHARINGS = 6
_RETIREMENT_AGES, _SPOUSE_AGES = 128, 32
# Rows are sorted by a label of several digits. Within a block, the labels differ only in the lowest digit.
_BITS = 11
DIGITS = 1 << _BITS
_NEIGHBOURS = DIGITS // _SPOUSE_AGES
_SPOUSE, _MEMBER, _PLAN = _BITS, 2 * _BITS, 3 * _BITS  # where each part of a label begins


class Block(Record):
    begin: int  # in `Blocks.order`
    stop: int
    category: int
    class_number: int  # this and the sex are 0 for pensions in payment, which read only their cells
    sex: int
    cell_sharing: int
    depth: int  # the most cells that one of its members blends


class Blocks(NamedTuple):
    order: Rows
    table: Many[Block]


class Sorting(NamedTuple):
    """Working arrays, as long as the run of rows that is sorted together."""

    labels: Ints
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
def spouse_start_age(lives: Lives, row: int) -> float:
    return snap(lives.spouse_age[row]) + (snap(lives.elapsed[row]) if len(lives.elapsed) else 0.0)


@inner
def spouse_is_further(lives: Lives, row: int) -> bool:
    """Returns whether the spouse is further into their year of age than the member is."""
    member, spouse = max(start_age(lives, row), 0.0), spouse_start_age(lives, row)
    return spouse - np.floor(spouse) > member - np.floor(member)


@inner
def _set_sorts(basis: Basis, lives: Lives, first: int, couples: int, sharings: Ints) -> None:
    """Fills `sharings` with the `cell_sharing` that each row needs, for the rows from `first` on."""
    rules = basis.rules
    nobody_shares = (
        rules.select_lives or (rules.time_matters and len(lives.elapsed) > 0) or len(lives.increases) > 0
    )
    for at in range(len(sharings)):
        sharings[at] = OWN_ANNUITIES if nobody_shares else ASSUMED
    if len(lives.married) and not nobody_shares:
        married = lives.married[first:]
        for at in range(len(sharings)):
            sharings[at] = ASSUMED if married[at] == NONE else MARRIED if married[at] else SINGLE
    spouse_age, category = lives.spouse_age[first:], lives.category[first:]
    for at in range(min(len(sharings), len(spouse_age))):
        cell_sharing = COUPLES if couples and basis.categories[category[at]].pays_spouses else OWN_ANNUITIES
        sharings[at] = max(sharings[at], 0 if math.isnan(spouse_age[at]) else cell_sharing)
    for column in (lives.survivor_fraction[first:], lives.guarantee[first:]):
        for at in range(min(len(sharings), len(column))):
            sharings[at] = max(sharings[at], 0 if math.isnan(column[at]) else OWN_ANNUITIES)
    sex, spouse_sex, partners = lives.sex[first:], lives.spouse_sex[first:], lives.partner_count[first:]
    for at in range(min(len(sharings), len(spouse_sex))):
        sharings[at] = max(sharings[at], OWN_ANNUITIES if spouse_sex[at] == sex[at] else 0)
    for at in range(min(len(sharings), len(partners))):
        sharings[at] = max(sharings[at], JOINT_ANNUITIES if partners[at] else 0)


@inner
def _sharing_in(label: int) -> int:
    """Returns the `cell_sharing` that a label holds."""
    return (label >> _MEMBER) % DIGITS // (LAST_AGE + 1) % _SHARINGS


@inner
def _label_blocks(basis: Basis, lives: Lives, first: int, couples: int, labels: Ints) -> None:
    """Gives each row a label that sorts by class, category, retirement age, sex, cell sharing and age."""
    _set_sorts(basis, lives, first, couples, labels)
    status, sex, category = lives.status[first:], lives.sex[first:], lives.category[first:]
    age, elapsed, retirement_age = lives.age[first:], lives.elapsed[first:], lives.retirement_age[first:]
    for at in range(len(labels)):
        start = np.int32(max(snap(age[at]) + (snap(elapsed[at]) if len(elapsed) else 0.0), 0.0))
        working, member = status[at] <= DEFERRED, (sex[at] * _SHARINGS + labels[at]) * (LAST_AGE + 1) + start
        plan = category[at] * _RETIREMENT_AGES + np.int32(np.ceil(retirement_age[at])) * working
        labels[at] = (plan << _PLAN) + ((member if working else OWN_ANNUITIES * (LAST_AGE + 1)) << _MEMBER)
    class_number = lives.class_number[first:]
    for at in range(min(len(labels), len(class_number))):
        labels[at] += (class_number[at] * len(basis.categories) * _RETIREMENT_AGES) << _PLAN


@inner
def _label_spouses(lives: Lives, first: int, labels: Ints) -> None:
    """Adds the spouse's age to each label.

    It divides couples into blocks. In other blocks, it puts side by side the rows that read the same cells.
    """
    for at in range(min(len(labels), len(lives.spouse_age))):
        age = spouse_start_age(lives, first + at)
        whole = 0 if math.isnan(age) else math.floor(age) + LAST_AGE + 1  # at entry, they may not be born
        of_couple = (2 * whole + spouse_is_further(lives, first + at)) << _SPOUSE
        labels[at] += of_couple if _sharing_in(labels[at]) == COUPLES else whole % _SPOUSE_AGES


@inner
def _label_neighbours(rules: Rules, lives: Lives, first: int, labels: Ints) -> None:
    """Adds service or age to the lowest digit of each label, which orders the rows within a block.

    A block is valued more quickly if neighbours have their years cut alike, and read the same cells.
    """
    status, sex, age, service = (
        lives.status[first:],
        lives.sex[first:],
        lives.age[first:],
        lives.service[first:],
    )
    most = _NEIGHBOURS - 1
    if not (rules.time_matters and len(lives.elapsed)):  # or else each year of hire has its own cells
        most = min(rules.sorted_service, most)
    for at in range(len(labels) if most or len(lives.spouse_age) else 0):
        years = int(min(service[at], most) if service[at] > 0.0 else 0.0)
        by_age = (2 * int(age[at]) + sex[at]) % _NEIGHBOURS
        labels[at] += _SPOUSE_AGES * (years if status[at] <= DEFERRED else by_age)


@inner
def _sort_by(labels: Ints, shift: int, counts: Rows, rows: Rows, out: Rows) -> None:
    """A counting sort on one digit of the labels, which keeps the order of equal rows."""
    for digit in range(DIGITS):
        counts[digit] = 0
    for label in labels:
        counts[(label >> shift) & (DIGITS - 1)] += 1
    before = 0
    for digit in range(DIGITS):
        counts[digit], before = before, before + counts[digit]
    for row in rows:
        digit = (labels[row] >> shift) & (DIGITS - 1)
        place = counts[digit]
        out[place], counts[digit] = row, place + 1


@inner
def _sort(labels: Ints, counts: Rows, spare: Rows, order: Rows) -> None:
    """Fills `order` with the rows, sorted by label. This radix sort skips digits that all labels share."""
    differing, first = 0, labels[0]
    for at in range(len(labels)):
        differing |= labels[at] ^ first
        order[at] = at
    for shift in range(0, 63, _BITS):
        if (differing >> shift) % DIGITS:
            for at in range(len(order)):
                spare[at] = order[at]
            _sort_by(labels, shift, counts, spare, order)


@inner
def _in_first_block(rows: Rows, labels: Ints) -> int:
    """Returns how many of these sorted rows belong in a block with the first. It uses bisection."""
    least, most, tried = 1, len(rows), len(rows)
    while least < most:
        if labels[rows[tried - 1]] >> _BITS == labels[rows[0]] >> _BITS:
            least = tried
        else:
            most = tried - 1
        tried = (least + most + 1) // 2
    return least


@kernel
def arrange(basis: Basis, lives: Lives, couples: int, size: int, sorting: Sorting, blocks: Blocks) -> int:
    """Sorts the lives into `blocks` of at most `size` rows each, and returns the number of blocks.

    Without `couples`, a member with a known spouse reads their own cells.
    """
    count = 0
    for first in range(0, len(lives.age), len(sorting.labels)):
        order = blocks.order[first : first + len(sorting.labels)]
        labels = sorting.labels[: len(order)]
        _label_blocks(basis, lives, first, couples, labels)
        _label_spouses(lives, first, labels)
        _label_neighbours(basis.rules, lives, first, labels)
        _sort(labels, sorting.counts, sorting.spare[: len(order)], order)
        begin = 0
        while begin < len(order):
            stop = begin + _in_first_block(order[begin : begin + size], labels)
            block, row = blocks.table[count], first + order[begin]
            block.begin, block.stop, block.cell_sharing = (
                first + begin,
                first + stop,
                _sharing_in(labels[order[begin]]),
            )
            block.category, block.class_number, block.sex = lives.category[row], 0, 0
            if lives.status[row] <= DEFERRED:
                block.sex = lives.sex[row]
                if len(lives.class_number):
                    block.class_number = lives.class_number[row]
            count, begin = count + 1, stop
        for at in range(len(order)):
            order[at] += first
    return count


@kernel
def unsort(order: Rows, column: Floats, spare: Floats) -> int:
    """Rearranges a column, in place, from the order of the blocks into the order of the census."""
    for place in range(len(order)):
        spare[order[place]] = column[place]
    for row in range(len(order)):
        column[row] = spare[row]
    return 0

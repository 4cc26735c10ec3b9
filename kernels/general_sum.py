"""The general sum: over every exit and benefit, the profile's column × the member's amount.

Beside each value it gives the part that is earned by each horizon: today, a year on, and so forth.
The unit credit methods read al from the first horizon, and nc from the step to the second.
"""

from typing import NamedTuple

from kernels.arrays import Floats2, Floats3, Floats4, Ints, Rows
from kernels.blocks import BEGIN, END, LANES, WHOLE_AGE, Blocks, fill_blend
from kernels.career import (
    PART,
    UNIT,
    WIDTH,
    Group,
    Scratch,
    clear,
    gather,
    is_unbroken,
    load_ages,
    load_careers,
    scatter,
)
from kernels.contributions import MEMBER_PAYS_NOW, contribute
from kernels.exits import Wanted, add_exits
from kernels.formula import ABSENT, AMOUNT, CONTRIBUTIONS, PENSION, Program
from kernels.layout import (
    ACTIVE,
    FUNDING_SLOT,
    Basis,
    Lives,
    Profiles,
)
from kernels.loader.decorators import inner, kernel, prefetch
from kernels.profiles import slots_of
from kernels.weighing import EARNED

# `Sums.funding` has the rows of `Profiles.funding`, those of `contributions`, and this.
PAY_UNIT = MEMBER_PAYS_NOW + 1
FUNDING_ROWS = PAY_UNIT + 1


class Sums(NamedTuple):
    """The results, by row. `funding` and `trace` are empty unless they are wanted."""

    totals: Floats3  # slot (or one for all slots), measure, row
    funding: Floats2
    trace: Floats4


@kernel
def add_up(
    basis: Basis,
    program: Program,
    lives: Lives,
    blocks: Blocks,
    profiles: Profiles,
    todays_pay: int,
    scratch: Scratch,
    sums: Sums,
) -> int:
    columns, by_slot = profiles.exits, len(sums.totals) > 1
    wanted = Wanted(sums.totals.shape[1] - EARNED, by_slot, todays_pay != 0, sums.trace)
    saves = program.results[basis.benefits + FUNDING_SLOT, AMOUNT] != ABSENT
    for number in range(len(blocks.table)):
        group = _group(basis, lives, blocks.table[number], blocks.order)
        rows, lanes, cells = group.rows, group.lanes, scratch.cells[: len(group.rows)]
        slots = range(group.first_slot, group.stop_slot) if by_slot else range(1)
        # Rows that are taken in order are limited by memory, so the next block's are asked for early.
        coming = range(group.block[END], group.block[END] + LANES * is_unbroken(rows), WIDTH)

        load_ages(lives, rows, scratch.lane, cells, lanes)
        for values in (lives.age, lives.service, lives.salary):
            for place in coming:
                prefetch(values, place)
        for slot in slots:
            clear(scratch.totals[slot], lanes)
        clear(scratch.funding[: len(sums.funding)], lanes)
        load_careers(basis.pay[group.sex], lives, program, rows, scratch, lanes)
        if not group.active:
            gather(lives.pension, rows, 0.0, scratch.registers[PENSION])
        elif saves or program.uses >> CONTRIBUTIONS & 1:
            contribute(basis, program, lives, group, blocks, columns, scratch)
        for measure in range(sums.totals.shape[1]):
            for place in coming:
                prefetch(sums.totals[0, measure], place)

        for year in range(max(group.whole_age, group.last + 1 - columns.shape[1]), group.last + 1):
            add_exits(basis, program, group, blocks, columns, year, wanted, scratch)

        for slot in slots:
            _store(scratch.totals[slot], rows, lanes, sums.totals[slot])
        if len(sums.funding) and group.active:
            for pair in range(2):
                annuities, out = profiles.funding[:, pair : pair + 2], scratch.funding[pair:]
                fill_blend(annuities, group.block, blocks, cells, scratch.lane[PART, :lanes], out)
            for at in range(lanes):
                scratch.funding[PAY_UNIT, at] = scratch.lane[UNIT, at]
        for row in range(len(sums.funding)):
            scatter(scratch.funding[row], rows, sums.funding[row])
    return 0


@inner
def _group(basis: Basis, lives: Lives, block: Ints, order: Rows) -> Group:
    rows, age = order[block[BEGIN] : block[END]], block[WHOLE_AGE]
    status, sex = int(lives.status[rows[0]]), int(lives.sex[rows[0]])
    stays = status == ACTIVE and not basis.leave_now
    last = max(int(lives.retirement_age[rows[0]]), age) if stays else age
    first_slot, stop_slot = slots_of(status, basis.benefits)
    lanes = (len(rows) + WIDTH - 1) & -WIDTH
    return Group(block, rows, lanes, age, last, sex, status == ACTIVE, first_slot, stop_slot)


@inner
def _store(totals: Floats2, rows: Rows, lanes: int, out: Floats2) -> None:
    for measure in range(len(out) - 1, EARNED, -1):
        own, before = totals[measure], totals[measure - 1]
        for lane in range(lanes):
            own[lane] -= before[lane]
    for measure in range(len(out)):
        scatter(totals[measure], rows, out[measure])

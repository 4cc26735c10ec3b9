"""The general sum: loads each block of members, walks it through service, and stores what it is worth.

Beside the value it gives the part that is earned by each horizon, such as today and a year on. The unit
credit methods read al from the first horizon, and nc from the step to the second.
"""

from typing import NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Floats, Floats2, Floats3, Many
from kernels.attribution import freeze_names
from kernels.blocks import JOINT_ANNUITIES, OWN_ANNUITIES, Block, Blocks, marital_state
from kernels.career import walk
from kernels.cells import USUAL_DEPTH, Cells, Placed
from kernels.claims import Books
from kernels.funding import pay_between
from kernels.interest import open_interest, set_discounts
from kernels.lanes import WIDTH, Desk, Lanes, copy, fill, gather, scatter
from kernels.layout import LAST_AGE, MARRIED_NOW, PENSION, Lives, Role
from kernels.loader.decorators import inner, kernel
from kernels.pay import open_pay, salary_index
from kernels.rates import hire_row
from kernels.trace import Exit


class Sums(NamedTuple):
    """The results, with the rows on the last axis. Those that are not wanted are empty."""

    value: Floats2  # by slot, or one for all slots
    earned: Floats3  # horizon, slot
    timed: Floats  # what is earned today, or else the value, × the time to its payment
    level: Floats2  # ä from each horizon
    by_pay: Floats2  # ˢä from each horizon, for each 1 of today's salary
    coming_pay: Floats  # in the year from the start, for each 1 of today's salary
    past_pay: Floats
    later_salary: Floats  # as the census would show it at the second horizon
    member_pays: Floats
    member_pays_this_year: Floats
    coming_contributions: Floats
    saved: Floats2  # what has been paid in by each horizon, with interest to the retirement age
    unpaid: Floats  # the chance of retiring early with no benefit


class Members(NamedTuple):
    lives: Lives
    blocks: Blocks
    cells: Cells
    placed: Placed


@kernel
def add_up(desk: Desk, members: Members, sums: Sums, books: Books, trace: Many[Exit]) -> int:
    """Returns the number of exits that were to be traced, which may be more than there was room for."""
    lane, lives, blocks = desk.lane, members.lives, members.blocks
    lane.traced = 0
    for number in range(len(blocks.table)):
        block = blocks.table[number]
        role = desk.basis.roles[lives.role[blocks.order[block.begin]]]
        if desk.question.actives_only and not role.active:
            continue
        _load_lives(lives, blocks, block, role, lane)
        _load_cells(members, block, role, lane)
        _load_formulas(desk, lives, role)
        _open_sums(desk, lives, sums, role)
        if desk.question.claims:
            gather(lives.heads, 1.0, lane, lane.heads)
            for at in range(lane.members, lane.size):
                lane.heads[at] = 0.0
            gather(books.past_share, 1.0, lane, lane.past_share)
        walk(desk, role, books, trace)
        _store(desk, role, sums)
    return lane.traced


@inner
def _load_lives(lives: Lives, blocks: Blocks, block: Block, role: Role, lane: Lanes) -> None:
    lane.block, lane.moment = lane.block + 1, lane.moment + 1
    lane.block_opened, lane.active, lane.in_payment = lane.moment, role.active, role.in_payment
    lane.members = block.stop - block.begin
    lane.size = (lane.members + WIDTH - 1) // WIDTH * WIDTH
    rows = blocks.order[block.begin : block.stop]
    for at in range(len(rows)):
        lane.row[at] = rows[at]
    for at in range(len(rows), lane.size):
        lane.row[at] = rows[len(rows) - 1]
    lane.sex, lane.retirement_age = lives.sex[rows[0]], lives.retirement_age[rows[0]]
    lane.group = lives.group[rows[0]] if len(lives.group) else 0
    gather(lives.age, 0.0, lane, lane.today)
    gather(lives.service, 0.0, lane, lane.hired)
    gather(lives.elapsed, 0.0, lane, lane.elapsed)
    for at in range(lane.size):
        today, service = snap(lane.today[at]), snap(lane.hired[at])
        lane.today[at], lane.start[at] = today, max(today + snap(lane.elapsed[at]), 0.0)
        lane.hired[at] = today - service if service == service else 0.0
    if role.in_payment:
        # Their cells start today, whatever their ages, so they are valued as if at one birthday.
        fill(0.0, lane, lane.today)
        fill(0.0, lane, lane.start)
    lane.year = lane.first_year = int(lane.start[0])
    for own in range(len(lives.increases)):
        gather(lives.increases[own], 0.0, lane, lane.increase[own])


@inner
def _load_cells(members: Members, block: Block, role: Role, lane: Lanes) -> None:
    cells, placed = members.cells, members.placed
    lane.depth, lane.width = block.depth, role.width
    lane.shared, lane.joint = block.sort < OWN_ANNUITIES, block.sort == JOINT_ANNUITIES
    if not role.width:
        return
    loaded, year, width = (
        1 if lane.shared else lane.members,
        lane.first_year,
        0 if role.in_payment else role.width,
    )
    for depth in range(lane.depth if lane.shared else max(lane.depth, USUAL_DEPTH)):
        cell, first_row, weight = lane.cell[depth], lane.first_row[depth], lane.weight[depth]
        own_cell, own_weight = placed.cell[depth, block.begin :], placed.weight[depth, block.begin :]
        for at in range(loaded):
            cell[at], weight[at] = own_cell[at], own_weight[at]
            first_row[at] = cells.at_birth[own_cell[at]] + year * width
        last_cell, last_row, last_weight = cell[loaded - 1], first_row[loaded - 1], weight[loaded - 1]
        rest_cell, rest_row, rest_weight = cell[loaded:], first_row[loaded:], weight[loaded:]
        for at in range(lane.size - loaded):
            rest_cell[at], rest_row[at], rest_weight[at] = last_cell, last_row, last_weight
        if lane.shared:
            for at in range(lane.size):
                weight[at] = abs(lane.start[at] - (year + 1 - depth))


@inner
def _load_formulas(desk: Desk, lives: Lives, role: Role) -> None:
    rules, lane, question = desk.basis.rules, desk.lane, desk.question
    lane.by_formula = role.active and question.splits > 0 and (question.accrued or role.earns_by_formula)
    for which in range(1 + question.splits if lane.by_formula else 1):
        for column in range(len(lives.columns)):
            gather(lives.columns[column], 0.0, lane, desk.registers[which, rules.first_column + column])
    if not role.active:
        gather(lives.pension, 0.0, lane, desk.registers[0, PENSION])
    elif rules.uses[MARRIED_NOW]:
        for at in range(lane.size):
            lane.marital[at] = marital_state(lives, lane.row[at])
    if rules.any_select and not role.in_payment:
        for at in range(lane.size):
            lane.row_before[at], lane.row_after[at] = (
                hire_row(lane.hired[at], True),
                hire_row(lane.hired[at], False),
            )
            if np.isnan(lives.service[lane.row[at]]):
                lane.row_before[at] = lane.row_after[at] = 0


@inner
def _open_sums(desk: Desk, lives: Lives, sums: Sums, role: Role) -> None:
    rules, lane, question = desk.basis.rules, desk.lane, desk.question
    for slot in range(role.first_slot, role.stop_slot) if question.by_slot else range(1):
        fill(0.0, lane, desk.totals[slot].value)
        for horizon in range(question.splits):
            fill(0.0, lane, desk.totals[slot].earned[horizon])
    fill(0.0, lane, lane.timed)
    fill(1.0, lane, lane.in_service)
    open_interest(rules, lane)
    lane.keeps_balance = role.keeps_balance
    lane.values_contributions = role.active and len(sums.member_pays) > 0
    lane.contributes = lane.keeps_balance or lane.values_contributions
    if not role.active:
        return
    lane.pay_until = lane.first_year + int(question.horizon[1]) + 2 if len(sums.later_salary) else 0
    open_pay(rules, desk.basis.tables, lives, lane, len(sums.past_pay) > 0)
    if len(sums.later_salary):
        for at in range(lane.members):
            age = min(lane.today[at] + snap(question.horizon[1]), float(LAST_AGE))
            sums.later_salary[lane.row[at]] = (
                lane.salary[at] * lane.per_salary[at] * salary_index(rules, lane, at, age)
            )
    if question.unpaid:
        fill(0.0, lane, lane.unpaid)
    for horizon in range(question.annuities):
        fill(0.0, lane, lane.level[horizon])
        fill(0.0, lane, lane.by_pay[horizon])
    if len(sums.coming_pay):
        for at in range(lane.size):
            ends = max(min(lane.start[at] + 1.0, float(lane.retirement_age)), lane.start[at])
            lane.coming_pay[at] = pay_between(lane, lane.first_year, at, lane.start[at], ends)
    if lane.values_contributions:
        for at in range(lane.size):
            lane.member_pays[at] = lane.member_pays_this_year[at] = lane.coming_contributions[at] = 0.0
        set_discounts(rules, lane, lane.start, False, lane.begin_discount)
    lane.savings = max(question.splits if lane.by_formula else 0, len(sums.saved))
    if lane.keeps_balance:
        gather(lives.contributions, 0.0, lane, lane.balance)
        for horizon in range(lane.savings):
            copy(lane.balance, lane, lane.saved[horizon])
    if lane.by_formula:
        freeze_names(desk)


@inner
def _store(desk: Desk, role: Role, sums: Sums) -> None:
    lane, question = desk.lane, desk.question
    for slot in range(role.first_slot, role.stop_slot) if question.by_slot else range(1):
        scatter(desk.totals[slot].value, lane, sums.value[slot])
        for horizon in range(question.splits):
            scatter(desk.totals[slot].earned[horizon], lane, sums.earned[horizon, slot])
    scatter(lane.timed, lane, sums.timed)
    if not role.active:
        return
    for horizon in range(question.annuities):
        scatter(lane.level[horizon], lane, sums.level[horizon])
        scatter(lane.by_pay[horizon], lane, sums.by_pay[horizon])
    for horizon in range(len(sums.saved)):
        scatter(lane.saved[horizon], lane, sums.saved[horizon])
    scatter(lane.coming_pay, lane, sums.coming_pay)
    scatter(lane.past_pay, lane, sums.past_pay)
    scatter(lane.member_pays, lane, sums.member_pays)
    scatter(lane.member_pays_this_year, lane, sums.member_pays_this_year)
    scatter(lane.coming_contributions, lane, sums.coming_contributions)
    scatter(lane.unpaid, lane, sums.unpaid)

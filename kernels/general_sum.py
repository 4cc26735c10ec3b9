"""The general sum: loads each block of members, walks it through service, and stores what it is worth.

Beside the value it gives the part that is earned by each horizon, such as today and a year on. The unit
credit methods read al from the first horizon, and nc from the step to the second.
"""

from typing import NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Floats, Floats2, Floats3, Many
from kernels.attribution import freeze_names
from kernels.basis.layout import LAST_AGE, MARRIED_NOW, PENSION, Lives, Role
from kernels.basis.rates import hire_row
from kernels.career import walk
from kernels.census.blocks import marital_state
from kernels.claims import Books
from kernels.funding import pay_between
from kernels.interest import open_interest, set_discounts
from kernels.lanes import Desk, copy, fill, gather, scatter
from kernels.loader.decorators import inner, kernel
from kernels.loading import Members, load_cells, load_lives
from kernels.pay import open_pay, salary_index
from kernels.scenarios import Desks, desk_of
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


class ScenarioSums(NamedTuple):
    """The same for active members, with the scenarios after the base on the first axis."""

    value: Floats2
    earned: Floats3  # scenario, horizon
    level: Floats2  # from the first horizon
    by_pay: Floats2
    coming_pay: Floats2


@kernel
def add_up(
    desks: Desks, members: Members, sums: Sums, others: ScenarioSums, books: Books, trace: Many[Exit]
) -> int:
    """Returns the number of exits that were to be traced, which may be more than there was room for."""
    desk, lane, lives, blocks = desk_of(desks, 0), desks.lane, members.lives, members.blocks
    lane.traced = 0
    for number in range(len(blocks.table)):
        block = blocks.table[number]
        role = desk.basis.roles[lives.role[blocks.order[block.begin]]]
        if desk.question.actives_only and not role.active:
            continue
        load_lives(lives, blocks, block, role, lane)
        load_cells(members, block, role, lane)
        _load_terms(desk, lives, sums, role)
        scenarios = len(desks.questions) if role.active else 1
        for scenario in range(scenarios):
            _open_sums(desk_of(desks, scenario), lives, sums, role)
        if desk.question.claims:
            gather(lives.heads, 1.0, lane, lane.heads)
            for at in range(lane.members, lane.size):
                lane.heads[at] = 0.0
            gather(books.past_share, 1.0, lane, lane.past_share)
        walk(desks, scenarios, role, books, trace)
        _store(desk, role, sums)
        for scenario in range(1, scenarios):
            _store_scenario(desk_of(desks, scenario), scenario - 1, others)
    return lane.traced


@inner
def _load_terms(desk: Desk, lives: Lives, sums: Sums, role: Role) -> None:
    rules, lane, question = desk.basis.rules, desk.lane, desk.question
    lane.by_formula = role.active and question.splits > 0 and (question.accrued or role.earns_by_formula)
    lane.keeps_balance = role.keeps_balance
    lane.pay_until = lane.first_year + int(question.horizon[1]) + 2 if len(sums.later_salary) else 0
    if role.active and rules.uses[MARRIED_NOW]:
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
    if question.timed:
        fill(0.0, lane, lane.timed)
    if question.unpaid:
        fill(0.0, lane, lane.unpaid)
    for horizon in range(question.annuities):
        fill(0.0, lane, desk.funding.level[horizon])
        fill(0.0, lane, desk.funding.by_pay[horizon])
    if question.own_chances:
        fill(1.0, lane, desk.chances.in_service)
        fill(1.0, lane, desk.chances.at_cut[0])
    if question.own_discounts:
        open_interest(rules, lane, desk.discounts)
    if question.own_pay:
        _open_formulas(desk, lives, sums, role)


@inner
def _open_formulas(desk: Desk, lives: Lives, sums: Sums, role: Role) -> None:
    rules, lane, pay, question = desk.basis.rules, desk.lane, desk.pay, desk.question
    pay.block_opened = pay.moment = pay.moment + 1
    for which in range(1 + question.splits if lane.by_formula else 1):
        for column in range(len(lives.columns)):
            gather(lives.columns[column], 0.0, lane, desk.registers[which, rules.first_column + column])
    pay.values_contributions = role.active and question.is_base and len(sums.member_pays) > 0
    pay.contributes = lane.keeps_balance or pay.values_contributions
    if not role.active:
        gather(lives.pension, 0.0, lane, desk.registers[0, PENSION])
        return
    open_pay(rules, desk.basis.tables, lives, lane, pay, len(sums.past_pay) > 0)
    if len(sums.later_salary):
        for at in range(lane.members):
            age = min(lane.today[at] + snap(question.horizon[1]), float(LAST_AGE))
            index = salary_index(rules, lane, pay, at, age)
            sums.later_salary[lane.row[at]] = lane.salary[at] * pay.per_salary[at] * index
    if question.annuities:
        for at in range(lane.size):
            ends = max(min(lane.start[at] + 1.0, float(lane.retirement_age)), lane.start[at])
            pay.coming[at] = pay_between(lane, pay, lane.first_year, at, lane.start[at], ends)
    if pay.values_contributions:
        for at in range(lane.size):
            lane.member_pays[at] = lane.member_pays_this_year[at] = lane.coming_contributions[at] = 0.0
        set_discounts(rules, lane, desk.discounts, lane.start, False, desk.discounts.at_begin)
    pay.savings = max(question.splits if lane.by_formula else 0, len(sums.saved))
    if lane.keeps_balance:
        gather(lives.contributions, 0.0, lane, pay.balance)
        for horizon in range(pay.savings):
            copy(pay.balance, lane, pay.saved[horizon])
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
        scatter(desk.funding.level[horizon], lane, sums.level[horizon])
        scatter(desk.funding.by_pay[horizon], lane, sums.by_pay[horizon])
    for horizon in range(len(sums.saved)):
        scatter(desk.pay.saved[horizon], lane, sums.saved[horizon])
    scatter(desk.pay.coming, lane, sums.coming_pay)
    scatter(desk.pay.past, lane, sums.past_pay)
    scatter(lane.member_pays, lane, sums.member_pays)
    scatter(lane.member_pays_this_year, lane, sums.member_pays_this_year)
    scatter(lane.coming_contributions, lane, sums.coming_contributions)
    scatter(lane.unpaid, lane, sums.unpaid)


@inner
def _store_scenario(desk: Desk, place: int, sums: ScenarioSums) -> None:
    lane = desk.lane
    scatter(desk.totals[0].value, lane, sums.value[place])
    for horizon in range(desk.question.splits):
        scatter(desk.totals[0].earned[horizon], lane, sums.earned[place, horizon])
    scatter(desk.funding.level[0], lane, sums.level[place])
    scatter(desk.funding.by_pay[0], lane, sums.by_pay[place])
    scatter(desk.pay.coming, lane, sums.coming_pay[place])

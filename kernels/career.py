"""Walks a block of members through service, each on their own clock.

A year of age is cut into pieces where a rate or a formula can step: at the anniversary of hire, and where
age + service reaches a number that the plan tests, as in a rule of 80. Exits in mid-year
stand at the middle of each piece. Others fall when the year opens, or at its end.
"""

import numpy as np

from kernels import contributions, decrements
from kernels.arrays import Many
from kernels.basis.layout import (
    Role,
    Rules,
)
from kernels.claims import Books, close_career, close_year
from kernels.events import AT_CLOSE, LAST_EXIT, falls, open_event
from kernels.exits import add_exits
from kernels.funding import add_instalments
from kernels.interest import next_year
from kernels.lanes import AS_ASSUMED, PIECES, Desk, Lanes, copy, fill
from kernels.loader.decorators import inner
from kernels.scenarios import Desks, desk_of
from kernels.trace import Exit


@inner
def walk(desks: Desks, scenarios: int, role: Role, books: Books, trace: Many[Exit]) -> None:
    """The first `scenarios` desks go side by side."""
    base = desk_of(desks, 0)
    rules, lane, question = base.basis.rules, base.lane, base.question
    stays = not role.in_payment and question.leaving == AS_ASSUMED
    at_once = not (role.pays_early or base.pay.contributes or (role.active and question.annuities > 0))
    for scenario in range(scenarios):
        at_once &= desks.rules[scenario].level_interest
    if stays and lane.year < lane.retirement_age and at_once and decrements.goes_by_age(base, role):
        for scenario in range(scenarios):
            decrements.reach_retirement(desk_of(desks, scenario), role)
        lane.year = lane.retirement_age
    while True:
        last = not (stays and lane.year < lane.retirement_age)
        if not last:
            _cut_year(rules, lane)
        for event in range(LAST_EXIT, LAST_EXIT + 1) if last else range(AT_CLOSE + 1):
            if falls(rules, lane, role, event):
                _pass_event(desks, scenarios, role, event, books, trace)
        if last:
            break
        if question.claims:
            close_year(base, books, role)
        if rules.timed_exits and question.annuities:
            for cut in range(1, PIECES + 1):
                fill(lane.year + 1.0, lane, lane.cut[cut])
        for scenario in range(scenarios if role.active and question.annuities else 0):
            _pay_for_year(desk_of(desks, scenario), role)
        lane.year += 1
        for scenario in range(scenarios):
            _open_year(desk_of(desks, scenario))
    if question.claims:
        close_career(base, books, role)


@inner
def _pass_event(
    desks: Desks, scenarios: int, role: Role, event: int, books: Books, trace: Many[Exit]
) -> None:
    lane = desks.lane
    lane.shares_kept = 0
    for scenario in range(scenarios):
        desk = desk_of(desks, scenario)
        open_event(desk, role, event)
        add_exits(desk, role, books, trace)
    for scenario in range(scenarios if lane.spread else 0):
        desk = desk_of(desks, scenario)
        if desk.question.own_pay and desk.pay.contributes:
            contributions.to_end_of_piece(desk)
        if desk.question.own_chances and desk.question.annuities:
            copy(desk.chances.in_service, lane, desk.chances.at_cut[1 + event // 2])


@inner
def _pay_for_year(desk: Desk, role: Role) -> None:
    timed, lane, chances = desk.basis.rules.timed_exits, desk.lane, desk.chances
    for cut in range(1, PIECES + 1):
        if desk.question.own_chances and (timed or not lane.has_piece[cut - 1]):
            copy(chances.in_service if timed else chances.at_cut[cut - 1], lane, chances.at_cut[cut])
    add_instalments(desk, role)


@inner
def _open_year(desk: Desk) -> None:
    if desk.question.own_chances:
        copy(desk.chances.in_service, desk.lane, desk.chances.at_cut[0])
    if desk.question.own_discounts:
        next_year(desk.basis.rules, desk.lane, desk.discounts)


@inner
def _cut_year(rules: Rules, lane: Lanes) -> None:
    birthday, last_step = float(lane.year), rules.last_service_step if lane.active else -1.0
    closes, cut = birthday + 1.0, lane.cut
    first = second = third = False
    for at in range(lane.size):
        opens, hired = max(birthday, lane.start[at]), lane.hired[at]
        anniversary = lane.anniversary[at] = closes - (np.ceil(hired) - hired)
        cut[0, at], cut[1, at] = (
            opens,
            max(anniversary, opens) if anniversary - hired <= last_step else closes,
        )
        cut[2, at] = cut[3, at] = closes
        first |= cut[1, at] > opens
        second |= cut[1, at] < closes
    for number in range(rules.tested_sums if lane.active else 0):
        first = second = third = False
        tested = rules.tested_sum[number]
        for at in range(lane.size):
            # One who was hired on a birthday keeps the textbook's whole years.
            hired, early, late = lane.hired[at], cut[1, at], cut[2, at]
            reached = (tested + hired) * 0.5
            reached = (
                reached if (reached > cut[0, at]) & (hired != np.floor(hired)) & (late == closes) else closes
            )
            early, late = cut[1, at], cut[2, at] = min(early, reached), min(max(early, reached), late)
            first |= early > cut[0, at]
            second |= late > early
            third |= late < closes
    lane.has_piece[0], lane.has_piece[1], lane.has_piece[2] = first, second, third
    lane.whole_year = not (second or third) and lane.year > lane.first_year

"""Walks a block of members through service, each on their own clock.

A year of age is cut into pieces where a rate or a formula can step: at the anniversary of hire, and where
age + service reaches a number that the plan tests, as in a rule of 80. Exits in mid-year
stand at the middle of each piece. Others fall when the year opens, or at its end.
"""

import numpy as np

from kernels import contributions, decrements
from kernels.arrays import Many
from kernels.claims import Books, close_career, close_year
from kernels.exits import add_exits
from kernels.funding import add_instalments
from kernels.interest import next_year
from kernels.lanes import AS_ASSUMED, PIECES, WITHDRAWS_TODAY, Desk, Lanes, copy, fill
from kernels.layout import (
    ANNIVERSARY,
    END,
    MID_YEAR,
    NONE,
    RETIREMENT,
    START,
    WITHDRAWAL,
    Role,
    Rules,
)
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT, set_names
from kernels.rates import source_of
from kernels.trace import Exit

# What can happen in a year of age. In between come each piece's exits, and then any award at its end.
AT_OPENING, AT_CLOSE = 0, 2 * PIECES + 1


@inner
def walk(desk: Desk, role: Role, books: Books, trace: Many[Exit]) -> None:
    rules, lane, question = desk.basis.rules, desk.lane, desk.question
    stays = not role.in_payment and question.leaving == AS_ASSUMED
    if stays and lane.year < lane.retirement_age:
        needs_each_year = role.pays_early or lane.contributes or (role.active and question.annuities > 0)
        if not needs_each_year and decrements.goes_by_age(desk, role):
            decrements.reach_retirement(desk, role)
    while stays and lane.year < lane.retirement_age:
        _cut_year(rules, lane)
        for event in range(AT_CLOSE + 1):
            if _happens(desk, role, event):
                add_exits(desk, role, books, trace)
            if lane.spread and lane.contributes:
                contributions.to_end_of_piece(desk)
            if event % 2 and event < AT_CLOSE and question.annuities:
                copy(lane.in_service, lane, lane.at_cut[1 + event // 2])
        if role.active and question.annuities:
            if rules.timed_exits:
                for cut in range(1, PIECES + 1):
                    fill(lane.year + 1.0, lane, lane.cut[cut])
                    copy(lane.in_service, lane, lane.at_cut[cut])
            add_instalments(desk, role)
        if question.claims:
            close_year(desk, books, role)
        next_year(rules, lane)
    _last_exit(desk, role)
    add_exits(desk, role, books, trace)
    if question.claims:
        close_career(desk, books, role)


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
        lane.at_cut[0, at] = lane.in_service[at]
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


@inner
def _open_piece(lane: Lanes, piece: int, timing: int) -> None:
    closes, part = lane.year + 1.0, 0.0 if timing == START else 0.5
    begins, ends = lane.cut[piece], lane.cut[piece + 1]
    for at in range(lane.size):
        begin, end = begins[at], ends[at]
        lane.begin[at], lane.end[at], lane.exit_age[at] = (
            begin,
            end,
            closes if timing == END else begin + part * (end - begin),
        )


@inner
def _name_exit(desk: Desk) -> None:
    lane = desk.lane
    if lane.active:
        set_names(desk, desk.registers[AT_EXIT], lane.year, lane.exit_age, lane.spread)


@inner
def _happens(desk: Desk, role: Role, event: int) -> bool:
    """Set the chances and the names of this event. Returns whether it can pay anything."""
    rules, lane = desk.basis.rules, desk.lane
    lane.spread, lane.on_birthday = False, NONE
    timing, own_piece = (
        START if event == AT_OPENING else END if event == AT_CLOSE else MID_YEAR,
        (event - 1) // 2,
    )
    if not (lane.has_piece[own_piece] if timing == MID_YEAR else rules.timed_exits and role.active):
        return False
    decrements.forget_rates(lane)
    if timing == MID_YEAR and event % 2 == 0:
        if role.pays_awards:
            # The award's own formula says whether the piece ends on its anniversary.
            lane.possible[ANNIVERSARY] = True
            for at in range(lane.size):
                lane.exit_age[at], lane.staying[at] = lane.end[at], lane.in_service[at]
                lane.chance[ANNIVERSARY, at] = lane.in_service[at] if lane.end[at] > lane.begin[at] else 0.0
            _name_exit(desk)
        return role.pays_awards

    for piece in range(PIECES):
        if lane.has_piece[piece] and (timing != MID_YEAR or piece == own_piece):
            lane.spread = timing == MID_YEAR
            _open_piece(lane, piece, timing)
            if lane.spread or rules.formula_rates:
                _name_exit(desk)
            if lane.spread and lane.contributes:
                contributions.to_mid_piece(desk)
            decrements.add_rates(desk, role, timing)
    if not decrements.leave(lane, rules.dependent_rates and role.active):
        return False
    if timing == START:
        copy(lane.cut[0], lane, lane.exit_age)
        lane.on_birthday = lane.year if lane.year > lane.first_year else NONE
    elif timing == END:
        fill(lane.year + 1.0, lane, lane.exit_age)
        lane.on_birthday = lane.year + 1
    if timing != MID_YEAR:
        _name_exit(desk)
    return True


@inner
def _last_exit(desk: Desk, role: Role) -> None:
    """All who are left retire. For the solvency liability they leave today instead, if they can."""
    rules, lane, leaving = desk.basis.rules, desk.lane, desk.question.leaving
    decrements.forget_rates(lane)
    cause = WITHDRAWAL if leaving == WITHDRAWS_TODAY else RETIREMENT
    lane.possible[cause], lane.spread, lane.whole_year = True, False, False
    lane.on_birthday = lane.year if lane.year > lane.first_year or role.in_payment else NONE
    chance, early = lane.chance[cause], lane.year < lane.retirement_age
    for at in range(lane.size):
        lane.exit_age[at] = lane.begin[at] = lane.end[at] = max(float(lane.year), lane.start[at])
        chance[at] = lane.staying[at] = lane.in_service[at]
    _name_exit(desk)
    if leaving == WITHDRAWS_TODAY:
        fill(1.0 if early else 0.0, lane, chance)
    elif leaving != AS_ASSUMED and early:
        if rules.early_retirement_age == rules.early_retirement_age:
            for at in range(lane.size):
                chance[at] = 1.0 if lane.start[at] >= rules.early_retirement_age else 0.0
            return
        source = source_of(desk.basis.tables, lane.group, lane.sex, RETIREMENT)
        some = decrements.set_yearly_rates(desk, source, RETIREMENT)
        for at in range(lane.size):
            before = lane.start[at] - lane.year < lane.hired[at] - np.floor(lane.hired[at])
            rate = lane.rate_before[at] if before else lane.rate_after[at]
            chance[at] = 1.0 if some and rate > 0.0 else 0.0

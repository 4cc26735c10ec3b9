"""What can happen in a year of age: each event's moment, its chances, and the names that formulas read."""

import numpy as np

from kernels import contributions, decrements
from kernels.basis.layout import (
    ANNIVERSARY,
    CAUSES,
    END,
    MID_YEAR,
    NONE,
    RETIREMENT,
    START,
    WITHDRAWAL,
    Role,
    Rules,
)
from kernels.basis.rates import source_of
from kernels.lanes import AS_ASSUMED, PIECES, WITHDRAWS_TODAY, Desk, Lanes, copy, fill
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT, set_names

# Between the opening and the close come each piece's exits, and then any award at the piece's end.
AT_OPENING, AT_CLOSE, LAST_EXIT = 0, 2 * PIECES + 1, 2 * PIECES + 2


@inner
def falls(rules: Rules, lane: Lanes, role: Role, event: int) -> bool:
    """Whether this year has the event."""
    if AT_OPENING < event < AT_CLOSE:
        return lane.has_piece[(event - 1) // 2] != 0 and (event % 2 == 1 or role.pays_awards)
    timed = False
    for cause in range(CAUSES):
        timed |= rules.timing[cause] == (START if event == AT_OPENING else END)
    return event == LAST_EXIT or (timed and rules.timed_exits and role.active)


@inner
def open_event(desk: Desk, role: Role, event: int) -> None:
    """The base comes first. A scenario finds all that it does not change as the base left it."""
    lane = desk.lane
    if not (desk.question.own_chances or desk.question.own_pay):
        return
    lane.spread, lane.on_birthday = False, NONE
    if desk.question.own_chances:
        decrements.forget_rates(lane, desk.chances)
    if event == LAST_EXIT:
        _open_last_exit(desk, role)
    elif not AT_OPENING < event < AT_CLOSE:
        _open_exits(desk, role, START if event == AT_OPENING else END, 0, PIECES)
    elif event % 2:
        _open_exits(desk, role, MID_YEAR, event // 2, event // 2 + 1)
    else:
        _open_award(desk)


@inner
def _name_exit(desk: Desk) -> None:
    lane = desk.lane
    if lane.active and desk.question.own_pay:
        set_names(desk, desk.registers[AT_EXIT], lane.year, lane.exit_age, lane.spread)


@inner
def _open_piece(lane: Lanes, piece: int, timing: int) -> None:
    closes, part = lane.year + 1.0, 0.0 if timing == START else 0.5
    begins, ends = lane.cut[piece], lane.cut[piece + 1]
    for at in range(lane.size):
        begin, end = begins[at], ends[at]
        lane.begin[at], lane.end[at] = begin, end
        lane.exit_age[at] = closes if timing == END else begin + part * (end - begin)


@inner
def _open_exits(desk: Desk, role: Role, timing: int, first_piece: int, stop_piece: int) -> None:
    """Of the causes with this timing, at the rates of these pieces."""
    rules, lane, question = desk.basis.rules, desk.lane, desk.question
    lane.spread = timing == MID_YEAR
    for piece in range(first_piece, stop_piece):
        if not lane.has_piece[piece]:
            continue
        if question.is_base or not lane.spread:
            _open_piece(lane, piece, timing)
        if lane.spread or rules.formula_rates:
            _name_exit(desk)
        if lane.spread and question.own_pay and desk.pay.contributes:
            contributions.to_mid_piece(desk)
        if question.own_chances:
            decrements.add_rates(desk, role, timing)
    if question.own_chances:
        decrements.leave(lane, desk.chances, rules.dependent_rates and role.active)
    if timing == START:
        copy(lane.cut[0], lane, lane.exit_age)
        lane.on_birthday = lane.year if lane.year > lane.first_year else NONE
    elif timing == END:
        fill(lane.year + 1.0, lane, lane.exit_age)
        lane.on_birthday = lane.year + 1
    if timing != MID_YEAR:
        _name_exit(desk)


@inner
def _open_award(desk: Desk) -> None:
    """The award's own formula says whether the piece ends on its anniversary."""
    lane, chances = desk.lane, desk.chances
    chances.possible[ANNIVERSARY] = True
    for at in range(lane.size):
        lane.exit_age[at], chances.staying[at] = lane.end[at], chances.in_service[at]
        chances.chance[ANNIVERSARY, at] = chances.in_service[at] if lane.end[at] > lane.begin[at] else 0.0
    _name_exit(desk)


@inner
def _open_last_exit(desk: Desk, role: Role) -> None:
    """All who are left retire. For the solvency liability they leave today instead, if they can."""
    rules, lane, chances, leaving = desk.basis.rules, desk.lane, desk.chances, desk.question.leaving
    cause = WITHDRAWAL if leaving == WITHDRAWS_TODAY else RETIREMENT
    chances.possible[cause], lane.whole_year = True, False
    lane.on_birthday = lane.year if lane.year > lane.first_year or role.in_payment else NONE
    chance, early = chances.chance[cause], lane.year < lane.retirement_age
    for at in range(lane.size):
        lane.exit_age[at] = lane.begin[at] = lane.end[at] = max(float(lane.year), lane.start[at])
        chance[at] = chances.staying[at] = chances.in_service[at]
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

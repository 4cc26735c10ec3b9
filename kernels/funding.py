"""The annuities that spread a level cost over service: ä, and ˢä, which weights it by pay.

Instalments fall due from the start, or from a later horizon, and each pays for the time until the next or
until the retirement age. l is linear within each piece of a year.
"""

import numpy as np

from kernels.arithmetic import clip, only_if, snap
from kernels.arrays import Floats
from kernels.basis.layout import Role
from kernels.held import hold
from kernels.interest import set_discounts
from kernels.lanes import BEFORE_BIRTH, PIECES, Desk, Lanes, Pay, copy
from kernels.loader.decorators import inner
from kernels.pay import paid_since


@inner
def pay_between(lane: Lanes, pay: Pay, year: int, at: int, begin: float, end: float) -> float:
    """For each 1 of today's salary. `begin` is in this year of age, and `end` at most a year later."""
    row, rise = BEFORE_BIRTH + year, year + lane.rise_phase[at]
    return (paid_since(pay, row, at, end - rise) - paid_since(pay, row, at, begin - rise)) * pay.per_salary[
        at
    ]


@inner
def _set_payers(desk: Desk, role: Role, ages: Floats, out: Floats) -> None:
    """v × the chance of being in service, with the partners alive, at these ages of the year just walked."""
    lane, year, discount = desk.lane, float(desk.lane.year), desk.lane.window
    set_discounts(desk.basis.rules, lane, desk.discounts, ages, False, discount)
    copy(desk.chances.at_cut[0], lane, out)
    for piece in range(PIECES):
        if lane.has_piece[piece] or desk.basis.rules.timed_exits:
            begins, ends, first, last = (
                lane.cut[piece],
                lane.cut[piece + 1],
                desk.chances.at_cut[piece],
                desk.chances.at_cut[piece + 1],
            )
            for at in range(lane.size):
                part = clip((ages[at] - begins[at]) / (ends[at] - begins[at]), 0.0, 1.0)
                out[at] += only_if(part != 0.0, part * (last[at] - first[at]))
    for at in range(lane.size):
        out[at] *= discount[at]
    if lane.joint:
        held = desk.held[len(desk.held) - 1]
        for birthday in range(lane.year, lane.year + 2):
            hold(desk, held, role.partners_column, birthday, True)
        first, middle, last = (
            held.value[lane.year % 2],
            held.timed[lane.year % 2],
            held.value[1 - lane.year % 2],
        )
        for at in range(lane.size):
            s = ages[at] - year
            bend = 2.0 * (first[at] + last[at]) - 4.0 * middle[at]
            out[at] *= first[at] + s * (last[at] - first[at]) - s * (1.0 - s) * bend


@inner
def add_instalments(desk: Desk, role: Role) -> None:
    """Those that fall in the year just walked."""
    rules, lane, year = desk.basis.rules, desk.lane, desk.lane.year
    period, retires = 1.0 / rules.funding_payments, float(lane.retirement_age)
    # Woolhouse's formula takes D, not l, to be linear.
    woolhouse = rules.woolhouse and rules.funding_payments > 1
    if woolhouse:
        for at in range(lane.size):
            lane.due[at] = year + 1.0
        _set_payers(desk, role, lane.cut[0], lane.first_payers)
        _set_payers(desk, role, lane.due, lane.last_payers)
    for horizon in range(desk.question.annuities):
        ahead, level, by_pay = (
            desk.question.horizon[horizon],
            desk.funding.level[horizon],
            desk.funding.by_pay[horizon],
        )
        if lane.first_year + ahead >= year + 1:
            continue
        for instalment in range(rules.funding_payments):
            offset = ahead + snap(instalment * period)
            for at in range(lane.size):
                first = lane.start[at] + offset
                lane.due[at] = first + np.ceil(year - first)
            if woolhouse:
                for at in range(lane.size):
                    part = (lane.due[at] - lane.cut[0, at]) / (year + 1.0 - lane.cut[0, at])
                    lane.payers[at] = lane.first_payers[at] + part * (
                        lane.last_payers[at] - lane.first_payers[at]
                    )
            else:
                _set_payers(desk, role, lane.due, lane.payers)
            for at in range(lane.size):
                due, payers = lane.due[at], lane.payers[at]
                size, paying = min(period, retires - due), due >= lane.start[at] + offset
                earns = pay_between(lane, desk.pay, year, at, due, due + size)
                level[at] += only_if(paying, payers * size)
                by_pay[at] += only_if(paying, payers * earns)

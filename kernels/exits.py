"""One moment of the general sum: every benefit that its exits pay.

value += chance × discount × value of 1 in the form × amount
"""

import numpy as np

from kernels.annuities import set_annuity
from kernels.arrays import Floats, Many
from kernels.attribution import set_earned_by_formula, set_shares
from kernels.claims import Books, collect
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.interest import set_exit_discount
from kernels.lanes import Desk, Lanes, Total, copy, fill
from kernels.layout import NONE, RETIREMENT, Payout, Role
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT
from kernels.routines import evaluate
from kernels.trace import Exit, trace_exits


@inner
def add_exits(desk: Desk, role: Role, books: Books, trace: Many[Exit]) -> None:
    lane, question = desk.lane, desk.question
    lane.shares_for, lane.names_copied = 0.0, False
    set_exit_discount(lane)
    watches = question.unpaid and lane.possible[RETIREMENT] and lane.year < lane.retirement_age
    if watches:
        fill(0.0, lane, lane.any_paid)
    for number in range(role.first_payout, role.stop_payout):
        payout = desk.basis.payouts[number]
        if not lane.possible[payout.cause]:
            continue
        eligible = desk.registers[AT_EXIT, evaluate(desk, payout.eligible, AT_EXIT)]
        if not question.traces and not _any(eligible, lane):
            continue
        amount, total = (
            desk.registers[AT_EXIT, evaluate(desk, payout.amount, AT_EXIT)],
            desk.totals[payout.slot if question.by_slot else 0],
        )
        _set_form(desk, payout)
        _add_value(lane, payout, amount, eligible, total)
        _add_earned(desk, payout, total)
        if watches and payout.cause == RETIREMENT:
            for at in range(lane.size):
                lane.any_paid[at] += lane.paid[at]
        if question.claims:
            collect(desk, books, number, payout)
        if question.traces:
            trace_exits(desk, number, payout, trace)
    if watches:
        for at in range(lane.size):
            lane.unpaid[at] += lane.chance[RETIREMENT, at] if lane.any_paid[at] == 0.0 else 0.0


@inner
def _any(tests: Floats, lane: Lanes) -> bool:
    if tests[0] != 0.0:
        return True
    some = False
    for at in range(lane.size):
        some |= tests[at] != 0.0
    return some


@inner
def _set_form(desk: Desk, payout: Payout) -> None:
    lane = desk.lane
    if payout.form == NONE:
        fill(1.0, lane, lane.annuity)
        fill(0.0, lane, lane.timed_annuity)
        return
    if payout.start_age != NONE:
        starts, stops = (
            desk.registers[AT_EXIT, evaluate(desk, payout.start_age, AT_EXIT)],
            desk.registers[AT_EXIT, evaluate(desk, payout.stop_age, AT_EXIT)],
        )
        copy(starts, lane, lane.start_age)
        copy(stops, lane, lane.stop_age)
    set_annuity(desk, payout.form, desk.question.timed)


@inner
def _add_value(lane: Lanes, payout: Payout, amount: Floats, eligible: Floats, total: Total) -> None:
    """A fault in the amount counts only if the exit can happen, and one in the column only if it pays."""
    negative = fault(NEGATIVE_AMOUNT, payout.slot, lane.year)
    undefined, chance = fault(UNDEFINED_AMOUNT, payout.slot, lane.year), lane.chance[payout.cause]
    for at in range(lane.size):
        column = chance[at] * lane.exit_discount[at] * lane.annuity[at]
        column = column if (chance[at] != 0.0) & (eligible[at] != 0.0) else 0.0
        paid = checked(amount[at] if eligible[at] == eligible[at] else np.nan, negative, undefined)
        paid = paid if column != 0.0 else 0.0
        lane.column[at], lane.paid[at] = column, paid
        total.value[at] += column * paid if paid != 0.0 else 0.0


@inner
def _add_earned(desk: Desk, payout: Payout, total: Total) -> None:
    """What is earned by each horizon, and what is earned today × the time to its payment."""
    lane, question = desk.lane, desk.question
    by_formula = lane.active and (question.accrued or payout.by_formula)
    if question.splits and by_formula:
        set_earned_by_formula(desk, payout)
        if desk.basis.rules.reads_annuities:
            _set_form(desk, payout)
    elif question.splits and lane.active:
        set_shares(desk, payout)
    for horizon in range(question.splits):
        earned, share, sums = lane.earned[horizon], lane.share[horizon], total.earned[horizon]
        if not lane.active:
            copy(lane.paid, lane, earned)
        elif not by_formula:
            for at in range(lane.size):
                earned[at] = lane.paid[at] * share[at]
        for at in range(lane.size):
            sums[at] += lane.column[at] * earned[at] if earned[at] != 0.0 else 0.0
    if question.timed:
        amount, chance = lane.earned[0] if question.splits else lane.paid, lane.chance[payout.cause]
        for at in range(lane.size):
            later = chance[at] * lane.exit_discount[at] * lane.timed_annuity[at]
            timed = (later + (lane.exit_age[at] - lane.start[at]) * lane.column[at]) * amount[at]
            lane.timed[at] += timed if amount[at] != 0.0 else 0.0

"""The member's own contributions: their balance with refund interest, and the value of those to come.

A piece's contributions are paid in its middle. They are worth c × its length × the mean of D at its ends.
"""

from kernels.arithmetic import clip, exp
from kernels.basis.faults import CONTRIBUTION, NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.basis.layout import CONTRIBUTIONS, NONE
from kernels.interest import set_discounts
from kernels.lanes import Desk, fill
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT
from kernels.routines import evaluate


@inner
def to_mid_piece(desk: Desk) -> None:
    """An exit in the middle of the piece takes the first half of its contributions, with no interest."""
    rules, lane = desk.basis.rules, desk.lane
    if rules.contribution == NONE:
        fill(0.0, lane, desk.pay.paying)
    else:
        given = desk.registers[AT_EXIT, evaluate(desk, rules.contribution, AT_EXIT)]
        negative = fault(NEGATIVE_AMOUNT, CONTRIBUTION, lane.year)
        undefined = fault(UNDEFINED_AMOUNT, CONTRIBUTION, lane.year)
        for at in range(lane.size):
            rate = checked(given[at], negative, undefined)
            desk.pay.paying[at] = rate if lane.end[at] > lane.begin[at] else 0.0
    if lane.keeps_balance:
        at_exit, force = desk.registers[AT_EXIT, CONTRIBUTIONS], rules.refund_force
        if lane.whole_year:
            fill(exp(force * 0.5), lane, lane.half_growth)
        else:
            for at in range(lane.size):
                lane.half_growth[at] = exp(force * ((lane.end[at] - lane.begin[at]) * 0.5))
        for at in range(lane.size):
            half = (lane.end[at] - lane.begin[at]) * 0.5
            at_exit[at] = desk.pay.balance[at] * lane.half_growth[at] + desk.pay.paying[at] * half


@inner
def set_saved(desk: Desk, horizon: int) -> None:
    """What had been paid by a horizon, with interest to the exit."""
    lane, ahead = desk.lane, desk.question.horizon[horizon]
    saved, out = desk.pay.saved[horizon], desk.registers[1 + horizon, CONTRIBUTIONS]
    for at in range(lane.size):
        paid_for = clip(lane.start[at] + ahead - lane.begin[at], 0.0, lane.exit_age[at] - lane.begin[at])
        out[at] = (
            saved[at] * lane.half_growth[at] + desk.pay.paying[at] * paid_for if lane.spread else saved[at]
        )


@inner
def to_end_of_piece(desk: Desk) -> None:
    lane, question = desk.lane, desk.question
    if lane.keeps_balance:
        for at in range(lane.size):
            growth = lane.half_growth[at]
            desk.pay.balance[at] = (
                desk.pay.balance[at] * growth + desk.pay.paying[at] * (lane.end[at] - lane.begin[at])
            ) * growth
        for horizon in range(desk.pay.savings):
            saved, ahead = desk.pay.saved[horizon], question.horizon[horizon]
            for at in range(lane.size):
                paid_for = clip(lane.start[at] + ahead - lane.begin[at], 0.0, lane.end[at] - lane.begin[at])
                saved[at] = (
                    saved[at] * lane.half_growth[at] + desk.pay.paying[at] * paid_for
                ) * lane.half_growth[at]
    if not desk.pay.values_contributions:
        return
    set_discounts(desk.basis.rules, lane, desk.discounts, lane.end, lane.whole_year, desk.discounts.at_end)
    if lane.year <= lane.first_year + 1:
        for at in range(lane.size):
            length, paying = lane.end[at] - lane.begin[at], desk.pay.paying[at]
            first, last = (
                desk.chances.staying[at] * desk.discounts.at_begin[at],
                desk.chances.in_service[at] * desk.discounts.at_end[at],
            )
            this_year = clip(lane.start[at] + 1.0 - lane.begin[at], 0.0, length)
            mean = first + (last - first) * this_year / (2.0 * length)
            lane.member_pays_this_year[at] += paying * this_year * mean if this_year > 0.0 else 0.0
            lane.coming_contributions[at] += paying * this_year if this_year > 0.0 else 0.0
    for at in range(lane.size):
        first, last = (
            desk.chances.staying[at] * desk.discounts.at_begin[at],
            desk.chances.in_service[at] * desk.discounts.at_end[at],
        )
        lane.member_pays[at] += desk.pay.paying[at] * (lane.end[at] - lane.begin[at]) * (first + last) * 0.5
        desk.discounts.at_begin[at] = desk.discounts.at_end[at]

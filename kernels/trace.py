"""Lists each exit with its factors, for those who want to see them."""

import numpy as np

from kernels.arrays import Many, Record
from kernels.basis.layout import ANNIVERSARY, LAST_AGE, NONE, PAY, Payout
from kernels.held import window_at
from kernels.lanes import Desk
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT


class Exit(Record):
    """Times are years from the member's start. An exit at one moment begins and ends then."""

    row: int
    payout: int
    year_of_age: int
    at_close: bool  # it belongs to the time before it: an award, or an exit at a year's end
    begin: float
    time: float
    end: float
    starts: float  # when its pension does
    stops: float  # when a formula ends it, or infinity
    pay: float
    in_service: float
    chance: float
    amount: float
    annuity: float
    discount: float
    earned: float  # of the amount, by the first horizon
    earned_next: float


@inner
def trace_exits(desk: Desk, number: int, payout: Payout, out: Many[Exit]) -> None:
    """Counts those that there is no room for."""
    lane, splits = desk.lane, desk.question.splits
    for at in range(lane.members):
        age = lane.exit_age[at]
        begin = lane.begin[at] if lane.spread else age
        if desk.chances.chance[payout.cause, at] == 0.0 or begin - lane.start[at] > desk.question.trace_until:
            continue
        lane.traced += 1
        if lane.traced > len(out):
            continue
        kept, start, starts, stops = out[lane.traced - 1], lane.start[at], age, np.inf
        if payout.form != NONE:
            form = desk.basis.forms[payout.form]
            if form.deferred:
                starts = max(age, lane.retirement_age)
            elif form.windowed:
                first, stop = window_at(lane, form, at, lane.year)
                starts = max(age, first)
                if stop <= LAST_AGE:
                    stops = stop + (age - lane.year if form.rises_while_waiting else 0.0)
        kept.row, kept.payout, kept.year_of_age = lane.row[at], number, lane.year
        kept.at_close = payout.cause == ANNIVERSARY or lane.on_birthday > lane.year
        kept.begin, kept.time, kept.end = (
            begin - start,
            age - start,
            (lane.end[at] if lane.spread else age) - start,
        )
        kept.starts, kept.stops = starts - start, stops - start
        kept.pay = desk.registers[AT_EXIT, PAY, at] if lane.active else 0.0
        kept.in_service, kept.chance = (
            desk.chances.staying[at] if lane.active else 1.0,
            desk.chances.chance[payout.cause, at],
        )
        kept.amount, kept.annuity, kept.discount = (
            lane.paid[at],
            1.0 if payout.form == NONE else lane.annuity[at],
            desk.discounts.at_exit[at],
        )
        kept.earned = lane.earned[0, at] if splits else 0.0
        kept.earned_next = lane.earned[1, at] if splits > 1 else 0.0

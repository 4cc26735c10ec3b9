"""How much of a benefit has been earned by each horizon: by service, or by its formula."""

from kernels.arithmetic import clip
from kernels.arrays import Floats
from kernels.contributions import set_saved
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.lanes import Desk, Lanes, copy, fill
from kernels.layout import (
    AGE,
    ANNIVERSARY,
    AVERAGES,
    CAREER_AVERAGE_PAY,
    MARRIED_NOW,
    PAY,
    YEARS_AHEAD,
    Payout,
)
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT, set_names
from kernels.routines import evaluate


@inner
def set_shares(desk: Desk, payout: Payout) -> None:
    """Service to each horizon over service at the exit, both counted within the years that earn it."""
    lane, limit, from_hire = desk.lane, payout.attribution_years, payout.from_hire
    if lane.shares_for == (-limit if from_hire else limit):
        return
    lane.shares_for = -limit if from_hire else limit
    if not lane.active:
        for horizon in range(desk.question.splits):
            fill(1.0, lane, lane.share[horizon])
        return
    for at in range(lane.size):
        period = min(lane.exit_age[at] - lane.hired[at], limit)
        lane.period[at], lane.per_period[at] = period, 1.0 / period
        lane.served[at] = lane.start[at] - (lane.hired[at] if from_hire else lane.exit_age[at] - period)
    for horizon in range(desk.question.splits):
        share, ahead = lane.share[horizon], desk.question.horizon[horizon]
        # An exit on the day of hire has no service to spread over. It belongs to the coming year's cost.
        at_hire = 1.0 if ahead > 0.0 or lane.year >= lane.retirement_age else 0.0
        for at in range(lane.size):
            served, period = lane.served[at] + ahead, lane.period[at]
            part = clip(served * lane.per_period[at], 0.0, 1.0)
            share[at] = max(part, 0.0 if served < period else 1.0) if period > 0.0 else at_hire


@inner
def is_by_formula(desk: Desk, payout: Payout) -> bool:
    return desk.lane.active and (desk.question.accrued or payout.by_formula)


@inner
def set_earned_by_service(desk: Desk, payout: Payout) -> None:
    """Of the amount itself, for the cash flows and the trace."""
    lane = desk.lane
    set_shares(desk, payout)
    for horizon in range(desk.question.splits if desk.question.traces else 1):
        earned, share = lane.earned[horizon], lane.share[horizon]
        for at in range(lane.size):
            earned[at] = lane.paid[at] * share[at]


@inner
def split_pool(desk: Desk, payout: Payout) -> None:
    """Add the pooled values to the totals, with what is earned of them. `payout` is the last in the pool."""
    lane, question = desk.lane, desk.question
    total = desk.totals[payout.slot if question.by_slot else 0]
    _add_products(lane.pool, lane.ones, lane, total.value)
    if question.splits and is_by_formula(desk, payout):
        for horizon in range(question.splits):
            add_where_paid(lane.column, lane.earned[horizon], lane, total.earned[horizon])
        if question.timed:
            add_where_paid(lane.timed_column, lane.earned[0], lane, lane.timed)
        return
    if question.splits:
        set_shares(desk, payout)
    for horizon in range(question.splits):
        _add_products(lane.pool, lane.share[horizon], lane, total.earned[horizon])
    if question.timed:
        _add_products(lane.timed_pool, lane.share[0] if question.splits else lane.ones, lane, lane.timed)


@inner
def _add_products(values: Floats, shares: Floats, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] += values[at] * shares[at]


@inner
def add_where_paid(columns: Floats, amounts: Floats, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] += columns[at] * amounts[at] if amounts[at] != 0.0 else 0.0


@inner
def freeze_names(desk: Desk) -> None:
    """Give each horizon's registers the service and pay that are reached by then."""
    lane, last = desk.lane, max(desk.lane.retirement_age, desk.lane.first_year)
    for horizon in range(desk.question.splits):
        ahead = desk.question.horizon[horizon]
        for at in range(lane.size):
            lane.exit_age[at] = min(lane.start[at] + ahead, max(lane.start[at], float(last)))
        set_names(
            desk, desk.registers[1 + horizon], min(lane.first_year + int(ahead), last), lane.exit_age, False
        )


@inner
def _follow_exit(desk: Desk) -> None:
    """The names that are not frozen are those at the exit."""
    rules, lane, at_exit = desk.basis.rules, desk.lane, desk.registers[AT_EXIT]
    for horizon in range(desk.question.splits):
        registers = desk.registers[1 + horizon]
        for name in range(AVERAGES + rules.averages):
            projected = name in (YEARS_AHEAD, PAY, CAREER_AVERAGE_PAY) or name >= AVERAGES
            follows = name in (AGE, MARRIED_NOW) or (projected and not desk.question.accrued)
            if follows and (name >= AVERAGES or rules.uses[name]):
                copy(at_exit[name], lane, registers[name])
        if lane.keeps_balance:
            set_saved(desk, horizon)
    lane.names_copied = True


@inner
def set_earned_by_formula(desk: Desk, payout: Payout) -> None:
    """The amount again, on what is reached by each horizon. An award is also prorated."""
    lane, prorated = desk.lane, payout.cause == ANNIVERSARY
    if not lane.names_copied:
        _follow_exit(desk)
    if prorated:
        set_shares(desk, payout)
    negative, undefined = (
        fault(NEGATIVE_AMOUNT, payout.slot, lane.year),
        fault(UNDEFINED_AMOUNT, payout.slot, lane.year),
    )
    for horizon in range(desk.question.splits):
        so_far, ahead = (
            desk.registers[1 + horizon, evaluate(desk, payout.amount, 1 + horizon)],
            desk.question.horizon[horizon],
        )
        earned, share = lane.earned[horizon], lane.share[horizon]
        for at in range(lane.size):
            before, at_exit, part = checked(so_far[at], negative, undefined), lane.paid[at], share[at]
            amount = (
                before * (part if prorated else 1.0)
                if lane.start[at] + ahead < lane.exit_age[at]
                else at_exit
            )
            earned[at] = amount if lane.column[at] != 0.0 else 0.0

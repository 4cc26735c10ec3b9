"""How much of a benefit has been earned by each horizon: by service, or by its formula."""

from kernels.arithmetic import only_if
from kernels.arrays import Floats
from kernels.basis.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.basis.layout import (
    AGE,
    ANNIVERSARY,
    AVERAGES,
    CAREER_AVERAGE_PAY,
    MARRIED_NOW,
    PAY,
    YEARS_AHEAD,
    Payout,
)
from kernels.contributions import set_saved
from kernels.lanes import ATTRIBUTIONS, Desk, Lanes, copy, fill
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT, set_names
from kernels.routines import evaluate


@inner
def _share(served: float, period: float, per_period: float, at_hire: float) -> float:
    part = served * per_period
    part = (part if part > 0.0 else 0.0) if served < period else 1.0
    return part if period > 0.0 else at_hire


@inner
def shares_of(desk: Desk, payout: Payout) -> int:
    """Service to each horizon over service at the exit, both counted within the years that earn it.

    Returns their place in `lane.shares`, where other payouts and scenarios find them.
    """
    lane, limit, from_hire = desk.lane, payout.attribution_years, payout.from_hire
    attribution = -limit if from_hire else limit
    for place in range(lane.shares_kept):
        if lane.shares_for[place] == attribution:
            return place
    place = min(lane.shares_kept, ATTRIBUTIONS - 1)
    lane.shares_for[place], lane.shares_kept = attribution, place + 1
    shares, retired = lane.shares[place], lane.year >= lane.retirement_age
    if not lane.active:
        for horizon in range(desk.question.splits):
            fill(1.0, lane, shares[horizon])
        return place
    # Two at a time share one division. HORIZONS is even, so an odd one out has a spare beside it.
    for horizon in range(0, desk.question.splits, 2):
        sooner, later = desk.question.horizon[horizon], desk.question.horizon[horizon + 1]
        by_sooner, by_later = shares[horizon], shares[horizon + 1]
        # An exit on the day of hire has no service to spread over. It belongs to the coming year's cost.
        at_hire = 1.0 if sooner > 0.0 or retired else 0.0, 1.0 if later > 0.0 or retired else 0.0
        for at in range(lane.size):
            leaves, hired = lane.exit_age[at], lane.hired[at]
            period = min(leaves - hired, limit)
            served, per_period = lane.start[at] - (hired if from_hire else leaves - period), 1.0 / period
            by_sooner[at] = _share(served + sooner, period, per_period, at_hire[0])
            by_later[at] = _share(served + later, period, per_period, at_hire[1])
    return place


@inner
def is_by_formula(desk: Desk, payout: Payout) -> bool:
    return desk.lane.active and (desk.question.accrued or payout.by_formula)


@inner
def set_earned_by_service(desk: Desk, payout: Payout) -> None:
    """Of the amount itself, for the cash flows and the trace."""
    lane = desk.lane
    shares = lane.shares[shares_of(desk, payout)]
    for horizon in range(desk.question.splits if desk.question.traces else 1):
        earned, share = lane.earned[horizon], shares[horizon]
        for at in range(lane.size):
            earned[at] = lane.paid[at] * share[at]


@inner
def split_pool(desk: Desk, payout: Payout) -> None:
    """Add the pooled values to the totals, with what is earned of them. `payout` is the last in the pool."""
    lane, question = desk.lane, desk.question
    total = desk.totals[payout.slot if question.by_slot else 0]
    if question.splits and is_by_formula(desk, payout):
        _add_products(lane.pool, lane.ones, lane, total.value)
        for horizon in range(question.splits):
            add_where_paid(lane.column, lane.earned[horizon], lane, total.earned[horizon])
        if question.timed:
            add_where_paid(lane.timed_column, lane.earned[0], lane, lane.timed)
        return
    shares = lane.shares[shares_of(desk, payout) if question.splits else 0]
    in_one_pass = 2 if question.splits >= 2 else 0
    if in_one_pass:
        for at in range(lane.size):
            pool = lane.pool[at]
            total.value[at] += pool
            total.earned[0, at] += pool * shares[0, at]
            total.earned[1, at] += pool * shares[1, at]
    else:
        _add_products(lane.pool, lane.ones, lane, total.value)
    for horizon in range(in_one_pass, question.splits):
        _add_products(lane.pool, shares[horizon], lane, total.earned[horizon])
    if question.timed:
        _add_products(lane.timed_pool, shares[0] if question.splits else lane.ones, lane, lane.timed)


@inner
def _add_products(values: Floats, shares: Floats, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] += values[at] * shares[at]


@inner
def add_where_paid(columns: Floats, amounts: Floats, lane: Lanes, out: Floats) -> None:
    for at in range(lane.size):
        out[at] += only_if(amounts[at] != 0.0, columns[at] * amounts[at])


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
    shares = lane.shares[shares_of(desk, payout) if prorated else 0]
    negative, undefined = (
        fault(NEGATIVE_AMOUNT, payout.slot, lane.year),
        fault(UNDEFINED_AMOUNT, payout.slot, lane.year),
    )
    for horizon in range(desk.question.splits):
        so_far, ahead = (
            desk.registers[1 + horizon, evaluate(desk, payout.amount, 1 + horizon)],
            desk.question.horizon[horizon],
        )
        earned, share = lane.earned[horizon], shares[horizon]
        for at in range(lane.size):
            before, at_exit, part = checked(so_far[at], negative, undefined), lane.paid[at], share[at]
            amount = (
                before * (part if prorated else 1.0)
                if lane.start[at] + ahead < lane.exit_age[at]
                else at_exit
            )
            earned[at] = amount if lane.column[at] != 0.0 else 0.0

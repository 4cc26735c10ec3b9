"""How much of a benefit has been earned by each horizon: by service, or by its formula."""

from kernels.arithmetic import clip
from kernels.contributions import set_saved
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.lanes import Desk, copy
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
    for at in range(lane.size):
        period = min(lane.exit_age[at] - lane.hired[at], limit)
        lane.period[at], lane.per_period[at] = period, 1.0 / period
        lane.served[at] = lane.start[at] - (lane.hired[at] if from_hire else lane.exit_age[at] - period)
    for horizon in range(desk.question.splits):
        share, ahead = lane.share[horizon], desk.question.horizon[horizon]
        # An exit on the day of hire has no service to spread over. It belongs to the coming year's cost.
        at_hire = 1.0 if ahead > 0.0 or lane.year >= lane.retirement_age else 0.0
        for at in range(lane.size):
            served, period, part = lane.served[at] + ahead, lane.period[at], lane.per_period[at]
            part = clip(served * part, 0.0, 1.0) if served < period else 1.0
            share[at] = part if period > 0.0 else at_hire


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

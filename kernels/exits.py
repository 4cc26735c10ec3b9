"""One moment of the general sum: every benefit that its exits pay.

value += chance × discount × value of 1 in the form × amount
"""

from kernels.arithmetic import only_if
from kernels.arrays import Floats, Many
from kernels.attribution import is_by_formula, set_earned_by_formula, set_earned_by_service, split_pool
from kernels.basis.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, checked, fault
from kernels.basis.layout import NONE, RETIREMENT, Payout, Role
from kernels.claims import Books, collect
from kernels.held import set_annuity
from kernels.interest import set_discounts
from kernels.lanes import Desk, Lanes, copy, fill
from kernels.loader.decorators import inner
from kernels.names import AT_EXIT
from kernels.routines import evaluate
from kernels.trace import Exit, trace_exits


@inner
def add_exits(desk: Desk, role: Role, books: Books, trace: Many[Exit]) -> None:
    lane, question, payouts = desk.lane, desk.question, desk.basis.payouts
    lane.names_copied = False
    alike = lane.on_birthday != NONE or (lane.whole_year and lane.spread)
    if question.own_discounts:
        set_discounts(desk.basis.rules, lane, desk.discounts, lane.exit_age, alike, desk.discounts.at_exit)
    watches = question.unpaid and desk.chances.possible[RETIREMENT] and lane.year < lane.retirement_age
    if watches:
        fill(0.0, lane, lane.any_paid)
    pooled = NONE
    for number in range(role.first_payout, role.stop_payout):
        payout = payouts[number]
        if not desk.chances.possible[payout.cause]:
            continue
        eligible = desk.registers[AT_EXIT, evaluate(desk, payout.eligible, AT_EXIT)]
        if not question.traces and not _any(eligible, lane):
            continue
        if pooled != NONE and not _are_pooled(desk, payouts[pooled], payout):
            split_pool(desk, payouts[pooled])
            pooled = NONE
        amount = desk.registers[AT_EXIT, evaluate(desk, payout.amount, AT_EXIT)]
        _set_form(desk, payout)
        _add_to_pool(desk, payout, amount, eligible, pooled == NONE)
        pooled = number
        if question.splits and is_by_formula(desk, payout):
            _set_earned(desk, payout)
        if watches and payout.cause == RETIREMENT:
            for at in range(lane.size):
                lane.any_paid[at] += lane.paid[at]
        if question.splits and (question.claims or question.traces) and not is_by_formula(desk, payout):
            set_earned_by_service(desk, payout)
        if question.claims:
            collect(desk, books, number, payout)
        if question.traces:
            trace_exits(desk, number, payout, trace)
    if pooled != NONE:
        split_pool(desk, payouts[pooled])
    if watches:
        for at in range(lane.size):
            lane.unpaid[at] += desk.chances.chance[RETIREMENT, at] if lane.any_paid[at] == 0.0 else 0.0


@inner
def _are_pooled(desk: Desk, first: Payout, second: Payout) -> bool:
    """Payouts that are earned alike and reported together are split between past and future only once."""
    if desk.question.by_slot and first.slot != second.slot:
        return False
    alike = first.attribution_years == second.attribution_years and first.from_hire == second.from_hire
    return not desk.question.splits or (
        alike and not is_by_formula(desk, first) and not is_by_formula(desk, second)
    )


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
        return
    if payout.start_age != NONE:
        copy(desk.registers[AT_EXIT, evaluate(desk, payout.stop_age, AT_EXIT)], lane, lane.window)
        copy(desk.registers[AT_EXIT, evaluate(desk, payout.start_age, AT_EXIT)], lane, lane.start_age)
        copy(lane.window, lane, lane.stop_age)
    set_annuity(desk, payout.form, desk.question.timed)


@inner
def _add_to_pool(desk: Desk, payout: Payout, amount: Floats, eligible: Floats, opens: bool) -> None:
    """A fault in the amount counts only if the exit can happen, and one in the column only if it pays."""
    lane = desk.lane
    negative = fault(NEGATIVE_AMOUNT, payout.slot, lane.year)
    undefined, leaving = fault(UNDEFINED_AMOUNT, payout.slot, lane.year), desk.chances.chance[payout.cause]
    annuities = lane.ones if payout.form == NONE else lane.annuity
    for at in range(lane.size):
        chance, allowed, given, before = leaving[at], eligible[at], amount[at], lane.pool[at]
        column = chance * desk.discounts.at_exit[at] * annuities[at]
        column = lane.column[at] = only_if((chance != 0.0) & (allowed != 0.0), column)
        # Times 0, an undefined test makes the amount undefined.
        paid = checked(given + 0.0 * allowed, negative, undefined)
        paid = lane.paid[at] = only_if(column != 0.0, paid)
        lane.pool[at] = only_if(not opens, before) + only_if(paid != 0.0, column * paid)
    if not desk.question.timed:
        return
    later = lane.zeros if payout.form == NONE else lane.timed_annuity
    for at in range(lane.size):
        paid, timed_column = lane.paid[at], leaving[at] * desk.discounts.at_exit[at] * later[at]
        timed_column += (lane.exit_age[at] - lane.start[at]) * lane.column[at]
        lane.timed_column[at] = timed_column
        before = only_if(not opens, lane.timed_pool[at])
        lane.timed_pool[at] = before + only_if(paid != 0.0, timed_column * paid)


@inner
def _set_earned(desk: Desk, payout: Payout) -> None:
    set_earned_by_formula(desk, payout)
    if desk.basis.rules.reads_annuities:
        _set_form(desk, payout)  # which the formula has overwritten

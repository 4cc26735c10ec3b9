"""The general sum: over every exit and benefit, the profile's column × the member's amount.

Beside each value it gives the part that is earned by each horizon: today, a year on, and so forth.
The unit credit methods read al from the first horizon, and nc from the step to the second.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Floats3, Floats4, Ints, Rows
from kernels.blocks import BEGIN, END, WHOLE_AGE, Blocks, fill_blend
from kernels.career import (
    EARNED_SHARE,
    EXIT_AGE,
    HIRED,
    PART,
    START,
    STATE_AGE,
    TIMED_WEIGHT,
    UNIT,
    WEIGHT,
    Scratch,
    gather,
    load_ages,
    load_careers,
    open_savings,
    save_year,
    set_career,
    set_contributions,
    set_exit,
    set_refund_growth,
)
from kernels.compiler import inner, kernel
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, fault
from kernels.formula import ABSENT, CONTRIBUTIONS, ELIGIBLE, FIRST_STEP, LAST_STEP, RESULT, Program, run
from kernels.layout import (
    ACTIVE,
    ATTRIBUTION_YEARS,
    BY_FORMULA,
    EXITS,
    FUNDING_SLOT,
    LAST_AGE,
    MARRIED_SHARE,
    PAY_INDEX,
    RETIREMENT,
    Basis,
    Lives,
    Profiles,
)
from kernels.profiles import slots_of

# Measures. TIMED weights what is earned today by the time to payment, or the whole value if there is no
# horizon. EARNED is today's; each later one is what that year adds.
VALUE, TIMED, EARNED = range(3)
# Rows of `Sums.funding`, after those of `Profiles.funding`.
MEMBER_PAYS, MEMBER_PAYS_THIS_YEAR, MEMBER_PAYS_NOW, PAY_UNIT = range(3, 7)
FUNDING_ROWS = 7
# The trace of one exit: its amount, the part earned by the first two horizons, the age and the year's pay.
TRACE_AMOUNT, TRACE_EARNED, TRACE_EARNED_NEXT, TRACE_AGE, TRACE_PAY = range(5)
TRACE_FIELDS = 5
_AMOUNT, _WEIGHT, _TIMED_WEIGHT = range(3)


class Sums(NamedTuple):
    """The results, by row. `funding` and `trace` are empty unless they are wanted."""

    totals: Floats3  # slot (or one for all slots), measure, row
    funding: Floats2
    trace: Floats4  # row, slot, years before the last exit, field


class Exit(NamedTuple):
    """One step of a block's sum."""

    whole_age: int  # the block's
    year: int  # of age
    step: int  # years before the last exit
    sex: int
    todays_pay: int  # `tuc`: amounts are earned on the pay reached by the horizon


@kernel
def add_up(
    basis: Basis,
    program: Program,
    lives: Lives,
    blocks: Blocks,
    profiles: Profiles,
    todays_pay: int,
    scratch: Scratch,
    sums: Sums,
) -> int:
    columns = profiles.exits
    for number in range(len(blocks.table)):
        block = blocks.table[number]
        rows, whole_age = blocks.order[block[BEGIN] : block[END]], block[WHOLE_AGE]
        lanes, status, sex = len(rows), int(lives.status[rows[0]]), int(lives.sex[rows[0]])
        low, high = slots_of(status, basis.benefits)
        active = status == ACTIVE
        last = (
            max(int(lives.retirement_age[rows[0]]), whole_age)
            if active and not basis.leave_now
            else whole_age
        )
        load_ages(lives, rows, whole_age, scratch.lane)
        for slot in range(low, high):
            _clear(scratch.totals[slot], lanes)
        if len(sums.funding):
            _clear(scratch.funding, lanes)
        if active:
            load_careers(basis.pay[sex], lives, program, rows, whole_age, scratch)
            saves = program.formulas[basis.benefits + FUNDING_SLOT, RESULT] != ABSENT
            if saves or program.uses >> CONTRIBUTIONS & 1:
                final = Exit(whole_age, last, 0, sex, todays_pay)
                _contribute(basis, program, lives, block, blocks, columns, final, scratch)

        for year in range(max(whole_age, last + 1 - columns.shape[1]), last + 1):
            at = Exit(whole_age, year, last - year, sex, todays_pay)
            if active:
                _set_names(basis, program, at, basis.exit_time if at.step else 0.0, scratch, lanes)
            for slot in range(low, high):
                if not _may_pay(basis, slot, at.step):
                    continue
                here = scratch.exit[slot]
                for timed in range(2):
                    column = columns[:, at.step, slot, timed]
                    fill_blend(column, block, blocks, scratch.lane[PART], here[_WEIGHT + timed, :lanes])
                if active:
                    _fill_amount(program, slot, year, scratch.registers, here, lanes)
                else:
                    gather(lives.pension, rows, 0.0, here[_AMOUNT])
                _add_value(here, scratch.totals[slot], lanes)
                if not active or scratch.totals.shape[1] == EARNED:
                    _add_product(here[_TIMED_WEIGHT], here[_AMOUNT], scratch.totals[slot, TIMED, :lanes])
                for lane in range(lanes if len(sums.trace) else 0):
                    kept = sums.trace[rows[lane], slot, at.step]
                    kept[TRACE_AMOUNT] = kept[TRACE_EARNED] = kept[TRACE_EARNED_NEXT] = here[_AMOUNT, lane]
                    kept[TRACE_AGE] = scratch.lane[EXIT_AGE if active else START, lane]
                    kept[TRACE_PAY] = (
                        scratch.lane[UNIT, lane] * basis.pay[sex, PAY_INDEX, year] if active else 0.0
                    )
            for horizon in range(scratch.totals.shape[1] - EARNED if active else 0):
                _add_earned(basis, program, at, horizon, rows, scratch, sums.trace)

        _store(scratch.totals[low:high], low, active, rows, sums.totals)
        if len(sums.funding) and active:
            _add_annuities(profiles.funding, block, blocks, scratch, lanes)
        for row in range(len(sums.funding)):
            _scatter(scratch.funding[row], rows, sums.funding[row])
    return 0


@inner
def _clear(vectors: Floats2, lanes: int) -> None:
    for row in range(len(vectors)):
        for lane in range(lanes):
            vectors[row, lane] = 0.0


@inner
def _scatter(values: Floats, rows: Rows, out: Floats) -> None:
    for lane in range(len(rows)):
        out[rows[lane]] = values[lane]


@inner
def _may_pay(basis: Basis, slot: int, step: int) -> bool:
    if step:
        return bool(basis.early_exits & int(basis.terms[slot, EXITS]))
    return bool(basis.leave_now or int(basis.terms[slot, EXITS]) >> RETIREMENT & 1)


@inner
def _set_names(basis: Basis, program: Program, at: Exit, moment: float, scratch: Scratch, lanes: int) -> None:
    married = basis.rates[MARRIED_SHARE, at.sex, 0, min(at.year, LAST_AGE)]
    set_exit(at.year, moment, at.step == 0, program.uses, 1.0 if married > 1.0 else married, scratch, lanes)
    ages = scratch.lane[EXIT_AGE, :lanes]
    set_career(basis.pay[at.sex], at.year, ages, True, moment > 0.0, program.uses, scratch)
    if program.uses >> CONTRIBUTIONS & 1:
        set_refund_growth(at.year + moment, 1.0 + basis.refund_interest, scratch, lanes)
        set_contributions(at.year, ages, scratch)


@inner
def _evaluate(program: Program, slot: int, which: int, registers: Floats2, lanes: int) -> int:
    """Run a slot's amount or eligibility formula, and return the register that holds the result."""
    formula = program.formulas[slot, which:]
    run(program.steps[formula[FIRST_STEP] : formula[LAST_STEP]], program.lookups, registers, lanes)
    return formula[RESULT]


@inner
def _compute(program: Program, slot: int, year: int, registers: Floats2, out: Floats) -> None:
    amount = registers[_evaluate(program, slot, FIRST_STEP, registers, len(out))]
    negative, undefined = fault(NEGATIVE_AMOUNT, slot, year), fault(UNDEFINED_AMOUNT, slot, year)
    for lane in range(len(out)):
        value = amount[lane] if amount[lane] < np.inf else undefined
        out[lane] = negative if amount[lane] < 0.0 else value


@inner
def _fill_amount(
    program: Program, slot: int, year: int, registers: Floats2, here: Floats2, lanes: int
) -> None:
    _compute(program, slot, year, registers, here[_AMOUNT, :lanes])
    if program.formulas[slot, ELIGIBLE + RESULT] != ABSENT:
        eligible = registers[_evaluate(program, slot, ELIGIBLE, registers, lanes)]
        amount, weight, undefined = here[_AMOUNT], here[_WEIGHT], fault(UNDEFINED_AMOUNT, slot, year)
        for lane in range(lanes):
            amount[lane] = amount[lane] if eligible[lane] == eligible[lane] else undefined
            weight[lane] = weight[lane] if eligible[lane] != 0.0 else 0.0


@inner
def _add_value(here: Floats2, totals: Floats2, lanes: int) -> None:
    """A fault in the amount counts only if the exit can happen, and one in the column only if it pays."""
    amount, weight, timed, value = here[_AMOUNT], here[_WEIGHT], here[_TIMED_WEIGHT], totals[VALUE]
    for lane in range(lanes):
        idle = (weight[lane] == 0.0) | ((amount[lane] == 0.0) & (weight[lane] != weight[lane]))
        amount[lane] = 0.0 if idle else amount[lane]
        weight[lane] = 0.0 if idle else weight[lane]
        timed[lane] = 0.0 if idle else timed[lane]
    for lane in range(lanes):
        value[lane] += weight[lane] * amount[lane]


@inner
def _fill_earned_share(at: Exit, horizon: int, limit: float, lane: Floats2, lanes: int) -> None:
    """Service to the horizon over service at the exit, both counted within the last `limit` years."""
    exit_age, start, hired, share = lane[EXIT_AGE], lane[START], lane[HIRED], lane[EARNED_SHARE]
    # An exit on the day of hire has no service to spread over. It belongs to the coming year's cost.
    at_once = 1.0 if horizon or at.step == 0 else 0.0
    for row in range(lanes):
        period, to_go = min(exit_age[row] - hired[row], limit), max(exit_age[row] - start[row] - horizon, 0.0)
        share[row] = max(period - to_go, 0.0) / period if period > 0.0 else at_once


@inner
def _add_earned(
    basis: Basis, program: Program, at: Exit, horizon: int, rows: Rows, scratch: Scratch, trace: Floats4
) -> None:
    lane, lanes, earned = scratch.lane, len(rows), scratch.lane[WEIGHT]
    year = at.whole_age + horizon
    shares_for, names_set = 0.0, False
    for slot in range(basis.benefits):
        if not _may_pay(basis, slot, at.step):
            continue
        amount, weight = scratch.exit[slot, _AMOUNT], scratch.exit[slot, _WEIGHT]
        if year <= at.year and (at.todays_pay or basis.terms[slot, BY_FORMULA]):
            ages = lane[STATE_AGE, :lanes]
            if not names_set:
                for row in range(lanes):
                    ages[row] = lane[START, row] + horizon
                set_career(basis.pay[at.sex], year, ages, at.todays_pay > 0, False, program.uses, scratch)
                if program.uses >> CONTRIBUTIONS & 1:
                    set_contributions(year, ages, scratch)
                names_set = True
            _compute(program, slot, year, scratch.registers, earned[:lanes])
            for row in range(lanes):
                earned[row] = (
                    earned[row] if (ages[row] < lane[EXIT_AGE, row]) & (weight[row] != 0.0) else amount[row]
                )
        else:
            if shares_for != basis.terms[slot, ATTRIBUTION_YEARS]:
                shares_for = basis.terms[slot, ATTRIBUTION_YEARS]
                _fill_earned_share(at, horizon, shares_for, lane, lanes)
            for row in range(lanes):
                earned[row] = amount[row] * lane[EARNED_SHARE, row]
        _add_product(weight, earned, scratch.totals[slot, EARNED + horizon, :lanes])
        if horizon == 0:
            _add_product(scratch.exit[slot, _TIMED_WEIGHT], earned, scratch.totals[slot, TIMED, :lanes])
        for row in range(lanes if len(trace) and horizon < 2 else 0):
            trace[rows[row], slot, at.step, TRACE_EARNED + horizon] = earned[row]


@inner
def _add_product(weight: Floats, amount: Floats, total: Floats) -> None:
    for lane in range(len(total)):
        total[lane] += weight[lane] * amount[lane]


@inner
def _contribute(
    basis: Basis,
    program: Program,
    lives: Lives,
    block: Ints,
    blocks: Blocks,
    columns: Floats4,
    final: Exit,
    scratch: Scratch,
) -> None:
    """Project the members' own contributions, and value those still to come."""
    rows, slot = blocks.order[block[BEGIN] : block[END]], basis.benefits + FUNDING_SLOT
    lanes, growth = len(rows), 1.0 + basis.refund_interest
    paid, weight = scratch.exit[slot, _AMOUNT, :lanes], scratch.lane[TIMED_WEIGHT, :lanes]
    pays = program.formulas[slot, RESULT] != ABSENT
    for year in range(open_savings(lives, rows, growth, scratch), final.year + 1):
        step = final.year - year
        if pays and step:
            _set_names(
                basis,
                program,
                Exit(final.whole_age, year, step, final.sex, final.todays_pay),
                0.5,
                scratch,
                lanes,
            )
            _compute(program, slot, year, scratch.registers, paid)
        else:
            _clear(scratch.exit[slot], lanes)
        save_year(year, paid, growth, scratch)
        for lane in range(lanes):
            share = 1.0 - abs(scratch.lane[START, lane] - year)
            scratch.funding[MEMBER_PAYS_NOW, lane] += share * paid[lane] if share > 0.0 else 0.0
        for first_year in range(2 if pays and step and year >= final.whole_age else 0):
            column = columns[:, step, slot, first_year]
            fill_blend(column, block, blocks, scratch.lane[PART], weight)
            _add_product(weight, paid, scratch.funding[MEMBER_PAYS + first_year, :lanes])


@inner
def _add_annuities(annuities: Floats2, block: Ints, blocks: Blocks, scratch: Scratch, lanes: int) -> None:
    for column in range(annuities.shape[1]):
        fill_blend(annuities[:, column], block, blocks, scratch.lane[PART], scratch.funding[column, :lanes])
    for lane in range(lanes):
        scratch.funding[PAY_UNIT, lane] = scratch.lane[UNIT, lane]


@inner
def _store(totals: Floats3, first_slot: int, active: bool, rows: Rows, out: Floats3) -> None:
    by_slot = len(out) > 1
    for slot in range(len(totals)):
        own = totals[slot]
        for measure in range(len(own) - 1, EARNED if active else len(own), -1):
            for lane in range(len(rows)):
                own[measure, lane] -= own[measure - 1, lane]
        if not active and len(own) > EARNED:
            for lane in range(len(rows)):
                own[EARNED, lane] = own[VALUE, lane]
        for measure in range(len(own) if slot and not by_slot else 0):
            for lane in range(len(rows)):
                totals[0, measure, lane] += own[measure, lane]
    for slot in range(len(totals) if by_slot else 1):
        for measure in range(totals.shape[1]):
            _scatter(totals[slot, measure], rows, out[first_slot + slot if by_slot else 0, measure])

"""The general sum: over every exit and benefit, the profile's column × the member's amount.

Beside each value it gives the part that is earned by each horizon: today, a year on, and so forth.
The unit credit methods read al from the first horizon, and nc from the step to the second.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Floats3, Floats4, Ints, Ints2, Rows
from kernels.blocks import BEGIN, END, KIND, LANES, OLDER, ONE_AGE, WHOLE_AGE, YOUNGER, Blocks, fill_blend
from kernels.career import (
    EXIT_AGE,
    HIRED,
    PAID,
    PART,
    POOL,
    SPARE,
    START,
    STATE_AGE,
    TIMED_POOL,
    UNIT,
    WIDTH,
    Scratch,
    gather,
    is_unbroken,
    load_ages,
    load_careers,
    open_savings,
    save_year,
    set_career,
    set_contributions,
    set_exit,
    set_refund_growth,
)
from kernels.compiler import inner, kernel, prefetch
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, fault
from kernels.formula import ABSENT, AMOUNT, CONTRIBUTIONS, ELIGIBLE, PENSION, Program, run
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
from kernels.weighing import EARNED, TIMED, VALUE, Weights, add_weighed, attribute_pool, earned_share

# Rows of `Sums.funding`, after those of `Profiles.funding`.
MEMBER_PAYS, MEMBER_PAYS_THIS_YEAR, MEMBER_PAYS_NOW, PAY_UNIT = range(3, 7)
FUNDING_ROWS = 7
# The trace of one exit: its amount, the part earned by the first two horizons, the age and the year's pay.
TRACE_AMOUNT, TRACE_EARNED, TRACE_EARNED_NEXT, TRACE_AGE, TRACE_PAY = range(5)
TRACE_FIELDS = 5
# Rows of a slot in `Scratch.exit`.
_WEIGHT, _TIMED_WEIGHT, _AMOUNT, _ELIGIBLE = range(4)
EXIT_ROWS = 4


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
    lanes: int  # the rows, and a few spare that fill the last vector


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
    """With `todays_pay`, as under `tuc`, every amount is earned by its formula on the pay reached so far."""
    columns, lane, registers = profiles.exits, scratch.lane, scratch.registers
    horizons, by_slot = sums.totals.shape[1] - EARNED, len(sums.totals) > 1
    for number in range(len(blocks.table)):
        block = blocks.table[number]
        rows, whole_age = blocks.order[block[BEGIN] : block[END]], block[WHOLE_AGE]
        lanes, status, sex = (
            (len(rows) + WIDTH - 1) & -WIDTH,
            int(lives.status[rows[0]]),
            int(lives.sex[rows[0]]),
        )
        low, high = slots_of(status, basis.benefits)
        active, cells = status == ACTIVE, scratch.cells[: len(rows)]
        part = lane[PART, :lanes]
        last = (
            max(int(lives.retirement_age[rows[0]]), whole_age)
            if active and not basis.leave_now
            else whole_age
        )
        load_ages(lives, rows, lane, cells, lanes)
        # Rows that are taken in order are limited by memory, so the next block's are asked for early.
        coming = range(block[END], block[END] + LANES * is_unbroken(rows), WIDTH)
        for values in (lives.age, lives.service, lives.salary):
            for place in coming:
                prefetch(values, place)
        for slot in range(low if by_slot else 0, high if by_slot else 1):
            _clear(scratch.totals[slot], lanes)
        _clear(scratch.funding[: len(sums.funding)], lanes)
        load_careers(basis.pay[sex], lives, program, rows, scratch, lanes)
        saves = program.results[basis.benefits + FUNDING_SLOT, AMOUNT] != ABSENT
        if not active:
            gather(lives.pension, rows, 0.0, registers[PENSION])
        elif saves or program.uses >> CONTRIBUTIONS & 1:
            _contribute(
                basis, program, lives, block, blocks, columns, Exit(whole_age, last, 0, sex, lanes), scratch
            )

        for measure in range(sums.totals.shape[1]):
            for place in coming:
                prefetch(sums.totals[0, measure], place)
        for year in range(max(whole_age, last + 1 - columns.shape[1]), last + 1):
            at = Exit(whole_age, year, last - year, sex, lanes)
            _set_names(basis, program, at, basis.exit_time if at.step else 0.0, scratch)
            may_retire = at.step == 0 or basis.early_exits >> RETIREMENT & 1
            steps = program.steps[: (program.benefit_steps if may_retire else program.early_steps) * active]
            run(steps, program.lookups, registers, lanes)
            pooled, any_by_formula = ABSENT, False
            for slot in range(low, high + 1):
                limit = basis.terms[slot, ATTRIBUTION_YEARS]
                if pooled != ABSENT and (
                    slot == high or by_slot or limit != basis.terms[pooled, ATTRIBUTION_YEARS]
                ):
                    totals, pooled_limit = (
                        scratch.totals[pooled * by_slot],
                        basis.terms[pooled, ATTRIBUTION_YEARS],
                    )
                    attribute_pool(lane, horizons, pooled_limit, at.step == 0, totals, lanes)
                    pooled = ABSENT
                if slot == high or not _may_pay(
                    basis.terms, basis.early_exits, basis.leave_now, slot, at.step
                ):
                    continue
                amount, eligible = (
                    registers[program.results[slot, AMOUNT]],
                    registers[program.results[slot, ELIGIBLE]],
                )
                here, value, timed = scratch.exit[slot], lane[POOL], lane[TIMED_POOL]
                by_formula = (
                    active and horizons > 0 and (todays_pay != 0 or basis.terms[slot, BY_FORMULA] != 0.0)
                )
                weight, timed_weight = _weights(
                    columns[:, at.step, slot], block, blocks, cells, part, by_formula, here
                )
                if by_formula:
                    for row in range(lanes):
                        here[_AMOUNT, row], here[_ELIGIBLE, row] = amount[row], eligible[row]
                    value, timed, any_by_formula = scratch.totals[slot * by_slot, VALUE], lane[SPARE], True
                else:
                    pooled = slot
                add_weighed(
                    amount, eligible, weight, timed_weight, slot, year, lane[PAID, :lanes], value, timed
                )
                if len(sums.trace):
                    _trace(lane, rows, at, slot, limit, basis.pay[sex, PAY_INDEX, year], active, sums.trace)
            for horizon in range(horizons * any_by_formula):
                _earn_by_formula(basis, program, steps, at, horizon, todays_pay, rows, scratch, sums)

        for slot in range(low if by_slot else 0, high if by_slot else 1):
            _store(scratch.totals[slot], rows, lanes, sums.totals[slot])
        if len(sums.funding):
            for pair in range(2 * active):
                annuities = profiles.funding[:, pair : pair + 2]
                fill_blend(annuities, block, blocks, cells, part, scratch.funding[pair:])
            for row in range(lanes * active):
                scratch.funding[PAY_UNIT, row] = lane[UNIT, row]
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
    unbroken = out[rows[0] :]
    if is_unbroken(rows):
        for lane in range(len(rows)):
            unbroken[lane] = values[lane]
    else:
        for lane in range(len(rows)):
            out[rows[lane]] = values[lane]


@inner
def _store(totals: Floats2, rows: Rows, lanes: int, out: Floats2) -> None:
    for measure in range(len(out) - 1, EARNED, -1):
        own, before = totals[measure], totals[measure - 1]
        for lane in range(lanes):
            own[lane] -= before[lane]
    for measure in range(len(out)):
        _scatter(totals[measure], rows, out[measure])


@inner
def _may_pay(terms: Floats2, early_exits: int, leave_now: int, slot: int, step: int) -> bool:
    exits = int(terms[slot, EXITS])
    return bool(early_exits & exits if step else leave_now | exits >> RETIREMENT & 1)


@inner
def _set_names(basis: Basis, program: Program, at: Exit, moment: float, scratch: Scratch) -> None:
    married = basis.rates[MARRIED_SHARE, at.sex, 0, min(at.year, LAST_AGE)]
    set_exit(
        at.year, moment, at.step == 0, program.uses, 1.0 if married > 1.0 else married, scratch, at.lanes
    )
    ages = scratch.lane[EXIT_AGE, : at.lanes]
    set_career(basis.pay[at.sex], at.year, ages, True, moment > 0.0, program.uses, scratch)
    if program.uses >> CONTRIBUTIONS & 1:
        set_refund_growth(at.year + moment, 1.0 + basis.refund_interest, scratch, at.lanes)
        set_contributions(at.year, ages, scratch)


@inner
def _weights(
    columns: Floats2, block: Ints, blocks: Blocks, cells: Rows, part: Floats, keep: bool, here: Floats2
) -> tuple[Weights, Weights]:
    """`columns` has each profile's column and its time-weighted twin. `keep` leaves the blends in `here`."""
    if block[KIND] == ONE_AGE and not keep:
        younger, older = columns[block[YOUNGER]], columns[block[OLDER]]
        if older[0] == older[0]:
            return Weights(younger[0], older[0] - younger[0], part), Weights(
                younger[1], older[1] - younger[1], part
            )
    fill_blend(columns, block, blocks, cells, part, here)
    return Weights(0.0, 1.0, here[_WEIGHT]), Weights(0.0, 1.0, here[_TIMED_WEIGHT])


@inner
def _trace(
    lane: Floats2, rows: Rows, at: Exit, slot: int, limit: float, index: float, active: bool, out: Floats4
) -> None:
    for row in range(len(rows)):
        kept, age = out[rows[row], slot, at.step], lane[EXIT_AGE, row]
        kept[TRACE_AMOUNT], kept[TRACE_AGE] = lane[PAID, row], age
        kept[TRACE_PAY] = lane[UNIT, row] * index if active else 0.0
        for horizon in range(2):
            share = earned_share(age, lane[HIRED, row], lane[START, row], horizon, limit, at.step == 0)
            kept[TRACE_EARNED + horizon] = lane[PAID, row] * share


@inner
def _earn_by_formula(
    basis: Basis,
    program: Program,
    steps: Ints2,
    at: Exit,
    horizon: int,
    todays_pay: int,
    rows: Rows,
    scratch: Scratch,
    sums: Sums,
) -> None:
    """Evaluate the amounts again, on the service and contributions that are reached by the horizon."""
    lane, year = scratch.lane, at.whole_age + horizon
    ages, earned = lane[STATE_AGE, : at.lanes], lane[PAID, : at.lanes]
    for row in range(at.lanes):
        ages[row] = lane[START, row] + horizon
    if year <= at.year:
        set_career(basis.pay[at.sex], year, ages, todays_pay > 0, False, program.uses, scratch)
        if program.uses >> CONTRIBUTIONS & 1:
            set_contributions(year, ages, scratch)
        run(steps, program.lookups, scratch.registers, at.lanes)
    for slot in range(basis.benefits):
        pays = _may_pay(basis.terms, basis.early_exits, basis.leave_now, slot, at.step)
        if not pays or not (todays_pay or basis.terms[slot, BY_FORMULA]):
            continue
        here, so_far = scratch.exit[slot], scratch.registers[program.results[slot, AMOUNT]]
        amount, totals = lane[POOL], scratch.totals[slot * (len(sums.totals) > 1)]
        for row in range(at.lanes):
            before, at_exit = so_far[row], here[_AMOUNT, row]
            amount[row] = before if ages[row] < lane[EXIT_AGE, row] else at_exit
        weight, timed_weight = Weights(0.0, 1.0, here[_WEIGHT]), Weights(0.0, 1.0, here[_TIMED_WEIGHT])
        timed = lane[SPARE] if horizon else totals[TIMED]
        add_weighed(
            amount, here[_ELIGIBLE], weight, timed_weight, slot, year, earned, totals[EARNED + horizon], timed
        )
        for row in range(len(rows) if len(sums.trace) and horizon < 2 else 0):
            sums.trace[rows[row], slot, at.step, TRACE_EARNED + horizon] = earned[row]
    _clear(lane[POOL : POOL + 1], at.lanes)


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
    lanes, growth, result = final.lanes, 1.0 + basis.refund_interest, program.results[slot, AMOUNT]
    paid, weights = scratch.lane[PAID, :lanes], scratch.exit[slot]
    for year in range(open_savings(lives, rows, growth, scratch), final.year + 1):
        step = final.year - year
        pays, amount = result != ABSENT and step > 0, scratch.registers[max(result, 0)]
        if pays:
            _set_names(basis, program, Exit(final.whole_age, year, step, final.sex, lanes), 0.5, scratch)
            run(program.steps[program.benefit_steps :], program.lookups, scratch.registers, lanes)
        negative, undefined = fault(NEGATIVE_AMOUNT, slot, year), fault(UNDEFINED_AMOUNT, slot, year)
        for lane in range(lanes):
            given = amount[lane]
            checked = negative if given < 0.0 else given if given < np.inf else undefined
            paid[lane] = checked if pays else 0.0
        save_year(year, paid, growth, scratch)
        for lane in range(lanes if pays and final.whole_age <= year <= final.whole_age + 1 else 0):
            share = 1.0 - abs(scratch.lane[START, lane] - year)
            scratch.funding[MEMBER_PAYS_NOW, lane] += share * paid[lane] if share > 0.0 else 0.0
        if pays and year >= final.whole_age:
            fill_blend(
                columns[:, step, slot],
                block,
                blocks,
                scratch.cells[: len(rows)],
                scratch.lane[PART, :lanes],
                weights,
            )
            for first_year in range(2):
                total, weight = scratch.funding[MEMBER_PAYS + first_year], weights[first_year]
                for lane in range(lanes):
                    total[lane] += weight[lane] * paid[lane]

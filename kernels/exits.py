"""One year of the general sum: every benefit that an exit in that year pays, for a block of members."""

from typing import NamedTuple

from kernels.arrays import Floats, Floats2, Floats4, Ints, Ints2, Rows
from kernels.blocks import KIND, OLDER, ONE_AGE, YOUNGER, Blocks, fill_blend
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
    Group,
    Scratch,
    clear,
    set_career,
    set_contributions,
    set_names,
)
from kernels.formula import ABSENT, AMOUNT, CONTRIBUTIONS, ELIGIBLE, Program, run
from kernels.layout import (
    ATTRIBUTION_YEARS,
    BY_FORMULA,
    EXITS,
    PAY_INDEX,
    RETIREMENT,
    Basis,
)
from kernels.loader.decorators import inner
from kernels.weighing import EARNED, TIMED, VALUE, Weights, add_weighed, attribute_pool, earned_share

# The trace of one exit: its amount, the part earned by the first two horizons, the age and the year's pay.
TRACE_AMOUNT, TRACE_EARNED, TRACE_EARNED_NEXT, TRACE_AGE, TRACE_PAY = range(5)
TRACE_FIELDS = 5
# Rows of a slot in `Scratch.exit`.
_WEIGHT, _TIMED_WEIGHT, _AMOUNT, _ELIGIBLE = range(4)
EXIT_ROWS = 4


class Wanted(NamedTuple):
    horizons: int
    by_slot: bool
    todays_pay: bool  # as under `tuc`: every amount is earned by its formula, on the pay reached so far
    trace: Floats4  # row, slot, years before the last exit, field; or empty


@inner
def add_exits(
    basis: Basis,
    program: Program,
    group: Group,
    blocks: Blocks,
    columns: Floats4,
    year: int,
    wanted: Wanted,
    scratch: Scratch,
) -> None:
    lane, registers, terms = scratch.lane, scratch.registers, basis.terms
    step, lanes = group.last - year, group.lanes
    cells, part, paid = scratch.cells[: len(group.rows)], lane[PART, :lanes], lane[PAID, :lanes]
    set_names(basis, program.uses, group, year, basis.exit_time if step else 0.0, scratch)
    may_retire = step == 0 or basis.early_exits >> RETIREMENT & 1
    steps = program.steps[: (program.benefit_steps if may_retire else program.early_steps) * group.active]
    run(steps, program.lookups, registers, lanes)

    # Neighbouring benefits that are prorated alike are pooled, and then split by service once.
    pooled, limit, any_by_formula = ABSENT, 0.0, False
    for slot in range(group.first_slot, group.stop_slot + 1):
        done = slot == group.stop_slot
        if pooled != ABSENT and (done or wanted.by_slot or terms[slot, ATTRIBUTION_YEARS] != limit):
            totals = scratch.totals[pooled * wanted.by_slot]
            attribute_pool(lane, wanted.horizons, limit, step == 0, totals, lanes)
            pooled = ABSENT
        if done or not _may_pay(basis, slot, step):
            continue
        amount = registers[program.results[slot, AMOUNT]]
        eligible = registers[program.results[slot, ELIGIBLE]]
        here, by_formula = scratch.exit[slot], group.active and _is_by_formula(terms, slot, wanted)
        weights = _weights(columns[:, step, slot], group.block, blocks, cells, part, by_formula, here)
        if by_formula:
            for at in range(lanes):
                here[_AMOUNT, at], here[_ELIGIBLE, at] = amount[at], eligible[at]
            value, timed, any_by_formula = scratch.totals[slot * wanted.by_slot, VALUE], lane[SPARE], True
        else:
            value, timed, pooled, limit = lane[POOL], lane[TIMED_POOL], slot, terms[slot, ATTRIBUTION_YEARS]
        add_weighed(amount, eligible, weights[0], weights[1], slot, year, paid, value, timed)
        if len(wanted.trace):
            _trace(lane, group, step, slot, limit, basis.pay[group.sex, PAY_INDEX, year], wanted.trace)
    for horizon in range(wanted.horizons * any_by_formula):
        _earn_by_formula(basis, program, steps, group, year, horizon, wanted, scratch)


@inner
def _may_pay(basis: Basis, slot: int, step: int) -> bool:
    exits = int(basis.terms[slot, EXITS])
    return bool(basis.early_exits & exits if step else basis.leave_now | exits >> RETIREMENT & 1)


@inner
def _is_by_formula(terms: Floats2, slot: int, wanted: Wanted) -> bool:
    return wanted.horizons > 0 and (wanted.todays_pay or terms[slot, BY_FORMULA] != 0.0)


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
    lane: Floats2, group: Group, step: int, slot: int, limit: float, index: float, out: Floats4
) -> None:
    for at in range(len(group.rows)):
        kept, age = out[group.rows[at], slot, step], lane[EXIT_AGE, at]
        kept[TRACE_AMOUNT], kept[TRACE_AGE] = lane[PAID, at], age
        kept[TRACE_PAY] = lane[UNIT, at] * index if group.active else 0.0
        for horizon in range(2):
            share = earned_share(age, lane[HIRED, at], lane[START, at], horizon, limit, step == 0)
            kept[TRACE_EARNED + horizon] = lane[PAID, at] * share


@inner
def _earn_by_formula(
    basis: Basis,
    program: Program,
    steps: Ints2,
    group: Group,
    exit_year: int,
    horizon: int,
    wanted: Wanted,
    scratch: Scratch,
) -> None:
    """Evaluate the amounts again, on the service and contributions that are reached by the horizon."""
    lane, year, step = scratch.lane, group.whole_age + horizon, group.last - exit_year
    ages, amount, earned = lane[STATE_AGE, : group.lanes], lane[POOL], lane[PAID, : group.lanes]
    for at in range(group.lanes):
        ages[at] = lane[START, at] + horizon
    if year <= exit_year:
        set_career(basis.pay[group.sex], year, ages, wanted.todays_pay, False, program.uses, scratch)
        if program.uses >> CONTRIBUTIONS & 1:
            set_contributions(year, ages, scratch)
        run(steps, program.lookups, scratch.registers, group.lanes)
    for slot in range(basis.benefits):
        if not (_may_pay(basis, slot, step) and _is_by_formula(basis.terms, slot, wanted)):
            continue
        here, so_far = scratch.exit[slot], scratch.registers[program.results[slot, AMOUNT]]
        for at in range(group.lanes):
            before, at_exit = so_far[at], here[_AMOUNT, at]
            amount[at] = before if ages[at] < lane[EXIT_AGE, at] else at_exit
        totals = scratch.totals[slot * wanted.by_slot]
        value, timed = totals[EARNED + horizon], lane[SPARE] if horizon else totals[TIMED]
        weight, timed_weight = Weights(0.0, 1.0, here[_WEIGHT]), Weights(0.0, 1.0, here[_TIMED_WEIGHT])
        add_weighed(amount, here[_ELIGIBLE], weight, timed_weight, slot, year, earned, value, timed)
        for at in range(len(group.rows) if len(wanted.trace) and horizon < 2 else 0):
            wanted.trace[group.rows[at], slot, step, TRACE_EARNED + horizon] = earned[at]
    clear(lane[POOL : POOL + 1], group.lanes)

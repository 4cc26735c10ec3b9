"""Evaluates a formula at the current moment. A step that formulas share is done once."""

import numpy as np

from kernels.arithmetic import clip
from kernels.arrays import Floats2
from kernels.basis.layout import LAST_AGE, Step
from kernels.basis.rates import ULTIMATE, hire_row, source_of
from kernels.formula import ANNUITY, TABLE, run_step
from kernels.held import set_annuity
from kernels.lanes import Desk, copy, fill
from kernels.loader.decorators import inner


@inner
def evaluate(desk: Desk, number: int, which: int) -> int:
    """In this set of registers. Returns the register that holds the result."""
    program, lane = desk.program, desk.lane
    routine, registers, evaluated = program.routines[number], desk.registers[which], desk.evaluated[which]
    # The last step gives the result, so the others are not needed if it is current.
    done = routine.first == routine.stop or evaluated[program.order[routine.stop - 1]] == desk.pay.moment
    for place in range(routine.first, routine.first if done else routine.stop):
        serial = program.order[place]
        step = program.steps[serial]
        if evaluated[serial] >= (desk.pay.block_opened if step.fixed else desk.pay.moment):
            continue
        evaluated[serial] = desk.pay.moment
        if step.operation == TABLE:
            _read_table(desk, step, registers)
        elif step.operation == ANNUITY:
            copy(registers[step.a], lane, lane.start_age)
            fill(np.inf, lane, lane.stop_age)
            set_annuity(desk, step.b, False)
            copy(lane.annuity, lane, registers[step.target])
        else:
            run_step(step, program.lookups, registers, lane.size)
    return routine.result


@inner
def _read_table(desk: Desk, step: Step, registers: Floats2) -> None:
    """At the whole age in one register and the completed service in another."""
    tables, lane = desk.basis.tables, desk.lane
    source = source_of(tables, lane.group, lane.sex, step.c)
    ages, services, out = registers[step.a], registers[step.b], registers[step.target]
    rates = tables.rates[source.row :]
    for at in range(lane.size):
        age = clip(ages[at], 0.0, LAST_AGE)
        hired = age - clip(services[at], 0.0, age)
        row = hire_row(hired, age - np.floor(age) < hired - np.floor(hired)) if source.select else ULTIMATE
        lane.table_row[at], lane.table_age[at] = row, np.int32(age)
    for at in range(lane.size):
        rate = rates[lane.table_row[at], lane.table_age[at]]
        out[at] = rate if (ages[at] >= 0.0) & (services[at] >= 0.0) else np.nan

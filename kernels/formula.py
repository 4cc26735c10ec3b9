"""Runs one step of a formula over a block of members, as a vector operation.

One compiled interpreter serves every plan, so a new formula or rate compiles nothing.
An undefined step gives NaN, which every later step passes on unless a condition discards it.
"""

import math

import numpy as np

from kernels.arithmetic import clip
from kernels.arrays import Floats, Floats2
from kernels.basis.layout import Program, Step
from kernels.loader.decorators import inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, FLOOR = range(8)
LESS, LESS_OR_EQUAL, EQUAL, CHOOSE, LOOKUP, LOOKUP_WHOLE = range(8, 14)
TABLE, ANNUITY = range(14, 16)  # these need a block, so `routines` runs them


@inner
def _arithmetic(operation: int, a: Floats, b: Floats, out: Floats) -> None:
    if operation == MULTIPLY:
        for at in range(len(out)):
            out[at] = a[at] * b[at]
    elif operation == ADD:
        for at in range(len(out)):
            out[at] = a[at] + b[at]
    elif operation == SUBTRACT:
        for at in range(len(out)):
            out[at] = a[at] - b[at]
    elif operation == DIVIDE:
        for at in range(len(out)):
            out[at] = a[at] / (b[at] if b[at] != 0.0 else np.nan)
    elif operation == MINIMUM:
        for at in range(len(out)):
            out[at] = b[at] if (b[at] < a[at]) | (b[at] != b[at]) else a[at]
    elif operation == MAXIMUM:
        for at in range(len(out)):
            out[at] = b[at] if (b[at] > a[at]) | (b[at] != b[at]) else a[at]
    elif operation == FLOOR:
        for at in range(len(out)):
            out[at] = np.floor(a[at])
    else:
        for at in range(len(out)):
            power = math.pow(a[at], b[at])
            out[at] = power if math.isfinite(power + a[at] + b[at]) else np.nan


@inner
def _look_up(keys: Floats, values: Floats, whole: bool, a: Floats, out: Floats) -> None:
    """The first value is NaN, for what is below every key. `whole` keys are each whole number in a range."""
    if whole:
        before, last = keys[1] - 1.0, len(keys) - 1.0
        for at in range(len(out)):
            out[at] = clip(np.floor(a[at]) - before, 0.0, last)
    else:
        for at in range(len(out)):
            out[at] = 0.0
        for key in keys[1:]:
            for at in range(len(out)):
                out[at] += 1.0 if a[at] >= key else 0.0
    for at in range(len(out)):
        out[at] = values[np.uint32(np.int32(out[at]))]


@inner
def run_step(step: Step, lookups: Floats2, registers: Floats2, lanes: int) -> None:
    operation, out, a = step.operation, registers[step.target, :lanes], registers[step.a]
    if operation in (LOOKUP, LOOKUP_WHOLE):
        _look_up(lookups[0, step.b : step.c], lookups[1, step.b : step.c], operation == LOOKUP_WHOLE, a, out)
        return
    b, c = registers[step.b], registers[step.c]
    if operation == CHOOSE:
        for at in range(lanes):
            then, otherwise = b[at], c[at]
            chosen = then if a[at] != 0.0 else otherwise
            out[at] = chosen if a[at] == a[at] else np.nan
    elif operation >= LESS:
        if_less, if_equal = 1.0 * (operation != EQUAL), 1.0 * (operation != LESS)
        for at in range(lanes):
            otherwise = 0.0 if a[at] > b[at] else np.nan
            out[at] = if_less if a[at] < b[at] else if_equal if a[at] == b[at] else otherwise
    else:
        _arithmetic(operation, a, b, out)


@kernel
def of_columns(
    program: Program, routine: int, columns: Floats2, first_column: int, registers: Floats2, out: Floats
) -> int:
    """A formula that reads only census columns, for every row."""
    steps = program.routines[routine]
    for first in range(0, len(out), registers.shape[1]):
        lanes = min(registers.shape[1], len(out) - first)
        for column in range(len(columns)):
            for at in range(lanes):
                registers[first_column + column, at] = columns[column, first + at]
        for place in range(steps.first, steps.stop):
            run_step(program.steps[program.order[place]], program.lookups, registers, lanes)
        for at in range(lanes):
            out[first + at] = registers[steps.result, at]
    return 0

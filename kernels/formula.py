"""Runs a formula over a block of members, one vector operation at a time.

One compiled interpreter serves every plan, so a new formula or rate compiles nothing.
An undefined step gives NaN, which every later step passes on unless a condition discards it.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Ints2
from kernels.loader.decorators import inner

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, FLOOR = range(8)
LESS, LESS_OR_EQUAL, EQUAL, CHOOSE, LOOKUP = range(8, 13)

# The first registers. Then come the pay averages, the census columns, the constants and the working values.
AGE, SERVICE, YEARS, PAY, CAREER_PAY, CAREER_AVERAGE_PAY, CONTRIBUTIONS, MARRIED_NOW = range(8)
PENSION, AVERAGES = range(8, 10)
AMOUNT, ELIGIBLE = range(2)  # columns of `Program.results`
ABSENT = -1


class Program(NamedTuple):
    """The steps are those of benefits for early exits, then for retirement, then the contribution."""

    steps: Ints2  # operation, target register, three operands
    early_steps: int
    benefit_steps: int
    results: Ints2  # registers, by slot; the funding slot has the member's contribution
    lookups: Floats2  # keys, values
    uses: int  # a bit for each of the first registers that some formula reads
    first_column: int


@inner
def _arithmetic(operation: int, a: Floats, b: Floats, out: Floats) -> None:
    if operation == MULTIPLY:
        for lane in range(len(out)):
            out[lane] = a[lane] * b[lane]
    elif operation == ADD:
        for lane in range(len(out)):
            out[lane] = a[lane] + b[lane]
    elif operation == SUBTRACT:
        for lane in range(len(out)):
            out[lane] = a[lane] - b[lane]
    elif operation == DIVIDE:
        for lane in range(len(out)):
            out[lane] = a[lane] / (b[lane] if b[lane] != 0.0 else np.nan)
    elif operation == MINIMUM:
        for lane in range(len(out)):
            out[lane] = b[lane] if (b[lane] < a[lane]) | (b[lane] != b[lane]) else a[lane]
    elif operation == MAXIMUM:
        for lane in range(len(out)):
            out[lane] = b[lane] if (b[lane] > a[lane]) | (b[lane] != b[lane]) else a[lane]
    elif operation == FLOOR:
        for lane in range(len(out)):
            out[lane] = np.floor(a[lane])
    else:
        for lane in range(len(out)):
            power = math.pow(a[lane], b[lane])
            out[lane] = power if math.isfinite(power + a[lane] + b[lane]) else np.nan


@inner
def run(steps: Ints2, lookups: Floats2, registers: Floats2, lanes: int) -> None:
    for step in range(len(steps)):
        operation, out, a = steps[step, 0], registers[steps[step, 1], :lanes], registers[steps[step, 2]]
        if operation == LOOKUP:
            for lane in range(lanes):
                out[lane] = np.nan
            for entry in range(steps[step, 3], steps[step, 4]):
                key, value = lookups[0, entry], lookups[1, entry]
                for lane in range(lanes):
                    out[lane] = value if a[lane] >= key else out[lane]
            continue
        b, c = registers[steps[step, 3]], registers[steps[step, 4]]
        if operation == CHOOSE:
            for lane in range(lanes):
                then, otherwise = b[lane], c[lane]
                chosen = then if a[lane] != 0.0 else otherwise
                out[lane] = chosen if a[lane] == a[lane] else np.nan
        elif operation >= LESS:
            if_less, if_equal = 1.0 * (operation != EQUAL), 1.0 * (operation != LESS)
            for lane in range(lanes):
                otherwise = 0.0 if a[lane] > b[lane] else np.nan
                out[lane] = if_less if a[lane] < b[lane] else if_equal if a[lane] == b[lane] else otherwise
        else:
            _arithmetic(operation, a, b, out)

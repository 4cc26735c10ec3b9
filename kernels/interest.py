"""The discount v from a member's start to any age.

The force of interest is level between anniversaries of the valuation date, so a year of age has two.
"""

import numpy as np

from kernels.arithmetic import exp
from kernels.lanes import Lanes, fill
from kernels.layout import PAST, Rules
from kernels.loader.decorators import inner


@inner
def _interest_since_birthday(lane: Lanes, year: float, at: int, age: float) -> float:
    part, turn = age - year, lane.today[at] - np.floor(lane.today[at])
    before = part if part < turn else turn
    return lane.force_before[at] * before + lane.force_after[at] * (part - before)


@inner
def discount_at(lane: Lanes, year: float, at: int, age: float) -> float:
    """For an age in the year that is being walked."""
    return lane.birthday_discount[at] * exp(-_interest_since_birthday(lane, year, at, age))


@inner
def _set_forces(rules: Rules, lane: Lanes) -> None:
    for at in range(lane.size):
        time = PAST + lane.year - int(lane.today[at])
        lane.force_before[at], lane.force_after[at] = rules.force[time - 1], rules.force[time]


@inner
def open_interest(rules: Rules, lane: Lanes) -> None:
    if rules.level_interest:
        fill(rules.force[PAST], lane, lane.force_before)
        fill(rules.force[PAST], lane, lane.force_after)
    else:
        _set_forces(rules, lane)
    year = float(lane.year)
    for at in range(lane.size):
        lane.birthday_discount[at] = exp(_interest_since_birthday(lane, year, at, lane.start[at]))


@inner
def next_year(rules: Rules, lane: Lanes) -> None:
    year, v = float(lane.year), rules.discount[PAST]
    lane.year += 1
    if rules.level_interest:
        for at in range(lane.size):
            lane.birthday_discount[at] *= v
    else:
        for at in range(lane.size):
            lane.birthday_discount[at] = discount_at(lane, year, at, year + 1.0)
        _set_forces(rules, lane)


@inner
def set_exit_discount(lane: Lanes) -> None:
    year = float(lane.year)
    if lane.on_birthday == lane.year:
        for at in range(lane.size):
            lane.exit_discount[at] = lane.birthday_discount[at]
    else:
        for at in range(lane.size):
            lane.exit_discount[at] = discount_at(lane, year, at, lane.exit_age[at])

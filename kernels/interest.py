"""The discount v from a member's start to any age.

The force of interest is level between anniversaries of the valuation date, so a year of age has two.
"""

import numpy as np

from kernels.arithmetic import exp
from kernels.arrays import Floats
from kernels.lanes import Lanes, fill
from kernels.layout import PAST, Rules
from kernels.loader.decorators import inner


@inner
def _interest_since_birthday(lane: Lanes, year: float, at: int, age: float) -> float:
    part, turn = age - year, lane.turn[at]
    return lane.force_after[at] * part + lane.extra_force[at] * (part if part < turn else turn)


@inner
def _discount_at(lane: Lanes, year: float, at: int, age: float) -> float:
    """For an age in the year that is being walked."""
    return lane.birthday_discount[at] * exp(-_interest_since_birthday(lane, year, at, age))


@inner
def _set_forces(rules: Rules, lane: Lanes) -> None:
    for at in range(lane.size):
        time = PAST + lane.year - int(lane.today[at])
        lane.force_after[at], lane.extra_force[at] = (
            rules.force[time],
            rules.force[time - 1] - rules.force[time],
        )


@inner
def open_interest(rules: Rules, lane: Lanes) -> None:
    if rules.level_interest:
        fill(0.0, lane, lane.extra_force)
        fill(rules.force[PAST], lane, lane.force_after)
    else:
        _set_forces(rules, lane)
    year = float(lane.year)
    for at in range(lane.size):
        lane.turn[at] = lane.today[at] - np.floor(lane.today[at])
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
            lane.birthday_discount[at] = _discount_at(lane, year, at, year + 1.0)
        _set_forces(rules, lane)


@inner
def set_discounts(rules: Rules, lane: Lanes, ages: Floats, alike: bool, out: Floats) -> None:
    """At these ages of the year. `alike` says that they are the same in every lane."""
    year, force = float(lane.year), rules.force[PAST]
    if alike and (rules.level_interest or ages[0] == year):
        since_birthday = exp(-force * (ages[0] - year))
        for at in range(lane.size):
            out[at] = lane.birthday_discount[at] * since_birthday
    elif rules.level_interest:
        for at in range(lane.size):
            out[at] = lane.birthday_discount[at] * exp(-force * (ages[at] - year))
    else:
        for at in range(lane.size):
            out[at] = _discount_at(lane, year, at, ages[at])

"""The discount v from a member's start to any age.

The force of interest is level between anniversaries of the valuation date, so a year of age has two.
"""

import numpy as np

from kernels.arithmetic import exp
from kernels.arrays import Floats
from kernels.basis.layout import PAST, Rules
from kernels.lanes import Discounts, Lanes, fill
from kernels.loader.decorators import inner


@inner
def _interest_since_birthday(lane: Lanes, discounts: Discounts, year: float, at: int, age: float) -> float:
    part, turn = age - year, lane.turn[at]
    return discounts.force_after[at] * part + discounts.extra_force[at] * (part if part < turn else turn)


@inner
def _discount_at(lane: Lanes, discounts: Discounts, year: float, at: int, age: float) -> float:
    """For an age in the year that is being walked."""
    return discounts.at_birthday[at] * exp(-_interest_since_birthday(lane, discounts, year, at, age))


@inner
def _set_forces(rules: Rules, lane: Lanes, discounts: Discounts) -> None:
    for at in range(lane.size):
        time = PAST + lane.year - int(lane.today[at])
        discounts.force_after[at], discounts.extra_force[at] = (
            rules.force[time],
            rules.force[time - 1] - rules.force[time],
        )


@inner
def open_interest(rules: Rules, lane: Lanes, discounts: Discounts) -> None:
    if rules.level_interest:
        fill(0.0, lane, discounts.extra_force)
        fill(rules.force[PAST], lane, discounts.force_after)
    else:
        _set_forces(rules, lane, discounts)
    year = float(lane.year)
    for at in range(lane.size):
        lane.turn[at] = lane.today[at] - np.floor(lane.today[at])
        discounts.at_birthday[at] = exp(_interest_since_birthday(lane, discounts, year, at, lane.start[at]))


@inner
def next_year(rules: Rules, lane: Lanes, discounts: Discounts) -> None:
    """Once the block has had its birthday."""
    year, v = lane.year - 1.0, rules.discount[PAST]
    if rules.level_interest:
        for at in range(lane.size):
            discounts.at_birthday[at] *= v
    else:
        for at in range(lane.size):
            discounts.at_birthday[at] = _discount_at(lane, discounts, year, at, year + 1.0)
        _set_forces(rules, lane, discounts)


@inner
def set_discounts(
    rules: Rules, lane: Lanes, discounts: Discounts, ages: Floats, alike: bool, out: Floats
) -> None:
    """At these ages of the year. `alike` says that they are the same in every lane."""
    year, force = float(lane.year), rules.force[PAST]
    if alike and (rules.level_interest or ages[0] == year):
        since_birthday = exp(-force * (ages[0] - year))
        for at in range(lane.size):
            out[at] = discounts.at_birthday[at] * since_birthday
    elif rules.level_interest:
        for at in range(lane.size):
            out[at] = discounts.at_birthday[at] * exp(-force * (ages[at] - year))
    else:
        for at in range(lane.size):
            out[at] = _discount_at(lane, discounts, year, at, ages[at])

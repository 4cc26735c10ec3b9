"""The general sum's inner loops: column × amount for one benefit, and its split by service."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2
from kernels.career import EXIT_AGE, HIRED, POOL, START, TIMED_POOL
from kernels.faults import NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, fault
from kernels.loader.decorators import inner

# Measures. TIMED weights what is earned today by the time to payment, or the whole value if there is no
# horizon. EARNED is today's; each later one is what that year adds.
VALUE, TIMED, EARNED = range(3)


class Weights(NamedTuple):
    """Each lane's column is base + slope × vector, so that a block of one age blends it on the way."""

    base: float
    slope: float
    vector: Floats


@inner
def add_weighed(
    amount: Floats,
    eligible: Floats,
    weight: Weights,
    timed_weight: Weights,
    slot: int,
    year: int,
    paid: Floats,
    value: Floats,
    timed: Floats,
) -> None:
    """A fault in the amount counts only if the exit can happen, and one in the column only if it pays."""
    negative, undefined = fault(NEGATIVE_AMOUNT, slot, year), fault(UNDEFINED_AMOUNT, slot, year)
    for lane in range(len(paid)):
        given, allowed = amount[lane], eligible[lane]
        column = weight.base + weight.slope * weight.vector[lane]
        timed_column = timed_weight.base + timed_weight.slope * timed_weight.vector[lane]
        pays = (column != 0.0) & (allowed != 0.0) & ((given != 0.0) | (allowed != allowed))
        checked = given if (given < np.inf) & (allowed == allowed) else undefined
        checked = negative if given < 0.0 else checked
        before, timed_before = value[lane], timed[lane]
        paid[lane] = checked if pays else 0.0
        value[lane] = before + (column * checked if pays else 0.0)
        timed[lane] = timed_before + (timed_column * checked if pays else 0.0)


@inner
def earned_share(
    exit_age: float, hired: float, start: float, horizon: int, limit: float, last: bool
) -> float:
    """Service to the horizon over service at the exit, both counted within the last `limit` years."""
    period, to_go = min(exit_age - hired, limit), max(exit_age - start - horizon, 0.0)
    share = max(period - to_go, 0.0) / period
    # An exit on the day of hire has no service to spread over. It belongs to the coming year's cost.
    return share if period > 0.0 else 1.0 * ((horizon > 0) | last)


@inner
def attribute_pool(
    lane: Floats2, horizons: int, limit: float, last: bool, totals: Floats2, lanes: int
) -> None:
    """Empty into the totals the pooled values of benefits that are prorated alike."""
    exit_age, hired, start, pool, timed_pool = (
        lane[EXIT_AGE],
        lane[HIRED],
        lane[START],
        lane[POOL],
        lane[TIMED_POOL],
    )
    for horizon in range(1, horizons):
        earned = totals[EARNED + horizon]
        for at in range(lanes):
            earned[at] += pool[at] * earned_share(exit_age[at], hired[at], start[at], horizon, limit, last)
    value, timed, earned = totals[VALUE], totals[TIMED], totals[EARNED]
    for at in range(lanes):
        share = earned_share(exit_age[at], hired[at], start[at], 0, limit, last) if horizons else 1.0
        pooled, timed_pooled = pool[at], timed_pool[at]
        pool[at] = timed_pool[at] = 0.0
        value[at] += pooled
        timed[at] += timed_pooled * share
        earned[at] += pooled * share

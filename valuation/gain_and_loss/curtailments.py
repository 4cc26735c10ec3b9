"""The obligation of each member who was made redundant or transferred, on the day of the exit.

It is on the opening basis, with the service and the expected pay of that day.
"""

import dataclasses

import numpy as np

from inputs.causes import REASONS
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.service.instalments import HAIR
from valuation.basis import interest
from valuation.gain_and_loss.strain import Actual
from valuation.pricing import period
from valuation.pricing.cost_methods import Valued, total
from valuation.pricing.lives import Members
from valuation.pricing.model import Model

REDUNDANCY, TRANSFER = REASONS.index("redundancy"), REASONS.index("transfer")
# `held` is the obligation on the day of the exit, and `served` is the share of the period's service cost that
# was earned before it. Every other member has the values below.
NOT_CURTAILED = {"held": np.nan, "served": 1.0}


def of_batch(
    model: Model, members: Members, al: Floats, expected: period.Expected, actual: Actual, years: float
) -> dict[str, Floats]:
    """Returns `held` and `served` for each member of a batch, as `NOT_CURTAILED` describes them."""
    held, served = (np.full(len(members), figure) for figure in NOT_CURTAILED.values())
    time = np.clip(np.nan_to_num(actual.time, nan=years / 2), 0.0, years)
    is_curtailed = np.isin(actual.cause, (REDUNDANCY, TRANSFER)) & (model.method == "puc")
    in_payment = members.lives.status > layout.DEFERRED
    if len(rows := np.flatnonzero(is_curtailed & ~in_payment)):
        leavers = members.take(rows)
        at_exit = dataclasses.replace(leavers, lives=period.within(model, leavers.lives, time[rows], years))
        held[rows] = leavers.scaled(total(Valued(model.engine, at_exit, "puc").cost("puc", {}).al))
        to_serve = np.minimum(leavers.lives.retirement_age - leavers.lives.age, years)
        served[rows] = np.minimum(time[rows] / np.maximum(to_serve, HAIR), 1.0)
    rows = np.flatnonzero(is_curtailed & in_payment)
    remaining = al[rows] - expected.payments_value[rows] * time[rows] / max(years, HAIR)
    held[rows] = remaining / interest.discount_at(model.engine.discount, time[rows])
    return {"held": held, "served": served}

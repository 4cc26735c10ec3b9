"""The solvency liability: the most valuable way of leaving today."""

import functools

import numpy as np

from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import Lives
from kernels.service.balances import CONTRIBUTIONS
from kernels.service.sums import ACCRUED_BENEFIT, DEFERS, RETIRES_TODAY, WITHDRAWS_TODAY, Wanted
from valuation.pricing.model import Model


def solvency(model: Model, lives: Lives, pvfb: Floats) -> Floats:
    """Returns each row's solvency liability, per head.

    For an active member it is the greatest of the values of deferring, withdrawing and retiring today, and at
    least their own contributions. For any other member it is pvfb on the solvency basis.
    """
    engine = model.solvency_engine
    if engine is not model.engine and lives.status.any():
        pvfb = engine.sums(lives, Wanted()).value[0]
    deferring = Wanted((0.0,), ACCRUED_BENEFIT, actives_only=True, leaving=DEFERS)
    withdrawing = Wanted(actives_only=True, leaving=WITHDRAWS_TODAY)
    retiring = Wanted(actives_only=True, leaving=RETIRES_TODAY)
    choices = [engine.sums(lives, deferring).earned[0, 0]]
    choices += [engine.sums(lives, wanted).value[0] for wanted in (withdrawing, retiring)]
    choices += [lives.balances[CONTRIBUTIONS]] if len(lives.balances) else []
    best = functools.reduce(
        lambda best, other: np.where(np.isnan(best) | (best >= other), best, other), choices
    )
    return np.where(lives.status == layout.ACTIVE, best, pvfb)

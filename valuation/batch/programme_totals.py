"""Adds up a batch's figures for each part of the plan's programmes."""

import numpy as np

from kernels.arrays import Floats, Floats2
from kernels.basis import layout
from valuation.basis import programmes
from valuation.pricing.lives import Members
from valuation.pricing.model import Model


def of_batch(model: Model, members: Members, by_benefit: Floats2, by_row: Floats) -> Floats:
    """Returns a batch's total for each part of the plan, in the order of `model.parts`.

    Active members' figures come from `by_benefit`, which is for one head. The other members' figures come
    from `by_row`, and belong to the part whose benefit pays them.
    """
    plan, lives, count = model.settings.plan, members.lives, len(model.parts)
    is_active = lives.status == layout.ACTIVE
    of_benefits = [model.parts.index(programmes.part_of(benefit)) for benefit in plan.benefits]
    in_service = members.scaled(by_benefit[: len(of_benefits)])[:, is_active].sum(axis=1)
    payers = [
        model.parts.index(programmes.part_of(benefit) if benefit else programmes.main_part(plan))
        for benefit in model.resolved.benefits.paid_under
    ]
    others = np.bincount(np.take(payers, lives.category[~is_active]), by_row[~is_active], count)
    return np.add(np.bincount(of_benefits, in_service, count), others, dtype=float)

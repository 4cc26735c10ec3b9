"""The order in which a batch's groups are walked."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kernels.arrays import Ints
from kernels.basis.layout import Basis, Lives
from valuation.basis.payouts import ACTIVE_CATEGORY

_CLASSES_TOGETHER = 3  # a thread's store holds the annuity cells of about this many
_MOST_ROUNDS = 8  # each takes a walk for every group


def by_classes(groups: Sequence[Ints], lives: Lives, basis: Basis) -> Iterator[tuple[int, Ints]]:
    """A group's number with some of its rows: every group for a few classes, and then for the next few.

    Groups read the same cells, but classes do not. Taken whole, each group would build them all again.
    """
    classes = np.unique(lives.group)
    if len(classes) <= _CLASSES_TOGETHER or not basis.categories[ACTIVE_CATEGORY].width:
        yield from enumerate(groups)
        return
    for some in np.array_split(classes, min(math.ceil(len(classes) / _CLASSES_TOGETHER), _MOST_ROUNDS)):
        is_taken = (lives.group >= some[0]) & (lives.group <= some[-1])
        for number, rows in enumerate(groups):
            if len(taken := rows[is_taken[rows]]):
                yield number, taken

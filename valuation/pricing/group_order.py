"""The order in which a batch's groups are walked."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kernels.arrays import Ints
from kernels.basis.layout import Basis, Lives
from valuation.basis.payouts import ACTIVE_CATEGORY

_CLASSES_TOGETHER = 3  # a thread's store holds the annuity cells of about this many
_MOST_ROUNDS = 8  # each round of classes takes one walk for every group


def by_classes(groups: Sequence[Ints], lives: Lives, basis: Basis) -> Iterator[tuple[int, Ints]]:
    """Yields a group's number with some of its rows: all groups for a few classes, then for the next few.

    Groups read the same annuity cells, but classes do not. If each group were walked whole, it would build
    the cells of every class again.
    """
    classes = np.unique(lives.class_number)
    if len(classes) <= _CLASSES_TOGETHER or not basis.categories[ACTIVE_CATEGORY].width:
        yield from enumerate(groups)
        return
    for round_classes in np.array_split(
        classes, min(math.ceil(len(classes) / _CLASSES_TOGETHER), _MOST_ROUNDS)
    ):
        is_taken = (lives.class_number >= round_classes[0]) & (lives.class_number <= round_classes[-1])
        for number, rows in enumerate(groups):
            if len(taken := rows[is_taken[rows]]):
                yield number, taken

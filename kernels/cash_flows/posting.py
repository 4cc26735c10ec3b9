"""Adds up the claims that `claims` lists, under keys that say whose they are and when they start."""

from typing import Annotated

import numpy as np

from kernels.annuities.cells import Placed
from kernels.arrays import Floats, Floats2, Floats3, Ints, Many, Numbers, Record
from kernels.cash_flows.claims import Dated
from kernels.census.blocks import OWN_ANNUITIES, Block
from kernels.loader.decorators import inner, kernel
from kernels.vector.registry import MULTIPLIERS, Registry, number_of

TOTAL, PAST_SERVICE = range(2)  # the layers
# The fields of a claim's key. Its ages are NONE for a pension in payment, and for those spread over a year.
CELL, PAYOUT, EXIT_AGE, START_AGE, STOP_AGE, FIRST_YEAR = range(6)
CLAIM_FIELDS = 6
# A listed row begins with whether it is real. So each field of the key is in the same place in both.
_SHARES, _AMOUNTS = (1 + Dated._fields.index(name) for name in ("first_half_now", "amount"))
_CELLS = 1 + len(Dated._fields)


class Starting(Record):
    """The yearly amount of the pensions that start under one key, and its value.

    Each goes by layer, by whether it falls in the next valuation year, and by half of the pension's own year.
    """

    amount: Annotated[Numbers, 2, 2, 2]
    value: Annotated[Numbers, 2, 2, 2]  # discounted from the exit


FIGURES = 16  # in a `Starting`


@inner
def _multiply_out(rows: Floats2, claims: Floats2) -> None:
    """Fills each member's row of `claims` with their four amounts times their four shares."""
    for figure in range(FIGURES):
        amounts, shares = rows[_AMOUNTS + figure // 4], rows[_SHARES + figure % 4]
        for member in range(rows.shape[1]):
            claims[member, figure] = amounts[member] * shares[member]


@kernel
def post_dated(listed: Floats3, keys: Registry, sums: Floats2, key: Ints, claims: Floats2) -> int:
    """Adds each listed claim to `sums`, shared among the member's cells by their weights.

    `listed` goes by vector, field and member. Each row of `sums` is a `Starting`. `key` and `claims` are
    working arrays.
    """
    for rows in listed:
        _multiply_out(rows, claims)
        for member in range(rows.shape[1]):
            if not rows[0, member]:
                continue
            hashed, claim = np.uint64(0), claims[member]
            for field in range(PAYOUT, CLAIM_FIELDS):
                key[field] = int(rows[field, member])
                hashed += np.uint64(key[field]) * MULTIPLIERS[field]
            for field in range(_CELLS, len(rows), 2):
                key[CELL], weight = int(rows[field, member]), rows[field + 1, member]
                if weight:
                    totals = sums[number_of(keys, key, hashed + np.uint64(key[CELL]) * MULTIPLIERS[CELL])]
                    for figure in range(FIGURES):
                        totals[figure] += weight * claim[figure]
    return 0


@kernel
def place_cells(blocks: Many[Block], placed: Placed, size: int, places: Floats, used: Ints) -> int:
    """Give `size` places to each cell that these blocks read, in the order of first use. Returns how many.

    That order, unlike the cells' numbers, does not depend on what the thread has valued before.
    """
    count = 0
    for number in range(len(blocks)):
        block = blocks[number]
        for depth in range(block.depth):
            for place in range(
                block.stop - 1 if block.cell_sharing < OWN_ANNUITIES else block.begin, block.stop
            ):
                cell = int(placed.cell[depth, place])
                if places[cell] < 0.0:
                    places[cell], used[count] = count * size, cell
                    count += 1
    return count

"""Adds up the claims that `claims` lists, under keys that say whose they are and when they start."""

from typing import Annotated

import numpy as np

from kernels.annuities.cells import Placed
from kernels.arrays import Floats, Floats3, Ints, Many, Numbers, Record
from kernels.cash_flows.claims import Dated
from kernels.census.blocks import OWN_ANNUITIES, Block
from kernels.loader.decorators import kernel
from kernels.vector.registry import MULTIPLIERS, Registry, hash_of, number_of

TOTAL, PAST_SERVICE = range(2)  # the layers
# The fields of a claim's key. Its ages are NONE for a pension in payment, and for those spread over a year.
CELL, PAYOUT, EXIT_AGE, START_AGE, STOP_AGE, FIRST_YEAR = range(6)
CLAIM_FIELDS = 6
# A listed row begins with whether it is real. So each field of the key is in the same place in both.
_SHARES, _AMOUNTS, _VALUES = (1 + Dated._fields.index(name) for name in ("first_half_now", "amount", "value"))
_CELLS = 1 + len(Dated._fields)


class Starting(Record):
    """By layer, whether it falls in the next valuation year, and half of the pension's own year."""

    amount: Annotated[Numbers, 2, 2, 2]
    value: Annotated[Numbers, 2, 2, 2]  # discounted from the exit


@kernel
def post_dated(listed: Floats3, keys: Registry, sums: Many[Starting], key: Ints) -> int:
    """`listed` is by vector, field and member."""
    for rows in listed:
        for member in range(rows.shape[1]):
            if not rows[0, member]:
                continue
            key[CELL] = 0
            for field in range(PAYOUT, CLAIM_FIELDS):
                key[field] = int(rows[field, member])
            hashed = hash_of(key)
            for field in range(_CELLS, len(rows), 2):
                key[CELL], weight = int(rows[field, member]), rows[field + 1, member]
                if not weight:
                    continue
                found = sums[number_of(keys, key, hashed + MULTIPLIERS[CELL] * np.uint64(key[CELL]))]
                for layer in range(2):
                    amount, value = rows[_AMOUNTS + layer, member], rows[_VALUES + layer, member]
                    for later in range(2):
                        for half in range(2):
                            share = weight * rows[_SHARES + 2 * later + half, member]
                            found.amount[layer, later, half] += share * amount
                            found.value[layer, later, half] += share * value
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
            for place in range(block.begin, block.begin + 1 if block.sort < OWN_ANNUITIES else block.stop):
                cell = int(placed.cell[depth, place])
                if places[cell] < 0.0:
                    places[cell], used[count] = count * size, cell
                    count += 1
    return count

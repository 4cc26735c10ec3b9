"""The claims of some members, and how the pensions among them are spread into payments by year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels import arrays
from kernels.annuities.survival import Sheet
from kernels.arrays import Floats2, Floats3, Ints, Ints2
from kernels.basis.layout import YEARS
from kernels.cash_flows import flows
from kernels.cash_flows.claims import DATED, SPREAD
from kernels.cash_flows.flows import Flow
from kernels.cash_flows.posting import CELL, PAYOUT, Starting
from valuation.basis.resolve import Priced

# Claims on one cell are best added up before it is spread, but no more than these wait: about 70 MB.
MOST_WAITING = 400_000
# By pension, DATED or SPREAD, AMOUNT or VALUE, layer and year.
PensionFlows = NDArray[np.float64]


@dataclass(frozen=True)
class Starts:
    """Pensions that start, and are still to be spread. A claim's CELL is a row of `cell_keys`."""

    cell_keys: Ints2
    increases: int  # how many of a cell key's fields they take
    dated_keys: Ints2
    dated: Floats2
    spread_keys: Ints2
    spread: Floats2

    @property
    def size(self) -> int:
        """A claim that starts all through the years takes the memory of about four dated ones."""
        return len(self.dated_keys) + 4 * len(self.spread_keys)


@dataclass(frozen=True)
class Claims:
    pensions: Starts | PensionFlows
    lump_sums: NDArray[np.float64]  # by benefit, AMOUNT or VALUE, layer and year
    worth: Floats3  # by payout, DATED or SPREAD, and layer


def first_parts(priced: Priced) -> Ints:
    """The payout that stands for each pension. Its other parts, if it has any, follow it."""
    payouts: Any = priced.basis.payouts
    return np.unique(payouts.part_of)


def _by_cell(keys: Ints2, rows: Floats2) -> tuple[Ints2, Floats2]:
    order = np.lexsort((keys[:, PAYOUT], keys[:, CELL]))
    return keys[order], rows[order]


def flows_of(starts: Starts, priced: Priced) -> PensionFlows:
    dated_keys, dated = _by_cell(starts.dated_keys, starts.dated)
    spread_keys, spread = _by_cell(starts.spread_keys, starts.spread)
    given = flows.Claims(
        starts.cell_keys,
        dated_keys,
        dated.view(arrays.dtype_of(Starting)).reshape(len(dated)),
        spread_keys,
        spread.reshape(len(spread), spread.shape[1] // 2, 2),
    )
    by_kind = [arrays.zeros(Flow, len(priced.basis.payouts)) for _ in (DATED, SPREAD)]
    sheet, pattern = arrays.one(Sheet), arrays.one(flows.Pattern)
    flows.spread(priced.basis, priced.payments, given, starts.increases, sheet, pattern, *by_kind)
    by_payout = np.stack([np.stack([own.amount, own.value], axis=1) for own in by_kind], axis=1)
    return np.add.reduceat(by_payout, first_parts(priced))


def no_flows(priced: Priced) -> PensionFlows:
    return np.zeros((len(first_parts(priced)), 2, 2, 2, YEARS))


def spread_if_too_many(batch: Sequence[list[Claims]], priced: Priced) -> None:
    """Bounds the memory of the claims that a batch has made so far, by changing these lists.

    With many classes or groups few members share a cell, and their claims take kilobytes each. No ledger
    could hold those until the next batch, so once a batch has made too many, all are spread as they come.
    """
    pensions = [claims.pensions for own in batch for claims in own]
    waiting = [starts for starts in pensions if isinstance(starts, Starts)]
    if len(waiting) == len(pensions) and sum(starts.size for starts in waiting) <= MOST_WAITING:
        return
    for own in batch:
        if len(own) > 1 or (own and isinstance(own[0].pensions, Starts)):
            own[:] = [_spread_and_added(own, priced)]


def _spread_and_added(found: list[Claims], priced: Priced) -> Claims:
    pensions, lump_sums, worth = no_flows(priced), *map(np.zeros_like, (found[0].lump_sums, found[0].worth))
    for claims in found:
        pensions += (
            flows_of(claims.pensions, priced) if isinstance(claims.pensions, Starts) else claims.pensions
        )
        lump_sums += claims.lump_sums
        worth += claims.worth
    return Claims(pensions, lump_sums, worth)

"""The claims of some members, and how the pensions among them are spread into payments by year.

A claim is an expected lump sum, or the expected amount of a pension that starts from one annuity cell. A
layer is TOTAL or PAST_SERVICE. A pension is DATED if it starts on a known date, and SPREAD if it may start at
any time in a year.
"""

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
from valuation.basis.resolve import AnnuityBasis

# It is quickest to add up all claims on a cell and spread them once. At most this many wait: about 70 MB.
MOST_WAITING = 400_000
# By pension, DATED or SPREAD, AMOUNT or VALUE, layer and year.
PensionFlows = NDArray[np.float64]


@dataclass(frozen=True)
class Starts:
    """Claims for pensions that have not yet been spread into payments by year.

    The field CELL of a claim's key is the number of a row of `cell_keys`.
    """

    cell_keys: Ints2
    increases: int  # the number of fields in a cell's key that hold the member's pension increases
    dated_keys: Ints2
    dated: Floats2
    spread_keys: Ints2
    spread: Floats2

    @property
    def size(self) -> int:
        """The memory that these claims take, in dated claims. A spread claim counts as four."""
        return len(self.dated_keys) + 4 * len(self.spread_keys)


@dataclass(frozen=True)
class Claims:
    """The expected pensions and lump sums of some members. `worth` is the pensions' present value."""

    pensions: Starts | PensionFlows
    lump_sums: NDArray[np.float64]  # by benefit, AMOUNT or VALUE, layer and year
    worth: Floats3  # by payout, DATED or SPREAD, and layer


def first_parts(annuity_basis: AnnuityBasis) -> Ints:
    """Returns the number of each pension's first payout. Any other parts of the pension follow it."""
    payouts: Any = annuity_basis.basis.payouts
    return np.unique(payouts.part_of)


def _by_cell(keys: Ints2, rows: Floats2) -> tuple[Ints2, Floats2]:
    order = np.lexsort((keys[:, PAYOUT], keys[:, CELL]))
    return keys[order], rows[order]


def flows_of(starts: Starts, annuity_basis: AnnuityBasis) -> PensionFlows:
    """Returns the payments by year, and their present values, of the pensions that start."""
    dated_keys, dated = _by_cell(starts.dated_keys, starts.dated)
    spread_keys, spread = _by_cell(starts.spread_keys, starts.spread)
    sorted_claims = flows.Claims(
        starts.cell_keys,
        dated_keys,
        dated.view(arrays.dtype_of(Starting)).reshape(len(dated)),
        spread_keys,
        spread.reshape(len(spread), spread.shape[1] // 2, 2),
    )
    by_kind = [arrays.zeros(Flow, len(annuity_basis.basis.payouts)) for _ in (DATED, SPREAD)]
    sheet, pattern = arrays.one(Sheet), arrays.one(flows.Pattern)
    flows.spread(
        annuity_basis.basis, annuity_basis.payments, sorted_claims, starts.increases, sheet, pattern, *by_kind
    )
    by_payout = np.stack([np.stack([flow.amount, flow.value], axis=1) for flow in by_kind], axis=1)
    return np.add.reduceat(by_payout, first_parts(annuity_basis))


def no_flows(annuity_basis: AnnuityBasis) -> PensionFlows:
    return np.zeros((len(first_parts(annuity_basis)), 2, 2, 2, YEARS))


def spread_if_too_many(batch: Sequence[list[Claims]], annuity_basis: AnnuityBasis) -> None:
    """Limits the memory of a batch's claims: if they are too many, it spreads and adds up each list in place.

    With many classes or groups, few members share a cell, and each member's claims take kilobytes. No ledger
    could hold those until the next batch. So once a batch has made too many claims, all its later claims are
    spread as they come.
    """
    pensions = [claims.pensions for of_group in batch for claims in of_group]
    waiting = [starts for starts in pensions if isinstance(starts, Starts)]
    if len(waiting) == len(pensions) and sum(starts.size for starts in waiting) <= MOST_WAITING:
        return
    for of_group in batch:
        if len(of_group) > 1 or (of_group and isinstance(of_group[0].pensions, Starts)):
            of_group[:] = [_spread_and_added(of_group, annuity_basis)]


def _spread_and_added(all_claims: list[Claims], annuity_basis: AnnuityBasis) -> Claims:
    pensions, lump_sums, worth = (
        no_flows(annuity_basis),
        *map(np.zeros_like, (all_claims[0].lump_sums, all_claims[0].worth)),
    )
    for claims in all_claims:
        pensions += (
            flows_of(claims.pensions, annuity_basis)
            if isinstance(claims.pensions, Starts)
            else claims.pensions
        )
        lump_sums += claims.lump_sums
        worth += claims.worth
    return Claims(pensions, lump_sums, worth)

"""The claims that make up the cash flows: added up over the batches, and spread as seldom as can be."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.arrays import Floats3
from kernels.basis.layout import YEARS
from kernels.cash_flows.claims import AMOUNT, DATED, SPREAD, VALUE
from kernels.cash_flows.posting import CELL, CLAIM_FIELDS, FIGURES, TOTAL
from valuation.basis.resolve import Priced
from valuation.pricing import claims
from valuation.pricing.claims import Claims, Starts
from valuation.pricing.keyed_rows import KeyedRows

__all__ = ["Claims", "Flows", "Ledger"]


@dataclass(frozen=True)
class Flows:
    """By layer, benefit and year."""

    amount: Floats3
    value: Floats3
    adjustment: float = 0.0  # what scaling added or took away, as a share of the whole present value


class _Waiting:
    """Pensions that start, with the claims on each cell added up."""

    def __init__(self) -> None:
        self._cells, self._increases = KeyedRows(1, 0), 0
        self._dated, self._spread = KeyedRows(CLAIM_FIELDS, FIGURES), KeyedRows(CLAIM_FIELDS, 2)
        self.size = 0

    def add(self, found: Starts) -> None:
        self._increases = found.increases
        cells = self._cells.add(found.cell_keys, np.empty((len(found.cell_keys), 0)))
        for table, keys, rows in (
            (self._dated, found.dated_keys, found.dated),
            (self._spread, found.spread_keys, found.spread),
        ):
            renumbered = keys.copy()
            renumbered[:, CELL] = cells[keys[:, CELL]]
            table.add(renumbered, rows)
        self.size = self.starts.size

    @property
    def starts(self) -> Starts:
        dated, spread = self._dated, self._spread
        return Starts(self._cells.keys, self._increases, dated.keys, dated.sums, spread.keys, spread.sums)


class Ledger:
    """Of all members, or of one group of them. A group's claims count in the whole ledger too."""

    def __init__(self, priced: Priced, benefits: int) -> None:
        self._priced, self._benefits = priced, benefits
        self._lump_sums = np.zeros((benefits, 2, 2, YEARS))  # by AMOUNT or VALUE, layer and year
        self._worth = np.zeros((len(priced.basis.payouts), 2, 2))
        self._pensions, self._waiting = claims.no_flows(priced), _Waiting()
        self._groups: list[Ledger] = []

    def new_group(self) -> "Ledger":
        self._groups.append(Ledger(self._priced, self._benefits))
        return self._groups[-1]

    def add(self, found: Claims, group: "Ledger | None" = None) -> None:
        """`group` is one that `new_group` made. All of them share one limit on the claims that wait."""
        owner, every = group or self, [self, *self._groups]
        owner._lump_sums += found.lump_sums
        owner._worth += found.worth
        if isinstance(found.pensions, Starts):
            owner._waiting.add(found.pensions)
        else:
            owner._pensions += found.pensions
        while sum(own._waiting.size for own in every) > claims.MOST_WAITING:
            max(every, key=lambda own: own._waiting.size)._spread_out()

    def _spread_out(self) -> None:
        if self._waiting.size:
            self._pensions += claims.flows_of(self._waiting.starts, self._priced)
            self._waiting = _Waiting()

    def _totals(self) -> tuple[Any, Any, Any]:
        """With those of its groups: the lump sums, the pensions' flows, and what each pension is worth."""
        every = [self, *self._groups]
        for own in every:
            own._spread_out()
        worth = np.add.reduceat(sum(own._worth for own in every), claims.first_parts(self._priced))
        return sum(own._lump_sums for own in every), sum(own._pensions for own in every), worth

    def _by_benefit(self, lump_sums: Any, pensions: Any, adjustment: float = 0.0) -> Flows:
        payouts: Any = self._priced.basis.payouts
        paid = lump_sums.copy()
        np.add.at(paid, payouts.reported_as[claims.first_parts(self._priced)], pensions.sum(axis=1))
        return Flows(paid[:, AMOUNT].transpose(1, 0, 2), paid[:, VALUE].transpose(1, 0, 2), adjustment)

    def unadjusted_flows(self) -> Flows:
        """The payments as the kernels place them."""
        lump_sums, pensions, _ = self._totals()
        return self._by_benefit(lump_sums, pensions)

    def flows(self) -> Flows:
        """A start is not placed quite exactly in its year, so each pension is scaled to what it is worth.

        The parts of one pension may nearly cancel, so they are scaled together.
        """
        lump_sums, pensions, worth = self._totals()
        moved, whole = np.zeros(2), lump_sums[:, VALUE, TOTAL].sum() + worth[:, :, TOTAL].sum()
        for kind in (DATED, SPREAD):
            placed = pensions[:, kind]
            found = placed[:, VALUE].sum(axis=2)
            missing, total = worth[:, kind] - found, found[:, [TOTAL]]
            short = np.divide(missing, total, out=np.zeros_like(found), where=total != 0)
            placed += short[:, None, :, None] * placed[:, :, [TOTAL]]
            moved += np.abs(missing).sum(axis=0)
        return self._by_benefit(lump_sums, pensions, float(moved.max() / whole) if whole else 0.0)

"""Adds up the claims of all batches, and spreads them into cash flows as seldom as memory allows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.arrays import Floats3
from kernels.basis.layout import YEARS
from kernels.cash_flows.claims import AMOUNT, DATED, SPREAD, VALUE
from kernels.cash_flows.posting import CELL, CLAIM_FIELDS, FIGURES, TOTAL
from valuation.basis.resolve import AnnuityBasis
from valuation.pricing import claims
from valuation.pricing.claims import Claims, Starts
from valuation.pricing.keyed_rows import KeyedRows

__all__ = ["Claims", "Flows", "Ledger"]


@dataclass(frozen=True)
class Flows:
    """Expected payments and their present values, by layer (TOTAL or PAST_SERVICE), benefit and year."""

    amount: Floats3
    value: Floats3
    adjustment: float = 0.0  # what scaling added or took away, as a share of the whole present value


class _Waiting:
    """Claims for pensions that wait to be spread. Claims with the same key are added up."""

    def __init__(self) -> None:
        self._cells, self._increases = KeyedRows(1, 0), 0
        self._dated, self._spread = KeyedRows(CLAIM_FIELDS, FIGURES), KeyedRows(CLAIM_FIELDS, 2)
        self.size = 0

    def add(self, starts: Starts) -> None:
        self._increases = starts.increases
        cells = self._cells.add(starts.cell_keys, np.empty((len(starts.cell_keys), 0)))
        for table, keys, rows in (
            (self._dated, starts.dated_keys, starts.dated),
            (self._spread, starts.spread_keys, starts.spread),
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
    """The claims of all members, or of one group of them. A group's claims count in the whole ledger too."""

    def __init__(self, annuity_basis: AnnuityBasis, benefits: int) -> None:
        self._annuity_basis, self._benefits = annuity_basis, benefits
        self._lump_sums = np.zeros((benefits, 2, 2, YEARS))  # by AMOUNT or VALUE, layer and year
        self._worth = np.zeros((len(annuity_basis.basis.payouts), 2, 2))
        self._pensions, self._waiting = claims.no_flows(annuity_basis), _Waiting()
        self._groups: list[Ledger] = []

    def new_group(self) -> "Ledger":
        self._groups.append(Ledger(self._annuity_basis, self._benefits))
        return self._groups[-1]

    def add(self, new_claims: Claims, group: "Ledger | None" = None) -> None:
        """Adds claims to this ledger, or to a `group` that `new_group` made.

        The ledger and its groups share one limit on the claims that wait. Beyond it, the fullest of them is
        spread.
        """
        owner, ledgers = group or self, [self, *self._groups]
        owner._lump_sums += new_claims.lump_sums
        owner._worth += new_claims.worth
        if isinstance(new_claims.pensions, Starts):
            owner._waiting.add(new_claims.pensions)
        else:
            owner._pensions += new_claims.pensions
        while sum(ledger._waiting.size for ledger in ledgers) > claims.MOST_WAITING:
            max(ledgers, key=lambda ledger: ledger._waiting.size)._spread_out()

    def _spread_out(self) -> None:
        if self._waiting.size:
            self._pensions += claims.flows_of(self._waiting.starts, self._annuity_basis)
            self._waiting = _Waiting()

    def _totals(self) -> tuple[Any, Any, Any]:
        """Returns the lump sums, the pensions' flows and each pension's worth, with the groups included."""
        ledgers = [self, *self._groups]
        for ledger in ledgers:
            ledger._spread_out()
        worth = np.add.reduceat(
            sum(ledger._worth for ledger in ledgers), claims.first_parts(self._annuity_basis)
        )
        return (
            sum(ledger._lump_sums for ledger in ledgers),
            sum(ledger._pensions for ledger in ledgers),
            worth,
        )

    def _by_benefit(self, lump_sums: Any, pensions: Any, adjustment: float = 0.0) -> Flows:
        payouts: Any = self._annuity_basis.basis.payouts
        paid = lump_sums.copy()
        np.add.at(paid, payouts.reported_as[claims.first_parts(self._annuity_basis)], pensions.sum(axis=1))
        return Flows(paid[:, AMOUNT].transpose(1, 0, 2), paid[:, VALUE].transpose(1, 0, 2), adjustment)

    def unadjusted_flows(self) -> Flows:
        """Returns the cash flows as the kernels place them, before `flows` scales them."""
        lump_sums, pensions, _ = self._totals()
        return self._by_benefit(lump_sums, pensions)

    def flows(self) -> Flows:
        """Returns the cash flows, with each pension scaled so that its flows add up to its present value.

        Scaling is needed because a pension's start is not placed quite exactly in its year. The parts of one
        pension may nearly cancel, so they are scaled together.
        """
        lump_sums, pensions, worth = self._totals()
        adjusted, whole = np.zeros(2), lump_sums[:, VALUE, TOTAL].sum() + worth[:, :, TOTAL].sum()
        for kind in (DATED, SPREAD):
            placed = pensions[:, kind]
            placed_value = placed[:, VALUE].sum(axis=2)
            missing, total = worth[:, kind] - placed_value, placed_value[:, [TOTAL]]
            missing_share = np.divide(missing, total, out=np.zeros_like(placed_value), where=total != 0)
            placed += missing_share[:, None, :, None] * placed[:, :, [TOTAL]]
            adjusted += np.abs(missing).sum(axis=0)
        return self._by_benefit(lump_sums, pensions, float(adjusted.max() / whole) if whole else 0.0)

"""Collects a batch's claims as the general sum makes them, for the ledger."""

from typing import Any

import numpy as np

from kernels import arrays
from kernels.annuities.cells import CATEGORY
from kernels.arrays import Floats3
from kernels.basis import layout
from kernels.basis.layout import NONE, YEARS
from kernels.cash_flows import posting
from kernels.cash_flows.claims import ClaimTables, Dated
from kernels.cash_flows.posting import CELL, CLAIM_FIELDS, PAYOUT, Starting
from kernels.service.member import Cell
from kernels.vector.data import Table
from kernels.vector.program import LISTING, Listing
from kernels.vector.registry import new_registry
from valuation.basis.payouts import Category
from valuation.basis.resolve import Resolved, months_left
from valuation.pricing.annuities import Arranged
from valuation.pricing.kinds import Kind
from valuation.pricing.ledger import Claims, as_numbers

_FIRST_ROOM = 4096
_PAIR = 2  # an amount, and its part for past service


def _spread_payouts(category: Category) -> tuple[int, ...]:
    """Those that can start a pension in the middle of a piece."""
    forms = [payout.paid.form for payout in category.payouts] if category.status <= layout.DEFERRED else []
    numbered = enumerate(forms, category.first_payout)
    return tuple(number for number, form in numbered if form and not (form.windowed or form.deferred))


class Collector:
    """One thread's. Its room for dated claims grows until a batch fits."""

    def __init__(self, resolved: Resolved, benefits: int) -> None:
        self._plan, self._benefits, self._room = resolved.plan, benefits, _FIRST_ROOM
        self._months_left = Table.of(months_left(resolved.settings.valuation_date))
        spread = [*map(_spread_payouts, self._plan.categories)]
        self._width = max(1, *map(len, spread))
        # By category and place among its spread payouts.
        self._payouts = np.array([[*numbers, *[NONE] * self._width][: self._width] for numbers in spread])

    def tables(self, category: int) -> ClaimTables:
        return ClaimTables(
            lump_sums=Table("lump sums", ((YEARS + 1) * 2 * _PAIR, 2 * _PAIR, _PAIR)),
            worth=Table("worth", (2 * _PAIR, _PAIR)),
            spread=Table("spread", (1, self._width * _PAIR, _PAIR)),
            places=Table("spread places"),
            spread_payouts=_spread_payouts(self._plan.categories[category]),
            dated=Table(LISTING),
            months_left=self._months_left,
        )

    def opened(self, arranged: Arranged) -> dict[str, Any]:
        """Empty tables for a batch, by name."""
        lives, cells = arranged.lives, int(arranged.cells.registry.size[0])
        to_go = (lives.retirement_age - lives.age).max(initial=0, where=lives.status <= layout.DEFERRED)
        shape, table = (int(to_go) + 3, self._width, _PAIR), np.asarray(arranged.blocks.table)
        places, used = np.full(cells, -1.0), np.empty(cells, np.int64)
        spreading: Any = table[self._payouts[table["category"], 0] != NONE]
        self._used = used[
            : posting.place_cells(spreading, arranged.placed, int(np.prod(shape)), places, used)
        ]
        self._spread = np.zeros((len(self._used), *shape))
        self._lump_sums = np.zeros((self._benefits, YEARS + 1, 2, _PAIR))
        self._worth = np.zeros((len(self._plan.payouts), 2, _PAIR))
        self._keys, self._dated = new_registry(self._room, CLAIM_FIELDS), arrays.zeros(Starting, self._room)
        return {
            "lump sums": self._lump_sums,
            "worth": self._worth,
            "spread": self._spread,
            "spread places": places,
        }

    def listing(self, kind: Kind) -> Listing:
        def post(listed: Floats3) -> None:
            posting.post_dated(listed, self._keys, self._dated, np.empty(CLAIM_FIELDS, np.int64))

        fields = len(Dated._fields) + len(Cell._fields) * kind.depth
        return Listing(fields, 2 * self._plan.most_payments(kind.category), post)

    def had_room(self) -> bool:
        had_room = bool(self._keys.size[0] < self._room)
        self._room *= 1 if had_room else 4
        return had_room

    def claims(self, arranged: Arranged) -> Claims:
        cell_keys, dated = arranged.cells.registry.keys, self._keys.keys[: self._keys.size[0]]
        cell, place = np.nonzero(self._spread.any(axis=(1, 3)))
        spread = np.tile([0, 0, NONE, NONE, NONE, 0], (len(cell), 1))
        spread[:, CELL] = self._used[cell]
        spread[:, PAYOUT] = self._payouts[cell_keys[spread[:, CELL], CATEGORY], place]
        keys = np.vstack([dated, spread])
        # In the order of their first use, which unlike their numbers does not depend on the thread.
        used, first = np.unique(keys[:, CELL], return_index=True)
        used, places = used[np.argsort(first)], np.zeros(used.max(initial=0) + 1, np.int64)
        places[used] = np.arange(len(used))
        keys[:, CELL] = places[keys[:, CELL]]
        years = self._spread.shape[1] - 1
        return Claims(
            cell_keys[used],
            len(arranged.lives.increases),
            keys[: len(dated)],
            as_numbers(self._dated)[: len(dated)],
            keys[len(dated) :],
            self._spread[cell, 1:, place].reshape(len(cell), years * _PAIR),
            self._lump_sums[:, 1:].transpose(0, 2, 3, 1).reshape(self._benefits, -1),
            self._worth,
        )

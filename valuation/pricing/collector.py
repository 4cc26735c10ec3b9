"""Collects a batch's claims as the general sum makes them, for the ledger."""

import math
from typing import Any

import numpy as np

from kernels import arrays
from kernels.annuities.cells import CATEGORY
from kernels.arrays import Floats3
from kernels.basis import layout
from kernels.basis.layout import NONE, YEARS
from kernels.cash_flows import posting
from kernels.cash_flows.claims import SHARED_AT_ONCE, ClaimTables, Dated
from kernels.cash_flows.posting import CELL, CLAIM_FIELDS, PAYOUT
from kernels.service.member import Cell
from kernels.vector import driver
from kernels.vector.data import Table, Tallies
from kernels.vector.program import LISTING, Listing
from valuation.basis.payouts import Category
from valuation.basis.resolve import Resolved, months_left
from valuation.pricing.annuities import Arranged
from valuation.pricing.claims import Claims, Starts
from valuation.pricing.keyed_rows import KeyedRows
from valuation.pricing.kinds import Kind

_PAIR = 2  # an amount, and its part for past service


def _strides(*lengths: int) -> tuple[int, ...]:
    """Returns the strides of every axis but the last, for an array of the shape (any length, *lengths)."""
    return tuple(math.prod(lengths[axis:]) for axis in range(len(lengths)))


def _spread_payouts(category: Category) -> tuple[int, ...]:
    """Returns the numbers of the category's payouts whose pension can start in the middle of a piece."""
    forms = [payout.paid.form for payout in category.payouts] if category.status <= layout.DEFERRED else []
    numbered = enumerate(forms, category.first_payout)
    return tuple(number for number, form in numbered if form and not (form.windowed or form.deferred))


class Collector:
    """The tables into which one thread adds the claims of a batch."""

    def __init__(self, resolved: Resolved, benefits: int) -> None:
        self._plan, self._benefits = resolved.benefits, benefits
        self._most_payments = resolved.most_payments
        self._months_left = Table.of(months_left(resolved.settings.valuation_date))
        spread = [*map(_spread_payouts, self._plan.categories)]
        self._width = max(1, *map(len, spread))
        # A row for each category, with the numbers of its spread payouts, padded with NONE.
        self._payouts = np.array([[*numbers, *[NONE] * self._width][: self._width] for numbers in spread])

    def tables(self, category: int) -> ClaimTables:
        """Returns the tables of claims as a kernel sees them: by name. `opened` supplies their arrays."""
        return ClaimTables(
            lump_sums=Table("lump sums", _strides(YEARS + 1, 2, _PAIR)),
            spread_lump_sums=Tallies("spread lump sums", _strides(YEARS + 1, 2, _PAIR, driver.WIDTH)),
            starting=Tallies("starting", (driver.WIDTH,)),
            worth=Table("worth", _strides(2, _PAIR)),
            spread=Table("spread", (1, 1)),
            places=Table("spread places"),
            spread_payouts=tuple(self._payouts[category].tolist()),
            dated=Table(LISTING),
            months_left=self._months_left,
        )

    def opened(self, arranged: Arranged) -> dict[str, Any]:
        """Starts a batch, or one turn of it, and returns its empty tables by name."""
        lives, cells = arranged.lives, int(arranged.cells.registry.size[0])
        start = lives.age + lives.elapsed if len(lives.elapsed) else lives.age
        years_to_retire = (lives.retirement_age - start).max(initial=0, where=lives.status <= layout.DEFERRED)
        shape, table = (
            (math.ceil((years_to_retire + 3) / SHARED_AT_ONCE) * SHARED_AT_ONCE, self._width, _PAIR),
            np.asarray(arranged.blocks.table),
        )
        places, used = np.full(cells, -1.0), np.empty(cells, np.int64)
        spreading: Any = table[self._payouts[table["category"], 0] != NONE]
        self._used = used[
            : posting.place_cells(spreading, arranged.placed, int(np.prod(shape)), places, used)
        ]
        self._spread = arrays.aligned((len(self._used), *shape))
        self._lump_sums = np.zeros((self._benefits, YEARS + 1, 2, _PAIR))
        self._worth = np.zeros((len(self._plan.payouts), 2, _PAIR))
        self._dated = KeyedRows(CLAIM_FIELDS, posting.FIGURES)
        self._spread_lump_sums = arrays.aligned((*self._lump_sums.shape, driver.WIDTH))
        return {
            "lump sums": self._lump_sums,
            "spread lump sums": self._spread_lump_sums,
            "worth": self._worth,
            "starting": arrays.aligned((*shape, driver.WIDTH)),
            "spread": self._spread,
            "spread places": places,
        }

    def listing(self, kind: Kind) -> Listing:
        """Returns the list in which a kernel writes dated claims, and which adds them up by key."""

        def post(listed: Floats3) -> None:
            self._dated.make_room(listed[:, 0].size * kind.depth)
            key, claims = np.empty(CLAIM_FIELDS, np.int64), np.empty((driver.WIDTH, posting.FIGURES))
            posting.post_dated(listed, self._dated.registry, self._dated.rows, key, claims)

        # A claim is shared between two birthdays, and between two whole ages at which it starts.
        fields = len(Dated._fields) + len(Cell._fields) * kind.depth
        return Listing(fields, 4 * self._most_payments(kind.category), post)

    def claims(self, arranged: Arranged) -> Claims:
        """Returns the claims that have been collected since `opened`, and frees the largest tables."""
        cell_keys, dated = arranged.cells.registry.keys, self._dated.keys
        cell, place = np.nonzero(self._spread.any(axis=(1, 3)))
        spread = np.tile([0, 0, NONE, NONE, NONE, 0], (len(cell), 1))
        spread[:, CELL] = self._used[cell]
        spread[:, PAYOUT] = self._payouts[cell_keys[spread[:, CELL], CATEGORY], place]
        keys = np.vstack([dated, spread])
        # The cells are numbered again in the order of first use, which does not depend on the thread.
        used, first = np.unique(keys[:, CELL], return_index=True)
        used, places = used[np.argsort(first)], np.zeros(used.max(initial=0) + 1, np.int64)
        places[used] = np.arange(len(used))
        keys[:, CELL] = places[keys[:, CELL]]
        years = self._spread.shape[1]
        starts = Starts(
            cell_keys[used],
            len(arranged.lives.increases),
            keys[: len(dated)],
            self._dated.sums.copy(),  # without the spare room, which a view would keep
            keys[len(dated) :],
            self._spread[cell, :, place].reshape(len(cell), years * _PAIR),
        )
        lump_sums = (self._lump_sums + self._spread_lump_sums.sum(axis=-1))[:, 1:]
        del self._spread, self._dated  # before the next turn's are made
        return Claims(starts, lump_sums.transpose(0, 2, 3, 1), self._worth)

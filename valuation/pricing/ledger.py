"""The claims that make up the cash flows: collected from each batch, added up, and spread once for a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels import arrays
from kernels.annuities.survival import Sheet
from kernels.arrays import Floats, Floats2, Floats3, Ints, Ints2
from kernels.basis import layout
from kernels.basis.layout import Lives
from kernels.cash_flows import flows
from kernels.claims import CELL, CLAIM_FIELDS, PAYOUT, TOTAL, Books, Dated, Flow, Pending, Worth
from kernels.vector import registry
from kernels.vector.registry import Registry, new_registry
from valuation.basis.resolve import Priced

_FIRST_ROOM = 4096
_MOST_CLAIMS = 400_000  # beyond these, what has been collected is spread early to bound the memory


def _numbers(records: Any) -> Floats2:
    """Records of doubles, as one row each."""
    return records.view(np.ndarray).view(np.float64).reshape(len(records), records.itemsize // 8)


@dataclass(frozen=True)
class Claims:
    """Of some members. A claim's CELL is a row of `cell_keys`."""

    cell_keys: Ints2
    increases: int  # how many of a cell key's fields they take
    dated_keys: Ints2
    dated: Floats2
    spread_keys: Ints2
    spread: Floats2
    lump_sums: Floats2
    worth: Floats2


def _new_books(
    pending: Any, slots: int, cells: int, dated: int, spread: tuple[int, int], past_share: Floats
) -> Books:
    """`spread` has the room for such claims, and their years."""
    return Books(
        past_share=past_share,
        lump_sums=arrays.zeros(Flow, slots),
        dated_keys=new_registry(dated, CLAIM_FIELDS),
        dated=arrays.zeros(Dated, dated),
        spread_keys=new_registry(spread[0], CLAIM_FIELDS),
        spread=np.zeros((spread[1], spread[0], 2)),
        spread_of=np.zeros((cells, len(pending)), np.uint32),
        worth=arrays.zeros(Worth, len(pending)),
        pending=pending,
        key=np.zeros(CLAIM_FIELDS, np.int64),
    )


NO_BOOKS = _new_books(arrays.zeros(Pending, 0), 0, 0, 0, (0, 0), np.empty(0))


class Collector:
    """One thread's books. They grow until a batch fits."""

    def __init__(self, payouts: int, slots: int) -> None:
        self._payouts, self._slots = payouts, slots
        self._dated = self._spread = _FIRST_ROOM
        self._pending = arrays.zeros(Pending, payouts)

    def books(self, lives: Lives, cells: int, past_share: Floats) -> Books:
        working = lives.status <= layout.DEFERRED
        years = int((lives.retirement_age - lives.age).max(initial=0, where=working)) + 2
        self._pending.block = 0
        return _new_books(self._pending, self._slots, cells, self._dated, (self._spread, years), past_share)

    def had_room(self, books: Books) -> bool:
        dated, spread = books.dated_keys.size[0] < self._dated, books.spread_keys.size[0] < self._spread
        self._dated, self._spread = self._dated * (1 if dated else 4), self._spread * (1 if spread else 4)
        return bool(dated and spread)

    def claims(self, books: Books, cell_keys: Ints2, increases: int) -> Claims:
        dated, spread = (own.keys[: own.size[0]] for own in (books.dated_keys, books.spread_keys))
        keys = np.vstack([dated, spread])
        # In the order of their first use, which unlike their numbers does not depend on the thread.
        used, first = np.unique(keys[:, CELL], return_index=True)
        used, places = used[np.argsort(first)], np.zeros(used.max(initial=0) + 1, np.int64)
        places[used] = np.arange(len(used))
        keys[:, CELL] = places[keys[:, CELL]]
        return Claims(
            cell_keys[used],
            increases,
            keys[: len(dated)],
            _numbers(books.dated)[: len(dated)],
            keys[len(dated) :],
            np.ascontiguousarray(books.spread[:, : len(spread)].transpose(1, 0, 2)).reshape(
                len(spread), 2 * len(books.spread)
            ),
            _numbers(books.lump_sums),
            _numbers(books.worth),
        )


def _widened(rows: Any, count: int, width: int) -> Any:
    grown = np.zeros((count, width), rows.dtype)
    grown[: len(rows), : rows.shape[1]] = rows
    return grown


class _Table:
    """Rows of numbers under distinct keys. Both may widen, and what is missing of them is 0."""

    def __init__(self, key_width: int, width: int) -> None:
        self._registry: Registry = new_registry(1, key_width)
        self._rows = np.zeros((1, width))

    @property
    def keys(self) -> Ints2:
        return self._registry.keys[: self._registry.size[0]]

    def add(self, keys: Ints2, rows: Floats2) -> Ints:
        """Returns each key's number."""
        known, room = self.keys, len(self._registry.keys)
        key_width = max(known.shape[1], keys.shape[1])
        if len(known) + len(keys) > room or key_width > known.shape[1]:
            room = 2 * (len(known) + len(keys)) + 1
            self._registry = new_registry(room, key_width)
            self._numbered(known)
        if self._rows.shape != (room, max(self._rows.shape[1], rows.shape[1])):
            self._rows = _widened(self._rows[: len(known)], room, max(self._rows.shape[1], rows.shape[1]))
        numbers = self._numbered(keys)
        registry.add_rows(numbers, rows, self._rows)
        return numbers

    def _numbered(self, keys: Ints2) -> Ints:
        numbers, width = np.empty(len(keys), np.int64), self._registry.keys.shape[1]
        registry.number_all(
            self._registry, keys if keys.shape[1] == width else _widened(keys, len(keys), width), numbers
        )
        return numbers

    def by_cell(self) -> tuple[Ints2, Floats2]:
        order = np.lexsort((self.keys[:, PAYOUT], self.keys[:, CELL]))
        return self.keys[order], self._rows[order]


@dataclass(frozen=True)
class Flows:
    """By layer, slot and year."""

    amount: Floats3
    value: Floats3
    adjustment: float = 0.0  # what scaling added or took away, as a share of the whole present value


class Ledger:
    def __init__(self, priced: Priced, slots: int) -> None:
        self._priced, self._slots, payouts = priced, slots, len(priced.basis.payouts)
        self._lump_sums, self._worth = arrays.zeros(Flow, slots), arrays.zeros(Worth, payouts)
        self._dated_flows, self._spread_flows = arrays.zeros(Flow, payouts), arrays.zeros(Flow, payouts)
        self._increases = 0
        self._open()

    def another(self) -> "Ledger":
        return Ledger(self._priced, self._slots)

    def _open(self) -> None:
        self._cells = _Table(1, 0)
        self._dated, self._spread = (
            _Table(CLAIM_FIELDS, arrays.dtype_of(Dated).itemsize // 8),
            _Table(CLAIM_FIELDS, 2),
        )

    def add(self, found: Claims) -> None:
        self._increases = found.increases
        cells = self._cells.add(found.cell_keys, np.empty((len(found.cell_keys), 0)))
        for table, keys, rows in (
            (self._dated, found.dated_keys, found.dated),
            (self._spread, found.spread_keys, found.spread),
        ):
            renumbered = keys.copy()
            renumbered[:, CELL] = cells[keys[:, CELL]]
            table.add(renumbered, rows)
        _numbers(self._lump_sums)[:] += found.lump_sums
        _numbers(self._worth)[:] += found.worth
        if len(self._dated.keys) + 4 * len(self._spread.keys) > _MOST_CLAIMS:
            self._spread_out()

    def _spread_out(self) -> None:
        (dated_keys, dated), (spread_keys, spread) = self._dated.by_cell(), self._spread.by_cell()
        given = flows.Claims(
            self._cells.keys,
            dated_keys,
            dated.view(arrays.dtype_of(Dated)).reshape(len(dated)),
            spread_keys,
            spread.reshape(len(spread), spread.shape[1] // 2, 2),
        )
        sheet, pattern = arrays.one(Sheet), arrays.one(flows.Pattern)
        basis, payments = self._priced.basis, self._priced.payments
        flows.spread(
            basis, payments, given, self._increases, sheet, pattern, self._dated_flows, self._spread_flows
        )
        self._open()

    def unadjusted_flows(self) -> Flows:
        """The payments as the kernels place them."""
        self._spread_out()
        amount, value = self._lump_sums.amount.copy(), self._lump_sums.value.copy()
        payouts: Any = self._priced.basis.payouts
        for pensions in (self._dated_flows, self._spread_flows):
            np.add.at(amount, payouts.slot, pensions.amount)
            np.add.at(value, payouts.slot, pensions.value)
        return Flows(amount.transpose(1, 0, 2), value.transpose(1, 0, 2))

    def flows(self) -> Flows:
        """A start is not placed quite exactly in its year, so each payout is scaled to what it is worth."""
        placed = self.unadjusted_flows()
        payouts: Any = self._priced.basis.payouts
        moved, whole = np.zeros(2), self._lump_sums.value[:, TOTAL].sum()
        for pensions, worth in (
            (self._dated_flows, self._worth.dated),
            (self._spread_flows, self._worth.spread),
        ):
            found = pensions.value.sum(axis=2)
            short = np.divide(
                worth - found, found[:, [TOTAL]], out=np.zeros_like(found), where=found[:, [TOTAL]] != 0
            )
            for out, flow in ((placed.amount, pensions.amount), (placed.value, pensions.value)):
                np.add.at(out.transpose(1, 0, 2), payouts.slot, short[:, :, None] * flow[:, [TOTAL]])
            moved += np.abs(worth - found).sum(axis=0)
            whole += worth[:, TOTAL].sum()
        return Flows(placed.amount, placed.value, float(moved.max() / whole) if whole else 0.0)

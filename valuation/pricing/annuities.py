"""Each thread's store of annuity cells, which lasts from batch to batch and serves every scenario."""

import threading
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.settings.sections import Scenario
from kernels import arrays
from kernels.annuities import cells, columns
from kernels.annuities.cells import Cells, Placed
from kernels.annuities.survival import Sheet
from kernels.arrays import Floats, Floats2, Ints, Ints2
from kernels.basis import layout
from kernels.basis.layout import Basis, Lives
from kernels.census import blocks
from kernels.census.blocks import COUPLES, OWN_ANNUITIES, Block, Blocks
from kernels.vector.data import READ_AT_ONCE
from kernels.vector.driver import BLOCK_SIZE
from kernels.vector.registry import Registry, new_registry
from valuation.basis.payouts import ACTIVE_CATEGORY
from valuation.basis.resolve import Priced

COLUMN_BYTES = 160_000_000  # for one thread, over all scenarios
_BLOCK_BYTES = 250_000_000  # besides those, for the blocks that are being placed
_MOST_CELLS = 1 << 17
# Rows that are sorted together, unless they fall into very many blocks. These stay in the processor's cache.
_SHORT_RUN = 1 << 15
_COUPLES_IN_BLOCK = 8  # on average. With fewer, too much of each vector would be idle.
FEW_ROWS = 10_000  # in a smaller batch, compiling a kernel takes longer than running it


@dataclass(frozen=True)
class Variant:
    """What a scenario's annuities depend on. Scenarios that agree on it share them."""

    mortality: Hashable = 1.0
    interest: Hashable = 0.0
    indices: Hashable = ()


def variant_of(change: Scenario) -> Variant:
    moved = sorted((name, rate) for name, rate in change.index_change.items() if rate)
    return Variant(change.mortality_multiplier, change.interest_change, tuple(moved))


class Arranged(NamedTuple):
    """Lives in their blocks, with the annuity cells that each of them reads."""

    lives: Lives
    blocks: Blocks
    cells: Cells
    placed: Placed


@dataclass
class _Store:
    registry: Registry
    offset: Ints
    at_birth: Floats
    columns: Floats2  # by variant
    above: Ints2
    sheet: Sheet = field(default_factory=lambda: arrays.one(Sheet))
    built: dict[Variant, int] = field(default_factory=dict)
    # The lives that were placed last, and where, by what their weights depend on and by `actives_only`.
    lives: Lives | None = None
    placements: dict[tuple[Variant, bool], tuple[Blocks, Placed]] = field(default_factory=dict)

    def clear(self) -> None:
        self.registry.places[:] = self.registry.size[:] = 0
        self.built, self.placements = {}, {}


def most_partners(lives: Lives) -> int:
    return int(lives.partner_count.max(initial=0))


def _depth(basis: Basis, lives: Lives) -> int:
    """The most cells that one row can blend."""
    categories: Any = basis.categories
    optional = sum(
        len(column) > 0
        for column in (lives.guarantee, lives.term, lives.delay, lives.before_rise, lives.next_rise)
    )
    moved = len(lives.elapsed) > 0 and bool(basis.rules.time_matters)
    most = 2 + bool(categories.pays_spouses.any()) + moved + optional + most_partners(lives)
    return min(depth for depth in cells.DEPTHS if depth >= most)


def _cell_length(basis: Basis) -> int:
    """The most numbers that one cell holds."""
    categories: Any = basis.categories
    return int(categories.width.max()) * (layout.LAST_AGE + 3) + READ_AT_ONCE


def _in_blocks(basis: Basis, lives: Lives, couples: bool, size: int) -> Blocks:
    rows = len(lives.age)
    run = max(rows if len(lives.spouse_age) or len(lives.group) else min(rows, _SHORT_RUN), 1)
    # A large array costs nothing until it is written.
    made = Blocks(np.empty(rows, np.uint32), np.empty(rows, arrays.dtype_of(Block)))
    labels, spare, counts = (
        np.empty(run, np.int64),
        np.empty(run, np.uint32),
        np.empty(blocks.DIGITS, np.uint32),
    )
    count = blocks.arrange(basis, lives, couples, size, blocks.Sorting(labels, spare, counts), made)
    table: Any = made.table
    return Blocks(made.order, table[:count])


def _arranged(basis: Basis, lives: Lives, size: int) -> Blocks:
    """A member's figures are the same in any block, so the arrangement is chosen for speed alone."""
    rows = len(lives.age)
    made = _in_blocks(basis, lives, couples=rows >= FEW_ROWS, size=size)
    table: Any = made.table
    sizes = (table["stop"] - table["begin"])[table["sort"] == COUPLES]
    if sizes.sum() < _COUPLES_IN_BLOCK * len(sizes):
        return _in_blocks(basis, lives, couples=False, size=size)
    if rows < FEW_ROWS:
        # Those who could share cells are placed one by one, if others are. Then one kernel serves them all.
        for category in np.unique(table["category"][table["sort"] >= OWN_ANNUITIES]):
            among = table["category"] == category
            table["sort"][among] = table["sort"][among].max()
    return made


class Annuities:
    def __init__(self, variants: Sequence[Variant], room: float = 1.0) -> None:
        """`room` is its share of COLUMN_BYTES."""
        self.variants, self._room, self._kept = list(dict.fromkeys(variants)), room, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Annuities, (self.variants, self._room)

    def _block_size(self, basis: Basis, lives: Lives, depth: int) -> int:
        """The store has room for all the cells of two blocks, so members who need many get smaller blocks."""
        one_member = 2 * 8 * len(self.variants) * depth * _cell_length(basis)
        if one_member > limits.ANNUITY_BYTES:
            raise InputError(
                f"A joint status of {most_partners(lives) + 1} lives, under these pensions and "
                f"{len(self.variants) - 1} scenarios, needs {one_member:,} bytes for the annuities of one "
                f"member. The limit is {limits.ANNUITY_BYTES:,}. Value the scenarios in several runs."
            )
        return min(max(_BLOCK_BYTES // one_member, 1), BLOCK_SIZE)

    def _store(self, basis: Basis, lives: Lives, block_cells: int) -> tuple[_Store, int]:
        """With the length of its columns that these lives may use, whatever earlier lives have needed."""
        width = cells.INCREASES + len(lives.increases) + most_partners(lives) * cells.LIFE_FIELDS
        budget = int(self._room * COLUMN_BYTES) // 8 // len(self.variants)
        one_block = block_cells * _cell_length(basis)
        length = (budget + 2 * one_block) // 8 * 8
        kept: _Store | None = getattr(self._kept, "store", None)
        if kept is None or kept.registry.keys.shape[1] < width or kept.columns.shape[1] < length:
            width = max(width, kept.registry.keys.shape[1] if kept else 0)
            capacity = min(_MOST_CELLS, COLUMN_BYTES // 8 // width) + BLOCK_SIZE * cells.MOST_DEPTH
            held = arrays.aligned((len(self.variants), length), cleared=False)
            offset, above = np.zeros(capacity + 1, np.int64), np.empty((capacity, width), np.int64)
            kept = _Store(new_registry(capacity, width), offset, np.zeros(capacity), held, above)
            self._kept.store = kept
        return kept, length

    def placed(
        self, priced: Mapping[Variant, Priced], lives: Lives, actives_only: bool
    ) -> Iterator[tuple[Arranged, Floats2]]:
        """The lives, and each variant's columns: all at once, or in turns if the store is too small.

        The first variant weighs the cells. Only a pension in payment has weights that depend on it.
        """
        variant = next(iter(priced))
        basis, depth = priced[variant].basis, _depth(priced[variant].basis, lives)
        size = self._block_size(basis, lives, depth)
        store, length = self._store(basis, lives, size * depth)
        held = Cells(
            store.registry,
            store.offset,
            store.at_birth,
            store.columns[0, : length - READ_AT_ONCE],
            store.above,
        )
        weights = Variant(
            variant.mortality, variant.interest if len(lives.term) or len(lives.delay) else None
        )
        if store.lives is not lives:
            store.lives, store.placements = lives, {}

        def filled(arranged: Blocks, placed: Placed) -> tuple[Arranged, Floats2]:
            for each, own in priced.items():
                first, out = store.built.get(each, 0), store.columns[self.variants.index(each)]
                if first < store.registry.size[0]:
                    columns.build(
                        own.basis,
                        own.payments,
                        held._replace(columns=out),
                        first,
                        len(lives.increases),
                        store.sheet,
                    )
                    store.built[each] = int(store.registry.size[0])
            return Arranged(lives, arranged, held, placed), store.columns

        if known := store.placements.get((weights, False)) or store.placements.get((weights, actives_only)):
            yield filled(*known)
            return
        order, arranged = _arranged(basis, lives, size)
        table: Any = arranged
        waiting = table = table[table["category"] == ACTIVE_CATEGORY] if actives_only else table
        placed = Placed(*np.empty((2, depth, len(order))))
        key, fractions = np.zeros(store.registry.keys.shape[1], np.int64), arrays.one(cells.Fractions)
        has_earlier_cells = store.registry.size[0] > 0
        while len(table):
            done = cells.locate(
                basis, lives, Blocks(order, table), size * depth, held, key, fractions, placed
            )
            if done < len(table) and has_earlier_cells:
                # The turns set the order in which claims are added, so earlier batches must not move them.
                store.clear()
                has_earlier_cells = False
                continue
            located = Blocks(order, table[:done]), placed
            if done == len(waiting):
                store.placements[weights, actives_only] = located
            yield filled(*located)
            table = table[done:]
            if len(table):
                store.clear()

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
from valuation.basis.resolve import AnnuityBasis

COLUMN_BYTES = 160_000_000  # the memory for one thread's cells, over all scenarios
_BLOCK_BYTES = 250_000_000  # further memory, for the cells of the blocks that are being placed
_MOST_CELLS = 1 << 17
# This many rows are sorted together, since they fit in the processor's cache. A batch with classes or with
# spouses' ages has very many blocks, so it is sorted whole.
_SHORT_RUN = 1 << 15
_COUPLES_IN_BLOCK = 8  # the least mean size of couples' blocks; smaller ones leave too much of a vector idle
FEW_ROWS = 10_000  # in a smaller batch, compiling a kernel takes longer than running it


@dataclass(frozen=True)
class Variant:
    """The changes on which a scenario's annuities depend. Scenarios with equal variants share annuities."""

    mortality: Hashable = 1.0
    interest: Hashable = 0.0
    indices: Hashable = ()


def variant_of(change: Scenario) -> Variant:
    moved = sorted((name, rate) for name, rate in change.index_change.items() if rate)
    return Variant(change.mortality_multiplier, change.interest_change, tuple(moved))


class Arranged(NamedTuple):
    """The lives sorted into blocks, with the annuity cells that each life reads."""

    lives: Lives
    blocks: Blocks
    cells: Cells
    placed: Placed


@dataclass
class _Store:
    """One thread's annuity cells. `built` says how many of them have been filled for each variant."""

    registry: Registry
    offset: Ints
    at_birth: Floats
    columns: Floats2  # by variant
    above: Ints2
    sheet: Sheet = field(default_factory=lambda: arrays.one(Sheet))
    built: dict[Variant, int] = field(default_factory=dict)
    # The lives that were placed last, with their blocks and cells. The key of a placement is the part of the
    # variant on which the cells' weights depend, and `actives_only`.
    lives: Lives | None = None
    placements: dict[tuple[Variant, bool], tuple[Blocks, Placed]] = field(default_factory=dict)

    def clear(self) -> None:
        self.registry.places[:] = self.registry.size[:] = 0
        self.built, self.placements = {}, {}


def most_partners(lives: Lives) -> int:
    return int(lives.partner_count.max(initial=0))


def _depth(basis: Basis, lives: Lives) -> int:
    """Returns the most cells that one row can blend, rounded up to one of `cells.DEPTHS`."""
    categories: Any = basis.categories
    optional = sum(
        len(column) > 0
        for column in (lives.guarantee, lives.term, lives.delay, lives.before_rise, lives.next_rise)
    )
    has_time_fraction = len(lives.elapsed) > 0 and bool(basis.rules.time_matters)
    most = 2 + bool(categories.pays_spouses.any()) + has_time_fraction + optional + most_partners(lives)
    return min(depth for depth in cells.DEPTHS if depth >= most)


def _cell_length(basis: Basis) -> int:
    """Returns an upper bound on how many numbers one cell holds."""
    categories: Any = basis.categories
    return int(categories.width.max()) * (layout.LAST_AGE + 3) + READ_AT_ONCE


def _in_blocks(basis: Basis, lives: Lives, couples: bool, size: int) -> Blocks:
    """Sorts the lives into blocks of at most `size` rows.

    With `couples`, couples of the same whole ages are put together and share their cells.
    """
    rows = len(lives.age)
    run_length = max(rows if len(lives.spouse_age) or len(lives.class_number) else min(rows, _SHORT_RUN), 1)
    # A large array costs nothing until it is written.
    arranged = Blocks(np.empty(rows, np.uint32), np.empty(rows, arrays.dtype_of(Block)))
    labels, spare, counts = (
        np.empty(run_length, np.int64),
        np.empty(run_length, np.uint32),
        np.empty(blocks.DIGITS, np.uint32),
    )
    count = blocks.arrange(basis, lives, couples, size, blocks.Sorting(labels, spare, counts), arranged)
    table: Any = arranged.table
    return Blocks(arranged.order, table[:count])


def _arranged(basis: Basis, lives: Lives, size: int) -> Blocks:
    """Returns the lives in blocks, arranged for speed alone: a member's figures are the same in any block."""
    rows = len(lives.age)
    arranged = _in_blocks(basis, lives, couples=rows >= FEW_ROWS, size=size)
    table: Any = arranged.table
    sizes = (table["stop"] - table["begin"])[table["cell_sharing"] == COUPLES]
    if sizes.sum() < _COUPLES_IN_BLOCK * len(sizes):
        return _in_blocks(basis, lives, couples=False, size=size)
    if rows < FEW_ROWS:
        # If some members of a category need their own cells, all get their own. Then one kernel serves them.
        for category in np.unique(table["category"][table["cell_sharing"] >= OWN_ANNUITIES]):
            in_category = table["category"] == category
            table["cell_sharing"][in_category] = table["cell_sharing"][in_category].max()
    return arranged


class Annuities:
    """Finds and fills the annuity cells that lives read, in a separate store for each thread."""

    def __init__(self, variants: Sequence[Variant], room: float = 1.0) -> None:
        """`room` is the share of COLUMN_BYTES that each thread's store may use."""
        self.variants, self._room, self._per_thread = list(dict.fromkeys(variants)), room, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Annuities, (self.variants, self._room)

    def _block_size(self, basis: Basis, lives: Lives, depth: int) -> int:
        """Returns the most rows that a block may have.

        The store must hold all the cells of two blocks, so members who need many cells get smaller blocks.
        """
        one_member = 2 * 8 * len(self.variants) * depth * _cell_length(basis)
        if one_member > limits.ANNUITY_BYTES:
            raise InputError(
                f"A joint status of {most_partners(lives) + 1} lives, under these pensions and "
                f"{len(self.variants) - 1} scenarios, needs {one_member:,} bytes for the annuities of one "
                f"member. The limit is {limits.ANNUITY_BYTES:,}. Value the scenarios in several runs."
            )
        return min(max(_BLOCK_BYTES // one_member, 1), BLOCK_SIZE)

    def _store(self, basis: Basis, lives: Lives, block_cells: int) -> tuple[_Store, int]:
        """Returns this thread's store, and the length of its columns that these lives may use.

        A store that is too small is replaced. The length does not depend on what earlier lives needed.
        """
        width = cells.INCREASES + len(lives.increases) + most_partners(lives) * cells.LIFE_FIELDS
        budget = int(self._room * COLUMN_BYTES) // 8 // len(self.variants)
        one_block = block_cells * _cell_length(basis)
        length = (budget + 2 * one_block) // 8 * 8
        store: _Store | None = getattr(self._per_thread, "store", None)
        if store is None or store.registry.keys.shape[1] < width or store.columns.shape[1] < length:
            width = max(width, store.registry.keys.shape[1] if store else 0)
            capacity = min(_MOST_CELLS, COLUMN_BYTES // 8 // width) + BLOCK_SIZE * cells.MOST_DEPTH
            cell_values = arrays.aligned((len(self.variants), length), cleared=False)
            offset, above = np.zeros(capacity + 1, np.int64), np.empty((capacity, width), np.int64)
            store = _Store(new_registry(capacity, width), offset, np.zeros(capacity), cell_values, above)
            self._per_thread.store = store
        return store, length

    def placed(
        self, annuity_bases: Mapping[Variant, AnnuityBasis], lives: Lives, actives_only: bool
    ) -> Iterator[tuple[Arranged, Floats2]]:
        """Yields the lives with their cells, and the cells' values with a row for each variant.

        If the store cannot hold all the cells at once, the blocks are yielded in several turns. The weights
        of the cells come from the first variant. Only the weights of a pension in payment depend on the
        variant.
        """
        variant = next(iter(annuity_bases))
        basis, depth = annuity_bases[variant].basis, _depth(annuity_bases[variant].basis, lives)
        size = self._block_size(basis, lives, depth)
        store, length = self._store(basis, lives, size * depth)
        stored_cells = Cells(
            store.registry,
            store.offset,
            store.at_birth,
            store.columns[0, : length - READ_AT_ONCE],
            store.above,
        )
        weights_key = Variant(
            variant.mortality, variant.interest if len(lives.term) or len(lives.delay) else None
        )
        if store.lives is not lives:
            store.lives, store.placements = lives, {}

        def filled(arranged: Blocks, placed: Placed) -> tuple[Arranged, Floats2]:
            for to_build, numbers in annuity_bases.items():
                first, out = store.built.get(to_build, 0), store.columns[self.variants.index(to_build)]
                if first < store.registry.size[0]:
                    columns.build(
                        numbers.basis,
                        numbers.payments,
                        stored_cells._replace(columns=out),
                        first,
                        len(lives.increases),
                        store.sheet,
                    )
                    store.built[to_build] = int(store.registry.size[0])
            return Arranged(lives, arranged, stored_cells, placed), store.columns

        if placement := store.placements.get((weights_key, False)) or store.placements.get(
            (weights_key, actives_only)
        ):
            yield filled(*placement)
            return
        order, arranged = _arranged(basis, lives, size)
        table: Any = arranged
        waiting = table = table[table["category"] == ACTIVE_CATEGORY] if actives_only else table
        placed = Placed(*np.empty((2, depth, len(order))))
        key, fractions = np.zeros(store.registry.keys.shape[1], np.int64), arrays.one(cells.Fractions)
        has_earlier_cells = store.registry.size[0] > 0
        while len(table):
            done = cells.locate(
                basis, lives, Blocks(order, table), size * depth, stored_cells, key, fractions, placed
            )
            if done < len(table) and has_earlier_cells:
                # The turns set the order in which claims are added, so earlier batches must not move them.
                store.clear()
                has_earlier_cells = False
                continue
            located = Blocks(order, table[:done]), placed
            if done == len(waiting):
                store.placements[weights_key, actives_only] = located
            yield filled(*located)
            table = table[done:]
            if len(table):
                store.clear()

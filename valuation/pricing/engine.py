"""Runs the kernels: allocates their arrays, and keeps each thread's commutation columns between batches."""

import math
import threading
from typing import Any

import numpy as np

from kernels import (
    blocks,
    career,
    commutation,
    exits,
    flows,
    formula,
    general_sum,
    layout,
    profiles,
    totals,
    weighing,
)
from kernels.arrays import Floats2, Floats4, Ints2, Rows2
from kernels.blocks import LANES, Blocks
from kernels.general_sum import Sums
from kernels.keys import OWN_AGES, PARTNERS
from kernels.layout import Basis, Lives, Profiles
from kernels.loader.decorators import Kernel
from kernels.survival import PARTNER_ROWS
from valuation.basis.formulas import Compiled

# Rows sorted together: few enough to stay in the processor's cache, when they share few profiles.
_TILE = 16_384
_FEW_ROWS = 2048  # too few to be worth the columns of every age
_MOST_PROFILES = 30_000
COLUMN_BYTES = 128_000_000  # shared by the engines of one thread


def needed_kernels(cash_flows: bool) -> list[Kernel[...]]:
    """Those that take longest to compile come first."""
    spreading: list[Kernel[...]] = [flows.spread, flows.collect] if cash_flows else []
    small: list[Kernel[...]] = [
        blocks.locate,
        blocks.arrange,
        totals.add_by_age,
        commutation.fill_life_columns,
    ]
    return [general_sum.add_up, profiles.build, *spreading, *small]


def new_profiles(capacity: int, partners: int, steps: int = 0, slots: int = 0) -> Profiles:
    return Profiles(
        keys=np.zeros((capacity, PARTNERS + partners), np.int64),
        places=np.zeros(1 << (2 * capacity).bit_length(), np.uint32),
        size=np.zeros(1, np.int64),
        exits=np.zeros((capacity, steps, slots, 2)),
        funding=np.zeros((capacity, 3)),
    )


def _vectors(*shape: int) -> Any:
    """Zeros, with a last axis of lanes. Rows start on cache lines, padded so that they share no cache set."""
    length = LANES + career.WIDTH
    spare = np.zeros(math.prod(shape) * length + career.WIDTH)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + math.prod(shape) * length].reshape(*shape, length)


def new_work(partners: int) -> Floats2:
    return np.zeros((PARTNER_ROWS + 2 * partners, layout.SPAN + 1))


def most_partners(lives: Lives) -> int:
    return int(lives.partner_count.max(initial=0))


class Engine:
    """A basis and a plan's formulas, ready to value any lives."""

    def __init__(self, basis: Basis, formulas: Compiled, column_bytes: int = COLUMN_BYTES) -> None:
        self.basis, self.formulas, self._column_bytes = basis, formulas, column_bytes
        self._kept = threading.local()
        terms, program = basis.terms[: basis.benefits], formulas.program
        contributes = program.results[-1, formula.AMOUNT] != formula.ABSENT
        pays_early = (terms[:, layout.EXITS].astype(int) & basis.early_exits).any()
        self._one_exit = bool(basis.leave_now or not (pays_early or contributes))
        looks_back = terms[:, layout.BY_FORMULA].any() or program.uses >> formula.CONTRIBUTIONS & 1
        self._by_age = bool(basis.leave_now or not self._one_exit or looks_back)
        self._by_sex = bool((basis.pay[0] != basis.pay[1]).any() or program.uses >> formula.MARRIED_NOW & 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.basis, self.formulas, self._column_bytes)

    def steps(self, lives: Lives) -> int:
        """How many exit ages the longest career has. One, if nothing happens before retirement."""
        if self._one_exit:
            return 1
        start = lives.age + lives.elapsed if len(lives.elapsed) else lives.age
        return int(((lives.retirement_age - start) * (lives.status == layout.ACTIVE)).max(initial=0)) + 2

    def _profiles(self, steps: int, partners: int) -> Profiles:
        kept: Profiles | None = getattr(self._kept, "profiles", None)
        if kept is None or kept.exits.shape[1] < steps or kept.keys.shape[1] < PARTNERS + partners:
            if kept is not None:
                steps = max(steps, kept.exits.shape[1])
                partners = max(partners, kept.keys.shape[1] - PARTNERS)
            slots = len(self.basis.terms)
            one_block = LANES * (OWN_AGES + 1 + partners)
            capacity = min(self._column_bytes // (steps * slots * 16), _MOST_PROFILES) + one_block
            kept = self._kept.profiles = new_profiles(capacity, partners, steps, slots)
        return kept

    def _arrange(self, lives: Lives, plain: bool, by_age: bool) -> Blocks:
        rows, earliest = len(lives.age), int(lives.retirement_age.min(initial=127))
        retirement_ages = max(int(lives.retirement_age.max(initial=0)) - earliest + 1, 1)
        counts = np.empty(retirement_ages * blocks.GROUPS_PER_RETIREMENT_AGE, np.uint32)
        few_profiles = (
            plain and not len(lives.partners) and not (self.basis.pays_spouses and len(lives.marital))
        )
        tile = _TILE * retirement_ages * (1 if few_profiles or not by_age else 8)
        most_blocks = min(rows, rows // LANES + (rows // tile + 1) * len(counts))
        # A large array costs nothing until it is written, and only rows that are not plain write to these.
        depth = self._depth(lives)
        arranged = Blocks(
            order=np.empty(rows, np.uint32),
            table=np.empty((most_blocks, blocks.BLOCK_FIELDS), np.int64),
            profile=np.empty((depth, rows), np.uint32),
            weight=np.empty((depth, rows)),
        )
        sorting = blocks.Sorting(plain, self.basis.pays_spouses, by_age, self._by_sex, earliest, tile)
        made = blocks.arrange(lives, sorting, np.empty(min(tile, rows), np.uint32), counts, arranged)
        return arranged._replace(table=arranged.table[:made])

    def _depth(self, lives: Lives) -> int:
        """The most profiles that one row can blend."""
        optional_ages = (lives.elapsed, lives.marital, lives.guarantee)
        return 2 + sum(len(column) > 0 for column in optional_ages) + most_partners(lives)

    def _locate(self, lives: Lives, arranged: Blocks, known: Profiles) -> int:
        depth = self._depth(lives)
        keys = np.zeros((depth, known.keys.shape[1]), np.int64)
        levels = np.empty(OWN_AGES + 1 + most_partners(lives))
        return blocks.locate(self.basis, lives, arranged, known, levels, keys, np.empty(depth))

    def _scratch(self, measures: int) -> career.Scratch:
        kept: career.Scratch | None = getattr(self._kept, "scratch", None)
        if kept is None or kept.totals.shape[1] != measures:
            slots = len(self.basis.terms)
            kept = self._kept.scratch = career.Scratch(
                registers=_vectors(len(self.formulas.registers)),
                lane=_vectors(career.LANE_ROWS),
                saved=_vectors(layout.LAST_AGE + 2, 2),
                exit=_vectors(slots, exits.EXIT_ROWS),
                totals=_vectors(slots, measures),
                funding=_vectors(general_sum.FUNDING_ROWS),
                cells=np.zeros(LANES, np.uint32),
            )
            kept.registers[:] = self.formulas.registers[:, None]
        return kept

    def sums(
        self,
        lives: Lives,
        horizons: int = 0,
        todays_pay: bool = False,
        by_slot: bool = False,
        funding: bool = False,
        trace: bool = False,
    ) -> Sums:
        """The general sum of each life. `horizons` is how many yearly splits of it are wanted."""
        rows, slots, steps = len(lives.age), len(self.basis.terms) - 1, self.steps(lives)
        measures = weighing.EARNED + horizons
        sums = Sums(
            totals=np.zeros((slots, measures, rows)) if by_slot else np.empty((1, measures, rows)),
            funding=np.empty((general_sum.FUNDING_ROWS * funding, rows)),
            trace=np.zeros((rows * trace, slots, steps, exits.TRACE_FIELDS)),
        )
        plain = self.basis.rates.shape[2] == 1 and not len(lives.elapsed)
        by_age = self._by_age or todays_pay or len(lives.elapsed) > 0 or rows < _FEW_ROWS
        known, arranged = self._profiles(steps, most_partners(lives)), self._arrange(lives, plain, by_age)
        scratch = self._scratch(max(measures, weighing.EARNED + 1))
        while len(arranged.table):
            built = int(known.size[0])
            done = self._locate(lives, arranged, known)
            if known.size[0] > built:
                work = new_work(known.keys.shape[1] - PARTNERS)
                profiles.build(self.basis, known, built, work, np.empty((0, 0, 0, 0)))
            ready = arranged._replace(table=arranged.table[:done])
            general_sum.add_up(
                self.basis, self.formulas.program, lives, ready, known, todays_pay, scratch, sums
            )
            arranged = arranged._replace(table=arranged.table[done:])
            if len(arranged.table):
                known.places[:] = known.size[:] = 0
        return sums

    def blends(self, lives: Lives) -> tuple[Ints2, Rows2, Floats2]:
        """The keys of the profiles, and by depth and row each life's profile and its weight."""
        known = new_profiles((len(lives.age) + LANES) * self._depth(lives), most_partners(lives))
        arranged = self._arrange(lives, plain=False, by_age=True)
        self._locate(lives, arranged, known)
        places = np.argsort(arranged.order)
        return (
            known.keys[: known.size[0]],
            arranged.profile.take(places, axis=1),
            arranged.weight.take(places, axis=1),
        )


def factors(basis: Basis, keys: Ints2, steps: int) -> Floats4:
    """What each profile's columns are made of, by (profile, slot × cause, factor, years from its start)."""
    slots, partners = len(basis.terms), keys.shape[1] - PARTNERS
    known = new_profiles(len(keys), partners, steps, slots)._replace(keys=keys, size=np.array([len(keys)]))
    kept = np.zeros((len(keys), slots * layout.CAUSES, 4, steps))
    profiles.build(basis, known, 0, new_work(partners), kept)
    return kept

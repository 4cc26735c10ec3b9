"""Runs the kernels: allocates their arrays, and keeps each thread's commutation columns between batches."""

import threading
from typing import Any

import numpy as np

from kernels import blocks, career, commutation, flows, general_sum, layout, profiles, totals
from kernels.arrays import Floats2, Floats4, Ints2, Rows2
from kernels.blocks import LANES, Blocks
from kernels.compiler import Kernel
from kernels.general_sum import Sums
from kernels.keys import OWN_AGES, PARTNERS
from kernels.layout import Basis, Lives, Profiles
from kernels.survival import PARTNER_ROWS
from valuation.program import Compiled

# Rows sorted together: few enough to stay in the processor's cache, when they share few profiles.
_TILE = 16_384
_MOST_PROFILES = 1 << 16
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
        index=np.zeros(1 << (2 * capacity).bit_length(), np.int64),
        size=np.zeros(1, np.int64),
        exits=np.zeros((capacity, steps, slots, 2)),
        funding=np.zeros((capacity, 3)),
    )


def new_work(partners: int) -> Floats2:
    return np.zeros((PARTNER_ROWS + 2 * partners, layout.SPAN + 1))


def most_partners(lives: Lives) -> int:
    return int(lives.partner_count.max(initial=0))


class Engine:
    """A basis and a plan's formulas, ready to value any lives."""

    def __init__(self, basis: Basis, formulas: Compiled, column_bytes: int = COLUMN_BYTES) -> None:
        self.basis, self.formulas, self._column_bytes = basis, formulas, column_bytes
        self._kept = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.basis, self.formulas, self._column_bytes)

    def steps(self, lives: Lives) -> int:
        """How many exit ages the longest career has. One, if nothing happens before retirement."""
        basis = self.basis
        contributes = self.formulas.program.formulas[-1, 0] >= 0
        pays_early = any(
            int(exits) & basis.early_exits for exits in basis.terms[: basis.benefits, layout.EXITS]
        )
        if basis.leave_now or not (pays_early or contributes):
            return 1
        start = lives.age + lives.elapsed if len(lives.elapsed) else lives.age
        return int((lives.retirement_age - start).max(initial=0, where=lives.status == layout.ACTIVE)) + 2

    def _profiles(self, steps: int, partners: int) -> Profiles:
        kept: Profiles | None = getattr(self._kept, "profiles", None)
        if kept is None or kept.exits.shape[1] < steps or kept.keys.shape[1] < PARTNERS + partners:
            if kept is not None:
                steps, partners = (
                    max(steps, kept.exits.shape[1]),
                    max(partners, kept.keys.shape[1] - PARTNERS),
                )
            slots = len(self.basis.terms)
            capacity = min(self._column_bytes // (steps * slots * 16), _MOST_PROFILES) + LANES * (
                OWN_AGES + 1 + partners
            )
            kept = self._kept.profiles = new_profiles(capacity, partners, steps, slots)
        return kept

    def _arrange(self, lives: Lives, plain: bool) -> Blocks:
        rows = len(lives.age)
        youngest, oldest = (
            int(lives.retirement_age.min(initial=127)),
            int(lives.retirement_age.max(initial=0)),
        )
        counts = np.empty(max(oldest - youngest + 1, 1) * blocks.GROUPS_PER_RETIREMENT_AGE, np.int64)
        tile = _TILE * max(oldest - youngest + 1, 1) if plain else max(rows, 1)
        most_blocks = min(rows, rows // LANES + (rows // tile + 1) * len(counts))
        depth = self._depth(lives) if not plain or most_partners(lives) else 0
        arranged = Blocks(
            order=np.empty(rows, np.uint32),
            table=np.empty((most_blocks, blocks.BLOCK_FIELDS), np.int64),
            profile=np.empty((depth, rows), np.uint32),
            weight=np.empty((depth, rows)),
        )
        made = blocks.arrange(lives, plain, youngest, tile, np.empty(rows, np.uint32), counts, arranged)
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

    def _is_plain(self, lives: Lives) -> bool:
        """Whether status, sex, age and retirement age alone settle the profile of a single life."""
        own_terms = (lives.elapsed, lives.survivor_fraction, lives.guarantee)
        has_spouses = self.basis.pays_spouses and len(lives.marital)
        return self.basis.rates.shape[2] == 1 and not has_spouses and not any(map(len, own_terms))

    def _scratch(self, measures: int) -> career.Scratch:
        slots = len(self.basis.terms)
        return career.Scratch(
            registers=np.repeat(self.formulas.registers[:, None], LANES, axis=1),
            lane=np.zeros((career.LANE_ROWS, LANES)),
            saved=np.empty((layout.LAST_AGE + 2, 2, LANES)),
            exit=np.zeros((slots, 3, LANES)),
            totals=np.zeros((slots, measures, LANES)),
            funding=np.zeros((general_sum.FUNDING_ROWS, LANES)),
        )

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
        measures = general_sum.EARNED + horizons
        sums = Sums(
            totals=np.zeros((slots, measures, rows)) if by_slot else np.empty((1, measures, rows)),
            funding=np.empty((general_sum.FUNDING_ROWS * funding, rows)),
            trace=np.zeros((rows * trace, slots, steps, general_sum.TRACE_FIELDS)),
        )
        known, arranged = (
            self._profiles(steps, most_partners(lives)),
            self._arrange(lives, self._is_plain(lives)),
        )
        scratch, work = self._scratch(measures), new_work(known.keys.shape[1] - PARTNERS)
        while len(arranged.table):
            built = int(known.size[0])
            done = self._locate(lives, arranged, known)
            if known.size[0] > built:
                profiles.build(self.basis, known, built, work, np.empty((0, 0, 0, 0)))
            ready = arranged._replace(table=arranged.table[:done])
            general_sum.add_up(
                self.basis, self.formulas.program, lives, ready, known, todays_pay, scratch, sums
            )
            arranged = arranged._replace(table=arranged.table[done:])
            if len(arranged.table):
                known.index[:] = known.size[:] = 0
        return sums

    def blends(self, lives: Lives) -> tuple[Ints2, Rows2, Floats2]:
        """The keys of the profiles, and by depth and row each life's profile and its weight."""
        known = new_profiles((len(lives.age) + LANES) * self._depth(lives), most_partners(lives))
        arranged = self._arrange(lives, plain=False)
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

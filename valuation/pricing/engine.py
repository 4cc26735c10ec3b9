"""Runs the general sum: allocates its arrays, and keeps each thread's working space between batches."""

import enum
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels import (
    arrays,
    blocks,
    cells,
    columns,
    commutation,
    flows,
    formula,
    general_sum,
    lanes,
    layout,
    registry,
    totals,
)
from kernels.arrays import Floats, Floats2
from kernels.claims import Books
from kernels.general_sum import Members, Sums
from kernels.lanes import HORIZONS, ROOM, Desk, Question
from kernels.layout import NONE, Lives
from kernels.loader.decorators import Kernel
from kernels.trace import Exit
from valuation.basis.assembler import Compiled
from valuation.basis.resolve import Priced
from valuation.pricing.annuities import Annuities, Variant
from valuation.pricing.ledger import NO_BOOKS, Claims, Collector

_TRACED_PER_ROW = 8  # room to start with
_NO_TRACE = arrays.zeros(Exit, 0)


def needed_kernels(cash_flows: bool) -> list[Kernel[...]]:
    """Those that take longest to compile come first."""
    spreading: list[Kernel[...]] = (
        [flows.spread, registry.number_all, registry.add_rows] if cash_flows else []
    )
    small: list[Kernel[...]] = [blocks.arrange, totals.add_by_age, commutation.fill_life_columns]
    return [general_sum.add_up, columns.build, cells.locate, *spreading, *small]


class Split(enum.Enum):
    """How the value is split at each horizon."""

    NOT_AT_ALL = enum.auto()
    PROJECTED_BENEFIT = enum.auto()
    ACCRUED_BENEFIT = enum.auto()


@dataclass(frozen=True)
class Wanted:
    """What to find, beside the value."""

    horizons: Sequence[float] = (0.0, 1.0)  # at most HORIZONS
    split: Split = Split.NOT_AT_ALL
    annuities: int = 0  # from this many of the horizons
    by_benefit: bool = False
    for_totals: bool = False  # the duration, the past pay, and those who retire with nothing
    contributions: bool = False
    savings: bool = False
    later_salary: bool = False
    actives_only: bool = False
    leaving: int = lanes.AS_ASSUMED
    roles: Any = None  # in place of the basis's own


def _add_up(desk: Desk, members: Members, sums: Sums, books: Books = NO_BOOKS, trace: Any = _NO_TRACE) -> int:
    return general_sum.add_up(desk._replace(columns=members.cells.columns), members, sums, books, trace)


class Engine:
    """One scenario's numbers and a plan's formulas, ready to value any lives."""

    def __init__(
        self, priced: Priced, compiled: Compiled, annuities: Annuities, variant: Variant, slots: int
    ) -> None:
        self.priced, self.basis, self.slots = priced, priced.basis, slots
        self._compiled, self._annuities, self._variant = compiled, annuities, variant
        self._kept = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.priced, self._compiled, self._annuities, self._variant, self.slots)

    @property
    def discount(self) -> Floats:
        return self.basis.rules.discount

    def _registers(self, sets: int) -> Any:
        count = sets * len(self._compiled.registers) * ROOM
        spare = np.empty(count + 8)
        skip = -spare.ctypes.data % 64 // spare.itemsize
        registers = spare[skip : skip + count].reshape(sets, -1, ROOM)
        registers[:] = self._compiled.registers[:, None]
        return registers

    def _desk(self, wanted: Wanted, **more: Any) -> Desk:
        basis = self.basis if wanted.roles is None else self.basis._replace(roles=wanted.roles)
        active = basis.roles[0]
        splits = 0 if wanted.split is Split.NOT_AT_ALL else len(wanted.horizons)
        accrued = wanted.split is Split.ACCRUED_BENEFIT
        question = arrays.one(
            Question,
            horizon=[*wanted.horizons, *[0.0] * HORIZONS][:HORIZONS],
            splits=splits,
            accrued=accrued,
            annuities=wanted.annuities,
            by_slot=wanted.by_benefit,
            timed=wanted.for_totals,
            unpaid=wanted.for_totals and active.tables[layout.RETIREMENT] != NONE,
            leaving=wanted.leaving,
            actives_only=wanted.actives_only,
            **more,
        )
        sets = 1 + splits if accrued or active.earns_by_formula else 1
        kept: Desk | None = getattr(self._kept, "desk", None)
        if kept is None or len(kept.registers) < sets:
            kept = self._kept.desk = Desk(
                basis,
                self._compiled.program,
                question,
                np.empty(0),
                arrays.one(lanes.Lanes, index_of=NONE, ones=1.0),
                arrays.zeros(lanes.Total, self.slots),
                arrays.zeros(lanes.Held, len(basis.forms) + 1),
                self._registers(sets),
                np.zeros((sets, len(self._compiled.program.steps)), np.int64),
            )
        return kept._replace(basis=basis, question=question)

    def _new_sums(self, rows: int, wanted: Wanted, desk: Desk) -> Sums:
        def column(is_wanted: Any) -> Floats:
            return np.zeros(rows if is_wanted else 0)

        slots = self.slots if wanted.by_benefit else 1
        new = np.zeros if wanted.by_benefit or wanted.actives_only else np.empty
        return Sums(
            value=new((slots, rows)),
            earned=new((int(desk.question.splits), slots, rows)),
            timed=new(rows if wanted.for_totals else 0),
            level=np.zeros((wanted.annuities, rows)),
            by_pay=np.zeros((wanted.annuities, rows)),
            coming_pay=column(wanted.annuities),
            past_pay=column(wanted.for_totals),
            later_salary=column(wanted.later_salary),
            member_pays=column(wanted.contributions),
            member_pays_this_year=column(wanted.contributions),
            coming_contributions=column(wanted.contributions),
            saved=np.zeros((len(wanted.horizons) if wanted.savings else 0, rows)),
            unpaid=column(desk.question.unpaid),
        )

    def sums(self, lives: Lives, wanted: Wanted) -> Sums:
        desk = self._desk(wanted)
        sums = self._new_sums(len(lives.age), wanted, desk)
        for members in self._annuities.placed(self.priced, self._variant, lives):
            _add_up(desk, members, sums)
        return sums

    def sums_and_claims(self, lives: Lives, wanted: Wanted, past_share: Floats) -> tuple[Sums, list[Claims]]:
        """`past_share` is each row's al / pvfb, or empty if the sum is split."""
        desk = self._desk(wanted, claims=True)
        sums, found = self._new_sums(len(lives.age), wanted, desk), []
        if not hasattr(self._kept, "collector"):
            self._kept.collector = Collector(len(self.basis.payouts), self.slots)
        collector: Collector = self._kept.collector
        for members in self._annuities.placed(self.priced, self._variant, lives):
            while True:
                books = collector.books(lives, int(members.cells.registry.size[0]), past_share)
                _add_up(desk, members, sums, books)
                if collector.had_room(books):
                    break
            found.append(collector.claims(books, members.cells.registry.keys, len(lives.increases)))
        return sums, found

    def exits(self, lives: Lives, wanted: Wanted, until: float = math.inf) -> tuple[Sums, Any]:
        """The sums, and an `Exit` for every payout of the exits that begin by this time."""
        desk = self._desk(wanted, traces=True, trace_until=until)
        rules: Any = self.basis.rules
        rules = rules.copy()
        rules.uses[layout.PAY] = True
        desk = desk._replace(basis=desk.basis._replace(rules=rules))
        sums, found = self._new_sums(len(lives.age), wanted, desk), [_NO_TRACE]
        for members in self._annuities.placed(self.priced, self._variant, lives):
            room, count = 0, _TRACED_PER_ROW * len(lives.age)
            while count > room:
                room, trace = count, arrays.zeros(Exit, count)
                count = _add_up(desk, members, sums, trace=trace)
            found.append(trace[:count])
        return sums, np.concatenate(found).view(np.recarray)

    def of_columns(self, routine: int, values: Floats2) -> Floats:
        """A formula of census columns alone."""
        out, first = np.empty(values.shape[1]), int(self.basis.rules.first_column)
        formula.of_columns(self._compiled.program, routine, values, first, self._registers(1)[0], out)
        return out

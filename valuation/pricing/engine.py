"""Runs the general sum: allocates its arrays, and keeps each thread's working space between batches."""

import enum
import functools
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inputs.settings.sections import Scenario
from kernels import arrays, formula, general_sum, lanes
from kernels.annuities import cells, columns, commutation
from kernels.arrays import Floats, Floats2
from kernels.basis import layout
from kernels.basis.layout import NONE, Lives
from kernels.cash_flows import flows
from kernels.census import blocks, totals
from kernels.general_sum import ScenarioSums, Sums
from kernels.lanes import HORIZONS, Question
from kernels.loader.decorators import Kernel
from kernels.loading import Members
from kernels.scenarios import Desks
from kernels.trace import Exit
from kernels.vector import registry
from valuation.basis.assembler import Compiled
from valuation.basis.resolve import Priced
from valuation.pricing import desks
from valuation.pricing.annuities import Annuities, Variant, variant_of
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


@dataclass
class Walked:
    sums: Sums
    scenarios: list[Sums]  # of active members; the other rows are 0
    claims: list[Claims]


def merged(parts: Sequence[Walked], rows: Sequence[Any], size: int) -> Walked:
    """From the walks of some rows each, which together are all. It has no claims."""
    places = np.empty(size, np.intp)
    places[np.concatenate(rows)] = np.arange(size)

    def joined(own: list[Any]) -> Any:
        return np.concatenate(own, axis=-1).take(places, axis=-1) if own[0].shape[-1] else own[0]

    def whole(sums: Sequence[Sums], names: Sequence[str]) -> dict[str, Any]:
        return {name: joined([getattr(own, name) for own in sums]) for name in names}

    base = Sums(**whole([part.sums for part in parts], Sums._fields))
    by_scenario = zip(*(part.scenarios for part in parts), strict=True)
    return Walked(base, [base._replace(**whole(own, ScenarioSums._fields)) for own in by_scenario], [])


def _scenario_sums(scenarios: int, rows: int, question: Question) -> ScenarioSums:
    level, by_pay, coming_pay = np.zeros((3, scenarios, rows if question.annuities else 0))
    earned = np.zeros((scenarios, int(question.splits), rows))
    return ScenarioSums(np.zeros((scenarios, rows)), earned, level, by_pay, coming_pay)


class Engine:
    """One scenario's numbers and a plan's formulas, ready to value any lives."""

    def __init__(
        self, priced: Priced, compiled: Compiled, annuities: Annuities, change: Scenario, slots: int
    ) -> None:
        self.priced, self.basis, self.slots, self.change = priced, priced.basis, slots, change
        self._compiled, self._annuities = compiled, annuities
        self._kept = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.priced, self._compiled, self._annuities, self.change, self.slots)

    @property
    def discount(self) -> Floats:
        return self.basis.rules.discount

    def _desks(self, wanted: Wanted, scenarios: Sequence["Engine"] = (), **more: Any) -> Desks:
        basis = self.basis if wanted.roles is None else self.basis._replace(roles=wanted.roles)
        active, engines = basis.roles[0], (self, *scenarios)
        splits = 0 if wanted.split is Split.NOT_AT_ALL else len(wanted.horizons)
        accrued = wanted.split is Split.ACCRUED_BENEFIT
        alike = {
            "horizon": [*wanted.horizons, *[0.0] * HORIZONS][:HORIZONS],
            "splits": splits,
            "accrued": accrued,
            "leaving": wanted.leaving,
        }
        only_base = {
            "annuities": wanted.annuities,
            "by_slot": wanted.by_benefit,
            "timed": wanted.for_totals,
            "unpaid": wanted.for_totals and active.tables[layout.RETIREMENT] != NONE,
            "actives_only": wanted.actives_only,
        }
        own = desks.factors_of(basis.rules, [engine.change for engine in engines], self._annuities.variants)
        questions = [alike | {"annuities": int(not splits and wanted.annuities > 0)} | each for each in own]
        questions[0] |= only_base | more
        sets = 1 + splits if accrued or active.earns_by_formula else 1
        kept: dict[tuple[Engine, ...], Desks] = vars(self._kept).setdefault("desks", {})
        key = tuple(scenarios)
        if key not in kept or kept[key].registers.shape[1] < sets:
            kept[key] = desks.new([engine.basis for engine in engines], self._compiled, self.slots, sets)
        return kept[key]._replace(basis=basis, questions=arrays.many(Question, questions))

    def _placed(self, lives: Lives, scenarios: Sequence["Engine"] = ()) -> Iterator[tuple[Members, Floats2]]:
        priced: dict[Variant, Priced] = {}
        for engine in (self, *scenarios):
            priced.setdefault(variant_of(engine.change), engine.priced)
        return self._annuities.placed(priced, lives)

    def _new_sums(self, rows: int, wanted: Wanted, question: Question) -> Sums:
        def column(is_wanted: Any) -> Floats:
            return np.zeros(rows if is_wanted else 0)

        slots = self.slots if wanted.by_benefit else 1
        new = np.zeros if wanted.by_benefit or wanted.actives_only else np.empty
        return Sums(
            value=new((slots, rows)),
            earned=new((int(question.splits), slots, rows)),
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
            unpaid=column(question.unpaid),
        )

    def sums(self, lives: Lives, wanted: Wanted) -> Sums:
        return self.walk(lives, wanted).sums

    def walk(
        self,
        lives: Lives,
        wanted: Wanted,
        scenarios: Sequence["Engine"] = (),
        past_share: Floats | None = None,
    ) -> Walked:
        """With `past_share` it collects claims. That is each row's al / pvfb; empty if the sum is split."""
        at = self._desks(wanted, scenarios, claims=past_share is not None)
        sums, found = self._new_sums(len(lives.age), wanted, at.questions[0]), []
        others = _scenario_sums(len(scenarios), len(lives.age), at.questions[-1])
        if past_share is not None and not hasattr(self._kept, "collector"):
            self._kept.collector = Collector(len(self.basis.payouts), self.slots)
        for members, held in self._placed(lives, scenarios):
            add_up = functools.partial(general_sum.add_up, at._replace(columns=held), members, sums, others)
            if past_share is None:
                add_up(NO_BOOKS, _NO_TRACE)
                continue
            collector: Collector = self._kept.collector
            while True:
                books = collector.books(lives, int(members.cells.registry.size[0]), past_share)
                add_up(books, _NO_TRACE)
                if collector.had_room(books):
                    break
            found.append(collector.claims(books, members.cells.registry.keys, len(lives.increases)))
        each = [
            sums._replace(
                value=value[None],
                earned=earned[:, None],
                level=level[None],
                by_pay=by_pay[None],
                coming_pay=pay,
            )
            for value, earned, level, by_pay, pay in zip(*others, strict=True)
        ]
        return Walked(sums, each, found)

    def exits(self, lives: Lives, wanted: Wanted, until: float = math.inf) -> tuple[Sums, Any]:
        """The sums, and an `Exit` for every payout of the exits that begin by this time."""
        at = self._desks(wanted, traces=True, trace_until=until)
        rules: Any = at.rules
        rules = rules.copy()
        rules.uses[:, layout.PAY] = True
        sums, found = self._new_sums(len(lives.age), wanted, at.questions[0]), [_NO_TRACE]
        others = _scenario_sums(0, 0, at.questions[0])
        for members, held in self._placed(lives):
            room, count = 0, _TRACED_PER_ROW * len(lives.age)
            while count > room:
                room, trace = count, arrays.zeros(Exit, count)
                count = general_sum.add_up(
                    at._replace(rules=rules, columns=held), members, sums, others, NO_BOOKS, trace
                )
            found.append(trace[:count])
        return sums, np.concatenate(found).view(np.recarray)

    def of_columns(self, routine: int, values: Floats2) -> Floats:
        """A formula of census columns alone."""
        out, first = np.empty(values.shape[1]), int(self.basis.rules.first_column)
        formula.of_columns(
            self._compiled.program, routine, values, first, desks.registers(self._compiled, 1)[0], out
        )
        return out

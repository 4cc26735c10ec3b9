"""Runs the general sum over a batch: a kernel for each kind of member, with scenarios beside the base."""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from inputs.settings.formula_tree import Node
from inputs.settings.sections import Scenario
from kernels.annuities import cells, columns, commutation
from kernels.arrays import Floats, Floats2, Floats3
from kernels.basis import layout
from kernels.basis.layout import Lives
from kernels.cash_flows import flows, posting
from kernels.census import blocks, totals
from kernels.loader.decorators import Kernel
from kernels.service import formulas, trace
from kernels.service.life import Basis
from kernels.service.sums import AS_ASSUMED, PROJECTED_BENEFIT, Wanted, general_sums
from kernels.vector import driver, registry
from kernels.vector.data import Column, Number, Table
from kernels.vector.program import LISTING, Listing, Memory, Program, real_rows
from valuation.basis.binding import Data
from valuation.basis.careers import Assumed, Careers, interest_of
from valuation.basis.payouts import ACTIVE_CATEGORY
from valuation.basis.resolve import Priced
from valuation.pricing import kinds
from valuation.pricing.annuities import Annuities, Arranged, Variant, variant_of
from valuation.pricing.collector import Collector
from valuation.pricing.kinds import Kind, Sorted
from valuation.pricing.sums import Sums, Walked, named_in, new_sums

HORIZONS = 8  # the most that one walk takes
# Scenarios go through a kernel together, to share their work. A large plan would take too long to compile.
_SCENARIOS_TOGETHER, _MOST_PAYOUTS_TOGETHER = 6, 50
# A smaller census is valued one member at a time. That compiles far sooner, and gives the same figures.
VECTORS_FROM = 1000
_LINE = np.dtype([(name, int if place < 3 else float) for place, name in enumerate(trace.Line._fields)])


def needed_kernels(cash_flows: bool) -> list[Kernel[...]]:
    """Those that take longest to compile come first."""
    spreading: list[Kernel[...]] = [flows.spread, posting.post_dated, posting.place_cells]
    spreading += [registry.number_all, registry.add_rows]
    small: list[Kernel[...]] = [
        blocks.arrange,
        driver.run_blocks,
        totals.add_by_age,
        commutation.fill_life_columns,
    ]
    small += [blocks.sort_column, blocks.invert]
    return [columns.build, cells.locate, *spreading * cash_flows, *small]


def _padded(wanted: Wanted) -> Wanted:
    """Few different numbers of horizons are compiled."""
    if len(wanted.horizons) <= 2:
        return wanted
    horizons = (*wanted.horizons, *wanted.horizons[-1:] * HORIZONS)[:HORIZONS]
    return wanted._replace(horizons=horizons, annuities=wanted.annuities and HORIZONS)


def _of_others(wanted: Wanted) -> Wanted:
    """Without what only an active member has, so that the others need fewer kernels."""
    split = wanted.split and PROJECTED_BENEFIT
    return Wanted(wanted.horizons, split, by_benefit=wanted.by_benefit, for_totals=wanted.for_totals)


def _as_data(wanted: Wanted) -> Wanted:
    return wanted._replace(horizons=tuple(map(Number, wanted.horizons)), actives_only=False)


def _named(tables: dict[str, Any], columns: Sorted, name: str) -> Floats:
    return tables[name] if name in tables else columns(name)


class Engine:
    """One scenario's numbers and a plan's formulas, ready to value any lives."""

    def __init__(self, careers: Careers, priced: Priced, annuities: Annuities, change: Scenario) -> None:
        self.priced, self.basis, self.change = priced, priced.basis, change
        self._careers, self._annuities, self.resolved = careers, annuities, careers.resolved
        self.benefits = len(self.resolved.settings.plan.benefits) + 2  # with those in payment and deferred
        interest = careers.data.kept(self.discount.tobytes(), lambda: interest_of(self.discount))
        self._assumed = Assumed(
            change, interest, f"cell values {annuities.variants.index(variant_of(change))}"
        )
        self._width = driver.WIDTH if self.resolved.shape.rows >= VECTORS_FROM else 1
        self._programs, self._kept = Data(), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self._careers, self.priced, self._annuities, self.change)

    @property
    def discount(self) -> Floats:
        return self.basis.rules.discount

    def career_basis(self, kind: Kind, leaving: str = AS_ASSUMED) -> Basis:
        return self._careers.basis(kind.category, kind.group, kind.sex, self._assumed, leaving)

    def _arranged(
        self, lives: Lives, scenarios: Sequence["Engine"] = ()
    ) -> Iterator[tuple[Arranged, dict[str, Any]]]:
        """The lives in one turn or several, each with its tables of annuities."""
        priced: dict[Variant, Priced] = {}
        for engine in (self, *scenarios):
            priced.setdefault(variant_of(engine.change), engine.priced)
        for arranged, values in self._annuities.placed(priced, lives):
            yield arranged, {f"cell values {variant}": row for variant, row in enumerate(values)}

    def _sorted(self, arranged: Arranged) -> Sorted:
        return vars(self._kept).setdefault("sorted", Sorted()).of(arranged)

    def _program(self, kind: Kind, lives: Lives, key: Hashable, make: Callable[[], Program]) -> Program:
        return self._programs.kept((kind, kinds.columns_in(lives), key), make)

    def _summing(
        self,
        kind: Kind,
        lives: Lives,
        asked: tuple[tuple["Engine", Wanted], ...],
        collector: Collector | None,
    ) -> Program:
        """The first engine's claims go to the collector."""

        def make() -> Program:
            horizons = _as_data(asked[0][1]).horizons
            arguments: list[tuple[Any, ...]] = [
                (engine.career_basis(kind, wanted.leaving), _as_data(wanted)._replace(horizons=horizons))
                for engine, wanted in asked
            ]
            arguments[0] += (collector.tables(kind.category),) if collector else ()
            has_share = collector is not None and not asked[0][1].split
            return Program(
                general_sums, kinds.member_of(kind, lives, has_share), tuple(arguments), width=self._width
            )

        return self._program(kind, lives, (asked, collector is None), make)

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
        padded, claims = _padded(wanted), []
        of_scenario = Wanted(padded.horizons, wanted.split, int(not wanted.split and wanted.annuities > 0))
        asked = [(self, padded), *((engine, of_scenario) for engine in scenarios)]
        retire_early = layout.RETIREMENT in self.resolved.rates.causes
        found = [new_sums(len(lives.age), self.benefits, each, retire_early) for _, each in asked]
        if past_share is not None and not hasattr(self._kept, "collector"):
            self._kept.collector = Collector(self.resolved, self.benefits)
        collector: Collector | None = None if past_share is None else self._kept.collector
        written: dict[tuple[int, str], Floats] = {}
        for arranged, tables in self._arranged(lives, scenarios):
            if past_share is not None and len(past_share):
                tables["past_share"] = self._sorted(arranged).sort("past_share", past_share)
            while not self._add_up(arranged, tables, asked, found, collector, written):
                pass
            claims += [collector.claims(arranged)] if collector else []
        if written:
            self._kept.sorted.unsort(written.values())
        first, horizons = found[0], len(wanted.horizons)
        cropped = {name: getattr(first, name)[:horizons] for name in ("earned", "level", "by_pay", "saved")}
        return Walked(first._replace(**cropped), found[1:], claims)

    def _add_up(
        self,
        arranged: Arranged,
        tables: dict[str, Any],
        asked: list[tuple["Engine", Wanted]],
        found: list[Sums],
        collector: Collector | None,
        written: dict[tuple[int, str], Floats],
    ) -> bool:
        """Returns False if it must be done again, with more care.

        The results are in the order of the blocks. `written` gets each of them.
        """
        is_large = len(self.resolved.plan.active.payouts) > _MOST_PAYOUTS_TOGETHER
        together, finished = 1 if is_large else _SCENARIOS_TOGETHER, True
        columns, tables = self._sorted(arranged), tables | (collector.opened(arranged) if collector else {})

        def array(first: int, name: str) -> Floats:
            if name[0].isdigit():
                return written.setdefault((first, name), named_in(found[first:], name))
            return _named(tables, columns, name)

        for first in range(0, len(asked), together):
            memory = Memory(functools.partial(array, first))
            for kind, ranges in columns.kinds:
                if kind.category == ACTIVE_CATEGORY:
                    group = tuple(asked[first : first + together])
                elif first or asked[0][1].actives_only:
                    continue
                else:
                    group = ((self, _of_others(asked[0][1])),)
                collecting = None if first else collector
                program = self._summing(kind, arranged.lives, group, collecting)
                finished &= program.run(ranges, memory, collecting.listing(kind) if collecting else None)
        return finished

    def exits(self, lives: Lives, wanted: Wanted, until: float = math.inf) -> Any:
        """A `trace.Line` for every payout on the exits that begin by this time."""
        lines = [np.empty((0, len(trace.Line._fields)))]

        def take(listed: Floats3) -> None:
            lines.append(real_rows(listed))

        for arranged, tables in self._arranged(lives):
            columns = self._sorted(arranged)
            memory = Memory(functools.partial(_named, tables, columns))
            for kind, ranges in columns.kinds:

                def make(kind: Kind = kind) -> Program:
                    arguments = kinds.member_of(kind, lives, False), self.career_basis(kind), _as_data(wanted)
                    return Program(
                        trace.list_exits,
                        *arguments,
                        Table(LISTING),
                        Number(until),
                        width=self._width,
                        careful=True,
                    )

                listing = Listing(
                    len(trace.Line._fields), self.resolved.plan.most_payments(kind.category), take
                )
                self._program(kind, lives, (wanted, until), make).run(ranges, memory, listing)
        return np.rec.fromarrays(np.vstack(lines).T, dtype=_LINE)

    def of_columns(self, formula: Node, values: Floats2) -> Floats:
        """A formula of census columns alone."""
        names, rows = [*map(str, range(len(values)))], values.shape[1]
        program = self._programs.kept(
            formula,
            lambda: Program(
                formulas.of_census,
                self._careers.of_census(formula),
                tuple(map(Column, names)),
                width=self._width,
                careful=True,
            ),
        )
        begins, found = np.arange(0, rows, driver.BLOCK_SIZE), np.empty(rows)
        arrays = dict(zip(names, values, strict=True)) | {"value": found}
        program.run(
            np.column_stack([begins, np.minimum(begins + driver.BLOCK_SIZE, rows)]),
            Memory(arrays.__getitem__),
        )
        return found

"""Runs the general sum over a batch: a kernel for each kind of member, with scenarios beside the base."""

import functools
import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from inputs.settings.formula_tree import Node
from inputs.settings.sections import Scenario
from kernels.annuities import cells, columns, commutation
from kernels.arrays import Floats, Floats2, Floats3, Ints2
from kernels.basis import layout
from kernels.basis.layout import Lives
from kernels.cash_flows import flows, posting
from kernels.census import blocks, hashes, totals
from kernels.loader.decorators import Kernel
from kernels.service import trace
from kernels.service.sums import PROJECTED_BENEFIT, Wanted
from kernels.vector import driver, registry
from kernels.vector.compiling import Function
from kernels.vector.program import Listing, Memory, real_rows
from valuation.basis.careers import Assumed, Careers
from valuation.basis.interest import of_discount
from valuation.basis.payouts import ACTIVE_CATEGORY
from valuation.basis.resolve import AnnuityBasis
from valuation.pricing.annuities import Annuities, Arranged, Variant, variant_of
from valuation.pricing.claims import spread_if_too_many
from valuation.pricing.collector import Collector
from valuation.pricing.kinds import Columns, kinds_in
from valuation.pricing.programs import Asked, Programs
from valuation.pricing.sums import Sums, WalkResults, named_in, new_sums

HORIZONS = 8  # the most horizons in one walk through the members' careers
# Scenarios go through a kernel together, to share their work. A large plan would take too long to compile.
_SCENARIOS_TOGETHER, _MOST_PAYOUTS_TOGETHER = 8, 50
_WHOLE_FIELDS = 3  # the first fields of a `trace.Line`, which are whole numbers
_LINE = np.dtype(
    [(name, "i8" if place < _WHOLE_FIELDS else "f8") for place, name in enumerate(trace.Line._fields)]
)


def needed_kernels(cash_flows: bool) -> list[Kernel[...]]:
    """Returns the Numba kernels that a run needs, with those that take longest to compile first."""
    spreading = flows.spread, posting.post_dated, posting.place_cells, registry.add_rows
    small = (
        blocks.arrange,
        blocks.unsort,
        driver.run_blocks,
        totals.add_by_age,
        totals.add_by_group,
        commutation.fill_life_columns,
    )
    of_ids = registry.number_all, hashes.into_buckets, hashes.list_repeats
    needed: Any = columns.build, cells.locate, *spreading * cash_flows, *small, *of_ids
    return [*needed]


def _padded(wanted: Wanted) -> Wanted:
    """Repeats the last horizon until there are HORIZONS, so that fewer kernels need to be compiled.

    A request with one or two horizons is returned as it is.
    """
    if len(wanted.horizons) <= 2:
        return wanted
    horizons = (*wanted.horizons, *wanted.horizons[-1:] * HORIZONS)[:HORIZONS]
    return wanted._replace(horizons=horizons, annuities=wanted.annuities and HORIZONS)


def _for_non_actives(wanted: Wanted) -> Wanted:
    """Returns the request for members who are not active.

    It leaves out what only an active member has, so that they need fewer kernels.
    """
    split = wanted.split and PROJECTED_BENEFIT
    return Wanted(wanted.horizons, split, by_benefit=wanted.by_benefit, for_totals=wanted.for_totals)


def _in_blocks(first: int, stop: int) -> Ints2:
    """Cuts a range of rows into blocks, and returns the begin and the stop of each."""
    begins = np.arange(first, stop, driver.BLOCK_SIZE)
    return np.column_stack([begins, np.minimum(begins + driver.BLOCK_SIZE, stop)])


class Engine:
    """One scenario's numbers and a plan's formulas, ready to value any lives."""

    def __init__(
        self, careers: Careers, annuity_basis: AnnuityBasis, annuities: Annuities, change: Scenario
    ) -> None:
        self.annuity_basis, self.basis, self.change = annuity_basis, annuity_basis.basis, change
        self._careers, self._annuities, self.resolved = careers, annuities, careers.resolved
        self.benefits = len(self.resolved.settings.plan.benefits) + 2  # with those in payment and deferred
        interest = careers.cache.get_or_make(self.discount.tobytes(), lambda: of_discount(self.discount))
        self._assumed = Assumed(
            change, interest, f"cell values {annuities.variants.index(variant_of(change))}"
        )
        self._programs, self._per_thread = Programs(careers), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self._careers, self.annuity_basis, self._annuities, self.change)

    @property
    def discount(self) -> Floats:
        return self.basis.rules.discount

    def _arranged(
        self, lives: Lives, scenarios: Sequence["Engine"] = (), actives_only: bool = False
    ) -> Iterator[tuple[Arranged, Columns]]:
        """Yields the lives in blocks, with their columns and annuity tables, in one turn or several."""
        annuity_bases: dict[Variant, AnnuityBasis] = {}
        for engine in (self, *scenarios):
            annuity_bases.setdefault(variant_of(engine.change), engine.annuity_basis)
        for arranged, values in self._annuities.placed(annuity_bases, lives, actives_only):
            arrays = Columns(arranged)
            arrays |= {f"cell values {variant}": row for variant, row in enumerate(values)}
            yield arranged, arrays

    def sums(self, lives: Lives, wanted: Wanted) -> Sums:
        return self.walk(lives, wanted).sums

    def walk(
        self,
        lives: Lives,
        wanted: Wanted,
        scenarios: Sequence["Engine"] = (),
        past_share: Floats | None = None,
    ) -> WalkResults:
        """Follows each life through its career, and returns the sums of this engine and of each scenario.

        If `past_share` is given, the claims for the cash flows are collected too. It has each row's al /
        pvfb. It is an empty array if `wanted.split` gives the part for past service instead.
        """
        padded, claims = _padded(wanted), []
        of_scenario = Wanted(padded.horizons, wanted.split, 0 if wanted.split else padded.annuities)
        asked = (self._assumed, padded), *((engine._assumed, of_scenario) for engine in scenarios)
        retire_early = layout.RETIREMENT in self.resolved.rates.causes
        balances = len(self.resolved.growths)
        all_sums = [
            new_sums(len(lives.age), self.benefits, balances, request, retire_early) for _, request in asked
        ]
        if past_share is not None and not hasattr(self._per_thread, "collector"):
            self._per_thread.collector = Collector(self.resolved, self.benefits)
        collector: Collector | None = None if past_share is None else self._per_thread.collector
        written: dict[tuple[int, str], Floats] = {}
        for arranged, arrays in self._arranged(lives, scenarios, wanted.actives_only):
            if past_share is not None and len(past_share):
                arrays["past_share"] = np.ascontiguousarray(past_share)
            while not self._add_up(arranged, arrays, asked, all_sums, collector, written):
                pass
            claims += [collector.claims(arranged)] if collector else []
            spread_if_too_many([claims], self.annuity_basis)
        # A column at a time, so that each stays in the processor's cache.
        spare = np.empty(len(lives.age))
        for column in written.values():
            blocks.unsort(arranged.blocks.order, column, spare)
        first, horizons = all_sums[0], len(wanted.horizons)
        cropped = {name: getattr(first, name)[:horizons] for name in ("earned", "level", "by_pay", "saved")}
        return WalkResults(first._replace(**cropped), all_sums[1:], claims)

    def _add_up(
        self,
        arranged: Arranged,
        arrays: Columns,
        asked: Asked,
        all_sums: list[Sums],
        collector: Collector | None,
        written: dict[tuple[int, str], Floats],
    ) -> bool:
        """Runs the kernels on one turn of blocks, and writes their results into `all_sums`.

        Returns False if a quick kernel met a value that is not finite. The caller must then call it again,
        which runs the careful kernel. The results are in the order of the blocks, so each column of them is
        noted in `written`, to be put back into the order of the census.
        """
        is_large = len(self.resolved.benefits.active.payouts) > _MOST_PAYOUTS_TOGETHER
        together, finished = 1 if is_large else _SCENARIOS_TOGETHER, True
        arrays |= collector.opened(arranged) if collector else {}
        kinds = [*kinds_in(arranged)]

        def array(first: int, name: str) -> Floats:
            if name[0].isdigit():
                return written.setdefault((first, name), named_in(all_sums[first:], name))
            return arrays[name]

        for first in range(0, len(asked), together):
            memory = Memory(functools.partial(array, first), arranged.blocks.order)
            for kind, ranges in kinds:
                if kind.category == ACTIVE_CATEGORY:
                    group = asked[first : first + together]
                elif first or asked[0][1].actives_only:
                    continue
                else:
                    group = ((self._assumed, _for_non_actives(asked[0][1])),)
                collecting = None if first else collector
                program = self._programs.summing(kind, arranged.lives, group, collecting)
                finished &= program.run(ranges, memory, collecting.listing(kind) if collecting else None)
        return finished

    def exits(self, lives: Lives, wanted: Wanted, until: float = math.inf) -> Any:
        """Returns a record array with a `trace.Line` for each payout on each exit.

        It has only the exits that begin within `until` years of the member's start.
        """
        lines = [np.empty((0, len(trace.Line._fields)))]

        def take(listed: Floats3) -> None:
            lines.append(real_rows(listed))

        for arranged, arrays in self._arranged(lives):
            memory = Memory(arrays.__getitem__, arranged.blocks.order)
            for kind, ranges in kinds_in(arranged):
                listing = Listing(len(trace.Line._fields), self.resolved.most_payments(kind.category), take)
                self._programs.listing(kind, lives, self._assumed, wanted, until).run(ranges, memory, listing)
        listed = np.vstack(lines)
        listed.view(np.int64)[:, :_WHOLE_FIELDS] = listed[:, :_WHOLE_FIELDS].astype(np.int64)
        return listed.view(_LINE).reshape(len(listed)).view(np.recarray)

    def run_on_lives(
        self, function: Function, lives: Lives, *numbers: float, **columns: Any
    ) -> dict[str, Floats]:
        """Runs `function(member, basis, *numbers, *columns)` on each life, and returns its results by name.

        A result is 0 for a member for whom the function does not give it.
        """
        further: tuple[str | float, ...] = (*numbers, *columns)
        results: dict[str, Floats] = defaultdict(lambda: np.zeros(len(lives.age)))
        for arranged, arrays in self._arranged(lives) if len(lives.age) else ():
            arrays |= {name: np.ascontiguousarray(values, float) for name, values in columns.items()}
            memory = Memory(functools.partial(arrays.or_else, results), arranged.blocks.order)
            for kind, ranges in kinds_in(arranged):
                self._programs.of_career(function, kind, lives, self._assumed, further).run(ranges, memory)
        spare = np.empty(len(lives.age))
        for column in results.values():
            blocks.unsort(arranged.blocks.order, column, spare)
        return results

    def of_deaths(self, use: Any, class_number: Any, sex: Any, **columns: Any) -> dict[str, Floats]:
        """Runs `exposure.out_of_service` on each row of the columns, and returns its results by name.

        `use`, `class_number` and `sex` are arrays that choose each row's mortality table.
        """
        sizes = layout.FORMULA_TABLES, len(self.resolved.classes.cases), 2
        tables = np.ravel_multi_index((use, class_number, sex), sizes).astype(np.uint16)
        order, counts = np.argsort(tables, kind="stable").astype(np.uint32), np.bincount(tables)
        results: dict[str, Floats] = defaultdict(lambda: np.zeros(len(order)))
        arguments = {name: np.ascontiguousarray(values, float) for name, values in columns.items()}
        memory, stops = (
            Memory(lambda name: (arguments if name in arguments else results)[name], order),
            counts.cumsum(),
        )
        for table in np.flatnonzero(counts):
            table_use, table_group, table_sex = map(int, np.unravel_index(table, sizes))
            program = self._programs.of_deaths(table_use, table_group, table_sex, self._assumed, (*columns,))
            program.run(_in_blocks(stops[table] - counts[table], stops[table]), memory)
        for column in results.values():
            column[order] = column.copy()
        return results

    def evaluate_formula(self, formula: Node, values: Floats2) -> Floats:
        """Returns each row's value of a formula that reads only census columns.

        `values` goes by column and then by row.
        """
        names, rows = tuple(map(str, range(len(values)))), values.shape[1]
        program = self._programs.of_census(formula, names)
        results = np.empty(rows)
        arrays = dict(zip(names, values, strict=True)) | {"value": results}
        program.run(_in_blocks(0, rows), Memory(arrays.__getitem__, np.arange(rows, dtype=np.uint32)))
        return results

"""Builds the `Basis` on which `kernels.service` values a career, for each category, class and sex.

A number or a table that the settings give becomes data, so that changing it compiles nothing.
"""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Scenario
from inputs.settings.values import EXIT_TIMINGS
from kernels.annuities.streams import MEMBER
from kernels.arithmetic import snap
from kernels.basis import layout
from kernels.basis.layout import NONE, PAST
from kernels.service.annuities import Columns
from kernels.service.attribution import Attribution
from kernels.service.balances import Balance
from kernels.service.decrements import Decrement
from kernels.service.formulas import Formula, Grid
from kernels.service.increases import IndexedIncrease
from kernels.service.interest import Interest
from kernels.service.life import Basis, Benefit
from kernels.service.pay import PayIndex
from kernels.service.pensions import Pension
from kernels.service.pieces import Crossing, Cuts
from kernels.service.sums import AS_ASSUMED, DEFERS, RETIRES_TODAY, WITHDRAWS_TODAY
from kernels.vector.data import Number, Table
from valuation.basis import grids, interest, pay_tables
from valuation.basis.binding import Binding, level_name
from valuation.basis.forms import Form
from valuation.basis.object_cache import ObjectCache
from valuation.basis.payouts import Category, Payout
from valuation.basis.resolve import Resolved, months_left
from valuation.basis.steps import Steps

CELL_PLACES = "cell places"  # the name of a table that each batch gives
# The fields of a `Basis` that hold the tables of the assumptions.
BY_CLASS = ("decrements", "pay", "married", "early_retirement")


@dataclass(frozen=True, eq=False)
class Assumed:
    """The parts of a career's basis that differ between scenarios."""

    change: Scenario
    interest: Interest
    cell_values: str  # the name of the table of its annuities


def _formula_sources(sources: tuple[int, ...]) -> tuple[int, ...]:
    """Returns the sources of the tables that a formula can read.

    Classes that agree on them share their benefits and their cuts.
    """
    return sources[layout.FORMULA_TABLES :]


class Careers:
    """Builds the bases of one plan. Each part is made once, so that the bases share it.

    In its methods, `sources` has the number of the table for each use, for one class and sex.
    """

    def __init__(self, resolved: Resolved) -> None:
        self.resolved, self.cache = resolved, ObjectCache()
        settings, rises = resolved.settings, range(len(resolved.rises.rises))
        levels = [*enumerate(settings.assumptions.indices), *((rise, level_name(rise)) for rise in rises)]
        self._places = {name: ("level", place) for place, name in levels}
        self._places |= {name: ("balance", place) for place, name in enumerate(settings.plan.every_balance)}

    def basis(
        self, number: int, class_number: int, sex: int, assumed: Assumed, leaving: str = AS_ASSUMED
    ) -> Basis:
        """Returns the basis for the category with this number, and for one class, sex and scenario.

        `leaving` says how an active member leaves. It is other than AS_ASSUMED only for the solvency
        liability.
        """
        resolved, get_or_make = self.resolved, self.cache.get_or_make
        category, settings = resolved.benefits.categories[number], resolved.settings
        sources = tuple(resolved.rates.chosen[class_number, sex].tolist())
        benefits = get_or_make(
            ("benefits", number, _formula_sources(sources), leaving),
            lambda: self._benefits(category, sources, leaving),
        )
        basis = Basis(
            assumed.interest, benefits, self._columns(number, assumed), category.status > layout.DEFERRED
        )
        if basis.in_payment:
            return basis
        levels = tuple(self._level(rise, assumed.change) for rise in range(len(resolved.rises.rises)))
        if category.status == layout.DEFERRED:
            death = self._decrement(layout.DEATH, sources, assumed.change, layout.DEFERRED_MORTALITY)
            return basis._replace(
                decrements=(death._replace(timing=layout.MID_YEAR),), retires_on_birthday=False, levels=levels
            )
        # The table of each cause of exit.
        uses = {cause: cause for cause in sorted({layout.DEATH, *resolved.rates.causes})}
        if leaving == DEFERS:
            has_deferred_table = settings.assumptions.deferred_mortality is not None
            uses = {layout.DEATH: layout.DEFERRED_MORTALITY if has_deferred_table else layout.DEATH}
        payments = settings.funding.payments_per_year
        return basis._replace(
            decrements=tuple(
                self._decrement(cause, sources, assumed.change, use) for cause, use in uses.items()
            ),
            retires_on_birthday=resolved.benefits.retires_on_birthday,
            is_service_table=settings.assumptions.service_table is not None,
            cuts=self._cuts(resolved.cuts.of_walk, sources) if leaving == AS_ASSUMED else Cuts(),
            pay=self._pay(sources, assumed.change),
            married=self._married(sources[layout.MARRIED_SHARE]),
            balances=tuple(
                Balance(None if credit is None else self._formula(credit, sources, NONE), levels[growth])
                for credit, growth in zip(resolved.formulas.credits, resolved.growths, strict=True)
            ),
            levels=levels,
            funding_payments=self.cache.number("payments", payments) if payments > 1 else 1.0,
            woolhouse=settings.assumptions.annuity_method == "woolhouse" and payments > 1,
            early_retirement=self._early_retirement(sources, assumed) if leaving == RETIRES_TODAY else None,
        )

    def death(self, use: int, class_number: int, sex: int, change: Scenario) -> Decrement:
        """Returns the decrement of death after service, on the mortality table with this use."""
        sources = tuple(self.resolved.rates.chosen[class_number, sex].tolist())
        return self._decrement(layout.DEATH, sources, change, use)._replace(timing=layout.MID_YEAR)

    def named_tables(self, class_number: int, sex: int) -> tuple[int, ...]:
        """Returns the sources of the tables that formulas can read, for this class and sex.

        Classes that agree on them differ only in the fields `BY_CLASS` of their bases.
        """
        return _formula_sources(tuple(self.resolved.rates.chosen[class_number, sex].tolist()))

    def of_census(self, formula: Node) -> Formula:
        """Returns the steps of a formula that reads only census columns."""
        return Binding(self.resolved.formulas, self.cache, {}).formula(formula)

    def _level(self, number: int, change: Scenario) -> Interest:
        """Returns the level of one rise through time, in this scenario.

        Scenarios that leave the rise alone get the same object, and so share the work that follows from it.
        """
        rise = self.resolved.rises.rises[number]
        key = "level", number, change.index_change.get(rise.index or "", 0.0)
        return self.cache.get_or_make(key, lambda: self.resolved.rises.accumulated(rise, change))

    def _indexed(self, number: int, change: Scenario) -> IndexedIncrease | None:
        """Returns the increases of a pension that follows this rise once started, or None if none does."""
        resolved, rise = self.resolved, self.resolved.rises.rises[number]
        if number not in resolved.benefits.forms.rise:
            return None

        def build() -> IndexedIncrease:
            discount = interest.yearly_discount(resolved.config, change)[-1]
            return resolved.rises.of_pensions(rise, change, resolved.pension_rises_in, discount)

        changes = (
            change.index_change.get(rise.index or "", 0.0),
            change.interest_change * resolved.rises.varies(rise),
        )
        return self.cache.get_or_make(("indexed", number, *changes), build)

    def _formula(self, formula: Node, sources: tuple[int, ...], cause: int) -> Formula:
        plan = self.resolved.benefits
        # Only the annuity depends on the cause, and most formulas read none.
        cause = cause if plan.active.other_forms else NONE
        binding = self.cache.get_or_make(
            ("binding", _formula_sources(sources), cause),
            lambda: Binding(
                self.resolved.formulas,
                self.cache,
                self._places,
                lambda use: self._grid(sources[use]),
                lambda basis: tuple(
                    self._pension(plan.active, form) for form in plan.annuity_forms(cause, basis)
                ),
                lambda use: "age" in self.resolved.rates.keys(use),
            ),
        )
        return self.cache.get_or_make(
            ("formula", formula, _formula_sources(sources), cause), lambda: binding.formula(formula)
        )

    def _cuts(self, steps: Steps, sources: tuple[int, ...]) -> Cuts:
        plan_cuts = self.resolved.cuts

        def build() -> Cuts:
            crossings = (
                Crossing._make(self._formula(part, sources, NONE) for part in crossing)
                for crossing in steps.crossings
            )
            corners = tuple(map(Number, plan_cuts.corners)) if steps is plan_cuts.of_walk else ()
            return Cuts(
                tuple(crossings), steps.at_anniversaries, corners, Number(plan_cuts.most_pieces(steps))
            )

        return self.cache.get_or_make(("cuts", steps, _formula_sources(sources)), build)

    def _columns(self, number: int, assumed: Assumed) -> Columns:
        """Returns where a member of this category finds their annuities, and how their pensions rise."""
        record, rises_in = self.resolved.benefits.category_records[number], self.resolved.pension_rises_in
        strides, partners = (1, 0 if record.in_payment else int(record.width), 1), int(record.partners_column)
        rises = range(0 if record.in_payment else len(self.resolved.rises.rises))
        return Columns(
            self.cache.get_or_make(
                (assumed.cell_values, strides), lambda: Table(assumed.cell_values, strides)
            ),
            self.cache.get_or_make(CELL_PLACES, lambda: Table(CELL_PLACES)),
            None if partners == NONE else partners,
            None if record.in_payment or math.isnan(rises_in) else self.cache.number("rise", snap(rises_in)),
            self.cache.get_or_make("months to rise", self._months_to_rise),
            by_time=not record.in_payment and (self.resolved.increases_vary or not assumed.interest.is_level),
            rises=tuple(self._indexed(rise, assumed.change) for rise in rises),
        )

    def _months_to_rise(self) -> Table | None:
        day = self.resolved.settings.plan.pension_increase_on
        return Table.of(months_left(datetime.date.fromisoformat(f"2001-{day}"))) if day else None

    def _benefits(self, category: Category, sources: tuple[int, ...], leaving: str) -> tuple[Benefit, ...]:
        """Returns the category's payouts as the kernel takes them.

        For the solvency liability, a member who withdraws or defers gets only the payouts of one cause, and
        is taken to be vested.
        """
        payouts = [*enumerate(category.payouts, category.first_payout)]
        if cause := {DEFERS: layout.RETIREMENT, WITHDRAWS_TODAY: layout.WITHDRAWAL}.get(leaving):
            payouts = [(number, payout.vested) for number, payout in payouts if payout.cause == cause]
        return tuple(self._benefit(number, payout, category, sources) for number, payout in payouts)

    def _benefit(self, number: int, payout: Payout, category: Category, sources: tuple[int, ...]) -> Benefit:
        def bound(formula: Node | None) -> Any:
            return formula and self._formula(formula, sources, payout.cause)

        paid, terms = payout.paid, payout.benefit
        pension = self._pension(category, paid.form) if paid.form else None
        formulas = (
            bound(paid.amount),
            bound(payout.eligible),
            pension,
            bound(paid.start_age),
            bound(paid.stop_age),
        )
        benefit = Benefit(
            number, payout.reported_as, payout.cause, *formulas, paid.exact_ages, bound(payout.increase)
        )
        benefit = benefit._replace(is_death_grant=paid.form is not None and paid.form.is_death_grant)
        if terms is None:
            return benefit
        years = terms.attribution_years and self.cache.number(
            ("years", terms.attribution_years), terms.attribution_years
        )
        return benefit._replace(
            attribution=Attribution(terms.attribution == "formula", years, terms.attribution_from == "hire"),
            at_service=Table.of(np.isin(grids.AGES, terms.at_service or ()))
            if payout.cause == layout.ANNIVERSARY
            else None,
        )

    def _pension(self, category: Category, form: Form) -> Pension:
        def build() -> Pension:
            timing, bases = form.timing, [*self.resolved.settings.plan.bases.values()]
            has_until = form.until_age != NONE and form.annuitant == MEMBER
            return Pension(
                category.columns[form],
                deferred=form.deferred,
                has_term=form.has_term,
                on_death_while_waiting=form.on_death_while_waiting,
                increase=Number(form.increase),
                rise=None if form.rise == NONE or category.status > layout.DEFERRED else form.rise,
                other_increases=tuple(Number(rate) for rate in form.fixed_increases if rate != form.increase),
                member_increase=None if form.member_increase == NONE else form.member_increase,
                age_correction_for=form.age_correction_for,
                force=Number(math.log1p(bases[form.interest - 1].interest)) if form.interest else None,
                per_year=Number(timing.per_year),
                arrears=Number(timing.arrears),
                first_half=Number(timing.first_half),
                until_age=Number(form.until_age) if has_until else None,
            )

        return self.cache.get_or_make(("pension", form, category.columns[form], category.status), build)

    def _grid(self, source: int, change: Scenario | None = None) -> Grid:
        rates = self.resolved.rates

        def build() -> Grid:
            values = rates.changed(source, change)
            return Grid(Table.of(values), len(values) > 1)

        # Sexes and classes that have the same rates share one copy of them.
        use, grid = rates.sources[source]
        rates_key = (use, id(grid.rates), grid.last_age) if isinstance(grid, grids.Grid) else source
        return self.cache.get_or_make(("grid", rates_key, rates.changes_to(source, change)), build)

    def _decrement(self, cause: int, sources: tuple[int, ...], change: Scenario, use: int) -> Decrement:
        timing = EXIT_TIMINGS.index(self.resolved.settings.assumptions.exit_timings[cause])
        source = self.resolved.rates.sources[sources[use]][1]
        if isinstance(source, Node):
            names, multiplier = tree.names_in(source), change.withdrawal_multiplier
            is_changed = cause == layout.WITHDRAWAL and multiplier != 1.0
            return Decrement(
                cause,
                formula=self._formula(source, sources, cause),
                multiplier=self.cache.number(("multiplier", multiplier), multiplier) if is_changed else 1.0,
                by_service="service" in names and not names & {"age", "age in piece"},
                timing=timing,
                cuts=self._cuts(timed, sources)
                if (timed := self.resolved.cuts.of_rates.get(cause))
                else Cuts(),
            )
        trend = (
            None
            if source.trend is None
            else self.cache.get_or_make(id(source.trend), lambda: Table.of(source.trend))
        )
        table = self._grid(sources[use], change)
        return Decrement(cause, table, trend, by_service="service" in source.keys, timing=timing)

    def _early_retirement(self, sources: tuple[int, ...], assumed: Assumed) -> float | Decrement:
        age = self.resolved.settings.plan.early_retirement_age
        if age is not None:
            return Number(age)
        return self._decrement(layout.RETIREMENT, sources, assumed.change, layout.RETIREMENT)

    def _married(self, source: int) -> Table:
        def build() -> Table:
            trend = getattr(self.resolved.rates.sources[source][1], "trend", None)
            shares = self.resolved.rates.changed(source)[0] * (1.0 if trend is None else trend[:, PAST])
            return Table.of(np.minimum(shares, 1.0))

        return self.cache.get_or_make(("married", source), build)

    def _pay(self, sources: tuple[int, ...], change: Scenario) -> PayIndex:
        rises, scale = sources[layout.PAY_RISE], sources[layout.PAY_SCALE]
        index = self.resolved.settings.links_to_indices.get("assumptions.salary_growth", "")
        return self.cache.get_or_make(
            ("pay", rises, scale, change.salary_growth_change, change.index_change.get(index, 0.0)),
            lambda: pay_tables.index_of(self.resolved, self.cache, rises, scale, change),
        )

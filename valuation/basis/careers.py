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
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import LAST_AGE, NONE, PAST
from kernels.service import pay_index
from kernels.service.annuities import Columns
from kernels.service.attribution import Attribution
from kernels.service.decrements import Decrement
from kernels.service.formulas import Formula, Grid
from kernels.service.interest import Interest
from kernels.service.life import Basis, Benefit
from kernels.service.pay import Average, PayIndex
from kernels.service.pensions import Pension
from kernels.service.pieces import Crossing, Cuts
from kernels.service.sums import AS_ASSUMED, DEFERS, RETIRES_TODAY, WITHDRAWS_TODAY
from kernels.vector.data import Number, Table
from valuation.basis import grids
from valuation.basis.binding import Binding, Data
from valuation.basis.forms import Form
from valuation.basis.payouts import Category, Payout
from valuation.basis.resolve import Resolved, months_left
from valuation.basis.steps import Steps

CELL_PLACES = "cell places"  # the name of a table that each batch gives


@dataclass(frozen=True, eq=False)
class Assumed:
    """What differs between scenarios."""

    change: Scenario
    interest: Interest
    cell_values: str  # the name of the table of its annuities


def interest_of(discount: Floats) -> Interest:
    """From the value at each year's start of 1 at its end."""
    ahead, behind = np.cumprod(discount[PAST:-1]), np.cumprod(1.0 / discount[PAST - 1 :: -1])
    factors = np.r_[behind[::-1], 1.0, ahead]
    return Interest(Table.of(factors), Table.of(-np.log(discount)), bool((discount == discount[0]).all()))


class Careers:
    def __init__(self, resolved: Resolved) -> None:
        self.resolved, self.data = resolved, Data()

    def basis(self, number: int, group: int, sex: int, assumed: Assumed, leaving: str = AS_ASSUMED) -> Basis:
        resolved, kept = self.resolved, self.data.kept
        category, settings = resolved.plan.categories[number], resolved.settings
        sources = tuple(resolved.rates.chosen[group, sex].tolist())
        benefits = kept(
            ("benefits", number, sources, leaving), lambda: self._benefits(category, sources, leaving)
        )
        basis = Basis(
            assumed.interest, benefits, self._columns(number, assumed), category.status > layout.DEFERRED
        )
        if category.status == layout.DEFERRED:
            death = self._decrement(layout.DEATH, sources, assumed.change, layout.MORTALITY)
            return basis._replace(
                decrements=(death._replace(timing=layout.MID_YEAR),), retires_on_birthday=False
            )
        if category.status != layout.ACTIVE:
            return basis
        causes = sorted({layout.DEATH, *(resolved.rates.causes if leaving != DEFERS else ())})
        contribution, payments = (
            resolved.formulas.of(None, "member_contribution"),
            settings.funding.payments_per_year,
        )
        return basis._replace(
            decrements=tuple(self._decrement(cause, sources, assumed.change, cause) for cause in causes),
            retires_on_birthday=resolved.plan.retires_on_birthday,
            is_service_table=settings.assumptions.service_table is not None,
            cuts=self._cuts(resolved.cuts.of_walk, sources) if leaving == AS_ASSUMED else Cuts(),
            pay=self._pay(sources, assumed.change),
            married=self._married(sources[layout.MARRIED_SHARE]),
            contribution=self._formula(contribution, sources, NONE) if contribution else None,
            refund_force=self.data.number("refund", math.log1p(settings.plan.refund_interest)),
            funding_payments=self.data.number("payments", payments) if payments > 1 else 1.0,
            woolhouse=settings.assumptions.annuity_method == "woolhouse" and payments > 1,
            early_retirement=self._early_retirement(sources, assumed) if leaving == RETIRES_TODAY else None,
        )

    def of_census(self, formula: Node) -> Formula:
        return Binding(self.resolved.formulas, self.data).formula(formula)

    def _formula(self, formula: Node, sources: tuple[int, ...], cause: int) -> Formula:
        plan = self.resolved.plan
        # Only the annuity depends on the cause, and most formulas read none.
        cause = cause if plan.active.other_forms else NONE
        binding = self.data.kept(
            ("binding", sources, cause),
            lambda: Binding(
                self.resolved.formulas,
                self.data,
                lambda use: self._grid(sources[use]),
                lambda: self._pension(plan.active, plan.annuity_form(cause)),
                lambda use: any("age" in grid.keys for grid in self.resolved.rates.grids(use)),
            ),
        )
        return self.data.kept(("formula", formula, sources, cause), lambda: binding.formula(formula))

    def _cuts(self, steps: Steps, sources: tuple[int, ...]) -> Cuts:
        plan = self.resolved.cuts

        def made() -> Cuts:
            crossings = (
                Crossing._make(self._formula(part, sources, NONE) for part in crossing)
                for crossing in steps.crossings
            )
            corners = tuple(map(Number, plan.corners)) if steps is plan.of_walk else ()
            return Cuts(tuple(crossings), steps.at_anniversaries, corners, Number(plan.most_pieces(steps)))

        return self.data.kept(("cuts", steps, sources), made)

    def _columns(self, number: int, assumed: Assumed) -> Columns:
        record, rises_in = self.resolved.plan.category_records[number], self.resolved.pension_rises_in
        strides, partners = (1, 0 if record.in_payment else int(record.width), 1), int(record.partners_column)
        return Columns(
            self.data.kept((assumed.cell_values, strides), lambda: Table(assumed.cell_values, strides)),
            self.data.kept(CELL_PLACES, lambda: Table(CELL_PLACES)),
            None if partners == NONE else partners,
            None if record.in_payment or math.isnan(rises_in) else self.data.number("rise", snap(rises_in)),
            self.data.kept("months to rise", self._months_to_rise),
            by_time=not (record.in_payment or assumed.interest.is_level),
        )

    def _months_to_rise(self) -> Table | None:
        day = self.resolved.settings.plan.pension_increase_on
        return Table.of(months_left(datetime.date.fromisoformat(f"2001-{day}"))) if day else None

    def _benefits(self, category: Category, sources: tuple[int, ...], leaving: str) -> tuple[Benefit, ...]:
        """For the solvency liability, a member who withdraws or defers is taken to be vested."""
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
        benefit = Benefit(number, payout.reported_as, payout.cause, *formulas, paid.exact_ages)
        benefit = benefit._replace(is_death_grant=paid.form is not None and paid.form.is_death_grant)
        if terms is None:
            return benefit
        years = terms.attribution_years and self.data.number(
            ("years", terms.attribution_years), terms.attribution_years
        )
        return benefit._replace(
            attribution=Attribution(terms.attribution == "formula", years, terms.attribution_from == "hire"),
            at_service=Table.of(np.isin(grids.AGES, terms.at_service or ()))
            if payout.cause == layout.ANNIVERSARY
            else None,
        )

    def _pension(self, category: Category, form: Form) -> Pension:
        def made() -> Pension:
            timing, member_increase = (
                form.timing,
                None if form.member_increase == NONE else form.member_increase,
            )
            numbers = Number(timing.per_year), Number(timing.arrears), Number(timing.first_half)
            flags = form.deferred, form.has_term, form.on_death_while_waiting
            until = Number(form.until_age) if form.until_age != NONE and form.annuitant == MEMBER else None
            return Pension(
                category.columns[form], *flags, Number(form.increase), member_increase, *numbers, until
            )

        return self.data.kept(("pension", form, category.columns[form]), made)

    def _grid(self, source: int, change: Scenario | None = None) -> Grid:
        rates = self.resolved.rates

        def made() -> Grid:
            values = rates.changed(source, change)
            return Grid(Table.of(values), len(values) > 1)

        return self.data.kept(("grid", source, rates.changes_to(source, change)), made)

    def _decrement(self, cause: int, sources: tuple[int, ...], change: Scenario, use: int) -> Decrement:
        timing = EXIT_TIMINGS.index(self.resolved.settings.assumptions.exit_timings[cause])
        source = self.resolved.rates.sources[sources[use]][1]
        if isinstance(source, Node):
            names, multiplier = tree.names_in(source), change.withdrawal_multiplier
            is_changed = cause == layout.WITHDRAWAL and multiplier != 1.0
            return Decrement(
                cause,
                formula=self._formula(source, sources, cause),
                multiplier=self.data.number(("multiplier", multiplier), multiplier) if is_changed else 1.0,
                by_service="service" in names and not names & {"age", "age in piece"},
                timing=timing,
                cuts=self._cuts(timed, sources)
                if (timed := self.resolved.cuts.of_rates.get(cause))
                else Cuts(),
            )
        trend = (
            None if source.trend is None else self.data.kept(id(source.trend), lambda: Table.of(source.trend))
        )
        table = self._grid(sources[use], change)
        return Decrement(cause, table, trend, by_service="service" in source.keys, timing=timing)

    def _early_retirement(self, sources: tuple[int, ...], assumed: Assumed) -> float | Decrement:
        age = self.resolved.settings.plan.early_retirement_age
        if age is not None:
            return Number(age)
        return self._decrement(layout.RETIREMENT, sources, assumed.change, layout.RETIREMENT)

    def _married(self, source: int) -> Table:
        def made() -> Table:
            trend = getattr(self.resolved.rates.sources[source][1], "trend", None)
            shares = self.resolved.rates.changed(source)[0] * (1.0 if trend is None else trend[:, PAST])
            return Table.of(np.minimum(shares, 1.0))

        return self.data.kept(("married", source), made)

    def _pay(self, sources: tuple[int, ...], change: Scenario) -> PayIndex:
        resolved, rises, scale = self.resolved, sources[layout.PAY_RISE], sources[layout.PAY_SCALE]
        began, yearly, rises_in = snap(resolved.config.rolled), resolved.yearly_rises, resolved.pay_rises_in
        first_cohort = math.floor(-1.0 - began)

        def made() -> PayIndex:
            rates = resolved.rates.changed(rises, change)
            cohorts = range(first_cohort, first_cohort + LAST_AGE + 3)
            growth = pay_index.growth(rates, resolved.rates.changed(scale)[0], yearly, cohorts)
            rate, to_date = pay_index.index_of(growth)
            last_year, *averages = (
                Average(
                    self.data.number(("average", place), years), Table.of(pay_index.mean_before(rate, years))
                )
                for place, years in enumerate([1, *resolved.formulas.periods_as_written])
            )
            return PayIndex(
                Table.of(rate),
                Table.of(to_date),
                last_year,
                tuple(averages),
                None if math.isnan(rises_in) else self.data.number("pay rise", snap(rises_in)),
                by_hire=len(rates) > 1,
                cohort_shift=self.data.number("cohort", -began - first_cohort) if yearly else None,
            )

        return self.data.kept(("pay", rises, scale, change.salary_growth_change), made)

"""The settings resolved for one run: an engine for the valuation, and one for each scenario."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from inputs import limits
from inputs.errors import InputError, setting_error
from inputs.settings.fund_sections import POOLED_METHODS
from inputs.settings.plan_sections import DEFERRED, IN_PAYMENT
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from kernels.basis import layout
from valuation.basis import programmes
from valuation.basis.careers import Careers
from valuation.basis.forms import CensusShape
from valuation.basis.resolve import NO_CHANGE, Resolved
from valuation.pricing.annuities import Annuities, variant_of
from valuation.pricing.engine import Engine

BY_PAY = ("ean", *POOLED_METHODS)  # the methods that spread cost over pay
_FEW_CLASSES, _MANY_CLASSES = 12, 100
_SENSITIVITIES = (
    ("interest +1%", "interest_change", 0.01),
    ("interest -1%", "interest_change", -0.01),
    ("pay growth +1%", "salary_growth_change", 0.01),
    ("pay growth -1%", "salary_growth_change", -0.01),
    ("mortality x0.9", "mortality_multiplier", 0.9),
)


def canonical(method: str) -> str:
    return "puc" if method == "accrued_benefit" else method


class Model:
    def __init__(self, config: Config, shape: CensusShape | None = None) -> None:
        self.config, self.settings = config, config.settings
        plan, funding, output = self.settings.plan, self.settings.funding, self.settings.output
        self.resolved = Resolved(config, shape or CensusShape())
        self.method = canonical(funding.method)
        self.pooled = [
            method for method in dict.fromkeys([self.method, *funding.compare]) if method in POOLED_METHODS
        ]
        self.benefit_names = [*(benefit.name for benefit in plan.benefits), IN_PAYMENT, DEFERRED]
        self.parts = programmes.parts_of(plan)
        self.sums_by_programme = self.settings.is_for_accounts and len(self.parts) > 1
        self.contributes = plan.member_contribution is not None
        self.has_solvency = self.settings.has_solvency
        self.has_cash_flows = output.cash_flows or self.settings.is_for_accounts
        self.pays_spouses = bool(self.resolved.plan.category_records.pays_spouses.any())

        scenarios: Sequence[Scenario] = self.settings.scenarios
        if output.ias19 and not scenarios:
            scenarios = [
                Scenario.model_validate({"name": name, key: change}) for name, key, change in _SENSITIVITIES
            ] + [
                Scenario.model_validate({"name": f"{index} {change:+.0%}", "index_change": {index: change}})
                for index in self.settings.assumptions.indices
                for change in (0.01, -0.01)
            ]
        if (size := self.resolved.rates.bytes_under([NO_CHANGE, *scenarios])) > limits.RATES_BYTES:
            raise InputError(
                f"{config.source}: the tables of {len(self.resolved.classes.each):,} classes under "
                f"{len(scenarios)} scenarios take {size:,} bytes, more than the limit of "
                f"{limits.RATES_BYTES:,}. Value the scenarios or the classes in several runs."
            )
        variants = [variant_of(change) for change in (NO_CHANGE, *scenarios)]
        self._annuities = Annuities(variants, self._room_for_cells())
        self._careers = Careers(self.resolved)
        self.engine = self._engine(NO_CHANGE)
        self.scenarios = {change.name: self._engine(change) for change in scenarios}
        # Those that leave the value of every member who is not active as it is.
        self.for_actives = {
            change.name for change in scenarios if variant_of(change) == variant_of(NO_CHANGE)
        }
        self.solvency_basis, self.solvency_engine = self.resolved, self.engine
        if self.has_solvency and self.settings.solvency.changes:
            self._resolve_solvency(shape or CensusShape())
        if plan.joint_convention == "common_age":
            self._check_common_age()

    def _room_for_cells(self) -> float:
        """Less where the claims on the cells, which take as much memory again, are likely to be many."""
        output, classes = self.settings.output, len(self.resolved.classes.each)
        if not self.has_cash_flows or (classes <= _FEW_CLASSES and not (output.ias19 and output.group_by)):
            return 1.0
        # The cells of very many classes are built again for each batch, whatever the room.
        return 0.3 if classes <= _MANY_CLASSES else 0.1

    def _engine(self, change: Scenario) -> Engine:
        return Engine(self._careers, self.resolved.priced(change), self._annuities, change)

    def _resolve_solvency(self, shape: CensusShape) -> None:
        changes = self.settings.solvency.changes
        settings = self.settings.model_copy(
            update={"assumptions": self.settings.assumptions.model_copy(update=changes)}
        )
        try:
            self.solvency_basis = Resolved(
                dataclasses.replace(self.config, settings=settings), shape, self.resolved.classes
            )
            priced = self.solvency_basis.priced()
        except InputError as error:
            raise InputError(str(error).replace(", assumptions.", ", solvency.")) from None
        annuities = Annuities([variant_of(NO_CHANGE)], room=0.5)
        self.solvency_engine = Engine(Careers(self.solvency_basis), priced, annuities, NO_CHANGE)

    def at_discount(self, discount: Floats) -> Engine:
        """The valuation's engine, with other interest."""
        priced = self.resolved.priced(NO_CHANGE, discount)
        return Engine(self._careers, priced, Annuities([variant_of(NO_CHANGE)], room=0.5), NO_CHANGE)

    @functools.cached_property
    def without_interest(self) -> Engine:
        return self.at_discount(np.ones(layout.TIMES))

    def reads(self, column: str) -> bool:
        """Whether a formula or a table's cases name this census column."""
        return column in (
            *self.resolved.classes.places,
            *(own.name for own in self.resolved.formulas.columns),
        )

    def error(self, place: str, cause: str) -> InputError:
        return setting_error(self.config.source, place, cause)

    def _check_common_age(self) -> None:
        settings = self.settings
        rules: Any = self.engine.basis.rules
        by_pay = {*BY_PAY} & {self.method, *settings.funding.compare}
        for applies, what in (
            (settings.plan.joint_status != "joint_life", "a last-survivor status"),
            (
                settings.assumptions.decrements or settings.assumptions.service_table,
                "decrements other than mortality",
            ),
            (rules.time_matters, "interest or increases that vary, or generational mortality"),
            (not self.resolved.plan.retires_on_birthday, "retirement between birthdays"),
            (rules.select_lives, "select rates"),
            (by_pay, f"the method {', '.join(sorted(by_pay))}, which spreads cost over pay"),
        ):
            if applies:
                raise self.error(
                    "plan.joint_convention", f'common_age is not defined for {what}. Use "exact".'
                )

"""The settings resolved for one run: an engine for the valuation, and one for each scenario."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from inputs import limits
from inputs.errors import InputError, setting_error, shown
from inputs.settings import settings_file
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
    """The resolved settings of one run, with the engines that value its members.

    `engine` values the members. Most scenarios are valued beside it, by the engines in `scenarios`.

    A scenario with settings of its own may read other columns, or retire members on other days. So it has a
    whole model, in `scenario_models`, whose `engine` also has the scenario's other changes.
    """

    def __init__(
        self,
        config: Config,
        shape: CensusShape | None = None,
        change: Scenario = NO_CHANGE,
        room: float = 1.0,
    ) -> None:
        """`room` is this model's share of the memory for annuities."""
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
        self.pays_spouses = bool(self.resolved.benefits.category_records.pays_spouses.any())

        scenarios: Sequence[Scenario] = [
            scenario for scenario in self.settings.scenarios if scenario is not change
        ]
        if output.ias19 and not scenarios:
            scenarios = [
                Scenario.model_validate({"name": name, key: change}) for name, key, change in _SENSITIVITIES
            ] + [
                Scenario.model_validate({"name": f"{index} {change:+.0%}", "index_change": {index: change}})
                for index in self.settings.assumptions.indices
                for change in (0.01, -0.01)
            ]
        self.scenario_names = [scenario.name for scenario in scenarios]
        scenarios = [scenario for scenario in scenarios if not scenario.has_own_settings]
        self.rates_bytes = self.resolved.rates.memory_needed([change, *scenarios])
        self._check_size()
        self.scenario_models: dict[str, Model] = {}
        for name, scenario_config in (configs := settings_file.of_scenarios(config)).items():
            self.scenario_models[name] = Model(
                scenario_config,
                shape,
                next(iter(scenario_config.settings.scenarios), NO_CHANGE),
                1 / len(configs),
            )
            self.rates_bytes += self.scenario_models[name].rates_bytes
            self._check_size()
        variants = [*map(variant_of, (change, *scenarios))]
        self._annuities = Annuities(variants, room * self._room_for_cells())
        self._careers = Careers(self.resolved)
        self.engine = self._engine(change)
        self.scenarios = {scenario.name: self._engine(scenario) for scenario in scenarios}
        # The names of the scenarios that can change the values of active members only.
        self.for_actives = {
            scenario.name for scenario in scenarios if variant_of(scenario) == variant_of(change)
        }
        self.solvency_basis, self.solvency_engine = self.resolved, self.engine
        if self.has_solvency and self.settings.solvency.changes:
            self._resolve_solvency(shape or CensusShape())
        if plan.joint_convention == "common_age":
            self._check_common_age()

    def _check_size(self) -> None:
        if self.rates_bytes > limits.RATES_BYTES:
            raise InputError(
                f"{self.config.source}: the tables of {len(self.resolved.classes.cases):,} classes under "
                f"{len(self.scenario_names)} scenarios take {self.rates_bytes:,} bytes, more than the limit "
                f"of {limits.RATES_BYTES:,}. Value the scenarios or the classes in several runs."
            )

    @property
    def with_scenario_models(self) -> list["Model"]:
        return [self, *self.scenario_models.values()]

    def warn_of_scenarios(self) -> None:
        """Adds the warnings that only a scenario's own settings give."""
        warnings = self.config.warnings
        for name, model in self.scenario_models.items():
            for message in sorted(model.config.warnings.messages.keys() - warnings.messages.keys()):
                warnings.add(f"In the scenario {shown(name)}: {message}")

    def _room_for_cells(self) -> float:
        """Returns the share of the usual memory that the annuity cells may take.

        It is smaller where the cash flows are likely to make many claims, which take as much memory again.
        """
        output, classes = self.settings.output, len(self.resolved.classes.cases)
        if not self.has_cash_flows or (classes <= _FEW_CLASSES and not (output.ias19 and output.group_by)):
            return 1.0
        # The cells of very many classes are built again for each batch, whatever the room.
        return 0.3 if classes <= _MANY_CLASSES else 0.1

    def _engine(self, change: Scenario) -> Engine:
        return Engine(self._careers, self.resolved.annuity_basis(change), self._annuities, change)

    def _resolve_solvency(self, shape: CensusShape) -> None:
        changes = self.settings.solvency.changes
        settings = self.settings.model_copy(
            update={"assumptions": self.settings.assumptions.model_copy(update=changes)}
        )
        try:
            self.solvency_basis = Resolved(
                dataclasses.replace(self.config, settings=settings), shape, self.resolved.classes
            )
            annuity_basis = self.solvency_basis.annuity_basis()
        except InputError as error:
            raise InputError(str(error).replace(", assumptions.", ", solvency.")) from None
        annuities = Annuities([variant_of(NO_CHANGE)], room=0.5)
        self.solvency_engine = Engine(Careers(self.solvency_basis), annuity_basis, annuities, NO_CHANGE)

    def at_discount(self, discount: Floats) -> Engine:
        """Returns an engine like the valuation's, with these yearly discount factors as its interest."""
        annuity_basis = self.resolved.annuity_basis(NO_CHANGE, discount)
        return Engine(self._careers, annuity_basis, Annuities([variant_of(NO_CHANGE)], room=0.5), NO_CHANGE)

    @functools.cached_property
    def without_interest(self) -> Engine:
        return self.at_discount(np.ones(layout.TIMES))

    def reads(self, column: str) -> bool:
        """Whether a formula or a table's cases name this census column."""
        return column in (
            *self.resolved.classes.places,
            *(named.name for named in self.resolved.formulas.columns),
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
            (not self.resolved.benefits.retires_on_birthday, "retirement between birthdays"),
            (rules.select_lives, "select rates"),
            (by_pay, f"the method {', '.join(sorted(by_pay))}, which spreads cost over pay"),
        ):
            if applies:
                raise self.error(
                    "plan.joint_convention", f'common_age is not defined for {what}. Use "exact".'
                )

"""The settings resolved for one run: an engine for the valuation, and one for each scenario."""

import functools
from collections.abc import Sequence

import numpy as np

from inputs.census import headers
from inputs.census.cells import AMOUNTS, SMALL
from inputs.census.reader import Census
from inputs.errors import InputError, suggestion
from inputs.settings import formula_parser
from inputs.settings.sections import DEFERRED, IN_PAYMENT, POOLED_METHODS, Scenario
from inputs.settings.settings_file import Config
from kernels import layout
from kernels.arrays import Floats
from kernels.layout import Lives
from kernels.weighing import EARNED, VALUE
from valuation.basis import rates, resolve
from valuation.basis.formulas import Formulas
from valuation.pricing.cost_methods import canonical
from valuation.pricing.engine import COLUMN_BYTES, Engine

_SPOUSE_COLUMNS = ("spouse_birth_date", "spouse_age", "married")
_SENSITIVITIES = (
    ("interest +1%", "interest_change", 0.01),
    ("interest -1%", "interest_change", -0.01),
    ("pay growth +1%", "salary_growth_change", 0.01),
    ("pay growth -1%", "salary_growth_change", -0.01),
    ("mortality x0.9", "mortality_multiplier", 0.9),
)


class Model:
    def __init__(self, config: Config, own_survivor_fractions: bool = False) -> None:
        self.config, self.settings = config, config.settings
        plan, funding, output = self.settings.plan, self.settings.funding, self.settings.output
        self.formulas = Formulas(plan, config.source)
        self.method = canonical(funding.method)
        self.pooled = [
            method for method in dict.fromkeys([self.method, *funding.compare]) if method in POOLED_METHODS
        ]
        self.slot_names = [*(benefit.name for benefit in plan.benefits), IN_PAYMENT, DEFERRED]
        self.contributes = plan.member_contribution is not None
        self.has_solvency = funding.assets is not None if output.solvency is None else output.solvency
        self.pays_spouses = own_survivor_fractions or plan.survivor_fraction > 0
        self.pays_spouses |= any(
            benefit.form == "spouse_pension" or bool(benefit.survivor_fraction) for benefit in plan.benefits
        )

        scenarios: Sequence[Scenario] = self.settings.scenarios
        if output.ias19 and not scenarios:
            scenarios = [
                Scenario.model_validate({"name": name, key: change}) for name, key, change in _SENSITIVITIES
            ]
        self._column_bytes = COLUMN_BYTES // (1 + len(scenarios) + self.has_solvency)
        self.rates = rates.resolve(config, resolve.NO_CHANGE)
        self._compiled = self.formulas.compiled()
        self.engine = self._engine(self.rates, resolve.NO_CHANGE)
        self.scenarios = {
            change.name: self._engine(rates.resolve(config, change), change) for change in scenarios
        }
        if plan.joint_convention == "common_age":
            self._check_common_age()

    def _engine(self, table: rates.Rates, change: Scenario) -> Engine:
        resolved = resolve.build(self.config, table, change, self.formulas.periods, self.pays_spouses)
        return Engine(resolved, self._compiled, self._column_bytes)

    def _error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.config.source}, {place}: {cause}")

    def _check_common_age(self) -> None:
        settings, resolved = self.settings, self.engine.basis
        by_pay = {"ean", *POOLED_METHODS} & {self.method, *settings.funding.compare}
        for applies, what in (
            (settings.plan.joint_status != "joint_life", "a last-survivor status"),
            (settings.assumptions.decrements or resolved.dependent_rates, "decrements other than mortality"),
            (resolved.time_matters, "interest that varies, or generational mortality"),
            (resolved.rates.shape[2] > 1, "select rates"),
            (by_pay, f"the method {', '.join(sorted(by_pay))}, which spreads cost over pay"),
        ):
            if applies:
                raise self._error(
                    "plan.joint_convention", f'common_age is not defined for {what}. Use "exact".'
                )

    def check_against(self, census: Census, labels: Sequence[str]) -> None:
        """Tell the census which columns are needed, and refuse settings that it cannot serve."""
        settings, warnings = self.settings, self.config.warnings
        named = self.formulas.columns
        absent = set(census.use(list(named), labels)) - {"retirement_age", "membership"}
        errors = []
        for name, place in named.items():
            if name in absent:
                known = [*formula_parser.NAMES, *settings.plan.formulas, *census.known_names()]
                errors.append(
                    self._error(
                        place,
                        f"{name} is neither a known name nor a census column. {suggestion(name, known)}",
                    )
                )
            elif name in headers.ALIASES and name not in SMALL + AMOUNTS:
                errors.append(
                    self._error(
                        place,
                        f"the census column {name} is not numeric. Use age, service or a numeric column.",
                    )
                )
        spouses_known = census.has(*_SPOUSE_COLUMNS) or settings.assumptions.married is not None
        if (self.pays_spouses or "married" in self.formulas.names) and not spouses_known:
            cure = "Add spouse_birth_date, spouse_age or married to the census, or set it."
            errors.append(
                self._error(
                    "assumptions.married", f"the plan pays spouses, but nothing says who has one. {cure}"
                )
            )
        if errors:
            raise InputError("\n".join(map(str, errors)))

        for name in {*formula_parser.NAMES, *settings.plan.formulas} & set(census.known_names()) - set(
            headers.ALIASES
        ):
            if name in self.formulas.names or name in settings.plan.formulas or name == "final_pay":
                warnings.add(
                    f"The census column {name} is not used: a formula gives that name its own meaning. "
                    "Rename the column to use it."
                )
        if "contributions" in self.formulas.names and not census.has("contributions"):
            warnings.add(
                "The census has no contributions column, so every member's balance so far is taken as 0."
            )
        tests = [node.operands[0] for node in self.formulas.nodes if node.operation == "if"]
        if settings.assumptions.married is not None and any(
            node.name == "married" for node in formula_parser.walk(*tests)
        ):
            warnings.add(
                "married is a proportion where it is assumed, and any proportion above 0 counts as "
                "true. Multiply by it instead."
            )
        last_age = min(self.rates.last_ages[layout.PENSIONER_MORTALITY])
        if last_age < 90 and any(benefit.form != "lump_sum" for benefit in settings.plan.benefits):
            warnings.add(
                f"The mortality table ends at age {last_age}, so no pension is paid beyond "
                f"age {last_age + 1}."
            )

    @functools.cached_property
    def _solvency_engines(self) -> tuple[Engine, Engine, Engine]:
        """For deferring the earned pension, for withdrawing today fully vested, and for retiring today."""
        resolved = self.engine.basis

        def paying_on(cause: int) -> np.ndarray:
            terms = resolved.terms.copy()
            terms[: resolved.benefits, layout.EXITS] = (
                terms[: resolved.benefits, layout.EXITS].astype(int) & 1 << cause
            )
            return terms

        only_death = resolved.rates.copy()
        only_death[layout.WITHDRAWAL : layout.CAUSES] = 0.0
        deferring = resolved._replace(
            rates=only_death, terms=paying_on(layout.RETIREMENT), early_exits=1 << layout.DEATH
        )
        withdrawing = resolved._replace(terms=paying_on(layout.WITHDRAWAL), leave_now=True)
        retiring = resolved._replace(terms=paying_on(layout.RETIREMENT), leave_now=True)
        share = self._column_bytes // 3
        vested = self.formulas.compiled(vested=True)
        return (
            Engine(deferring, vested, share),
            Engine(withdrawing, vested, share),
            Engine(retiring, self._compiled, share),
        )

    def solvency(self, lives: Lives) -> Floats:
        """Per head: the most valuable way of leaving today, and at least the member's own contributions."""
        deferring, *leaving = self._solvency_engines
        choices = [deferring.sums(lives, horizons=1, todays_pay=True).totals[0, EARNED]]
        choices += [engine.sums(lives).totals[0, VALUE] for engine in leaving]
        if len(lives.contributions):
            choices.append(lives.contributions * (lives.status == layout.ACTIVE))
        return functools.reduce(
            lambda best, other: np.where(np.isnan(best) | (best >= other), best, other), choices
        )

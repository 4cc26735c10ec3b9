"""Resolves the settings, once, into the plain numbers that the kernels price."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from inputs.files import dates
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from inputs.settings.values import EXIT_TIMINGS
from kernels import arrays
from kernels.arithmetic import snap
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import LAST_AGE, NONE, PAST, Basis, Payments, Rules
from valuation.basis import interest
from valuation.basis.assembler import REGISTERS, Assembler
from valuation.basis.classes import Classes
from valuation.basis.formulas import Formulas
from valuation.basis.payouts import CensusShape, Payouts
from valuation.basis.rates import LIFE_TABLES, Rates
from valuation.basis.steps import last_service_step, tested_sums

NO_CHANGE = Scenario.model_construct(name="base")


@dataclass(frozen=True)
class Priced:
    """The numbers of one scenario."""

    basis: Basis
    payments: Payments


def _years_until(month_and_day: str | None, today: datetime.date) -> float:
    return dates.years_until(dates.next_day(month_and_day, today), today) if month_and_day else math.nan


def _months_left(today: datetime.date) -> Floats:
    """From each day of the coming year to its end, on a calendar with no 29 February."""
    first = datetime.date(2001, today.month, min(today.day, 28) if today.month == 2 else today.day)
    days = pl.date_range(first, first.replace(year=2002), eager=True)
    return dates.months_since(days, first.replace(year=2002))


class Resolved:
    """What every scenario of a run shares."""

    def __init__(self, config: Config, shape: CensusShape, classes: Classes | None = None) -> None:
        self._config, settings = config, config.settings
        self.formulas, self.classes = (
            Formulas(settings, config.source),
            classes or Classes(settings, config.source),
        )
        self.rates = Rates(config, self.classes, self.formulas)
        assembler = Assembler(self.formulas.periods, list(self.formulas.columns), config.source)
        self.plan = Payouts(config, self.formulas, self.rates, assembler, shape)
        contribution = self.formulas.of(None, "member_contribution")
        self.contribution = NONE if contribution is None else assembler.routine(contribution)
        # Formulas that are worked out from the census, before the sum.
        self.routine_of = {tree: assembler.routine(tree) for tree in self.formulas.known_today}
        self.compiled = assembler.compiled()
        self._rules = self._shared_rules(assembler)

    def _steps(self) -> dict[str, Any]:
        """Where a year of age must be cut."""
        steps: dict[int, float] = {}
        for use, _ in self.rates.sources:
            steps[use] = max((grid.last_service_step for grid in self.rates.grids(use)), default=-1.0)
        contribution = self.formulas.of(None, "member_contribution")
        trees = [*self.plan.active_trees, *([contribution] if contribution else [])]
        sums = sorted({own for numbers in tested_sums(*trees).values() for own in numbers})
        timings = self._config.settings.assumptions.exit_timings
        # A formula at the start is read once for each year of service.
        sums = (
            []
            if any(timings[cause] == "start" for cause, _ in self.rates.formulas)
            else sums[: layout.MOST_SUMS]
        )
        last = [
            *(last_service_step(tree, steps, sums) for tree in trees),
            *(steps[use] for use in range(layout.CAUSES)),
        ]
        return {
            "last_service_step": max(last),
            "tested_sums": len(sums),
            "tested_sum": sums + [0] * (layout.MOST_SUMS - len(sums)),
        }

    def _shared_rules(self, assembler: Assembler) -> dict[str, Any]:
        settings, rates, periods = self._config.settings, self.rates, self.formulas.periods
        assumptions, plan, today = settings.assumptions, settings.plan, settings.valuation_date
        growth = assumptions.salary_growth
        yearly = growth["yearly"] if isinstance(growth, dict) and "yearly" in growth else []
        names = assembler.names | ({"pay"} if "career_average_pay" in assembler.names else set())
        timing = [EXIT_TIMINGS.index(name) for name in assumptions.exit_timings]
        joint = layout.LAST_SURVIVOR if plan.joint_status == "last_survivor" else layout.JOINT_LIFE
        lifespans = rates.last_ages[:, :, LIFE_TABLES]
        return {
            "months_left": _months_left(today),
            "timing": timing,
            "timed_exits": any(timing[cause] != layout.MID_YEAR for cause in {layout.DEATH, *rates.causes}),
            "formula_rates": bool(rates.formulas),
            "reads_annuities": assembler.reads_annuities,
            "any_select": any(grid.is_select for grid in rates.grids()),
            "dependent_rates": assumptions.service_table is not None,
            **self._steps(),
            "early_retirement_age": math.nan
            if plan.early_retirement_age is None
            else plan.early_retirement_age,
            "pay_rise_in": _years_until(assumptions.pay_rises_on, today),
            "yearly_rises": [*yearly, *(yearly[-1:] or [0.0]) * PAST][:PAST],
            "rises_vary": bool(yearly),
            "rises_began": snap(self._config.rolled),
            "pay_years_back": max(1, *periods, len(settings.census.pay_history)),
            "periods": periods + [0] * (layout.LONGEST_AVERAGE - len(periods)),
            "averages": len(periods),
            "uses": [name in names for name in REGISTERS],
            "first_column": assembler.first_column,
            "contribution": self.contribution,
            "refund_force": math.log1p(plan.refund_interest),
            "funding_payments": settings.funding.payments_per_year,
            "woolhouse": assumptions.annuity_method == "woolhouse",
            "pension_rise_in": _years_until(plan.pension_increase_on, today),
            "closing_age": min(int(lifespans.max()) + 1, LAST_AGE),
            "select_lives": any(grid.is_select for grid in rates.grids(*LIFE_TABLES)),
            "joint": layout.COMMON_AGE if plan.joint_convention == "common_age" else joint,
            "spouse_age_gap": assumptions.spouse_age_gap,
        }

    def priced(self, change: Scenario = NO_CHANGE, discount: Floats | None = None) -> Priced:
        """`discount` replaces the assumed interest."""
        discount = interest.yearly_discount(self._config, change) if discount is None else discount
        level = bool((discount == discount[0]).all())
        lives = self.rates.grids(*LIFE_TABLES, layout.MARRIED_SHARE, layout.MARRIAGE_RATE)
        time_matters = not level or any(grid.trend is not None for grid in lives)
        rules = arrays.one(
            Rules,
            **self._rules,
            discount=discount,
            force=-np.log(discount),
            level_interest=level,
            time_matters=time_matters,
        )
        tables = self.rates.tables(change, self.plan.routine)
        basis = Basis(rules, tables, self.plan.roles, self.plan.payouts, self.plan.forms)
        return Priced(basis, self.plan.schedules.payments(discount))

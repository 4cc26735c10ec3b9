"""Resolves the settings, once, into the plain numbers that the kernels price."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from inputs import limits
from inputs.files import dates
from inputs.settings.sections import Scenario
from inputs.settings.settings_file import Config
from kernels import arrays
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import LAST_AGE, Basis, Payments, Rules
from valuation.basis import interest
from valuation.basis.classes import Classes
from valuation.basis.cuts import PlanCuts
from valuation.basis.forms import CensusShape
from valuation.basis.formulas import Formulas
from valuation.basis.payouts import Payouts
from valuation.basis.rates import Rates
from valuation.basis.rises import Rises, rise_month

NO_CHANGE = Scenario.model_construct(name="base")


@dataclass(frozen=True)
class AnnuityBasis:
    """The numbers of one scenario, from which its annuities are built."""

    basis: Basis
    payments: Payments


def _years_until(month_and_day: str | None, today: datetime.date) -> float:
    return dates.years_until(dates.next_day(month_and_day, today), today) if month_and_day else math.nan


def months_left(today: datetime.date) -> Floats:
    """Returns the calendar months from each day of the coming year to its end, with no 29 February."""
    first = datetime.date(2001, today.month, min(today.day, 28) if today.month == 2 else today.day)
    days = pl.date_range(first, first.replace(year=2002), eager=True)
    return dates.months_since(days, first.replace(year=2002))


class Resolved:
    """The settings as formulas, tables and payouts. The scenarios without settings of their own share it."""

    def __init__(self, config: Config, shape: CensusShape, classes: Classes | None = None) -> None:
        self.config, self.settings, self.shape = config, config.settings, shape
        assumptions, today = self.settings.assumptions, self.settings.valuation_date
        self.formulas = Formulas(self.settings, config.source)
        self.classes = classes or Classes(self.settings, config.source)
        self.rates = Rates(config, self.classes, self.formulas)
        self.rises, balances = Rises(config), self.settings.plan.every_balance.values()
        self.growths = [
            self.rises.number(balance.growth) for balance in balances
        ]  # by balance, its rise's number
        self.benefits = Payouts(config, self.formulas, self.rates, self.rises, shape)
        # By rise, whether it follows an index whose rate changes. The last entry is for the rise NONE.
        self.varies = np.array([*map(self.rises.varies, self.rises.rises), False])
        self.increases_vary = bool(
            self.varies[[self.benefits.forms.rise, self.benefits.forms.waiting_rise]].any()
        )
        # Years to the next day on which all pay rises, and every pension. NaN if there is no such day.
        self.pay_rises_in = _years_until(assumptions.pay_rises_on, today)
        self.pension_rises_in = _years_until(self.settings.plan.pension_increase_on, today)
        self.cuts = PlanCuts(
            self.settings, self.formulas, self.rates, self.benefits.active.payouts, self.pay_rises_in
        )

    def most_payments(self, category: int) -> int:
        """Returns the most payments in one career: each payout in every piece, and at retirement."""
        pieces = self.cuts.most_pieces(self.cuts.of_walk) * (limits.RETIREMENT_AGE + 1) + 1
        return len(self.benefits.categories[category].payouts) * pieces

    def annuity_basis(self, change: Scenario = NO_CHANGE, discount: Floats | None = None) -> AnnuityBasis:
        """Returns the numbers of one scenario. `discount`, if given, replaces the assumed interest."""
        discount = interest.yearly_discount(self.config, change) if discount is None else discount
        settings, rates, plan = self.settings, self.rates, self.benefits
        level = bool((discount == discount[0]).all())
        lives = rates.grids(*rates.of_lives, layout.MARRIED_SHARE, layout.MARRIAGE_RATE)
        joint = layout.LAST_SURVIVOR if settings.plan.joint_status == "last_survivor" else layout.JOINT_LIFE
        rules = arrays.one(
            Rules,
            discount=discount,
            force=-np.log(discount),
            level_interest=level,
            time_matters=not level or self.increases_vary or any(grid.trend is not None for grid in lives),
            funding_payments=settings.funding.payments_per_year,
            woolhouse=settings.assumptions.annuity_method == "woolhouse",
            closing_age=min(int(rates.last_ages[:, :, rates.of_lives].max()) + 1, LAST_AGE),
            select_lives=any(grid.is_select for grid in rates.grids(*rates.of_lives)),
            sorted_service=max(math.floor(min(self.cuts.last_service, LAST_AGE)) + 1, 0),
            joint=layout.COMMON_AGE if settings.plan.joint_convention == "common_age" else joint,
            spouse_age_gap=settings.assumptions.spouse_age_gap,
            rise_month=rise_month(self.pension_rises_in),
        )
        basis = Basis(
            rules,
            rates.tables(change),
            plan.category_records,
            plan.payouts,
            plan.forms,
            plan.streams,
            self.rises.by_month(change),
        )
        of_bases = [
            np.full(len(discount), 1.0 / (1.0 + plan_basis.interest))
            for plan_basis in settings.plan.bases.values()
        ]
        return AnnuityBasis(basis, plan.schedules.payments(np.array([discount, *of_bases])))

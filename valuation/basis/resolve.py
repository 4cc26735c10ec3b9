"""Resolves the settings, once, into the plain numbers that the kernels price."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inputs.errors import InputError
from inputs.settings.sections import Benefit, Plan, Scenario, Settings
from inputs.settings.settings_file import Config
from kernels import layout
from kernels.arrays import Floats, Floats2, Floats3
from kernels.layout import LAST_AGE, PAST, TIMES, Basis
from valuation.basis import grids, rates

NO_CHANGE = Scenario.model_construct(name="base")
EXITS = ("death", "withdrawal", "disability", "retirement")
_FORMS = ("pension", "deferred_pension", "spouse_pension", "lump_sum")
_EXIT_TIMES = {"start": 0.0, "mid_year": 0.5, "end": 1.0}
_QUADRATURE_POINTS = 12  # in each half year; exact for up to 23 lives at no interest


def yearly_discount(config: Config, change: Scenario) -> Floats:
    """For each year on the time axis, the value at its start of 1 at its end."""
    interest = config.settings.assumptions.interest
    kind, given = next(iter(interest.items())) if isinstance(interest, dict) else ("yearly", [interest])
    if isinstance(given, str):
        try:
            terms, given = zip(*sorted(config.tables.curve(given).cells), strict=True)
        except InputError as error:
            raise grids.Resolver(config, "interest").error(str(error)) from None
    else:
        terms = tuple(range(1, len(given) + 1))
    years = np.arange(1, TIMES - PAST + 1)
    growth = 1.0 + np.interp(years, terms, given) + change.interest_change
    if growth.min() < 0.5:
        raise grids.Resolver(config, "interest").error(
            f"the scenario {change.name} takes it below -50%. Correct interest_change."
        )
    ahead = 1.0 / growth
    if kind == "spot":
        ahead *= (np.r_[growth[0], growth[:-1]] / growth) ** (years - 1)
    return np.r_[np.full(PAST, ahead[0]), ahead]


def discount_factors(basis: Basis) -> Floats:
    """v(t), from t = 0."""
    return np.r_[1.0, np.cumprod(basis.discount[PAST:])]


def _pay(config: Config, change: Scenario, periods: Sequence[int]) -> Floats3:
    assumptions = config.settings.assumptions
    growth = 1.0 + assumptions.salary_growth + change.salary_growth_change
    if growth < 0.5:
        raise grids.Resolver(config, "salary_growth").error(
            f"the scenario {change.name} takes it below -50%. Correct it."
        )
    before = max(periods)
    ages = np.arange(-before, LAST_AGE + 2)
    by_sex = []
    for sex in grids.SEXES:
        index = growth ** ages.astype(float)
        if assumptions.salary_scale is not None:
            scale = grids.Resolver(config, "salary_scale").by_age(assumptions.salary_scale, sex, 1e-9, 1e15)
            index *= scale[np.clip(ages, 0, LAST_AGE)]
        windows = [
            np.lib.stride_tricks.sliding_window_view(index[before - years : -1], years) for years in periods
        ]
        to_date = np.r_[0.0, np.cumsum(index[before:-1])]
        by_sex.append([index[before:], to_date, *(window.mean(axis=1) for window in windows)])
    return np.array(by_sex)


def payment_points(frequency: Any, timing: str, woolhouse: bool = False) -> Floats2:
    """When in a year 1 is paid, how much at each moment, and whether that is in the year's second half."""
    if frequency == "continuous":
        points, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        moments, sizes = np.r_[points + 1, points + 3] / 4, np.r_[weights, weights] / 4
    else:
        moments, sizes = (
            (np.arange(frequency) + (timing == "arrears")) / frequency,
            np.full(frequency, 1 / frequency),
        )
    if woolhouse:
        # The same mean time of payment, from the year's two ends: ä − (m−1)/2m in advance.
        late = (moments * sizes).sum()
        moments, sizes = (
            np.array([0.0, 1.0])[[late < 1, late > 0]],
            np.array([1 - late, late])[[late < 1, late > 0]],
        )
    return np.array([moments, sizes, moments > 0.5 if timing == "arrears" else moments >= 0.5])


def _slots(plan: Plan) -> list[Benefit]:
    """The plan's benefits, then pensions in payment and deferred pensions, which take the plan's terms."""
    return [
        *plan.benefits,
        Benefit.model_construct(form="pension"),
        Benefit.model_construct(form="deferred_pension"),
    ]


def _terms(plan: Plan) -> Floats2:
    terms = np.zeros((len(plan.benefits) + 3, 7))
    for row, benefit in zip(terms, _slots(plan), strict=False):
        row[layout.FORM] = _FORMS.index(benefit.form)
        row[layout.EXITS] = sum(1 << EXITS.index(cause) for cause in benefit.on)
        row[layout.SURVIVOR_FRACTION] = plan.term(benefit, "survivor_fraction")
        row[layout.GUARANTEE] = plan.term(benefit, "guarantee_years")
        row[layout.INCREASE] = plan.term(benefit, "pension_increase")
        row[layout.BY_FORMULA] = benefit.attribution == "formula"
        row[layout.ATTRIBUTION_YEARS] = benefit.attribution_years or np.inf
    return terms


def payments(settings: Settings, discount: Floats, half: int | None = None) -> dict[str, Any]:
    """The fields of a basis that time the payments. `half` keeps one half of each year's pensions."""
    plan, woolhouse = settings.plan, settings.assumptions.annuity_method == "woolhouse"
    schedules = [
        (plan.term(benefit, "payments_per_year"), plan.term(benefit, "payment_timing"))
        for benefit in _slots(plan)
    ]
    schedules.append((settings.funding.payments_per_year, "advance"))
    contingent = [payment_points(*schedule, woolhouse) for schedule in schedules]
    counts = np.array([points.shape[1] for points in contingent])
    times, values = np.zeros((len(counts), counts.max())), np.zeros((len(counts), counts.max(), TIMES))
    certain = np.zeros((len(counts), 2, TIMES))

    def discounted(points: Floats2, slot: int) -> Floats2:
        kept = 1.0 if half is None or slot == len(counts) - 1 else points[2] == half
        return (points[1] * kept)[:, None] * discount ** points[0][:, None]

    for slot, schedule in enumerate(schedules):
        times[slot, : counts[slot]], values[slot, : counts[slot]] = (
            contingent[slot][0],
            discounted(contingent[slot], slot),
        )
        points = payment_points(*schedule)
        value = discounted(points, slot)
        certain[slot] = value.sum(axis=0), (value * points[0][:, None]).sum(axis=0)
    return {
        "discount": discount,
        "payments": counts,
        "payment_time": times,
        "payment_value": values,
        "certain": certain,
    }


def build(
    config: Config, table: rates.Rates, change: Scenario, periods: Sequence[int], pays_spouses: bool
) -> Basis:
    settings = config.settings
    assumptions, plan = settings.assumptions, settings.plan
    discount = yearly_discount(config, change)
    lifespans = table.last_ages[layout.MORTALITY : layout.SPOUSE_MORTALITY + 1]
    return Basis(
        rates=table.rates,
        trend=table.trend,
        pay=_pay(config, change, periods),
        terms=_terms(plan),
        **payments(settings, discount),
        benefits=len(plan.benefits),
        closing_age=min(int(np.max(lifespans)) + 1, LAST_AGE),
        exit_time=_EXIT_TIMES[assumptions.exit_timing],
        early_exits=sum(1 << cause for cause in range(layout.CAUSES) if table.rates[cause].any()),
        dependent_rates=assumptions.service_table is not None,
        joint=layout.COMMON_AGE
        if plan.joint_convention == "common_age"
        else int(plan.joint_status == "last_survivor"),
        pays_spouses=pays_spouses,
        spouse_age_gap=assumptions.spouse_age_gap,
        refund_interest=plan.refund_interest,
        time_matters=table.trend.shape[3] > 1 or bool((discount != discount[0]).any()),
        leave_now=False,
    )

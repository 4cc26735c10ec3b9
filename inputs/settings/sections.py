"""The settings, as typed and checked models."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import shown
from inputs.settings.fund_sections import Accounting, Funding, Projection, Solvency
from inputs.settings.section import Section
from inputs.settings.values import (
    Age,
    Anniversaries,
    Code,
    Date,
    DefaultStatus,
    ExactAge,
    ExitTiming,
    FileName,
    Formula,
    Frequency,
    Guarantee,
    Increase,
    Interest,
    MonthAndDay,
    NamedTable,
    Names,
    NeededTable,
    Number,
    OneOrMore,
    PayHistory,
    Rate,
    RetirementAge,
    SalaryGrowth,
    Share,
    Table,
    Term,
    Timing,
    Whole,
    as_list,
)

IN_PAYMENT, DEFERRED, UNALLOCATED = "pensions in payment", "deferred pensions", "unallocated"
RETIREMENT_KEYS = ("retirement_age", "retires_on")  # of the plan, which reports list with the assumptions


class Assumptions(Section):
    interest: Interest
    mortality: NeededTable
    salary_growth: SalaryGrowth = 0.0
    pay_rises_on: MonthAndDay | None = None
    salary_scale: Table = None
    pieces_per_year: Annotated[Whole, Field(ge=1, le=limits.STEPS_IN_A_YEAR)] | None = None
    age_rule: Literal["exact", "nearest", "last"] = "exact"
    annuity_method: Literal["udd", "woolhouse"] = "udd"
    pensioner_mortality: Table = None
    disabled_mortality: Table = None
    spouse_mortality: Table = None
    withdrawal: Table = None
    disability: Table = None
    retirement: Table = None
    service_table: FileName | None = None
    exit_timing: ExitTiming = "mid_year"
    married: Table = None
    spouse_age_gap: Annotated[Whole, Field(ge=-30, le=30)] = 3
    marriage_rate: Table = None

    @property
    def decrements(self) -> list[str]:
        return [name for name in CAUSES[1:] if getattr(self, name) is not None]

    @property
    def exit_timings(self) -> list[str]:
        """In the order of the causes."""
        given = self.exit_timing
        return [given.get(cause, "mid_year") if isinstance(given, dict) else given for cause in CAUSES]

    @model_validator(mode="after")
    def _one_source_of_exits(self) -> Self:
        if self.service_table is not None and self.decrements:
            raise ValueError(f"service_table already gives {self.decrements[0]}. Remove one of the two.")
        return self


class Benefit(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    on: Annotated[
        list[Literal["retirement", "disability", "death", "withdrawal", "service"]],
        Field(min_length=1),
        BeforeValidator(as_list),
    ] = ["retirement"]
    amount: Formula
    form: Literal["pension", "deferred_pension", "spouse_pension", "lump_sum"] = "pension"
    eligible: Formula | None = None
    attribution: Literal["service", "formula"] = "service"
    attribution_years: Annotated[Number, Field(gt=0)] | None = None
    attribution_from: Literal["exit", "hire"] | None = None
    at_service: Anniversaries | None = None
    start_age: Formula | None = None
    until_age: ExactAge | None = None
    starts_on: Literal["birthday", "exact_age"] | None = None  # None rounds up too, but warns of it
    term_years: Term | None = None
    payments_per_year: Frequency | None = None
    payment_timing: Timing | None = None
    survivor_fraction: Share | None = None
    guarantee_years: Guarantee | None = None
    pension_increase: Increase | None = None
    death_grant: Formula | None = None
    deferred_survivor_fraction: Share | None = None

    @property
    def has_exact_ages(self) -> bool:
        return self.starts_on == "exact_age"

    @property
    def stops_at(self) -> float | None:
        """`until_age`, as it is valued."""
        return self.until_age and (self.until_age if self.has_exact_ages else math.ceil(self.until_age))

    @model_validator(mode="before")
    @classmethod
    def _awards_are_lump_sums(cls, given: Any) -> Any:
        is_award = isinstance(given, Mapping) and given.get("on") in ("service", ["service"])
        return {"form": "lump_sum", **given} if is_award else given

    @model_validator(mode="after")
    def _timing_applies(self) -> Self:
        if "service" in self.on and (len(self.on) > 1 or self.form != "lump_sum"):
            raise ValueError(
                'on = "service" stands alone, and pays a lump sum. Remove the form or the other causes.'
            )
        if ("service" in self.on) != (self.at_service is not None):
            raise ValueError('on = "service" and at_service = [10, 20] go together. Add the missing one.')
        if self.at_service and len(set(self.at_service)) < len(self.at_service):
            raise ValueError("at_service has a year twice. Give each once.")
        if self.at_service and self.attribution == "formula":
            raise ValueError('an award is earned evenly over service. Remove attribution = "formula".')
        if self.attribution_from == "hire" and self.attribution_years is None:
            raise ValueError("attribution_from says where attribution_years lie. Add that, or remove it.")
        for term in ("start_age", "deferred_survivor_fraction"):
            if getattr(self, term) and self.form != "deferred_pension":
                raise ValueError(f'{term} is for form = "deferred_pension". Set that form, or remove it.')
        if isinstance(self.term_years, str) and self.form != "pension":
            raise ValueError('term_years can be a formula only with form = "pension". Give a whole number.')
        return self

    @model_validator(mode="after")
    def _terms_apply(self) -> Self:
        if "death" in self.on and self.form in ("pension", "deferred_pension"):
            raise ValueError(
                'a member who has died draws no pension. Set form to "spouse_pension" or "lump_sum".'
            )
        if self.attribution == "formula" and self.attribution_years is not None:
            raise ValueError('attribution_years prorates by service. Remove it, or attribution = "formula".')
        unused = {
            "lump_sum": [
                "payments_per_year",
                "payment_timing",
                "survivor_fraction",
                "guarantee_years",
                "pension_increase",
                "until_age",
                "term_years",
                "death_grant",
            ],
            "spouse_pension": ["survivor_fraction", "death_grant"],
        }
        for term in unused.get(self.form, []):
            if getattr(self, term):
                raise ValueError(f"{term} has no meaning for the form {self.form}. Remove it.")
        return self


class Plan(Section):
    retirement_age: RetirementAge
    retires_on: Literal["birthday", "month_end", "year_end"] = "birthday"
    benefits: Annotated[list[Benefit], Field(max_length=limits.BENEFITS)] = []
    formulas: dict[str, Formula] = {}
    payments_per_year: Frequency = 1
    payment_timing: Timing = "advance"
    survivor_fraction: Share = 0.0
    guarantee_years: Guarantee = 0
    pension_increase: Increase = 0.0
    pension_increase_on: MonthAndDay | None = None
    death_grant: Formula | None = None
    deferred_survivor_fraction: Share | None = None
    early_retirement_age: Annotated[Number, Field(ge=0, le=limits.RETIREMENT_AGE)] | None = None
    child_until_age: Age | None = None
    joint_status: Literal["joint_life", "last_survivor"] = "joint_life"
    joint_convention: Literal["exact", "common_age"] = "exact"
    member_contribution: Formula | None = None
    refund_interest: Rate = 0.0

    @property
    def retires_on_birthday(self) -> bool:
        """By the plan's own rule. The census may still give a member another day."""
        return self.retires_on == "birthday" and not self.retirement_age % 1

    def term(self, benefit: Benefit | None, name: str) -> Any:
        own = getattr(benefit, name, None)
        return getattr(self, name) if own is None else own

    @model_validator(mode="after")
    def _benefits_fit(self) -> Self:
        names = [IN_PAYMENT, DEFERRED, UNALLOCATED]
        for benefit in self.benefits:
            if benefit.name in names:
                raise ValueError(
                    f"the benefit name {shown(benefit.name)} is already taken. Give each its own."
                )
            names.append(benefit.name)
            shared = [term for term in ("survivor_fraction", "guarantee_years") if self.term(benefit, term)]
            if isinstance(benefit.term_years, str) and shared:
                raise ValueError(
                    f"the benefit {shown(benefit.name)} has a formula for term_years, so it can have no "
                    f"guarantee or survivor. Set {shared[0]} = 0 on it, or give a whole number of years."
                )
        if self.early_retirement_age is not None and self.early_retirement_age > self.retirement_age:
            raise ValueError("early_retirement_age is above retirement_age. Lower it, or remove it.")
        return self


class Census(Section):
    columns: dict[str, OneOrMore] = {}
    values: dict[str, dict[Code, Code]] = {}
    meanings: dict[str, Literal["own", "built_in"]] = {}
    ignore: Names = []
    default_status: DefaultStatus = None
    multiply: dict[str, Annotated[Number, Field(gt=0, le=1e12)]] = {}
    amounts_in: Annotated[Number, Field(gt=0, le=1e12)] | None = None
    date_format: str | None = None
    time_zone: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    p_means: Literal["male", "female"] | None = None
    salary_per: Literal["year", "month"] | None = None
    pension_per: Literal["year", "month"] | None = None
    encoding: str | None = None
    sheet: OneOrMore = None
    pay_history: PayHistory = []
    max_rejected_share: Share = 1.0


class Output(Section):
    keep: Names = []
    group_by: Names = []
    benefits: bool = False
    schedule: bool = False
    cash_flows: bool = False
    future_pay: bool = False
    ias19: bool = False
    solvency: bool | None = None
    flush: bool | None = None


class Scenario(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    interest_change: Rate = 0.0
    salary_growth_change: Rate = 0.0
    mortality_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0
    withdrawal_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0


class Settings(Section):
    valuation_date: Date
    assumptions: Assumptions
    plan: Plan
    tables: Annotated[dict[str, NamedTable], Field(max_length=limits.NAMED_TABLES)] = {}
    funding: Funding = Field(default_factory=Funding.model_construct)
    solvency: Solvency = Field(default_factory=Solvency.model_construct)
    accounting: Accounting = Field(default_factory=Accounting.model_construct)
    projection: Projection = Field(default_factory=Projection.model_construct)
    census: Census = Field(default_factory=Census.model_construct)
    output: Output = Field(default_factory=Output.model_construct)
    scenarios: Annotated[list[Scenario], Field(max_length=limits.SCENARIOS)] = []

    @property
    def has_solvency(self) -> bool:
        by_default = self.funding.assets is not None or bool(self.solvency.changes)
        return by_default if self.output.solvency is None else self.output.solvency

    @property
    def payroll_growth(self) -> float:
        given, assumed = self.funding.payroll_growth, self.assumptions.salary_growth
        return given if given is not None else assumed if isinstance(assumed, float) else 0.0

    @model_validator(mode="after")
    def _policy_fits(self) -> Self:
        funding = self.funding
        needs_solvency = [f"funding.{key}" for key in ("floor", "solvency_months") if getattr(funding, key)]
        for key in (needs_solvency + [f"solvency.{key}" for key in self.solvency.changes]) * (
            not self.has_solvency
        ):
            raise ValueError(f"{key} needs the solvency liability, but output.solvency is false. Remove one.")
        grows = {
            "funding.amortise_as": funding.amortise_as == "share_of_pay",
            "projection.entrants": self.projection.entrants,
        }
        for key in filter(grows.get, grows):
            if funding.payroll_growth is None and not isinstance(self.assumptions.salary_growth, float):
                raise ValueError(
                    f"{key} needs one rate at which the payroll grows, and assumptions.salary_growth is a "
                    "table. Set funding.payroll_growth."
                )
        if funding.payroll_growth is not None and not any(grows.values()):
            raise ValueError(
                'funding.payroll_growth is for funding.amortise_as = "share_of_pay" or projection.entrants. '
                "Set one, or remove it."
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = ["base", *(scenario.name for scenario in self.scenarios)]
        if len(set(names)) < len(names):
            raise ValueError('two scenarios share a name, or one is called "base". Rename it.')
        for key in ("benefits_paid_from_assets", "employer_contributions", "expenses_paid", "asset_ceiling"):
            if getattr(self.accounting, key) and self.funding.assets is None:
                raise ValueError(
                    f"accounting.{key} is for a plan with assets, but funding.assets is not set. Set it, or "
                    "give what the employer paid to members only in accounting.benefits_paid."
                )
        for key, amounts in self.accounting.by_group.items():
            section = "funding" if key == "assets" else "accounting"
            total = getattr(getattr(self, section), key) or 0.0
            if not self.output.group_by:
                raise ValueError(
                    "accounting.by_group needs output.group_by, the column that names the groups. Set it."
                )
            if abs(sum(amounts.values()) - total) > 1 + 1e-9 * total:
                raise ValueError(
                    f"accounting.by_group.{key} adds up to {sum(amounts.values()):,.0f}, "
                    f"but {section}.{key} is "
                    f"{total:,.0f}. Make them agree."
                )
        if self.output.ias19 and self.funding.method not in ("puc", "accrued_benefit"):
            raise ValueError(
                'output.ias19 needs the projected unit credit method. Set funding.method = "puc".'
            )
        return self

"""The settings, as typed and checked models."""

import datetime
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from inputs import limits
from inputs.errors import shown, suggestion
from inputs.settings.table_forms import checked_number, checked_spec

POOLED_METHODS = ("aggregate", "aan", "fil")
IN_PAYMENT, DEFERRED, UNALLOCATED = "pensions in payment", "deferred pensions", "unallocated"


def _number(value: Any) -> float:
    return checked_number(value, "this")


def _rate(value: Any) -> float:
    rate = _number(value)
    if not -0.5 <= rate < 1:
        raise ValueError(
            f"{rate:g} would be {rate:.0%} a year. Rates are fractions: write {rate:g}% as {rate / 100:g}."
        )
    return rate


def _return(value: Any) -> float:
    rate = _number(value)
    return rate if -1 <= rate < 1 else _rate(rate)


def _interest(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return _rate(value)
    if set(value) not in ({"yearly"}, {"spot"}):
        unknown = [suggestion(str(key), ["yearly", "spot"]) for key in value if key not in ("yearly", "spot")]
        raise ValueError(
            f"give a rate, or one of yearly and spot, not {shown(list(value))}. {' '.join(unknown)}"
        )
    ((kind, rates),) = value.items()
    if kind == "spot" and isinstance(rates, str | os.PathLike):
        return {kind: os.fspath(rates)}
    if not isinstance(rates, list | tuple) or not rates:
        raise ValueError(f"{kind} needs a list of rates, such as [0.06, 0.065].")
    return {kind: [_rate(rate) for rate in rates]}


def _frequency(value: Any) -> Any:
    if value == "continuous":
        return value
    if (
        isinstance(value, str)
        or not _number(value).is_integer()
        or not 1 <= value <= limits.PAYMENTS_PER_YEAR
    ):
        raise ValueError(
            f"{shown(value)} is not allowed. "
            f'Give a whole number up to the limit of {limits.PAYMENTS_PER_YEAR:,}, or "continuous".'
        )
    return int(value)


def _date(value: Any) -> datetime.date:
    try:
        date = datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise ValueError(f"{shown(value)} is not a date. Write it as 2026-12-31.") from None
    if not 1900 <= date.year <= 2200:
        raise ValueError(f"{date} is outside the years 1900 to 2200. Correct it.")
    return date


def _as_list(value: Any) -> Any:
    return list(dict.fromkeys(map(str, value))) if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Rate = Annotated[float, BeforeValidator(_rate)]
Share = Annotated[Number, Field(ge=0, le=1)]
Amount = Annotated[Number, Field(ge=-limits.AMOUNT, le=limits.AMOUNT)]
Guarantee = Annotated[Whole, Field(ge=0, le=limits.GUARANTEE_YEARS)]
Frequency = Annotated[Any, AfterValidator(_frequency)]
Table = Annotated[Any, AfterValidator(lambda spec: None if spec is None else checked_spec(spec))]
Formula = Annotated[
    str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)
]
FileName = Annotated[
    str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Timing = Literal["advance", "arrears"]
Method = Literal[
    "puc",
    "accrued_benefit",
    "tuc",
    "ilp",
    "ean",
    "ean_amount",
    "individual_aggregate",
    "aggregate",
    "aan",
    "fil",
]


class Section(BaseModel):
    # Nested sections are built once, as part of the whole, which keeps start-up short.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Assumptions(Section):
    interest: Annotated[Any, AfterValidator(_interest)]
    mortality: Annotated[Any, AfterValidator(checked_spec)]
    salary_growth: Rate = 0.0
    salary_scale: Table = None
    age_rule: Literal["exact", "nearest", "last"] = "exact"
    annuity_method: Literal["udd", "woolhouse"] = "udd"
    pensioner_mortality: Table = None
    disabled_mortality: Table = None
    spouse_mortality: Table = None
    withdrawal: Table = None
    disability: Table = None
    retirement: Table = None
    service_table: FileName | None = None
    exit_timing: Literal["mid_year", "start", "end"] = "mid_year"
    married: Table = None
    spouse_age_gap: Annotated[Whole, Field(ge=-30, le=30)] = 3
    marriage_rate: Table = None

    @property
    def decrements(self) -> list[str]:
        return [
            name for name in ("withdrawal", "disability", "retirement") if getattr(self, name) is not None
        ]

    @model_validator(mode="after")
    def _one_source_of_exits(self) -> Self:
        if self.service_table is not None and self.decrements:
            raise ValueError(f"service_table already gives {self.decrements[0]}. Remove one of the two.")
        return self


class Benefit(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    on: Annotated[
        list[Literal["retirement", "disability", "death", "withdrawal"]],
        Field(min_length=1),
        BeforeValidator(_as_list),
    ] = ["retirement"]
    amount: Formula
    form: Literal["pension", "deferred_pension", "spouse_pension", "lump_sum"] = "pension"
    eligible: Formula | None = None
    attribution: Literal["service", "formula"] = "service"
    attribution_years: Annotated[Number, Field(gt=0)] | None = None
    payments_per_year: Frequency | None = None
    payment_timing: Timing | None = None
    survivor_fraction: Share | None = None
    guarantee_years: Guarantee | None = None
    pension_increase: Rate | None = None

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
            ],
            "spouse_pension": ["survivor_fraction"],
        }
        for term in unused.get(self.form, []):
            if getattr(self, term):
                raise ValueError(f"{term} has no meaning for the form {self.form}. Remove it.")
        return self


class Plan(Section):
    retirement_age: Annotated[Whole, Field(ge=15, le=limits.RETIREMENT_AGE)]
    benefits: Annotated[list[Benefit], Field(max_length=limits.BENEFITS)] = []
    formulas: dict[str, Formula] = {}
    payments_per_year: Frequency = 1
    payment_timing: Timing = "advance"
    survivor_fraction: Share = 0.0
    guarantee_years: Guarantee = 0
    pension_increase: Rate = 0.0
    joint_status: Literal["joint_life", "last_survivor"] = "joint_life"
    joint_convention: Literal["exact", "common_age"] = "exact"
    member_contribution: Formula | None = None
    refund_interest: Rate = 0.0

    def term(self, benefit: Benefit | None, name: str) -> Any:
        own = getattr(benefit, name, None)
        return getattr(self, name) if own is None else own

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [IN_PAYMENT, DEFERRED, UNALLOCATED]
        for benefit in self.benefits:
            if benefit.name in names:
                raise ValueError(
                    f"the benefit name {shown(benefit.name)} is already taken. Give each its own."
                )
            names.append(benefit.name)
        return self


class Funding(Section):
    method: Method = "puc"
    compare: Annotated[list[Method], BeforeValidator(_as_list)] = []
    payments_per_year: Annotated[Whole, Field(ge=1, le=limits.PAYMENTS_PER_YEAR)] = 1
    assets: Annotated[Amount, Field(ge=0)] | None = None
    frozen_unfunded: Amount | None = None
    amortisation_years: Annotated[Whole, Field(ge=1, le=100)] = 5

    @model_validator(mode="after")
    def _pools_have_assets(self) -> Self:
        for method in (self.method, *self.compare):
            if method in POOLED_METHODS and self.assets is None:
                raise ValueError(f"the method {method} needs the fund's assets. Set assets in [funding].")
        return self


class Projection(Section):
    years: Annotated[Whole, Field(ge=1, le=limits.PROJECTION_YEARS)] | None = None
    returns: list[Annotated[float, BeforeValidator(_return)]] | None = None
    survivorship: Literal["expected", "none"] = "expected"
    paths: Annotated[Whole, Field(ge=1, le=limits.PATHS)] | None = None
    mean: Rate | None = None
    volatility: Annotated[Rate, Field(ge=0)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    paths_file: FileName | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.returns is not None and len(self.returns) < (self.years or 1):
            raise ValueError(
                f"returns has {len(self.returns)} rates for {self.years or 1} years. "
                "Give one for each year, or lower years."
            )
        drawn = [self.paths, self.mean, self.volatility]
        if any(value is not None for value in drawn) and (None in drawn or self.paths_file):
            raise ValueError(
                "paths, mean and volatility go together, without paths_file. Give all three or the file."
            )
        return self


class Census(Section):
    columns: dict[str, str] = {}
    date_format: str | None = None
    time_zone: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    p_means: Literal["male", "female"] | None = None
    salary_per: Literal["year", "month"] | None = None
    pension_per: Literal["year", "month"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_rejected_share: Share = 1.0


class Output(Section):
    keep: Names = []
    group_by: Names = []
    benefits: bool = False
    schedule: bool = False
    cash_flows: bool = False
    ias19: bool = False
    solvency: bool | None = None


class Scenario(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    interest_change: Rate = 0.0
    salary_growth_change: Rate = 0.0
    mortality_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0
    withdrawal_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0


class Settings(Section):
    valuation_date: Annotated[datetime.date, BeforeValidator(_date)]
    assumptions: Assumptions
    plan: Plan
    funding: Funding = Field(default_factory=Funding.model_construct)
    projection: Projection = Field(default_factory=Projection.model_construct)
    census: Census = Field(default_factory=Census.model_construct)
    output: Output = Field(default_factory=Output.model_construct)
    scenarios: Annotated[list[Scenario], Field(max_length=limits.SCENARIOS)] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = ["base", *(scenario.name for scenario in self.scenarios)]
        if len(set(names)) < len(names):
            raise ValueError('two scenarios share a name, or one is called "base". Rename it.')
        if self.output.ias19 and self.funding.method not in ("puc", "accrued_benefit"):
            raise ValueError(
                'output.ias19 needs the projected unit credit method. Set funding.method = "puc".'
            )
        return self

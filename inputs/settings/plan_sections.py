"""The settings under `[plan]`: the rules that say what is paid."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from inputs import limits
from inputs.errors import shown
from inputs.settings.section import Section
from inputs.settings.values import (
    Age,
    Anniversaries,
    ExactAge,
    Formula,
    Frequency,
    Guarantee,
    Increase,
    MonthAndDay,
    Name,
    NeededTable,
    Number,
    OneRate,
    RetirementAge,
    Rise,
    Share,
    Table,
    Term,
    Timing,
    Wording,
    as_list,
)

IN_PAYMENT, DEFERRED, UNALLOCATED = "pensions in payment", "deferred pensions", "unallocated"
# The terms that say what a pension pays once it has started. A benefit may override those of the plan.
PAYMENT_TERMS = (
    "payments_per_year",
    "payment_timing",
    "survivor_fraction",
    "guarantee_years",
    "pension_increase",
    "age_factor",
)
POST_EMPLOYMENT, LONG_TERM = "post_employment", "long_term"  # the programmes that need no name
RETIREMENT_KEYS = ("retirement_age", "retires_on")  # of the plan, which reports list with the assumptions


class Benefit(Section):
    name: Name
    description: Wording = None
    programme: Name | None = None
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
    deferred_increase: Rise | None = None
    age_factor: Table = None
    death_grant: Formula | None = None
    deferred_survivor_fraction: Share | None = None

    @property
    def in_programme(self) -> str:
        """The programme under which the benefit is reported: the one that it names, or else the default."""
        return self.programme or (LONG_TERM if self.at_service else POST_EMPLOYMENT)

    @property
    def has_exact_ages(self) -> bool:
        return self.starts_on == "exact_age"

    @property
    def stops_at(self) -> float | None:
        """The age at which payment stops: `until_age`, rounded up unless the benefit uses exact ages."""
        return self.until_age and (self.until_age if self.has_exact_ages else math.ceil(self.until_age))

    @model_validator(mode="before")
    @classmethod
    def _awards_are_lump_sums(cls, raw: Any) -> Any:
        is_award = isinstance(raw, Mapping) and raw.get("on") in ("service", ["service"])
        return {"form": "lump_sum", **raw} if is_award else raw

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
        for term in ("start_age", "deferred_survivor_fraction", "deferred_increase"):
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
            "lump_sum": [*PAYMENT_TERMS, "until_age", "term_years", "death_grant"],
            "spouse_pension": ["survivor_fraction", "death_grant"],
        }
        for term in unused.get(self.form, []):
            if getattr(self, term):
                raise ValueError(f"{term} has no meaning for the form {self.form}. Remove it.")
        return self


class Balance(Section):
    opening: Formula | None = None
    credit: Formula | None = None
    growth: Rise = 0.0


class ConversionBasis(Section):
    interest: OneRate
    mortality: NeededTable


class Plan(Section):
    retirement_age: RetirementAge
    retires_on: Literal["birthday", "month_end", "year_end"] = "birthday"
    benefits: Annotated[list[Benefit], Field(max_length=limits.BENEFITS)] = []
    formulas: dict[str, Formula] = {}
    balances: Annotated[dict[str, Balance], Field(max_length=limits.BALANCES)] = {}
    bases: Annotated[dict[str, ConversionBasis], Field(max_length=limits.BASES)] = {}
    payments_per_year: Frequency = 1
    payment_timing: Timing = "advance"
    survivor_fraction: Share = 0.0
    guarantee_years: Guarantee = 0
    pension_increase: Increase = 0.0
    pension_increase_on: MonthAndDay | None = None
    deferred_increase: Rise = 0.0
    age_factor: Table = None
    death_grant: Formula | None = None
    deferred_survivor_fraction: Share | None = None
    early_retirement_age: Annotated[Number, Field(ge=0, le=limits.RETIREMENT_AGE)] | None = None
    child_until_age: Age | None = None
    joint_status: Literal["joint_life", "last_survivor"] = "joint_life"
    joint_convention: Literal["exact", "common_age"] = "exact"
    member_contribution: Formula | None = None
    refund_interest: Rise = 0.0

    @property
    def retires_on_birthday(self) -> bool:
        """Whether the plan's rule retires members on a birthday. The census may still give another day."""
        return self.retires_on == "birthday" and not self.retirement_age % 1

    @property
    def rules(self) -> dict[str, Any]:
        """All the settings that decide what is paid, without the benefits' descriptions and programmes."""
        return self.model_dump(exclude={"benefits": {"__all__": {"description", "programme"}}})

    @property
    def programmes(self) -> list[str]:
        return [*dict.fromkeys(benefit.in_programme for benefit in self.benefits)] or [POST_EMPLOYMENT]

    @property
    def every_balance(self) -> dict[str, Balance]:
        """The plan's balances by name, with the members' contributions first.

        The contributions open with the census column of that name.
        """
        contributions = Balance.model_construct(credit=self.member_contribution, growth=self.refund_interest)
        return {"contributions": contributions} | self.balances

    def wherever_set(self, name: str) -> dict[str, Any]:
        """Returns the value of the pension term `name` at each place that sets it: the plan or a benefit."""
        places = {f"plan.benefits[{number}]": benefit for number, benefit in enumerate(self.benefits, 1)}
        values = {
            f"{place}.{name}": getattr(section, name) for place, section in ({"plan": self} | places).items()
        }
        return {place: value for place, value in values.items() if value is not None}

    @property
    def own_tables(self) -> dict[str, Any]:
        """The plan's mortality bases and age factors, by place.

        They are rules, so no scenario changes them.
        """
        bases = {f"plan.bases.{name}.mortality": basis.mortality for name, basis in self.bases.items()}
        return bases | self.wherever_set("age_factor")

    def term(self, benefit: Benefit | None, name: str) -> Any:
        """Returns the benefit's value for the term `name`, or the plan's value if the benefit sets none."""
        of_benefit = getattr(benefit, name, None)
        return getattr(self, name) if of_benefit is None else of_benefit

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
        if len(self.programmes) > limits.PROGRAMMES:
            raise ValueError(f"there are more programmes than the limit of {limits.PROGRAMMES}. Join some.")
        if self.early_retirement_age is not None and self.early_retirement_age > self.retirement_age:
            raise ValueError("early_retirement_age is above retirement_age. Lower it, or remove it.")
        return self

"""The settings, as typed and checked models."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import shown, suggestion
from inputs.settings.fund_sections import (
    BY_PROGRAMME,
    UNDER_IAS_19,
    Accounting,
    Funding,
    Projection,
    Report,
    Solvency,
)
from inputs.settings.plan_sections import Plan
from inputs.settings.rise_forms import is_linked
from inputs.settings.section import Form, Section
from inputs.settings.values import (
    CensusFile,
    Code,
    Date,
    DefaultStatus,
    ExitTiming,
    Index,
    Interest,
    MonthAndDay,
    NamedTable,
    Names,
    NeededTable,
    Number,
    OneOrMore,
    PayHistory,
    Rate,
    SalaryGrowth,
    Share,
    Table,
    TableFile,
    Whole,
    total_of,
)

SCENARIO_SECTIONS = ("assumptions", "plan", "tables")  # those that a scenario may override


class Assumptions(Section):
    interest: Interest
    mortality: NeededTable
    indices: Annotated[dict[str, Index], Field(max_length=limits.INDICES)] = {}
    salary_growth: SalaryGrowth = 0.0
    pay_rises_on: MonthAndDay | None = None
    salary_scale: Table = None
    pieces_per_year: Annotated[Whole, Field(ge=1, le=limits.STEPS_IN_A_YEAR)] | None = None
    age_rule: Literal["exact", "nearest", "last"] = "exact"
    annuity_method: Literal["udd", "woolhouse"] = "udd"
    pensioner_mortality: Table = None
    disabled_mortality: Table = None
    spouse_mortality: Table = None
    deferred_mortality: Table = None
    withdrawal: Table = None
    disability: Table = None
    retirement: Table = None
    service_table: TableFile | None = None
    exit_timing: ExitTiming = "mid_year"
    married: Table = None
    spouse_age_gap: Annotated[Whole, Field(ge=-30, le=30)] = 3
    marriage_rate: Table = None

    @property
    def decrements(self) -> list[str]:
        """The causes of exit, other than death, for which a table is set."""
        return [name for name in CAUSES[1:] if getattr(self, name) is not None]

    @property
    def exit_timings(self) -> list[str]:
        """When in the year each cause of exit happens, in the order of `CAUSES`."""
        timing = self.exit_timing
        return [timing.get(cause, "mid_year") if isinstance(timing, dict) else timing for cause in CAUSES]

    @model_validator(mode="after")
    def _one_source_of_exits(self) -> Self:
        if self.service_table is not None and self.decrements:
            raise ValueError(f"service_table already gives {self.decrements[0]}. Remove one of the two.")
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
    leavers: Literal["bad_rows", "exits"] = "bad_rows"
    exits: CensusFile | None = None
    exits_sheet: OneOrMore = None

    @property
    def has_exits(self) -> bool:
        return self.leavers == "exits" or self.exits is not None

    @model_validator(mode="after")
    def _sheet_has_a_file(self) -> Self:
        if self.exits_sheet and self.exits is None:
            raise ValueError("exits_sheet is set, but exits is not. Give the workbook in exits.")
        return self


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
    index_change: dict[str, Rate] = {}
    mortality_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0
    withdrawal_multiplier: Annotated[Number, Field(ge=0, le=100)] = 1.0
    # These are laid over the run's own sections, and checked there, before the changes above are made.
    assumptions: Annotated[dict[str, Any], Form("assumptions", Assumptions)] = {}
    plan: Annotated[dict[str, Any], Form("plan", Plan)] = {}
    tables: Annotated[dict[str, Any], Form("tables", dict[str, NamedTable])] = {}
    unset: Names = []

    @property
    def overrides(self) -> dict[str, dict[str, Any]]:
        """The settings that the scenario lays over the run's own, by the name of their section."""
        return {name: getattr(self, name) for name in SCENARIO_SECTIONS if getattr(self, name)}

    @property
    def has_own_settings(self) -> bool:
        return bool(self.overrides or self.unset)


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
    report: Report = Field(default_factory=Report.model_construct)
    scenarios: Annotated[list[Scenario], Field(max_length=limits.SCENARIOS)] = []

    @property
    def has_solvency(self) -> bool:
        by_default = self.funding.assets is not None or bool(self.solvency.changes)
        return by_default if self.output.solvency is None else self.output.solvency

    @property
    def is_for_accounts(self) -> bool:
        """Whether the run is for a note under IAS 19. It may be for a funding report too."""
        return self.output.ias19 or self.accounting.opening_obligation is not None

    @property
    def purpose(self) -> str:
        """Which report the run gives by default: the accounting one, or the funding one."""
        pays_directly = self.funding.assets is None and self.accounting.benefits_paid is not None
        has_note = self.is_for_accounts or (pays_directly and self.funding.method in UNDER_IAS_19)
        return "accounting" if has_note and not self.funding.policy_keys else "funding"

    @property
    def payroll_growth(self) -> float:
        """The payroll's yearly growth: as set, or else `salary_growth` if that is one rate, or else 0."""
        given, assumed = self.funding.payroll_growth, self.assumptions.salary_growth
        return given if given is not None else assumed if isinstance(assumed, float) else 0.0

    @property
    def links_to_indices(self) -> dict[str, str]:
        """The index that each rise follows, by the rise's place."""
        plan = self.plan
        rises = {
            "assumptions.salary_growth": self.assumptions.salary_growth,
            "plan.refund_interest": plan.refund_interest,
            **plan.wherever_set("pension_increase"),
            **plan.wherever_set("deferred_increase"),
            **{f"plan.balances.{name}.growth": balance.growth for name, balance in plan.balances.items()},
        }
        return {place: rise["index"] for place, rise in rises.items() if is_linked(rise)}

    @model_validator(mode="after")
    def _indices_exist(self) -> Self:
        known, named = self.assumptions.indices, [*self.links_to_indices.items()]
        for number, scenario in enumerate(self.scenarios, 1):
            # A scenario with settings of its own may have other indices, so it is checked separately.
            if not scenario.has_own_settings:
                named += [(f"scenarios[{number}].index_change", name) for name in scenario.index_change]
        for place, name in named:
            if name not in known:
                cure = f"{suggestion(name, known)} Or add" if known else "Add"
                raise ValueError(
                    f"{place} names the index {shown(name)}, which is not among the assumptions. "
                    f"{cure} its yearly rise under [assumptions.indices]."
                )
        return self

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
            total = total_of(getattr(getattr(self, section), key))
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
        return self

    @model_validator(mode="after")
    def _note_fits(self) -> Self:
        accounting, programmes = self.accounting, self.plan.programmes
        if self.is_for_accounts and self.funding.method not in UNDER_IAS_19:
            key = "output.ias19" if self.output.ias19 else "accounting.opening_obligation"
            raise ValueError(f'{key} needs the projected unit credit method. Set funding.method = "puc".')
        if accounting.opening_date and accounting.opening_date >= self.valuation_date:
            raise ValueError(
                f"accounting.opening_date is {accounting.opening_date}, which is not before the valuation "
                "date. Give the date of last year's figure."
            )
        if accounting.funded_programme not in (None, *programmes):
            raise ValueError(
                f"accounting.funded_programme: there is no programme {shown(accounting.funded_programme)}. "
                f"{suggestion(str(accounting.funded_programme), programmes)}"
            )
        for key in BY_PROGRAMME:
            amounts = getattr(accounting, key)
            # An extra name is allowed, for a programme that has ended. A misspelt name leaves one missing.
            for name in (name for name in programmes if isinstance(amounts, dict) and name not in amounts):
                raise ValueError(
                    f"accounting.{key} has no amount for the programme {shown(name)}. Give one for each of "
                    f"{', '.join(programmes)}, if only 0, or else one amount for all."
                )
        return self

"""The settings of the fund: its method and policy, its solvency basis, its accounts and its projection."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from inputs import limits
from inputs.settings.section import Section
from inputs.settings.values import (
    Amount,
    AmountByProgramme,
    CensusFile,
    Code,
    Date,
    Months,
    Name,
    OptionalInterest,
    Paid,
    PaidByProgramme,
    Rate,
    Return,
    Share,
    Table,
    TableFile,
    Whole,
    Wording,
    Years,
    as_list,
    total_of,
)

BY_PROGRAMME = ("benefits_paid", "opening_obligation", "opening_oci", "current_service_cost")
OF_FIRST_YEAR = (
    "opening_date",
    "opening_discount_rate",
    "opening_assets",
    "opening_asset_ceiling",
    "current_service_cost",
)
UNDER_IAS_19 = ("puc", "accrued_benefit")  # two names for its one method
POOLED_METHODS = ("aggregate", "aan", "fil")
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


ByGroup = Literal[
    "benefits_paid", "benefits_paid_from_assets", "employer_contributions", "member_contributions", "assets"
]


class Layer(Section):
    """The part of an earlier year's deficit that is still to be paid off."""

    name: Name
    balance: Paid
    months: Months
    kind: Literal["solvency", "other"] = "other"


class Solvency(Section):
    """The assumptions in which the basis of the solvency liability differs from the main basis."""

    interest: OptionalInterest = None
    mortality: Table = None
    pensioner_mortality: Table = None
    disabled_mortality: Table = None
    spouse_mortality: Table = None
    deferred_mortality: Table = None

    @property
    def changes(self) -> dict[str, Any]:
        """The assumptions to replace, by name. `mortality` also replaces each mortality table not given."""
        changes = {name: value for name, value in self if value is not None}
        return changes | {
            name: value for name, value in self if name.endswith("_mortality") and "mortality" in changes
        }


class Funding(Section):
    method: Method = "puc"
    compare: Annotated[list[Method], BeforeValidator(as_list)] = []
    payments_per_year: Annotated[Whole, Field(ge=1, le=limits.PAYMENTS_PER_YEAR)] = 1
    assets: Annotated[Amount, Field(ge=0)] | None = None
    net_assets: Paid | None = None
    not_counted: Annotated[dict[Name, Paid], Field(max_length=limits.DEDUCTIONS)] = {}
    frozen_unfunded: Amount | None = None
    amortisation_years: Years | None = 5
    # Setting any of the keys below gives the fund a funding policy.
    floor: Literal["solvency"] | None = None
    solvency_months: Months | None = None
    amortisation_months: Months | None = None
    amortisation: Literal["rolling", "closed", "layered"] | None = None
    amortise_as: Literal["amount", "share_of_pay"] | None = None
    payroll_growth: Rate | None = None
    layers: Annotated[list[Layer], Field(max_length=limits.LAYERS)] = []
    surplus_years: Years | None = None
    smoothing_years: Annotated[Whole, Field(ge=1, le=limits.SMOOTHING_YEARS)] | None = None
    corridor: Share | None = None
    past_gains: list[Amount] = []
    expenses: Paid | None = None
    expense_rate: Share | None = None
    minimum_contribution: Paid | None = None
    minimum_rate: Share | None = None

    @property
    def periods(self) -> dict[str, int]:
        """The months over which each kind of deficit is paid off. Solvency is there only if it is set."""
        other = {"other": self.amortisation_months or 12 * (self.amortisation_years or 0)}
        return {"solvency": self.solvency_months, **other} if self.solvency_months else other

    @property
    def policy_keys(self) -> list[str]:
        """The names of the funding policy's settings that are set."""
        names = [*type(self).model_fields]
        return [name for name in names[names.index("floor") :] if getattr(self, name) not in (None, [])]

    @model_validator(mode="before")
    @classmethod
    def _months_replace_years(cls, raw: Any) -> Any:
        has_months = isinstance(raw, Mapping) and raw.get("amortisation_months") is not None
        return {"amortisation_years": None, **raw} if has_months else raw

    @model_validator(mode="wrap")
    @classmethod
    def _assets_follow_from_net_assets(cls, raw: Any, check: Callable[[Any], Self]) -> Self:
        is_left_out = isinstance(raw, Mapping) and raw.get("assets") is None
        derived = is_left_out and raw.get("net_assets") is not None
        funding = check({**raw, "assets": 0} if derived else raw)
        if funding.net_assets is None:
            if funding.not_counted:
                raise ValueError("not_counted is taken from net_assets, which is not set. Set it.")
            return funding
        counted_assets = funding.net_assets - total_of(funding.not_counted)
        if counted_assets < 0:
            raise ValueError("not_counted adds up to more than net_assets. Correct one.")
        if not derived and abs(counted_assets - (funding.assets or 0.0)) > 1:
            raise ValueError(
                f"net_assets less not_counted is {counted_assets:,.0f}, but assets is {funding.assets:,.0f}. "
                "Remove assets, which is then worked out for you, or make them agree."
            )
        return funding.model_copy(update={"assets": counted_assets}) if derived else funding

    @model_validator(mode="after")
    def _policy_is_whole(self) -> Self:
        keys = [key for key in self.policy_keys if key != "payroll_growth"]
        for wrong, cause in (
            (
                keys and self.assets is None,
                f"{[*keys, ''][0]} needs assets. Set assets, to 0 if there are none.",
            ),
            (
                (self.amortisation_years is None) == (self.amortisation_months is None),
                "amortisation_years and amortisation_months give the same period. Keep one.",
            ),
            (
                self.layers and self.amortisation != "layered",
                'layers are carried in only with amortisation = "layered". Set that, or remove them.',
            ),
            (
                any(layer.kind == "solvency" for layer in self.layers) and self.solvency_months is None,
                'layers has one of kind "solvency", but solvency_months is not set. Set it, '
                "or change the kind.",
            ),
            (
                len({layer.name for layer in self.layers}) < len(self.layers),
                "two layers share a name. Rename one.",
            ),
            (
                self.corridor is not None and not self.smoothing_years,
                "corridor bounds the smoothing, but smoothing_years is not set. Set it, or remove corridor.",
            ),
            (
                self.past_gains and not self.smoothing_years,
                "past_gains are for smoothing, but smoothing_years is not set. Set it, or remove them.",
            ),
            (
                any(
                    layer.kind == "solvency" and layer.months > (self.solvency_months or 0)
                    for layer in self.layers
                ),
                'layers has one of kind "solvency" with more months than solvency_months. Correct one.',
            ),
            (
                len(self.past_gains) > (self.smoothing_years or 0),
                f"past_gains has {len(self.past_gains)} years, more than smoothing_years. "
                "Give the latest only, or raise that.",
            ),
            (
                self.smoothing_years and self.method in POOLED_METHODS,
                f'smoothing_years does not go with method = "{self.method}", '
                "which spreads gains over future pay itself. Remove one.",
            ),
        ):
            if wrong:
                raise ValueError(cause)
        return self

    @model_validator(mode="after")
    def _pools_have_assets(self) -> Self:
        for method in (self.method, *self.compare):
            if method in POOLED_METHODS and self.assets is None:
                raise ValueError(f"the method {method} needs the fund's assets. Set assets in [funding].")
        return self


class Accounting(Section):
    """The cash flows and opening figures of the accounting period that ends on the valuation date."""

    benefits_paid: PaidByProgramme = None
    awards_paid: Paid | None = None
    benefits_paid_from_assets: Paid | None = None
    employer_contributions: Paid | None = None
    member_contributions: Paid | None = None
    expenses_paid: Paid | None = None
    asset_ceiling: Paid | None = None
    next_contributions: Paid | None = None
    by_group: dict[ByGroup, dict[str, Paid]] = {}
    funded_programme: Name | None = None
    opening_obligation: PaidByProgramme = None
    opening_oci: AmountByProgramme = None
    # From last year's report, for a year with no earlier run.
    opening_date: Date | None = None
    opening_discount_rate: Rate | None = None
    opening_assets: Paid | None = None
    opening_asset_ceiling: Paid | None = None
    current_service_cost: PaidByProgramme = None

    def paid(self, key: str) -> float:
        """Returns the amount under `key`, added up over the programmes. It is 0 if it is not set."""
        return total_of(getattr(self, key))

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        for part in ("awards_paid", "benefits_paid_from_assets"):
            if self.benefits_paid is not None and self.paid(part) > self.paid("benefits_paid"):
                raise ValueError(f"{part} is more than benefits_paid, of which it is a part. Correct one.")
        if isinstance(self.benefits_paid, dict) and self.awards_paid is not None:
            raise ValueError(
                "benefits_paid is given by programme, which covers the awards. Remove awards_paid."
            )
        for key in OF_FIRST_YEAR if self.opening_obligation is None else ():
            if getattr(self, key) is not None:
                raise ValueError(
                    f"{key} goes with opening_obligation, which is not set. Set it, or remove this."
                )
        return self


class Report(Section):
    """Words for the report. None of them changes a figure."""

    entity: Name | None = None
    currency: Name | None = None
    actuary: Name | None = None
    firm: Name | None = None
    number: Annotated[Code, Field(max_length=200)] | None = None
    date: Date | None = None
    rules: Wording = None
    left_out: Wording = None


class Projection(Section):
    years: Annotated[Whole, Field(ge=1, le=limits.PROJECTION_YEARS)] | None = None
    returns: list[Return] | None = None
    survivorship: Literal["expected", "none"] = "expected"
    paths: Annotated[Whole, Field(ge=1, le=limits.PATHS)] | None = None
    mean: Rate | None = None
    volatility: Annotated[Rate, Field(ge=0)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    paths_file: TableFile | None = None
    entrants: CensusFile | None = None
    headcount_growth: Rate | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.returns is not None and len(self.returns) < (self.years or 1):
            raise ValueError(
                f"returns has {len(self.returns)} rates for {self.years or 1} years. "
                "Give one for each year, or lower years."
            )
        if self.headcount_growth is not None and self.entrants is None:
            raise ValueError(
                "headcount_growth needs entrants, a census of typical joiners. Add it, or remove this."
            )
        if self.entrants is not None and self.survivorship == "none":
            raise ValueError(
                'entrants replace those who leave, but with survivorship = "none" nobody does. Remove one.'
            )
        drawn = [self.paths, self.mean, self.volatility]
        if any(value is not None for value in drawn) and (None in drawn or self.paths_file):
            raise ValueError(
                "paths, mean and volatility go together, without paths_file. Give all three or the file."
            )
        return self

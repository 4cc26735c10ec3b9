"""Narrows a run to one part of its plan, so that a programme's own movement can be found."""

import dataclasses

import polars as pl

from inputs.settings.plan_sections import Benefit, Plan
from inputs.settings.settings_file import Config
from inputs.settings.values import STATUSES
from kernels.basis import layout
from valuation.basis import programmes
from valuation.basis.programmes import PlanPart

IS_PAID = "is paid"  # the column that says whether the part pays the member


def _has_pensions(plan: Plan, part: PlanPart) -> bool:
    return any(
        benefit.form != "lump_sum" and programmes.part_of(benefit) == part for benefit in plan.benefits
    )


def config_for_part(config: Config, part: PlanPart) -> Config:
    """Returns the settings with only this part's benefits.

    If the part has pensions, the other parts' pensions are kept with an amount of 0. The census column
    paid_under may name them, and a row that names an unknown benefit cannot be valued.
    """
    plan = config.settings.plan
    benefits = [
        benefit if programmes.part_of(benefit) == part else benefit.model_copy(update={"amount": "0"})
        for benefit in plan.benefits
        if programmes.part_of(benefit) == part or (benefit.form != "lump_sum" and _has_pensions(plan, part))
    ]
    changes = {"benefits": benefits or [Benefit(name="none", form="lump_sum", amount="0")]}
    narrowed = plan.model_copy(update=changes | ({} if _has_pensions(plan, part) else {"death_grant": None}))
    return dataclasses.replace(config, settings=config.settings.model_copy(update={"plan": narrowed}))


@dataclasses.dataclass(frozen=True)
class Payees:
    """Says which members one part of a plan pays.

    Active members count in every part. Any other member belongs to the part whose benefit pays them.
    """

    plan: Plan  # the whole plan, before it is narrowed to the part
    part: PlanPart

    def marked(self, census: pl.DataFrame) -> pl.DataFrame:
        """Returns the census with the column IS_PAID, and with a stored al of 0."""
        statuses = [
            name
            for status, name in enumerate(STATUSES)
            if status == layout.ACTIVE or programmes.part_that_pays(self.plan, status) == self.part
        ]
        is_paid = pl.col("status").is_in(statuses)
        if "paid_under" in census.columns:
            names = [
                benefit.name for benefit in self.plan.benefits if programmes.part_of(benefit) == self.part
            ]
            by_name = pl.col("paid_under").is_in(pl.Series(names, dtype=pl.String).implode())
            is_paid = (pl.col("status") == STATUSES[layout.ACTIVE]) | by_name.fill_null(is_paid)
        marked = census.with_columns(is_paid.alias(IS_PAID), pl.lit(0.0).alias("stored al"))
        return marked if _has_pensions(self.plan, self.part) else marked.drop("paid_under", strict=False)

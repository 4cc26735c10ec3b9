"""Carries an earlier run's layers, past gains and accumulated figures into a later run's settings."""

import dataclasses
from typing import Any

from inputs.errors import InputError
from inputs.files import dates
from inputs.settings import settings_file
from inputs.settings.sections import Settings
from inputs.settings.settings_file import Config
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.basis.resolve import NO_CHANGE
from valuation.fund import accounts, carrying, disclosure, flows, surplus
from valuation.fund.payments import Period
from valuation.fund.policy import MONTHS
from valuation.pricing.model import canonical
from valuation.runs import history
from valuation.runs.stored import Stored


def layers_left(earlier: Stored, later: Settings) -> list[dict[str, Any]]:
    if not earlier.has("funding_payments.parquet"):
        return []
    config = earlier.config()
    months = carrying.months_between(config.settings.valuation_date, later.valuation_date)
    discount = interest.yearly_discount(config, NO_CHANGE)
    return carrying.layers_after(earlier.frame("funding_payments"), discount, months)


def _investment_gain(earlier: Stored, config: Config) -> float:
    old, settings, given = earlier.config(), config.settings, config.settings.accounting
    if old.settings.funding.assets is None or (given.benefits_paid, given.benefits_paid_from_assets) == (
        None,
        None,
    ):
        raise InputError(
            f"{config.source}, funding.smoothing_years: this year's gain on the assets cannot be found. It "
            f"needs funding.assets in {earlier.folder}, and the year's contributions and benefits_paid under "
            "[accounting]. Give those, or give funding.past_gains."
        )
    discount = interest.yearly_discount(old, NO_CHANGE)
    rate = float(1.0 / discount[PAST] - 1.0)
    if earlier.has("cash_flows.parquet") and canonical(old.settings.funding.method) == "puc":
        rate = accounts.single_rate(discount, earlier.frame("cash_flows"))
    years = dates.years_until(settings.valuation_date, old.settings.valuation_date)
    period, position = Period(old.settings, settings, years, rate), earlier.json("run.json")["funding"]
    return surplus.investment_gain(
        period, flows.of_period(period, position, given.paid("benefits_paid"), config.warnings)
    )


def _past_gains(earlier: Stored, config: Config) -> list[float]:
    before, after = earlier.config().settings, config.settings
    if carrying.months_between(before.valuation_date, after.valuation_date) == MONTHS:
        return carrying.gains_after(before, after, _investment_gain(earlier, config))
    config.warnings.add(
        "The run in --after is not a year earlier, so its past gains are carried in as they were, without "
        "the gain or loss since then. Give funding.past_gains to change that."
    )
    return before.funding.past_gains[: after.funding.smoothing_years]


def carried_into(config: Config, earlier: Stored) -> Config:
    """What the settings already give is kept, with a warning if the earlier run has something else."""
    before, after = earlier.config().settings, config.settings
    if before.valuation_date >= after.valuation_date:
        raise InputError(
            f"--after {earlier.folder} was valued at {before.valuation_date}, which is not before this run's "
            f"{after.valuation_date}. Give the folder of the last valuation before this one."
        )
    raw, funding, left = after.model_dump(mode="json"), after.funding, layers_left(earlier, after)
    if funding.amortisation == "layered" and not funding.layers:
        raw["funding"]["layers"] = left
    if (funding.smoothing_years or 1) > 1 and not funding.past_gains:
        raw["funding"]["past_gains"] = _past_gains(earlier, config)
    accumulated = history.accumulated_oci(earlier) if after.is_for_accounts or not funding.policy_keys else {}
    if accumulated and after.accounting.opening_oci is None:
        raw["accounting"]["opening_oci"] = disclosure.opening_oci(after, accumulated)
    settings = settings_file.checked(raw, f"{config.source}, with what --after carries in")
    for message in carrying.doubts_of_periods(before, settings, left):
        config.warnings.add(message)
    return dataclasses.replace(config, settings=settings)

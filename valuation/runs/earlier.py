"""Carries an earlier run's layers, past gains and accumulated figures into a later run's settings."""

import dataclasses
import json
from typing import Any

import polars as pl

from inputs.errors import InputError, setting_error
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
from valuation.runs.stored import Run, Stored

_IDS_TO_LOOK_FOR = 100_000


def layers_left(earlier: Stored, config: Config, later: Settings) -> list[dict[str, Any]]:
    """Returns what is left of the earlier run's layers at the later date. `config` is the earlier run's."""
    if not earlier.has("funding_payments.parquet"):
        return []
    months = carrying.months_between(config.settings.valuation_date, later.valuation_date)
    discount = interest.yearly_discount(config, NO_CHANGE)
    return carrying.layers_after(earlier.frame("funding_payments"), discount, months)


def _gives_flows(before: Settings, after: Settings) -> bool:
    """Returns whether the settings give enough to find the year's gain on the assets."""
    paid = after.accounting.benefits_paid, after.accounting.benefits_paid_from_assets
    return before.funding.assets is not None and paid != (None, None)


def _investment_gain(earlier: Stored, old: Config, config: Config) -> float:
    """Returns the return on the assets since the earlier run, less the assumed return."""
    settings, accounting = config.settings, config.settings.accounting
    if not _gives_flows(old.settings, settings):
        raise setting_error(
            config.source,
            "funding.smoothing_years",
            "this year's gain on the assets cannot be found. It "
            f"needs funding.assets in {earlier.name}, and the year's contributions and benefits_paid under "
            "[accounting]. Give those, or give funding.past_gains.",
        )
    discount = interest.yearly_discount(old, NO_CHANGE)
    rate = float(1.0 / discount[PAST] - 1.0)
    if earlier.has("cash_flows.parquet") and canonical(old.settings.funding.method) == "puc":
        rate = accounts.single_rate(discount, earlier.frame("cash_flows"))
    years = dates.years_until(settings.valuation_date, old.settings.valuation_date)
    period, position = Period(old.settings, settings, years, rate), earlier.json("run.json")["funding"]
    return surplus.investment_gain(
        period, flows.of_period(period, position, accounting.paid("benefits_paid"), config.warnings)
    )


def _past_gains(earlier: Stored, old: Config, config: Config) -> list[float]:
    before, after = old.settings, config.settings
    if carrying.months_between(before.valuation_date, after.valuation_date) == MONTHS:
        return carrying.gains_after(before, after, _investment_gain(earlier, old, config))
    config.warnings.add(
        "The run in --after is not a year earlier, so its past gains are carried in as they were, without "
        "the gain or loss since then. Give funding.past_gains to change that."
    )
    return before.funding.past_gains[: after.funding.smoothing_years]


class Earlier:
    """The run that `--after` names. All of it is read at once, since the later run may replace it."""

    def __init__(self, run: Run, config: Config) -> None:
        stored = Stored(run)
        self._old = stored.config()
        before = self._old.settings
        if before.valuation_date >= config.settings.valuation_date:
            raise InputError(
                f"--after {stored.name} was valued at {before.valuation_date}, which is not before this "
                f"run's {config.settings.valuation_date}. Give the folder of the last valuation before this "
                "one."
            )
        self.config, self.history = self._carried_into(config, stored), history.for_later_run(stored)
        self._some_ids = stored.columns("members", ["member_id"], slice(0, _IDS_TO_LOOK_FOR))["member_id"]
        self.record = {
            "run_id": stored.run_id,
            "valuation_date": before.valuation_date.isoformat(),
            "assumptions": json.loads(history.assumptions_of(before)),
        }
        stored.check_unchanged()

    def _carried_into(self, config: Config, stored: Stored) -> Config:
        """Returns the settings with the earlier run's layers, past gains and accumulated figures carried in.

        Any that the settings already give are kept, with a warning if the layers or gains do not follow from
        that run.
        """
        before, after, doubts = self._old.settings, config.settings, []
        raw, funding, remaining = (
            after.model_dump(mode="json"),
            after.funding,
            layers_left(stored, self._old, after),
        )
        if funding.amortisation == "layered" and not funding.layers:
            raw["funding"]["layers"] = remaining
        if (funding.smoothing_years or 1) > 1 and not funding.past_gains:
            raw["funding"]["past_gains"] = _past_gains(stored, self._old, config)
        elif funding.past_gains:
            # Without the year's flows, only the older gains can be checked.
            gain = (
                _investment_gain(stored, self._old, config)
                if _gives_flows(before, after)
                else funding.past_gains[0]
            )
            doubts = [*carrying.doubts_of_gains(before, after, gain)]
        accumulated = (
            history.accumulated_oci(stored) if after.is_for_accounts or not funding.policy_keys else {}
        )
        if accumulated and after.accounting.opening_oci is None:
            raw["accounting"]["opening_oci"] = disclosure.opening_oci(after, accumulated)
        settings = settings_file.checked(raw, f"{config.source}, with what --after carries in")
        for message in (*doubts, *carrying.doubts_of_periods(before, settings, remaining)):
            config.warnings.add(message)
        return dataclasses.replace(config, settings=settings)

    def warn_if_unlike(self, members: pl.LazyFrame) -> None:
        """Warns if the two runs do not seem to belong together. `members` are those of the later run."""
        is_known = pl.col("member_id").is_in(self._some_ids.implode()).any()
        share_members = not len(self._some_ids) or members.select(is_known).collect(engine="streaming").item()
        for message in carrying.doubts_of_pair(self._old.settings, self.config.settings, share_members):
            self.config.warnings.add(message)

"""Warnings about what the note under IAS 19 had to assume."""

from collections.abc import Iterator, Mapping

from inputs.settings.values import total_of
from valuation.basis import programmes
from valuation.fund.disclosure import Sections
from valuation.fund.flows import Flows
from valuation.fund.payments import Paid, Period

_LARGE_DIFFERENCE = 0.05  # of the opening obligation


def _is_post_employment(period: Period, programme: str) -> bool:
    return programmes.PlanPart(programme, is_long_term=False) in programmes.parts_of(period.after.plan)


def of_period(period: Period, notes: Mapping[str, Sections], flows: Flows, exits: Paid) -> Iterator[str]:
    """Yields warnings about payments, assets and asset ceilings that are missing or do not agree."""
    given, assets, opening_assets = (
        period.after.accounting,
        period.after.funding.assets,
        period.before.funding.assets,
    )
    funded = notes[programmes.funded_programme(period.after)]["obligation"]
    if not period.years:
        return
    if given.benefits_paid is None:
        yield (
            "accounting.benefits_paid is not set, so the disclosure estimates the payments that no exit "
            "gives. Give what was paid in the later run's settings."
        )
    elif given.paid("benefits_paid") < exits.combined.total - 1:
        yield (
            f"accounting.benefits_paid is {given.paid('benefits_paid'):,.0f}, but the exits' exit_paid adds "
            f"up to {exits.combined.total:,.0f}. It must include them all, with any transfer values. Correct "
            "one."
        )
    flow_keys = "employer_contributions", *["benefits_paid_from_assets"] * bool(given.paid("benefits_paid"))
    for key in flow_keys if assets or opening_assets else ():
        if getattr(given, key) is None and not getattr(flows, key):
            yield (
                f"accounting.{key} is not set, so the disclosure takes it as 0, and any such amount is "
                "within the return on the assets. Set it, if only to 0."
            )
    post_employment = [name for name in period.after.plan.programmes if _is_post_employment(period, name)]
    if len(post_employment) > 1 and isinstance(given.benefits_paid, float) and given.benefits_paid:
        yield (
            "accounting.benefits_paid is one amount for several programmes, so each programme's share is an "
            "estimate. Give it for each programme."
        )
    if assets is not None and opening_assets is None and assets > flows.contributions:
        yield (
            "The earlier run has no funding.assets, so the disclosure opens "
            "with none. Set it there, if only to 0."
        )
    if assets is None and opening_assets:
        yield (
            "The later run has no funding.assets, so the disclosure closes "
            "with none. Set it there, if only to 0."
        )
    if (assets or 0.0) > funded["closing"].sum() and given.asset_ceiling is None:
        yield (
            "The plan has a surplus, and the disclosure recognises all of it. Set accounting.asset_ceiling "
            "to the value of the refunds or lower contributions that it allows."
        )
    opens_in_surplus = (opening_assets or 0.0) > funded["opening"].sum() + 1
    if opens_in_surplus and period.before.accounting.asset_ceiling is None:
        yield (
            "The plan opened with a surplus and no asset ceiling, so the disclosure opens with all of it. "
            "Set accounting.asset_ceiling in the earlier run, or with no earlier run, "
            "accounting.opening_asset_ceiling."
        )


def of_opening(
    period: Period, notes: Mapping[str, Sections], carried_oci: Mapping[str, float]
) -> Iterator[str]:
    """Yields warnings where last year's figures in the settings differ from the earlier run's.

    The settings may have been left in the file from the year before.
    """
    given, before = period.after.accounting, period.before
    keys = {name: f".{name}" if isinstance(given.opening_obligation, dict) else "" for name in notes}
    for key in dict.fromkeys(keys.values()):
        obligations = [sections["obligation"] for name, sections in notes.items() if keys[name] == key]
        signed, difference = (
            sum(lines[line].sum() for lines in obligations) for line in ("opening", "opening_difference")
        )
        if abs(difference) > _LARGE_DIFFERENCE * (signed + difference) + 1:
            yield (
                f"accounting.opening_obligation{key} is {signed:,.0f}, but the earlier run has "
                f"{signed + difference:,.0f}. The disclosure shows the difference as a remeasurement. Check "
                "that both are of the same date, members and benefits."
            )
    accumulated = total_of(carried_oci)
    if carried_oci and given.opening_oci is not None and abs(given.paid("opening_oci") - accumulated) > 1:
        yield (
            f"accounting.opening_oci is {given.paid('opening_oci'):,.0f}, but the earlier run's note closed "
            f"on {accumulated:,.0f}. The disclosure uses the setting. Remove it to carry on from that note."
        )
    agrees_with_run = {
        "opening_date": given.opening_date in (None, before.valuation_date),
        "opening_discount_rate": given.opening_discount_rate is None
        or abs(given.opening_discount_rate - period.rate) < 1e-4,
        "opening_assets": given.opening_assets in (None, before.funding.assets),
        "opening_asset_ceiling": given.opening_asset_ceiling in (None, before.accounting.asset_ceiling),
        "current_service_cost": given.current_service_cost is None,
    }
    for key in (key for key, agrees in agrees_with_run.items() if not agrees):
        yield (
            f"accounting.{key} is for a year with no earlier run, so the disclosure uses the earlier run's "
            "figure in its place. Remove the setting, or correct that run."
        )

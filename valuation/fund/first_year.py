"""The note under IAS 19 for a year with no earlier run, from last year's signed figures."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from inputs.errors import Warnings
from inputs.files import dates
from inputs.settings.sections import Settings
from valuation.basis import programmes
from valuation.basis.programmes import PlanPart
from valuation.fund import disclosure, disclosure_doubts, flows, payments
from valuation.fund.payments import Dated, Paid, Period, ReleasedObligation

_SUSPECT_FACTOR = (
    2  # an opening obligation this many times as large or small as the closing one gets a warning
)


def _estimates(
    settings: Settings, parts: list[PlanPart], closing: float, exits: pl.DataFrame
) -> Iterator[str]:
    """Yields a remark for each figure of the note that is estimated, doubtful or cannot be found."""
    accounting = settings.accounting
    yield (
        "There is no earlier run, so the disclosure cannot find any past service cost, or the effect of new "
        "assumptions. Both are within its remeasurement. To separate them, value last year's census and run "
        "valuation compare into this folder."
    )
    if (
        signed := accounting.paid("opening_obligation")
    ) and not signed / _SUSPECT_FACTOR <= closing <= signed * _SUSPECT_FACTOR:
        yield (
            f"accounting.opening_obligation is {signed:,.0f}, which is far from this valuation's "
            f"{closing:,.0f}. Check that it is in whole units of the currency, and is for the same benefits."
        )
    if accounting.current_service_cost is None:
        yield (
            "The year's current service cost is an estimate from this valuation. Set "
            "accounting.current_service_cost to the figure that last year's report expected."
        )
    if accounting.opening_discount_rate is None:
        yield (
            "The year's interest is at this valuation's rate. Set accounting.opening_discount_rate "
            "to last year's."
        )
    if accounting.opening_assets is None and settings.funding.assets:
        yield (
            "The opening assets are an estimate, as if their return had equalled the interest. Set "
            "accounting.opening_assets to last year's signed figure."
        )
    for key in ("opening_obligation", "current_service_cost") if len(parts) > 1 else ():
        if isinstance(getattr(accounting, key), float):
            yield (
                f"accounting.{key} is shared among the programmes by this valuation's figures. Give it for "
                "each programme."
            )
    has_both_kinds = len({part.is_long_term for part in parts}) > 1
    if has_both_kinds and isinstance(accounting.benefits_paid, float) and accounting.awards_paid is None:
        yield (
            "No part of benefits_paid is taken to be for awards. Set accounting.awards_paid, if only to 0."
        )
    if exits["exit_reason"].is_in(["redundancy", "transfer"]).any():
        yield (
            "With no earlier run, the obligation of those who were made redundant or transferred is not "
            "known. Their gain or loss is within the remeasurement, where it does not belong. Value last "
            "year's census, and run valuation compare."
        )


def _period(settings: Settings, rate: float) -> tuple[Period, flows.Flows]:
    """Returns the period and the flows of the assets, with opening settings made from `[accounting]`.

    `rate` is used if no opening discount rate is set. Opening assets that are not set are estimated from the
    closing assets.
    """
    accounting = settings.accounting
    opening_date = accounting.opening_date or pl.Series([settings.valuation_date]).dt.offset_by("-1y").item()
    rate = rate if accounting.opening_discount_rate is None else accounting.opening_discount_rate
    period = Period(settings, settings, dates.years_until(settings.valuation_date, opening_date), rate)
    asset_flows, assets = flows.of_period(period, None, 0.0, Warnings()), accounting.opening_assets
    if assets is None and settings.funding.assets is not None:
        earned_by_flows = asset_flows.assumed_return(period, 0.0)
        assets = max(settings.funding.assets - asset_flows.net - earned_by_flows, 0.0) / (1 + period.interest)
    before = {
        "valuation_date": opening_date,
        "funding": settings.funding.model_copy(update={"assets": assets}),
        "accounting": accounting.model_copy(
            update={"asset_ceiling": accounting.opening_asset_ceiling, "by_group": {}}
        ),
    }
    return Period(settings.model_copy(update=before), settings, period.years, rate), asset_flows


def frames(
    settings: Settings,
    al: Mapping[PlanPart, float],
    nc: Mapping[PlanPart, float],
    rate: float,
    exits: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    """Returns the note's result files. The file disclosure_notes lists what was estimated.

    `rate` is this run's single discount rate.
    """
    (period, asset_flows), accounting = _period(settings, rate), settings.accounting
    opening_date, parts = period.before.valuation_date, programmes.parts_in_note(settings)
    closing = {part: np.array([al.get(part, 0.0)]) for part in parts}
    # The past year's service cost, with interest, is estimated by the coming year's normal cost.
    costs = {part: np.array([nc.get(part, 0.0) * period.years]) for part in parts}
    if accounting.current_service_cost is not None:
        costs = disclosure.shared_among(accounting.current_service_cost, costs)
    opening, zero = disclosure.shared_among(accounting.opening_obligation, closing), np.zeros(1)

    exits = exits.filter(
        pl.col("exit_date").is_between(opening_date, settings.valuation_date, closed="right")
    )
    amounts, times = (
        exits["exit_paid"].fill_null(0.0).to_numpy(),
        -dates.years_since(exits["exit_date"], opening_date),
    )
    nothing = Dated(zero, zero)
    on_exits = Paid(
        Dated(zero + amounts.sum(), zero + amounts @ period.interest_from(times)), nothing, nothing
    )
    held = ReleasedObligation(nothing, nothing, nothing, nothing, Paid(nothing, nothing, nothing))
    moved = {
        part: disclosure.ObligationMovement(
            opening[part], zero, zero, costs[part], zero, zero, zero, closing[part], held
        )
        for part in parts
    }
    paid = payments.of_parts(period, dict.fromkeys(parts, held), on_exits)
    by_programme = disclosure.by_programme(period, moved, paid, asset_flows)
    notes = [
        *_estimates(settings, parts, sum(al.values()), exits),
        *disclosure_doubts.of_period(period, by_programme, asset_flows, on_exits),
    ]
    files = disclosure.frames(period, by_programme, disclosure.opening_oci(settings, {}), None)
    files["disclosure_notes"] = pl.DataFrame({"kind": "warning", "text": notes})
    return {
        name: frame.select(pl.lit(opening_date).alias("opening_date"), pl.all())
        for name, frame in files.items()
    }

"""What a funding policy carries from one valuation to the next: its layers, and its past gains."""

import datetime
from collections.abc import Iterator
from typing import Any

import polars as pl

from inputs.settings.sections import Settings
from kernels.arrays import Floats
from valuation.basis import interest
from valuation.fund.flows import Flows
from valuation.fund.policy import MONTHS
from valuation.pricing.model import canonical

_NOTICED = 0.002  # of the assets, in a past gain
_SAME_BALANCE = 0.01  # as a share of it


def months_between(first: datetime.date, last: datetime.date) -> int:
    """By the calendar, where the last day of a month counts as the first of the next."""
    start, end = (day + datetime.timedelta(1) for day in (first, last))
    return MONTHS * (end.year - start.year) + end.month - start.month


def layers_after(payments: pl.DataFrame, discount: Floats, months: int) -> list[dict[str, Any]]:
    """What is left of each layer of funding_payments once this many months have been paid, as settings."""
    year, paid = divmod(months, MONTHS)
    factors = [float(interest.discount_at(discount, year + month / MONTHS)) for month in range(paid + 1)]
    return [
        {
            "name": layer["layer"],
            "balance": (layer["balance"] * factors[0] - layer["monthly"] * sum(factors[:-1])) / factors[-1],
            "months": layer["months_left"] - paid,
            "kind": layer["kind"],
        }
        for layer in payments.filter(pl.col("year") == year, pl.col("months_left") > paid).to_dicts()
    ]


def gains_after(before: Settings, after: Settings, gain: float) -> list[float]:
    """The past gains that the later run should have. `gain` is that of the year between the runs."""
    return [gain, *before.funding.past_gains][: (after.funding.smoothing_years or 1) - 1]


def doubts_of_periods(before: Settings, after: Settings, left: list[dict[str, Any]]) -> Iterator[str]:
    """Whether a deficit's period has started again. `left` is what the earlier layers come to today."""
    funding, months = after.funding, months_between(before.valuation_date, after.valuation_date)
    way = before.funding.amortisation
    if not left or not months or way not in ("layered", "closed") or not funding.policy_keys:
        return
    if way == funding.amortisation == "closed":
        is_kept = all(funding.periods.get(layer["kind"], 0) <= layer["months"] for layer in left)
        cure = "Lower the periods under [funding] by the months that have passed."
    else:
        is_kept = all(_is_carried(layer, left, after) for layer in left)
        cure = (
            'Keep amortisation = "layered", remove funding.layers, and run '
            "again with --after and the earlier run."
        )
    if not is_kept:
        balance, months = sum(layer["balance"] for layer in left), max(layer["months"] for layer in left)
        yield (
            f"The earlier run's deficits were still being paid off: {balance:,.0f} is left, over at most "
            f"{months} months. The later run does not carry on that schedule, and a period that starts again "
            f"makes the contribution too low. {cure}"
        )


def _is_carried(layer: dict[str, Any], left: list[dict[str, Any]], after: Settings) -> bool:
    """Whether the later settings have this layer. The user may rename it, or join those that end with it."""
    end = layer["kind"], layer["months"]
    wanted = sum(other["balance"] for other in left if (other["kind"], other["months"]) == end)
    given = sum(other.balance for other in after.funding.layers if (other.kind, other.months) == end)
    return abs(given - wanted) <= _SAME_BALANCE * wanted + 1


def doubts_of_gains(before: Settings, after: Settings, gain: float) -> Iterator[str]:
    wanted, funding = gains_after(before, after, gain), after.funding
    given = [*funding.past_gains, *[0.0] * len(wanted)]
    noticed = _NOTICED * (funding.assets or 0.0)
    if months_between(before.valuation_date, after.valuation_date) == MONTHS and any(
        abs(ours - theirs) > noticed for ours, theirs in zip(wanted, given, strict=False)
    ):
        yield (
            "This year's return and the earlier run give funding.past_gains = "
            f"[{', '.join(f'{amount:.0f}' for amount in wanted)}], but the later run has others. "
            "They may be last year's. Correct them, or remove them and run with --after."
        )


def doubts_of_first_run(settings: Settings, has_deficit: bool) -> Iterator[str]:
    """A fund that reports a past year's contributions or gains has had an earlier valuation."""
    funding = settings.funding
    has_past = settings.accounting.employer_contributions or funding.past_gains
    if (
        funding.amortisation == "layered"
        and has_past
        and has_deficit
        and "layers" not in funding.model_fields_set
    ):
        yield (
            "No earlier deficit is carried in, so every period of payment starts again today. Run with "
            "--after and last year's results, or give funding.layers. If there were none, set layers = []."
        )


def doubts_of_pair(before: Settings, after: Settings, share_members: bool) -> Iterator[str]:
    """Signs that the earlier run is another plan's, or that its settings were copied unchanged."""
    if not share_members:
        yield (
            "No member of the earlier run is in the later one. Check that it is the same plan's folder, and "
            "that both censuses write member_id alike."
        )
    then, now = (
        [each.accounting.paid(key) for key in ("benefits_paid", *Flows.__annotations__)]
        for each in (before, after)
    )
    if (
        then == now
        and len({*now} - {0.0}) > 1
        and months_between(before.valuation_date, after.valuation_date) >= MONTHS
    ):
        yield (
            "Every payment and contribution under [accounting] is the same as in the earlier run. Check that "
            "they are this year's amounts."
        )
    if (old := canonical(before.funding.method)) != (new := canonical(after.funding.method)):
        yield (
            f"The earlier run used the method {old}, and this one uses {new}. So their liabilities and "
            "normal costs are not comparable, and part of the change in the deficit is due to the method. To "
            "measure that part, add the earlier method to funding.compare."
        )

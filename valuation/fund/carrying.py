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

_GAIN_TOLERANCE = 0.002  # the least difference in a past gain that gets a warning, as a share of the assets
_BALANCE_TOLERANCE = 0.01  # two balances are the same if they differ by at most this share


def months_between(first: datetime.date, last: datetime.date) -> int:
    """Returns the calendar months between two dates. A month's last day counts as the first of the next."""
    start, end = (day + datetime.timedelta(1) for day in (first, last))
    return MONTHS * (end.year - start.year) + end.month - start.month


def layers_after(payments: pl.DataFrame, discount: Floats, months: int) -> list[dict[str, Any]]:
    """Returns what is left of each layer after this many months of payments.

    `payments` is the frame funding_payments. The result has the form of the setting `funding.layers`.
    """
    year, months_paid = divmod(months, MONTHS)
    factors = [
        float(interest.discount_at(discount, year + month / MONTHS)) for month in range(months_paid + 1)
    ]
    return [
        {
            "name": layer["layer"],
            "balance": (layer["balance"] * factors[0] - layer["monthly"] * sum(factors[:-1])) / factors[-1],
            "months": layer["months_left"] - months_paid,
            "kind": layer["kind"],
        }
        for layer in payments.filter(pl.col("year") == year, pl.col("months_left") > months_paid).to_dicts()
    ]


def gains_after(before: Settings, after: Settings, gain: float) -> list[float]:
    """Returns the past gains that the later run should have. `gain` is the gain between the two runs."""
    return [gain, *before.funding.past_gains][: (after.funding.smoothing_years or 1) - 1]


def doubts_of_periods(before: Settings, after: Settings, remaining: list[dict[str, Any]]) -> Iterator[str]:
    """Yields a warning if the later run starts the period for paying off a deficit again.

    `left` has what remains of the earlier run's layers at the later date.
    """
    funding, months = after.funding, months_between(before.valuation_date, after.valuation_date)
    amortisation = before.funding.amortisation
    if not remaining or not months or amortisation not in ("layered", "closed") or not funding.policy_keys:
        return
    if amortisation == funding.amortisation == "closed":
        is_carried_on = all(funding.periods.get(layer["kind"], 0) <= layer["months"] for layer in remaining)
        cure = "Lower the periods under [funding] by the months that have passed."
    else:
        is_carried_on = all(_is_carried(layer, remaining, after) for layer in remaining)
        cure = (
            'Keep amortisation = "layered", remove funding.layers, and run '
            "again with --after and the earlier run."
        )
    if not is_carried_on:
        balance, months = (
            sum(layer["balance"] for layer in remaining),
            max(layer["months"] for layer in remaining),
        )
        yield (
            f"The earlier run's deficits were still being paid off: {balance:,.0f} is left, over at most "
            f"{months} months. The later run does not carry on that schedule, and a period that starts again "
            f"makes the contribution too low. {cure}"
        )


def _is_carried(layer: dict[str, Any], remaining: list[dict[str, Any]], after: Settings) -> bool:
    """Returns whether the later settings have this layer.

    The user may rename a layer, or merge it with others of the same kind that end in the same month.
    """
    end = layer["kind"], layer["months"]
    expected = sum(other["balance"] for other in remaining if (other["kind"], other["months"]) == end)
    in_settings = sum(other.balance for other in after.funding.layers if (other.kind, other.months) == end)
    return abs(in_settings - expected) <= _BALANCE_TOLERANCE * expected + 1


def doubts_of_gains(before: Settings, after: Settings, gain: float) -> Iterator[str]:
    """Yields a warning if the later `past_gains` do not follow from the earlier run and this year's gain."""
    expected, funding = gains_after(before, after, gain), after.funding
    in_settings = [*funding.past_gains, *[0.0] * len(expected)]
    tolerance = _GAIN_TOLERANCE * (funding.assets or 0.0)
    if months_between(before.valuation_date, after.valuation_date) == MONTHS and any(
        abs(expected_gain - given_gain) > tolerance
        for expected_gain, given_gain in zip(expected, in_settings, strict=False)
    ):
        yield (
            "This year's return and the earlier run give funding.past_gains = "
            f"[{', '.join(f'{amount:.0f}' for amount in expected)}], but the later run has others. "
            "They may be last year's. Correct them, or remove them and run with --after."
        )


def doubts_of_first_run(settings: Settings, has_deficit: bool) -> Iterator[str]:
    """Yields a warning if a fund seems to have had an earlier valuation, but carries in no layers.

    The sign of an earlier valuation is that the settings give a past year's contributions or gains.
    """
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
    """Yields warnings if the earlier run seems to be another plan's, or is not comparable with the later.

    It also warns if the amounts under `[accounting]` seem to have been copied unchanged.
    """
    if not share_members:
        yield (
            "No member of the earlier run is in the later one. Check that it is the same plan's folder, and "
            "that both censuses write member_id alike."
        )
    then, now = (
        [settings.accounting.paid(key) for key in ("benefits_paid", *Flows.__annotations__)]
        for settings in (before, after)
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

"""The note under IAS 19 and PSAK 219: each balance from opening to closing, and the period's cost.

Every amount is an array by group. Each programme has its own note, and the plan's note is their sum.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from inputs.settings.sections import Settings
from kernels.arrays import Floats
from valuation.basis import programmes
from valuation.basis.programmes import Part
from valuation.fund.accounts import ceiling_effect, labelled, shares_by, shares_of
from valuation.fund.flows import Flows
from valuation.fund.payments import Dated, Held, Paid, Period, added

Lines = dict[str, Floats]
Sections = dict[str, Lines]
BALANCES = ("obligation", "assets", "asset_ceiling", "net")
_REMEASURED = (
    "opening_difference",
    "correction",
    "demographic_assumptions",
    "financial_assumptions",
    "experience",
)
_WHERE_THEY_ARISE = ("opening_difference", "curtailments_and_settlements", "transfers_out", "expenses")
_SCHEMA = pl.Schema({"section": pl.String, "line": pl.String, "amount": pl.Float64})


@dataclass(frozen=True)
class Moved:
    """What the valuations say of one part of the obligation."""

    opening: Floats  # as the earlier run has it
    correction: Floats
    transfers: Floats  # between groups
    current_service_cost: Floats
    past_service_cost: Floats
    demographic_assumptions: Floats
    financial_assumptions: Floats
    closing: Floats
    held: Held


def _balanced(lines: Lines, line: str) -> Lines:
    """With this line as what is left to explain."""
    others = sum(amount for name, amount in lines.items() if name not in (line, "closing"))
    return {name: amount for name, amount in lines.items() if name != "closing"} | {
        line: lines["closing"] - others,
        "closing": lines["closing"],
    }


def _summed(every: Iterable[Lines]) -> Lines:
    first, *others = every
    return {name: sum((lines[name] for lines in others), amount) for name, amount in first.items()}


def shared_among(given: float | Mapping[str, float], weights: Mapping[Part, Floats]) -> dict[Part, Floats]:
    """Shares an amount, which may be given by programme, among the parts and groups."""
    found = {part: 0.0 * weight for part, weight in weights.items()}
    for amount, among in programmes.each_amount(given, weights):
        shares = shares_of(np.concatenate([*among.values()]))
        found |= zip(among, np.split(amount * shares, len(among)), strict=True)
    return found


def _obligation(period: Period, moved: Moved, paid: Paid, opening: Floats) -> Lines:
    """A redundancy or a transfer takes out what was held for the member on that day.

    What was paid for it, less what was held, is a cost of the period and no remeasurement. Interest is on
    the opening figure, less each amount from the day on which it left.
    """
    held = moved.held
    settled = held.priced.redundancies + held.unpriced_redundancies + held.priced.transfers
    gone = paid.benefits + settled + held.unpaid_transfers
    lines = {
        "opening": opening,
        "opening_difference": moved.opening - opening,
        "correction": moved.correction,
        "transfers": moved.transfers,
        "current_service_cost": moved.current_service_cost,
        "past_service_cost": moved.past_service_cost,
        "curtailments_and_settlements": (paid.redundancies + paid.transfers).amount - settled.amount,
        "interest_cost": (opening + moved.transfers) * period.interest - gone.interest,
        "benefits_paid": 0.0 - (paid.benefits + paid.redundancies).amount,
        "transfers_out": 0.0 - (paid.transfers + held.unpaid_transfers).amount,
        "demographic_assumptions": moved.demographic_assumptions,
        "financial_assumptions": moved.financial_assumptions,
        "closing": moved.closing,
    }
    return _balanced(lines, "experience")


def _shared(totals: Mapping[str, float], weights: Mapping[str, Floats]) -> Lines:
    """A line with no weights of its own goes by the opening balance.

    `transfers` is what that moves between groups.
    """
    lines = {name: total * shares_of(weights.get(name, weights["opening"])) for name, total in totals.items()}
    return _balanced(lines, "transfers")


def _assets(period: Period, flows: Flows, obligation: Lines, paid: Dated) -> Lines:
    """Benefits leave on the same dates as in the obligation, and other flows in the middle of the period."""
    balances = [settings.funding.assets for settings in (period.before, period.after)]
    moving = {
        "employer_contributions": flows.employer_contributions,
        "member_contributions": flows.member_contributions * (balances != [None, None]),
        "benefits_paid": 0.0 - flows.benefits_paid_from_assets,
        "expenses": 0.0 - flows.expenses_paid,
    }
    earned = dict.fromkeys(moving, period.interest_from_middle) | {"opening": period.interest}
    if paid.total > 0:
        earned["benefits_paid"] = float(paid.interest.sum()) / paid.total
    opening, closing = (balance or 0.0 for balance in balances)
    income = sum(amount * earned[name] for name, amount in (moving | {"opening": opening}).items())
    totals = {"opening": opening, "interest_income": income, **moving}
    totals |= {"return_above_interest": closing - sum(totals.values()), "closing": closing}
    usual = {
        "opening": (period.before, "assets", obligation["opening"]),
        "closing": (period.after, "assets", obligation["closing"]),
        "benefits_paid": (period.after, "benefits_paid_from_assets", paid.amount),
        **{
            name: (period.after, name, obligation["current_service_cost"])
            for name in ("employer_contributions", "member_contributions")
        },
    }
    weights = {
        line: shares_by(settings, key, period.groups, otherwise)
        for line, (settings, key, otherwise) in usual.items()
    }
    lines = _shared(totals, weights)
    if all("assets" in settings.accounting.by_group for settings in (period.before, period.after)):
        # Each group has its own fund, and so its own return.
        lines["interest_income"] = np.sum([lines[name] * rate for name, rate in earned.items()], axis=0)
        return _balanced(lines | {"transfers": 0.0 * lines["opening"]}, "return_above_interest")
    return lines


def _ceiling(period: Period, obligation: Lines, assets: Lines) -> Lines:
    opening = ceiling_effect(period.before, obligation["opening"].sum())
    closing = ceiling_effect(period.after, obligation["closing"].sum())
    interest = opening * period.interest
    totals = {
        "opening": opening,
        "interest": interest,
        "remeasurement": closing - opening - interest,
        "closing": closing,
    }
    return _shared(totals, {name: assets[name] for name in ("opening", "closing")})


def _of_programme(
    parts: Mapping[Part, Lines], paid: Floats, assets: Lines, ceiling: Lines, from_members: Floats
) -> Sections:
    """`parts` has the obligation of each of its parts, and `paid` all that was paid for them."""
    obligation = _summed(parts.values())
    remeasured = {name: obligation[name] for name in _REMEASURED}
    remeasured |= {
        "return_above_interest": 0.0 - assets["return_above_interest"],
        "asset_ceiling": ceiling["remeasurement"],
    }
    long_term = [lines for part, lines in parts.items() if part.is_long_term]
    of_awards = {name: lines[name] for lines in long_term for name in _REMEASURED}
    of_awards = remeasured if len(long_term) == len(parts) else of_awards
    profit = {
        "current_service_cost": obligation["current_service_cost"],
        "member_contributions": 0.0 - from_members,
        "past_service_cost": obligation["past_service_cost"],
        "curtailments_and_settlements": obligation["curtailments_and_settlements"],
        "net_interest": obligation["interest_cost"] - assets["interest_income"] + ceiling["interest"],
        "awards_remeasured": np.sum([0.0 * paid, *of_awards.values()], axis=0),
        "expenses": 0.0 - assets["expenses"],
    }
    other = {name: amount - of_awards.get(name, 0.0) for name, amount in remeasured.items()}
    profit["total"], other["total"] = (np.sum([*lines.values()], axis=0) for lines in (profit, other))
    balance = {
        name: obligation[name] - assets[name] + ceiling[name] for name in ("opening", "transfers", "closing")
    }
    by_employer = paid + assets["benefits_paid"] + assets["employer_contributions"]
    net = {
        "opening": balance["opening"],
        "transfers": balance["transfers"],
        "profit_or_loss": profit["total"],
        "other_comprehensive_income": other["total"],
        # With no fund, the employer keeps what members pay.
        "paid_by_employer": from_members - assets["member_contributions"] - by_employer,
        "transfers_out": obligation["transfers_out"] + obligation["benefits_paid"] + paid,
        "closing": balance["closing"],
    }
    found = dict(zip(BALANCES, (obligation, assets, ceiling, net), strict=True))
    return found | {"profit_or_loss": profit, "other_comprehensive_income": other}


def by_programme(
    period: Period, parts: Mapping[Part, Moved], paid: Mapping[Part, Paid], flows: Flows
) -> dict[str, Sections]:
    openings = {part: moved.opening for part, moved in parts.items()}
    if (signed := period.after.accounting.opening_obligation) is not None:
        openings = shared_among(signed, openings)
    obligations = {part: _obligation(period, parts[part], paid[part], openings[part]) for part in parts}

    def of(programme: str) -> tuple[dict[Part, Lines], Dated]:
        among = [part for part in parts if part.programme == programme]
        return {part: obligations[part] for part in among}, added([paid[part].every for part in among])

    funded = programmes.funded_programme(period.after)
    lines, from_fund = of(funded)
    if flows.benefits_paid_from_assets > from_fund.total + 1:
        from_fund = added([each.every for each in paid.values()])
    obligation = _summed(lines.values())
    assets = _assets(period, flows, obligation, from_fund)
    ceiling = _ceiling(period, obligation, assets)
    from_members = flows.member_contributions * shares_by(
        period.after, "member_contributions", period.groups, obligation["current_service_cost"]
    )
    no_assets, no_ceiling = (dict.fromkeys(lines, 0.0 * from_members) for lines in (assets, ceiling))
    return {
        name: _of_programme(
            of(name)[0],
            of(name)[1].amount,
            *(
                (assets, ceiling, from_members)
                if name == funded
                else (no_assets, no_ceiling, 0.0 * from_members)
            ),
        )
        for name in dict.fromkeys(part.programme for part in parts)
    }


def _accumulated(opening: float, sections: Sections) -> Lines:
    of_period = float(sections["other_comprehensive_income"]["total"].sum())
    lines = {"opening": opening, "remeasurements": of_period, "closing": opening + of_period}
    return {name: np.array([amount]) for name, amount in lines.items()}


def frames(
    period: Period, found: Mapping[str, Sections], opening_oci: Mapping[str, float], keys: pl.DataFrame | None
) -> dict[str, pl.DataFrame]:
    """`found` and `opening_oci` go by programme. `keys` has the groups, if there are any."""
    found = {
        name: sections | {"accumulated_oci": _accumulated(opening_oci.get(name, 0.0), sections)}
        for name, sections in found.items()
    }
    first, *_ = found.values()
    whole = {section: _summed(sections[section] for sections in found.values()) for section in first}

    def arises(section: str, line: str) -> bool:
        if line == "opening_difference":
            return period.after.accounting.opening_obligation is not None
        amounts = (sections[section][line] for sections in found.values())
        return line not in _WHERE_THEY_ARISE or any(np.abs(amount).max() > 1e-3 for amount in amounts)

    lines = [(section, line) for section in whole for line in whole[section] if arises(section, line)]

    def frame(sections: Sections) -> pl.DataFrame:
        rows = [(section, line, float(sections[section][line].sum()) + 0.0) for section, line in lines]
        return pl.DataFrame(rows, _SCHEMA, orient="row").filter(pl.col("line") != "transfers")

    rate = pl.DataFrame([("opening_assumptions", "discount_rate", period.rate)], _SCHEMA, orient="row")
    every, is_balance = pl.concat([frame(whole), rate]), pl.col("section").is_in(BALANCES)
    files = {
        "disclosure": every.filter(is_balance),
        "disclosure_details": every.filter(~is_balance),
        "disclosure_programmes": pl.concat(
            labelled(pl.DataFrame({"programme": [name]}), frame(sections)) for name, sections in found.items()
        ),
    }
    if keys is not None:
        of_groups = [(section, line, 0.0) for section, line in lines if section != "accumulated_oci"]
        amounts = np.array([whole[section][line] for section, line, _ in of_groups]).T[: len(keys)].ravel()
        names = pl.DataFrame(of_groups, _SCHEMA, orient="row")
        files["disclosure_groups"] = labelled(keys, names).with_columns(amount=amounts)
    return files


def opening_oci(settings: Settings, carried: Mapping[str, float]) -> dict[str, float]:
    """By programme. `carried` is what the earlier note closed on, and the main programme takes any rest."""
    given = settings.accounting.opening_oci
    if isinstance(given, dict):
        return given
    known = {name: carried.get(name, 0.0) for name in settings.plan.programmes}
    main = programmes.main_part(settings.plan).programme
    rest = (sum(carried.values()) if given is None else given) - sum(known.values())
    return known | {main: known[main] + rest}

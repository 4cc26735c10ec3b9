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
from valuation.basis.programmes import PlanPart
from valuation.fund.accounts import ceiling_effect, labelled, shares_by, shares_of
from valuation.fund.flows import Flows
from valuation.fund.payments import Dated, Paid, Period, ReleasedObligation, added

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
# Each is shown only where it arises.
_OPTIONAL_LINES = ("opening_difference", "curtailments_and_settlements", "transfers_out", "expenses")
_SCHEMA = pl.Schema({"section": pl.String, "line": pl.String, "amount": pl.Float64})


@dataclass(frozen=True)
class ObligationMovement:
    """The lines of the obligation's movement that the valuations give, for one part of the plan."""

    opening: Floats  # as the earlier run has it
    correction: Floats
    transfers: Floats  # between groups
    current_service_cost: Floats
    past_service_cost: Floats
    demographic_assumptions: Floats
    financial_assumptions: Floats
    closing: Floats
    held: ReleasedObligation


def _balanced(lines: Lines, line: str) -> Lines:
    """Returns the lines with `line` set to the amount that makes them add up to `closing`."""
    others = sum(amount for name, amount in lines.items() if name not in (line, "closing"))
    return {name: amount for name, amount in lines.items() if name != "closing"} | {
        line: lines["closing"] - others,
        "closing": lines["closing"],
    }


def _summed(sets_of_lines: Iterable[Lines]) -> Lines:
    first, *others = sets_of_lines
    return {name: sum((lines[name] for lines in others), amount) for name, amount in first.items()}


def shared_among(
    total: float | Mapping[str, float], weights: Mapping[PlanPart, Floats]
) -> dict[PlanPart, Floats]:
    """Returns an amount shared among the parts of the plan and the groups, in proportion to the weights.

    The amount is one number, or one for each programme.
    """
    shared = {part: 0.0 * weight for part, weight in weights.items()}
    for amount, covered in programmes.each_amount(total, weights):
        shares = shares_of(np.concatenate([*covered.values()]))
        shared |= zip(covered, np.split(amount * shares, len(covered)), strict=True)
    return shared


def _obligation(period: Period, moved: ObligationMovement, paid: Paid, opening: Floats) -> Lines:
    """Returns the lines of one part's obligation, from opening to closing.

    A redundancy or a transfer takes out the member's obligation on the day of the exit. What was paid for it,
    less that obligation, is a cost of the period and not a remeasurement. Interest is on the opening figure,
    less each amount from the day on which it left.
    """
    held = moved.held
    settled = held.priced.redundancies + held.unpriced_redundancies + held.priced.transfers
    taken_out = paid.benefits + settled + held.unpaid_transfers
    lines = {
        "opening": opening,
        "opening_difference": moved.opening - opening,
        "correction": moved.correction,
        "transfers": moved.transfers,
        "current_service_cost": moved.current_service_cost,
        "past_service_cost": moved.past_service_cost,
        "curtailments_and_settlements": (paid.redundancies + paid.transfers).amount - settled.amount,
        "interest_cost": (opening + moved.transfers) * period.interest - taken_out.interest,
        "benefits_paid": 0.0 - (paid.benefits + paid.redundancies).amount,
        "transfers_out": 0.0 - (paid.transfers + held.unpaid_transfers).amount,
        "demographic_assumptions": moved.demographic_assumptions,
        "financial_assumptions": moved.financial_assumptions,
        "closing": moved.closing,
    }
    return _balanced(lines, "experience")


def _shared_among_groups(totals: Mapping[str, float], weights: Mapping[str, Floats]) -> Lines:
    """Returns each line's total shared among the groups.

    A line that has no weights follows the opening balance. The added line `transfers` is the amount that this
    sharing moves between groups.
    """
    lines = {name: total * shares_of(weights.get(name, weights["opening"])) for name, total in totals.items()}
    return _balanced(lines, "transfers")


def _assets(period: Period, flows: Flows, obligation: Lines, paid: Dated) -> Lines:
    """Returns the lines of the assets, from opening to closing.

    Benefits leave on the same dates as in the obligation. The other flows are in the middle of the period.
    """
    balances = [settings.funding.assets for settings in (period.before, period.after)]
    movements = {
        "employer_contributions": flows.employer_contributions,
        "member_contributions": flows.member_contributions * (balances != [None, None]),
        "benefits_paid": 0.0 - flows.benefits_paid_from_assets,
        "expenses": 0.0 - flows.expenses_paid,
    }
    interest_rates = dict.fromkeys(movements, period.interest_from_middle) | {"opening": period.interest}
    if paid.total > 0:
        interest_rates["benefits_paid"] = float(paid.interest.sum()) / paid.total
    opening, closing = (balance or 0.0 for balance in balances)
    income = sum(amount * interest_rates[name] for name, amount in (movements | {"opening": opening}).items())
    totals = {"opening": opening, "interest_income": income, **movements}
    totals |= {"return_above_interest": closing - sum(totals.values()), "closing": closing}
    sharing_rules = {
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
        for line, (settings, key, otherwise) in sharing_rules.items()
    }
    lines = _shared_among_groups(totals, weights)
    if all("assets" in settings.accounting.by_group for settings in (period.before, period.after)):
        # Each group has its own fund, and so its own return.
        lines["interest_income"] = np.sum(
            [lines[name] * rate for name, rate in interest_rates.items()], axis=0
        )
        return _balanced(lines | {"transfers": 0.0 * lines["opening"]}, "return_above_interest")
    return lines


def _ceiling(period: Period, obligation: Lines, assets: Lines) -> Lines:
    """Returns the lines of the asset ceiling's effect, from opening to closing."""
    opening = ceiling_effect(period.before, obligation["opening"].sum())
    closing = ceiling_effect(period.after, obligation["closing"].sum())
    interest = opening * period.interest
    totals = {
        "opening": opening,
        "interest": interest,
        "remeasurement": closing - opening - interest,
        "closing": closing,
    }
    return _shared_among_groups(totals, {name: assets[name] for name in ("opening", "closing")})


def _of_programme(
    parts: Mapping[PlanPart, Lines], paid: Floats, assets: Lines, ceiling: Lines, from_members: Floats
) -> Sections:
    """Returns every section of one programme's note.

    `parts` has the obligation of each of its parts, `paid` is all that was paid for them, and `from_members`
    is the members' contributions.
    """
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
    oci = {name: amount - of_awards.get(name, 0.0) for name, amount in remeasured.items()}
    profit["total"], oci["total"] = (np.sum([*lines.values()], axis=0) for lines in (profit, oci))
    balance = {
        name: obligation[name] - assets[name] + ceiling[name] for name in ("opening", "transfers", "closing")
    }
    by_employer = paid + assets["benefits_paid"] + assets["employer_contributions"]
    net = {
        "opening": balance["opening"],
        "transfers": balance["transfers"],
        "profit_or_loss": profit["total"],
        "other_comprehensive_income": oci["total"],
        # With no fund, the employer keeps what members pay.
        "paid_by_employer": from_members - assets["member_contributions"] - by_employer,
        "transfers_out": obligation["transfers_out"] + obligation["benefits_paid"] + paid,
        "closing": balance["closing"],
    }
    balances = dict(zip(BALANCES, (obligation, assets, ceiling, net), strict=True))
    return balances | {"profit_or_loss": profit, "other_comprehensive_income": oci}


def by_programme(
    period: Period, parts: Mapping[PlanPart, ObligationMovement], paid: Mapping[PlanPart, Paid], flows: Flows
) -> dict[str, Sections]:
    """Returns the sections of each programme's note. The funded programme holds all the assets."""
    openings = {part: moved.opening for part, moved in parts.items()}
    if (signed := period.after.accounting.opening_obligation) is not None:
        openings = shared_among(signed, openings)
    obligations = {part: _obligation(period, parts[part], paid[part], openings[part]) for part in parts}

    def lines_and_paid(programme: str) -> tuple[dict[PlanPart, Lines], Dated]:
        in_programme = [part for part in parts if part.programme == programme]
        return {part: obligations[part] for part in in_programme}, added(
            [paid[part].combined for part in in_programme]
        )

    funded = programmes.funded_programme(period.after)
    lines, from_fund = lines_and_paid(funded)
    if flows.benefits_paid_from_assets > from_fund.total + 1:
        from_fund = added([part_paid.combined for part_paid in paid.values()])
    obligation = _summed(lines.values())
    assets = _assets(period, flows, obligation, from_fund)
    ceiling = _ceiling(period, obligation, assets)
    from_members = flows.member_contributions * shares_by(
        period.after, "member_contributions", period.groups, obligation["current_service_cost"]
    )
    no_assets, no_ceiling = (dict.fromkeys(lines, 0.0 * from_members) for lines in (assets, ceiling))
    return {
        name: _of_programme(
            lines_and_paid(name)[0],
            lines_and_paid(name)[1].amount,
            *(
                (assets, ceiling, from_members)
                if name == funded
                else (no_assets, no_ceiling, 0.0 * from_members)
            ),
        )
        for name in dict.fromkeys(part.programme for part in parts)
    }


def _accumulated(opening: float, sections: Sections) -> Lines:
    """Returns the accumulated other comprehensive income: opening, this period's, and closing."""
    of_period = float(sections["other_comprehensive_income"]["total"].sum())
    lines = {"opening": opening, "remeasurements": of_period, "closing": opening + of_period}
    return {name: np.array([amount]) for name, amount in lines.items()}


def frames(
    period: Period, notes: Mapping[str, Sections], opening_oci: Mapping[str, float], keys: pl.DataFrame | None
) -> dict[str, pl.DataFrame]:
    """Returns the note's result files, by name.

    `found` and `opening_oci` are keyed by programme. `keys` has one row for each group, or is None if there
    are no groups.
    """
    notes = {
        name: sections | {"accumulated_oci": _accumulated(opening_oci.get(name, 0.0), sections)}
        for name, sections in notes.items()
    }
    first, *_ = notes.values()
    whole_plan = {section: _summed(sections[section] for sections in notes.values()) for section in first}

    def arises(section: str, line: str) -> bool:
        if line == "opening_difference":
            return period.after.accounting.opening_obligation is not None
        amounts = (sections[section][line] for sections in notes.values())
        return line not in _OPTIONAL_LINES or any(np.abs(amount).max() > 1e-3 for amount in amounts)

    lines = [
        (section, line) for section in whole_plan for line in whole_plan[section] if arises(section, line)
    ]

    def frame(sections: Sections) -> pl.DataFrame:
        rows = [(section, line, float(sections[section][line].sum()) + 0.0) for section, line in lines]
        return pl.DataFrame(rows, _SCHEMA, orient="row").filter(pl.col("line") != "transfers")

    rate = pl.DataFrame([("opening_assumptions", "discount_rate", period.rate)], _SCHEMA, orient="row")
    all_lines, is_balance = pl.concat([frame(whole_plan), rate]), pl.col("section").is_in(BALANCES)
    files = {
        "disclosure": all_lines.filter(is_balance),
        "disclosure_details": all_lines.filter(~is_balance),
        "disclosure_programmes": pl.concat(
            labelled(pl.DataFrame({"programme": [name]}), frame(sections)) for name, sections in notes.items()
        ),
    }
    if keys is not None:
        of_groups = [(section, line, 0.0) for section, line in lines if section != "accumulated_oci"]
        amounts = (
            np.array([whole_plan[section][line] for section, line, _ in of_groups]).T[: len(keys)].ravel()
        )
        names = pl.DataFrame(of_groups, _SCHEMA, orient="row")
        files["disclosure_groups"] = labelled(keys, names).with_columns(amount=amounts)
    return files


def opening_oci(settings: Settings, carried: Mapping[str, float]) -> dict[str, float]:
    """Returns each programme's accumulated other comprehensive income at the opening date.

    `carried` is what the earlier note closed on, and is used unless the settings give the figure. The main
    programme takes any part of the total that belongs to no programme of today's plan.
    """
    setting = settings.accounting.opening_oci
    if isinstance(setting, dict):
        return setting
    known = {name: carried.get(name, 0.0) for name in settings.plan.programmes}
    main = programmes.main_part(settings.plan).programme
    unallocated = (sum(carried.values()) if setting is None else setting) - sum(known.values())
    return known | {main: known[main] + unallocated}

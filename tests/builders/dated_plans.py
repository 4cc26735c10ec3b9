"""Seeded, realistic plans and synthetic censuses with true dates."""

import random
from datetime import date, timedelta

from tests.support import METHODS, TMI_1999

VALUATION_DATES = [
    "2026-12-31",
    "2026-12-31",
    "2027-06-30",
    "2027-03-31",
    "2028-02-29",
    "2027-01-01",
    "2026-10-17",
]
IMPROVEMENT = {"by_age": {"0": 0.02, "60": 0.012, "85": 0.004}}
MORTALITY = [
    TMI_1999,
    {"table": TMI_1999, "multiplier": 0.85, "setback": 2},
    {"table": TMI_1999, "improvement": IMPROVEMENT, "base_year": 1999, "projected_to": 2020},
    {"table": TMI_1999, "improvement": IMPROVEMENT, "base_year": 1999},
]
ACCRUALS = [
    "0.025 * service * final_pay",
    "min(0.025 * service, 0.8) * average_pay(3)",
    "0.02 * service * pay",
    "0.02 * service * career_average_pay",
    "0.02 * career_pay",
    "1500000 * service * 1.03 ** max(years, 0)",
    "0.02 * service * min(final_pay, pay_cap)",
    "(0.025 if hire_date < date(2012, 9, 1) else 0.018) * service * average_pay(5)",
    "max(0.02 * floor(service) * final_pay, 3000000 * 1.02 ** (year() - 2026))",
]
SEVERANCE = "lookup(service, {0: 1, 1: 2, 2: 3, 3: 6, 6: 10, 9: 13, 15: 15, 24: 19}) * pay / 12"


def _some(draw, **choices):
    """Returns about half of the named settings, each with a value drawn from its options."""
    return {name: draw.choice(options) for name, options in choices.items() if draw.random() < 0.5}


def _assumptions(draw):
    assumptions = {
        "interest": draw.choice(
            [
                round(draw.uniform(0.03, 0.09), 4),
                {"yearly": [0.05, 0.075, 0.06, 0.065]},
                {"spot": [0.05, 0.054, 0.058, 0.061, 0.063, 0.065, 0.066, 0.067]},
            ]
        ),
        "mortality": draw.choice(MORTALITY),
        "married": draw.choice([0.8, {"by_age": {"0": 0.4, "30": 0.85, "70": 0.7}}]),
        "salary_growth": draw.choice(
            [0.03, 0.07, {"by_service": {"0": 0.09, "3": 0.06, "10": 0.04}}, {"yearly": [0.08, 0.03, 0.05]}]
        ),
        "withdrawal": draw.choice(
            [
                {"by_age": {"0": 0.1, "30": 0.05, "40": 0.02, "50": 0.0}},
                {"by_service": {"0": 0.2, "1": 0.12, "3": 0.05, "10": 0.02}},
                {"formula": "0.15 if service < 2 else 0.04"},
                {"formula": "0.12 if service < 3 else (0.05 if age < 45 else 0.01)"},
            ]
        ),
    }
    by_cause = [{"withdrawal": "start", "retirement": "end"}, {"retirement": "start"}, {"withdrawal": "end"}]
    return assumptions | _some(
        draw,
        pay_rises_on=["01-01", "04-01", "07-01"],
        salary_scale=[{"by_age": {str(age): 1.01 ** min(age, 50) for age in range(71)}}],
        pensioner_mortality=MORTALITY,
        disabled_mortality=[{"table": TMI_1999, "multiplier": 2.0}],
        spouse_mortality=MORTALITY,
        disability=[0.001, {"male": 0.003, "female": {"by_age": {"0": 0.001, "45": 0.004}}}],
        retirement=[
            {"by_age": {"0": 0.0, "50": 0.04, "54": 0.12}},
            {"formula": "0.1 if age >= 50 and service >= 10 else 0"},
            {"formula": "0.15 if age + service >= 80 else 0"},
        ],
        exit_timing=["start", "end", *by_cause],
        spouse_age_gap=[0, 5],
        marriage_rate=[0.05],
    )


def _terms(draw):
    return _some(
        draw,
        payments_per_year=[1, 4, 12, 12],
        payment_timing=["advance", "arrears"],
        guarantee_years=[0, 5, 10],
        pension_increase=[0.02, 0.04],
    )


def _attribution(draw):
    from_hire = {"attribution_years": 20, "attribution_from": "hire"}
    return draw.choice([{}, {}, {"attribution": "formula"}, {"attribution_years": 15}, from_hire])


def _benefits(draw, retirement_age):
    def benefit(name, on, form, amount, **keys):
        return {"name": name, "on": on, "form": form, "amount": amount} | _attribution(draw) | keys

    vested = _some(draw, eligible=["service >= 3", "service >= 5 or age >= 45"])
    start_age = _some(draw, start_age=["60", "50 if service >= 20 else 58"])
    deferred = vested | start_age | _some(draw, deferred_survivor_fraction=[0.5])
    grant = _some(draw, death_grant=["pension / 4", "10000000"])
    certain_term = {"guarantee_years": 0, "survivor_fraction": 0.0}
    on_withdrawal = [
        benefit("vested", ["withdrawal"], "deferred_pension", "earned", **deferred),
        benefit("vested", ["withdrawal"], "deferred_pension", "earned", **deferred, **_terms(draw)),
        benefit("transfer", ["withdrawal"], "lump_sum", f"earned * annuity({retirement_age})", **vested),
        benefit("refund", ["withdrawal"], "lump_sum", "contributions"),
    ]
    extras = [
        benefit("ill health", ["disability"], "pension", "max(earned, 0.3 * pay)", **_terms(draw)),
        benefit("paid up", ["disability"], "deferred_pension", "earned"),
        benefit("spouse", ["death"], "spouse_pension", "0.6 * earned", **_some(draw, until_age=[75])),
        benefit("dependant", ["death"], "spouse_pension", "0.25 * final_pay", **_terms(draw)),
        benefit("death", ["death"], "lump_sum", "pay * (1 + married) + contributions"),
        benefit("severance", ["retirement", "death", "disability"], "lump_sum", SEVERANCE),
        benefit("bridge", ["retirement"], "pension", "0.1 * final_pay", until_age=65),
        benefit("top up", ["retirement"], "pension", "0.2 * earned", term_years=10),
        benefit(
            "notice", ["retirement"], "pension", "0.05 * pay", term_years="1 + service / 5", **certain_term
        ),
        {"name": "award", "on": ["service"], "at_service": [5, 10, 20, 30], "amount": "service / 60 * pay"},
    ]
    reduced = draw.choice(
        ["earned", "earned * early_factor", f"earned * min(1, 0.96 ** ({retirement_age} - age))"]
    )
    pension = benefit("pension", ["retirement"], "pension", reduced, **grant)
    return [pension, draw.choice(on_withdrawal), *draw.sample(extras, draw.randint(1, 4))]


def plan(seed):
    """Returns the settings of a random plan. The same seed always gives the same plan."""
    draw = random.Random(f"plan {seed}")
    retirement_age = draw.choice([56, 58, 60])
    rules = {
        "retirement_age": retirement_age,
        "child_until_age": 23,
        "member_contribution": draw.choice(["0.04 * pay", "0.05 * min(pay, pay_cap)", "2400000"]),
        "formulas": {"earned": draw.choice(ACCRUALS)},
        "benefits": _benefits(draw, retirement_age),
    }
    rules |= _terms(draw) | _some(
        draw,
        survivor_fraction=[0.5, 0.75],
        pension_increase_on=["01-01", "07-01"],
        joint_status=["last_survivor"],
        refund_interest=[0.03, 0.06],
    )
    funding = {"method": draw.choice(METHODS), "compare": METHODS, "assets": draw.uniform(1e9, 4e9)}
    return {
        "valuation_date": draw.choice(VALUATION_DATES),
        "assumptions": _assumptions(draw),
        "tables": {
            "early_factor": {"by_age": {"0": 0.7, "52": 0.85, "55": 1.0}},
            "pay_cap": {"by_year": {"2026": 1.5e8, "2027": 1.56e8}, "growth": 0.04},
        },
        "plan": rules,
        "funding": funding | _some(draw, payments_per_year=[4, 12], frozen_unfunded=[5e8]),
    }


def members(seed, settings):
    """Returns the rows of a random census for these settings. Each member's id names the case it covers."""
    draw = random.Random(f"members {seed}")
    today, r = date.fromisoformat(settings["valuation_date"]), settings["plan"]["retirement_age"]

    def ago(least, most, before=today):
        return before - timedelta(days=round(365.2425 * draw.uniform(least, most)))

    def person(name, status, youngest, oldest):
        row = {"member_id": name, "status": status, "sex": draw.choice("MF")}
        row["birth_date"] = ago(youngest, oldest)
        spouse = {"spouse_birth_date": ago(-6, 6, row["birth_date"])}
        family = draw.choice([spouse, spouse, {}, {"married": 0}, {"married": 1}])
        return row if status in ("survivor", "child") else row | family

    def active(name, youngest, oldest, service=None):
        row = person(name, "active", youngest, oldest)
        row["hire_date"] = ago(*service or (1, youngest - 21))
        served, salary = (today - row["hire_date"]).days / 365, draw.uniform(5e7, 2e8)
        row |= {"salary": salary, "contributions": 0.03 * salary * served, "fund": 0.05 * salary * served}
        if draw.random() < 0.25:
            row["join_date"] = ago(0, served * 0.99)
        return row | ({"past_pay": 0.7 * salary * served} if served > 5 and draw.random() < 0.3 else {})

    def paid(name, status, youngest, oldest, started=None):
        row = person(name, status, youngest, oldest) | {"pension": draw.uniform(1e7, 6e7)}
        return row | ({"pension_start_date": ago(*started)} if started else {})

    rows = [
        active("hired days ago", 23, 45, service=(0, 0.05)),
        active("hired months ago", 23, r - 3, service=(0.05, 0.95)),
        active("retires in days", r - 0.05, r),
        active("retires in months", r - 0.95, r - 0.05),
        active("young", 27, 38),
        active("middle", 38, 49) | _some(draw, retirement_age=[r - 1]),
        active("older", 49, r + 1),
        active("paired", 40, r - 1) | {"joint_id": "pair"},
        draw.choice([active("partner", 38, r - 1), paid("partner", "pensioner", r, 68)])
        | {"joint_id": "pair"},
        paid("deferred", "deferred", 30, r),
        paid("new pensioner", "pensioner", r + 1, r + 4, started=(0, 1)),
        paid("dated pensioner", "pensioner", r + 12, 88, started=(1, 12)),
        paid("undated pensioner", "pensioner", r, 85),
        paid("disabled", "disabled", 40, 70, started=draw.choice([None, (0, 12)])),
        paid("survivor", "survivor", 40, 72, started=draw.choice([None, (0, 12)])),
        paid("child", "child", 8, 22, started=draw.choice([None, (0, 6)])),
    ]
    for benefit in settings["plan"]["benefits"]:
        if benefit["name"] in ("bridge", "top up"):
            row = paid(benefit["name"], "pensioner", r + 1, 64, started=draw.choice([None, (0, 1)]))
            rows.append(row | {"paid_under": benefit["name"]})
    return rows

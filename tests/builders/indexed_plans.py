"""Seeded plans and synthetic censuses with indices, balances, factors by age and conversion bases.

The features are added to `random_plans` for whole ages, and to `dated_plans` for true dates.
"""

import random
from datetime import date

from tests.builders import dated_plans, random_plans, stepped_plans
from tests.support import TMI_1999

# The index `wages` has one rate, and the other two vary.
INDICES = {
    "cpi": [
        {"yearly": [0.06, 0.045, 0.01, 0.035, 0.03]},
        {"last_year": 0.07, "yearly": [0.02, -0.01, 0.055, 0.025]},
    ],
    "medical": [{"yearly": [0.1, 0.09, 0.08, 0.07, 0.06, 0.05]}, {"yearly": [0.08, 0.04]}],
    "wages": [0.035, 0.05],
}
VARYING_RISES = [
    {"index": "cpi"},
    {"index": "medical"},
    {"index": "cpi", "least": 0.02, "most": 0.04},
    {"index": "medical", "share": 0.5, "most": 0.035, "plus": 0.01},
    {"index": "cpi", "share": 0.75, "least": 0.015},
]
LEVEL_RISES = [{"index": "wages"}, {"index": "wages", "share": 0.8, "most": 0.025}]
RISES = [*VARYING_RISES, *LEVEL_RISES, 0.02]
CHOSEN_INCREASES = [
    "0.03 if service >= 15 else 0.01",
    "lookup(age, {0: 0, 45: 0.015, 54: 0.04})",
    "0.025 if age >= 50 and service >= 10 else 0",
]
SLIDING_INCREASES = [
    "0.03 * min(1, service / 30)",
    "min(max(0.002 * (age - 35), 0.005), 0.045)",
    "0.001 * service",
]
AGE_FACTORS = [
    {"by_age": {"0": 1, "56": 1, "70": 1.5, "80": 2.5}, "between": "linear"},
    {"by_age": {"0": 0.6, "45": 0.8, "60": 1, "65": 1.3, "75": 1.7}},
    {
        "male": {"by_age": {"0": 0.5, "40": 0.7, "85": 2.4}, "between": "linear"},
        "female": {"by_age": {"0": 0.9, "55": 1.2, "62": 1.1, "90": 1.9}, "between": "linear"},
    },
]
PAY_ADDED = [
    {"by_service": {"0": 0.04, "3": 0.025, "10": 0.01}},
    {"by_service": {"0": 0.05, "15": 0.005}, "between": "linear"},
    {"by_age": {"0": 0.03, "40": 0.01}},
]
CREDITS = ["0.08 * pay", "lookup(service, {0: 0.04, 5: 0.07, 15: 0.1}) * pay", "3000000 * cpi + 0.02 * pay"]
PENSIONS = [
    "care",
    "max(care, 0.015 * service * final_pay)",
    'account / annuity(age, "conversion")',
    "cost * medical * min(service, 20) / 20",
    "interpolate(service, {0: 0, 10: 0.15, 30: 0.7}) * final_pay",
]
LUMP_SUMS = [
    '0.005 * service * final_pay * annuity(age, "conversion")',
    'care * annuity(60, "conversion")',
    "care * annuity(62)",
    "service * pay / 12 * discount(2.5) + contributions",
    "account * discount(max(55 - age, 0))",
    "interpolate(service * pay / 12, {5e7: 0, 2.5e8: 1e7, 1e10: 1.5e9}) + 1000000 * service * wages",
]
FOR_LEAVERS = ["retirement", "withdrawal", "death", "disability"]


def _maybe(draw, chance, **choices):
    """Returns each named setting with this chance, with a value drawn from its options."""
    return {name: draw.choice(options) for name, options in choices.items() if draw.random() < chance}


def _in_turn(options, seed):
    """Returns the options in rotation by seed, so that a few seeds are sure to use every option."""
    return options[seed % len(options)]


def _pension_benefits(rules):
    return [b for b in rules["benefits"] if b.get("form") != "lump_sum" and "at_service" not in b]


def _term(rules, benefit, name):
    return benefit.get(name, rules.get(name))


def has_increase_among(settings, formulas):
    rules = settings["plan"]
    return any(terms.get("pension_increase") in formulas for terms in (rules, *rules["benefits"]))


def _lay_over_assumptions(draw, assumed, seed, rise_day):
    assumed["indices"] = {name: draw.choice(options) for name, options in INDICES.items()}
    if seed % 7 != 6:
        assumed["salary_growth"] = _in_turn(VARYING_RISES, seed) | _maybe(draw, 0.8, plus=PAY_ADDED)
    assumed["pay_rises_on"] = assumed.get("pay_rises_on", rise_day)
    if seed // 3 % 2:
        del assumed["pay_rises_on"]
    assumed |= _maybe(
        draw, 0.7, deferred_mortality=[{"table": TMI_1999, "multiplier": m} for m in (0.6, 1.8)]
    )
    if "service_table" not in assumed:
        falling = {"by_age": {"0": 0.1, "20": 0.1, "54": 0}}, {"by_service": {"0": 0.16, "12": 0.02}}
        assumed |= _maybe(draw, 0.4, withdrawal=[table | {"between": "linear"} for table in falling])


def _lay_over_benefits(draw, rules, seed):
    def benefit(name, on, form, amount):
        accrues = _maybe(draw, 0.6, attribution=["formula"])
        return {"name": name, "on": on, "form": form, "amount": amount} | accrues

    rules["balances"] = {
        "account": {"opening": "optional(account, 0)", "credit": draw.choice(CREDITS)},
        "care": {"opening": "0.9 * accrued", "credit": "pay / 49"},
    }
    for balance in rules["balances"].values():
        balance |= _maybe(draw, 0.9, growth=RISES)
    tables = [TMI_1999, "soa:50014", {"table": TMI_1999, "multiplier": 0.7}]
    rules["bases"] = {
        "conversion": {"interest": draw.choice([0.045, 0.09]), "mortality": draw.choice(tables)}
    }
    rules.setdefault("member_contribution", "0.04 * pay")
    rules |= _maybe(draw, 0.6, refund_interest=VARYING_RISES)
    pension = next(benefit for benefit in rules["benefits"] if benefit["name"] == "pension")
    deferred = benefit("preserved", ["withdrawal"], "deferred_pension", "care")
    rules["benefits"] = [
        pension | {"amount": _in_turn(PENSIONS, seed)},
        deferred | _maybe(draw, 0.6, deferred_survivor_fraction=[0.5]),
        *[benefit for benefit in rules["benefits"] if benefit is not pension][-2:],
        benefit("cash balance", FOR_LEAVERS, "lump_sum", draw.choice(["account", "account + contributions"])),
        benefit("cash", FOR_LEAVERS[: draw.randint(1, 2)], "lump_sum", _in_turn(LUMP_SUMS, seed)),
        *[benefit("widowed", ["death"], "spouse_pension", "care / 2")] * (draw.random() < 0.5),
    ]


def _lay_over_terms(draw, rules, seed):
    """Adds terms of payment. Pensions follow an index in two plans of three.

    In the other plans, a formula fixes the increase at the exit.
    """
    increases = [*VARYING_RISES * 2, *LEVEL_RISES]
    if seed % 3 == 2:
        increases = SLIDING_INCREASES if seed % 2 else CHOSEN_INCREASES
    if increases is SLIDING_INCREASES:
        # Each pension with such an increase is slow to compile, so these plans have fewer.
        others = [b for b in _pension_benefits(rules) if b["name"] not in ("pension", "preserved", "widowed")]
        rules["benefits"] = [benefit for benefit in rules["benefits"] if benefit not in others]
    rules["pension_increase"] = draw.choice(increases)
    rules["payments_per_year"] = _in_turn([1, 4, 12, 1, 4], seed)
    if age_factor := _in_turn([*AGE_FACTORS, AGE_FACTORS[-1], None], seed // 2):
        rules["age_factor"] = age_factor
    rules |= _maybe(draw, 0.75, deferred_increase=RISES, survivor_fraction=[0.6])
    rules |= _maybe(draw, 0.3, payment_timing=["arrears"])
    for benefit in _pension_benefits(rules):
        benefit |= _maybe(draw, 0.2, pension_increase=[*increases, *RISES], age_factor=AGE_FACTORS)
        if benefit.get("form") == "deferred_pension":
            benefit |= _maybe(draw, 0.25, deferred_increase=RISES)


def _laid_over(settings, seed, rise_day):
    draw = random.Random(f"indexed plan {seed} {rise_day}")
    _lay_over_assumptions(draw, settings["assumptions"], seed, rise_day)
    _lay_over_benefits(draw, settings["plan"], seed)
    _lay_over_terms(draw, settings["plan"], seed)
    return settings


def _with_columns(rows, settings, seed):
    draw, today = random.Random(f"indexed members {seed}"), date.fromisoformat(settings["valuation_date"])
    is_fixed_at_exit = has_increase_among(settings, CHOSEN_INCREASES + SLIDING_INCREASES)
    for row in rows:
        row.pop("pension_increase", None)
        if draw.random() < 0.1 or (is_fixed_at_exit and row["status"] != "active"):
            row["pension_increase"] = draw.choice([0.0, 0.0125, 0.03])
        if row["status"] == "active":
            service = row["service"] if "service" in row else (today - row["hire_date"]).days / 365
            so_far = row["salary"] * service
            row |= {"accrued": so_far / 55, "cost": draw.uniform(1e7, 2e7)}
            row |= _maybe(draw, 0.8, account=[0.07 * so_far])
    return rows


def _keep_to_the_mean_of_birthdays(settings):
    """Limits pensions that start in mid-year to terms that the direct sum can check.

    They get 24 instalments a year if they have a factor by age, and a level index in place of a varying one.
    Otherwise the engine adds corrections that the direct sum's mean of two birthdays lacks.
    """
    rules, timing = settings["plan"], settings["assumptions"]["exit_timing"]

    def has_mid_year_exits(benefit):
        moments = (timing if isinstance(timing, str) else timing.get(cause) for cause in benefit["on"])
        return benefit["on"] != "service" and any(moment not in ("start", "end") for moment in moments)

    def starts_in_mid_year(benefit):
        if benefit.get("form") != "deferred_pension":
            return has_mid_year_exits(benefit)
        may_start_at_once = "start_age" in benefit and has_mid_year_exits(benefit)
        return may_start_at_once or _term(rules, benefit, "deferred_survivor_fraction")

    converts = any("annuity" in b["amount"] and has_mid_year_exits(b) for b in rules["benefits"])
    if converts:
        for benefit in _pension_benefits(rules):
            benefit |= {
                name: _term(rules, benefit, name) for name in ("payments_per_year", "pension_increase")
            }
    for terms in [*filter(starts_in_mid_year, _pension_benefits(rules)), *[rules] * converts]:
        if _term(rules, terms, "age_factor") and _term(rules, terms, "payments_per_year") != "continuous":
            terms["payments_per_year"] = 24
        if _term(rules, terms, "pension_increase") in VARYING_RISES:
            terms["pension_increase"] = LEVEL_RISES[0]


def _with_exact_conversions(settings):
    for benefit in settings["plan"]["benefits"]:
        if "annuity(age," in benefit["amount"]:
            benefit["starts_on"] = "exact_age"


def at_whole_ages(seed, folder):
    """Returns a census and its settings, which the direct sum can check."""
    settings = _laid_over(random_plans.real_plan(seed, folder), seed, "12-31")
    if seed % 2:
        settings["assumptions"]["exit_timing"] = ["start", "end"][seed // 2 % 2]
    if seed % 8 == 1:
        (folder / "factors.csv").write_text("age,factor\n0,0.2\n50,0.35\n72,0.6\n130,0.95")
        table = {"file": str(folder / "factors.csv"), "column": "factor", "between": "linear"}
        settings["plan"]["age_factor"] = table
    if seed % 4:
        _with_exact_conversions(settings)
    _keep_to_the_mean_of_birthdays(settings)
    rows = random_plans.real_members(seed, 5, settings)
    others = {"sex": "MF"[seed % 2], "pension": 2e7, "class": "A", "grade": 2}
    rows += [
        others | {"member_id": "waiting", "status": "deferred", "age": 44, "paid_under": "preserved"},
        others | {"member_id": "paid", "status": "pensioner", "age": 63, "paid_under": "pension"},
    ]
    return _with_columns(rows, settings, seed), settings


def on_true_dates(seed, folder):
    """Returns a census and its settings, which the calendar reference can check.

    One plan in five has rules that step between birthdays.
    """
    is_stepped = seed % 5 == 4
    settings = stepped_plans.plan(seed, folder) if is_stepped else dated_plans.plan(seed)
    settings = _laid_over(settings, seed, "04-01")
    _with_exact_conversions(settings)
    rules, assumed = settings["plan"], settings["assumptions"]
    if "pay_rises_on" not in assumed and isinstance(growth := assumed["salary_growth"], dict):
        # The manual says that a limit on pay that rises on birthdays is not exact, and the run warns of it.
        assumed["salary_growth"] = {
            key: setting for key, setting in growth.items() if key not in ("least", "most")
        }
    for benefit in _pension_benefits(rules):
        # The calendar is too slow if every pair of an exit and a later death has a pension of its own.
        is_sliding = _term(rules, benefit, "pension_increase") in SLIDING_INCREASES
        if is_sliding and benefit.get("deferred_survivor_fraction"):
            benefit["pension_increase"] = CHOSEN_INCREASES[0]
    rows = (stepped_plans if is_stepped else dated_plans).members(seed, settings)
    return _with_columns(rows, settings, seed), settings

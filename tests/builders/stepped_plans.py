"""The plans and censuses of `dated_plans`, with rules that step between birthdays."""

import random
from datetime import date, timedelta

from tests.builders import dated_plans

UNREDUCED = [
    "age + service >= 80",
    "age + service >= points",
    "age >= 53.5",
    "age >= 54.25 or service >= 27.5",
    "floor(age) + floor(service) >= 78",
    "age + min(service, 24.5) >= 77",
    "age >= (52.5 if service >= 20 else 55.5)",
]
FACTORS = [
    "1 if unreduced else 0.7",
    "1 if unreduced else 1 - 0.04 * (62 - age)",
    "lookup(age + service, {0: 0.6, 70: 0.8, 77.5: 1})",
    "1.2 if year() == 2027 else 1",
    "1 if age - service < 30 else 0.8",
]
SERVICES = ["floor(service + 0.5)", "ceil(service)", "floor(12 * service) / 12", "floor(service + credited)"]
RATES = {
    "retirement": [
        "0.3 if unreduced else 0.03 if age >= 50 else 0",
        "0.4 if service >= 28 else 0",
        "0 if age < 48 else 0.3 if year() == 2027 else 0.08",
    ],
    "withdrawal": ["0.15 if service < 2.5 else 0.04", "0 if unreduced else 0.08 if age < 37.5 else 0.02"],
}


def _written(file, header, rows):
    file.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return str(file)


def _select_table(draw, folder):
    key, entries = draw.choice(["age", "service"]), range(15, 65, draw.choice([1, 5]))
    select = list(enumerate([0.25, 0.18, 0.13, 0.1, 0.07]))
    rows = [
        (entry, years + entry * (key == "age"), q * (1.2 - entry / 100))
        for entry in entries
        for years, q in select
    ]
    if key == "age":
        rows += [("", age, 0.06 - age / 1500) for age in range(15, 70)]
    else:
        rows += [(entry, years, 0.03) for entry in entries for years in range(5, 55)]
    return _written(folder / "select.csv", f"entry_age,{key},q", rows)


def _service_table(folder):
    rows, alive = [], 100_000.0
    for age in range(15, 70):
        rates = 0.0004 * 1.07 ** (age - 15), max(0.15 - age / 350, 0), 0.002, 0.06 * (age >= 50)
        rows.append((age, alive, *(alive * q for q in rates)))
        alive *= 1 - sum(rates)
    return _written(folder / "service.csv", "age,l,death,withdrawal,disability,retirement", rows)


def _with_rates(draw, assumptions, folder):
    kind = draw.choice(["formulas", "formulas", "select", "service table"])
    if kind == "service table":
        for cause in ("withdrawal", "disability", "retirement"):
            assumptions.pop(cause, None)
        assumptions["service_table"] = _service_table(folder)
        return
    assumptions |= {cause: {"formula": draw.choice(formulas)} for cause, formulas in RATES.items()}
    if kind == "select":
        assumptions["withdrawal"] = _select_table(draw, folder)


def _with_exact_ages(draw, benefit):
    if benefit["on"] == ["withdrawal"] and benefit["form"] == "deferred_pension" and draw.random() < 0.6:
        benefit["start_age"] = draw.choice(["59.5", "50.5 if service >= 20 else 57.25"])
    if benefit["name"] == "bridge":
        benefit["until_age"] = 64.5
    if benefit["name"] == "transfer":
        benefit["amount"] = "earned * annuity(57.5)"
    benefit["starts_on"] = draw.choice(["exact_age", "exact_age", "birthday"])


def plan(seed, folder):
    draw, settings = random.Random(f"steps {seed}"), dated_plans.plan(seed)
    rules = settings["plan"]
    _with_rates(draw, settings["assumptions"], folder)
    rules["retirement_age"] += draw.choice([0, 0, 0.5, 0.25])
    rules["retires_on"] = draw.choice(["birthday", "birthday", "month_end", "year_end"])
    rules["formulas"] |= {"unreduced": draw.choice(UNREDUCED), "counted": draw.choice(SERVICES)}
    rules["benefits"][0]["amount"] = f"earned * ({draw.choice(FACTORS)})"
    leaving = {
        "name": "leaving",
        "on": ["withdrawal", "death"],
        "form": "lump_sum",
        "amount": "counted * pay / 12",
    }
    rules["benefits"].append(
        leaving | {"eligible": draw.choice(["service >= 7.5", "service >= credited", "1"])}
    )
    for benefit in rules["benefits"]:
        _with_exact_ages(draw, benefit)
    return settings


def members(seed, settings):
    draw, today = random.Random(f"dates {seed}"), date.fromisoformat(settings["valuation_date"])
    rows, has_dates = dated_plans.members(seed, settings), draw.random() < 0.5
    for row in rows:
        row |= {"points": draw.choice([75, 80, 82.5]), "credited": draw.choice([0, 0.4, 2.75])}
        leaves = max(row["birth_date"] + timedelta(draw.randint(19_000, 22_000)), today + timedelta(20))
        if has_dates and row["member_id"] in ("young", "older", "deferred"):
            row[
                draw.choice(["retirement_date", "pension_start_date"][: 1 + (row["status"] == "deferred")])
            ] = leaves
    # A census of whole ages.
    born, hired = (today.replace(year=today.year - 4 * draw.randint(*years)) for years in ((11, 13), (4, 6)))
    whole = {"member_id": "whole age", "birth_date": born, "hire_date": hired.replace(year=hired.year - 4)}
    return [
        *rows,
        {key: cell for key, cell in rows[5].items() if key not in ("join_date", "spouse_birth_date")} | whole,
    ]

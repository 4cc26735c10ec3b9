"""Seeded random plans and censuses that together use every setting.

At whole ages no rule changes its value within a year, so the direct sum can check them.
"""

import datetime
import random

from tests.support import METHODS, TMI_1999

AMOUNTS = [
    "0.025 * service * final_pay",
    "accrual * average_pay(3)",
    "0.02 * service * career_average_pay",
    "0.02 * career_pay",
    "1200000 * service",
    "max(min(0.03 * service * final_pay, 60000000), 5000000)",
    "pay * (1 + married + children)",
    "lookup(service, {0: 1, 3: 2, 10: 4}) * pay / 12 + floor(service) * 1000",
    "(2 if age >= 45 and not service < 5 else 1) * pay * 0.99 ** max(years, 0)",
    "contributions",
    "max(contributions, 0.01 * service * final_pay)",
]


def _some(draw, **choices):
    """Returns about half of the named settings, each with a value drawn from its options."""
    return {name: draw.choice(options) for name, options in choices.items() if draw.random() < 0.5}


def _terms(draw):
    return _some(
        draw,
        payments_per_year=[1, 2, 12, "continuous"],
        payment_timing=["advance", "arrears"],
        guarantee_years=[0, 5, 10],
        pension_increase=[0.0, 0.03],
    )


def _select_table(draw, folder):
    rows = [
        f"{entry},{age},{0.2 * draw.random() / (1 + age - entry)}"
        for entry in range(15, 70, 5)
        for age in range(entry, 70)
    ]
    (folder / "select.csv").write_text("\n".join(["entry_age,age,q", *rows]))
    return str(folder / "select.csv")


def _service_table(draw, folder):
    rows, alive = ["age,l,death,withdrawal,disability,retirement"], 100_000.0
    for age in range(15, 70):
        exits = [alive * draw.random() * most for most in (0.01, 0.08, 0.005, 0.1 * (age > 50))]
        rows.append(",".join(map(str, [age, alive, *exits])))
        alive -= sum(exits)
    (folder / "service.csv").write_text("\n".join(rows))
    return str(folder / "service.csv")


def _benefit(draw, number):
    form, exits = draw.choice(
        [
            ("pension", ["retirement", "disability", "withdrawal"]),
            ("deferred_pension", ["withdrawal", "disability", "retirement"]),
            ("spouse_pension", ["death"]),
            ("lump_sum", ["retirement", "disability", "death", "withdrawal"]),
        ]
    )
    benefit = {
        "name": f"benefit {number}",
        "form": form,
        "on": draw.sample(exits, draw.randint(1, len(exits))),
    }
    benefit |= {"amount": draw.choice(AMOUNTS)} | _some(
        draw, eligible=["service >= 5", "age > 40 or service > 15"]
    )
    benefit |= draw.choice([{}, {"attribution": "formula"}, {"attribution_years": 12}])
    if form != "lump_sum":
        benefit |= _terms(draw) | (
            _some(draw, survivor_fraction=[0.0, 0.4]) if form != "spouse_pension" else {}
        )
    return benefit


def plan(seed, folder, retirement_only=False):
    draw = random.Random(seed)
    scale = {"by_age": {"0": 0.02, "60": 0.01}}
    tables = [
        TMI_1999,
        {"table": TMI_1999, "multiplier": 1.3, "setback": 2},
        {"table": TMI_1999, "improvement": scale, "base_year": 1999, "projected_to": 2020},
        {"table": TMI_1999, "improvement": scale, "base_year": 1999},
    ]
    assumptions = {"interest": draw.uniform(0.02, 0.1), "mortality": TMI_1999, "married": 0.7}
    assumptions |= _some(draw, salary_growth=[0.02, 0.06], annuity_method=["udd", "woolhouse"])
    rules = {"retirement_age": draw.choice([55, 58, 60]), "formulas": {"accrual": "min(service, 25) / 50"}}
    rules |= _terms(draw) | _some(draw, survivor_fraction=[0.6], joint_status=["joint_life", "last_survivor"])
    rules["benefits"] = [{"name": "pension", "on": ["retirement"], "amount": draw.choice(AMOUNTS[:6])}]
    funding = {"method": draw.choice(METHODS), "compare": METHODS, "assets": 1e9}
    funding |= _some(draw, payments_per_year=[4, 12], frozen_unfunded=[2e8])
    if not retirement_only:
        assumptions |= _some(
            draw,
            interest=[{"yearly": [0.05, 0.08, 0.06]}, {"spot": [0.04, 0.05, 0.055, 0.06, 0.062]}],
            salary_scale=[{"by_age": {"0": 1.0, "30": 1.2, "45": 1.3}}],
            mortality=tables,
            pensioner_mortality=tables,
            disabled_mortality=tables,
            spouse_mortality=tables,
            exit_timing=["start", "end"],
            married=[{"by_age": {"0": 0.3, "30": 0.85}}],
            spouse_age_gap=[0, 5],
            marriage_rate=[0.05],
        )
        if draw.random() < 0.25:
            assumptions["service_table"] = _service_table(draw, folder)
        else:
            by_service = {"by_service": {"0": 0.15, "3": 0.04}}
            assumptions |= {
                "withdrawal": draw.choice([0.03, by_service, _select_table(draw, folder)]),
                "disability": {"male": 0.003, "female": {"by_age": {"0": 0.001, "45": 0.004}}},
                "retirement": {"by_age": {"0": 0.0, "50": 0.06}},
            }
        rules |= _some(draw, member_contribution=["0.04 * pay", "1200000"], refund_interest=[0.03])
        rules["benefits"] += [_benefit(draw, number) for number in range(draw.randint(1, 4))]
    return {"valuation_date": "2026-12-31", "assumptions": assumptions, "plan": rules, "funding": funding}


def members(seed, size):
    draw, rows = random.Random(seed), []
    optional = {"retirement_age", "survivor_fraction", "guarantee_years", "past_pay", "count", "married"}
    absent = set(draw.sample(sorted(optional), draw.randint(0, len(optional))))
    for number in range(size):
        status = (
            draw.choice(["active"] * 7 + ["deferred", "pensioner", "disabled", "survivor"])
            if number
            else "active"
        )
        age = (
            draw.randint(24, 61 if number else 50)
            if status in ("active", "deferred")
            else draw.randint(45, 90)
        )
        service = draw.randint(0, age - 22)
        row = {
            "member_id": f"m{number}",
            "status": status,
            "sex": draw.choice("MF"),
            "age": age,
            "service": service,
        }
        row |= {
            "salary": draw.uniform(4e7, 2e8),
            "pension": draw.uniform(1e7, 5e7),
            "children": draw.randint(0, 3),
        }
        row |= _some(
            draw,
            retirement_age=[52, 57],
            survivor_fraction=[0.0, 0.5],
            guarantee_years=[0, 3],
            past_pay=[5e7 * service],
            count=[3],
            married=[0, 1],
            membership=[service // 2],
            contributions=[2e7],
            fund=[1e7],
        )
        if row.get("married") == 1:
            row |= _some(draw, spouse_age=[age - 6, age + 2], spouse_sex="MF")
        spouse_columns = {"married", "spouse_age", "spouse_sex"} if "married" in absent else set()
        rows.append({name: cell for name, cell in row.items() if name not in absent | spouse_columns})
    for place, row in enumerate(draw.sample(rows, 5)):
        row["joint_id"] = "pair" if place < 2 else "three"
    return rows


# Features of real plans are drawn separately, so they never change what `plan` or `members` gives.

PAY_HISTORY = ["pay_2026", "pay_2025", "pay_2024"]
REAL_AMOUNTS = [
    "0.02 * service * final_pay * early_factor",
    "0.02 * service * min(average_pay(5), pay_cap)",
    "0.3 * min(pay, pay_cap(year() - 2)) + 10000 * (year() - 1970)",
    "months * pay / 12 + early_factor(floor(age) + 2.5) * 1000000",
    "lookup(service / 2, months) * average_pay(2) / 12 + lookup(grade * 20, early_factor) * 1000000",
    "(grid + grid(age - 1, service + 1)) * final_pay",
    "class_rate * service * average_pay(3)",
    '(0.025 if class == "A" else 0.015) * service * final_pay',
    '(0.3 if class in ["B", "C"] and sex == "F" else 0.2) * pay',
    "(0.02 if hire_date < date(2015, 9, 1) else 0.01) * service * average_pay(4)",
    "(0.4 if enrolled >= date(2010, 1, 1) else 0.5) * final_pay",
]
ANNUITY_AMOUNTS = [
    "0.01 * service * final_pay * annuity(60)",
    "max(contributions, 0.1 * pay * annuity(floor(age) + 2.7))",
    "1000000 * annuity(45 + 5 * grade)",
]
ELIGIBLE = ["service >= 5", "can_retire", 'class != "C"', "hire_date <= date(2020, 12, 31)"]
RATE_FORMULAS = {
    "withdrawal": [
        "0.12 if service < 3 else 0.02",
        '0.05 if class == "A" and age < 40 else 0.01 * grade',
        "grid / 2",
        "0.08 * 0.95 ** service if pay < pay_cap else 0.01",
    ],
    "disability": ["0.0001 * age", "0.004 * early_factor(age - 1)", "0.002 if year() < 2030 else 0.004"],
    "retirement": [
        "0.2 if floor(age) + floor(service) >= 70 else 0",
        "0.1 if can_retire else 0",
        "1 if age >= 54 else 0",
    ],
}


def _written(folder, name, header, rows):
    (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return str(folder / name)


def _by_class(draw, table):
    """Returns a table that depends on a census column. The function `table` draws the table of each case."""
    column, cases = draw.choice([("class", "ABC"), ("grade", "123")])
    named = draw.sample(cases, draw.randint(1, 3))
    chosen = {"by": column, "cases": {case: table() for case in named}}
    return chosen | ({"otherwise": table()} if len(named) < 3 else {})


def _blend(draw, first, second):
    weight = draw.choice([0.25, 0.5, 0.7])
    return {"blend": [{"table": first, "weight": weight}, {"table": second, "weight": 1 - weight}]}


def _mortality_drawer(draw, folder):
    def workbook(name, ages):
        rows = [(age, 0.2 * 1.08**age, 0.015 * 1.083**age) for age in ages]
        file = _written(folder, name, "age,heavy,light", rows)
        return [
            {"file": file, "column": "heavy", "unit": "per_mille"},
            {"file": file, "column": "C", "unit": "percent"},
        ]

    whole, middle = workbook("whole.csv", range(106)), workbook("middle.csv", range(45, 81))
    improved = {"improvement": {"by_age": {"0": 0.02, "60": 0.01}}, "base_year": 2010}

    def table(depth=0):
        kind = draw.choice(["plain", "extended", "extended", *["blend", "class", "adjusted"] * (depth < 2)])
        if kind == "plain":
            return draw.choice([TMI_1999, *whole])
        if kind == "blend":
            return _blend(draw, table(depth + 1), table(depth + 1))
        if kind == "class":
            return _by_class(draw, lambda: table(depth + 1))
        adjustments = _some(draw, multiplier=[0.8, 1.2], minimum=[0.003])
        adjustments |= draw.choice([{}, {}, improved, improved | {"projected_to": 2030}])
        if kind == "adjusted":
            return {"table": table(depth + 1)} | adjustments
        extended = {"table": draw.choice(middle), "younger": draw.choice([TMI_1999, 0.002])}
        extended["older"] = draw.choice([TMI_1999, *whole])
        return extended | adjustments | _some(draw, setback=[-2, 1] if extended["younger"] == 0.002 else [-2])

    return table


def _exit_rates(draw, cause, grid, depth=0):
    def inner():
        return _exit_rates(draw, cause, grid, depth + 1)

    plain = {
        "withdrawal": [0.03, {"by_service": {"0": 0.15, "3": 0.04}}, {"table": grid, "multiplier": 0.5}],
        "disability": [{"male": 0.003, "female": {"by_age": {"0": 0.001, "45": 0.004}}}],
        "retirement": [{"by_age": {"0": 0.0, "50": 0.06}}],
    }
    kind = draw.choice(["plain", "formula", *["blend", "class", "adjusted"] * (depth < 2)])
    if kind == "plain":
        return draw.choice(plain[cause])
    if kind == "formula":
        return {"formula": draw.choice(RATE_FORMULAS[cause])}
    if kind == "adjusted":
        return {"table": inner(), "multiplier": draw.choice([0.6, 1.5])} | _some(draw, minimum=[0.004])
    return _blend(draw, inner(), inner()) if kind == "blend" else _by_class(draw, inner)


def _real_terms(draw, form="deferred_pension"):
    terms = _terms(draw) | _some(draw, pension_increase=["0.01 * grade", '0.03 if class == "A" else 0'])
    if form != "spouse_pension":
        grants = ["pension / 4", "2000000 * grade", "pension * grade / 2"]
        terms |= _some(draw, survivor_fraction=[0.0, 0.6], death_grant=grants)
    if form == "deferred_pension":
        terms |= _some(draw, deferred_survivor_fraction=[0.0, 0.5, 0.5])
    return terms


def _attribution(draw, *others):
    years = {"attribution_years": draw.choice([4, 12])}
    return draw.choice([{}, years, years | {"attribution_from": "hire"}, *others])


def _award(draw):
    award = {"name": "award", "on": "service", "at_service": sorted(draw.sample(range(1, 36), 5))}
    award["amount"] = draw.choice(["service / 10 * pay / 12", "months * final_pay / 12", "1000000 * grade"])
    return award | _some(draw, eligible=ELIGIBLE) | _attribution(draw)


def _real_benefit(draw, number):
    drawn = _benefit(draw, number)
    benefit, form = {key: drawn[key] for key in ("name", "form", "on")}, drawn["form"]
    amounts = [*AMOUNTS, *REAL_AMOUNTS * 2, *ANNUITY_AMOUNTS * 4 * (form == "lump_sum")]
    benefit |= {"amount": draw.choice(amounts)} | _some(draw, eligible=ELIGIBLE)
    benefit |= _attribution(draw, {"attribution": "formula"})
    if form == "lump_sum":
        return benefit
    benefit |= _real_terms(draw, form)
    benefit |= draw.choice([{}, _some(draw, until_age=[50, 65, 75], term_years=[3, 15])])
    if form == "deferred_pension":
        starts = ["62", "50 + 4 * grade", "55 if service >= 15 else 63", "max(floor(age) + 1.2, 48)"]
        benefit |= _some(draw, start_age=starts)
    if form == "pension" and draw.random() < 0.3:
        term = draw.choice(["service / 2", "max(62 - age, 1)", "3 * grade"])
        benefit |= {"term_years": term, "guarantee_years": 0, "survivor_fraction": 0.0}
    return benefit


def _named_tables(grid):
    return {
        "early_factor": {"by_age": {"0": 0.6, "45": 0.8, "52": 0.9, "55": 1}},
        "months": {"by_service": {"0": 1, "3": 2.5, "10": 6}},
        "class_rate": {"by": "class", "cases": {"A": 0.02, "B": {"by_age": {"0": 0.01, "50": 0.015}}}}
        | {"otherwise": 0.005},
        "pay_cap": {"by_year": {"2020": 9e7, "2026": 1.1e8, "2027": 1.2e8, "2030": 1.4e8}, "growth": 0.03},
        "grid": grid,
    }


def real_plan(seed, folder):
    """Returns a plan for `real_members`, with tables by class and formula, and benefits with limits."""
    draw = random.Random(f"plan {seed}")
    rows = [(service, age, 0.2 * draw.random()) for service in [*range(4), ""] for age in range(15, 80)]
    grid, mortality = _written(folder, "grid.csv", "service,age,q", rows), _mortality_drawer(draw, folder)
    rises = [
        0.04,
        {"by_age": {"0": 0.08, "35": 0.05, "50": 0.02}},
        {"by_service": {"0": 0.09, "2": 0.06, "10": 0.03}},
    ]
    assumptions = {"interest": draw.uniform(0.02, 0.1), "mortality": mortality(), "married": 0.7}
    assumptions |= {cause: _exit_rates(draw, cause, grid) for cause in RATE_FORMULAS}
    assumptions["salary_growth"] = draw.choice(
        [*rises, {"yearly": [0.02, 0.07, 0.04]}, _by_class(draw, lambda: draw.choice(rises))]
    )
    moments = ["start", "mid_year", "end"]
    by_cause = _some(draw, death=moments, withdrawal=moments, disability=moments, retirement=moments)
    assumptions["exit_timing"] = draw.choice([*moments, *[by_cause or "mid_year"] * 4])
    assumptions |= _some(
        draw,
        interest=[{"yearly": [0.05, 0.08, 0.06]}, {"spot": [0.04, 0.05, 0.055, 0.06, 0.062]}],
        pay_rises_on=["12-31"],
        salary_scale=[{"by_age": {"0": 1.0, "30": 1.2, "45": 1.3}}],
        annuity_method=["udd", "woolhouse"],
        pensioner_mortality=[mortality()],
        disabled_mortality=[mortality()],
        spouse_mortality=[mortality()],
        married=[{"by_age": {"0": 0.3, "30": 0.85}}, _by_class(draw, lambda: draw.choice([0.5, 0.9]))],
        spouse_age_gap=[0, 5],
        marriage_rate=[0.05],
    )
    rules = {"retirement_age": draw.choice([55, 58, 60]), "child_until_age": draw.choice([18, 23])}
    rules["formulas"] = {"accrual": "min(service, 25) / 50", "can_retire": "age >= 48 and service >= 8"}
    rules |= _real_terms(draw) | _some(
        draw,
        joint_status=["joint_life", "last_survivor"],
        member_contribution=["0.04 * pay", "0.05 * min(pay, pay_cap)", "class_rate * pay"],
        refund_interest=[0.03],
        early_retirement_age=[45, 50],
    )
    pension = {"name": "pension", "on": ["retirement"], "amount": draw.choice(REAL_AMOUNTS)}
    rules["benefits"] = [pension, *(_real_benefit(draw, number) for number in range(draw.randint(2, 4)))]
    rules["benefits"] += [_award(draw)] * (draw.random() < 0.5)
    draw.shuffle(rules["benefits"])
    funding = {"method": draw.choice(METHODS), "compare": METHODS, "assets": 1e9}
    funding |= _some(draw, payments_per_year=[4, 12], frozen_unfunded=[2e8])
    return {
        "valuation_date": "2026-12-31",
        "census": _some(draw, pay_history=[PAY_HISTORY]),
        "tables": _named_tables(grid),
        "assumptions": assumptions,
        "plan": rules,
        "funding": funding,
        "output": {"future_pay": True, "solvency": True},
    }


def _payment_details(draw, status, benefits):
    forms = {"deferred": ["deferred_pension"], "survivor": ["spouse_pension"], "child": ["spouse_pension"]}
    fitting = [b for b in benefits if b.get("form") in forms.get(status, ["pension", "deferred_pension"])]
    # The census cannot tell the term of a pension in payment if that is a formula of the exit.
    names = [b["name"] for b in fitting if not isinstance(b.get("term_years"), str)]
    details = _some(draw, paid_under=names or [None])
    if status == "disabled" and len(names) < len(fitting):
        details["paid_under"] = draw.choice([*names, "pension"])
    # Only a pensioner's term can be counted without the date.
    needs_date = status != "pensioner" and any("term_years" in benefit for benefit in benefits)
    if status != "deferred" and (needs_date or draw.random() < 0.3):
        details["pension_start_date"] = datetime.date(2026 - draw.randint(0, 3), 12, 31)
    return details


def real_members(seed, size, settings):
    """Returns a census for the settings of `real_plan`: `size` members, a child, and one more non-active."""
    draw, rows = random.Random(f"members {seed}"), members(f"real {seed}", size)
    for status in ("child", draw.choice(["deferred", "deferred", "pensioner", "disabled", "survivor"])):
        age = draw.randint(*{"child": (3, 24), "deferred": (30, 60)}.get(status, (50, 72)))
        row = {"member_id": f"m{len(rows)}", "status": status, "sex": draw.choice("MF"), "age": age}
        rows.append(row | {"pension": draw.uniform(1e7, 5e7)})
    for row in rows:
        row |= {"class": draw.choice("ABC"), "grade": draw.randint(1, 3)}
        row["enrolled"] = datetime.date(draw.randint(2005, 2015), 1, 1)
        row |= _some(draw, count=[0.4, 2.5], pension_increase=[None, 0.0, 0.025])
        if row["status"] == "active":
            row["hire_date"] = datetime.date(2026 - row["service"], 12, 31)
            row |= _some(draw, **{column: [row["salary"] * draw.uniform(0.7, 1.1)] for column in PAY_HISTORY})
        else:
            row |= _payment_details(draw, row["status"], settings["plan"]["benefits"])
    # Every column that the settings name must be in the census.
    rows[0] |= {column: rows[0].get(column, 0.9 * rows[0]["salary"]) for column in PAY_HISTORY}
    return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]

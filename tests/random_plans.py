"""Seeded plans and censuses that between them use every setting."""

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
        own = {"married", "spouse_age", "spouse_sex"} if "married" in absent else set()
        rows.append({name: cell for name, cell in row.items() if name not in absent | own})
    for place, row in enumerate(draw.sample(rows, 5)):
        row["joint_id"] = "pair" if place < 2 else "three"
    return rows

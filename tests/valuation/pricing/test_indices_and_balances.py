"""Small indexed plans, each against a sum that can be checked by hand."""

import numpy as np
import polars as pl
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import METHODS, PENSION, census, changed, close, config, fund, one

MEN = {"mortality": "soa:50013", "interest": 0.05}
CERTAIN = {"mortality": 0, "interest": 0.05, "salary_growth": 0}
LUMP_SUM = {"name": "lump sum", "form": "lump_sum"}
RETIRING = {"age": 56, "service": 20}


def life_annuity(age, payment, interest=0.05):
    """Returns the value of a life annuity in advance to a man on TMI 1999.

    `payment` gives each year's amount.
    """
    alive = Reference(config()).survival("M", age, 0, "mortality")
    return sum(payment(year) * alive(year) / (1 + interest) ** year for year in range(70))


def lump_sum(amount, row=None, **sections):
    return one(row, changed(config(LUMP_SUM | {"amount": amount}, assumptions=CERTAIN), **sections))["pvfb"]


def test_a_career_average_has_earned_its_balance_with_revaluation():
    care = {"opening": "accrued", "credit": "pay / 49", "growth": {"index": "cpi"}}
    settings = config(
        PENSION | {"amount": "care", "attribution": "formula"},
        assumptions=MEN | {"salary_growth": 0.03, "indices": {"cpi": 0.02}},
        plan={"retirement_age": 65, "balances": {"care": care}},
    )
    ours = one({"salary": 50_000, "accrued": 9000}, settings, strict=True)
    per_pension = life_annuity(40, lambda year: year >= 25)
    assert ours["al"] == close(9000 * 1.02**25 * per_pension) == close(35_085, abs=0.5)
    assert ours["nc"] == close(50_000 / 49 * 1.02**24.5 * per_pension)


def test_medical_costs_go_by_age_for_one_who_retires_and_one_who_has():
    terms = {"retirement_age": 60, "pension_increase": {"index": "medical"}}
    terms["age_factor"] = {"by_age": {"0": 1, "70": 1.5, "80": 2.5}}
    settings = config(
        PENSION | {"amount": "1000 * medical"}, assumptions=MEN | {"indices": {"medical": 0.04}}, plan=terms
    )
    members = census({"age": 60, "status": "active"}, {"age": 60, "status": "pensioner", "pension": 1000})
    expected = life_annuity(60, lambda year: 1000 * 1.04**year * (1 + 0.5 * (year >= 10) + (year >= 20)))
    assert [*valuation.value(members, settings).members["pvfb"]] == close([expected] * 2)
    assert expected == close(22_591, abs=0.5)


def test_a_yearly_payment_has_the_factor_of_the_age_on_its_own_day():
    """At 69.75 the first payment is still at the factor for 69, for one who retires and one who has."""
    terms = {"retirement_age": 69.75, "age_factor": {"by_age": {"0": 1, "70": 3}}}
    settings = config(PENSION | {"amount": "1", "term_years": 2}, assumptions=CERTAIN, plan=terms)
    members = census({"age": 69.75, "status": "active"}, {"age": 69.75, "status": "pensioner", "pension": 1})
    assert [*valuation.value(members, settings).members["pvfb"]] == close([1 + 3 / 1.05] * 2)


def test_the_next_increase_is_the_known_rise_of_last_year():
    """Pay and the pension both rise on 1 January, a day after the valuation. No scenario moves that rise."""
    rise = {"index": "cpi", "plus": 0.01}
    assumed = {"indices": {"cpi": {"last_year": 0.1, "yearly": [0.04]}}, "interest": 0}
    settings = config(
        PENSION | {"amount": "pay", "term_years": 1, "pension_increase": 0},
        PENSION | {"name": "rising", "amount": "0", "until_age": 62},
        assumptions=CERTAIN | assumed | {"salary_growth": rise, "pay_rises_on": "01-01"},
        plan={"pension_increase": rise, "pension_increase_on": "01-01"},
        scenarios=[{"name": "up", "index_change": {"cpi": 0.05}}],
    )
    pensioner = {"age": 60, "status": "pensioner", "pension": 1, "paid_under": "rising"}
    for row, expected in (({"age": 55, "salary": 1}, 1.11), (pensioner, 2.11)):
        assert [*valuation.value(census(row), settings).scenarios["pvfb"]] == close([expected] * 2, rel=2e-4)


def test_an_index_is_log_linear_within_each_year():
    cpi = {"indices": {"cpi": {"yearly": [0.1, 0.04, 0.02]}}, "interest": 0}
    assert lump_sum("cpi", {"age": 54.5}, assumptions=cpi) == close(1.1 * 1.04**0.5, abs=0)
    assert lump_sum("cpi", {"age": 51}, assumptions=cpi) == close(1.1 * 1.04 * 1.02**3, abs=0)


@pytest.mark.parametrize(
    ("formula", "increase"),
    [
        ("0.03 * min(1, service / 37)", 0.03 * 20 / 37),
        ("0.045 * service / points", 0.045),
        ("max(-0.1, min(0.2, service / points - 0.81))", 0.19),
        ("0.25 if service >= 20 else 0.01", 0.25),
    ],
)
def test_an_increase_that_is_fixed_at_the_exit(formula, increase):
    """A lump sum of `annuity` has the same increase. `explain` has one line for the pension."""
    benefits = PENSION | {"amount": "1"}, LUMP_SUM | {"amount": "annuity(age)"}
    settings = config(*benefits, assumptions=MEN, plan={"pension_increase": formula})
    rows = valuation.explain(census(RETIRING | {"points": 20}), settings, "m0")
    expected = life_annuity(56, lambda year: (1 + increase) ** year)
    assert [*rows["present_value"]] == close([expected] * 2, rel=1e-7)
    assert rows.select("amount", "annuity").row(0) == close((1, expected), rel=1e-7)


def test_no_scenario_moves_the_plans_own_basis():
    scenario = {"name": "s", "interest_change": -0.02, "mortality_multiplier": 0.5}
    settings = config(
        LUMP_SUM | {"amount": 'annuity(60, "fixed")'},
        assumptions={"mortality": 0.3},
        plan={"bases": {"fixed": {"interest": 0.09, "mortality": "soa:50013"}}},
        scenarios=[scenario],
    )
    expected = life_annuity(56, lambda year: year >= 4, interest=0.09)
    assert [*valuation.value(census(RETIRING), settings).scenarios["pvfb"]] == close([expected] * 2)


def test_discount_follows_the_curve_from_the_exit():
    curve = {"interest": {"yearly": [0.02, 0.04, 0.08]}}
    assert lump_sum("discount(1.5)", {"age": 55}, assumptions=curve) == close(
        1 / 1.02 / 1.04 / 1.08**0.5, abs=0
    )


@pytest.mark.parametrize("keys", [3, 40])
def test_interpolate_is_linear_between_its_keys_and_level_beyond(keys):
    points = {key**2: (-1) ** key * key + 50 for key in range(1, keys + 1)}
    at = [-5, 1, 2.5, 4, 8.9, 1234.5, 9999]
    settings = config(LUMP_SUM | {"amount": f"interpolate(x, {points})"})
    ours = valuation.value(census(*(RETIRING | {"x": x} for x in at)), settings).members["pvfb"]
    assert [*ours] == close([*np.interp(at, [*points], [*points.values()])])


@pytest.mark.parametrize("key", ["age", "service"])
def test_straight_lines_in_a_file_and_in_the_settings(key, tmp_path):
    (tmp_path / "t.csv").write_text(f"{key},rate\n0,0.1\n30,0.1\n60,0.04\n")
    member = census({"age": 56, "service": 56})
    for table in ({"file": str(tmp_path / "t.csv")}, {f"by_{key}": {"0": 0.1, "30": 0.1, "60": 0.04}}):
        settings = config(LUMP_SUM | {"amount": "t"}, tables={"t": table | {"between": "linear"}})
        assert valuation.value(member, settings).members["pvfb"].item() == close(0.048, abs=0)


def test_a_table_called_discount_keeps_its_meaning():
    tables = {"discount": {"by_age": {"0": 7}}, "interpolate": {"by_age": {"0": 2}}}
    assert lump_sum("discount(3) * interpolate(4)", RETIRING, tables=tables) == 14
    assert lump_sum("discount * interpolate", RETIRING | {"discount": 3, "interpolate": 5}) == 15


def indexed_fund(cpi):
    rise = {"index": "cpi", "share": 0.8, "most": 0.045}
    return config(
        PENSION | {"amount": "care + 100000 * cpi", "attribution": "formula"},
        {"name": "vested", "on": "withdrawal", "form": "deferred_pension", "amount": "care"},
        assumptions={
            "indices": {"cpi": {"yearly": cpi}},
            "salary_growth": {"index": "cpi", "plus": 0.01},
            "withdrawal": 0.04,
        },
        plan={
            "pension_increase": rise,
            "deferred_increase": rise,
            "balances": {
                "care": {"opening": "0.01 * service0 * salary", "credit": "pay / 50", "growth": rise}
            },
        },
    )


@pytest.mark.parametrize("method", ["puc", "ean"])
def test_a_change_in_an_index_equals_a_separate_run(method):
    members, chosen = fund(40).with_columns(service0=pl.col("service")), {"method": method}
    scenario = {"name": "up", "index_change": {"cpi": 0.01}}
    ours = valuation.value(members, changed(indexed_fund([0.06, 0.03]), funding=chosen, scenarios=[scenario]))
    totals = valuation.value(members, changed(indexed_fund([0.07, 0.04]), funding=chosen)).record["totals"]
    assert ours.scenarios.select("pvfb", "nc", "al").row(1) == close(
        (totals["pvfb"], totals["nc"], totals["al"])
    )


@pytest.mark.parametrize("method", METHODS[:4])
def test_explain_adds_up_where_a_pension_has_many_parts(method):
    terms = {"pension_increase": "0.001 * min(service, 30)", "survivor_fraction": 0.5}
    terms["age_factor"] = {"by_age": {"0": 1, "60": 2, "65": 0.5}}
    settings = config(assumptions={"retirement": 0.1, "married": 0.8}, plan=terms, funding={"method": method})
    member = {"age": 52.3, "service": 20.1}
    rows, ours = valuation.explain(census(member), settings, "m0"), one(member, settings)
    assert rows["age"].is_unique().all()
    assert rows.select(pl.col("present_value", "past", "this_year").sum()).row(0) == close(
        (ours["pvfb"], ours["al"], ours["nc"])
    )

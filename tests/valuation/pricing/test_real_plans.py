"""Random plans with tables by class and formula, limits on pensions, awards and the rest of a real plan."""

import numpy as np
import polars as pl
import pytest

import valuation
from tests.builders import random_plans
from tests.references.direct_sum import INDIVIDUAL_METHODS, Reference, partners_of
from tests.support import TMI_1999, census, changed, close, config, frame, one, seeds

LUMP_SUM = {"name": "lump sum", "form": "lump_sum", "amount": "1000"}
DEFERRED = {"name": "deferred", "form": "deferred_pension", "amount": "1000", "start_age": 60}


@pytest.fixture
def drawn(seed, tmp_path):
    settings = random_plans.real_plan(seed, tmp_path)
    return random_plans.real_members(seed, 6, settings), settings


@pytest.mark.parametrize("seed", seeds(30))
def test_every_member_agrees_with_the_direct_sum(drawn):
    rows, settings = drawn
    result = valuation.value(frame(rows), changed(settings, output={"benefits": True}))
    method = settings["funding"]["method"]
    for row, ours, expected in zip(
        rows, result.members.to_dicts(), Reference(settings).census(rows), strict=True
    ):
        member_benefits = result.benefits.filter(member_id=row["member_id"])
        for name, sums in expected.pop("benefits").items():
            pvfb = member_benefits.filter(benefit=name)["pvfb"].item()
            assert pvfb == close(sums["pvfb"] * row.get("count", 1)), (row, name)
        expected |= {"nc": expected[f"nc_{method}"], "al": expected[f"al_{method}"]}
        # al and nc are differences, so their rounding error is on the scale of pvfb.
        assert {key: ours.get(key, 0) for key in expected} == close(
            expected, abs=1e-9 * ours["pvfb"] + 1e-6
        ), row


@pytest.mark.parametrize("seed", seeds(100, 112))
def test_benefits_and_cash_flows_add_up(drawn):
    rows, settings = drawn
    result = valuation.value(frame(rows), changed(settings, output={"benefits": True, "cash_flows": True}))
    for member, *values in result.members.select("member_id", "pvfb", "nc", "al").rows():
        member_benefits = result.benefits.filter(member_id=member)
        assert list(member_benefits.select("pvfb", "nc", "al").sum().row(0)) == close(values), member
    sums = result.cash_flows.select("present_value", "past_service_present_value").sum().row(0)
    assert sums == close(result.members.select("pvfb", "al").sum().row(0))
    assert result.summary["pv_future_pay"].sum() == close(result.members["pv_future_pay"].sum())


@pytest.mark.parametrize("seed", seeds(200, 212))
def test_cash_flows_are_each_years_expected_payments(drawn):
    rows, settings = drawn
    # Woolhouse's formula gives a value, but no dates of payment.
    settings = changed(settings, assumptions={"annuity_method": "udd"}, output={"cash_flows": True})
    flows = valuation.value(frame(rows), settings).cash_flows
    for benefit, expected in Reference(settings).cash_flows(rows).items():
        benefit_flows = flows.filter(benefit=benefit)
        amounts = np.bincount(benefit_flows["year"], benefit_flows["amount"], minlength=len(expected))
        assert list(amounts) == close(list(expected)), benefit


def shifted(rates, change):
    """Returns the rates with `change` added to each, in whichever form the settings give them."""
    if isinstance(rates, dict):
        return {key: shifted(inner, change) for key, inner in rates.items()}
    if isinstance(rates, list):
        return [shifted(inner, change) for inner in rates]
    return rates if isinstance(rates, str) else rates + change


@pytest.mark.parametrize("seed", seeds(300, 306))
def test_each_scenario_is_a_separate_run(drawn):
    rows, settings = drawn
    assumed = settings["assumptions"]

    def multiplied(ending, by):
        return {name: {"table": assumed[name], "multiplier": by} for name in assumed if name.endswith(ending)}

    changes = {
        ("interest_change", -0.01): {"interest": shifted(assumed["interest"], -0.01)},
        ("salary_growth_change", 0.01): {"salary_growth": shifted(assumed["salary_growth"], 0.01)},
        ("mortality_multiplier", 0.9): multiplied("mortality", 0.9),
        ("withdrawal_multiplier", 0.5): multiplied("withdrawal", 0.5),
    }
    scenarios = [{"name": key, key: size} for key, size in changes]
    together = valuation.value(frame(rows), changed(settings, scenarios=scenarios)).scenarios
    for (name, _), assumptions in {("base", 0): {}, **changes}.items():
        apart = valuation.value(frame(rows), changed(settings, assumptions=assumptions)).members
        ours = together.filter(scenario=name).select("pvfb", "nc", "al").row(0)
        assert ours == close(apart.select("pvfb", "nc", "al").sum().row(0)), name


@pytest.mark.parametrize("seed", seeds(400, 406))
def test_the_rows_of_explain_add_up(drawn):
    rows, settings = drawn
    results = valuation.value(frame(rows), settings).members
    for member, *values in results.select("member_id", "pvfb", "al", "nc").rows():
        explanation = valuation.explain(frame(rows), settings, member).filter(member_id=member)
        assert list(explanation.select("present_value", "past", "this_year").sum().row(0)) == close(values), (
            member
        )
        factors = (
            explanation["chance"] * explanation["amount"] * explanation["annuity"] * explanation["discount"]
        )
        assert [*explanation["present_value"]] == close(factors), member


@pytest.mark.parametrize("seed", seeds(500, 512))
def test_the_schedule_is_the_valuation_of_a_member_still_in_service(drawn, seed):
    rows, settings = drawn
    method = INDIVIDUAL_METHODS[seed % len(INDIVIDUAL_METHODS)]
    settings = changed(settings, funding={"method": method}, output={"schedule": True})
    schedule, reference = valuation.value(frame(rows), settings).schedule, Reference(settings)
    for row in [row for row in rows if row["status"] == "active"][:3]:
        years = schedule.filter(member_id=row["member_id"])
        for year in {len(years) // 2, len(years) - 1}:
            later = reference.member(row, partners_of(row, rows), start=year)
            expected = [row.get("count", 1) * value for value in (later["pvfb"], *later["costs"][method])]
            ours = years.select("pvfb", "nc", "al").row(year)
            assert list(ours) == close(expected, abs=1e-9 * expected[0] + 1e-6), (row, year)


@pytest.mark.parametrize("seed", seeds(600, 604))
def test_a_change_lands_on_its_own_line(drawn, seed, tmp_path):
    rows, settings = drawn
    # A pooled method puts its new rate in `other`, and under `individual_aggregate` al cannot move.
    settings = changed(settings, funding={"method": INDIVIDUAL_METHODS[seed % 5]})
    opening = valuation.value(frame(rows), settings, out=tmp_path / "before").members["al"].sum()
    richer = [
        benefit | {"amount": f"1.1 * ({benefit['amount']})"} for benefit in settings["plan"]["benefits"]
    ]
    longer_lives = {"table": settings["assumptions"]["mortality"], "multiplier": 0.8}
    changes = {
        "nothing": {},
        "plan": {"plan": {"benefits": richer}},
        "assumptions": {"assumptions": {"mortality": longer_lives, "withdrawal": {"formula": "grid / 4"}}},
    }
    for line, change in changes.items():
        after = valuation.value(frame(rows), changed(settings, **change), out=tmp_path / line)
        closing = after.members["al"].sum()
        lines = dict(
            valuation.compare(tmp_path / "before", tmp_path / line).movement.select("line", "amount").rows()
        )
        expected = {"opening": opening, "closing": closing} | ({line: closing - opening} if change else {})
        assert lines == close(dict.fromkeys(lines, 0) | expected, abs=1e-9 * abs(opening) + 1e-6), line


@pytest.mark.parametrize("seed", seeds(700, 706))
def test_the_projection_starts_from_the_valuation(drawn):
    rows, settings = drawn
    result = valuation.project(frame(rows), changed(settings, projection={"years": 30}))
    assert result.projection["al"][0] == close(result.members["al"].sum())
    assert result.projection.select(pl.all_horizontal(pl.col(pl.Float64).is_finite()).all()).item()


# Two ways to write the same thing, each as small as it can be.


@pytest.mark.parametrize(
    "terms",
    [
        {"survivor_fraction": 0.5},
        {"guarantee_years": 5, "pension_increase": 0.03, "payments_per_year": 12},
    ],
    ids=lambda terms: next(iter(terms)),
)
def test_a_lump_sum_of_annuity_is_worth_the_deferred_pension(terms):
    lump_sum, pension = (
        one({}, config(benefit, plan=terms, assumptions={"married": 0.8}))["pvfb"]
        for benefit in (LUMP_SUM | {"amount": "1000 * annuity(60)"}, DEFERRED)
    )
    assert lump_sum == close(pension)


def test_a_term_by_formula_is_paid_on_the_joint_status():
    pair, pension = census({"joint_id": "j"}, {"joint_id": "j"}), {"name": "pension", "amount": "1000"}
    by_formula, by_number = (
        valuation.value(pair, config(pension | {"term_years": term})).members["pvfb"]
        for term in ("5 + 0 * age", 5)
    )
    assert [*by_formula] == close(by_number)


@pytest.mark.parametrize("timing", ["start", "mid_year", "end"])
def test_a_deferred_pension_is_worth_the_same_just_before_and_after_leaving(timing):
    benefit = DEFERRED | {"deferred_survivor_fraction": 0.5}
    settings = config(benefit, assumptions={"married": 1, "exit_timing": timing})
    deferred = one({"age": 56, "status": "deferred", "pension": 1000}, settings)
    assert deferred["pvfb"] == close(one({"age": 56}, settings)["pvfb"])


def halves(first, second):
    return {"blend": [{"table": first, "weight": 0.5}, {"table": second, "weight": 0.5}]}


@pytest.mark.parametrize("timing", ["start", "mid_year", "end"])
def test_a_table_by_service_is_not_moved_by_blending_it_with_a_formula(timing):
    table = {"by_service": {"0": 0.2, "11": 0.0}}
    with_formula, with_number = (
        one({}, config(LUMP_SUM, assumptions={"exit_timing": timing, "withdrawal": halves(table, zero)}))[
            "pvfb"
        ]
        for zero in ({"formula": "0"}, 0.0)
    )
    assert with_formula == close(with_number)


def test_an_adjusted_rate_is_capped_before_it_is_blended():
    table = halves({"table": TMI_1999, "multiplier": 1.2}, 0.1)
    assert valuation.life_columns(table, 0.05, "M").filter(age=100)["q"].item() == close(0.5 * 1 + 0.5 * 0.1)


def blended_rates(table, age):
    """Returns the rates from this age on, for a man of that age today, of the table blended with 0.1."""
    columns = valuation.life_columns(halves(table, 0.1), 0.05, "M", date="2026-12-31")
    return columns.filter(pl.col("age") >= age, cohort=age)["q"].to_list()


@pytest.mark.parametrize("floor", [{}, {"minimum": 0.003}], ids=["no minimum", "minimum"])
def test_a_generational_blend_ends_with_its_first_table(floor, tmp_path):
    (tmp_path / "short.csv").write_text("\n".join(["age,q", *(f"{age},0.02" for age in range(81))]))
    table = {"table": str(tmp_path / "short.csv"), "improvement": 0.01, "base_year": 2027} | floor
    assert blended_rates(table, 80) == close([0.06, 1])


def test_a_generational_table_whose_last_rate_improves_ends_its_blend():
    table = {"table": TMI_1999, "improvement": 0.01, "base_year": 2026}
    assert blended_rates(table, 100) == close([0.5 * 0.99 + 0.5 * 0.1, 1])

"""Random plans and censuses agree with the direct sum to 1e-9."""

import polars as pl
import pytest

import valuation
from tests.builders import random_plans
from tests.references.direct_sum import Reference, partners_of
from tests.support import changed, close, frame, seeds


def assert_agrees(rows, settings, precision=1e-9):
    result = valuation.value(frame(rows), changed(settings, output={"benefits": True, "cash_flows": True}))
    method = settings["funding"]["method"]
    for row, ours, expected in zip(
        rows, result.members.to_dicts(), Reference(settings).census(rows), strict=True
    ):
        benefits = expected.pop("benefits")
        expected |= {"nc": expected[f"nc_{method}"], "al": expected[f"al_{method}"]}
        expected["pvfnc"] = expected["pvfb"] - expected["al"]
        assert {key: ours.get(key, 0) for key in expected} == close(
            expected, abs=precision * ours["pvfb"] + 1e-6
        ), row
        member_benefits = result.benefits.filter(member_id=row["member_id"])
        assert member_benefits.select(pl.col("pvfb", "nc", "al").sum()).row(0) == close(
            (ours["pvfb"], ours["nc"], ours["al"])
        )
        for name, sums in benefits.items():
            pvfb = member_benefits.filter(benefit=name)["pvfb"].item()
            assert pvfb == close(sums["pvfb"] * row.get("count", 1), rel=precision), (row, name)
    totals = result.record["totals"]
    assert result.cash_flows["present_value"].sum() == close(totals["pvfb"])
    assert result.cash_flows["past_service_present_value"].sum() == close(totals["al"])
    return result


@pytest.mark.parametrize("seed", range(12))
def test_retirement_pensions(seed, tmp_path):
    assert_agrees(random_plans.members(seed, 12), random_plans.plan(seed, tmp_path, retirement_only=True))


@pytest.mark.parametrize("seed", [*seeds(100, 140), 1246])
def test_whole_plans(seed, tmp_path):
    assert_agrees(random_plans.members(seed, 8), random_plans.plan(seed, tmp_path))


def test_many_attributions_at_one_exit(tmp_path):
    settings = random_plans.plan(100, tmp_path)
    paid = {"on": ["retirement", "death"], "form": "lump_sum", "amount": "service * pay"}
    benefits = [paid | {"name": f"sum {turn}", "attribution_years": 2 + 3 * (turn % 6)} for turn in range(12)]
    settings["plan"]["benefits"] += benefits
    assert_agrees(random_plans.members(100, 8), changed(settings, funding={"method": "puc"}))


@pytest.mark.parametrize("method", ["puc", "tuc", "ilp", "ean", "ean_amount", "individual_aggregate"])
@pytest.mark.parametrize("seed", [200, 201, 202])
def test_schedule_is_the_valuation_of_a_member_still_in_service(seed, method, tmp_path):
    rows = random_plans.members(seed, 6)
    settings = changed(
        random_plans.plan(seed, tmp_path), funding={"method": method}, output={"schedule": True}
    )
    schedule, reference = valuation.value(frame(rows), settings).schedule, Reference(settings)
    for row in rows[:3]:
        years = schedule.filter(member_id=row["member_id"])
        for year in {len(years) // 2, len(years) - 1}:
            later = reference.member(row, partners_of(row, rows), start=year)
            expected = [row.get("count", 1) * value for value in (later["pvfb"], *later["costs"][method])]
            assert list(years.select("pvfb", "nc", "al").row(year)) == close(expected, abs=1e-3), (row, year)

"""What the result files hold."""

import hashlib
import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from kernels.loader import cache
from tests.references.direct_sum import Reference
from tests.support import (
    PENSION,
    TMI_1999,
    census,
    changed,
    cli,
    close,
    config,
    fund,
    one,
    refusal,
    saved,
    whole_plan,
)
from valuation.pricing import engine

VALUES = ["salary", "pvfb", "pvfnc", "nc", "al"]


def test_the_command_writes_what_the_api_returns(tmp_path):
    output = {
        "group_by": ["unit"],
        "keep": ["pension"],
        "benefits": True,
        "schedule": True,
        "cash_flows": True,
    }
    members, settings = fund(80), whole_plan(output=output)
    done = cli(
        "run",
        *saved(tmp_path, members, settings),
        "--out",
        tmp_path / "out",
        "--date",
        "2027-01-31",
        "--workers",
        1,
    )
    result = valuation.value(members, settings, date="2027-01-31")
    for name in ("members", "summary", "commutation", "ages", "benefits", "schedule", "cash_flows"):
        written = pl.read_parquet(tmp_path / "out" / f"{name}.parquet")
        assert_frame_equal(written, getattr(result, name), check_exact=True)
        assert written["valuation_date"].cast(str).unique().to_list() == ["2027-01-31"]
    assert result.members["pension"].equals(members["pension"])
    assert f"{result.record['totals']['al']:,.0f}" in done.stdout.splitlines()[4]

    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert (record["format_version"], record["package_version"]) == (1, valuation.__version__)
    assert record["rows"] == {"read": 80, "valued": 80, "rejected": 0}
    assert record["settings"]["assumptions"]["exit_timing"] == "mid_year"
    assert hashlib.sha256((tmp_path / "census.parquet").read_bytes()).hexdigest() in record["hashes"].values()
    assert {"valuation.toml", "soa:50013"} <= record["hashes"].keys()


def test_summary_has_one_row_for_each_status_and_group():
    members = fund(200).with_columns(
        count=pl.int_range(pl.len()) % 3 + 1, unit=pl.when(pl.col("age") < 70).then("unit")
    )
    result = valuation.value(members, config(output={"group_by": ["unit", "sex"]}), batch_size=30)
    keys = ["status", "unit", "sex"]
    expected = (
        result.members.with_columns(members=members["count"])
        .group_by(keys)
        .agg(pl.col("members", *VALUES).sum())
    )
    assert_frame_equal(
        result.summary.select(expected.columns), expected, check_row_order=False, rel_tol=1e-12
    )


def test_any_census_column_can_be_a_group_or_is_refused():
    members = census({"index": "a", "al": 1, "*": 2})
    assert valuation.value(members, config(output={"group_by": ["index"]})).summary["index"].item() == "a"
    assert all("another name" in refusal(members, config(output={"keep": [name]})) for name in ("al", "*"))


def test_ages_has_the_papers_totals_by_age_nearest_birthday():
    rows = [
        {"age": 39.6, "past_pay": 4e8, "contributions": 1e6, "count": 2},
        {"age": 40, "service": 2},
        {"age": 40.5},
    ]
    result = valuation.value(census(*rows), whole_plan(assumptions={"salary_growth": 0}))
    assert list(result.ages["age"]) == [40, 41]
    at_40 = result.ages.select("members", "TPS", "AS", "nS", "AC", "TPC", "al").row(0)
    assert at_40 == close((3, 2 * 4e8 + 2e8, 3e8, 2e9 + 2e8, 0.03 * 3e8, 2e6, result.members["al"][:2].sum()))


def test_life_columns_follow_their_definitions():
    columns = valuation.value(census(), config()).commutation.filter(sex="F")
    assert_frame_equal(columns.drop("valuation_date", "sex"), valuation.life_columns(TMI_1999, 0.07, "F"))
    alive = Reference(config()).survival("F", 0, 0, "mortality")
    lives = [100_000 * alive(age) for age in range(130)]
    d = [lives[age] / 1.07**age for age in range(129)]
    c = [(lives[age] - lives[age + 1]) / 1.07 ** (age + 1) for age in range(129)]
    expected = [(lives[age], d[age], sum(d[age:]), c[age], sum(c[age:])) for age in columns["age"]]
    assert columns.select("l", "D", "N", "C", "M").rows() == [close(row, abs=0) for row in expected]


def test_members_are_valued_by_the_written_columns_of_their_cohort():
    generational = {"table": TMI_1999, "improvement": 0.01, "base_year": 1999}
    settings = config(
        PENSION | {"amount": "1"}, assumptions={"mortality": generational, "interest": {"spot": [0.04, 0.07]}}
    )
    result = valuation.value(census(), settings)
    cohort = result.commutation.filter(sex="M", cohort=40)
    assert result.members["pvfb"].item() == close(
        cohort.filter(age=56)["N"].item() / cohort.filter(age=40)["D"].item(), abs=0
    )
    assert_frame_equal(valuation.commutation(settings), result.commutation)


def test_select_service_columns_go_by_entry_age():
    settings = config(
        PENSION | {"amount": "1"}, assumptions={"withdrawal": {"by_service": {"0": 0.2, "12": 0.01}}}
    )
    at_40 = valuation.commutation(settings).filter(sex="M", entry_age=30, age=40).row(0, named=True)
    assert one({}, settings)["pvfb"] == close(at_40["retirement_annuity_M"] / at_40["service_D"], abs=0)


@pytest.mark.parametrize("method", ["udd", "woolhouse"])
@pytest.mark.parametrize(
    ("payments", "timing"), [(1, "advance"), (12, "advance"), (4, "arrears"), ("continuous", "advance")]
)
@pytest.mark.parametrize(("deferred", "term"), [(0, None), (0, 10), (15, None), (5, 7)])
def test_annuities(method, payments, timing, deferred, term):
    reference = Reference(config(assumptions={"annuity_method": method}))
    expected = reference.stream(
        reference.survival("F", 45, 0, "mortality"), deferred, term or 100, payments, timing
    )
    terms = {
        "deferred": deferred,
        "term": term,
        "payments_per_year": payments,
        "timing": timing,
        "method": method,
    }
    assert valuation.annuity(TMI_1999, 0.07, 45, "F", **terms) == close(expected, abs=0)


def test_woolhouse_is_the_yearly_annuity_less_eleven_twenty_fourths():
    monthly = valuation.annuity(TMI_1999, 0.07, 56, payments_per_year=12, method="woolhouse")
    assert monthly == close(valuation.annuity(TMI_1999, 0.07, 56) - 11 / 24, abs=0)


@pytest.mark.parametrize(
    "arguments", [{"age": -1}, {"sex": "X"}, {"term": 1.5}, {"interest": 7}, {"timing": "late"}]
)
def test_annuity_refuses_bad_arguments(arguments):
    with pytest.raises(valuation.InputError):
        valuation.annuity(**{"mortality": TMI_1999, "interest": 0.07, "age": 40} | arguments)


def test_instalments_under_unit_credit_are_worth_the_normal_cost():
    settings = whole_plan(funding={"payments_per_year": 12})
    member = census().row(0, named=True) | {"status": "active", "age": 40, "service": 10}
    ours = one({}, settings)
    assert 12 * ours["instalment"] * Reference(settings).annuities(member, [], 0)[2] == close(ours["nc"])


SCENARIOS = {
    "up": ({"interest_change": 0.01}, {"interest": 0.08}),
    "pay": ({"salary_growth_change": -0.01}, {"salary_growth": 0.04}),
    "longer": ({"mortality_multiplier": 0.9}, {"mortality": {"table": TMI_1999, "multiplier": 0.9}}),
}


@pytest.mark.parametrize("method", ["puc", "ilp", "aan"])
def test_each_scenario_equals_a_separate_run(method):
    members, settings = fund(100), whole_plan(funding={"method": method, "assets": 1e10})
    scenarios = [{"name": name} | change for name, (change, _) in SCENARIOS.items()]
    ours = valuation.value(members, changed(settings, scenarios=scenarios)).scenarios
    for name, assumptions in {"base": {}, **{name: pair[1] for name, pair in SCENARIOS.items()}}.items():
        separate = valuation.value(members, changed(settings, assumptions=assumptions)).summary
        assert ours.filter(scenario=name).select(VALUES[1:]).row(0) == close(
            separate.select(VALUES[1:]).sum().row(0)
        )


def test_a_new_shape_of_plan_is_compiled_once_and_new_numbers_never(tmp_path):
    def compiles(interest, contribution):
        settings = whole_plan(assumptions={"interest": interest}, plan={"member_contribution": contribution})
        arguments = *saved(tmp_path, census(), settings), "--out", tmp_path / "out"
        return cli("run", *arguments, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}).compiled

    (tmp_path / "cache" / "valuation").mkdir(parents=True)
    for kernel in engine.needed_kernels(cash_flows=False):
        for path in next(cache._folders()).glob(f"{kernel.__name__}-*"):
            shutil.copy(path, tmp_path / "cache" / "valuation")
    assert compiles(0.06, "max(0.03 * pay, 9)")
    assert not compiles(0.0613, "max(0.0317 * pay, 8)")
    assert compiles(0.0613, "min(0.0317 * pay, 8)")


def test_funding_position():
    position = valuation.value(census(), config(funding={"assets": 1e7, "amortisation_years": 3})).funding
    ours = one()
    supplementary = (ours["al"] - 1e7) / (1 + 1 / 1.07 + 1 / 1.07**2)
    figures = position.select("unfunded", "funded_ratio", "supplementary", "contribution").row(0)
    assert figures == close((ours["al"] - 1e7, 1e7 / ours["al"], supplementary, ours["nc"] + supplementary))


def test_solvency_is_the_best_way_of_leaving_today_fully_vested():
    deferred = valuation.annuity(TMI_1999, 0.07, 40, deferred=16)
    earned = 0.025 * 2 * 1e8 / 1.05
    solvency = {"solvency": True}
    assert one({"service": 2}, config(output=solvency))["solvency"] == close(earned * deferred)
    assert one({"service": 2, "contributions": 9e8}, config(output=solvency))["solvency"] == 9e8
    cash = {
        "name": "cash",
        "on": "withdrawal",
        "form": "lump_sum",
        "amount": "service * pay",
        "eligible": "service >= 5",
    }
    assert one({"service": 2}, config(PENSION, cash, output=solvency))["solvency"] == close(2e8 / 1.05)
    pensioner = one({"status": "pensioner", "age": 70, "pension": 1e7}, config(output=solvency))
    assert pensioner["solvency"] == close(pensioner["al"])


@pytest.mark.parametrize(("share", "covers"), [(1.0, "both"), (0.7, "solvency only"), (0.1, "neither")])
def test_what_the_assets_cover(share, covers):
    assert (
        valuation.value(census(), config(funding={"assets": share * one()["al"]})).funding["covers"].item()
        == covers
    )


def test_ias_19_figures():
    result = valuation.value(fund(60), whole_plan(output={"ias19": True}))
    figures, totals = dict(result.ias19.select("item", "value").rows()), result.record["totals"]
    assert figures["defined benefit obligation"] == totals["al"]
    assert figures["service cost"] == close(1.07 * totals["nc"])
    assert figures["interest +1%"] < totals["al"] < min(figures["interest -1%"], figures["mortality x0.9"])
    assert result.ias19.filter(section="maturity")["value"].sum() == close(
        result.cash_flows["past_service_amount"].sum()
    )

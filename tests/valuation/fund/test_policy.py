"""Funding policies, against cases worked by hand.

The plan pays 1,000 at 60. Its one member is 40, with 20 years of service, and nobody dies.
"""

import re
import tomllib

import numpy as np
import polars as pl
import pytest

import valuation
from tests.support import METHODS, census, changed, cli, close, config, fund, refusal, whole_plan

AT_60 = {"name": "at 60", "form": "lump_sum", "amount": "25 * service"}
LEAVING = {"name": "leaving", "on": "withdrawal", "form": "lump_sum"}
MEMBER = census({"service": 20, "salary": 100})
AL, NC = 500 / 1.1**20, 25 / 1.1**20


def plan(assets, interest=0.1, on_leaving=0, returns=None, **funding):
    return config(
        AT_60,
        LEAVING | {"amount": str(on_leaving)},
        assumptions={"interest": interest, "mortality": 0, "salary_growth": 0.0},
        plan={"retirement_age": 60},
        funding={"assets": assets} | funding,
        projection={"years": len(returns), "returns": returns} if returns else {"years": 12},
    )


def monthly(months, interest=0.1, growth=0.0):
    return sum((1 + interest) ** (-month / 12) * (1 + growth) ** (month // 12) for month in range(months))


def position(settings):
    return valuation.value(MEMBER, settings).funding.row(0, named=True)


def projected(settings):
    return valuation.project(MEMBER, settings).projection


@pytest.mark.parametrize(
    ("assets", "on_leaving", "expected"),
    [(600, 0, (500, 1, 0, 0)), (600, 700, (700, 3, 100, 0)), (700, 700, (700, 1, 0, 0))],
)
def test_the_target_is_the_greater_liability(assets, on_leaving, expected):
    ours = position(
        plan(assets, 0.0, on_leaving, floor="solvency", solvency_months=36, amortisation_months=180)
    )
    assert [ours[name] for name in ("target", "funding_level", "solvency_deficit", "other_deficit")] == close(
        expected
    )
    assert (ours["supplementary_monthly"], ours["contribution"]) == close(
        (expected[2] / 36, 25 + expected[2] / 3)
    )


@pytest.mark.parametrize(("assets", "level"), [(20, 3), (100, 2), (200, 1)])
def test_each_deficit_has_its_own_period(assets, level):
    settings = plan(assets, floor="solvency", solvency_months=36, amortisation_months=180)
    by_pay = {"retirement_age": 60, "benefits": [AT_60 | {"amount": "0.25 * service * final_pay"}]}
    result = valuation.value(MEMBER, changed(settings, plan=by_pay, assumptions={"salary_growth": 0.05}))
    ours = result.funding.row(0, named=True)
    short, other_deficit = (
        max(ours["solvency"] - assets, 0),
        max(AL * 1.05**19 - max(assets, ours["solvency"]), 0),
    )
    assert [ours[name] for name in ("funding_level", "solvency_deficit", "other_deficit")] == close(
        [level, short, other_deficit]
    )
    assert ours["supplementary_monthly"] == close(short / monthly(36) + other_deficit / monthly(180))
    assert result.funding_payments["paid"].sum() == close(
        36 * short / monthly(36) + 180 * other_deficit / monthly(180)
    )


def test_solvency_has_its_own_interest_and_mortality():
    members, basis = fund(40), {"interest": 0.04, "mortality": "soa:835"}
    ours = valuation.value(members, whole_plan(solvency=basis)).members
    usual, other = (
        valuation.value(members, whole_plan(assumptions=assumptions, output={"solvency": True})).members
        for assumptions in ({}, basis)
    )
    assert ([*ours["solvency"]], [*ours["al"]]) == (close(other["solvency"]), close(usual["al"]))
    assert "solvency.mortality" in refusal(members, whole_plan(solvency={"mortality": "none.csv"}))


def test_rolling_amortisation_is_as_without_a_policy():
    plain, rolling = (projected(plan(0, **policy)) for policy in ({}, {"amortisation": "rolling"}))
    assert [*rolling["supplementary"]] == close(plain["supplementary"])
    assert rolling["unfunded"][12] > 0


@pytest.mark.parametrize("way", ["closed", "layered"])
@pytest.mark.parametrize("growth", [0.0, 0.04])
def test_a_closed_layer_is_paid_off_exactly_at_its_end(way, growth):
    rising = {"amortise_as": "share_of_pay", "payroll_growth": growth}
    years = projected(plan(0, amortisation=way, amortisation_months=54, **rising))
    first = AL / monthly(54, growth=growth)
    assert [*years["supplementary_monthly"]] == close(
        [first * (1 + growth) ** year for year in range(5)] + [0] * 8, abs=1e-9
    )
    assert ([*years["unfunded"][5:]], [*years["funding_level"][4:6]]) == (close([0] * 8, abs=1e-9), [3, 1])


def test_a_loss_is_a_new_layer_and_a_gain_shrinks_the_old_ones():
    layers = [{"name": "2024", "balance": 30, "months": 24}]
    settings = plan(
        400, 0.0, returns=[-0.1, 0, 0.1, 0], amortisation="layered", amortisation_months=60, layers=layers
    )
    result = valuation.project(MEMBER, settings)
    assert result.funding_payments.filter(year=1).select("layer", "months_left", "balance").rows() == [
        ("2024", 12, close(15)),
        ("2026-12-31 other", 48, close(56)),
    ]
    loss = 0.1 * (400 + 25 + 29)
    assert [*result.projection["supplementary"][:3]] == close([15 + 14, 15 + 14 + loss / 5, 14 + loss / 5])
    smaller = valuation.value(MEMBER, changed(settings, funding={"assets": 485})).funding_payments
    assert smaller.select("layer", "balance").rows() == [("2024", close(15)), ("2024", close(7.5))]


def test_smoothing_within_a_corridor():
    smoothing = {"smoothing_years": 4, "past_gains": [-80, 40, 20]}
    assert position(plan(400, 0.0, **smoothing))["funding_assets"] == close(400 + 60 - 20 - 5)
    assert position(plan(400, 0.0, corridor=0.05, **smoothing))["other_deficit"] == close(80)
    years = projected(plan(500, 0.0, returns=[-0.2, 0, 0, 0, 0], smoothing_years=4))
    assert [*(years["funding_assets"] - years["assets"])] == close([0, 78.75, 52.5, 26.25, 0, 0])


def test_expenses_the_minimum_and_who_pays():
    def paid(assets, **funding):
        ours = position(changed(plan(assets, 0.0, **funding), plan={"member_contribution": "0.05 * pay"}))
        return [
            ours[name]
            for name in ("member_contribution", "employer_contribution", "member_rate", "employer_rate")
        ]

    assert paid(450, expenses=2, expense_rate=0.01) == close([5, 20 + 3 + 10, 0.05, 0.33])
    assert paid(550, surplus_years=10)[1] == close(20 - 5)
    assert [
        paid(2000, surplus_years=10, **policy)[1]
        for policy in ({}, {"minimum_rate": 0.08}, {"minimum_contribution": 30})
    ] == close([0, 8, 30])
    years = projected(plan(500, 0.0, expenses=7))
    assert ([*years["contribution"]], [*years["unfunded"]]) == (close([32] * 13), close([0] * 13))


def test_no_contribution_is_negative_on_any_path():
    drawn = {"paths": 200, "mean": 0.15, "volatility": 0.2}
    settings = changed(plan(AL, amortisation="layered", surplus_years=3, smoothing_years=3), projection=drawn)
    assert valuation.project(MEMBER, settings).projection_paths["contribution_p05"].min() == 0


def test_entrants_by_hand(tmp_path):
    """The member retires after two years. Each entrant joins at 57, and is paid 75 three years on."""
    census({"age": 58, "service": 1, "salary": 50}).write_csv(tmp_path / "joiners.csv")
    opened = {"years": 5, "entrants": tmp_path / "joiners.csv"}
    settings = changed(plan(0, 0.0), projection=opened)
    years = valuation.project(census({"age": 58, "service": 0, "salary": 100}), settings).projection
    assert years.select("entrants", "actives", "payroll", "al", "benefits").rows() == [
        close(row)
        for row in [
            (0, 1, 100, 0, 0),
            (0, 1, 100, 25, 0),
            (1, 1, 50, 50, 50),
            (0, 1, 50, 25, 0),
            (0, 1, 50, 50, 0),
            (1, 1, 50, 75, 75),
        ]
    ]
    growing = valuation.project(MEMBER, changed(settings, projection={"headcount_growth": 0.1})).projection
    assert [*growing["actives"]] == close([1.1**year for year in range(6)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interest", [0.07, {"spot": [0.05, 0.06, 0.065]}], ids=["flat", "curve"])
def test_an_open_fund_whose_assumptions_come_true_has_no_gain_or_loss(method, interest, tmp_path):
    census(
        {"age": 25.3, "service": 0.5}, {"age": 33, "service": 0, "sex": "F", "count": 2, "contributions": 0}
    ).write_csv(tmp_path / "j.csv")
    opened = {"years": 45, "entrants": tmp_path / "j.csv", "headcount_growth": 0.01}
    policy = {
        "method": method,
        "assets": 8e9,
        "amortisation": "layered",
        "amortisation_years": 10,
        "expense_rate": 0.01,
    }
    years = valuation.project(
        fund(40), whole_plan(assumptions={"interest": interest}, funding=policy, projection=opened)
    ).projection
    assert ([*years["loss"]], years["entrants"][1:].min() > 0) == (close([0] * 46), True)
    if years["unfunded"][0] > 1:
        assert [*years["supplementary_monthly"][:10]] == close(
            [years["supplementary_monthly"][0]] * 10, rel=1e-6
        )
    assert years["supplementary"][10:].max() < 1e-8 * years["al"].max()


@pytest.mark.parametrize(
    ("sections", "names"),
    [
        (
            {"funding": {"amortisation_years": 5, "amortisation_months": 60}},
            "amortisation_years amortisation_months",
        ),
        ({"funding": {"floor": "solvency"}, "output": {"solvency": False}}, "funding.floor output.solvency"),
        (
            {"solvency": {"interest": 0.05}, "output": {"solvency": False}},
            "solvency.interest output.solvency",
        ),
        ({"funding": {"floor": "solvency", "assets": None}}, "floor assets"),
        ({"funding": {"layers": [{"name": "a", "balance": 1, "months": 1}]}}, "layers amortisation"),
        ({"funding": {"corridor": 0.2}}, "corridor smoothing_years"),
        ({"funding": {"smoothing_years": 2, "past_gains": [1, 2, 3]}}, "past_gains smoothing_years"),
        ({"funding": {"smoothing_years": 2, "method": "aan"}}, "smoothing_years method"),
        (
            {"funding": {"amortise_as": "share_of_pay"}, "assumptions": {"salary_growth": {"yearly": [0.1]}}},
            "amortise_as salary_growth",
        ),
        ({"projection": {"headcount_growth": 0.01}}, "headcount_growth entrants"),
        ({"projection": {"entrants": "j.csv", "survivorship": "none"}}, "entrants survivorship"),
    ],
)
def test_settings_that_contradict_each_other_are_both_named(sections, names):
    message = refusal(MEMBER, changed(plan(0), **sections))
    assert [name for name in names.split() if name not in message] == []


def test_why_the_surplus_moved(tmp_path):
    paid = {"employer_contributions": 10, "member_contributions": 2, "expenses_paid": 1, "benefits_paid": 0}
    valuation.value(MEMBER, plan(60, expenses=1), out=tmp_path / "a")
    later = changed(plan(85, 0.09, 90, floor="solvency", smoothing_years=2, past_gains=[6]), accounting=paid)
    valuation.value(census({"age": 41, "service": 21}), later, out=tmp_path / "b", date="2027-12-31")
    comparison = valuation.compare(tmp_path / "a", tmp_path / "b")
    assumed, al = 6 + 11 * (1.1**0.5 - 1), 525 / 1.09**19
    assert dict(comparison.movement_surplus.select("line", "amount").rows()) == close(
        {
            "opening": 60 - AL,
            "correction": 0,
            "interest": assumed - 0.1 * (AL + NC),
            "contributions": 12,
            "normal_cost": -NC,
            "expenses": -1,
            "investment_return": 14 - assumed,
            "smoothing": -3,
            "liability_experience": 0,
            "assumptions": 525 / 1.1**19 - al,
            "plan": 0,
            "solvency_floor": min(al - 90, 0),
            "closing": 82 - max(al, 90),
        }
    )
    net = comparison.disclosure.filter(section="net")["amount"]
    assert net[:-1].sum() == close(net[-1])


def test_the_dppk_template_from_its_census_to_the_report(tmp_path):
    cli("init", tmp_path, "--template", "dppk")
    settings = tmp_path / "valuation.toml"
    settings.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", settings.read_text()))
    assert tomllib.loads(settings.read_text())["funding"]["layers"]
    arguments = ("census.parquet", "--config", "valuation.toml")
    cli("run", *arguments, "--date", "2025-12-31", "--skip-bad-rows", "--out", "before", cwd=tmp_path)
    assert "funding level" in cli("project", *arguments, "--strict", "--out", "now", cwd=tmp_path).stdout
    cli("compare", "before", "now", "--out", "now", cwd=tmp_path)
    page = valuation.report(tmp_path / "now", language="id").read_text("utf-8")
    for expected in (
        "kualitas pendanaan",
        "Kekurangan solvabilitas",
        "Jadwal iuran tambahan",
        "Sumber perubahan surplus",
    ):
        assert expected in page
    valuation.report(tmp_path / "now", format="xlsx")
    today, years = (
        pl.read_parquet(tmp_path / "now" / f"{name}.parquet") for name in ("funding", "projection")
    )
    shared = [name for name in today.columns[1:] if name in years.columns]
    assert np.array(years.select(shared).row(0)) == close(today.select(shared).row(0), rel=1e-6)
    assert "child" in pl.read_parquet(tmp_path / "now" / "summary.parquet")["status"]


@pytest.mark.parametrize("method", ["ean", "aggregate"])
def test_projected_solvency_does_not_depend_on_the_method(method):
    ours, usual = (
        valuation.project(
            fund(30),
            whole_plan(
                funding={"method": cost_method, "assets": 1e9, "floor": "solvency"}, projection={"years": 25}
            ),
        ).projection
        for cost_method in (method, "puc")
    )
    assert [*ours["solvency"]] == close(usual["solvency"], rel=1e-6)


def test_a_surplus_is_not_used_while_solvency_is_short():
    assert position(plan(600, 0.0, 700, surplus_years=1))["contribution"] == close(25)


def test_what_the_accounts_leave_out_is_expected_and_warned_of(tmp_path):
    valuation.value(MEMBER, plan(500, 0.0, smoothing_years=3, past_gains=[30]), out=tmp_path / "a")
    later = changed(plan(535, 0.0, smoothing_years=3, past_gains=[50]), accounting={"expenses_paid": 2})
    valuation.value(census({"age": 41, "service": 21}), later, out=tmp_path / "b", date="2027-12-31")
    valuation.compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "b")
    page = valuation.report(tmp_path / "b").read_text("utf-8")
    assert ("expected employer_contributions = 29." in page, "past_gains = [8, 30]" in page) == (True, True)


def test_a_rate_is_the_share_of_each_months_pay():
    policy = plan(0, amortisation_months=180, expense_rate=0.01)
    ours = position(changed(policy, plan={"member_contribution": "0.004 * pay"}))
    pay = 100 / 12 * monthly(12)
    normal = (NC - ours["member_contribution"]) / pay
    deficit = AL / monthly(180) * 12 / 100
    names = "member_rate", "employer_normal_rate", "expenses_rate", "supplementary_rate", "employer_rate"
    assert [ours[name] for name in names] == close([0.004, normal, 0.01, deficit, normal + 0.01 + deficit])
    assert position(plan(2000, surplus_years=1, minimum_rate=0.08))["employer_rate"] == close(0.08)


def test_the_rates_follow_rises_in_pay_and_exits_within_the_year():
    """Pay rises by 10% on 1 July. One member retires after nine months."""
    settings = changed(
        plan(0, amortisation_months=180),
        plan={"member_contribution": "0.04 * pay"},
        assumptions={"salary_growth": 0.1, "pay_rises_on": "07-01"},
    )
    members = census({"age": 40.3, "salary": 1200}, {"age": 59.25, "salary": 2400})
    result = valuation.project(members, settings)
    ours, rises = result.funding.row(0, named=True), 182 / 365
    months = [1 + 0.1 * np.clip(month + 1 - 12 * rises, 0, 1) for month in range(12)]
    pay = [pay_factor * (100 + 200 * (month < 9)) for month, pay_factor in enumerate(months)]
    assert [ours["member_rate"], ours["expected_payroll"], ours["payroll_value"]] == close(
        [0.04, sum(pay), sum(amount / 1.1 ** (month / 12) for month, amount in enumerate(pay))]
    )
    assert [*result.projection["member_rate"]] == close([0.04] * 13)

"""The note under IAS 19, against cases worked by hand."""

import re
import tomllib

import polars as pl
import pytest

import valuation
from tests.support import census, changed, cli, close, config, refusal, saved

LUMP_SUM = {"name": "lump sum", "form": "lump_sum", "amount": "0.01 * service * final_pay"}
AWARD = {"name": "award", "on": "service", "at_service": [10], "amount": "1000"}


def plan(*benefits, interest=0.1, growth=0.0, **sections):
    assumptions = {"interest": interest, "salary_growth": growth, "mortality": 0}
    return changed(
        config(
            *benefits or [LUMP_SUM],
            assumptions=assumptions,
            plan={"retirement_age": 45},
            output={"ias19": True},
        ),
        **sections,
    )


def lines(frame, **where):
    sections = {}
    for section, line, amount in frame.filter(True, **where).select("section", "line", "amount").rows():
        sections.setdefault(section, {})[line] = amount
    for section, amounts in sections.items():
        if section != "opening_assumptions":
            assert sum([*amounts.values()][:-1]) == close([*amounts.values()][-1], abs=1e-4), section
    return sections


@pytest.fixture
def note(tmp_path):
    def compared(before, old, after, new):
        valuation.value(before, old, out=tmp_path / "before")
        valuation.value(after, new, out=tmp_path / "after", date="2027-12-31")
        comparison = valuation.compare(tmp_path / "before", tmp_path / "after", out=tmp_path / "after")
        return lines(pl.concat([comparison.disclosure, comparison.disclosure_details])), comparison

    return compared


@pytest.mark.parametrize(
    ("year", "opening", "interest", "service_cost", "closing"),
    [
        (0, 0, 0, 89, 89),
        (1, 89, 9, 98, 196),
        (2, 196, 20, 108, 324),
        (3, 324, 33, 119, 476),
        (4, 476, 48, 131, 655),
    ],
)
def test_the_example_to_paragraph_68(note, year, opening, interest, service_cost, closing):
    before, after = (
        census({"age": 40 + at, "service": at, "salary": 10_000 * 1.07**at}) for at in (year, year + 1)
    )
    settings = plan(growth=0.07, accounting={"benefits_paid": 0})
    obligation = note(before, settings, after, settings)[0]["obligation"]
    printed = {
        "opening": opening,
        "interest_cost": interest,
        "current_service_cost": service_cost,
        "closing": closing,
    }
    assert obligation == close(dict.fromkeys(obligation, 0) | printed, abs=1)


def test_two_years_by_hand(note):
    """The accrual goes from 1% to 1.2%, and interest from 10% to 8%. B leaves and is paid 500. C joins."""
    before = census(
        {"member_id": "A", "age": 40, "service": 10, "salary": 10_000},
        {"member_id": "B", "age": 43, "service": 5, "salary": 20_000},
    )
    after = census(
        {"member_id": "A", "age": 41, "service": 11, "salary": 11_000},
        {"member_id": "C", "age": 30, "service": 0.5, "salary": 6_000},
    )
    paid = {
        "benefits_paid": 500,
        "benefits_paid_from_assets": 300,
        "employer_contributions": 400,
        "member_contributions": 50,
    }
    new = plan(
        LUMP_SUM | {"amount": "0.012 * service * final_pay"},
        interest=0.08,
        funding={"assets": 1200},
        accounting=paid,
    )
    sections, _ = note(before, plan(funding={"assets": 1000}), after, new)

    opening, joiner = 1000 / 1.1**5 + 1000 / 1.1**2, 36 / 1.08**15
    service_cost, past = 100 / 1.1**4 + 200 / 1.1 + joiner, (1452 - 1210) / 1.08**4
    financial, closing = 1210 / 1.08**4 - 1210 / 1.1**4, 1452 / 1.08**4 + joiner
    interest = 0.1 * opening - 500 * (1.1**0.5 - 1)
    experience = 110 / 1.1**4 + (500 * 1.1**0.5 - 1200 / 1.1)  # A's pay, and B paid less than was held
    income = 100 + 150 * (1.1**0.5 - 1)
    profit, other = service_cost - 50 + past + interest - income, financial + experience - (50 - income)
    assert sections["obligation"] == close(
        {
            "opening": opening,
            "correction": 0,
            "current_service_cost": service_cost,
            "past_service_cost": past,
            "interest_cost": interest,
            "benefits_paid": -500,
            "demographic_assumptions": 0,
            "financial_assumptions": financial,
            "experience": experience,
            "closing": closing,
        }
    )
    assert sections["assets"] == close(
        {
            "opening": 1000,
            "interest_income": income,
            "employer_contributions": 400,
            "member_contributions": 50,
            "benefits_paid": -300,
            "return_above_interest": 50 - income,
            "closing": 1200,
        }
    )
    assert sections["net"] == close(
        {
            "opening": opening - 1000,
            "profit_or_loss": profit,
            "other_comprehensive_income": other,
            "paid_by_employer": -600,
            "closing": closing - 1200,
        }
    )


def one_year(old, new, note, **member):
    before, after = (census({"age": 40 + at, "service": 7 + at, "salary": 10_000} | member) for at in (0, 1))
    return note(before, old, after, new)[0]


def test_demographic_assumptions_are_changed_before_financial_ones(note, tmp_path):
    def with_deaths(rate, interest):
        (tmp_path / "q.csv").write_text("age,q\n" + "".join(f"{age},{rate}\n" for age in range(100)))
        return plan(interest=interest, assumptions={"mortality": tmp_path / "q.csv"})

    valuation.value(census({"service": 7, "salary": 1e4}), with_deaths(0, 0.1), out=tmp_path / "a")
    valuation.value(
        census({"age": 41, "service": 8, "salary": 1e4}),
        with_deaths(0.1, 0.05),
        out=tmp_path / "b",
        date="2027-12-31",
    )
    obligation = lines(valuation.compare(tmp_path / "a", tmp_path / "b").disclosure)["obligation"]
    expected = [800 * (0.9**4 - 1) / 1.1**4, 800 * 0.9**4 * (1.05**-4 - 1.1**-4), 0]
    assert [
        obligation[line] for line in ("demographic_assumptions", "financial_assumptions", "experience")
    ] == close(expected)


def test_remeasurements_of_awards_go_to_profit_or_loss(note):
    sections = one_year(plan(LUMP_SUM, AWARD), plan(LUMP_SUM, AWARD, interest=0.05), note)
    assert sections["profit_or_loss"]["awards_remeasured"] == close(800 * (1.05**-2 - 1.1**-2))
    assert sections["other_comprehensive_income"]["financial_assumptions"] == close(
        800 * (1.05**-4 - 1.1**-4)
    )
    assert one_year(plan(AWARD), plan(AWARD, interest=0.05), note)["net"][
        "other_comprehensive_income"
    ] == close(0)


def test_an_award_that_costs_more_than_expected(note):
    old, new = (
        plan(LUMP_SUM, AWARD),
        plan(LUMP_SUM, AWARD, accounting={"benefits_paid": 1100, "awards_paid": 1100}),
    )
    sections, _ = note(census({"service": 9}), old, census({"age": 41, "service": 10}), new)
    assert [
        sections["profit_or_loss"]["awards_remeasured"],
        sections["net"]["other_comprehensive_income"],
    ] == close([1100 * 1.1**0.5 - 1000, 0])


def test_the_asset_ceiling(note, caplog, tmp_path):
    old, new = (
        plan(funding={"assets": assets}, accounting={"asset_ceiling": most})
        for assets, most in ((1000, 100), (1100, 200))
    )
    sections, before, after = one_year(old, new, note), 1000 - 700 / 1.1**5 - 100, 1100 - 800 / 1.1**4 - 200
    assert [*sections["asset_ceiling"].values()] == close([before, 0.1 * before, after - 1.1 * before, after])
    assert [
        sections["net"]["opening"],
        sections["net"]["closing"],
        sections["profit_or_loss"]["net_interest"],
    ] == close([-100, -200, -10])
    forecast = dict(pl.read_parquet(tmp_path / "before" / "ias19.parquet").select("item", "value").rows())
    assert forecast["expected cost"] == close(sections["net"]["profit_or_loss"])
    assert ("asset_ceiling" in caplog.text, "benefits_paid is not set" in caplog.text) == (False, True)
    one_year(old, plan(funding={"assets": 1100}), note)
    assert "recognises all of it" in caplog.text


def test_only_a_joiners_service_in_the_period_is_service_cost(note):
    sections, _ = note(
        census({"salary": 0}),
        plan(),
        census({"member_id": "new", "age": 41, "service": 4, "salary": 1e4}),
        plan(),
    )
    assert [sections["obligation"][line] for line in ("current_service_cost", "experience")] == close(
        [100 / 1.1**4, 300 / 1.1**4]
    )


def test_each_group_has_its_own_note(note, tmp_path):
    rows = [
        {"unit": "north"},
        {"unit": "south", "salary": 5e7},
        {"unit": "south", "age": 30},
        {"unit": "north", "age": 35},
    ]
    later = [row | {"age": row.get("age", 40) + 1, "service": 11} for row in rows[:3]]
    later[2]["unit"] = "north"
    paid = {"benefits_paid": 7e6, "employer_contributions": 1e6}
    old, new = (
        plan(output={"group_by": ["unit"]}, funding={"assets": 1e7}, accounting=accounting)
        for accounting in ({}, paid)
    )
    whole, comparison = note(census(*rows), old, census(*later), new)
    north, south = (lines(comparison.disclosure_groups, unit=unit) for unit in ("north", "south"))
    for section in north:
        assert {line: north[section][line] + south[section][line] for line in whole[section]} == close(
            whole[section], abs=1e-4
        )
    assert [north["obligation"]["transfers"], south["obligation"]["transfers"]] == close(
        [1e7 / 1.1**15, -1e7 / 1.1**15]
    )
    assert [sections["obligation"]["benefits_paid"] for sections in (north, south)] == close([-7e6, 0])
    assert south["assets"]["closing"] / 1e7 == close(
        south["obligation"]["closing"] / whole["obligation"]["closing"]
    )
    alone = valuation.value(
        census(later[1]), changed(new, funding={"assets": south["assets"]["closing"]}), date="2027-12-31"
    ).ias19
    grouped = pl.read_parquet(tmp_path / "after" / "ias19_groups.parquet").filter(unit="south")
    assert dict(grouped.select("item", "value").rows()) == close(dict(alone.select("item", "value").rows()))


def test_the_new_act_is_a_past_service_cost(tmp_path):
    for name in ("severance-pp35", "severance"):
        valuation.init(tmp_path / name, template=name)
        valuation.value(
            tmp_path / name / "census.parquet",
            tmp_path / name / "valuation.toml",
            out=tmp_path / f"{name}-out",
        )
    shown = cli("compare", "severance-pp35-out", "severance-out", "--out", "moved", cwd=tmp_path).stdout
    obligation = lines(pl.read_parquet(tmp_path / "moved" / "disclosure.parquet"))["obligation"]
    assert obligation["past_service_cost"] == close(obligation["closing"] - obligation["opening"])
    assert 0.08 < obligation["past_service_cost"] / obligation["closing"] < 0.12
    assert "profit_or_loss" in shown


def test_the_templates_comments_work_once_they_are_uncommented(tmp_path):
    valuation.init(tmp_path, template="severance")
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (tmp_path / "valuation.toml").read_text())
    result = valuation.value(
        census({"unit": "a", "service": 5}), changed(tomllib.loads(text), output={"benefits": True})
    )
    assert result.benefits.filter(benefit="long-service award")["pvfb"].item() > 0


@pytest.mark.parametrize(
    ("accounting", "message"),
    [
        (
            {"employer_contributions": 1},
            "accounting.employer_contributions is for a plan with assets, but funding.assets",
        ),
        ({"benefits_paid": 1, "awards_paid": 2}, "awards_paid is more than benefits_paid"),
        ({"benefits_paid": -1}, "accounting.benefits_paid"),
    ],
)
def test_accounts_that_cannot_be(accounting, message):
    assert message in refusal(census(), plan(accounting=accounting))


def test_a_first_year_says_what_is_missing(tmp_path):
    cli("run", *saved(tmp_path, census(), plan()), "--out", tmp_path / "out")
    page = valuation.report(tmp_path / "out").read_text("utf-8")
    assert all(
        text in page for text in ("There is no earlier run", "Net liability", "Mean service", "10.00%")
    )


def test_amounts_that_are_given_by_group(note):
    def settings(assets, **accounting):
        inputs = {"assets": assets} | {key: {"a": amount} for key, amount in accounting.items()}
        return plan(
            interest=0.0,
            output={"group_by": ["unit"]},
            funding={"assets": sum(assets.values())},
            accounting=accounting | {"by_group": inputs},
        )

    before, after = (
        census(*({"unit": unit, "age": 40 + at, "service": 10 + at} for unit in "ab")) for at in (0, 1)
    )
    groups = note(
        before,
        settings({"a": 100, "b": 10}),
        after,
        settings({"a": 120, "b": 13}, benefits_paid=7, employer_contributions=5),
    )[1].disclosure_groups
    a, b = (lines(groups, unit=unit) for unit in "ab")
    assert [sections["assets"]["return_above_interest"] for sections in (a, b)] == close([15, 3])
    assert [sections["net"]["paid_by_employer"] for sections in (a, b)] == close([-12, 0])
    assert "Did you mean a?" in refusal(before, settings({"aa": 1}))
    assert "adds up to 1, but funding.assets is 9" in refusal(
        before, changed(settings({"a": 1}), funding={"assets": 9})
    )

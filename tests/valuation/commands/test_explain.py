import fastexcel
import polars as pl
import pytest

import valuation
from tests.support import METHODS, PENSION, census, cli, close, config, fund, saved, whole_plan


@pytest.mark.parametrize("method", METHODS)
def test_the_rows_add_up_to_the_members_result(method):
    members = fund(30).with_columns(count=pl.int_range(pl.len()) % 2 + 1, fund=1e6)
    settings = whole_plan(funding={"method": method, "assets": 2e9})
    results = valuation.value(members, settings).members
    for member in members.unique(["status", "count"], keep="first", maintain_order=True)["member_id"]:
        rows = valuation.explain(members, settings, member)
        member_rows = rows.filter(member_id=member)
        sums = member_rows.select("present_value", "past", "this_year").sum().row(0)
        assert sums == close(results.filter(member_id=member).select("pvfb", "al", "nc").row(0))
        assert [*member_rows["present_value"]] == close(
            member_rows["chance"] * member_rows["amount"] * member_rows["annuity"] * member_rows["discount"]
        )
        assert [*member_rows["present_value"]] == close(
            member_rows["past"] + member_rows["this_year"] + member_rows["future"]
        )
        assert member_rows["in_service"][0] == close(1)


def test_the_factors_are_the_assumptions():
    death = {"name": "death", "on": "death", "form": "lump_sum", "amount": "2 * pay"}
    rows = valuation.explain(census(), config(PENSION, death, assumptions={"mortality": 0.01}), "m0")
    columns = ("age", "pay", "in_service", "chance", "amount", "annuity", "discount")
    expected = (42.5, 1e8 * 1.05**2, 0.99**2, 0.99**2 * 0.01, 2e8 * 1.05**2, 1, 1.07**-2.5)
    assert rows.filter(year=2).select(columns).row(0) == close(expected, abs=0)
    assert rows.select("exit", "age", "pay").row(-1) == ("retirement", 56, close(1e8 * 1.05**15))


@pytest.mark.parametrize("convention", ["exact", "common_age"])
def test_a_joint_status_shows_each_lifes_part(convention):
    members = census({"joint_id": "j"}, {}, {"joint_id": "j", "age": 35.5, "sex": "F"})
    settings = config(plan={"joint_convention": convention})
    rows, results = valuation.explain(members, settings, "m2"), valuation.value(members, settings).members
    assert list(rows["member_id"]) == ["m2", "m0"]
    assert [*rows["present_value"]] == close(results["pvfb"].gather([2, 0]))


def test_the_command_prints_and_exports_with_text_as_text(tmp_path):
    member, name = "=1+1", '=HYPERLINK("x")\x1b[2J'
    arguments = saved(tmp_path, census({"member_id": member}), config(PENSION | {"name": name}))
    printed = cli("explain", *arguments, "--member", member, "--out", tmp_path / "member.xlsx").stdout
    pvfb = valuation.value(arguments[0], arguments[2]).members["pvfb"].item()
    assert f"{pvfb:,.2f}" in printed
    assert "\x1b" not in printed
    sheet = fastexcel.read_excel(tmp_path / "member.xlsx").load_sheet("exits").to_polars()
    assert sheet.select("member_id", "present_value").row(0) == (member, close(pvfb))
    assert sheet["benefit"][0].startswith("=HYPERLINK")


def test_an_unknown_member_and_a_workbook_that_is_not_ours(tmp_path):
    assert "no member 'nobody'" in cli("explain", *saved(tmp_path), "--member", "nobody", status=2).stderr
    (tmp_path / "mine.xlsx").write_text("mine")
    with pytest.raises(valuation.InputError, match="will not be replaced"):
        valuation.explain(census(), config(), "m0", out=tmp_path / "mine.xlsx")
    assert (tmp_path / "mine.xlsx").read_text() == "mine"

import tomllib

import polars as pl
import pytest

import valuation
from tests.support import census, changed, cli, close


@pytest.mark.parametrize(
    "template", ["basic", "dppk", "final-pay", "joint-life", "severance", "severance-pp35", "tiers"]
)
def test_each_template_runs_at_once(template, tmp_path):
    cli("init", tmp_path, "--template", template)
    done = cli("run", "census.parquet", "--config", "valuation.toml", "--out", "results", cwd=tmp_path)
    members = pl.read_parquet(tmp_path / "results" / "members.parquet")
    assert "Warning" not in done.stderr
    assert len(members) == 3000
    assert (members["pvfb"] > 0).all()


def test_init_replaces_nothing_and_suggests_a_name(tmp_path):
    assert "Did you mean severance?" in cli("init", tmp_path, "--template", "severence", status=2).stderr
    (tmp_path / "valuation.toml").write_text("mine")
    assert "already exists" in cli("init", tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.fixture
def severance(tmp_path):
    valuation.init(tmp_path, template="severance")
    settings = tomllib.loads((tmp_path / "valuation.toml").read_text())
    return changed(settings, assumptions={"salary_growth": 0}, output={"group_by": []})


def test_severance_pays_the_statutory_months(severance):
    steps = {0: (1, 0), 2.9: (3, 0), 3: (4, 2), 6: (7, 3), 8: (9, 3), 9: (9, 4), 12: (9, 5), 15: (9, 6)}
    steps |= {18: (9, 7), 21: (9, 8), 23.9: (9, 8), 24: (9, 10), 35: (9, 10)}
    retiring = census(*({"age": 56, "service": service, "salary": 12} for service in steps))
    expected = [2 * months + long_service for months, long_service in steps.values()]
    assert [*valuation.value(retiring, severance).members["pvfb"]] == close(expected)
    first_year = valuation.explain(census({"salary": 12}), severance, "m0").filter(year=0)
    assert dict(first_year.select("exit", "amount").rows()) == close(
        {"death": 22, "disability": 26, "withdrawal": 1}
    )


def test_what_the_employer_funded_is_offset_against_retirement_only(severance):
    rows = [
        {"employer_funded": own, "age": age, "service": 30, "salary": 12}
        for age in (56, 50)
        for own in (None, 10, 99)
    ]
    ours = valuation.value(census(*rows), changed(severance, output={"benefits": True})).benefits
    assert [*ours.filter(benefit="retirement")["pvfb"][:3]] == close([28, 18, 0])
    assert ours.filter(benefit="death")["pvfb"][3:].n_unique() == 1


def test_death_and_disability_are_earned_in_the_first_24_years(severance):
    ours = valuation.value(
        census({"age": 46, "service": 24}), changed(severance, output={"benefits": True})
    ).benefits
    ours = ours.filter(pl.col("benefit") != "retirement")
    assert ([*ours["al"]], [*ours["nc"]]) == (close(ours["pvfb"]), close([0] * 3))


def test_severance_is_attributed_over_the_last_24_years(severance):
    members = census({"age": 30, "service": 8}, {"age": 38, "service": 16})
    ours = valuation.value(members, changed(severance, output={"benefits": True})).benefits.filter(
        benefit="retirement"
    )
    assert [*ours["al"] / ours["pvfb"], *ours["nc"] / ours["pvfb"]] == close([0, 6 / 24, 0, 1 / 24])

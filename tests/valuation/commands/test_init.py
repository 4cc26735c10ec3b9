import re
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import census, changed, cli, close, config, frame
from valuation.commands.init import TEMPLATES


@pytest.mark.parametrize("template", TEMPLATES)
def test_each_template_runs_at_once(template, tmp_path):
    cli("init", tmp_path, "--template", template)
    done = cli("run", "census.parquet", "--config", "valuation.toml", "--out", "results", cwd=tmp_path)
    members = pl.read_parquet(tmp_path / "results" / "members.parquet")
    assert "Warning" not in done.stderr
    assert len(members) == 3000
    # Under `medical`, one who cannot reach ten years of service has no benefit.
    assert (members["pvfb"] > 0).mean() >= (0.9 if template == "medical" else 1)


def test_init_replaces_nothing_and_suggests_a_name(tmp_path):
    assert "Did you mean severance?" in cli("init", tmp_path, "--template", "severence", status=2).stderr
    (tmp_path / "valuation.toml").write_text("mine")
    assert "already exists" in cli("init", tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def shipped(template, folder, switch_on=None):
    """Returns a template's settings. `switch_on` names a commented-out benefit to include."""
    valuation.init(folder / template, template=template)
    text = (folder / template / "valuation.toml").read_text()
    offered = rf'(?m)^# \[\[plan.benefits\]\]\n# name = "{switch_on}"\n(# .*\n)+'
    return tomllib.loads(re.sub(offered, lambda block: re.sub("(?m)^# ", "", block[0]), text))


@pytest.fixture
def severance(tmp_path):
    return changed(shipped("severance", tmp_path), assumptions={"salary_growth": 0}, output={"group_by": []})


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
        {"employer_funded": funded, "age": age, "service": 30, "salary": 12}
        for age in (56, 50)
        for funded in (None, 10, 99)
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


def test_each_cycle_earns_its_own_long_leave(tmp_path):
    certain = {"interest": 0, "salary_growth": 0, "mortality": 0, "disability": 0, "withdrawal": 0}
    settings = changed(
        shipped("severance", tmp_path, switch_on="long leave"),
        assumptions=certain,
        output={"benefits": True, "group_by": [], "ias19": False},
    )
    members = census(*({"age": 24 + service, "service": service, "salary": 120e6} for service in (6, 9.5)))
    result = valuation.value(members, settings)
    assert not [warning for warning in result.record["warnings"] if "long leave" in warning]
    leave = result.benefits.filter(benefit="long leave")
    assert [*leave["pvfb"], *leave["al"], *leave["nc"]] == close([50e6, 50e6, 2e6, 9e6, 2e6, 2e6])


def test_the_earlier_rules_offset_what_the_employer_funded(tmp_path):
    settings = changed(shipped("severance-pp35", tmp_path), output={"group_by": []})
    rows = [{"employer_funded": funded, "age": 56, "service": 30, "salary": 12} for funded in (None, 10, 99)]
    assert [*valuation.value(census(*rows), settings).members["pvfb"]] == close([25.75, 15.75, 0])


def test_the_offset_grows_with_its_assumed_return(severance):
    """Ten years of 5% of level pay, each paid in mid-year, on top of the opening balance."""
    certain = changed(severance, assumptions={"mortality": 0, "disability": 0, "withdrawal": 0})
    member = census({"age": 46, "service": 20, "salary": 1200, "employer_funded": 300, "employer_rate": 0.05})
    scenarios = dict(valuation.value(member, certain).scenarios.select("scenario", "pvfb").rows())
    for name, growth in (("base", 1.06), ("programme_return +1%", 1.07)):
        offset = 300 * growth**10 + sum(60 * growth ** (year + 0.5) for year in range(10))
        assert scenarios[name] == close((2800 - offset) / 1.07**10)


@pytest.mark.parametrize("template", ["severance", "severance-pp35"])
def test_the_gross_up_leaves_the_benefit_after_tax(template, tmp_path):
    net = changed(shipped(template, tmp_path), output={"group_by": [], "ias19": False})
    text = (tmp_path / template / "valuation.toml").read_text()
    text = text.replace("\n# tax = ", "\ntax = ").replace(
        'amount = "on_retirement"', 'amount = "on_retirement + tax"'
    )
    members = census(*({"age": 56, "service": 30, "salary": pay} for pay in (1e7, 3e7, 1e8, 3e8, 5e10)))
    owed, gross = (
        valuation.value(members, variant).members["pvfb"].to_numpy()
        for variant in (net, net | {"plan": tomllib.loads(text)["plan"]})
    )
    bands = (50e6, 100e6, 0.05), (100e6, 500e6, 0.15), (500e6, np.inf, 0.25)
    tax = sum(rate * (np.clip(gross, low, high) - low) for low, high, rate in bands)
    assert [*(gross - tax)] == close([*owed])
    assert [*np.searchsorted([50e6, 100e6, 500e6], gross)] == [0, 1, 2, 3, 3]


def test_the_offset_is_no_part_of_the_change_in_the_law(tmp_path):
    """Both years deduct the same amount, so past service cost is what it is with no pension programme."""
    member = {"member_id": "a", "sex": "M", "birth_date": date(1978, 5, 10), "hire_date": date(2003, 3, 1)}
    years = {"severance-pp35": (2025, 120e6, 150e6), "severance": (2026, 127.2e6, 165.36e6)}
    settings = {name: changed(shipped(name, tmp_path), output={"group_by": []}) for name in years}
    costs, openings = [], []
    for has_programme in (False, True):
        for name, (year, salary, funded) in years.items():
            programme = {"employer_funded": funded, "employer_rate": 0.05} if has_programme else {}
            members = frame([member | {"salary": salary} | programme])
            valuation.value(members, settings[name], out=tmp_path / str(year), date=f"{year}-12-31")
        lines = dict(
            valuation.compare(tmp_path / "2025", tmp_path / "2026").movement.select("line", "amount").rows()
        )
        costs.append(lines["plan"])
        openings.append(lines["opening"])
    assert costs[0] > 0
    assert costs[1] == close(costs[0])
    assert openings[1] < openings[0] / 3


def test_tiers_pays_no_solvency_pension_to_one_who_cannot_retire(tmp_path):
    """At 51 a member of tier 2 needs ten years. With fewer, the best choice is the pension deferred to 58."""
    settings = changed(shipped("tiers", tmp_path), output={"solvency": True})
    del settings["assumptions"]["pay_rises_on"]
    rows = [{"age": 51, "service": service, "married": 0, "contributions": 0} for service in (7, 10)]
    members = census(
        *(row | {"class": category} for row, category in zip(rows, ("office", "field"), strict=True))
    )
    solvency = valuation.value(members, settings, strict=True).members["solvency"]

    def worth(service, reduction, deferred):
        average_pay = np.mean(1e8 / np.cumprod([1.06] * 2 + [1.06 if service > 7 else 1.08]))
        alive = Reference(config()).survival("M", 51, 0, "mortality")
        annuity = (
            sum(alive(month / 12) / 1.07 ** (month / 12) for month in range(12 * deferred, 12 * 60)) / 12
        )
        return 0.02 * service * average_pay * (1 - reduction) * annuity

    assert [*solvency] == close([worth(7, 0, deferred=7), worth(10, 0.28, deferred=0)])


def test_a_balance_under_another_header_is_not_passed_over(severance):
    (warning,) = valuation.value(census({"Saldo DPLK Perusahaan": 1e7}), severance).record["warnings"]
    assert 'employer_funded = "Saldo DPLK Perusahaan"' in warning

"""A scenario with settings of its own equals a separate run on those settings."""

import polars as pl
import pytest

import valuation
from tests.support import PENSION, TMI_2011, census, changed, close, config, fund, refusal, whole_plan

BY_UNIT = {"by": "unit", "cases": {"north": "soa:835", "south": "soa:834"}}
OVERRIDES = {
    "table": {"assumptions": {"mortality": TMI_2011}},
    "by class": {"assumptions": {"mortality": BY_UNIT, "age_rule": "nearest"}},
    "later": {"plan": {"retirement_age": 58}},
    "curve": {"assumptions": {"interest": {"yearly": [0.05, 0.06]}, "withdrawal": 0.03}},
}


def totals(result, scenario="base"):
    figures = (
        result.scenarios.filter(scenario=scenario).row(0, named=True)
        if hasattr(result, "scenarios")
        else result.record["totals"]
    )
    return [figures[name] for name in ("pvfb", "nc", "al")]


@pytest.mark.parametrize("method", ["puc", "ean", "aan"])
def test_each_equals_a_separate_run_and_leaves_the_base_alone(method):
    """The census has joint lives, whose partners' classes, ages and retirement ages change too."""
    plain = config(funding={"method": method, "assets": 1e9}, output={"solvency": False})
    shifted = {"name": "shifted", "interest_change": 0.01}
    scenarios = [{"name": name, **overrides} for name, overrides in OVERRIDES.items()]
    result = valuation.value(
        fund(60), plain | {"scenarios": [scenarios[0], shifted, *scenarios[1:]]}, batch_size=25
    )
    assert [*result.scenarios["scenario"]] == ["base", "table", "shifted", "by class", "later", "curve"]
    assert result.members.equals(valuation.value(fund(60), plain).members)
    for name, sections in (OVERRIDES | {"shifted": {"assumptions": {"interest": 0.08}}}).items():
        assert totals(result, name) == close(totals(valuation.value(fund(60), changed(plain, **sections))))
        assert totals(result, name) != close(totals(result), rel=1e-4)


def test_a_later_retirement_by_hand():
    """A lump sum of 1,000 for a man of 50 with 10 years of service, at 5% and a death rate of 1%."""
    benefit = {"name": "sum", "form": "lump_sum", "amount": "1000"}
    scenario = {"name": "60", "plan": {"retirement_age": 60}, "interest_change": -0.02}
    result = valuation.value(
        census({"age": 50.0}), config(benefit, assumptions={"mortality": 0.01}, scenarios=[scenario])
    )
    pvfb = 1000 * (0.99 / 1.05) ** 10
    assert totals(result, "60") == close([pvfb, pvfb / 20, pvfb / 2])


def test_named_tables_benefits_and_removals():
    plain = whole_plan(tables={"factor": 1.0})
    plain["plan"]["benefits"][0]["amount"] += " * factor(age)"
    scenario = {
        "name": "all",
        "tables": {"factor": 0.9},
        "plan": {"benefits": {"spouse": {"amount": "0.5 * pay"}}, "pension_increase": 0.02},
        "unset": ["assumptions.retirement"],
        "mortality_multiplier": 0.5,
    }
    separate = changed(
        plain, tables={"factor": 0.9}, plan={"pension_increase": 0.02}, assumptions={"retirement": None}
    )
    separate["plan"]["benefits"][1]["amount"] = "0.5 * pay"
    separate["scenarios"] = [{"name": "all", "mortality_multiplier": 0.5}]
    ours, expected = (
        valuation.value(fund(30), settings) for settings in (plain | {"scenarios": [scenario]}, separate)
    )
    assert totals(ours, "all") == close(totals(expected, "all"))


def test_it_is_stored_and_reported_and_every_command_takes_it(tmp_path):
    """Only the scenario reads the column, which the census spells in its own way."""
    members = fund(30).drop("joint_id").with_columns(pl.col("unit").str.head(1)).rename({"unit": "Cabang"})
    reading = {"columns": {"unit": "Cabang"}, "values": {"unit": {"n": "north", "s": "south"}}}
    plain = config(output={"ias19": True, "group_by": ["sex"]})
    settings = changed(
        plain, census=reading, scenarios=[{"name": "new", "assumptions": {"mortality": BY_UNIT}}]
    )
    before = valuation.value(members, plain)
    after = valuation.value(members, settings, out=tmp_path, date="2027-01-01", after=before, strict=True)
    for frame in (after.ias19, after.ias19_groups):
        assert frame.filter(section="sensitivity", item="new")["value"].sum() == close(
            totals(after, "new")[2]
        )
    compared = valuation.compare(before, tmp_path)
    assert compared.movement.filter(line="assumptions")["amount"].item() == 0
    assert "unit" not in " ".join(compared.movement_notes.filter(kind="warning")["text"])
    assert len(valuation.experience([before, after]).experience)
    assert len(valuation.explain(members, settings, "m0"))
    assert not len(valuation.check(members, settings, against=before).rejects)
    assert "assumptions.mortality = { by = " in valuation.report(tmp_path).read_text("utf-8")


def test_a_row_that_only_the_scenario_cannot_value_is_bad_and_is_left_out_of_both():
    members = census({"unit": "north"}, {"unit": "east"})
    settings = config(scenarios=[{"name": "new", "assumptions": {"mortality": BY_UNIT}}])
    message = refusal(members, settings)
    assert "row 2 (member m1): unit 'east' has no case" in message
    assert "(in the scenario 'new')" in message
    ours = valuation.value(members, settings, skip_bad_rows=True)
    assert ours.scenarios.equals(valuation.value(members.head(1), settings).scenarios)
    assert "Only a scenario cannot value 1 of the rejected rows" in ours.record["warnings"][0]


@pytest.mark.parametrize("meaning", ["own", "built_in"])
def test_a_scenarios_formula_never_changes_what_a_column_means_to_the_base(meaning):
    members = census({"pension_increase": 0.02})
    scenario = {"name": "s", "plan": {"benefits": {"pension": {"amount": "pension_increase * pay"}}}}
    assert "it would have two meanings" in refusal(members, config(scenarios=[scenario])).replace("\n", " ")
    plain = config(census={"meanings": {"pension_increase": meaning}})
    assert valuation.value(members, plain | {"scenarios": [scenario]}).members.equals(
        valuation.value(members, plain).members
    )


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"mortality": 0.01}, "In a scenario, write it as assumptions.mortality."),
        ({"retirement_age": 60}, "In a scenario, write it as plan.retirement_age."),
        (
            {"assumptions": {"intrest": 0.01}},
            "in the scenario 's', assumptions.intrest: unknown setting. Did you mean interest?",
        ),
        ({"plan": {"retirement_age": 600}}, "in the scenario 's', plan.retirement_age: 600 is not allowed"),
        (
            {"assumptions": {"mortality": "gone.csv"}},
            "in the scenario 's', assumptions.mortality: gone.csv cannot be read",
        ),
        (
            {"assumptions": {"mortality": BY_UNIT}},
            "in the scenario 's', assumptions.mortality: the census has no column 'unit'",
        ),
        (
            {"assumptions": {"mortality": {"by_age": {"50": 0.01}}}},
            "in the scenario 's'; extend the table",
        ),
        ({"unset": "funding.method"}, "a scenario changes only assumptions, plan, tables"),
        ({"plan": {"retirement_age": 60}, "index_change": {"cpi": 0.01}}, "names the index 'cpi'"),
    ],
)
def test_a_wrong_scenario_is_named(scenario, words):
    assert words in refusal(census(), config(scenarios=[{"name": "s", **scenario}]))


@pytest.mark.parametrize(
    ("row", "scenario", "words"),
    [
        ({}, {"assumptions": {"interest": 0.07}}, "The scenario 's' moves none of pvfb, nc and al"),
        ({"retirement_age": 58}, {"plan": {"retirement_age": 60}}, "in the census keep their own"),
        (
            {},
            {"assumptions": {"mortality": {"male": "soa:50014", "female": "soa:50013"}}},
            "In the scenario 's': assumptions.mortality",
        ),
    ],
)
def test_warnings(row, scenario, words):
    assert words in refusal(census(row), config(scenarios=[{"name": "s", **scenario}]), strict=True)


def test_a_warning_of_the_base_is_not_repeated_for_the_scenario():
    settings = config(
        PENSION | {"on": ["retirement", "disability"]}, scenarios=[{"name": "s", **OVERRIDES["later"]}]
    )
    (warning,) = valuation.value(census(), settings).record["warnings"]
    assert warning.startswith("The benefit 'pension' is never paid on disability")

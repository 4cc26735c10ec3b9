"""Layered settings give the run that one plain file with the same values gives."""

import json
import re
import shutil
import tomllib

import polars as pl
import pytest
import tomli_w

import valuation
from inputs.settings import layers
from outputs.messages import in_indonesian
from tests.support import (
    PENSION,
    ROOT,
    TMI_1999,
    TMI_2011,
    census,
    changed,
    cli,
    config,
    fund,
    refusal,
    saved,
    whole_plan,
)
from valuation import arguments

GRANT = {"name": "grant", "on": "death", "form": "lump_sum", "amount": "pay"}
BASE = config(
    PENSION,
    GRANT,
    assumptions={"withdrawal": {"by_age": {"0": 0.1, "45": 0.02}}, "indices": {"cpi": 0.03, "medical": 0.08}},
    output={"keep": ["unit"]},
)


def written(path, settings):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(settings if isinstance(settings, str) else tomli_w.dumps(settings))
    return path


def assert_same_run(ours, expected):
    assert ours.record["settings"] == expected.record["settings"]
    assert ours.members.equals(expected.members)


@pytest.fixture
def child(tmp_path):
    written(tmp_path / "base.toml", BASE)
    return lambda text: written(tmp_path / "child.toml", f'extends = "base.toml"\n{text}')


@pytest.mark.parametrize(
    ("text", "sections"),
    [
        ("", {}),
        ("assumptions.interest = 0.06", {"assumptions": {"interest": 0.06}}),
        ("assumptions.indices.cpi = 0.04", {"assumptions": {"indices": {"cpi": 0.04, "medical": 0.08}}}),
        # The base's band from 45 must not show through.
        (
            "assumptions.withdrawal.by_age = { 0 = 0.05 }",
            {"assumptions": {"withdrawal": {"by_age": {"0": 0.05}}}},
        ),
        ("assumptions.mortality.female = 0.01", {"assumptions": {"mortality": TMI_1999 | {"female": 0.01}}}),
        ('output.keep = ["pension"]', {"output": {"keep": ["pension"]}}),
        ('unset = "assumptions.withdrawal"', {"assumptions": {"withdrawal": None}}),
        (
            'plan.benefits.grant.amount = "2 * pay"',
            {"plan": {"benefits": [PENSION, GRANT | {"amount": "2 * pay"}]}},
        ),
        ('unset = ["plan.benefits.grant"]', {"plan": {"benefits": [PENSION]}}),
        (
            'plan.benefits.extra = { name = "extra", amount = "1" }',
            {"plan": {"benefits": [PENSION, GRANT, {"name": "extra", "amount": "1"}]}},
        ),
        (
            'scenarios.low = { name = "low", interest_change = -0.01 }',
            {"scenarios": [{"name": "low", "interest_change": -0.01}]},
        ),
    ],
)
def test_a_file_lies_over_the_one_that_it_extends(child, text, sections):
    assert_same_run(
        valuation.value(fund(8), child(text)), valuation.value(fund(8), changed(BASE, **sections))
    )


def test_a_list_of_benefits_that_drops_one_is_a_warning_until_it_is_confirmed(child):
    benefits = tomli_w.dumps({"plan": {"benefits": [PENSION]}})
    assert "are not valued: 'grant'" in refusal(fund(8), child(benefits), strict=True)
    confirmed = valuation.value(fund(8), child(f'unset = ["plan.benefits"]\n{benefits}'), strict=True)
    assert_same_run(confirmed, valuation.value(fund(8), changed(BASE, plan={"benefits": [PENSION]})))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("assumptions.withdrawal.by_age.0 = 0.07", "are dropped: 'by_age.45'."),
        ("assumptions.withdrawal.by_age.30 = 0.07", "are dropped: 'by_age.0', 'by_age.45'."),
        ('plan.benefits = [{ name = "pension", amount = "1" }]', "are not valued: 'grant'."),
        ('plan.formulas.spair = "1"', "plan.formulas.spair has no effect"),
        ("assumptions.indices.cip = 0.1", "assumptions.indices.cip has no effect"),
    ],
)
def test_a_change_that_may_not_be_what_is_meant_is_a_warning_in_a_file_and_in_a_scenario(child, line, words):
    for start, prefix in (
        ("", ""),
        ('[[scenarios]]\nname = "s"\ninterest_change = 0.01\n', "In the scenario 's': "),
    ):
        (warning,) = valuation.value(fund(8).drop("joint_id"), child(start + line)).record["warnings"]
        assert warning.startswith(prefix)
        assert words in warning
        assert not re.search(r"\b(the|is|has|and)\b", in_indonesian(warning))


@pytest.mark.parametrize(
    "text",
    [
        'unset = "assumptions.withdrawal"\nassumptions.withdrawal.by_age.0 = 0.07',
        "assumptions.withdrawal.by_age = { 0 = 0.07, 40 = 0.01 }",
        "assumptions.withdrawal.by_service.0 = 0.07",
        'assumptions.mortality.male = "soa:835"',
    ],
)
def test_a_plain_replacement_is_no_warning(child, text):
    for start in ("", '[[scenarios]]\nname = "s"\n'):
        assert valuation.value(fund(8).drop("joint_id"), child(start + text)).record["warnings"] == []


def test_places_in_unset_are_those_before_any_removal():
    settings = config(*(PENSION | {"name": name} for name in "abcd"))
    loaded = valuation.load_settings(
        settings, overrides={"unset": ["plan.benefits[2]", "plan.benefits[3]", "plan.benefits.b"]}
    )
    assert [benefit["name"] for benefit in loaded["plan"]["benefits"]] == ["a", "d"]


def test_none_for_a_misspelt_key_is_an_error():
    assert "Did you mean withdrawal?" in refusal(census(), BASE, overrides={"assumptions.withdrawl": None})
    assert valuation.load_settings(BASE, overrides={"assumptions.disability": None}) == BASE


def test_an_override_reaches_a_band_whose_age_is_a_number():
    settings = config(assumptions={"withdrawal": {"by_age": {0: 0.1, 45: 0.02}}})
    loaded = valuation.load_settings(settings, overrides={"assumptions.withdrawal.by_age.45": 0.03})
    assert loaded["assumptions"]["withdrawal"] == {"by_age": {0: 0.1, 45: 0.03}}


def test_each_path_is_relative_to_the_layer_that_gives_it(tmp_path):
    """Each folder has a rates.csv of its own, so a wrong folder gives another figure."""
    rates = {"group/common": 0.01, "group": 0.02, "fund": 0.03, "here": 0.04}
    for folder, rate in rates.items():
        written(tmp_path / folder / "rates.csv", "age,q\n" + "".join(f"{age},{rate}\n" for age in range(111)))
    written(tmp_path / "group/common/curve.csv", "term,spot\n1,0.05\n10,0.06\n")
    written(tmp_path / "group/common/left.csv", "member_id,exit_date\nx,2026-06-30\n")
    nested = {
        "by": "unit",
        "cases": {"north": {"blend": [{"table": {"file": "rates.csv"}, "weight": 1}]}},
        "otherwise": "rates.csv",
    }

    def settings(withdrawal, disability, retirement, pensioner_mortality, folder=""):
        assumptions = locals() | {"interest": {"spot": f"{folder}curve.csv"}}
        scenario = {"name": "s", "assumptions": {"mortality": withdrawal}}
        del assumptions["folder"]
        return config(assumptions=assumptions, census={"exits": f"{folder}left.csv"}, scenarios=[scenario])

    written(tmp_path / "group/common/base.toml", settings(nested, 0, 0, 0))
    written(
        tmp_path / "group/group.toml", 'extends = "common/base.toml"\nassumptions.disability = "rates.csv"'
    )
    top = written(
        tmp_path / "fund/fund.toml",
        'extends = "../group/group.toml"\nassumptions.retirement.table = "rates.csv"',
    )
    fund(20).write_parquet(members := tmp_path / "census.parquet")
    override = "assumptions.pensioner_mortality"
    cli(
        "run",
        members,
        "--config",
        "../fund/fund.toml",
        "--out",
        "out",
        "--set",
        f"{override}=rates.csv",
        cwd=tmp_path / "here",
    )
    files = [str(tmp_path / folder / "rates.csv") for folder in rates]
    expected = valuation.value(members, settings(*files, f"{tmp_path}/group/common/"))
    for name in ("members", "scenarios", "exits"):
        assert pl.read_parquet(tmp_path / "here/out" / f"{name}.parquet").equals(getattr(expected, name))
    loaded = valuation.load_settings(top, overrides={override: files[3]})
    assert valuation.value(members, json.loads(json.dumps(loaded))).scenarios.equals(expected.scenarios)

    record = json.loads((tmp_path / "here/out/run.json").read_text())
    assert record["settings"]["assumptions"]["disability"] == "../group/rates.csv"
    assert (
        [name.rpartition("/")[2] for name in record["layers"]["files"]],
        record["layers"]["overrides"],
    ) == (
        ["base.toml", "group.toml", "fund.toml"],
        [override],
    )
    assert {"fund.toml", "../group/group.toml", "../group/common/base.toml"} <= record["hashes"].keys()
    for folder in ("group", "fund"):
        shutil.rmtree(tmp_path / folder)
    moved = valuation.compare(tmp_path / "here/out", tmp_path / "here/out").movement
    assert moved["amount"][1:-1].abs().max() < 1e-3


def test_every_name_of_a_file_is_moved_and_no_other_text(tmp_path):
    """The placeholder FILE stands in every setting that takes the name of a file."""
    text = """
        solvency = { interest = { spot = { file = "FILE", sheet = "a" } }, spouse_mortality = "FILE" }
        projection = { paths_file = "FILE", entrants = "FILE" }
        tables.factor = { by = "unit", cases = { sheet = "FILE", formula = "soa:835" }, otherwise = "FILE" }
        census = { exits = "FILE", sheet = "a" }
        scenarios = [{ name = "a", tables.factor = "FILE", plan.benefits.a.age_factor = "FILE" }]
        [assumptions]
        salary_growth = { index = "cpi", plus = "FILE" }
        service_table = "FILE"
        withdrawal = { formula = "age" }
        mortality = { table = { male = "FILE", female = "FILE" }, younger = "FILE", older = "FILE" }
        married = { improvement = { file = "FILE#2", column = "B" } }
        [plan]
        bases.own.mortality = "FILE"
        benefits = [{ name = "a", amount = "pay", age_factor = "FILE" }]
    """
    loaded = valuation.load_settings(written(tmp_path / "a.toml", text))
    assert loaded == tomllib.loads(text.replace("FILE", str(tmp_path / "FILE")))


def test_a_base_behind_a_link_finds_its_own_files(tmp_path):
    shutil.copy(TMI_2011, written(tmp_path / "real/tables/q.csv", ""))
    written(tmp_path / "real/settings/base.toml", config(assumptions={"mortality": "../tables/q.csv"}))
    (tmp_path / "link").symlink_to("real/settings")
    ours = valuation.value(census(), written(tmp_path / "child.toml", 'extends = "link/base.toml"'))
    assert ours.members.equals(valuation.value(census(), config(assumptions={"mortality": TMI_2011})).members)


@pytest.mark.parametrize(
    ("assignments", "sections"),
    [
        (["assumptions.interest=0.05", "assumptions.interest = 0.065"], {"assumptions": {"interest": 0.065}}),
        (["funding.method=ean"], {"funding": {"method": "ean"}}),
        (
            ['funding.method="ean"', "valuation_date=2027-01-31"],
            {"funding": {"method": "ean"}, "valuation_date": "2027-01-31"},
        ),
        (
            ["assumptions.withdrawal.by_age.45=0.03"],
            {"assumptions": {"withdrawal": {"by_age": {"0": 0.1, "45": 0.03}}}},
        ),
        (
            ["assumptions.interest={ yearly = [0.06, 0.07] }"],
            {"assumptions": {"interest": {"yearly": [0.06, 0.07]}}},
        ),
        (
            ["plan.benefits[2].eligible=age >= 45"],
            {"plan": {"benefits": [PENSION, GRANT | {"eligible": "age >= 45"}]}},
        ),
        (
            ['plan.benefits."grant".amount=2 * pay'],
            {"plan": {"benefits": [PENSION, GRANT | {"amount": "2 * pay"}]}},
        ),
        (["unset=assumptions.withdrawal"], {"assumptions": {"withdrawal": None}}),
    ],
)
def test_overrides(assignments, sections):
    before = json.dumps(BASE)
    ours = valuation.value(fund(8), BASE, overrides=layers.from_command_line(assignments))
    assert_same_run(ours, valuation.value(fund(8), changed(BASE, **sections)))
    assert json.dumps(BASE) == before, "the caller's dict must not change"


def test_every_function_that_takes_settings_takes_overrides(tmp_path):
    settings, overrides = whole_plan(), {"assumptions.interest": 0.05, "assumptions.disability": None}
    expected = changed(settings, assumptions={"interest": 0.05, "disability": None})
    assert valuation.commutation(settings, overrides=overrides).equals(valuation.commutation(expected))
    assert valuation.explain(fund(1), settings, "m0", overrides=overrides).equals(
        valuation.explain(fund(1), expected, "m0")
    )
    assert "never paid on disability" in str(valuation.check(fund(1), settings, overrides=overrides).warnings)
    for command in (["check"], ["explain", "--member", "m0"], ["project", "--out", tmp_path / "out"]):
        done = cli(*command, *saved(tmp_path), "--set", "assumptions.interest=7", status=2)
        assert done.stderr.startswith("--set, assumptions.interest: 7 would be 700%")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "assumptions.intrest = 0.06",
            "child.toml, assumptions.intrest: unknown setting. Did you mean interest?",
        ),
        ('unset = ["assumptions.withdrawl"]', "do not give. Did you mean withdrawal?"),
        ('plan.benefits.grnt.amount = "1"', "plan.benefits has no entry 'grnt'. Did you mean grant?"),
        ('[funding]\nextends = "x.toml"', "It belongs at the top of the file"),
        (
            'assumptions.service_table = "x.csv"',
            "child.toml (with BASE), assumptions: service_table already gives",
        ),
    ],
)
def test_an_error_names_the_layer(child, tmp_path, text, words):
    assert words.replace("BASE", str(tmp_path / "base.toml")) in refusal(census(), child(text))


def test_an_error_in_the_base_names_the_base_unless_it_is_overridden(child, tmp_path):
    written(tmp_path / "base.toml", config(assumptions={"interest": 7}))
    assert refusal(census(), child("assumptions.salary_growth = 0")).startswith(
        f"{tmp_path / 'base.toml'}, assumptions.interest"
    )
    assert len(valuation.value(census(), child("assumptions.interest = 0.07")).members) == 1


@pytest.mark.parametrize(
    ("base", "words"),
    [
        ('"a.toml"', "leads back to this file"),
        ('"gone.toml"', "there is no file"),
        ('["a.toml"]', "is not the name of a file"),
    ],
)
def test_a_base_that_cannot_be_used(tmp_path, base, words):
    written(tmp_path / "b.toml", f"extends = {base}")
    message = refusal(census(), written(tmp_path / "a.toml", 'extends = "b.toml"'))
    assert message.startswith(f"{tmp_path / 'b.toml'}, extends: ")
    assert words in message


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("assumptions.interest", "has no value"),
        ("assumptions.interest=", "has no value"),
        ("assumptions.interest=6,5%", "must be a number"),
        ("assumptions.interest=0.06\nplan.retirement_age=60", "must be a number"),
        ("output.keep=[unit]", "is not valid TOML"),
        ("assumptions..interest=1", "is not the key of a setting"),
        ("interest=0.06", "It belongs under [assumptions]"),
        ("plan.benefits[0].amount=1", "numbered from 1"),
        ("plan.benefits.0.amount=1", "numbered from 1"),
        ("assumptions.indices[1]=1", "is not a list here"),
        ("assumptions.salary_growth.by_age.50=0.02", "is 0.05, which has no part 'by_age'"),
        ("assumptions.mortality.male.multiplier=2", "is 'soa:50013', which has no part"),
        ("assumptions.mortality.Male=0.01", "Did you mean male?"),
        ("extends=base.toml", "cannot be overridden"),
    ],
)
def test_a_wrong_override(assignment, words):
    with pytest.raises(valuation.InputError) as caught:
        valuation.value(census(), BASE, overrides=layers.from_command_line([assignment]))
    assert str(caught.value).startswith("--set")
    assert words in str(caught.value)


@pytest.mark.parametrize("template", arguments.TEMPLATES)
def test_loading_changes_nothing_that_is_not_a_path(template):
    path = ROOT / "valuation" / "templates" / f"{template}.toml"
    assert valuation.load_settings(path) == tomllib.loads(path.read_text("utf-8"))

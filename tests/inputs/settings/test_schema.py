"""The schema accepts the settings that a run accepts, catches common mistakes, and describes every key."""

import json
import tomllib

import jsonschema
import pytest

import valuation
from docs.tools.pages import PAGES, blocks
from inputs.settings import schema, table_forms
from inputs.settings.section import Section
from tests.support import ROOT, cli, config

SCHEMA = schema.of_settings()
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def keys_in(part):
    if isinstance(part, dict):
        yield from part.get("properties", {}).items()
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from keys_in(inner)


def faults(settings):
    return [f"{error.json_path}: {error.message[:200]}" for error in VALIDATOR.iter_errors(settings)]


def test_every_key_is_there_with_a_description_in_whole_sentences():
    VALIDATOR.check_schema(SCHEMA)
    keys = [*keys_in(SCHEMA)]
    known = {key for section in Section.__subclasses__() for key in section.model_fields}
    assert known | {*table_forms._KEYS, "extends", "by_year", "index", "spot"} <= {key for key, _ in keys}
    assert [
        key
        for key, entry in keys
        if not (entry["description"][0].isupper() and entry["description"].endswith("."))
    ] == []
    written = {text for section in schema._descriptions().values() for text in section.values()}
    assert written - {entry["description"] for _, entry in keys} == set()


def test_it_takes_all_the_settings_of_the_project():
    folders = ("valuation/templates", "examples", "tests", "benchmarks")
    files = [
        tomllib.loads(path.read_text("utf-8"))
        for folder in folders
        for path in (ROOT / folder).rglob("*.toml")
    ]
    stored = [
        json.loads(path.read_text())["settings"] for path in (ROOT / "tests").glob("stored*/**/run.json")
    ]
    parts = [
        tomllib.loads(block.text) | {"extends": "a.toml"}
        for page in PAGES
        for block in blocks(page)
        if block.language == "toml" and "append" not in block.options
    ]
    assert min(map(len, (files, stored, parts))) >= 5
    assert [fault for settings in (*files, *stored, *parts) for fault in faults(settings)] == []


@pytest.mark.parametrize(
    "sections",
    [
        {"assumptions": {"intrest": 0.07}},
        {"assumptions": {"interest": 7}},
        {"assumptions": {"mortality": {"by_ages": {"0": 0.1}}}},
        {"assumptions": {"age_rule": "next"}},
        {"plan": {"benefits": [{"name": "no amount"}]}},
        {"plan": {"survivor_fraction": 50}},
        {"plan": {"retirement_age": 560}},
        {"funding": {"compare": ["puk"]}},
        {"funding": {"assets": -1}},
        {"scenarios": [{"name": "s", "assumptions": {"mortalty": 0.1}}]},
        {"valuation_date": 2026},
    ],
)
def test_it_refuses_what_a_run_refuses(sections):
    assert faults(config(**sections))
    with pytest.raises(valuation.InputError):
        valuation.commutation(config(**sections))


def test_only_a_file_that_extends_another_may_be_incomplete():
    part = {"assumptions": {"interest": 0.06}, "plan": {"benefits": {"pension": {"amount": "1"}}}}
    assert len(faults(part)) == 3
    assert faults(part | {"extends": "base.toml"}) == []


def test_init_links_to_the_schema_that_the_command_prints(tmp_path):
    valuation.init(tmp_path)
    directive, link = (tmp_path / "valuation.toml").read_text().splitlines()[0].split()
    assert directive == "#:schema"
    assert json.loads((tmp_path / link).read_text()) == json.loads(cli("schema").stdout) == SCHEMA

"""The reference pages must list all that the settings and the formulas allow."""

import re

import pytest

from docs.tools import settings_page
from inputs.settings import formula_words, schema

SCHEMA = schema.of_settings()
SETTINGS = settings_page.PAGE.read_text("utf-8")
FORMULAS = settings_page.PAGE.with_name("formulas.md").read_text("utf-8")


def keys_in(part, place=()):
    """Yields each key of the schema with the keys that lead to it, and with its description."""
    if isinstance(part, list):
        for inner in part:
            yield from keys_in(inner, place)
    elif isinstance(part, dict):
        for key, value in part.get("properties", {}).items():
            yield place, key, value["description"]
            yield from keys_in(value, (*place, key))
        yield from keys_in([part.get(word) for word in ("anyOf", "items", "additionalProperties")], place)


def text_under(heading, page):
    found = re.search(rf"^#+ {heading}\n(.*?)(?=^##+ |\Z)", page, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def has_row(text, key, description):
    meaning = description.partition(" By default, ")[0]
    return any(line.startswith(f"| `{key}` |") and meaning in line for line in text.splitlines())


def test_the_tables_of_keys_are_up_to_date():
    assert settings_page.with_fresh_tables(SETTINGS) == SETTINGS, "Run `python3 start.py manual`."


def test_every_key_is_under_the_heading_of_its_section():
    missing = []
    for place, key, description in keys_in(SCHEMA):
        section = ".".join(place).removeprefix("scenarios.")  # a scenario repeats the keys of other sections
        heading = rf"`\[+{section}\]+`" if section else "The top of the file"
        if not has_row(text_under(heading, SETTINGS), key, description):
            missing.append(f"{section}.{key}")
    assert missing == []


def test_every_key_of_a_form_of_value_is_on_the_page():
    keys = [*keys_in([*SCHEMA["$defs"].values()])]
    assert {"by_age", "weight", "spot", "least", "by_year"} <= {key for _, key, _ in keys}
    assert [key for _, key, description in keys if not has_row(SETTINGS, key, description)] == []


@pytest.mark.parametrize(
    "start",
    [
        "| `retirement_age` | number from 15 to 100 | required |",
        "| `mortality` | [table](#tables-of-rates) | required | The death rates for the conversion.",
        "| `spouse_age_gap` | whole number from -30 to 30 | `3` |",
        '| `payment_timing` | `"advance"` or `"arrears"` | `"advance"` |',
        "| `spouse_mortality` | [table](#tables-of-rates) | The engine uses `mortality`. |",
        "| `assets` | number, 0 or more | not set |",
    ],
)
def test_a_row_gives_the_value_and_the_default(start):
    assert start in SETTINGS


def first_cells(heading):
    return " ".join(re.findall(r"^\| (.*?) \|", text_under(heading, FORMULAS), re.MULTILINE))


def test_every_name_of_a_formula_is_in_the_table_of_names():
    # To the parser, `retirement_age` is a census column. The engine fills it in for every member.
    names = {*formula_words.NAMES, "retirement_age"}
    assert set(re.findall(r"`(\w+)`", first_cells("Names"))) == names


def test_every_function_of_a_formula_is_in_the_table_of_functions():
    functions = {*formula_words.FUNCTIONS, *formula_words.CALLED, *formula_words.UNLESS_A_TABLE}
    assert set(re.findall(r"`(\w+)\(", first_cells("Functions"))) == functions | {*formula_words.USAGE}

"""Writes the tables of keys on the page of settings, from the JSON Schema of the settings.

The page marks the place of each table with `<!-- keys of PLACE -->` and `<!-- end of keys -->`. A place is a
section such as `plan.benefits`, or `top`, or a way to write a value, such as `form.rise`.
"""

import json
import re
from collections.abc import Iterator

from docs.tools.pages import ROOT
from inputs import limits
from inputs.settings import schema
from inputs.settings.schema_forms import Schema
from inputs.settings.section import keys_of, kind_at, unwrapped
from inputs.settings.sections import Settings

PAGE = ROOT / "docs" / "reference" / "settings.md"

_MARKED_TABLE = re.compile(r"(<!-- keys of (\S+) -->\n).*?(<!-- end of keys -->)", re.DOTALL)
_TYPES = {"string": "text", "number": "number", "integer": "whole number", "boolean": "`true` or `false`"}
# The words for each form that the schema defines. The page explains the linked forms by hand.
_FORMS = {
    "age": f"number from 1 to {limits.AGE}",
    "by_programme": "[amount by programme](#amounts-by-programme)",
    "census_file": "[path](#simple-values)",
    "code": "text or whole number",
    "date": "[date](#simple-values)",
    "default_status": "[status](#default-status)",
    "exit_timing": "[timing](#timing-of-exits)",
    "formula": "[formula](formulas.md)",
    "frequency": f'whole number from 1 to {limits.PAYMENTS_PER_YEAR:,}, or `"continuous"`',
    "increase": "[rise](#rises) or [formula](indexed-plans.md#an-increase-that-is-fixed-at-the-exit)",
    "index": "[index](#indices)",
    "interest": "[rate or curve](#interest-rates-and-curves)",
    "month_and_day": "[month and day](#simple-values)",
    "named_table": "[table](#tables-of-rates) or [series](#series-by-calendar-year)",
    "one_or_more": "text (one or a list)",
    "rate": "[rate](#simple-values)",
    "retirement_age": f"number from {limits.YOUNGEST_RETIREMENT} to {limits.RETIREMENT_AGE}",
    "rise": "[rise](#rises)",
    "salary_growth": "[pay growth](#pay-growth)",
    "table": "[table](#tables-of-rates)",
    "table_file": "[path](#simple-values)",
    "term": f"whole number from 1 to {limits.AGE}, or [formula](formulas.md)",
    "wording": "[wording](#wording-in-two-languages)",
}
# The places that have the keys of another place, with the words for them.
_REPEATS = {
    "scenarios.assumptions": "keys of [`[assumptions]`](#assumptions)",
    "scenarios.plan": "keys of [`[plan]`](#plan)",
    "form.interest.spot": "[part of a file](#tables-of-rates)",
}


def _keys(value: Schema) -> dict[str, Schema]:
    """Returns the keys of a section, whether it stands alone, in a list or under a name."""
    inner = [*value.get("anyOf", ()), value.get("items"), value.get("additionalProperties")]
    found = (_keys(part) for part in inner if isinstance(part, dict))
    return value.get("properties") or next(filter(None, found), {})


def _places(place: str, value: Schema) -> Iterator[tuple[str, dict[str, Schema]]]:
    """Yields this place and each place inside it, with its keys."""
    if keys := _keys(value):
        yield place, keys
    for key, inner in keys.items():
        yield from _places(_inside(place, key), inner)


def _inside(place: str, key: str) -> str:
    return f"{place}.{key}".removeprefix("top.")


def _as_toml(value: object) -> str:
    return f"`{json.dumps(value).removesuffix('.0')}`"


def _one_of(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _bounds(number: Schema) -> str:
    """Leaves out the limit that all amounts of money share."""
    bounds = {name: number[name] for name in ("minimum", "exclusiveMinimum", "maximum") if name in number}
    match {name: f"{bound:,.0f}" for name, bound in bounds.items() if abs(bound) < limits.AMOUNT}:
        case {"minimum": least, "maximum": most}:
            return f" from {least} to {most}"
        case {"minimum": least}:
            return f", {least} or more"
        case {"exclusiveMinimum": least}:
            return f" above {least}"
    return ""


def _value(value: Schema, place: str) -> str:
    """Returns the words that say how a value is written."""
    match value:
        case {"$ref": reference}:
            return _FORMS[reference.rpartition("/")[2]]
        case {"enum": choices}:
            return _one_of([*map(_as_toml, choices)])
        case {"exclusiveMaximum": 1}:
            return _FORMS["rate"]
        case {"properties": keys} if place.startswith("form.") or place in _REPEATS:
            return _REPEATS.get(place) or "`{ " + ", ".join(f"{key} = ..." for key in keys) + " }`"
        case _ if _keys(value) and not place.startswith("form."):
            return f"[section](#{place.replace('.', '')})"
        case {"anyOf": [one, {"items": entry}, *_]} if one == entry:
            return f"{_value(one, place)} (one or a list)"
        case {"anyOf": choices}:
            return _one_of([_value(choice, place) for choice in choices if choice != {"type": "null"}])
        case {"items": entry}:
            return f"list (each entry is a {_value(entry, place)})"
        case {"additionalProperties": {"additionalProperties": entry}}:
            return f"[named entries](#simple-values) on two levels: {_value(entry, place)}"
        case {"additionalProperties": entry}:
            return f"[named entries](#simple-values): {_value(entry, place)}"
    return _TYPES[value["type"]] + _bounds(value)


def _is_required(place: str, key: str) -> bool:
    """Asks the models, because the schema requires little of a file that may extend another."""
    kind = Settings if place == "top" else kind_at(Settings, *place.split("."))
    section = unwrapped(kind if keys_of(kind) else kind_at(kind, 0))[0]
    return key in section.model_fields and section.model_fields[key].is_required()


def _row(place: str, key: str, value: Schema) -> list[str]:
    start = [f"`{key}`", _value(value, _inside(place, key))]
    if place.startswith("form."):
        return [*start, value["description"]]
    meaning, _, default = value["description"].partition(" By default, ")
    if _is_required(place, key):
        default = "required"
    elif "default" in value:
        default = _as_toml(value["default"])
    elif plain_value := re.fullmatch(r"it is (`[^`]*`)\.", default):
        default = plain_value[1]
    elif default:
        default = default[0].upper() + default[1:]
    return [*start, default or "not set", meaning]


def _table(place: str, keys: dict[str, Schema]) -> str:
    headers = (
        ["Key", "Value", "Meaning"] if place.startswith("form.") else ["Key", "Value", "Default", "Meaning"]
    )
    rows = [headers, ["---"] * len(headers), *(_row(place, key, value) for key, value in keys.items())]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def with_fresh_tables(page: str) -> str:
    """Returns the text of the page with each marked table written again."""
    whole = schema.of_settings()
    places = dict(_places("top", whole))
    for name, form in whole["$defs"].items():
        places.update(_places(f"form.{name}", form))
    return _MARKED_TABLE.sub(lambda old: f"{old[1]}\n{_table(old[2], places[old[2]])}\n{old[3]}", page)


def refresh() -> None:
    PAGE.write_text(with_fresh_tables(PAGE.read_text("utf-8")), "utf-8")

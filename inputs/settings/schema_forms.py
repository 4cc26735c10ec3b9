"""The JSON Schema of each form in which a value may be written, such as a table or a rise."""

from collections.abc import Mapping
from typing import Any

from inputs import limits
from inputs.causes import CAUSES
from inputs.settings.values import EXIT_TIMINGS, LANGUAGES, STATUSES
from inputs.tables.table import RATES, UNITS

Schema = dict[str, Any]
TEXT, NUMBER, _WHOLE = ({"type": name} for name in ("string", "number", "integer"))
_RATE = NUMBER | {"minimum": -0.5, "exclusiveMaximum": 1}


def any_of(*choices: Schema) -> Schema:
    return {"anyOf": [*choices]}


def list_of(entry: Schema) -> Schema:
    return {"type": "array", "items": entry}


def by_name(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": entry}


def reference(form: str) -> Schema:
    return {"$ref": f"#/$defs/{form}"}


def with_keys(keys: Mapping[str, Schema]) -> Schema:
    return {"type": "object", "properties": dict(keys), "additionalProperties": False}


def definitions(descriptions: Mapping[str, Mapping[str, str]]) -> dict[str, Schema]:
    """Returns the schema of each form, by the name that its `Form` gives.

    A schema allows every key of its form. Only a run checks which keys go together.
    """

    def described(heading: str, **keys: Schema) -> dict[str, Schema]:
        return {
            key: schema | {"description": descriptions[f"form {heading}"][key]}
            for key, schema in keys.items()
        }

    table, timing = reference("table"), {"enum": [*EXIT_TIMINGS]}
    part = described(
        "part",
        file=TEXT,
        sheet=TEXT,
        column=TEXT,
        unit={"enum": [*UNITS]},
        rates={"enum": [*RATES]},
        sex={"enum": ["either"]},
    )
    of_table = part | described(
        "table",
        **dict.fromkeys(("by_age", "by_service"), by_name(NUMBER)),
        **dict.fromkeys(("male", "female", "otherwise", "table", "younger", "older", "improvement"), table),
        **dict.fromkeys(("setback", "base_year", "projected_to"), _WHOLE),
        **dict.fromkeys(("multiplier", "minimum"), NUMBER),
        **dict.fromkeys(("by", "formula"), TEXT),
        between={"enum": ["linear"]},
        cases=by_name(table),
        blend=list_of(with_keys(described("blend", table=table, weight=NUMBER))),
    )
    yearly = described("rates", yearly=list_of(_RATE))
    spot = described("rates", spot=any_of(list_of(_RATE), TEXT, with_keys(part)))
    of_rise = described("rise", index=TEXT, share=NUMBER, least=_RATE, most=_RATE, plus=_RATE)
    series = described("series", by_year=by_name(NUMBER), growth=_RATE)
    return {
        "table": any_of(NUMBER, TEXT, with_keys(of_table)),
        "named_table": any_of(table, with_keys(series)),
        "table_file": TEXT,
        "census_file": TEXT,
        "rate": _RATE,
        "age": NUMBER | {"minimum": 1, "maximum": limits.AGE},
        "retirement_age": NUMBER | {"minimum": limits.YOUNGEST_RETIREMENT, "maximum": limits.RETIREMENT_AGE},
        "interest": any_of(_RATE, with_keys(yearly | spot)),
        "index": any_of(_RATE, with_keys(yearly | described("rates", last_year=_RATE))),
        "rise": any_of(_RATE, with_keys(of_rise)),
        "increase": any_of(reference("rise"), TEXT),
        "salary_growth": any_of(
            _RATE, TEXT, with_keys(of_table | yearly | of_rise | described("rise", plus=table))
        ),
        "formula": any_of(TEXT, NUMBER),
        "term": any_of(_WHOLE, TEXT),
        "frequency": any_of(_WHOLE, {"enum": ["continuous"]}),
        # JSON has no dates, and tools differ in what they make of TOML's. So only what is surely wrong fails.
        "date": {"not": {"type": ["number", "boolean", "array"]}},
        "month_and_day": TEXT | {"pattern": r"^\d\d-\d\d$"},
        "exit_timing": any_of(timing, with_keys(described("exit_timing", **dict.fromkeys(CAUSES, timing)))),
        "wording": any_of(TEXT, with_keys(described("wording", **dict.fromkeys(LANGUAGES, TEXT)))),
        "by_programme": any_of(NUMBER, by_name(NUMBER)),
        "one_or_more": any_of(TEXT, list_of(TEXT)),
        "default_status": any_of({"enum": [*STATUSES]}, by_name({"enum": [*STATUSES]})),
        "code": any_of(TEXT, _WHOLE, {"type": "boolean"}),
    }

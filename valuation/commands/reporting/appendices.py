"""The report's appendices on what went in: the settings as they are written, the rows and the files."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from inputs.settings.sections import SCENARIO_SECTIONS, Scenario
from outputs.document import Code, ReportPart, Section, Table
from outputs.language import Language
from valuation.commands import reading_tables
from valuation.commands.reporting.contributions import layer_name
from valuation.commands.reporting.results import MOST_ROWS
from valuation.runs.stored import Stored

_MOST_HASHES = 200
_IN_WORDS_ELSEWHERE = ("name", "description")


def _written(value: Any) -> str:
    """Returns a value as it would be written in the settings file."""
    if isinstance(value, dict):
        entries = (f"{key} = {_written(entry)}" for key, entry in value.items() if entry is not None)
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float) and abs(value) >= 10_000:
        return f"{value:_.2f}".removesuffix(".00")
    return json.dumps(value, ensure_ascii=False)


def _settings(values: Mapping[str, Any]) -> list[tuple[Code, Code]]:
    """Returns the name and the value of each setting that is set, written as in the settings file."""
    return [
        (Code(name), Code(value if isinstance(value, str) else _written(value)))
        for name, value in values.items()
        if value not in (None, [], {})
    ]


def _changes_of(scenario: Mapping[str, Any]) -> Code:
    changes = Scenario.model_validate(scenario).model_dump(exclude={"name"}, exclude_defaults=True)
    for section in changes.keys() & {*SCENARIO_SECTIONS}:
        changes |= {f"{section}.{key}": value for key, value in changes.pop(section).items()}
    return Code("; ".join(f"{key} = {_written(value)}" for key, value in sorted(changes.items())))


def settings(say: Language, values: Mapping[str, Any], purpose: str) -> Section:
    plan, projection = dict(values["plan"]), values["projection"]
    benefits = [
        (
            say.translate_if_known(benefit["name"]),
            Code(
                "; ".join(
                    f"{key} = {text}" for key, text in _settings(benefit) if key not in _IN_WORDS_ELSEWHERE
                )
            ),
        )
        for benefit in plan.pop("benefits")
    ]
    formulas = _settings(plan.pop("formulas"))
    groups: dict[str, list[Any]] = {
        say("Assumptions"): _settings({"valuation_date": values["valuation_date"]} | values["assumptions"]),
        say("Tables"): _settings(values.get("tables", {})),
        say("Plan"): _settings(plan),
        say("Benefits"): benefits + formulas,
        say("Accounts"): _settings(values.get("accounting", {})),
        say("Scenarios"): [
            (scenario["name"], _changes_of(scenario)) for scenario in values.get("scenarios", ())
        ],
    }
    if purpose == "funding":
        layers = [
            layer | {"name": layer_name(say, layer["name"])} for layer in values["funding"].get("layers", ())
        ]
        groups[say("Funding")] = _settings(values["funding"] | {"layers": layers})
        groups[say("Solvency basis")] = _settings(values.get("solvency", {}))
        groups[say("Projection")] = (
            _settings(projection) if projection["years"] or projection["returns"] else []
        )
    text = say(
        "These are the settings that were valued, as the program reads them, so that they can be checked."
    )
    tables = [Table([name, ""], rows, text_columns=2) for name, rows in groups.items() if rows]
    return Section(say("Settings and formulas"), [text, *tables])


def _reading(say: Language, frame: pl.DataFrame) -> Table:
    def cell(column: str, text: str) -> str:
        if column in ("Column", "Read as"):
            return say.message(text) if text.startswith("(") else Code(text)
        return Code(text) if column in ("Table", "Some rates") else say.message(text)

    rows = [[cell(*pair) for pair in row.items()] for row in frame.to_dicts()]
    return Table([*map(say, frame.columns)], rows, text_columns=frame.width)


def inputs(say: Language, stored: Stored, record: Mapping[str, Any]) -> Iterator[Section]:
    rows, hashes = record["rows"], [(Code(name), Code(digest)) for name, digest in record["hashes"].items()]
    parts: list[ReportPart] = [say("{read} rows were read: {valued} valued and {rejected} rejected.", **rows)]
    if rows.get("left"):
        parts.append(say("The other {left} are of people who have left.", **rows))
    if rows["rejected"]:
        first = stored.frame("rejects", MOST_ROWS).select("row", "member_id", "reason").rows()
        if len(first) < rows["rejected"]:
            parts.append(say("The first {count} follow; rejects.parquet has them all.", count=len(first)))
        rejected = [(row, member, say.message(reason)) for row, member, reason in first]
        parts.append(Table([say("Row"), say("Member"), say("Reason")], rejected, text_columns=3))
    for part in reading_tables.parts(record["reading"]) if "reading" in record else ():
        parts.append(say.message(part) if isinstance(part, str) else _reading(say, part))
    yield Section(say("How the inputs were read"), parts)
    text = say("Engine version {version}.", version=record["package_version"])
    if len(hashes) > _MOST_HASHES:
        text += " " + say(
            "The last {count} of {every}; run.json has them all.", count=_MOST_HASHES, every=len(hashes)
        )
    yield Section(
        say("Input hashes"), [text, Table([say("Input"), "SHA-256"], hashes[-_MOST_HASHES:], text_columns=2)]
    )

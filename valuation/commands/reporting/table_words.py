"""Puts a rate or a table of the settings into words."""

from collections.abc import Mapping
from typing import Any

from inputs.tables.loader import shipped_name
from outputs.language import Figure, Language, exact_share, share
from valuation.commands.reporting import results

_SHIPPED = dict.fromkeys(("soa:50013", "soa:50014"), "Tabel Mortalita Indonesia (TMI) 1999")
_MOST_STEPS = 12  # the most entries of a list of rates that one cell shows


def _listed(say: Language, texts: list[str]) -> str:
    and_more = say("and {count} more", count=len(texts) - _MOST_STEPS)
    return "; ".join(texts if len(texts) <= _MOST_STEPS else [*texts[:_MOST_STEPS], and_more])


def _adjusted(say: Language, spec: Mapping[str, Any]) -> str:
    words = [described(say, spec["table"])]
    if "multiplier" in spec:
        words[0] = say(
            "{share} of {table}",
            share=share(spec["multiplier"], 0 if round(spec["multiplier"], 2) == spec["multiplier"] else 2),
            table=words[0],
        )
    if years := spec.get("setback"):
        words.append(
            say("set back by {years} years", years=years)
            if years > 0
            else say("set forward by {years} years", years=-years)
        )
    if "younger" in spec:
        words.append(say("with {table} at younger ages", table=described(say, spec["younger"])))
    if "older" in spec:
        words.append(say("with {table} at older ages", table=described(say, spec["older"])))
    if "improvement" in spec:
        words.append(
            say(
                "improved from {year} by {scale}",
                year=str(spec["base_year"]),
                scale=described(say, spec["improvement"]),
            )
        )
    if "projected_to" in spec:
        words.append(say("up to {year}", year=str(spec["projected_to"])))
    if "minimum" in spec:
        words.append(say("at least {rate}", rate=exact_share(spec["minimum"])))
    return ", ".join(words)


def _linked(say: Language, spec: Mapping[str, Any]) -> str:
    words = [say("the index {name}", name=results.index_name(say, spec["index"]))]
    if "share" in spec:
        words[0] = say("{share} of {table}", share=share(spec["share"], 0), table=words[0])
    words += [say("at least {rate}", rate=exact_share(spec["least"]))] if "least" in spec else []
    words += [say("at most {rate}", rate=exact_share(spec["most"]))] if "most" in spec else []
    words += [say("plus {rate}", rate=described(say, spec["plus"]))] if "plus" in spec else []
    return ", ".join(words)


def described(say: Language, spec: Any, are_rates: bool = True) -> str:
    """Returns a rate or a table of the settings, in words."""
    if isinstance(spec, str):
        return _SHIPPED.get(spec) or shipped_name(spec) or spec
    if not isinstance(spec, dict):
        return say.written(exact_share(spec) if are_rates else Figure(spec, 2))

    def inner(table: Any) -> str:
        return described(say, table, are_rates)

    if "between" in spec:
        steps = {key: value for key, value in spec.items() if key != "between"}
        return say("{table}, with straight lines between", table=inner(steps))
    if "yearly" in spec:
        return say("by year: {rates}", rates=_listed(say, [*map(inner, spec["yearly"])]))
    if "male" in spec:
        male, female = inner(spec["male"]), inner(spec["female"])
        return male if male == female else say("men: {male}; women: {female}", male=male, female=female)
    for key, text in (("by_age", "from age {key}: {rate}"), ("by_service", "from service {key}: {rate}")):
        if key in spec:
            steps_in_order = sorted(spec[key].items(), key=lambda step: int(step[0]))
            return _listed(say, [say(text, key=start, rate=inner(rate)) for start, rate in steps_in_order])
    if "by" in spec:
        cases = spec["cases"] | ({say("others"): spec["otherwise"]} if "otherwise" in spec else {})
        listed = _listed(say, [f"{value} ({inner(case)})" for value, case in cases.items()])
        return say("by {column}: {cases}", column=spec["by"], cases=listed)
    if "blend" in spec:
        return " + ".join(
            say("{share} of {table}", share=share(part["weight"]), table=inner(part["table"]))
            for part in spec["blend"]
        )
    if "file" in spec:
        return ", ".join(spec[key] for key in ("file", "sheet", "column") if key in spec)
    if "spot" in spec:
        return (
            say("a yield curve")
            if isinstance(spec["spot"], list)
            else say("the yield curve in {file}", file=inner(spec["spot"]))
        )
    if "formula" in spec:
        return say("by a formula, which the appendix gives")
    return _linked(say, spec) if "index" in spec else _adjusted(say, spec)

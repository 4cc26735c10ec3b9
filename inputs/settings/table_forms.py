"""Checks how a table is written in the settings, and gives it one plain shape."""

import math
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

from inputs import limits
from inputs.errors import shown, suggestion
from inputs.tables.table import RATES, UNITS

# A number, a reference, or a dict with one of the sets of keys below.
TableSpec = Any
_INNER_TABLES = ("table", "younger", "older", "improvement")
_ADJUSTMENTS = (*_INNER_TABLES, "multiplier", "setback", "base_year", "projected_to", "minimum")
_BY_CLASS, _PART_OF_FILE = ("by", "cases", "otherwise"), ("file", "sheet", "column", "unit", "rates", "sex")
_KEYS = (
    "by_age",
    "by_service",
    "male",
    "female",
    "formula",
    "blend",
    "between",
    *_ADJUSTMENTS,
    *_BY_CLASS,
    *_PART_OF_FILE,
)
_RANGES = {
    "multiplier": (0, 100),
    "minimum": (-1, limits.AMOUNT),
    "setback": (-50, 50),
    "base_year": (1800, 2300),
    "projected_to": (1800, 2300),
}


def is_frame(value: Any) -> bool:
    """Whether this is a Polars, pandas or Arrow table."""
    return any(hasattr(type(value), name) for name in ("__arrow_c_stream__", "collect_schema", "iloc"))


def refuse_frame(value: Any) -> None:
    """Refuses a frame or a NumPy array, so that it is not reported as a wrong number or name."""
    if is_frame(value) or getattr(value, "ndim", 0) > 0:
        raise ValueError(
            f"this is a {type(value).__name__} in memory, which this setting cannot hold. A frame may stand "
            "only in place of the file of a table, a curve or paths of returns. Give numbers, or a "
            "file's path."
        )


def checked_number(value: Any, place: str) -> float:
    refuse_frame(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -math.inf < float(value) < math.inf
    ):
        raise ValueError(f"{place} must be a number, not {shown(value)}. Write 5% as 0.05, without quotes.")
    return float(value)


def checked_spec(spec: Any, depth: int = 0) -> TableSpec:
    """Returns a table's setting in its plain shape, or raises a ValueError that says what is wrong."""
    if isinstance(spec, str | os.PathLike):
        return os.fspath(spec)
    if not isinstance(spec, Mapping):
        return checked_number(spec, 'a table that is not a file, "soa:ID" or {...}')
    if depth > limits.TABLE_NESTING:
        raise ValueError(f"tables nest deeper than the limit of {limits.TABLE_NESTING}. Flatten them.")
    for key in spec:
        if key not in _KEYS:
            raise ValueError(f"unknown key {shown(key)}. {suggestion(str(key), _KEYS)}")
    keys = set(spec)
    if "between" in keys:
        return _checked_interpolated(spec, depth)
    if keys == {"male", "female"}:
        return {sex: checked_spec(spec[sex], depth + 1) for sex in ("male", "female")}
    if keys in ({"by_age"}, {"by_service"}):
        return {key: _bands(spec[key], key) for key in keys}
    if "table" in keys and keys <= set(_ADJUSTMENTS):
        return _adjusted(spec, depth)
    if {"by", "cases"} <= keys <= set(_BY_CLASS):
        return _by_class(spec, depth)
    if "file" in keys and keys <= set(_PART_OF_FILE):
        return checked_part(spec)
    if keys == {"blend"}:
        return {"blend": _blend(spec["blend"], depth)}
    if keys == {"formula"}:
        if not isinstance(spec["formula"], str):
            raise ValueError(f"formula is {shown(spec['formula'])}. Put the formula in quotes.")
        return dict(spec)
    raise ValueError(
        f"the keys {', '.join(sorted(keys)) or '(none)'} do not make a table. Give both male and female, "
        "or by and cases, or table with its adjustments, "
        "or one of by_age, by_service, blend, formula and file."
    )


def _checked_interpolated(spec: Mapping[str, Any], depth: int) -> dict[str, Any]:
    table = {key: value for key, value in spec.items() if key != "between"}
    if spec["between"] != "linear":
        raise ValueError(
            f'between is {shown(spec["between"])}. Write between = "linear" for straight lines. '
            "Without it, each value holds until the next key."
        )
    if not table.keys() & {"by_age", "by_service", "file"}:
        raise ValueError("between must stand beside by_age, by_service or file. Move it into that table.")
    return checked_spec(table, depth) | {"between": "linear"}


def checked_named(spec: Any) -> TableSpec:
    """Checks a table under [tables], which formulas read. It may also be a series by calendar year."""
    if not isinstance(spec, Mapping) or "by_year" not in spec:
        return checked_spec(spec)
    if "between" in spec:
        raise ValueError(
            "a series by year holds each value for its whole year. Remove between, or write "
            "interpolate(year(), {...}) in a formula."
        )
    years, growth = spec["by_year"], checked_number(spec.get("growth", 0), "growth")
    if set(spec) - {"by_year", "growth"} or not isinstance(years, Mapping) or not years:
        raise ValueError("a series is written { by_year = { 2026 = 1000 }, growth = 0.03 }. Correct it.")
    for year in years:
        if not str(year).isdecimal() or not 1800 <= int(year) <= 2300:
            raise ValueError(f"by_year has the key {shown(year)}. Use calendar years from 1800 to 2300.")
    if not -0.5 <= growth < 1:
        raise ValueError(f"growth is {growth:g}. Give a fraction from -0.5 to below 1.")
    values = {str(int(year)): checked_number(value, f"by_year.{year}") for year, value in years.items()}
    return {"by_year": values, "growth": growth}


def nested_tables(spec: TableSpec) -> Iterator[TableSpec]:
    """Yields the table's setting, and then that of every table nested in it."""
    yield spec
    if isinstance(spec, dict):
        inner = [spec[key] for key in ("male", "female", "otherwise", "plus", *_INNER_TABLES) if key in spec]
        inner += [*spec.get("cases", {}).values(), *(part["table"] for part in spec.get("blend", ()))]
        for table in inner:
            yield from nested_tables(table)


def checked_part(spec: Mapping[str, Any]) -> dict[str, str]:
    """Checks a setting that names a file, and perhaps its sheet, column or unit."""
    for key, value in spec.items():
        if key not in _PART_OF_FILE:
            raise ValueError(f"unknown key {shown(key)}. {suggestion(str(key), _PART_OF_FILE)}")
        refuse_frame(value)
        if not isinstance(value, str | os.PathLike) or not os.fspath(value):
            raise ValueError(f"{key} is {shown(value)}. Give it as text, in quotes.")
    if "file" not in spec:
        raise ValueError('file is missing. Add file = "NAME".')
    for key, choices in (("unit", [*UNITS]), ("rates", RATES), ("sex", ["either"])):
        if key in spec and spec[key] not in choices:
            raise ValueError(
                f"the {key} {shown(spec[key])} is not known. {suggestion(str(spec[key]), choices)}"
            )
    return {key: os.fspath(value) for key, value in spec.items()}


def _by_class(spec: Mapping[str, Any], depth: int) -> dict[str, Any]:
    column, cases = spec["by"], spec["cases"]
    if not isinstance(column, str) or not column:
        raise ValueError(f'by is {shown(column)}. Give the name of a census column, such as by = "class".')
    if not isinstance(cases, Mapping) or not cases:
        raise ValueError("cases needs a table for each value of the column, such as { A = 0.05, B = 0.03 }.")
    checked = {
        "by": column,
        "cases": {str(value).strip(): checked_spec(cases[value], depth + 1) for value in cases},
    }
    return checked | (
        {"otherwise": checked_spec(spec["otherwise"], depth + 1)} if "otherwise" in spec else {}
    )


def _blend(parts: Any, depth: int) -> list[dict[str, Any]]:
    if (
        not isinstance(parts, list | tuple)
        or not 1 <= len(parts) <= limits.BLENDED_TABLES
        or any(not isinstance(part, Mapping) or set(part) != {"table", "weight"} for part in parts)
    ):
        raise ValueError(
            f"blend needs a list of 1 to {limits.BLENDED_TABLES} parts. "
            "Write each as { table = TABLE, weight = 0.5 }."
        )
    weights = [checked_number(part["weight"], "weight") for part in parts]
    if min(weights) < 0 or abs(sum(weights) - 1) > 1e-6:
        raise ValueError(
            f"the weights of the blend, {shown(weights)}, add up to {sum(weights):g}. "
            "Give weights of 0 or more that add up to 1; multiplier scales a table."
        )
    return [
        {"table": checked_spec(part["table"], depth + 1), "weight": weight}
        for part, weight in zip(parts, weights, strict=True)
    ]


def _bands(bands: Any, name: str) -> dict[str, float]:
    refuse_frame(bands)
    if not isinstance(bands, Mapping) or not bands:
        raise ValueError(f"{name} needs rates by whole years, such as {{ 0 = 0.08, 31 = 0.05 }}.")
    checked = {}
    for key, rate in bands.items():
        if not str(key).isdecimal() or int(key) > limits.AGE or str(int(key)) in checked:
            raise ValueError(
                f"{name} has the key {shown(key)}. Use each whole year from 0 to {limits.AGE} at most once."
            )
        checked[str(int(key))] = checked_number(rate, f"{name}.{key}")
    return checked


def _adjusted(spec: Mapping[str, Any], depth: int) -> dict[str, Any]:
    checked = {key: checked_spec(spec[key], depth + 1) for key in _INNER_TABLES if key in spec}
    for key, (low, high) in _RANGES.items():
        if key in spec:
            value = checked_number(spec[key], key)
            whole = key not in ("multiplier", "minimum")
            if not low <= value <= high or (whole and not value.is_integer()):
                kind = "whole number" if whole else "number"
                raise ValueError(f"{key} is {value:g}. Give a {kind} from {low:g} to {high:g}.")
            checked[key] = int(value) if whole else value
    if ("improvement" in spec) != ("base_year" in spec) or (
        "projected_to" in spec and "improvement" not in spec
    ):
        raise ValueError(
            "improvement and base_year go together, and projected_to needs both. Add the missing one."
        )
    return checked

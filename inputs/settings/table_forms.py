"""Checks how a table is written in the settings, and gives it one plain shape."""

import math
import numbers
import os
from collections.abc import Mapping
from typing import Any

from inputs import limits
from inputs.errors import shown, suggestion

# A number, a reference, or a dict with one of the sets of keys below.
TableSpec = Any
_ADJUSTMENTS = ("table", "multiplier", "setback", "improvement", "base_year", "projected_to")
_KEYS = ("by_age", "by_service", "male", "female", *_ADJUSTMENTS)
_RANGES = {
    "multiplier": (0, 100),
    "setback": (-50, 50),
    "base_year": (1800, 2300),
    "projected_to": (1800, 2300),
}


def checked_number(value: Any, place: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -math.inf < float(value) < math.inf
    ):
        raise ValueError(f"{place} must be a number, not {shown(value)}. Write 5% as 0.05, without quotes.")
    return float(value)


def checked_spec(spec: Any, depth: int = 0) -> TableSpec:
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
    if keys == {"male", "female"}:
        return {sex: checked_spec(spec[sex], depth + 1) for sex in ("male", "female")}
    if keys in ({"by_age"}, {"by_service"}):
        return {key: _bands(spec[key], key) for key in keys}
    if "table" in keys and keys <= set(_ADJUSTMENTS):
        return _adjusted(spec, depth)
    raise ValueError(
        f"the keys {', '.join(sorted(keys)) or '(none)'} do not make a table. "
        "Give both male and female, or by_age, or by_service, or table with its adjustments."
    )


def _bands(bands: Any, name: str) -> dict[str, float]:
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
    checked = {key: checked_spec(spec[key], depth + 1) for key in ("table", "improvement") if key in spec}
    for key, (low, high) in _RANGES.items():
        if key in spec:
            value = checked_number(spec[key], key)
            if not low <= value <= high or (key != "multiplier" and not value.is_integer()):
                kind = "number" if key == "multiplier" else "whole number"
                raise ValueError(f"{key} is {value:g}. Give a {kind} from {low} to {high}.")
            checked[key] = value if key == "multiplier" else int(value)
    if ("improvement" in spec) != ("base_year" in spec) or (
        "projected_to" in spec and "improvement" not in spec
    ):
        raise ValueError(
            "improvement and base_year go together, and projected_to needs both. Add the missing one."
        )
    return checked

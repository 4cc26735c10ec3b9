"""Checks how an index, and a rise that follows one, are written."""

from collections.abc import Mapping
from typing import Any

from inputs import limits
from inputs.errors import shown, suggestion
from inputs.settings.table_forms import checked_number, checked_spec

_OF_INDEX = ("yearly", "last_year")
_OF_RISE = ("index", "share", "least", "most", "plus")


def checked_rate(value: Any, name: str = "this") -> float:
    rate = checked_number(value, name)
    if not -0.5 <= rate < 1:
        owner = "" if name == "this" else f"{name} = "
        raise ValueError(
            f"{owner}{rate:g} would be {rate:.0%} a year. "
            f"Rates are fractions: write {rate:g}% as {rate / 100:g}."
        )
    return rate


def checked_index(value: Any) -> Any:
    """Returns a checked index: one yearly rate, or a dict with `yearly` rates and perhaps `last_year`."""
    if not isinstance(value, Mapping | list | tuple):
        if 1 <= checked_number(value, "this") < 1.5:
            raise ValueError(f"{value:g} looks like a level. Give the yearly rise as a fraction: 3% is 0.03.")
        return checked_rate(value)
    fields = value if isinstance(value, Mapping) else {}
    for key in fields.keys() - _OF_INDEX:
        raise ValueError(f"unknown key {shown(key)}. {suggestion(str(key), _OF_INDEX)}")
    rates = fields.get("yearly")
    if not isinstance(rates, list | tuple) or not 1 <= len(rates) <= limits.INDEX_YEARS:
        raise ValueError(
            f"{shown(value)} is not an index. Give one yearly rate, such as 0.03, or from 1 to "
            f"{limits.INDEX_YEARS} rates in turn, as {{ yearly = [0.05, 0.04, 0.03] }}."
        )
    last_year = {"last_year": checked_rate(fields["last_year"], "last_year")} if "last_year" in fields else {}
    return {"yearly": [checked_rate(rate) for rate in rates]} | last_year


def checked_rise(value: Any, plus_is_table: bool = False) -> Any:
    """Returns a checked rise: a rate, or a dict that links it to an index.

    With `plus_is_table`, as for pay, `plus` may be a table of further rises.
    """
    if isinstance(value, str) and value.isidentifier():
        raise ValueError(f'{shown(value)} is not a rate. To follow an index, write {{ index = "{value}" }}.')
    if not isinstance(value, Mapping):
        return checked_rate(value)
    if "yearly" in value:
        raise ValueError(
            "rates that change by year are an index. Give them a name under [assumptions.indices], "
            'and write { index = "NAME" } here.'
        )
    for key in value.keys() - _OF_RISE:
        raise ValueError(f"unknown key {shown(key)}. {suggestion(str(key), _OF_RISE)}")
    if not isinstance(value.get("index"), str):
        raise ValueError('index is missing, or is not a name. Write { index = "cpi" }, or give one rate.')
    rise = {"index": value["index"]} | {
        key: checked_rate(value[key], key) for key in ("least", "most") if key in value
    }
    if rise.get("least", -1) > rise.get("most", 1):
        raise ValueError(f"least is {rise['least']:g}, which is above most, {rise['most']:g}. Swap them.")
    if "share" in value:
        rise["share"] = share = checked_number(value["share"], "share")
        if not 0 <= share <= limits.INDEX_SHARE:
            raise ValueError(
                f"share is {share:g}. Give a fraction from 0 to {limits.INDEX_SHARE}: half is 0.5."
            )
    if "plus" in value:
        rise["plus"] = checked_spec(value["plus"]) if plus_is_table else checked_rate(value["plus"], "plus")
    return rise


def is_linked(value: Any) -> bool:
    """Whether a checked setting follows an index."""
    return isinstance(value, dict) and "index" in value

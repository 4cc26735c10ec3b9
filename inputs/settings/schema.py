"""The JSON Schema of the settings, for editors. It is made from the sections, so no key is missing."""

import functools
import tomllib
import typing
from collections.abc import Iterator
from importlib import resources
from typing import Any, Literal

from inputs.settings import schema_forms
from inputs.settings.schema_forms import TEXT, Schema, any_of, by_name, list_of, reference, with_keys
from inputs.settings.section import keys_of, kind_at, unwrapped
from inputs.settings.sections import Settings

_TYPES = {str: "string", float: "number", int: "integer", bool: "boolean"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum"}
_ALWAYS_LISTS = ("funding.past_gains", "projection.returns")  # any other list may be given as one entry


@functools.cache
def _descriptions() -> dict[str, dict[str, str]]:
    return tomllib.loads(resources.files("inputs.settings").joinpath("descriptions.toml").read_text("utf-8"))


def _bounds(kind: Any) -> Iterator[tuple[str, float]]:
    """Of a number, from wherever in its type they are given."""
    for mark in getattr(kind, "__metadata__", ()):
        for limit in getattr(mark, "metadata", [mark]):
            yield from ((name, getattr(limit, own)) for own, name in _BOUNDS.items() if hasattr(limit, own))
    if typing.get_args(kind):
        yield from _bounds(typing.get_args(kind)[0])


def _needed(section: Any) -> list[str]:
    return [key for key, field in section.model_fields.items() if field.is_required()]


def _of_section(section: Any, place: str) -> Schema:
    """A scenario's `assumptions` and `plan` take the descriptions of the run's own."""
    heading, keys = place.removeprefix("scenarios.") or "top", {}
    for key, field in section.model_fields.items():
        own = _of_type(kind_at(section, key), f"{place}.{key}".lstrip("."))
        # TOML has no null, but a dict and run.json have.
        if field.default is None or type(None) in typing.get_args(field.annotation):
            own = any_of(*own.get("anyOf", [own]), {"type": "null"})
        if isinstance(field.default, str | float | int) and not place.startswith("scenarios."):
            own |= {"default": field.default}
        keys[key] = own | {"description": _descriptions()[heading][key]}
    return with_keys(keys)


def _of_type(kind: Any, place: str) -> Schema:
    container, form = unwrapped(kind)
    if form:
        return reference(form)
    if keys_of(container):
        return _of_section(container, place)
    origin, arguments = typing.get_origin(container), typing.get_args(container)
    if origin is Literal:
        return {"enum": [*arguments]}
    if origin is dict:
        names = (
            {"propertyNames": _of_type(arguments[0], place)}
            if typing.get_origin(arguments[0]) is Literal
            else {}
        )
        return by_name(_of_type(arguments[1], place)) | names
    if origin is not list:
        return {"type": _TYPES[container], **dict(_bounds(kind))}
    entry = _of_type(arguments[0], place)
    if keys_of(arguments[0]):
        # A layer above may change an entry by its name.
        return any_of(list_of(entry | {"required": _needed(arguments[0])}), by_name(entry))
    return list_of(entry) if place in _ALWAYS_LISTS else any_of(entry, list_of(entry))


def of_settings() -> Schema:
    top, schema = _descriptions()["top"], _of_section(Settings, "")
    schema["properties"] = {
        "extends": TEXT | {"description": top["extends"]},
        "unset": reference("one_or_more") | {"description": top["unset"]},
    } | schema["properties"]
    needed = {
        key: {"description": top[key], "required": _needed(kind_at(Settings, key))}
        for key in _needed(Settings)
        if keys_of(kind_at(Settings, key))
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Settings of a pension valuation",
        **schema,
        # A file that extends another need give nothing itself.
        "if": {"required": ["extends"]},
        "else": {"required": _needed(Settings), "properties": needed},
        "$defs": schema_forms.definitions(_descriptions()),
    }


def settable_keys() -> list[str]:
    """The dotted key of each setting that is not inside a list or under a name of the user's."""
    inner = {section: keys_of(kind_at(Settings, section)) for section in keys_of(Settings)}
    return [
        "valuation_date",
        "unset",
        *(f"{section}.{key}" for section, keys in inner.items() for key in keys),
    ]

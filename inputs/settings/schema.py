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
    """Yields the bounds of a numeric type as JSON Schema keywords, from every level of its annotations."""
    for mark in getattr(kind, "__metadata__", ()):
        for limit in getattr(mark, "metadata", [mark]):
            yield from (
                (name, getattr(limit, attribute))
                for attribute, name in _BOUNDS.items()
                if hasattr(limit, attribute)
            )
    if typing.get_args(kind):
        yield from _bounds(typing.get_args(kind)[0])


def _required_keys(section: Any) -> list[str]:
    return [key for key, field in section.model_fields.items() if field.is_required()]


def _section_schema(section: Any, place: str) -> Schema:
    """Returns the schema of a section, with each key's description and default.

    A scenario's `assumptions` and `plan` take the descriptions of the run's own sections.
    """
    heading, keys = place.removeprefix("scenarios.") or "top", {}
    for key, field in section.model_fields.items():
        schema = _type_schema(kind_at(section, key), f"{place}.{key}".lstrip("."))
        # TOML has no null, but a dict and run.json have.
        if field.default is None or type(None) in typing.get_args(field.annotation):
            schema = any_of(*schema.get("anyOf", [schema]), {"type": "null"})
        if isinstance(field.default, str | float | int) and not place.startswith("scenarios."):
            schema |= {"default": field.default}
        keys[key] = schema | {"description": _descriptions()[heading][key]}
    return with_keys(keys)


def _type_schema(kind: Any, place: str) -> Schema:
    container, form = unwrapped(kind)
    if form:
        return reference(form)
    if keys_of(container):
        return _section_schema(container, place)
    origin, arguments = typing.get_origin(container), typing.get_args(container)
    if origin is Literal:
        return {"enum": [*arguments]}
    if origin is dict:
        names = (
            {"propertyNames": _type_schema(arguments[0], place)}
            if typing.get_origin(arguments[0]) is Literal
            else {}
        )
        return by_name(_type_schema(arguments[1], place)) | names
    if origin is not list:
        return {"type": _TYPES[container], **dict(_bounds(kind))}
    entry = _type_schema(arguments[0], place)
    if keys_of(arguments[0]):
        # A layer above may change an entry by its name.
        return any_of(list_of(entry | {"required": _required_keys(arguments[0])}), by_name(entry))
    return list_of(entry) if place in _ALWAYS_LISTS else any_of(entry, list_of(entry))


def of_settings() -> Schema:
    top, schema = _descriptions()["top"], _section_schema(Settings, "")
    schema["properties"] = {
        "extends": TEXT | {"description": top["extends"]},
        "unset": reference("one_or_more") | {"description": top["unset"]},
    } | schema["properties"]
    needed = {
        key: {"description": top[key], "required": _required_keys(kind_at(Settings, key))}
        for key in _required_keys(Settings)
        if keys_of(kind_at(Settings, key))
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Settings of a pension valuation",
        **schema,
        # A file that extends another need give nothing itself.
        "if": {"required": ["extends"]},
        "else": {"required": _required_keys(Settings), "properties": needed},
        "$defs": schema_forms.definitions(_descriptions()),
    }


def settable_keys() -> list[str]:
    """Returns the dotted key of each setting that is not inside a list or under a name of the user's."""
    inner = {section: keys_of(kind_at(Settings, section)) for section in keys_of(Settings)}
    return [
        "valuation_date",
        "unset",
        *(f"{section}.{key}" for section, keys in inner.items() for key in keys),
    ]

"""What every section of the settings has in common, and how to find the type of the value at a key."""

import types
import typing
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    # Nested sections are built once, as part of the whole, which keeps start-up short.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Form(NamedTuple):
    """Marks a type whose annotation does not show how its values are written, such as a table.

    `name` is the form's definition in the JSON Schema. A form with a `section` holds changes to that section.
    """

    name: str
    section: Any = None


def unwrapped(kind: Any) -> tuple[Any, str | None]:
    """Returns a type without its annotations and its `| None`, and the name of its form if it has one."""
    while (origin := typing.get_origin(kind)) in (Annotated, typing.Union, types.UnionType):
        kind, *marks = typing.get_args(kind)
        for form in (mark for mark in marks if origin is Annotated and isinstance(mark, Form)):
            return (form.section, None) if form.section else (Any, form.name)
    return kind, None


def keys_of(kind: Any) -> list[str]:
    """Returns the keys of a section's type. Any other type has none."""
    return [*getattr(unwrapped(kind)[0], "model_fields", ())]


def kind_at(kind: Any, *keys: Any) -> Any:
    """Returns the type of the value that these keys lead to. It is `Any` in a table or for an unknown key."""
    for key in keys:
        container = unwrapped(kind)[0]
        if typing.get_origin(container) in (dict, list):
            kind = typing.get_args(container)[-1]
        else:
            kind = container.model_fields[key].rebuild_annotation() if key in keys_of(container) else Any
    return kind

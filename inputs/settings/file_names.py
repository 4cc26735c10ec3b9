"""Finds the names of files in settings that have not been checked yet."""

import os
import posixpath
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from inputs import limits
from inputs.files.paths import scheme_of
from inputs.settings.section import kind_at, unwrapped
from inputs.settings.sections import Settings
from inputs.settings.table_forms import is_frame
from inputs.settings.values import is_figure

# Takes a value that may name a file, and the name of its setting's form. Returns the value to put there.
_Change = Callable[[Any, str], Any]
_FORMS_WITH_FILES = ("table", "named_table", "salary_growth", "interest", "table_file", "census_file")
_HOLD_ONE_TABLE = (
    "male",
    "female",
    "otherwise",
    "plus",
    "table",
    "younger",
    "older",
    "improvement",
    "file",
    "spot",
)
_HOLD_MANY_TABLES = ("cases", "blend")


def _map_entries(entries: Any, change: Callable[[Any, Any], Any]) -> Any:
    """Returns a dict or a list with each entry replaced by `change(key, entry)`. Other values are kept."""
    if isinstance(entries, Mapping):
        return {key: change(key, entry) for key, entry in entries.items()}
    return [change(*pair) for pair in enumerate(entries)] if isinstance(entries, list | tuple) else entries


def _change_in_table(spec: Any, form: str, change: _Change, depth: int = 0) -> Any:
    """Returns a table's setting with `change` applied wherever a file may be named in it."""

    def inner(_key: Any, table: Any) -> Any:
        return _change_in_table(table, form, change, depth + 1)

    def part(key: Any, value: Any) -> Any:
        if key in _HOLD_MANY_TABLES:
            return _map_entries(value, inner)
        return inner(key, value) if key in _HOLD_ONE_TABLE else value

    if not isinstance(spec, Mapping):
        return change(spec, form)
    # A deeper table is refused when it is checked. Each level of a blend is two levels here.
    return _map_entries(spec, part) if depth <= 2 * limits.TABLE_NESTING + 2 else spec


def _change_file_names(value: Any, kind: Any, change: _Change) -> Any:
    """Returns a value of the type `kind` with `change` applied wherever a file may be named in it."""
    container, form = unwrapped(kind)
    # Only a curve, which is a dict, can name a file of interest.
    if form in _FORMS_WITH_FILES and (form != "interest" or isinstance(value, Mapping)):
        return _change_in_table(value, str(form), change)
    if container is Any:
        return value
    return _map_entries(value, lambda key, entry: _change_file_names(entry, kind_at(kind, key), change))


def joined(folder: str, name: str, root: Path) -> str:
    """Returns the path of `name` within `folder`. The folder and the result are relative to `root`.

    A `..` stays in the path if it follows a symbolic link, since removing it would lead elsewhere.
    """
    path = posixpath.join(folder, name)
    short = posixpath.normpath(path)
    is_same = "\0" not in path and os.path.realpath(root / short) == os.path.realpath(root / path)
    return short if is_same else path


def within_folder(raw: Mapping[str, Any], folder: str, root: Path) -> dict[str, Any]:
    """Returns the settings with `folder` put before each relative name of a file."""

    def moved(name: Any, _form: str) -> Any:
        if not isinstance(name, str | os.PathLike) or is_figure(text := os.fspath(name)):
            return name
        stays = text.lower().startswith("soa:") or scheme_of(text) or os.path.isabs(text)  # noqa: PTH117
        return text if stays else joined(folder, text, root)

    return _change_file_names(raw, Settings, moved)


def without_frames(raw: Mapping[str, Any], name_for: Callable[[Any], str]) -> dict[str, Any]:
    """Returns the settings with a name in place of each frame that stands for a table's file."""
    return _change_file_names(
        raw,
        Settings,
        lambda value, form: name_for(value) if is_frame(value) and form != "census_file" else value,
    )

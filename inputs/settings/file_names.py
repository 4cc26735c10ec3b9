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

# Takes what stands where a file may be named, and the name of its setting's form.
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


def _each(entries: Any, change: Callable[[Any, Any], Any]) -> Any:
    """A dict or a list, with each entry replaced by `change(key, entry)`."""
    if isinstance(entries, Mapping):
        return {key: change(key, entry) for key, entry in entries.items()}
    return [change(*pair) for pair in enumerate(entries)] if isinstance(entries, list | tuple) else entries


def _in_table(spec: Any, form: str, change: _Change, depth: int = 0) -> Any:
    def inner(_key: Any, table: Any) -> Any:
        return _in_table(table, form, change, depth + 1)

    def part(key: Any, value: Any) -> Any:
        if key in _HOLD_MANY_TABLES:
            return _each(value, inner)
        return inner(key, value) if key in _HOLD_ONE_TABLE else value

    if not isinstance(spec, Mapping):
        return change(spec, form)
    # A deeper table is refused when it is checked. Each level of a blend is two levels here.
    return _each(spec, part) if depth <= 2 * limits.TABLE_NESTING + 2 else spec


def _changed(value: Any, kind: Any, change: _Change) -> Any:
    container, form = unwrapped(kind)
    # Only a curve, which is a dict, can name a file of interest.
    if form in _FORMS_WITH_FILES and (form != "interest" or isinstance(value, Mapping)):
        return _in_table(value, str(form), change)
    if container is Any:
        return value
    return _each(value, lambda key, entry: _changed(entry, kind_at(kind, key), change))


def joined(folder: str, name: str, root: Path) -> str:
    """Both are relative to `root`. A `..` stays in the path if it follows a link, and so leads elsewhere."""
    path = posixpath.join(folder, name)
    short = posixpath.normpath(path)
    is_same = "\0" not in path and os.path.realpath(root / short) == os.path.realpath(root / path)
    return short if is_same else path


def within_folder(raw: Mapping[str, Any], folder: str, root: Path) -> dict[str, Any]:
    """The same settings, with this folder put before each relative name of a file."""

    def moved(name: Any, _form: str) -> Any:
        if not isinstance(name, str | os.PathLike) or is_figure(text := os.fspath(name)):
            return name
        stays = text.lower().startswith("soa:") or scheme_of(text) or os.path.isabs(text)  # noqa: PTH117
        return text if stays else joined(folder, text, root)

    return _changed(raw, Settings, moved)


def without_frames(raw: Mapping[str, Any], name_for: Callable[[Any], str]) -> dict[str, Any]:
    """The same settings, with a name in place of each frame that stands for a table's file."""
    return _changed(
        raw,
        Settings,
        lambda given, form: name_for(given) if is_frame(given) and form != "census_file" else given,
    )

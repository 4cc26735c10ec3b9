"""Finds what a layer drops of the one below it, where it may have meant to change only a part."""

from collections.abc import Iterator, Mapping
from typing import Any

from inputs.errors import quoted, shown
from inputs.settings.layers import Key, place_of
from inputs.settings.section import kind_at, unwrapped
from inputs.settings.sections import Settings

_MOST_LISTED = 10
_NAMED_BY_USER = ("assumptions.indices", "plan.formulas", "plan.balances", "plan.bases", "tables")


def _value_at(settings: Any, place: str) -> Any:
    for step in place.split("."):
        settings = settings.get(step) if isinstance(settings, Mapping) else None
    return settings


def _with_text_keys(value: Any) -> dict[str, Any]:
    return {str(key): entry for key, entry in value.items()} if isinstance(value, Mapping) else {}


def _by_name(entries: Any) -> dict[str, Any]:
    """Returns entries as a dict: a list of sections by their names, and any dict by its keys as text."""
    is_list = isinstance(entries, list | tuple)
    return (
        {str(entry.get("name")): entry for entry in entries if isinstance(entry, Mapping)}
        if is_list
        else _with_text_keys(entries)
    )


def _parts_dropped(under: Any, over: Any) -> Iterator[str]:
    """Yields the parts of the table `under` that are lost when `over` replaces it.

    It does so only if `over` is a part of the old table, or one band. Anything else is plainly another table.
    """
    old, new = _with_text_keys(under), _with_text_keys(over)
    if new and (new.keys() <= old.keys() or (len(new) == 1 and next(iter(new)).isdecimal())):
        for name, part in old.items():
            yield from (
                (f"{name}.{inner}" for inner in _parts_dropped(part, new[name])) if name in new else [name]
            )


def _dropped(under: Any, over: Any, kind: Any, key: Key) -> Iterator[tuple[Key, list[str]]]:
    """Yields the key of each value that loses parts or benefits under `over`, with their names."""
    if unwrapped(kind)[0] is Any:
        if parts := [*_parts_dropped(under, over)]:
            yield key, parts
        return
    old, new = _by_name(under), _by_name(over)
    if key == ("plan", "benefits") and (lost := [name for name in old if name not in new]):
        yield key, lost
    for name in (name for name in old if name in new and key != ("scenarios",)):
        yield from _dropped(old[name], new[name], kind_at(kind, name), (*key, name))


def doubts(below: Mapping[str, Any], joined: Mapping[str, Any]) -> Iterator[str]:
    """Yields a warning for each value of `below` whose parts are missing from the `joined` settings.

    What `unset` names must already have been removed from `below`.
    """
    for key, names in _dropped(below, joined, Settings, ()):
        place, listed = place_of(key), ", ".join(map(shown, names[:_MOST_LISTED]))
        if key == ("plan", "benefits"):
            yield (
                f"A whole list of benefits replaces the one below it, so these are not valued: {listed}. "
                'If that is meant, write unset = ["plan.benefits"]. To change or add one benefit, write '
                "[plan.benefits.NAME]."
            )
        else:
            yield (
                f"{place} replaces the value below it whole, so these parts of that value are dropped: "
                f"{listed}. To keep them, repeat them. If it is meant, write unset = {quoted([place])}."
            )


def names_given(below: Mapping[str, Any], joined: Mapping[str, Any]) -> frozenset[str]:
    """Returns the places of the formulas, tables and the like that the upper layers add or change."""
    return frozenset(
        f"{place}.{name}"
        for place in _NAMED_BY_USER
        for name, value in _with_text_keys(_value_at(joined, place)).items()
        if repr(value) != repr(_with_text_keys(_value_at(below, place)).get(name))
    )

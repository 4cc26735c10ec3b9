"""Lays settings over other settings: a file over the one that it extends, an override, or a scenario."""

import re
import tomllib
import typing
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from inputs.errors import InputError, quoted, shown, suggestion
from inputs.settings.section import keys_of, kind_at, unwrapped

# The steps to a setting. A number is a place in a list, from 1.
Key = tuple[str | int, ...]
_NAME = r""""[^"]*"|'[^']*'|[^.\[\]="']+"""
_KEY = re.compile(rf"(?:{_NAME})(?:\s*\.\s*(?:{_NAME})|\[\d{{1,6}}\])*")
_SEXES = {"male", "female"}
_MOST_STEPS = 40


class LayerError(ValueError):
    """A layer names something that is not there. The caller adds the layer's name to the message."""


class CommandLine(dict[str, Any]):
    """Overrides that were given with `--set`, which their errors then name."""


def key_of(text: Any) -> Key:
    """Reads a key such as `plan.benefits[2].amount` or `census.columns."pay grade"`."""
    steps = (
        re.findall(rf"\[(\d+)\]|\s*({_NAME})", text)
        if isinstance(text, str) and _KEY.fullmatch(text.strip())
        else []
    )
    if not 1 <= len(steps) <= _MOST_STEPS:
        raise LayerError(f"{shown(text)} is not the key of a setting. Write it as assumptions.interest.")
    return tuple(
        int(place) if place else name[1:-1] if name[0] in "\"'" else name.strip() for place, name in steps
    )


def place_of(key: Iterable[str | int]) -> str:
    """Returns a key as text, such as `plan.benefits[2].amount`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in key).lstrip(".")


def from_command_line(assignments: Iterable[str]) -> CommandLine:
    """Returns the overrides that `--set KEY=VALUE` arguments give.

    Each value is TOML. Plain text needs no quotes, since a shell removes them.
    """
    overrides = CommandLine()
    for assignment in assignments:
        match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", assignment, re.DOTALL)
        if not match or not match[2].strip():
            raise InputError(
                f"--set {shown(assignment.partition('=')[0])} has no value. "
                "Write it as --set assumptions.interest=0.065."
            )
        key, text = match[1].strip(), match[2].strip()
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError) as error:
            if text[0] in "[{\"'":
                raise InputError(
                    f"--set {shown(key)}: the value is not valid TOML: {error}. "
                    """Put the whole argument in single quotes, as in --set 'output.group_by=["unit"]'."""
                ) from None
            value = text
        overrides.pop(key, None)  # so that it takes effect in the order given
        overrides[key] = value
    return overrides


def _index_in(entries: Sequence[Any], step: str | int, key: Key) -> int:
    """Returns the index of the list's entry that a step picks, by its position from 1 or by its `name`."""
    names = [entry.get("name") if isinstance(entry, Mapping) else None for entry in entries]
    if step in (range(1, len(entries) + 1) if isinstance(step, int) else names):
        return step - 1 if isinstance(step, int) else names.index(step)
    known = [str(name) for name in names if name is not None]
    cure = f"Its {len(entries)} entries are numbered from 1, as in {place_of((*key, 1))}."
    if known and isinstance(step, str) and not step.isdecimal():
        cure = (
            f"{suggestion(step, known)} To add an entry, repeat its name in it, as in name = {quoted(step)}."
        )
    raise LayerError(f"{place_of(key)} has no entry {shown(step)}. {cure}")


def _is_new(entries: Sequence[Any], step: str | int, entry: Any) -> bool:
    """Whether `entry` is to be added to the list, and does not change an entry that is there.

    A new entry must repeat its name. Otherwise a misspelt name would add a benefit, and not change one.
    """
    is_known = any(isinstance(existing, Mapping) and existing.get("name") == step for existing in entries)
    return isinstance(entry, Mapping) and entry.get("name") == step and not is_known


def _is_list_of_sections(kind: Any) -> bool:
    return typing.get_origin(unwrapped(kind)[0]) is list and bool(keys_of(kind_at(kind, 0)))


def laid_over(under: Any, over: Any, kind: Any, key: Key = ()) -> Any:
    """Returns the settings that result when `over` is laid on `under`.

    Both are values of the type `kind`, found at `key`. Sections are joined key by key. A list or a table is
    one value, and replaces the one below it.
    """
    if not isinstance(over, Mapping):
        return over
    if unwrapped(kind)[0] is Any:
        is_one_sex = isinstance(under, Mapping) and under.keys() == _SEXES and over.keys() < _SEXES
        return {**under, **over} if is_one_sex and over else over
    for step, value in over.items():
        under = with_value(under, (step,), value, kind, key)
    return {} if under is None else under


def _check_step(under: Any, step: str | int, kind: Any, key: Key, removes: bool) -> None:
    """Refuses a step into a dict that would lose a value, or that would do nothing."""
    place, is_in_value = place_of(key), unwrapped(kind)[0] is Any
    existing = [*map(str, under)] if isinstance(under, Mapping) else []
    if is_in_value and not isinstance(under, Mapping | None):
        raise LayerError(
            f"{place} is {shown(under)}, which has no part {shown(step)} to change. "
            f"Give the whole new value, as in {place}={{ ... }}."
        )
    if isinstance(step, int):
        raise LayerError(f"{place} is not a list here, so it has no entry [{step}]. Give the whole value.")
    is_new, known = str(step) not in existing, keys_of(kind) or existing
    is_miscased = is_in_value and str(step).lower() in map(str.lower, existing)
    if is_new and (is_miscased or (removes and step not in known)):
        alike = [name for name in existing if name.lower() == str(step).lower()]
        cure = suggestion(str(step), known) if known else "Remove that override."
        raise LayerError(
            f"there is no setting {place_of((*key, step))}. {f'Did you mean {alike[0]}?' if alike else cure}"
        )


def with_value(under: Any, steps: Key, value: Any, kind: Any, key: Key = ()) -> Any:
    """Returns a copy of `under` with `value` laid on the setting that `steps` lead to. None removes it."""
    if not steps:
        return laid_over(under, value, kind, key)
    step, later_steps = steps[0], steps[1:]
    entries: Any
    if isinstance(under, list | tuple) or (under is None and _is_list_of_sections(kind)):
        entries = [*(under or ())]
        if not later_steps and _is_new(entries, step, value):
            return [*entries, value]
        at: Any = _index_in(entries, step, key)
    else:
        _check_step(under, step, kind, key, removes=value is None and not later_steps)
        entries, at = dict(under) if isinstance(under, Mapping) else {}, step
        # In Python, the ages of a table may be numbers.
        at = next((name for name in entries if str(name) == at), at)
        entries.setdefault(at, None)
    if value is None and not later_steps:
        del entries[at]
    else:
        entries[at] = with_value(entries[at], later_steps, value, kind_at(kind, step), (*key, step))
    return entries


def _existing_key(settings: Any, name: str) -> Key:
    """Returns the steps of the key `name`, with a list's entries as positions from 1.

    It is an error if the settings do not give that key.
    """
    steps: list[str | int] = []
    for step in key_of(name):
        if isinstance(settings, list | tuple):
            step = _index_in(settings, step, (*steps,)) + 1
            settings = settings[step - 1]
        elif isinstance(settings, Mapping) and settings.get(step) is not None:
            settings = settings[step]
        else:
            known = (
                [str(key) for key, value in settings.items() if value is not None]
                if isinstance(settings, Mapping)
                else []
            )
            cure = suggestion(str(step), known) if known else "Remove it from unset."
            raise LayerError(f"unset names {shown(name)}, which the settings below it do not give. {cure}")
        steps.append(step)
    return (*steps,)


def without(settings: Mapping[str, Any], names: Any, kind: Any) -> Any:
    """Returns the settings without those that `names`, the value of an `unset`, lists."""
    keys = {_existing_key(settings, name) for name in (names if isinstance(names, list | tuple) else [names])}
    # The last first, so that no removal moves the place of another.
    for key in sorted(keys, reverse=True):
        settings = with_value(settings, key, None, kind)
    return settings

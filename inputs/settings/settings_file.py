"""Reads the settings from TOML or a dict, and reports every fault in them at once."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from inputs.errors import Warnings, joined, setting_error, shown, suggestion
from inputs.settings import file_names, layers
from inputs.settings.layer_files import ConfigSource, Layers, Overrides
from inputs.settings.section import keys_of, kind_at
from inputs.settings.sections import Settings
from inputs.tables.loader import Tables

_MOST_FAULTS = 30
_Location = Sequence[str | int]


@dataclass(frozen=True)
class Config:
    """Checked settings, with the tables that they name."""

    settings: Settings
    source: str
    tables: Tables
    warnings: Warnings
    rolled: float = 0.0  # years since the date from which its rates by year count
    is_stored: bool = False  # with a run, whose census has been accepted once
    once_carried: tuple[str, ...] = ()  # what keep and group_by named, if they have since been emptied
    # What an experience study multiplies tables by, each under the kernels' number for its use.
    multipliers: Mapping[int, float] = field(default_factory=dict)
    # For run.json: the files of settings, the lowest first, and the keys that were overridden.
    layers: Mapping[str, list[str]] = field(default_factory=dict)


def load(
    config: ConfigSource, date: datetime.date | str | None = None, overrides: Overrides = None
) -> Config:
    warnings = Warnings()
    given = Layers(config, overrides, warnings)
    raw = given.raw
    if isinstance(config, Mapping) or overrides:
        raw = file_names.without_frames(raw, given.tables.hold)
    if date is not None:
        raw["valuation_date"] = date
    record = {"files": [] if given.files == ["settings"] else given.files, "overrides": given.overridden}
    return Config(
        checked(raw, given.source, given.source_of), given.source, given.tables, warnings, layers=record
    )


def as_dict(config: ConfigSource, overrides: Overrides) -> dict[str, Any]:
    """The joined settings, not yet checked, with the full path of each file that they name."""
    given = Layers(config, overrides, Warnings())
    return file_names.within_folder(given.raw, given.folder.absolute().as_posix())


def checked(
    raw: Mapping[str, Any], source: str, source_of: Callable[[_Location], str] | None = None
) -> Settings:
    """`source_of` names the layer that gave a value, if the settings have several layers."""
    try:
        return Settings.model_validate(raw)
    except ValidationError as error:
        errors = []
        for fault in error.errors()[:_MOST_FAULTS]:
            # Several layers may have given the parts of a section.
            is_section = fault["type"] == "value_error" and keys_of(kind_at(Settings, *fault["loc"]))
            place = layers.place_of(key + 1 if isinstance(key, int) else key for key in fault["loc"])
            layer = source_of(fault["loc"]) if source_of and not is_section else source
            errors.append(setting_error(layer, place, _cause_of(fault)))
        raise joined(errors) from None
    except OverflowError:
        raise setting_error(source, "", "a number is too large to hold. Correct it.") from None


def _cure_for_unknown(location: _Location) -> str:
    key = str(location[-1])
    homes = [name for name in keys_of(Settings) if key in keys_of(kind_at(Settings, name))]
    if (*location,) == ("plan", key) and key in keys_of(kind_at(Settings, "plan", "benefits", 0)):
        return f"It belongs under [{homes[0] if homes else '[plan.benefits]'}]."
    if key in ("extends", "unset"):
        return "It belongs at the top of the file, before the first section."
    if not homes:
        return suggestion(key, keys_of(kind_at(Settings, *location[:-1])))
    return f"It belongs under [{homes[0]}]."


def _cause_of(fault: Any) -> str:
    value = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown setting. {_cure_for_unknown(fault['loc'])}"
        case "missing":
            return "this setting is missing. Add it."
        case "value_error":
            return str(fault["ctx"]["error"])
        case "literal_error":
            choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
            return f"{shown(value)} is not a known choice. {suggestion(str(value), choices)}"
        case "too_long":
            return f"it has more entries than the limit of {fault['ctx']['max_length']}. Remove some."
        case "dict_type":
            return f"this must have a name for each entry, as in {{ NAME = ... }}, and not be {shown(value)}."
        case "model_type":
            return f"this must be a section of settings, not {shown(value)}."
    return f"{fault['msg'].replace('Input', 'this')}; it is {shown(value)}. Correct it."

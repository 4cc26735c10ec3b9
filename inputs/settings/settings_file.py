"""Reads the settings from TOML or a dict, and reports every fault in them at once."""

import dataclasses
import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from inputs.errors import Warnings, joined, setting_error, shown, suggestion
from inputs.settings import file_names, layer_doubts, layers
from inputs.settings.layer_files import ConfigSource, Layers, Overrides
from inputs.settings.section import keys_of, kind_at
from inputs.settings.sections import SCENARIO_SECTIONS, Scenario, Settings
from inputs.tables.loader import Tables

_MOST_FAULTS = 30
_Location = Sequence[str | int]
_SourceOf = Callable[[_Location], str] | None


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
    # The places of the formulas, tables and the like that an upper layer or a scenario adds or changes.
    names_given: frozenset[str] = frozenset()


def load(
    config: ConfigSource, date: datetime.date | str | None = None, overrides: Overrides = None
) -> Config:
    """Returns the checked settings from a file or a dict. `date` replaces the valuation date."""
    warnings = Warnings()
    layered = Layers(config, overrides, warnings)
    raw = layered.raw
    if isinstance(config, Mapping) or overrides:
        raw = file_names.without_frames(raw, layered.tables.register_frame)
    if date is not None:
        raw["valuation_date"] = date

    def source_of(location: _Location) -> str:
        return (
            "--date"
            if date is not None and (*location,) == ("valuation_date",)
            else layered.source_of(location)
        )

    record = {
        "files": [] if layered.files == ["settings"] else layered.files,
        "overrides": layered.overridden,
    }
    return Config(
        checked(raw, layered.source, source_of),
        layered.source,
        layered.tables,
        warnings,
        layers=record,
        names_given=layered.names_given,
    )


def as_dict(config: ConfigSource, overrides: Overrides) -> dict[str, Any]:
    """Returns the joined settings, not yet checked, with the full path of each file that they name."""
    layered = Layers(config, overrides, Warnings())
    return file_names.within_folder(layered.raw, layered.folder.absolute().as_posix(), layered.folder)


def checked(raw: Mapping[str, Any], source: str, source_of: _SourceOf = None) -> Settings:
    """Returns the checked settings, and checks each scenario that has settings of its own.

    `source_of` names the layer that gave a value, if the settings have several layers.
    """
    settings = _validated(raw, source, source_of)
    if not any(scenario.has_own_settings for scenario in settings.scenarios):
        return settings
    scenarios = []
    for scenario in settings.scenarios:
        if scenario.has_own_settings:
            # Its overrides take their checked form, which can be stored and names each file as text.
            scenario_settings = _scenario_settings(settings, scenario, source).model_dump(mode="json")
            overrides = scenario.overrides.items()
            scenario = scenario.model_copy(
                update={
                    name: {key: scenario_settings[name].get(key) for key in section}
                    for name, section in overrides
                }
            )
        scenarios.append(scenario)
    return settings.model_copy(update={"scenarios": scenarios})


def _scenario_source(source: str, scenario: Scenario) -> str:
    return f"{source}, in the scenario {shown(scenario.name)}"


def _scenario_settings(settings: Settings, scenario: Scenario, source: str) -> Settings:
    """Returns the settings of a separate run that has this scenario's overrides.

    If the scenario also shifts or multiplies rates, those changes become that run's only scenario.
    """
    source = _scenario_source(source, scenario)
    changes = scenario.model_dump(exclude={*SCENARIO_SECTIONS, "unset", "name"}, exclude_defaults=True)
    try:
        for name in scenario.unset:
            if layers.key_of(name)[0] not in SCENARIO_SECTIONS:
                raise layers.LayerError(
                    f"unset names {shown(name)}, but a scenario changes only "
                    f"{', '.join(SCENARIO_SECTIONS)}. Remove it."
                )
        below = {name: getattr(settings, name) for name in ("valuation_date", "census")}
        below |= settings.model_dump(include={*SCENARIO_SECTIONS})
        raw = layers.laid_over(layers.without(below, scenario.unset, Settings), scenario.overrides, Settings)
    except layers.LayerError as error:
        raise setting_error(source, "", str(error)) from None
    # Nothing else in the settings bears on a member's pvfb, nc and al.
    funding = settings.funding.model_dump(
        include={"method", "payments_per_year", "assets", "frozen_unfunded"}
    )
    raw |= {"funding": funding, "output": {"solvency": settings.output.solvency}}
    return _validated(raw | {"scenarios": [{"name": scenario.name, **changes}] if changes else []}, source)


def of_scenarios(config: Config) -> dict[str, Config]:
    """Returns the config of each scenario that has settings of its own, by the scenario's name.

    Each keeps its warnings apart from the run's, and does not log them.
    """
    configs = {}
    for scenario in (scenario for scenario in config.settings.scenarios if scenario.has_own_settings):
        settings, warnings = (
            _scenario_settings(config.settings, scenario, config.source),
            Warnings(quiet=True),
        )
        below, whole = (
            version.model_dump(include={*SCENARIO_SECTIONS}) for version in (config.settings, settings)
        )
        for message in layer_doubts.doubts(layers.without(below, scenario.unset, Settings), whole):
            warnings.add(message)
        configs[scenario.name] = dataclasses.replace(
            config,
            settings=settings,
            source=_scenario_source(config.source, scenario),
            warnings=warnings,
            names_given=layer_doubts.names_given(below, whole),
        )
    return configs


def _validated(raw: Mapping[str, Any], source: str, source_of: _SourceOf = None) -> Settings:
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
    """Returns advice for an unknown key: the section where it belongs, or a key that is spelt like it."""
    key = str(location[-1])
    sections_with_key = [name for name in keys_of(Settings) if key in keys_of(kind_at(Settings, name))]
    if (*location,) == ("plan", key) and key in keys_of(kind_at(Settings, "plan", "benefits", 0)):
        return f"It belongs under [{sections_with_key[0] if sections_with_key else '[plan.benefits]'}]."
    if key.partition(".")[0] in keys_of(kind_at(Settings, *location[:-1])):
        return "Only overrides take a key with dots. Write it as one dict within another."
    if key in ("extends", "unset"):
        return "It belongs at the top of the file, before the first section."
    if not sections_with_key:
        return suggestion(key, keys_of(kind_at(Settings, *location[:-1])))
    if location[0] == "scenarios" and sections_with_key[0] in SCENARIO_SECTIONS:
        return f"In a scenario, write it as {sections_with_key[0]}.{key}."
    return f"It belongs under [{sections_with_key[0]}]."


def _cause_of(fault: Any) -> str:
    """Returns one of pydantic's errors in our own words."""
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

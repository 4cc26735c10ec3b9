"""Reads the settings' file, the files that it extends and the overrides, and joins them into one dict."""

import os
import posixpath
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from inputs import limits
from inputs.errors import InputError, Warnings, setting_error, shown
from inputs.files import paths, text
from inputs.settings import file_names, layer_doubts, layers
from inputs.settings.layers import Key, LayerError
from inputs.settings.sections import Settings
from inputs.tables.loader import Tables

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | None


def _toml(content: str, source: str) -> dict[str, Any]:
    content = re.sub(r"\r\n?", "\n", content)
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        line_match = re.search(r"line (\d+)", str(error))
        written = paths.without_credentials(content.split("\n")[int(line_match[1]) - 1]) if line_match else ""
        line = f" The line is {shown(written)}." if line_match else ""
        cure = 'Put text in straight quotes ("), with / in paths, and write numbers as 0.07.'
        if re.match(r"Cannot (overwrite|mutate|declare|redefine)", str(error)):
            cure = (
                'That key or section is already given above. Join the two: columns = { a = "A" } can also '
                'be written as columns.a = "A", with one line for each entry.'
            )
        raise setting_error(source, "", f"this is not valid TOML: {error}.{line} {cure}") from None


def _nested(key: Key, value: Any) -> Any:
    return {key[0]: _nested(key[1:], value)} if key else value


def _gives(layer: Any, location: Sequence[str | int]) -> bool:
    """Whether this layer sets the value at `location`, or sets a list or other value that contains it."""
    for step in location:
        if not isinstance(layer, Mapping) or isinstance(step, int):
            break
        if step not in layer:
            return False
        layer = layer[step]
    return True


class Layers:
    """Joins the settings file, the files that it extends, and the overrides.

    `raw` has the joined settings, not yet checked. The names of files in it are relative to `folder`.
    """

    def __init__(self, config: ConfigSource, overrides: Overrides, warnings: Warnings) -> None:
        if not isinstance(config, Mapping | str | os.PathLike):
            raise InputError(
                f"The settings are a {type(config).__name__}. Give the path of a TOML file, or a dict."
            )
        if not isinstance(overrides, Mapping | None):
            raise InputError(
                f"overrides is a {type(overrides).__name__}. "
                'Give a dict, such as {"assumptions.interest": 0.065}.'
            )
        self.folder = Path() if isinstance(config, Mapping) else Path(config).parent
        self.tables, self._warnings = Tables(self.folder, warnings), warnings
        # Each layer's name and content, the lowest first.
        self._layers: list[tuple[str, Mapping[str, Any]]] = []
        if isinstance(config, Mapping):
            self.raw = self._over_its_base(dict(config), "settings", "", ())
        else:
            paths.refuse_url(config)
            self.raw = self._read_file(Path(config).name, ())
        self.files = [name for name, _ in self._layers]
        self.overridden = [*map(str, overrides or ())]
        for key, value in (overrides or {}).items():
            self._override(key, value, "--set" if isinstance(overrides, layers.CommandLine) else "overrides")

    @property
    def source(self) -> str:
        """The name of the settings in a message: the top file, with the other layers in brackets."""
        others = [name for name in dict(self._layers) if name != self.files[-1]]
        return f"{self.files[-1]} (with {' and '.join(others)})" if others else self.files[-1]

    @property
    def names_given(self) -> frozenset[str]:
        return layer_doubts.names_given(self._layers[0][1], self.raw)

    def source_of(self, location: Sequence[str | int]) -> str:
        """Returns the name of the layer that gave the value at this place."""
        return next((name for name, layer in reversed(self._layers) if _gives(layer, location)), self.source)

    def _read_file(self, name: str, above: tuple[str, ...]) -> dict[str, Any]:
        """Returns the settings of a file, laid over those of the files that it extends.

        `name` is relative to `folder`. `above` has the real paths of the files that extend this one.
        """
        path = self.folder / name
        content = self.tables.read(path, limits.SETTINGS_BYTES, name)
        layer = _toml(text.decode(content, str(path), self._warnings), str(path))
        return self._over_its_base(
            layer, str(path), posixpath.dirname(name), (*above, os.path.realpath(path))
        )

    def _over_its_base(
        self, layer: dict[str, Any], source: str, folder: str, chain: tuple[str, ...]
    ) -> dict[str, Any]:
        """Returns one layer laid over the file that it extends, after its `unset` has been applied."""
        base = layer.pop("extends", None)
        layer = file_names.within_folder(layer, folder, self.folder) if folder else layer
        if base is None and "unset" not in layer:
            self._layers.append((source, layer))
            return layer
        below = {} if base is None else self._read_file(self._base_name(base, source, folder, chain), chain)
        self._layers.append((source, layer))
        try:
            kept = layers.without(below, layer.pop("unset", ()), Settings)
            raw = layers.laid_over(kept, layer, Settings)
        except LayerError as error:
            raise setting_error(source, "", str(error)) from None
        for message in layer_doubts.doubts(kept, raw):
            self._warnings.add(message)
        return raw

    def _base_name(self, base: Any, source: str, folder: str, chain: tuple[str, ...]) -> str:
        if not isinstance(base, str | os.PathLike) or not os.fspath(base):
            raise setting_error(
                source, "extends", f'{shown(base)} is not the name of a file. Give one, as in "base.toml".'
            )
        paths.refuse_url(base)
        name = file_names.joined(folder, os.fspath(base).replace("\\", "/"), self.folder)
        path = self.folder / name
        if "\0" in name or not path.is_file():
            cause = f"there is no file {path}. Check the path, which is relative to the file that gives it."
        elif os.path.realpath(path) in chain:
            cause = f"{path} leads back to this file. Remove one extends."
        elif len(chain) >= limits.SETTINGS_FILES:
            cause = (
                f"more than the limit of {limits.SETTINGS_FILES} files extend each other. Join some of them."
            )
        else:
            return name
        raise setting_error(source, "extends", cause)

    def _override(self, name: str, value: Any, source: str) -> None:
        """Applies one override to `raw`.

        A file's name in it is relative to the working folder, as any other name on a command line is.
        """
        try:
            key = layers.key_of(name)
            if key[0] == "extends":
                raise LayerError("extends cannot be overridden. Write it in the settings file.")
            if key == ("unset",):
                self.raw = layers.without(self.raw, value, Settings)
                self._layers.append((source, {}))
                return
            layer = file_names.within_folder(_nested(key, value), self._working_folder(), self.folder)
            self._layers.append((source, layer))
            for step in key:
                layer = layer[step]  # type: ignore[index]
            self.raw = layers.with_value(self.raw, key, layer, Settings)
        except LayerError as error:
            raise setting_error(source, "", str(error)) from None

    def _working_folder(self) -> str:
        """Returns the path of the working folder relative to `folder`, or "" if they are the same."""
        try:
            relative = os.path.relpath(Path.cwd(), self.folder.resolve())
        except ValueError:  # on Windows, they are on different drives
            relative = str(Path.cwd())
        return "" if relative == os.curdir else Path(relative).as_posix()

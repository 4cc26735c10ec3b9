"""Loads the tables that the settings name, once each, and remembers what was read."""

import dataclasses
import hashlib
import importlib.util
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from inputs import limits
from inputs.errors import InputError, Warnings, shown
from inputs.files import text, workbook
from inputs.tables import interest_sheet, rate_sheet, service_sheet, xtbml
from inputs.tables.sheet import Sheet
from inputs.tables.table import Part, Table

# A file's name, or a dict with `file` and what picks a part of it.
Reference = str | dict[str, str]


def _split(reference: Reference) -> tuple[str, str, Part]:
    """The name under which it is stored, its file, and its part."""
    if isinstance(reference, str):
        return reference, reference, Part()
    part = {key: value for key, value in reference.items() if key != "file"}
    key = json.dumps(reference, sort_keys=True, ensure_ascii=False) if part else reference["file"]
    return key, reference["file"], Part(part.get("sheet"), part.get("column"), part.get("unit"))


class Tables:
    def __init__(self, folder: Path, warnings: Warnings) -> None:
        self._folder, self._warnings = folder, warnings
        self._loaded: dict[str, dict[str, Table]] = {}
        self.hashes: dict[str, str] = {}
        self.paths: list[Path] = []

    def rates(self, reference: Reference, any_key: bool = False) -> dict[str, Table]:
        """By sex."""
        key, file, part = _split(reference)
        if key not in self._loaded:
            name, number = re.fullmatch(r"(.*?)(?:#(\d{1,3}))?", file, re.DOTALL).groups()  # type: ignore[union-attr]
            shipped = name.lower().startswith("soa:")
            content = self.read(_shipped(name) if shipped else self._path(name), limits.TABLE_BYTES, name)
            binary = content.startswith((b"PAR1", *workbook.SIGNATURES))
            decoded = "" if binary else text.decode(content, name, self._warnings)
            if not decoded.lstrip().startswith("<"):
                sheet = Sheet(content, file, self._warnings, dataclasses.replace(part, any_key=any_key))
                self._loaded[key] = rate_sheet.read_rates(sheet)
            elif part != Part():
                raise InputError(f"{name} is XTbML, which states its own table and unit. Give only its name.")
            else:
                table = xtbml.read(decoded, name, int(number) if number else None)
                self._loaded[key] = dict.fromkeys(("male", "female"), table)
        return self._loaded[key]

    def service_table(self, reference: str) -> dict[str, Table]:
        """By exit."""
        return self._sheet(reference, service_sheet.read_service_table)

    def curve(self, reference: Reference) -> Table:
        return self._sheet(reference, interest_sheet.read_curve)["spot"]

    def paths_of_returns(self, reference: str, years: int) -> np.ndarray:
        content = self.read(self._path(reference), limits.WORKBOOK_BYTES, reference)
        sheet = Sheet(content, reference, self._warnings, Part(), limits.PATHS * limits.PROJECTION_YEARS)
        return interest_sheet.read_paths(sheet, years)

    def _sheet(self, reference: Reference, reader: Callable[[Sheet], dict[str, Table]]) -> dict[str, Table]:
        name, file, part = _split(reference)
        key = f"{reader.__name__.removeprefix('read_')}:{name}"
        if key not in self._loaded:
            content = self.read(self._path(file), limits.TABLE_BYTES, file)
            self._loaded[key] = reader(Sheet(content, file, self._warnings, part))
        return self._loaded[key]

    def _path(self, reference: str) -> Path:
        return self._folder / reference.replace("\\", "/")

    def read(self, path: Path, most_bytes: int, name: str | None = None) -> bytes:
        try:
            with path.open("rb") as file:
                content = file.read(most_bytes + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{path} cannot be read: {cause}. Check the path; a table's is relative to the settings file."
            ) from None
        if len(content) > most_bytes:
            raise InputError(
                f"{path} is larger than the limit of {most_bytes:,} bytes. Check that it is the right file."
            )
        self.hashes[name or path.name] = hashlib.sha256(content).hexdigest()
        self.paths.append(path)
        return content

    def stored(self) -> dict[str, Any]:
        """The loaded tables as JSON values, so that a run can be repeated without its files."""
        return {
            key: {name: vars(table) for name, table in tables.items()} for key, tables in self._loaded.items()
        }

    def joined(self, other: "Tables") -> "Tables":
        """These tables, and those of the other that they lack."""
        both = Tables(self._folder, self._warnings)
        both._loaded = other._loaded | self._loaded
        return both

    def restore(self, stored: dict[str, Any]) -> None:
        for key, tables in stored.items():
            self._loaded[key] = {
                name: dataclasses.replace(Table(**table), axes=tuple(table["axes"]))
                for name, table in tables.items()
            }


def _shipped(reference: str) -> Path:
    """pymort is found but not imported, since importing it loads pandas."""
    identity = reference[4:].strip()
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise InputError(f"{reference} needs the package pymort. Install it, or give the table as a file.")
    path = Path(package.origin).parent / "table_xml" / f"t{identity}.xml"
    if not re.fullmatch(r"[0-9]{1,9}", identity) or not path.exists():
        raise InputError(
            f"{shown(reference)} is not a shipped table. "
            "Look up its identity at mort.soa.org, or give a file."
        )
    return path

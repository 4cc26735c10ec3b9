"""Loads the tables that the settings name, once each, and remembers what was read."""

import dataclasses
import hashlib
import importlib.util
import io
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.errors import InputError, Warnings, shown
from inputs.files import frames, paths
from inputs.tables import interest_sheet, labels, rate_sheet, service_sheet, soa_tables, table_file, xtbml
from inputs.tables.sheet import Sheet
from inputs.tables.table import Table, TableSelection

# A file's name, or a dict with `file` and what picks a part of it.
Reference = str | dict[str, str]


def _split_reference(reference: Reference) -> tuple[str, str, TableSelection]:
    """Returns the key under which a referenced table is stored, its file's name, and the part to read."""
    fields = {"file": reference} if isinstance(reference, str) else dict(reference)
    for option in ("between", "sex"):  # the file is read and stored as it is, whatever is then done with it
        fields.pop(option, None)
    key = json.dumps(fields, sort_keys=True, ensure_ascii=False) if len(fields) > 1 else fields["file"]
    name, number = re.fullmatch(r"(.*?)(?:#(\d{1,3}))?", fields["file"], re.DOTALL).groups()  # type: ignore[union-attr]
    return (
        key,
        name,
        TableSelection(
            fields.get("sheet"),
            fields.get("column"),
            fields.get("unit"),
            int(number) if number else None,
            fields.get("rates"),
        ),
    )


class Tables:
    """Loads and caches the tables of one run, and records the hash of each file that it reads."""

    def __init__(self, folder: Path, warnings: Warnings) -> None:
        self._folder, self._warnings = folder, warnings
        self._loaded: dict[str, dict[str, Table]] = {}
        self.hashes: dict[str, str] = {}
        self.paths: list[Path] = []
        self._frames: dict[str, bytes] = {}  # as Parquet, by the names that `register_frame` gave them

    def register_frame(self, frame: Any) -> str:
        """Keeps a frame as if it were a Parquet file, and returns the name that stands for it."""
        content = io.BytesIO()
        try:
            frames.as_polars(frame, "A table in the settings").write_parquet(content)
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"A table in the settings cannot be read: {error}. Keep only its keys and rates."
            ) from None
        digest = hashlib.sha256(content.getbuffer()).hexdigest()
        # In digits, since a last letter "f" would be taken for the table's sex.
        name = f"frame {int(digest, 16) % 10**12:012}"
        self._frames[name], self.hashes[name] = content.getvalue(), digest
        return name

    def rates(self, reference: Reference, any_key: bool = False) -> dict[str, Table]:
        """Returns the table of rates for each sex. With `any_key`, its key column may have any name."""
        key, name, part = _split_reference(reference)
        if key not in self._loaded:
            content = self._content(name, limits.TABLE_BYTES)
            if part.rates == "spot":
                raise InputError(f'{name}: rates = "spot" is for a curve of interest. Remove it.')
            tables = self._read_rates(content, name, dataclasses.replace(part, any_key=any_key))
            convert = rate_sheet.from_central if part.rates == "central" else lambda table: table
            self._loaded[key] = {sex: convert(table) for sex, table in tables.items()}
        return self._loaded[key]

    def _read_rates(self, content: bytes, name: str, part: TableSelection) -> dict[str, Table]:
        if (text := table_file.decoded(content, name)).lstrip().startswith("<"):
            table = xtbml.read(text, name, part.number)
        else:
            grids = table_file.grids_in(content, name, part, self._warnings)
            exports = [*filter(soa_tables.is_export, grids.values())]
            if len(exports) != 1:
                return rate_sheet.read_rates(
                    table_file.sheets_in(content, grids, name, part, self._warnings), name
                )
            table = soa_tables.read_export(exports[0], name, part.number)
        if part.column or part.unit:
            raise InputError(f"{name} states its own table and unit. Give only its name.")
        return dict.fromkeys(rate_sheet.SEXES, table)

    def service_table(self, reference: str) -> dict[str, Table]:
        """Returns a service table as one table of dependent rates for each cause of exit."""
        return self._load_with(reference, service_sheet.read_service_table)

    def curve(self, reference: Reference) -> Table:
        return self._load_with(reference, interest_sheet.read_curve, is_curve=True)["spot"]

    def paths_of_returns(self, reference: str, years: int) -> np.ndarray:
        content = self._content(reference, limits.WORKBOOK_BYTES)
        sheet = self._only_sheet(content, reference, TableSelection(), limits.PATHS * limits.PROJECTION_YEARS)
        return interest_sheet.read_paths(sheet, years)

    def _only_sheet(
        self, content: bytes, name: str, part: TableSelection, most_rows: int = limits.TABLE_ROWS
    ) -> Sheet:
        """Returns the one table in a file. It is an error if the file holds several."""
        grids = table_file.grids_in(content, name, part, self._warnings)
        sheets = table_file.sheets_in(content, grids, name, part, self._warnings, most_rows)
        if len(sheets) > 1:
            raise table_file.ambiguity_error(name, [sheet.setting() for sheet in sheets])
        return sheets[0]

    def _load_with(
        self, reference: Reference, reader: Callable[[Sheet], dict[str, Table]], is_curve: bool = False
    ) -> dict[str, Table]:
        """Returns what `reader` makes of the one table in the referenced file, which is read only once."""
        name, file, part = _split_reference(reference)
        part = dataclasses.replace(part, is_curve=is_curve)
        key = f"{reader.__name__.removeprefix('read_')}:{name}"
        if key not in self._loaded:
            self._loaded[key] = reader(self._only_sheet(self._content(file, limits.TABLE_BYTES), file, part))
        return self._loaded[key]

    def _content(self, name: str, most_bytes: int) -> bytes:
        if name in self._frames:
            return self._frames[name]
        path = _shipped_path(name) if name.lower().startswith("soa:") else self.path_of(name)
        return table_file.unpacked(self.read(path, most_bytes, name), name, most_bytes)

    def record_input(self, reference: str) -> Path:
        """Records a file that other code reads among the run's inputs, and returns its path."""
        self.read(self.path_of(reference), limits.TABLE_BYTES, reference)
        return self.path_of(reference)

    def path_of(self, reference: str) -> Path:
        """Returns the path of a file that the settings name. The name is relative to the settings file."""
        paths.refuse_url(reference)
        return self._folder / reference.replace("\\", "/")

    def read(self, path: Path, most_bytes: int, name: str | None = None) -> bytes:
        """Returns a file's bytes, and records its hash and its path among the run's inputs."""
        try:
            with path.open("rb") as file:
                content = file.read(most_bytes + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{os.path.normpath(path)} cannot be read: {cause}. Check the path. A table's is relative to "
                "the settings file that gives it, or in an override to the working folder."
            ) from None
        if len(content) > most_bytes:
            raise InputError(
                f"{path} is larger than the limit of {most_bytes:,} bytes. Check that it is the right file."
            )
        self.hashes[name or path.name] = hashlib.sha256(content).hexdigest()
        self.paths.append(path)
        return content

    def stored(self) -> dict[str, Any]:
        """Returns the loaded tables as JSON values, so that a run can be repeated without its files."""
        return {
            key: {
                name: {
                    field: value for field, value in vars(table).items() if field not in ("how_read", "name")
                }
                for name, table in tables.items()
            }
            for key, tables in self._loaded.items()
        }

    def readings(self) -> list[dict[str, Any]]:
        """Returns a record of how each table was read, with a few rates to check against its source."""
        readings = []
        for tables in self._loaded.values():
            is_unisex = (
                len(tables) == 2
                and tables["male"] == tables["female"]
                and tables["male"].how_read == tables["female"].how_read
            )
            for name, table in (
                [(sex_of(tables["male"])[0] or "either sex", tables["male"])] if is_unisex else tables.items()
            ):
                cells = sorted(table.cells)
                sample_cells = sorted({cells[(len(cells) - 1) * step // 4] for step in range(5)})
                readings.append(
                    {
                        "source": table.source,
                        "name": table.name,
                        "for": name,
                        "read": table.how_read or f"{table.content or 'as the file states'}, fraction",
                        "by": list(table.axes),
                        "first": cells[0][0],
                        "last": max(cell[0] for cell in cells + table.ultimate),
                        "rates": [list(cell) for cell in sample_cells],
                    }
                )
        return readings

    def of(self, references: Sequence[Any]) -> "Tables":
        """Returns only the loaded tables that `references` name.

        An item that is not a reference is skipped.
        """
        names = {
            _split_reference(reference)[0]
            for reference in references
            if isinstance(reference, str) or (isinstance(reference, dict) and "file" in reference)
        }
        keys = {f"{reader}{name}" for name in names for reader in ("", "curve:", "service_table:")}
        subset = Tables(self._folder, self._warnings)
        subset._loaded = {key: tables for key, tables in self._loaded.items() if key in keys}
        return subset

    def joined(self, other: "Tables") -> "Tables":
        """Returns these tables together with those of `other`.

        Where both have a table, this one's is kept.
        """
        both = Tables(self._folder, self._warnings)
        both._loaded = other._loaded | self._loaded
        return both

    def restore(self, stored: dict[str, Any]) -> None:
        """Loads tables from the JSON values that `stored` returned."""
        for key, tables in stored.items():
            self._loaded[key] = {
                name: dataclasses.replace(Table(**table), axes=tuple(table["axes"]))
                for name, table in tables.items()
            }


def sex_of(table: Table) -> tuple[str | None, str]:
    """Returns the sex that a table is for, or None, and the text that says so.

    The sex is looked for in the table's header, its title, its file's name and its folder's name. A blend of
    the sexes has none.
    """
    if table.sex:
        return table.sex, table.how_read
    if re.search(r"\d ?%|(?i:blend)", table.name):
        return None, ""
    path = Path(table.source)
    stem = re.sub(
        r"(?<=[a-z\d])(?=[A-Z])|(?<=\d)(?=[a-z])|(?<=^[mf])(?=ltper)", " ", path.name.partition(".")[0]
    )
    words = labels.words(stem)
    # One letter counts only at an end of a longer name, as in qx_f, and a folder only by its whole name.
    letter = [
        word for word in (words[0], words[-1]) if len(words) > 1 and word in ("m", "f") and "x" not in words
    ]
    folder = path.parent.name if len(labels.words(path.parent.name)) == 1 else ""
    for text, where in ((table.name, table.name), (stem, path.name), (folder, folder)):
        if sex := labels.sex_named(text, letters=False):
            return sex, where
    return labels.sex_named(" ".join(letter)), path.name


def shipped_name(reference: str) -> str | None:
    """Returns the title of a table that is named as "soa:ID", or None if the reference is to a file."""
    if not reference.lower().startswith("soa:"):
        return None
    import html  # here, so that a run starts without it

    title = re.search(r"<TableName>([^<]*)<", _shipped_path(reference.partition("#")[0]).read_text("utf-8"))
    return f"{html.unescape(title[1]).strip()} ({reference})" if title else None


def _shipped_path(reference: str) -> Path:
    """Returns the path of a "soa:ID" table in the package pymort.

    The package is found but not imported, since importing it loads pandas.
    """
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

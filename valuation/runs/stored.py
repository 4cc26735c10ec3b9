"""Reads back what a run published."""

import contextlib
import functools
import json
import os
import threading
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.census import headers, own_columns
from inputs.census.cells import CODED
from inputs.census.census_file import reading
from inputs.errors import InputError, Warnings, error_entry
from inputs.files.paths import Place, located
from inputs.files.scratch import folder_for
from inputs.settings import settings_file
from inputs.settings.sections import Census
from inputs.settings.settings_file import Config
from inputs.tables.loader import Tables
from outputs import parquet
from outputs.folder import NAMES, published, run_ids
from outputs.stores import FORMAT_VERSION
from valuation._version import SUM_VERSION
from valuation.batch.member_files import DESCRIPTION
from valuation.result import Frames
from valuation.runs import unpublished

# A folder's path or URL, or what a public function returned.
Run = str | os.PathLike[str] | Frames

# A file that is made from two runs has a name that begins with one of these.
OF_TWO_RUNS = ("movement", "disclosure", "history", "experience")
_REJECTED_FOR_LEAVING = "exit_date .* has passed, but|is of someone who has left;"
# Release 0.2 read these as built in wherever it found them, and did not record that.
BUILT_IN_SINCE_0_2 = ("pension_increase", "pension_start_date", "paid_under")
# For each sum_version, the built-in columns that it was the first to read.
READ_SINCE = {2: BUILT_IN_SINCE_0_2, 3: ("retirement_date",)}


def status_codes(census: pl.DataFrame) -> Any:
    """Returns the status of each row from `Stored.census`, as the kernels number them."""
    return census["status"].to_physical().cast(pl.Int8).to_numpy()


def heads_of(census: pl.DataFrame) -> Any:
    """Returns the number of members that each row stands for."""
    return (
        census["count"].fill_null(1.0).to_numpy()
        if "count" in census.columns
        else np.broadcast_to(1.0, len(census))
    )


class Stored:
    """A set of results: in a folder, in an object store, or as a Python program holds it."""

    def __init__(self, run: Run, name: str | None = None) -> None:
        """Opens the set, and checks that its files are all of one run.

        `name` is what messages call the run. By default that is its folder.
        """
        if not isinstance(run, Frames | str | os.PathLike):
            raise InputError(f"The run is a {type(run).__name__}. Give a folder of results, or a Result.")
        self.folder = located(unpublished.folder_of(run) if isinstance(run, Frames) else run)
        self.name = name or (unpublished.name_of(run) if isinstance(run, Frames) else str(self.folder))
        if not isinstance(self.folder, Path):
            self._copies, self._copying = folder_for(self), threading.Lock()
        self._paths = published(self._fresh_folder())
        self._ids = self._run_ids(self._paths)
        first, first_ids = next(reversed(self._ids.items()), ("", set()))
        self.run_id = next(iter(first_ids), None)
        for file in (file for file, ids in self._ids.items() if len(ids | first_ids) > 1):
            message = (
                f"{self.name} holds a mixed set: {file} and {first} are not of one run. If a run is "
                "publishing there, try again; if not, run the valuation again, or copy the whole folder."
            )
            raise InputError(message, errors=[error_entry("mixed set", message)])
        if isinstance(run, Frames) and self.run_id != run._run_id:
            raise InputError(
                f"{self.name} no longer holds this result: a later run has replaced it, or it was moved. "
                "Give each run its own folder."
            )
        self._check_parts()

    def _fresh_folder(self) -> Place:
        """Returns the folder as it is now. In a store, its small files are fetched together to save time."""
        if isinstance(self.folder, Path):
            return self.folder
        folder = self.folder.fresh()
        with reading(self.name):
            folder.fetch_small(NAMES)
        return folder

    def _check_parts(self) -> None:
        """Raises an error if a cluster's results lack some of their part files, as a copy of them may."""
        for name in ("members.parquet", "member_terms.parquet"):
            if self.has("run.json") and self.has(name) and self._paths[name].is_dir():
                with reading(str(self._paths[name])):
                    rows = parquet.scan(self._path(name)).select(pl.len()).collect().item()
                if rows != (valued := self.json("run.json")["rows"]["valued"]):
                    raise InputError(
                        f"{self._paths[name]} has {rows:,} rows, but its run valued {valued:,}. "
                        "Copy the whole folder again, or run the valuation again."
                    )

    @staticmethod
    def _run_ids(paths: Mapping[str, Place]) -> dict[str, set[str | None]]:
        """Returns the run ids in each file.

        A damaged file is left out here, and is reported when it is read.
        """
        by_file = {}
        for name, path in paths.items():
            with contextlib.suppress(OSError, json.JSONDecodeError, UnicodeError, pl.exceptions.PolarsError):
                by_file[name] = run_ids(path)
        return by_file

    def changed(self) -> InputError:
        return InputError(f"Another run published to {self.name} while it was being read. Try again.")

    def check_unchanged(self) -> None:
        folder = self._fresh_folder()
        if self._run_ids({name: folder / name for name in self._paths}) != self._ids:
            raise self.changed()

    @functools.cached_property
    def _written(self) -> list[str]:
        """Returns the files that the run says it wrote, except those that `compare` may replace.

        Release 0.2 did not list its files.
        """
        files = self.json("run.json").get("files", ()) if "run.json" in self._paths else ()
        return [name for name in files if not name.startswith(OF_TWO_RUNS)]

    def has(self, name: str) -> bool:
        """Returns whether the set has this file.

        It raises an error if the run wrote the file and it is gone, since a missing file would be taken to
        mean that the run had no such results.
        """
        if name not in self._paths and name in self._written:
            raise InputError(
                f"{self.name} has no {name}, which its run wrote, so it is not a whole set of results. "
                "Copy the whole folder again, or run the valuation again."
            )
        return name in self._paths

    def _path(self, name: str) -> Path:
        if name not in self._paths:
            raise InputError(
                f"{self.name} has no {name}, so it is not a whole set of results. "
                "Give a folder that `valuation run` wrote."
            )
        path = self._paths[name]
        if isinstance(path, Path):
            return path
        # A file in a store is copied when it is first needed, so a long study holds few at a time.
        with self._copying:
            if not (copy := self._copies / name).exists():
                with reading(str(path)):
                    path.download(unfinished := self._copies / f"unfinished-{name}")
                if self._run_ids({name: unfinished}).get(name) != self._ids.get(name):
                    raise self.changed()
                unfinished.rename(copy)
        return copy

    def json(self, name: str) -> dict[str, Any]:
        path = self._path(name)
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            version = content["format_version"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder / name} is damaged, or was not written by this engine. "
                "Run the valuation again."
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.folder / name} has format version {version}, which this release cannot read. "
                "Upgrade the engine."
            )
        return content

    def frame(self, name: str, most_rows: int | None = None) -> pl.DataFrame:
        with reading(str(self.folder / f"{name}.parquet")):
            return parquet.scan(self._path(f"{name}.parquet")).slice(0, most_rows).collect()

    def _scan(self, name: str, rows: slice | None) -> pl.LazyFrame:
        scan = parquet.scan(self._path(f"{name}.parquet"))
        return scan if rows is None else scan.slice(rows.start, rows.stop - rows.start)

    def columns(self, name: str, wanted: Sequence[str], rows: slice | None = None) -> pl.DataFrame:
        """Returns the wanted columns of a result file. Any that it does not have are left out."""
        with reading(str(self.folder / f"{name}.parquet")):
            return self._scan(name, rows).select(pl.selectors.by_name(wanted, require_all=False)).collect()

    def rejected_members(self, *ignored_reasons: str) -> pl.Series:
        """Returns the ids of the members who are missing from this run only because their rows were bad.

        A row that was rejected because the member had left is not included. Nor is a row whose reason
        matches one of the regular expressions in `ignored_reasons`.
        """
        if not self.has("rejects.parquet"):
            return pl.Series("member_id", [], pl.String)
        is_ignored = pl.col("reason").str.contains("|".join([_REJECTED_FOR_LEAVING, *ignored_reasons]))
        return self.frame("rejects").filter(~is_ignored)["member_id"].drop_nulls()

    def liabilities_of(self, ids: pl.Series) -> pl.Series:
        """Returns the actuarial liability of each of these members whom the run valued."""
        with reading(str(self.folder / "members.parquet")):
            members = self._scan("members", None).filter(pl.col("member_id").is_in(ids.implode()))
            return members.select("al").collect(engine="streaming")["al"]

    def length(self, name: str) -> int:
        with reading(str(self.folder / f"{name}.parquet")):
            return self._scan(name, None).select(pl.len()).collect().item()

    @functools.cached_property
    def rows(self) -> int:
        """Returns the number of rows that were valued."""
        rows = self.length("members")
        if self.has("member_terms.parquet") and (terms := self.length("member_terms")) != rows:
            raise InputError(
                f"{self.name} has {rows:,} rows in members.parquet, but {terms:,} in member_terms.parquet. "
                "Copy the whole folder again, or run the valuation again."
            )
        return rows

    def notes(self, kind: str) -> list[str]:
        """Returns the notes of this kind that `compare` left in the folder."""
        return (
            [*self.frame("movement_notes").filter(kind=kind)["text"]]
            if self.has("movement_notes.parquet")
            else []
        )

    @property
    def is_current(self) -> bool:
        """Returns whether today's engine would give the same figures as the run stored."""
        return self.json("run.json").get("sum_version") == SUM_VERSION

    @property
    def pooled_rates(self) -> Mapping[str, float] | None:
        """Returns the run's pooled rates, or None if today's engine must find them again."""
        return self.json("run.json").get("pooled_rates", {}) if self.is_current else None

    @property
    def unread(self) -> tuple[str, ...]:
        """Returns the built-in columns that the run's release neither read nor stored."""
        version = self.json("run.json").get("sum_version", 1)
        return tuple(name for since, names in READ_SINCE.items() if version < since for name in names)

    def config(self) -> Config:
        """Returns the run's settings and tables, for valuing the rows that `census` gives.

        Those rows are already in the engine's own form, so most `[census]` settings are dropped.
        """
        source, warnings = f"{self.name}/run.json", Warnings(quiet=True)
        settings = settings_file.checked(self.json("run.json").get("settings", {}), source)
        tables = Tables(Path(), warnings)
        tables.restore(self.json("tables.json")["tables"])
        return Config(
            settings.model_copy(
                update={"census": Census.model_validate({"pay_history": settings.census.pay_history})}
            ),
            source,
            tables,
            warnings,
            is_stored=True,
        )

    def _key_of(self, name: str) -> str:
        """Returns the name under which a stored column must be read today.

        A stored column keeps the meaning that its own run gave it, even if its name has since become built
        in.
        """
        if name not in own_columns.ADDED:
            return name
        record = self.json("run.json")
        built_in = record.get("built_in_columns", BUILT_IN_SINCE_0_2 if "sum_version" in record else ())
        # Columns such as exit_date have had their effect, and are stored only for formulas to read.
        return name if name in built_in and name not in headers.AIDS else own_columns.key_of(name)

    @functools.cached_property
    def terms(self) -> list[str]:
        """Returns the columns that `census` has beyond those of members.parquet, except the empty ones."""
        if not self.has("member_terms.parquet"):
            return []
        with reading(str(self.folder / "member_terms.parquet")):
            rows = parquet.scan(self._path("member_terms.parquet"))
            filled = rows.select(pl.all().is_not_null().any()).collect(engine="streaming")
        return [self._key_of(column.name) for column in filled if column.item()]

    @functools.cached_property
    def _has_joint_statuses(self) -> bool:
        with reading(str(self.folder / "members.parquet")):
            is_joint = pl.col("joint_id").is_not_null().any()
            return self._scan("members", None).select(is_joint).collect(engine="streaming").item()

    def exits_as_census(self) -> pl.DataFrame:
        """Returns the rows of exits.parquet, with those columns of `census` that they have."""
        described = self.columns("exits", DESCRIPTION)
        terms = self.frame("exit_terms") if self.has("exit_terms.parquet") else pl.DataFrame()
        return described.with_columns(terms.drop("valuation_date", strict=False).rename(self._key_of))

    def census(self, only: Collection[str] = (), rows: slice | None = None) -> pl.DataFrame:
        """Returns the rows that were valued, as a census with their al in the column `stored al`.

        `only` limits the columns. Ages and service are numbers, and codes are Enums to save memory.
        """
        files = {"members": pl.selectors.by_name(*DESCRIPTION, "al")}
        if self.has("member_terms.parquet"):
            files["member_terms"] = ~pl.selectors.by_name("valuation_date", "member_id")
        columns: dict[str, pl.Series] = {}
        for file, wanted in files.items():
            with reading(str(self.folder / f"{file}.parquet")):
                scan, chosen = self._scan(file, rows), {}
                for name in scan.select(wanted).collect_schema():
                    if (only and self._key_of(name) not in only) or (
                        name == "joint_id" and not self._has_joint_statuses
                    ):
                        continue
                    key = "stored al" if (file, name) == ("members", "al") else self._key_of(name)
                    chosen[key] = (
                        pl.col(name).cast(pl.Enum(CODED[name][0]), strict=False)
                        if name in CODED
                        else pl.col(name)
                    )
                if chosen:
                    named = (column.alias(key) for key, column in chosen.items())
                    columns |= scan.select(named).collect(engine="streaming").to_dict()
        return pl.DataFrame(columns)

"""The results that the public functions return. Each has frames, and shows its totals when printed."""

from __future__ import annotations

import contextlib
import io
import os
import weakref
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from inputs.errors import InputError, counted
from inputs.files.paths import located
from outputs import parquet, terminal
from outputs.folder import run_ids
from outputs.terminal import Table, TerminalPart

MOST_ROWS_SHOWN = 20


class _Frame:
    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Frames, _owner: type) -> pl.DataFrame:
        return self if result is None else result._frame(self._name)


def _read(place: str | Path, run_id: str | None) -> pl.DataFrame:
    path = located(place)
    with contextlib.suppress(OSError, pl.exceptions.PolarsError):
        if run_ids(path) == {run_id}:
            frame = (
                parquet.scan(path).collect() if isinstance(path, Path) else pl.read_parquet(path.read_bytes())
            )
            if run_ids(located(place)) == {run_id}:
                return frame
    raise InputError(
        f"{path} no longer holds this result: a later run has replaced it, or it was moved. Read "
        f"result.{path.name.removesuffix('.parquet')} before the next run, or give each run its own folder."
    )


class HeldFile:
    """A long result that is read on first use. It is kept open, so it outlasts its name in the folder."""

    def __init__(self, path: Path) -> None:
        # Windows cannot move or replace a file that is open.
        self._file = io.BytesIO(path.read_bytes()) if os.name == "nt" else path.open("rb")
        weakref.finalize(self, self._file.close)

    def read(self) -> pl.DataFrame:
        self._file.seek(0)
        return pl.read_parquet(self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be sent to another process, so its frame goes in its place."""
        frame = self.read()
        return type(frame), (frame,)


class Frames:
    """A set of result files, each as an attribute. One that was not computed raises AttributeError."""

    def __init__(
        self,
        frames: Mapping[str, pl.DataFrame | str | Path | HeldFile],
        run_id: str | None = None,
        *,
        folder: str | None = None,
        parts: Sequence[TerminalPart] = (),
    ) -> None:
        """A path or a URL among the frames is read on first use.

        `folder` is where they were published, as a full path or a URL. `parts` are what the result shows.
        """
        self._frames, self._run_id, self._folder, self._parts = dict(frames), run_id, folder, parts

    def _frame(self, name: str) -> pl.DataFrame:
        if name not in self._frames:
            raise AttributeError(
                f"{name} was not computed; the settings decide. This result has: {self._names()}."
            )
        frame = self._frames[name]
        if isinstance(frame, str | Path):
            frame = self._frames[name] = _read(frame, self._run_id)
        elif isinstance(frame, HeldFile):
            frame = self._frames[name] = frame.read()
        return frame

    def _names(self) -> str:
        return ", ".join(name for name in self._frames if hasattr(type(self), name))

    def _shown(self) -> Iterator[TerminalPart]:
        """Yields the tables and lines that the command line prints for this result."""
        yield from self._parts

    def _title(self) -> str:
        return type(self).__name__

    def _described(self) -> list[TerminalPart]:
        return [self._title(), *self._shown(), f"Frames: {self._names()}."]

    def __repr__(self) -> str:
        return terminal.as_text(self._described(), terminal.width())

    def _repr_html_(self) -> str:
        return terminal.as_html(self._described())


def net_liability(disclosure: pl.DataFrame) -> Table:
    return Table(disclosure.filter(section="net").drop("section").rename({"line": "net liability"}))


def _position(figures: Mapping[str, Any]) -> Table:
    formats = {"ratio": ".1%", "rate": ".2%"}
    cells = [
        value if isinstance(value, str) else format(value, formats.get(name.rpartition("_")[2], ",.0f"))
        for name, value in figures.items()
    ]
    names = [name.replace("_", " ") for name in figures]
    return Table(pl.DataFrame({"funding position": names, "": cells}), as_numbers=[""])


class Result(Frames):
    """What `value` and `project` return. It shows its totals when it is printed, and in a notebook.

    Each result file is an attribute of the same name, such as `members` or `summary`, and is a Polars frame.
    A frame that the settings did not ask for raises AttributeError. If the run was published with `out`,
    then `members`, `benefits` and `schedule` are read from there on first use.

    Attributes:
        record: The content of run.json, with `totals`, `warnings`, `rows` and the resolved `settings`.
    """

    members = _Frame()
    summary = _Frame()
    commutation = _Frame()
    ages = _Frame()
    benefits = _Frame()
    schedule = _Frame()
    cash_flows = _Frame()
    scenarios = _Frame()
    funding = _Frame()
    funding_payments = _Frame()
    ias19 = _Frame()
    ias19_groups = _Frame()
    ias19_programmes = _Frame()
    disclosure = _Frame()
    disclosure_details = _Frame()
    disclosure_programmes = _Frame()
    disclosure_notes = _Frame()
    history = _Frame()
    rejects = _Frame()
    exits = _Frame()
    projection = _Frame()
    projection_paths = _Frame()

    def __init__(
        self,
        frames: Mapping[str, pl.DataFrame | str | Path],
        record: dict[str, Any],
        *,
        folder: str | None = None,
        tables: Mapping[str, Any] | None = None,
    ) -> None:
        """`tables` is the content of tables.json, for a run that was not published."""
        super().__init__(frames, record.get("run_id"), folder=folder)
        self.record, self._tables = record, tables

    def _title(self) -> str:
        if "rows" not in self.record:  # a program has made this result itself
            return super()._title()
        rows, warnings = self.record["rows"], self.record["warnings"]
        return (
            f"Valuation at {self.record['valuation_date']}: {counted(rows['valued'], 'row')} valued, "
            f"{rows['rejected']:,} rejected, {counted(len(warnings), 'warning')}."
        )

    def _shown(self) -> Iterator[TerminalPart]:
        if "totals" in self.record and "summary" in self._frames:
            amounts = pl.col("members", "salary", "pvfb", "nc", "al")
            by_status = self.summary.group_by("status", maintain_order=True).agg(amounts.sum())
            total = pl.DataFrame([self.record["totals"]]).select(pl.lit("total").alias("status"), amounts)
            yield Table(pl.concat([by_status, total]))
        if "scenarios" in self._frames:
            yield Table(self.scenarios.drop("pvfnc"))
        if position := self.record.get("funding"):
            yield _position(position)
        if "disclosure" in self._frames:
            yield net_liability(self.disclosure)
        if "projection" in self._frames:
            years = self.projection.select("year", "al", "assets", "unfunded", "contribution", "benefits")
            yield Table(years.gather_every(len(years) // MOST_ROWS_SHOWN + 1))


class Comparison(Frames):
    """What `compare` returns: why the liability moved between two runs.

    Each result file is an attribute of the same name, such as `movement`, and is a Polars frame. If the
    comparison was published with `out`, the frames that have a row for each member are read on first use.
    """

    movement = _Frame()
    movement_members = _Frame()
    movement_statuses = _Frame()
    movement_causes = _Frame()
    movement_ias19 = _Frame()
    movement_surplus = _Frame()
    movement_notes = _Frame()
    disclosure = _Frame()
    disclosure_details = _Frame()
    disclosure_groups = _Frame()
    disclosure_programmes = _Frame()
    disclosure_members = _Frame()
    history = _Frame()


class Study(Frames):
    """What `experience` returns: actual exits and pay rises against expected ones.

    Attributes:
        experience: Exposure, and actual and expected exits, by cause, status, sex, age, service and group.
        experience_summary: One row for each cause and status, with its ratio, its interval and a verdict.
        experience_notes: The study's alarms and warnings, as `kind` and `text`.
    """

    experience = _Frame()
    experience_summary = _Frame()
    experience_notes = _Frame()


class Check(Frames):
    """What `check` returns: how the census was read, and what an actuary would query.

    Attributes:
        by_status: The rows, members, ages, pay and pensions of each status, and their total.
        rejects: `row`, `member_id` and `reason` for each bad row.
        against: The totals of the earlier run beside today's. It is there only with `against`.
        suspects: Each suspect change since that run, with the largest effect on al first. It is there
            only with `against`.
        warnings: Each warning and query, as text.
        reading: How each column and each table was read, as under `reading` in run.json.
    """

    by_status = _Frame()
    rejects = _Frame()
    against = _Frame()
    suspects = _Frame()

    def __init__(
        self,
        frames: Mapping[str, pl.DataFrame],
        parts: Sequence[TerminalPart],
        warnings: list[str],
        reading: dict[str, Any],
    ) -> None:
        super().__init__(frames, parts=parts)
        self.warnings, self.reading = warnings, reading

    def _title(self) -> str:
        return f"{counted(len(self.rejects), 'bad row')}, and {counted(len(self.warnings), 'warning')}."

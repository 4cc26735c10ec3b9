"""What a valuation, a projection or a comparison returns."""

from __future__ import annotations

import contextlib
import io
import os
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


class _Frame:
    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Frames, _owner: type) -> pl.DataFrame:
        return self if result is None else result._frame(self._name)


def _read(path: Path, run_id: str | None) -> pl.DataFrame:
    import polars as pl

    from inputs.errors import InputError
    from outputs import folder, parquet

    with contextlib.suppress(OSError, pl.exceptions.PolarsError):
        if folder.run_ids(path) == {run_id}:
            frame = parquet.scan(path).collect()
            if folder.run_ids(path) == {run_id}:
                return frame
    raise InputError(
        f"{path} no longer holds this result: a later run has replaced it, or it was moved. Read "
        f"result.{path.stem} before the next run, or give each run its own folder."
    )


class HeldFile:
    """A long result that is read on first use. It is kept open, so it outlasts its name in the folder."""

    def __init__(self, path: Path) -> None:
        # Windows cannot move or replace a file that is open.
        self._file = io.BytesIO(path.read_bytes()) if os.name == "nt" else path.open("rb")
        weakref.finalize(self, self._file.close)

    def read(self) -> pl.DataFrame:
        import polars as pl

        self._file.seek(0)
        return pl.read_parquet(self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be sent to another process, so its frame goes in its place."""
        frame = self.read()
        return type(frame), (frame,)


class Frames:
    """Each frame equals the result file of its name. One that was not computed is an AttributeError."""

    def __init__(
        self, frames: Mapping[str, pl.DataFrame | Path | HeldFile], run_id: str | None = None
    ) -> None:
        self._frames, self._run_id = dict(frames), run_id

    def _frame(self, name: str) -> pl.DataFrame:
        if name not in self._frames:
            raise AttributeError(
                f"{name} was not computed; the settings decide. This result has: {', '.join(self._frames)}."
            )
        frame = self._frames[name]
        if isinstance(frame, Path):
            frame = self._frames[name] = _read(frame, self._run_id)
        elif isinstance(frame, HeldFile):
            frame = self._frames[name] = frame.read()
        return frame

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._frames)})"


class Result(Frames):
    """`record` is the content of run.json. With `out`, the long frames are read from there on first use."""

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

    def __init__(self, frames: Mapping[str, pl.DataFrame | Path], record: dict[str, Any]) -> None:
        super().__init__(frames, record.get("run_id"))
        self.record = record


class Comparison(Frames):
    """Why the liability moved between two runs. With `out`, the frames of members are read on first use."""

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

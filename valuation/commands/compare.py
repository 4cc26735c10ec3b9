"""Compares two runs, and publishes why the liability moved."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import dates
from inputs.settings.plan_sections import RETIREMENT_KEYS
from inputs.settings.settings_file import Config
from inputs.settings.values import STATUSES
from outputs import parquet
from outputs.folder import NAMES
from outputs.publish import Draft
from outputs.stores import FolderStore
from valuation.batch import member_files
from valuation.commands import matching, opening, read_differently, restated_indices, slices
from valuation.commands.movement import ByMember, Movement, Runs
from valuation.commands.note import Note
from valuation.commands.stored import Stored
from valuation.fund import surplus
from valuation.fund.disclosure import Period
from valuation.pricing.model import canonical
from valuation.result import Comparison, HeldFile

LINES = (
    "correction",
    "interest",
    "normal_cost",
    "benefit_payments",
    "joiners",
    "leavers",
    "status_changes",
    "pay_experience",
    "assumptions",
    "plan",
    "other",
)
_IAS19 = {
    "opening obligation": ["opening"],
    "correction": ["correction"],
    "service cost": ["normal_cost", "interest on normal_cost"],
    "interest cost": ["interest"],
    "expected benefit payments": ["benefit_payments"],
    "past service cost": ["plan"],
    "remeasurement: assumptions": ["assumptions"],
    "remeasurement: experience": ["joiners", "leavers", "status_changes", "pay_experience", "other"],
    "closing obligation": ["closing"],
}
_LONGEST_YEARS = 50
_COLUMNS = ("opening", *LINES, "closing")
_STATUSES = ("none", *STATUSES)  # by their codes, from -1


def _check(before: Stored, after: Stored, old: Config, new: Config) -> float:
    """The years between the runs."""
    first, second = old.settings, new.settings
    pair = f"{before.folder} and {after.folder} cannot be compared"
    if canonical(first.funding.method) != canonical(second.funding.method):
        raise InputError(
            f"{pair}: one uses the method {first.funding.method} and the other {second.funding.method}. "
            "Run both with the same."
        )
    years = float(dates.years_since(pl.Series([first.valuation_date]), second.valuation_date)[0])
    if not 0 <= years <= _LONGEST_YEARS:
        cure = f"Give the earlier run first, at most {_LONGEST_YEARS} years before the other."
        raise InputError(
            f"{pair}: their dates are {first.valuation_date} and {second.valuation_date}. {cure}"
        )
    return years


def _ias19(sums: dict[str, float], on_nc: float, extra_growth: float) -> pl.DataFrame:
    """Interest is at the single rate that is equivalent to a curve. The rest is a remeasurement."""
    on_opening = extra_growth * (sums["opening"] + sums["correction"])
    on_normal_cost = extra_growth * sums["normal_cost"]
    sums = sums | {
        "interest": sums["interest"] - on_nc + on_opening,
        "interest on normal_cost": on_nc + on_normal_cost,
        "assumptions": sums["assumptions"] - on_opening - on_normal_cost,
    }
    amounts = [sum(sums[name] for name in names) for names in _IAS19.values()]
    return pl.DataFrame({"line": list(_IAS19), "amount": amounts})


class _Totals:
    """The whole fund's movement, added up over the slices."""

    def __init__(self) -> None:
        self.lines, self.interest_on_normal_cost = dict.fromkeys(_COLUMNS, 0.0), 0.0
        # For each pair of an old and a new status.
        self._rows, self._heads = np.zeros((2, len(_STATUSES) ** 2))

    def add(self, moved: ByMember) -> None:
        for name in _COLUMNS:
            self.lines[name] += float(moved.lines[name].sum())
        self.interest_on_normal_cost += float(moved.interest_on_normal_cost.sum())
        pairs = (moved.old_status.astype(np.intp) + 1) * len(_STATUSES) + moved.new_status + 1
        self._rows += np.bincount(pairs, minlength=len(self._rows))
        self._heads += np.bincount(pairs, moved.heads, len(self._heads))

    def statuses(self) -> pl.DataFrame:
        pairs, names = np.flatnonzero(self._rows), pl.Series(_STATUSES)
        old, new = (names.gather(codes) for codes in np.divmod(pairs, len(_STATUSES)))
        members = pl.Series(self._heads[pairs]).round().cast(pl.Int64)
        return pl.DataFrame({"old_status": old, "new_status": new, "members": members}).sort(
            "old_status", "new_status"
        )


def _dated(frame: pl.DataFrame, runs: Runs) -> pl.DataFrame:
    opening_date = pl.repeat(runs.old.settings.valuation_date, len(frame), eager=True)
    return member_files.dated(frame, runs.new.settings).insert_column(1, opening_date.alias("opening_date"))


def _members(runs: Runs, movement: Movement, totals: _Totals, note: Note | None) -> Iterator[pl.DataFrame]:
    """The rows of movement_members. Each slice is added to the totals and the note as it goes by."""
    names = pl.Series(_STATUSES, dtype=pl.Enum(_STATUSES))
    for moved in movement.by_member():
        totals.add(moved)
        if note:
            note.add(moved)
        columns = {
            "member_id": moved.ids,
            "old_status": names.gather(moved.old_status + 1),
            "new_status": names.gather(moved.new_status + 1),
            **{name: moved.lines[name] for name in _COLUMNS},
        }
        yield _dated(pl.DataFrame(columns), runs)


def _frames(runs: Runs, draft: Draft | None, scratch: Path, warnings: Warnings) -> dict[str, pl.DataFrame]:
    """With a draft, movement_members is written there as it is made, and is not among them."""
    old, new, totals, frames = runs.old.settings, runs.new.settings, _Totals(), {}
    with slices.private_folder(scratch) as folder:
        movement = Movement(runs, folder, warnings)
        note = Note(runs, warnings) if canonical(new.funding.method) == "puc" else None
        members = _members(runs, movement, totals, note)
        if draft:
            parquet.write_stream(draft.path("movement_members.parquet"), members, draft.run_id)
        else:
            frames["movement_members"] = parquet.plain(pl.concat(members))
    short = {
        "movement": pl.DataFrame({"line": [*totals.lines], "amount": [*totals.lines.values()]}),
        "movement_statuses": totals.statuses(),
    }
    if note:
        short["movement_ias19"] = _ias19(totals.lines, totals.interest_on_normal_cost, movement.extra_growth)
        short |= note.frames(movement, scratch)
    positions = [stored.json("run.json").get("funding") for stored in (runs.before, runs.after)]
    if positions[0] and positions[1]:
        period = Period(old, new, runs.years, movement.rate)
        short["movement_surplus"] = surplus.movement(
            period, positions[0], positions[1], totals.lines, warnings
        )
    assumed = old.assumptions.model_dump(mode="json") | {
        key: getattr(old.plan, key) for key in RETIREMENT_KEYS
    }
    notes = [("opening_assumptions", json.dumps(assumed)), *(("warning", own) for own in warnings.messages)]
    short["movement_notes"] = pl.DataFrame(notes, ["kind", "text"], orient="row")
    return frames | {name: _dated(frame, runs) for name, frame in short.items()}


@contextlib.contextmanager
def _drafting(out: str | os.PathLike[str], after: Stored) -> Iterator[Draft]:
    """A draft that keeps the later run's files, if they are there."""
    with opening.drafting(out) as draft:
        after.check_unchanged()
        there, draft.run_id = Stored(out), lambda: after.run_id
        if there.has("run.json") and there.json("run.json") != after.json("run.json"):
            raise InputError(
                f"{out} holds the results of another run. "
                "Give the later run's own folder as --out, or a new one."
            )
        draft.keep_published(but=[name for name in NAMES if name.startswith(("movement", "disclosure"))])
        yield draft


@contextlib.contextmanager
def _scratch(draft: Draft | None) -> Iterator[Path]:
    """The draft's scratch folder is on the results' disk, and after a kill the next run removes it."""
    parent = draft.scratch if draft else Path(tempfile.gettempdir())
    try:
        with slices.private_folder(parent) as folder:
            yield folder
    except OSError as error:
        raise OSError(
            f"{error}. The comparison keeps temporary files in {draft.folder if draft else parent}. "
            "Check that this folder has room and can be written, or give another as the output folder."
        ) from error


def compare(
    before_dir: str | os.PathLike[str],
    after_dir: str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    workers: int | None,
) -> Comparison:
    opening.check_workers(workers)
    before, after = Stored(before_dir), Stored(after_dir)
    old, new = (opening.without_extras(stored.config()) for stored in (before, after))
    years, warnings = _check(before, after, old, new), Warnings()
    for message in (
        *read_differently.found(before, after, old, new),
        *restated_indices.found(old, new, years),
    ):
        warnings.add(message)
    with contextlib.nullcontext() if out is None else _drafting(out, after) as draft:
        try:
            with _scratch(draft) as scratch:
                runs = Runs(before, after, old, new, years, matching.matched(before, after, scratch), workers)
                frames = _frames(runs, draft, scratch, warnings)
        finally:
            # Also after a failure, since slices of two different runs can cause any error.
            for stored in (before, after):
                stored.check_unchanged()
        if draft is None:
            return Comparison(frames)
        for name, frame in frames.items():
            FolderStore(draft).put(name, frame)
        members = HeldFile(draft.path("movement_members.parquet"))
        draft.publish(after.config().settings.output.flush)
    return Comparison({"movement_members": members, **frames})

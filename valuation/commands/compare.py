"""Compares two runs, and publishes why the liability moved."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import dates
from inputs.files.scratch import private_folder
from inputs.settings.settings_file import Config
from outputs import parquet
from outputs.draft import Draft
from outputs.progress import Progress
from outputs.stores import FolderStore
from outputs.terminal import Table
from valuation.batch import member_files
from valuation.fund import carrying, flows, surplus
from valuation.fund.flows import Flows
from valuation.fund.payments import Period
from valuation.gain_and_loss import read_differently, restated_indices
from valuation.gain_and_loss.movement import Movement, Runs
from valuation.gain_and_loss.note import Note
from valuation.gain_and_loss.totals import COLUMNS, STATUS_NAMES, Totals, ias19
from valuation.pricing.model import canonical
from valuation.result import Comparison, HeldFile, net_liability
from valuation.runs import earlier, history, matching, opening
from valuation.runs.publish_with_run import drafting_with_run
from valuation.runs.stored import Run, Stored

_LONGEST_YEARS = 50


def _check(before: Stored, after: Stored, old: Config, new: Config) -> float:
    """Returns the years between the runs, or raises an error if they cannot be compared."""
    first, second = old.settings, new.settings
    pair = f"{before.name} and {after.name} cannot be compared"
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


def _dated(frame: pl.DataFrame, runs: Runs) -> pl.DataFrame:
    return member_files.dated(frame, runs.new.settings, runs.old.settings.valuation_date)


def _members(movement: Movement, totals: Totals, note: Note | None) -> Iterator[pl.DataFrame]:
    """Yields the rows of movement_members in slices, and adds each slice to the totals and the note."""
    names = pl.Series(STATUS_NAMES, dtype=pl.Enum(STATUS_NAMES))
    for moved in movement.by_member():
        totals.add(moved)
        if note:
            note.add(moved)
        columns = {
            "member_id": moved.ids,
            "old_status": names.gather(moved.old_status + 1),
            "new_status": names.gather(moved.new_status + 1),
            **{name: moved.lines[name] for name in COLUMNS},
        }
        yield pl.DataFrame(columns)


def _with_progress(
    frames: Iterator[pl.DataFrame], rows: int, progress: Progress | None
) -> Iterator[pl.DataFrame]:
    done = 0
    for frame in frames:
        done += len(frame)
        if progress:
            progress(done, rows)
        yield frame


def _of_surplus(
    runs: Runs, period: Period, asset_flows: Flows | None, lines: dict[str, float], warnings: Warnings
) -> dict[str, pl.DataFrame]:
    """Returns the frame movement_surplus by name, or nothing unless both runs have assets.

    `of_assets` has the note's flows, if there is a note, so that the note and the surplus use the same ones.
    """
    first, last = (stored.json("run.json").get("funding") for stored in (runs.before, runs.after))
    if not (first and last):
        return {}
    accounting = period.after.accounting
    benefits = (
        -lines["benefit_payments"] if accounting.benefits_paid is None else accounting.paid("benefits_paid")
    )
    asset_flows = asset_flows or flows.of_period(period, first, benefits, warnings)
    has_deficit = last.get("supplementary_monthly", 0.0) > 0
    layers_left = earlier.layers_left(runs.before, runs.old, period.after) if has_deficit else []
    for message in (
        *carrying.doubts_of_periods(period.before, period.after, layers_left),
        *carrying.doubts_of_gains(period.before, period.after, surplus.investment_gain(period, asset_flows)),
    ):
        warnings.add(message)
    return {"movement_surplus": surplus.movement(period, asset_flows, first, last, lines)}


def _frames(
    runs: Runs, draft: Draft | None, scratch: Path, warnings: Warnings, progress: Progress | None
) -> dict[str, pl.DataFrame]:
    """Returns the comparison's result files, by name.

    With a draft, the files that have a row for each member are written there, and are not returned.
    """
    old, new = (stored.config().settings for stored in (runs.before, runs.after))
    totals, frames = Totals(), {}
    share_members = runs.matched.leavers < runs.before.rows or not runs.before.rows
    for message in carrying.doubts_of_pair(old, new, share_members):
        warnings.add(message)

    def keep(name: str, rows: Iterator[pl.DataFrame]) -> None:
        dated = (_dated(frame, runs) for frame in rows)
        if draft:
            parquet.write_stream(draft.path(f"{name}.parquet"), dated, draft.run_id)
        else:
            frames[name] = parquet.plain(pl.concat(dated))

    with private_folder(scratch) as folder:
        movement = Movement(runs, folder, warnings)
        period = Period(old, new, runs.years, movement.rate)
        note = (
            Note(runs, period, movement, scratch, warnings)
            if canonical(new.funding.method) == "puc"
            else None
        )
        rows = runs.after.rows + runs.matched.leavers
        keep("movement_members", _with_progress(_members(movement, totals, note), rows, progress))
    short = {
        "movement": pl.DataFrame({"line": [*totals.lines], "amount": [*totals.lines.values()]}),
        "movement_statuses": totals.statuses(),
        "movement_causes": movement.causes.frame(),
        "history": history.for_later_run(runs.before),
    }
    asset_flows = None
    if note:
        short["movement_ias19"] = ias19(totals.lines, totals.interest_on_normal_cost, movement.extra_growth)
        of_note, asset_flows = note.frames()
        short |= of_note
        if new.is_for_accounts:
            keep("disclosure_members", note.members())
    short |= _of_surplus(runs, period, asset_flows, totals.lines, warnings)
    notes = [("opening_assumptions", history.assumptions_of(old)), ("purpose", new.purpose)]
    notes += [("warning", message) for message in warnings.messages]
    short["movement_notes"] = pl.DataFrame(notes, ["kind", "text"], orient="row")
    return frames | {name: _dated(frame, runs) for name, frame in short.items()}


def _shown(frames: dict[str, pl.DataFrame]) -> Iterator[Table]:
    """Yields the tables that the command shows."""
    yield Table(frames["movement"])
    yield Table(frames["movement_statuses"], keys=2)
    causes = frames["movement_causes"].filter((pl.col("amount").abs() >= 0.005) | (pl.col("actual") > 0))
    if len(causes):
        yield Table(causes.rename({"amount": "loss"}), {"actual": 0, "expected": 1})
    if "movement_surplus" in frames:
        yield Table(frames["movement_surplus"].rename({"line": "surplus"}))
    if "disclosure" in frames:
        yield net_liability(frames["disclosure"])


@contextlib.contextmanager
def _scratch(draft: Draft | None) -> Iterator[Path]:
    """Yields a private folder for temporary files, inside the draft's scratch folder if there is a draft.

    That folder is on the results' disk, and the next run removes it if this one is killed.
    """
    parent = draft.scratch if draft else Path(tempfile.gettempdir())
    try:
        with private_folder(parent) as folder:
            yield folder
    except OSError as error:
        raise OSError(
            f"{error}. The comparison keeps temporary files in {parent.parents[1] if draft else parent}. "
            "Check that this folder has room and can be written, or give another as the output folder."
        ) from error


def compare(
    earlier_run: Run,
    later_run: Run,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    progress: Progress | None = None,
) -> Comparison:
    opening.check_workers(workers)
    before, after = Stored(earlier_run), Stored(later_run)
    old, new = (opening.without_extras(stored.config()) for stored in (before, after))
    years, warnings = _check(before, after, old, new), Warnings()
    for message in (
        *read_differently.doubts(before, after, old, new),
        *restated_indices.doubts(old, new, years),
    ):
        warnings.add(message)
    with (
        contextlib.nullcontext()
        if out is None
        else drafting_with_run(out, after, ("movement", "disclosure", "history")) as draft
    ):
        try:
            with _scratch(draft) as scratch:
                runs = Runs(before, after, old, new, years, matching.matched(before, after, scratch), workers)
                frames = _frames(runs, draft, scratch, warnings, progress)
        finally:
            # Also after a failure, since slices of two different runs can cause any error.
            for stored in (before, after):
                stored.check_unchanged()
        if draft is None:
            return Comparison(frames, after.run_id, parts=[*_shown(frames)])
        for name, frame in frames.items():
            FolderStore(draft).put(name, frame)
        paths = {name: draft.path(f"{name}.parquet") for name in ("movement_members", "disclosure_members")}
        members = {name: HeldFile(path) for name, path in paths.items() if path.exists()}
        draft.publish(after.config().settings.output.flush)
    return Comparison(
        {**members, **frames}, after.run_id, folder=str(draft.folder.absolute()), parts=[*_shown(frames)]
    )

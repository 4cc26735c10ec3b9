"""Studies the exits and pay rises of two or more runs, and publishes actual against expected."""

import contextlib
import os
from collections.abc import Sequence

import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import dates
from inputs.files.scratch import private_folder
from inputs.settings.values import STATUSES
from outputs import parquet
from outputs.progress import Progress
from outputs.stores import FolderStore
from outputs.terminal import Table
from valuation.arguments import MATERIALITY
from valuation.batch import member_files, result_names
from valuation.result import Study
from valuation.runs import opening, stored
from valuation.runs.publish_with_run import drafting_with_run
from valuation.study import cells, records, series, verdicts
from valuation.study.effects import Effects
from valuation.study.following import Following
from valuation.study.pay_rises import mean_rise
from valuation.study.run import Run
from valuation.study.series import RunReference

_CELL_KEYS = ("status", "sex", "age", "service")  # every cell is split by these already
_RESULT_COLUMNS = ("valuation_date", "opening_date", "cause", *cells.MEASURES)


def _followed(
    nights: Sequence[RunReference],
    groups: dict[str, pl.DataType],
    warnings: Warnings,
    progress: Progress | None,
) -> Following:
    """Follows the members through all the runs, and warns if some runs lack a group column."""
    start, lacking = nights[0].date, dict[str, None]()
    following = Following(Run(nights[0], start, groups), records.gathered(nights))
    for number, night in enumerate(nights[1:], 2):
        lacking |= dict.fromkeys(following.run.lacks)
        following.step(Run(night, start, groups))
        if progress:
            progress(number, len(nights))
    if lacking:
        warnings.add(
            f"Some runs did not keep {' and '.join(lacking)}, so their members have no group in the study. "
            "Run them all with the same output.group_by."
        )
    return following


def experience(
    runs: Sequence[stored.Run],
    out: str | os.PathLike[str] | None,
    strict: bool = False,
    materiality: float = MATERIALITY,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    opening.check_workers(workers)
    if not 0 <= materiality <= 1:
        raise InputError(
            f"materiality is {materiality:g}. Give a share of al from 0 to 1, such as 0.01 for 1%."
        )
    warnings = Warnings()
    nights = series.nights(runs, warnings)
    last = nights[-1].open()
    settings = last.config().settings
    names = [name for name in settings.output.group_by if name not in _CELL_KEYS]
    groups = dict(last.columns("members", names, slice(0, 0)).schema) if names else {}
    with contextlib.nullcontext() if out is None else drafting_with_run(out, last, ("experience",)) as draft:
        following = _followed(nights, groups, warnings, progress)
        study = cells.named(following.close(), STATUSES)
        with private_folder(draft.scratch if draft else None) as folder:
            effects, has_table = (
                Effects(following.run, folder, workers),
                bool(settings.assumptions.service_table),
            )
            summary = verdicts.summary(study, following.pay_rises, effects, materiality, has_table)
        last.check_unchanged()
        alarms = [*verdicts.alarms(summary, effects.al, following.run.time)]
        for message in (
            *alarms,
            *verdicts.unknown_causes(summary),
            *verdicts.limits(following.findings.limits),
        ):
            warnings.add(message)
        if strict:
            warnings.refuse_any()
        facts = {"runs": str(len(nights)), "materiality": repr(materiality), "al": repr(effects.al)}
        notes = [
            *facts.items(),
            *(("alarm" if message in alarms else "warning", message) for message in warnings.messages),
        ]
        labels = {
            f"group {place}": result_names.of_group(name, _RESULT_COLUMNS)
            for place, name in enumerate(groups)
        }
        frames = {
            "experience": study.rename(labels),
            "experience_summary": summary,
            "experience_notes": pl.DataFrame(notes, ["kind", "text"], orient="row"),
        }
        frames = {
            name: parquet.plain(member_files.dated(frame, settings, nights[0].date))
            for name, frame in frames.items()
        }
        if draft:
            for name, frame in frames.items():
                FolderStore(draft).put(name, frame)
            draft.publish(settings.output.flush)
    brief = Table(
        _in_brief(frames["experience_summary"]), {"actual": 1, "expected": 1, "al_change": 0}, keys=2
    )
    return Study(frames, last.run_id, folder=str(draft.folder.absolute()) if draft else None, parts=[brief])


def totals(study: Study) -> dict[str, float]:
    notes = study.experience_notes
    facts = dict(notes.select("kind", "text").rows())
    return {"runs": int(facts["runs"]), "al": float(facts["al"]), "alarms": len(notes.filter(kind="alarm"))}


def _in_brief(summary: pl.DataFrame) -> pl.DataFrame:
    """Returns the summary as the terminal shows it, with the pay rises as means in percent."""
    is_pay, first, last = pl.col("cause") == "pay_rise", summary["opening_date"], summary["valuation_date"]
    years = dates.years_until(last[0], first[0]) if len(summary) else 0.0
    return summary.select(
        pl.when(is_pay)
        .then(pl.lit("pay_rise, % a year" if years >= 1 else "pay_rise, %"))
        .otherwise("cause")
        .alias("cause"),
        "status",
        pl.col("actual", "expected")
        * pl.when(is_pay).then(mean_rise(100, pl.col("exposure"), years)).otherwise(1.0),
        "ratio",
        low="ratio_low",
        high="ratio_high",
        credibility="credibility",
        multiplier="suggested_multiplier",
        al_change="al_change",
        verdict="verdict",
    )

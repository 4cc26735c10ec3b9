"""A whole run: settings and census in, a published set of results out."""

import contextlib
import dataclasses
import datetime
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs import settings_file
from inputs.census import Batch, Census
from inputs.census_files import CensusFile, CensusSource
from inputs.errors import InputError
from inputs.settings import Output
from inputs.settings_file import Config, ConfigSource
from kernels import compiler
from outputs import publish, stores
from outputs.stores import FolderStore, MemoryStore
from valuation import cash_flows, columns, engine, executors, position, projection, result_rows
from valuation import totals as grouping
from valuation._version import __version__
from valuation.cash_flows import Spreader
from valuation.job import BASE, Extra
from valuation.methods import Valued
from valuation.model import Model
from valuation.passes import SCHEDULE_BATCH_ROWS, Passes, Progress, Tally, batch_rows
from valuation.result import Result


@dataclass(frozen=True)
class Options:
    out: str | os.PathLike[str] | None = None
    date: datetime.date | str | None = None
    skip_bad_rows: bool = False
    workers: int | None = None
    batch_size: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None


@contextlib.contextmanager
def drafting(folder: str | os.PathLike[str]) -> Iterator[publish.Draft]:
    try:
        with publish.drafting(Path(folder)) as draft:
            yield draft
    except publish.FolderError as error:
        raise InputError(str(error)) from None


@contextlib.contextmanager
def opened(
    census: CensusSource, config: Config, options: Options, draft: publish.Draft | None = None
) -> Iterator[Passes]:
    """Check the settings against the census, and make ready to pass over it."""
    settings = config.settings
    if options.batch_size is not None and options.batch_size < 1:
        raise InputError(f"batch_size is {options.batch_size}. Give 1 or more.")
    with contextlib.ExitStack() as stack:
        scratch = draft.scratch if draft else Path(tempfile.gettempdir()) / f"valuation-{uuid.uuid4().hex}"
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        members = Census(
            census,
            settings.census,
            settings.valuation_date,
            config.warnings,
            scratch,
            draft.folder if draft else None,
        )
        model = Model(config, own_survivor_fractions=members.has("survivor_fraction"))
        model.check_against(members, result_rows.carried(model))
        if draft:
            draft.protect([*config.tables.paths, *(file.path for file in members.files if file.path)])
            draft.check_free(["members.parquet", "summary.parquet", "run.json"])
        executor = stack.enter_context(executors.opened(options.workers, options.scheduler))
        needed = engine.needed_kernels(settings.output.cash_flows or settings.output.ias19)
        compiler.load_together(needed, executors.usable_cores())
        rows = options.batch_size or batch_rows(model)
        yield Passes(model, members, executor, None, scratch, rows, options.skip_bad_rows, options.progress)


def without_extras(config: Config) -> Config:
    """The same valuation, with nothing computed beyond each member's values."""
    settings = config.settings
    output = Output.model_construct(solvency=False, keep=[], group_by=[])
    funding = settings.funding.model_copy(update={"compare": []})
    return dataclasses.replace(
        config, settings=settings.model_copy(update={"output": output, "funding": funding, "scenarios": []})
    )


def _outlook(
    spreader: Spreader, staying: bool, _batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
) -> np.ndarray:
    return (projection.staying_outlook if staying else projection.expected_outlook)(
        spreader, valued, pooled_rates
    )


def run(census: CensusSource, source: ConfigSource, options: Options, project: bool = False) -> Result:
    config = settings_file.load(source, options.date)
    settings = config.settings
    years = projection.horizon(config) if project else 0
    paths = projection.paths_of_returns(config, years) if project else None
    with contextlib.ExitStack() as stack:
        draft = None if options.out is None else stack.enter_context(drafting(options.out))
        passes = stack.enter_context(opened(census, config, options, draft))
        model = passes.model
        passes.store = store = FolderStore(draft) if draft else MemoryStore()
        if project:
            staying = settings.projection.survivorship == "none"
            extra: Extra = functools.partial(_outlook, Spreader(model.engine, settings), staying)
            passes.extra = extra
            passes.batch_rows = options.batch_size or (SCHEDULE_BATCH_ROWS if staying else passes.batch_rows)
        hashing = stack.enter_context(ThreadPoolExecutor(1))
        hashes = hashing.submit(list, passes.executor.map(CensusFile.sha256, passes.census.files))
        tally = passes.run()

        frames, record = _totals(passes, tally)
        if project:
            frames |= projection.frames(model, functools.reduce(np.add, tally.extras), years, paths)
        for name, frame in frames.items():
            _check_finite(name, frame)
            store.put(name, result_rows.dated(frame, settings))
        record = _record(passes, tally, hashes.result()) | record
        if isinstance(store, MemoryStore):
            return Result(store.frames, stores.stamped(record))
        store.put_json("tables.json", {"tables": config.tables.stored()})
        store.put_json("run.json", record, indent=2)
        store.draft.publish()
        published = publish.published(store.draft.folder)
        long = {
            name: published[f"{name}.parquet"]
            for name in ("members", "benefits", "schedule")
            if f"{name}.parquet" in published
        }
        return Result({**long, **frames}, stores.stamped(record))


def _check_finite(name: str, frame: pl.DataFrame) -> None:
    for column in frame:
        if column.dtype.is_float() and not column.is_finite().all() and name != "summary":
            raise InputError(
                f"{name}.parquet would hold a value of {column.name} that cannot be computed. "
                "Check the formulas at every future age, and the size of the rates."
            )


def _totals(passes: Passes, tally: Tally) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
    """The short result files, and what run.json repeats of them."""
    model, settings, sums = passes.model, passes.model.settings, tally.sums
    summary = grouping.summary(tally.groups)
    frames = {
        "summary": summary,
        "ages": grouping.ages(sums["ages"]),
        "commutation": columns.commutation(model),
    }
    figures = summary.drop("status", *settings.output.group_by, "duration")
    overall = {column.name: column.to_numpy().sum().item() for column in figures}
    timed = (summary["duration"] * summary["al"]).to_numpy().sum().item()
    overall["duration"] = timed / overall["al"] if overall["al"] else 0.0
    record: dict[str, Any] = {"totals": overall}
    if model.pooled and passes.pooled_rates:
        record["pooled_rates"] = passes.pooled_rates[BASE]
    if settings.funding.assets is not None:
        record["funding"] = position.funding_position(model, overall, settings.funding.assets)
        frames["funding"] = pl.DataFrame([record["funding"]])
    if "flow_value" in sums:
        frames["cash_flows"] = cash_flows.frame(
            sums["flow_value"], sums["flow_amount"], model.slot_names, sums["unallocated"]
        )
    if model.scenarios:
        measures = ("pvfb", "pvfnc", "nc", "al")
        rows = [{"scenario": BASE, **{key: overall[key] for key in measures}}]
        rows += [
            {"scenario": name, **{key: float(sums[name, key]) for key in measures}}
            for name in model.scenarios
        ]
        frames["scenarios"] = pl.DataFrame(rows).with_columns(al_change=pl.col("al") - overall["al"])
    if settings.output.ias19:
        frames["ias19"] = position.ias19(model, overall, frames["cash_flows"], frames["scenarios"])
    if passes.skip_bad_rows:
        frames["rejects"] = passes.rejects.by_row()
    return frames, record


def _record(passes: Passes, tally: Tally, hashes: list[str]) -> dict[str, Any]:
    config, census = passes.model.config, passes.census
    return {
        "package_version": __version__,
        "valuation_date": config.settings.valuation_date.isoformat(),
        "settings": config.settings.model_dump(mode="json"),
        "hashes": {file.name: digest for file, digest in zip(census.files, hashes, strict=True)}
        | config.tables.hashes,
        "rows": {"read": census.rows, "valued": tally.rows, "rejected": census.rows - tally.rows},
        "warnings": sorted(config.warnings.messages),
    }

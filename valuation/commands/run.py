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

import numpy as np

from inputs.census.reader import Batch, Census
from inputs.census.sources import CensusFile, CensusSource
from inputs.errors import InputError
from inputs.settings import settings_file
from inputs.settings.sections import Output
from inputs.settings.settings_file import Config, ConfigSource
from kernels.loader import compiler
from outputs import publish, stores
from outputs.stores import FolderStore, MemoryStore
from valuation.batch import executors, member_files
from valuation.batch.part import Extra
from valuation.batch.passes import SCHEDULE_BATCH_ROWS, Passes, Progress, batch_rows
from valuation.fund import projection, summary_files
from valuation.pricing import engine
from valuation.pricing.cash_flows import Spreader
from valuation.pricing.cost_methods import Valued
from valuation.pricing.model import Model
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
        model.check_against(members, member_files.carried(model))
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
    outlook = projection.staying_outlook if staying else projection.expected_outlook
    return outlook(spreader, valued, pooled_rates)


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

        frames, record = summary_files.frames(passes, tally)
        if project:
            frames |= projection.frames(model, functools.reduce(np.add, tally.extras), years, paths)
        for name, frame in frames.items():
            summary_files.check_finite(name, frame)
            store.put(name, member_files.dated(frame, settings))
        record = summary_files.record(passes, tally, hashes.result()) | record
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

"""A whole run: settings and census in, a published set of results out."""

import contextlib
import functools
import hashlib
import json
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import polars as pl

from inputs.census.census_file import CensusFile, check_unchanged
from inputs.census.sources import CensusSource
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource
from inputs.settings.settings_file import Config
from outputs import parquet, stores
from outputs.stores import FolderStore, MemoryStore
from valuation._version import SUM_VERSION, __version__
from valuation.batch import member_files
from valuation.batch.passes import Passes
from valuation.fund import summary_files
from valuation.pricing import commutation_file
from valuation.result import Result
from valuation.runs.opening import Options, drafting, opened


def _run_id(
    passes: Passes, census: Future[list[dict[str, str]]], others: dict[str, Any], project: bool
) -> str:
    """Returns a hash of everything that decides the figures, so that the same inputs give the same bytes."""
    hashes = [digest for by_file in census.result() for digest in by_file.values()]
    named = [(origin.path.name, origin.constants) for origin in passes.census.origins]
    settings = passes.model.settings.model_dump(mode="json")
    facts = [__version__, SUM_VERSION, settings, others, hashes, named, project, passes.skip_bad_rows]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]


def _long_files(store: FolderStore | MemoryStore) -> list[str]:
    """Returns the names of the long result files that the run has written.

    On a cluster, each of the others has an empty folder.
    """
    if isinstance(store, MemoryStore):
        return [name for name in stores.LONG if name in store.frames]
    paths = {name: store.draft.path(f"{name}.parquet") for name in stores.LONG}
    return [name for name, path in paths.items() if path.exists() and parquet.parts(path)]


def _members(store: FolderStore | MemoryStore) -> pl.LazyFrame:
    return (
        store.frames["members"].lazy()
        if isinstance(store, MemoryStore)
        else parquet.scan(store.draft.path("members.parquet"))
    )


def run(census: CensusSource, source: ConfigSource, options: Options, project: bool = False) -> Result:
    return on_settings(census, settings_file.load(source, options.date, options.overrides), options, project)


def on_settings(census: CensusSource, config: Config, options: Options, project: bool) -> Result:
    """Runs a valuation, or a projection, on settings that are already loaded."""
    earlier = None
    if options.after is not None:
        from valuation.runs.earlier import Earlier  # here, so that a plain run starts without it

        earlier = Earlier(options.after, config)
        config = earlier.config
    after = {"after": earlier.record} if earlier else {}
    settings = config.settings
    if project:
        from valuation.commands import projecting  # here, so that a plain run starts without them
        from valuation.fund import projection

        years = projection.horizon(config)
        paths = projection.paths_of_returns(config, years)
    with contextlib.ExitStack() as stack:
        draft = None if options.out is None else stack.enter_context(drafting(options.out))
        passes = stack.enter_context(opened(census, config, options, draft))
        model = passes.model
        passes.store = store = FolderStore(draft) if draft else MemoryStore()
        if project:
            projecting.prepare(passes, options.batch_size)
        background = stack.enter_context(ThreadPoolExecutor(1))
        commutation = background.submit(commutation_file.frame, model)
        hashes = background.submit(list, passes.executor.map(CensusFile.sha256, passes.census.files))
        run_id = functools.cache(
            functools.partial(_run_id, passes, hashes, config.tables.hashes | after, project)
        )
        if draft:
            draft.run_id = run_id
        tally = passes.run()

        frames, record = summary_files.frames(passes, tally, commutation.result())
        if project:
            liabilities = projecting.liabilities(passes, tally, frames["summary"], record["totals"], years)
            frames |= projection.frames(model, liabilities, years, paths)
        if earlier:
            frames["history"] = earlier.history.select(pl.col("date").first().alias("opening_date"), pl.all())
            if tally.rows:
                earlier.warn_if_unlike(_members(store))
        for name, frame in frames.items():
            summary_files.check_finite(name, frame)
            store.put(name, member_files.dated(frame, settings))
        if options.strict:
            config.warnings.refuse_any()
        record = summary_files.record(passes, tally, hashes.result()) | record | after
        written = _long_files(store)
        record["files"] = sorted(f"{name}.parquet" for name in (*written, *frames))
        check_unchanged(passes.census.origins)  # again, since hashing may have outlasted the passes
        tables = {"tables": config.tables.stored()}
        if isinstance(store, MemoryStore):
            return Result(store.frames, stores.stamped(record, run_id()), tables=tables)
        store.put_json("tables.json", tables)
        store.put_json("run.json", record, indent=2)
        folder = store.draft.folder.absolute()
        long = {name: str(folder / f"{name}.parquet") for name in written}
        store.draft.publish(settings.output.flush)
        return Result({**long, **frames}, stores.stamped(record, run_id()), folder=str(folder))

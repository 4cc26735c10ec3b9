"""A whole run: settings and census in, a published set of results out."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from inputs.census.census_file import CensusFile
from inputs.census.sources import CensusSource
from inputs.settings import settings_file
from inputs.settings.settings_file import ConfigSource
from outputs import publish, stores
from outputs.stores import FolderStore, MemoryStore
from valuation.batch import member_files
from valuation.commands import projecting
from valuation.commands.opening import Options, drafting, opened
from valuation.fund import projection, summary_files
from valuation.pricing import commutation_file
from valuation.result import Result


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
            projecting.prepare(passes, options.batch_size)
        aside = stack.enter_context(ThreadPoolExecutor(1))
        commutation = aside.submit(commutation_file.frame, model)
        hashes = aside.submit(list, passes.executor.map(CensusFile.sha256, passes.census.files))
        tally = passes.run()

        frames, record = summary_files.frames(passes, tally, commutation.result())
        if project:
            liabilities = projecting.liabilities(passes, tally, frames["summary"], record["totals"], years)
            frames |= projection.frames(model, liabilities, years, paths)
        for name, frame in frames.items():
            summary_files.check_finite(name, frame)
            store.put(name, member_files.dated(frame, settings))
        if options.strict:
            config.warnings.refuse_any()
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

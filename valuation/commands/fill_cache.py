"""Compiles the kernels and a plan ahead of time, by valuing members and throwing the results away."""

import dataclasses
import logging

from inputs.census.sources import CensusSource
from inputs.errors import InputError, Warnings
from inputs.files.scratch import private_folder
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource
from inputs.settings.sections import Census
from inputs.settings.settings_file import Config
from kernels.loader import cache, decorators
from valuation.batch.executors import usable_cores
from valuation.commands import run
from valuation.pricing import engine, made_up
from valuation.pricing.model import Model
from valuation.runs.opening import Options, check_workers


def _rehearse(census: CensusSource, config: Config, options: Options) -> None:
    """Values the census, and projects it if the settings allow, so that every kernel is compiled.

    The results go to a temporary folder, since they may not fit in memory.
    """
    projection = config.settings.projection
    can_project = config.settings.funding.assets is not None and (projection.years or projection.returns)
    for project in (False, True) if can_project else (False,):
        with private_folder() as folder:
            run.on_settings(
                census, config, dataclasses.replace(options, out=folder, skip_bad_rows=True), project
            )


def _rehearse_made_up(config: Config, options: Options) -> None:
    """Compiles the plan by valuing made-up members."""
    census_settings = config.settings.census
    usual_census = Census(pay_history=census_settings.pay_history, meanings=census_settings.meanings)
    plain = dataclasses.replace(
        config,
        settings=config.settings.model_copy(update={"census": usual_census}),
        warnings=Warnings(quiet=True),
    )
    for census in made_up.censuses(Model(config)):
        try:
            _rehearse(census, plain, options)
        except InputError as error:
            raise InputError(
                f"The plan cannot be compiled for made-up members. Give your census with --census.\n{error}"
            ) from None


def fill(source: ConfigSource | None, census: CensusSource | None, options: Options) -> cache.Filled:
    check_workers(options.workers)
    if source is None and (census is not None or options.overrides):
        raise InputError("--census and --set need the settings. Add --config FILE.")
    config = None if source is None else settings_file.load(source, overrides=options.overrides)
    with cache.filling() as filled:
        decorators.load_together(engine.needed_kernels(cash_flows=True), options.workers or usable_cores())
        if decorators.uses_plain_numba():
            Warnings().add(
                "The kernels run on plain Numba here, which can use its cache only in a folder that can be "
                "written. A read-only install will compile them on each run."
            )
        if config is not None and census is not None:
            _rehearse(census, config, options)
        elif config is not None:
            _rehearse_made_up(config, options)
            logging.getLogger("valuation").info(
                "The plan is compiled for made-up members with the usual columns. To be sure that a run on "
                "your own census compiles nothing, add --census FILE."
            )
    return filled

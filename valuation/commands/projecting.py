"""What `project` adds to a run: the work on each part, the entrants, and the liabilities' path."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.errors import InputError, entries_of
from inputs.settings.sections import Census, Settings
from inputs.settings.settings_file import Config
from valuation.batch.part import BASE
from valuation.batch.passes import BATCH_ROWS, SCHEDULE_BATCH_ROWS, Passes
from valuation.batch.tally import Tally
from valuation.fund import entrants, outlook, position
from valuation.fund.entrants import Group
from valuation.fund.projection import Liabilities
from valuation.pricing import cash_flows
from valuation.runs import opening


def _needs_pay(settings: Settings) -> bool:
    return bool(settings.funding.policy_keys or settings.projection.entrants)


def prepare(passes: Passes, batch_size: int | None) -> None:
    """Sets up the passes so that they also add up the liabilities' path through the years."""
    settings = passes.model.settings
    if settings.projection.entrants:
        passes.model.config.tables.record_input(settings.projection.entrants)
    staying = settings.projection.survivorship == "none"
    passes.extra = functools.partial(
        outlook.outlook_without_exits if staying else outlook.future_costs, _needs_pay(settings)
    )
    passes.collects_claims = not staying
    passes.batch_rows = batch_size or (
        SCHEDULE_BATCH_ROWS if staying else min(passes.batch_rows, BATCH_ROWS // 4)
    )


def _joiners(config: Config, name: str, pooled_rates: Mapping[str, float]) -> Group:
    """Reads the entrants' file, and returns the outlook of one intake.

    The file is read without the `[census]` settings, except for `meanings`.
    """
    path, place = config.tables.record_input(name), f"{config.source}, projection.entrants"
    census = Census(meanings=config.settings.census.meanings)
    entrants_config = opening.without_extras(
        dataclasses.replace(config, settings=config.settings.model_copy(update={"census": census}))
    )
    try:
        with opening.opened(
            path, entrants_config, opening.Options(workers=1, batch_size=limits.ENTRANT_ROWS)
        ) as passes:
            passes.screen = lambda batch, members: (batch, members)
            (batch, members), *further_batches = passes.run().extras
    except InputError as error:
        raise InputError(f"{place}: {error}", errors=entries_of(error)) from None
    if further_batches or members.lives.status.any() or len(members.lives.partners):
        raise InputError(
            f"{place}: {name} must be one file of at most {limits.ENTRANT_ROWS:,} active members, "
            "in no joint "
            "status. Give a few typical joiners, with a count for each."
        )
    group = entrants.intake(passes.model, batch, members, pooled_rates)
    if not np.isfinite(group.outlook).all() or not group.in_service[0]:
        raise InputError(
            f"{place}: the members of {name} cannot be valued from their age at hire. Check that it is under "
            "the retirement age, and that the tables and formulas cover it."
        )
    return group


def liabilities(
    passes: Passes, tally: Tally, summary: pl.DataFrame, totals: Mapping[str, Any], years: int
) -> Liabilities:
    """Returns the liabilities in each year of the projection, with any entrants."""
    model, settings = passes.model, passes.model.settings
    path = functools.reduce(np.add, tally.extras)
    if settings.projection.survivorship != "none":
        flows = cash_flows.checked(tally.ledger, model.config.warnings)
        path = outlook.expected(path, flows, model.engine.discount)
    others = summary.filter(pl.col("status") != "active")
    al = float(others["al"].sum())
    retired_ratio = float(others["solvency"].sum()) / al if al and model.has_solvency else 1.0
    heads = sum(
        groups.sums["members"][groups.keys["status"].to_numpy() == 0].sum() for groups in tally.groups
    )
    closed = Group(path, float(heads), totals["salary"])
    further = {"payroll": closed.pay} if _needs_pay(settings) else {}
    if name := settings.projection.entrants:
        joiners = _joiners(model.config, name, (passes.pooled_rates or {}).get(BASE, {}))
        if not closed.heads or 5 * joiners.salary / joiners.heads < closed.salary / closed.heads:
            model.config.warnings.add(
                f"projection.entrants: the census has no active members to replace, or five times the pay of "
                f"those in {name}. That file's pay must be yearly."
            )
        path, further = entrants.open_group_outlook(model, closed, joiners, years)
    return Liabilities(path, further, position.today(totals, tally.sums), retired_ratio)

"""Values each suspect change in a census.

Its effect is the member's al as they are now, less their al with the old value put back.
"""

import functools
from collections.abc import Mapping

import numpy as np
import polars as pl

from inputs.census.batch import Batch
from inputs.settings.fund_sections import POOLED_METHODS
from kernels.arrays import Floats
from valuation.batch.passes import Passes
from valuation.pricing import lives
from valuation.pricing.cost_methods import Valued, total
from valuation.pricing.lives import Members
from valuation.pricing.model import Model


def _restored(batch: Batch, change: str, old: pl.DataFrame, years: float) -> Batch:
    """Puts the old value of the changed column back into the batch, and returns it.

    An old age or service is moved on by the years that have passed.
    """
    values = batch.values
    for name in ("status", "pension") if change == "status" else (change,):
        was = old[f"old {name}"].to_physical().to_numpy()
        values[name] = (
            was.astype(np.int8) if name in ("status", "sex") else was + years * (name in ("age", "service"))
        )
    # The old value may not fit the row's other dates.
    for inner, outer in (("service", "age"), ("membership", "service")):
        if inner in values:
            values[inner] = np.minimum(values[inner], values[outer])
    return batch


def _al(model: Model, members: Members, rates: Mapping[str, float]) -> Floats:
    """Returns each member's al, with any pooled rate held at the earlier run's.

    It uses `puc` in place of `individual_aggregate`, and of a pooled method that has no earlier rate.
    """
    has_none = model.method == "individual_aggregate" or (
        model.method in POOLED_METHODS and model.method not in rates
    )
    method = "puc" if has_none else model.method
    return members.scaled(total(Valued(model.engine, members, method).cost(method, rates).al))


def _of_batch(
    suspects: pl.DataFrame,
    model: Model,
    years: float,
    rates: Mapping[str, float],
    batch: Batch,
    members: Members,
) -> list[tuple[pl.Series, Floats]]:
    """Returns the numbers of the suspects in this batch and their effects on al, for each kind of change."""
    in_batch = (
        batch.identities.select("member_id").with_row_index("place").join(suspects, "member_id").sort("place")
    )
    effects = []
    for old in in_batch.partition_by("change"):
        rows = old["place"].to_numpy()
        now = members.take(rows)
        earlier = _restored(batch.only(np.isin(np.arange(len(batch)), rows)), old["change"][0], old, years)
        partners = {name: getattr(now.lives, name) for name in ("first_partner", "partner_count", "partners")}
        then = lives.from_batch(earlier, model).replaced(**partners)
        effect = _al(model, now, rates) - _al(model, then, rates)
        effects.append(
            (old["suspect"], np.where(earlier.problems.bad | ~np.isfinite(effect), np.nan, effect))
        )
    return effects


def with_al_effect(
    suspects: pl.DataFrame, passes: Passes, years: float, rates: Mapping[str, float]
) -> pl.DataFrame:
    """Fills in `al_effect`, by a further pass over the census. It stays null where a row cannot be valued."""
    wanted = suspects.with_row_index("suspect").filter(pl.col("al_effect").is_null())
    effects = suspects["al_effect"].to_numpy(writable=True)
    if len(wanted):
        passes.screen, passes.ids_differ = (
            functools.partial(_of_batch, wanted, passes.model, years, rates),
            True,
        )
        for places, effect in (pair for of_batch in passes.run().extras for pair in of_batch):
            effects[places.to_numpy()] = effect
    return suspects.with_columns(al_effect=pl.Series(effects, nan_to_null=True))

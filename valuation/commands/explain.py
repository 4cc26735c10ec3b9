"""One member's valuation, exit by exit, read from the kernels that gave the result."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.causes import CAUSES
from inputs.census.batch import Batch
from inputs.census.reader import Census
from inputs.census.sources import CensusSource
from inputs.errors import InputError, shown
from inputs.files.paths import refuse_url
from inputs.settings import settings_file
from inputs.settings.layer_files import ConfigSource
from kernels.basis import layout
from kernels.service.sums import Wanted
from outputs.terminal import Table
from valuation.batch.passes import BATCH_ROWS
from valuation.pricing.cost_methods import UNIT_CREDIT, Valued, ratio, split_of, total
from valuation.runs import opening

_LABELS = {"member_id": pl.String, "benefit": pl.String, "exit": pl.String, "year": pl.Int64}
FACTORS = ("age", "pay", "in_service", "chance", "amount", "annuity", "discount")
PARTS = ("present_value", "past", "this_year", "future")
_SCHEMA = _LABELS | dict.fromkeys(FACTORS + PARTS, pl.Float64)


def _joined(exits: Any, is_further_part: Any) -> Any:
    """Returns the exits with the parts of each pension joined into one line.

    A pension's further parts follow its first part, and differ from it only in their annuities.
    """
    if not is_further_part.any():
        return exits
    firsts = np.flatnonzero(~is_further_part)
    joined = exits[firsts]
    joined.annuity = np.add.reduceat(np.nan_to_num(exits.annuity), firsts)
    for name in ("amount", "earned", "earned_next"):  # these are 0 in a part that has no weight
        joined[name] = np.maximum.reduceat(exits[name], firsts)
    return joined


def _rows(
    member_id: str, valued: Valued, pooled_rates: Mapping[str, float], names: list[str]
) -> pl.DataFrame:
    """Returns one member's explanation, with a row for each exit and benefit.

    `valued` has only that member, and `names` has the names of the benefits.
    """
    members, unit_credit = valued.members, valued.method in UNIT_CREDIT
    lives, heads = members.lives, members.scaled(np.ones(1))[0]
    exits = valued.engine.exits(lives, Wanted(split=split_of(valued.method)))
    payouts: Any = valued.engine.basis.payouts
    exits = _joined(exits, payouts.part_of[exits.payout] != exits.payout)
    is_exit = payouts.cause[exits.payout] != layout.ANNIVERSARY
    exits = exits[np.lexsort((exits.payout, is_exit, exits.year_of_age, exits.time))]
    benefit, cause = payouts.reported_as[exits.payout], payouts.cause[exits.payout]
    # An award that is not due on this anniversary is no exit.
    listed = (cause != layout.ANNIVERSARY) | (exits.amount != 0)
    exits, benefit, cause = exits[listed], benefit[listed], cause[listed]
    annuity = np.nan_to_num(exits.annuity)
    weight = heads * exits.chance * exits.discount * annuity
    value, cost = weight * exits.amount, valued.cost(valued.method, pooled_rates)
    if unit_credit:
        past, this_year = weight * exits.earned, weight * (exits.earned_next - exits.earned)
    else:
        past, this_year = (value * ratio(part, valued.pvfb)[benefit, 0] for part in (cost.al, cost.nc))
    causes = (
        dict(enumerate([*CAUSES, "service"]))
        if lives.status[0] == layout.ACTIVE
        else {layout.DEATH: "death", layout.RETIREMENT: "none"}
    )
    labels = [member_id] * len(exits), [names[code] for code in benefit], [causes[code] for code in cause]
    # An exit at a year's very end belongs to that year.
    year = np.where(exits.at_close, np.ceil(exits.time) - 1, np.floor(exits.time)).astype(np.int64)
    factors = (
        lives.age[0] + exits.time,
        heads * exits.pay,
        exits.in_service,
        exits.chance,
        heads * exits.amount,
        annuity,
        exits.discount,
    )
    columns = (*labels, year, *factors, value, past, this_year, value - past - this_year)
    rows = pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), _SCHEMA)
    al, nc = (total(np.where(valued.pvfb == 0, part, 0.0))[0] * heads for part in (cost.al, cost.nc))
    if unit_credit or not (al or nc):
        return rows
    unallocated = (member_id, "unallocated", "none", 0, lives.age[0], *[0.0] * 7, al, nc, -al - nc)
    return pl.concat([rows, pl.DataFrame([unallocated], _SCHEMA, orient="row")])


def _explained(
    wanted: list[str], names: list[str], batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
) -> pl.DataFrame:
    """Returns the explanations of those of the wanted members who are in this batch."""
    ids = batch.identities["member_id"]
    frames = [
        _rows(
            ids[row],
            Valued(
                valued.engine, valued.members.take(np.array([row])), valued.method, Wanted(by_benefit=True)
            ),
            pooled_rates,
            names,
        )
        for row in ids.is_in(wanted).arg_true()
    ]
    return pl.concat([pl.DataFrame(schema=_SCHEMA), *frames])


def _joint_status_of(census: Census, member: str) -> list[str]:
    """Returns the member's id, and then the ids of the others in the same joint status."""

    def where(test: pl.Expr) -> pl.DataFrame:
        return pl.concat(census.identities(part).filter(test) for part in census.parts(BATCH_ROWS))

    member_rows = where(pl.col("member_id") == member)
    if not len(member_rows):
        raise InputError(
            f"{census.files[0].name} has no member {shown(member)}. Give a member_id as the census writes it."
        )
    status = member_rows["joint_id"][0]
    others = [] if status is None else where(pl.col("joint_id") == status)["member_id"].drop_nulls().to_list()
    return list(dict.fromkeys([member, *others]))


def explain(
    census: CensusSource, source: ConfigSource, member: str | int, options: opening.Options
) -> pl.DataFrame:
    config = settings_file.load(source, options.date, options.overrides)
    # A scenario with its own settings stays, since [census] may name a column that it alone reads.
    config = opening.without_extras(
        config, [scenario for scenario in config.settings.scenarios if scenario.has_own_settings]
    )
    with opening.opened(census, config, options) as passes:
        wanted = _joint_status_of(passes.census, str(member).strip())
        passes.extra = functools.partial(_explained, wanted, passes.model.benefit_names)
        tally = passes.run()
        rows = pl.concat(tally.extras)
        rejected = passes.rejects.by_row().filter(member_id=wanted[0])
        if len(rejected):
            raise InputError(
                f"{passes.census.place(rejected['row'][0])} (member {wanted[0]}): "
                f"{rejected['reason'][0]}. Correct it to explain it."
            )
        if (
            any(wanted[0] in exits["member_id"] for exits in tally.exits)
            and wanted[0] not in rows["member_id"]
        ):
            raise InputError(
                f"The member {shown(wanted[0])} has left, and is not valued. Give a --date before their exit."
            )
    rows = pl.concat(rows.filter(member_id=name) for name in wanted)
    if options.out is not None:
        _export(rows, Path(options.out))
    return rows


def totals(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns each member's totals, under the names that they have in members.parquet."""
    sums = {
        name: pl.col(part).sum()
        for name, part in (("pvfb", "present_value"), ("al", "past"), ("nc", "this_year"))
    }
    return rows.group_by("member_id", maintain_order=True).agg(**sums)


def shown_rows(rows: pl.DataFrame) -> list[Table]:
    """Returns the tables for the terminal. The member's id is left out if it is the same in every row."""
    exits = rows.drop("member_id") if rows["member_id"].n_unique() == 1 else rows
    decimals = {"in_service": 6, "chance": 6, "annuity": 4, "discount": 6}
    return [
        Table(exits, decimals, keys=exits.columns.index("age") + 1),
        Table(totals(rows), dict.fromkeys(("pvfb", "al", "nc"), 2)),
    ]


def _export(rows: pl.DataFrame, path: Path) -> None:
    from outputs import workbook
    from outputs.errors import FolderError

    refuse_url(path)
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path} is not the name of a workbook. Give one that ends in .xlsx.")
    try:
        workbook.write(path, {"exits": rows, "totals": totals(rows)})
    except FolderError as error:
        raise InputError(str(error)) from None

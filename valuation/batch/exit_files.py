"""Makes the rows of exits.parquet, and finds members who are listed as leavers but are still valued."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from inputs.census.batch import SEX_UNKNOWN, Batch
from inputs.census.cells import SEXES, UNKNOWN
from inputs.census.leavers import COLUMNS, EXITS
from inputs.census.problems import SCHEMA
from inputs.census.reader import Census
from inputs.errors import Warnings, counted, shown
from inputs.files import dates
from inputs.settings.sections import Settings
from inputs.settings.values import STATUSES
from outputs import parquet
from valuation.batch import member_files, result_names
from valuation.pricing.model import Model

_TERM = "term "  # marks a column of exit_terms while it is in one frame with the columns of exits
_EXIT_COLUMNS = ("valuation_date", *COLUMNS)


def label_name(name: str) -> str:
    """Returns the name that a column of `keep` or `group_by` has in exits.parquet."""
    return result_names.of_group(name, _EXIT_COLUMNS)


def of_batch(model: Model, census: Census, batch: Batch) -> pl.DataFrame | None:
    """Returns a batch's exits, or None if the census has no exits.

    Each row also has the member's status, sex, age, service, salary and terms. An experience study needs them
    for someone who joined and left between two runs. A member who left and has since died gets a second row,
    for the death.
    """
    if not census.options.has_exits:
        return None
    batch = batch.only(batch.flag("is_exit") & ~batch.problems.bad)
    values, exits = batch.values, EXITS.to_frame() if batch.exits is None else batch.exits
    sex = np.where((values["sex"] == UNKNOWN) | values.get(SEX_UNKNOWN, False), len(SEXES), values["sex"])
    columns = {
        "member_id": batch.identities["member_id"],
        **exits[[*COLUMNS]].to_dict(),
        "status": pl.Series([None, *STATUSES]).gather(values["status"] + 1),
        "sex": pl.Series([*SEXES, "unknown"]).gather(sex),
        **{name: pl.Series(values[name], nan_to_null=True) for name in ("age", "service", "salary")},
        **{label_name(column.name): column for column in batch.labels},
        **{_TERM + name: column for name, column in member_files.terms(model, census, batch).items()},
    }
    rows = parquet.plain(pl.DataFrame(columns))
    if batch.exits is None:
        return rows
    death = {
        "exit_date": pl.lit(None, pl.Date),
        "exit_reason": pl.lit("death"),
        "exit_paid": pl.lit(None, pl.Float64),
    }
    return pl.concat([rows, rows.filter(batch.exits["died_since"]).with_columns(**death)])


def frames(parts: Sequence[pl.DataFrame], warnings: Warnings) -> dict[str, pl.DataFrame]:
    """Returns the frame `exits`, and `exit_terms` if there are terms, from the exits of every batch.

    An exit that is listed twice is kept once. A row with a known reason is preferred, and then one with a
    payment.
    """
    exits = pl.concat(parts, how="diagonal_relaxed").with_row_index("its row")
    completeness = (pl.col("exit_reason") != "unknown") * 2 + pl.col("exit_paid").is_not_null()
    keys = "member_id", "exit_date"
    exits = exits.sort(completeness, descending=True, maintain_order=True)
    if exits.select(keys).is_duplicated().any():
        reasons = pl.col("exit_reason").filter(pl.col("exit_reason") != "unknown").n_unique()
        differ = exits.group_by(keys).agg(
            differ=(reasons > 1) | (pl.col("exit_paid").drop_nulls().n_unique() > 1)
        )
        if len(ids := differ.filter("differ")["member_id"].sort()):
            warnings.add(
                f"Two rows give different reasons or payments for {counted(len(ids), 'exit')}, such as that "
                f"of {shown(ids[0])}. Only the first is kept. Give each exit one row, with the sum of its "
                "payments."
            )
        exits = exits.group_by(keys, maintain_order=True).agg(pl.all().drop_nulls().first())
    exits = exits.sort("its row").drop("its row")
    is_term = pl.selectors.starts_with(_TERM)
    terms = exits.select(is_term).rename(lambda name: name.removeprefix(_TERM))
    return {"exits": exits.select(~is_term)} | ({"exit_terms": terms} if terms.width else {})


def facts(batch: Batch, settings: Settings) -> pl.DataFrame:
    """Returns the columns that `contradictions` needs for each row of a batch."""
    exits = EXITS.to_frame().clear(len(batch)) if batch.exits is None else batch.exits
    return batch.identities.with_columns(
        *exits[["exit_date", "exit_reason"]],
        has_left=batch.flag("has_left"),
        is_exit=batch.flag("is_exit"),
        status=batch.values["status"],
        service=batch.values["service"],
        since=pl.Series(dates.years_since(exits["exit_date"], settings.valuation_date), nan_to_null=True),
    )


def contradictions(rows: pl.DataFrame, census: Census) -> pl.DataFrame:
    """Returns a problem for each row that values a member whom another row lists as having left.

    It is no problem if the member was hired again, or went on to a pension. After a death, only a survivor's
    or a child's pension may have the same id.
    """
    exits = rows.filter("has_left", "is_exit").select("member_id", "exit_reason", "since", other="row")
    both = rows.filter(~pl.col("has_left")).drop("exit_reason", "since").join(exits, "member_id")
    is_active, is_bereaved = pl.col("status") == 0, pl.col("status") >= STATUSES.index("survivor")
    hired_since = (pl.col("service") <= pl.col("since")).fill_null(False)
    wrong = both.filter((is_active & ~hired_since) | (~is_bereaved & (pl.col("exit_reason") == "death")))
    wrong = wrong.sort("row", "other").unique("row", keep="first", maintain_order=True)
    reasons = [
        f"{census.place(other)} says that the member has left, but this row still values them; "
        "correct or remove one of the two"
        for other in wrong["other"]
    ]
    worded = wrong.with_columns(kind=pl.lit("has left"), reason=pl.Series(reasons, dtype=pl.String))
    return worded.select(SCHEMA.names())

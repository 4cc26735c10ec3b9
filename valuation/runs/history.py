"""A run's main figures in one long table, which a later run keeps so that its report can show both."""

import json
from collections.abc import Iterator

import numpy as np
import polars as pl

from inputs import limits
from inputs.settings.plan_sections import RETIREMENT_KEYS
from inputs.settings.sections import Settings
from inputs.settings.values import STATUSES
from valuation.basis import programmes, samples
from valuation.fund.accounts import ceiling_effect, group_name
from valuation.runs import slices
from valuation.runs.stored import Stored, heads_of, status_codes

EARLIER_DATES = 4  # with today's, five valuations
# `file` is the result that a figure is from, and `part` its programme, group, status or class, if it has one.
_FIGURES = {
    "file": pl.String,
    "part": pl.String,
    "section": pl.String,
    "line": pl.String,
    "amount": pl.Float64,
}
_SCHEMA = pl.Schema({"date": pl.Date(), "since": pl.Date(), **_FIGURES})  # type: ignore[arg-type]
_OF_MEMBERS = ("members", "salary", "pvfb", "nc", "al", "solvency")
_OF_CASH_FLOWS = ("amount", "present_value", "past_service_present_value")
# The files whose figures are kept for the runs before the last one.
_KEPT_FOR_YEARS = ("disclosure", "totals", "funding", "position")
Row = tuple[str, str | None, str, str, float]


def _of_lines(stored: Stored, name: str, file: str) -> Iterator[Row]:
    """Yields the figures of a result file, under the name `file`.

    Its last columns must be a section, a line and an amount. Any columns before them name the part.
    """
    if stored.has(f"{name}.parquet"):
        frame = stored.frame(name, 100 * limits.GROUPS_WITH_CASH_FLOWS).drop(
            "valuation_date", "opening_date", strict=False
        )
        for *key, section, line, amount in frame.rows():
            yield file, group_name(key) if key else None, section, line, amount


def _of_members(stored: Stored, groups: list[str]) -> Iterator[Row]:
    """Yields the summary's totals by status, and by each group column for its largest groups."""
    summary = stored.frame("summary")
    amounts = [name for name in _OF_MEMBERS if name in summary.columns]
    for column in dict.fromkeys(["status", *groups]):
        sums = summary.group_by(pl.selectors.by_name(column), maintain_order=True).agg(pl.col(amounts).sum())
        largest = sums.sort("al", descending=True, maintain_order=True)
        for key, *figures in largest.head(limits.GROUPS_WITH_CASH_FLOWS).rows():
            yield from (
                ("summary", group_name([key]), column, *pair) for pair in zip(amounts, figures, strict=True)
            )


def _of_data(stored: Stored) -> Iterator[Row]:
    """Yields, by status, the mean age, and the active members' mean service or the others' total pension."""
    sums = {name: np.zeros(len(STATUSES)) for name in ("members", "age", "service", "pension")}
    for rows in slices.of(stored.rows):
        census = stored.census(["status", "count", "age", "service", "pension"], rows)
        status, heads = status_codes(census), heads_of(census)
        for name in (name for name in sums if name == "members" or name in census.columns):
            figures = 1.0 if name == "members" else census[name].fill_nan(None).fill_null(0.0).to_numpy()
            sums[name] += np.bincount(status, heads * figures, len(STATUSES))
    for place in np.flatnonzero(sums["members"]):
        for name in ("age", "pension" if place else "service"):
            divisor = 1.0 if name == "pension" else sums["members"][place]
            yield "members", None, STATUSES[place], name, float(sums[name][place] / divisor)


def _funded_obligation(stored: Stored, settings: Settings) -> float:
    """Returns the obligation of the programme that holds the assets, or the whole al if there are none."""
    if not stored.has("ias19_programmes.parquet"):
        return stored.json("run.json")["totals"]["al"]
    by_programme = stored.frame("ias19_programmes").filter(section="obligation")
    return by_programme.filter(programme=programmes.funded_programme(settings))["value"].item()


def _of_run(stored: Stored) -> Iterator[Row]:
    record, config = stored.json("run.json"), stored.config()
    for file in ("totals", "funding"):
        figures = record.get(file, {}).items()
        yield from ((file, None, "", name, value) for name, value in figures if not isinstance(value, str))
    if stored.has("funding_payments.parquet"):
        paid = float(stored.frame("funding_payments").filter(year=0)["paid"].sum())
        yield "funding", None, "", "supplementary_paid", paid
    funding, obligation = config.settings.funding, _funded_obligation(stored, config.settings)
    yield "position", None, "", "funded_obligation", obligation
    yield "position", None, "", "ceiling_effect", ceiling_effect(config.settings, obligation)
    if funding.net_assets is not None:
        yield "settings", None, "", "net_assets", funding.net_assets
    yield from (("settings", None, "not_counted", *pair) for pair in funding.not_counted.items())
    yield from _of_data(stored)
    yield from _of_members(stored, config.settings.output.group_by)
    for scenario in stored.frame("scenarios").to_dicts() if stored.has("scenarios.parquet") else ():
        yield from (("scenarios", None, name, scenario["scenario"], scenario[name]) for name in ("nc", "al"))
    if stored.has("cash_flows.parquet"):
        sums = (
            stored.frame("cash_flows")
            .group_by("benefit", maintain_order=True)
            .agg(pl.col(_OF_CASH_FLOWS).sum())
        )
        for benefit in sums.to_dicts():
            yield from (
                ("cash_flows", benefit["benefit"], "", name, benefit[name]) for name in _OF_CASH_FLOWS
            )
    for sample in samples.of(config):
        yield f"rates {sample.sex}".strip(), sample.case, sample.assumption, str(sample.key), sample.rate


def figures(stored: Stored) -> pl.DataFrame:
    """Returns the figures of the folder's own valuation. `since` is the opening date of any movements."""
    rows = [*_of_run(stored)] if stored.has("run.json") else []
    for name in (
        "disclosure",
        "disclosure_programmes",
        "disclosure_groups",
        "ias19",
        "ias19_programmes",
        "ias19_groups",
    ):
        rows += _of_lines(stored, name, name)
    rows += _of_lines(stored, "disclosure_details", "disclosure")
    for name in (name for name in ("movement", "movement_surplus") if stored.has(f"{name}.parquet")):
        rows += [
            (name, None, "", line, amount)
            for line, amount in stored.frame(name).select("line", "amount").rows()
        ]
    for cause in stored.frame("movement_causes").to_dicts() if stored.has("movement_causes.parquet") else ():
        rows += [
            ("movement_causes", None, name, cause["cause"], cause[name])
            for name in ("actual", "expected", "amount")
        ]
    dated = next(name for name in ("disclosure", "movement", "commutation") if stored.has(f"{name}.parquet"))
    first = stored.frame(dated, 1).row(0, named=True)
    dates = first["valuation_date"], first.get("opening_date")
    return pl.DataFrame([(*dates, *row) for row in rows], _SCHEMA, orient="row")


def earlier_figures(stored: Stored) -> pl.DataFrame:
    """Returns the figures of earlier valuations that the folder keeps in history.parquet."""
    return (
        stored.frame("history").select(_SCHEMA.names())
        if stored.has("history.parquet")
        else _SCHEMA.to_frame()
    )


def for_later_run(earlier: Stored) -> pl.DataFrame:
    """Returns a later run's history.parquet: all of this run's figures, and a few of each older run's."""
    older = earlier_figures(earlier).filter(pl.col("file").is_in(_KEPT_FOR_YEARS))
    older = older.filter(pl.col("date").rank("dense", descending=True) < EARLIER_DATES)
    latest = figures(earlier)
    return pl.concat([latest, older.filter(pl.col("date") < latest["date"][0])])


def accumulated_oci(stored: Stored) -> dict[str, float]:
    """Returns each programme's accumulated other comprehensive income, as the folder's note closed.

    The result is empty if the folder has no note.
    """
    if not stored.has("disclosure_programmes.parquet"):
        return {}
    closing = stored.frame("disclosure_programmes").filter(section="accumulated_oci", line="closing")
    return dict(closing.select("programme", "amount").rows())


def assumptions_of(settings: Settings) -> str:
    """Returns the assumptions, the retirement age and the method as JSON, for a later report."""
    retirement = {key: getattr(settings.plan, key) for key in RETIREMENT_KEYS}
    return json.dumps(
        settings.assumptions.model_dump(mode="json") | retirement | {"method": settings.funding.method}
    )

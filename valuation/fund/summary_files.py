"""Makes the short result files and run.json from the totals of a finished pass."""

from typing import Any

import numpy as np
import polars as pl

from inputs.census import own_columns, reading_record
from inputs.census.leavers import EXITS
from inputs.errors import InputError, shown
from valuation._version import SUM_VERSION, __version__
from valuation.basis import idle_settings, programmes
from valuation.basis.programmes import PlanPart
from valuation.batch import exit_files, result_names
from valuation.batch import totals as grouping
from valuation.batch.part import BASE
from valuation.batch.passes import Passes
from valuation.batch.tally import Tally
from valuation.fund import accounts, position
from valuation.pricing import cash_flows
from valuation.pricing.model import Model


def check_finite(name: str, frame: pl.DataFrame) -> None:
    # Groups can be very many, and their amounts are checked in the totals. Exits are stored as given.
    for column in frame if name not in ("summary", "ias19_groups", "exits", "exit_terms") else ():
        if column.dtype.is_float() and not np.isfinite(column.to_numpy()).all():
            raise InputError(
                f"{name}.parquet would hold a value of {column.name} that cannot be computed. "
                "Check the formulas at every future age, and the size of the rates."
            )


def _warn_of_idle_scenarios(model: Model, rows: list[dict[str, Any]]) -> None:
    """Warns of each of the user's scenarios that changes no total, unless another warning says why.

    The first of `rows` is the base.
    """
    base, *others = ([row[key] for key in ("pvfb", "nc", "al")] for row in rows)
    for scenario, totals in zip(model.settings.scenarios, others, strict=False):
        is_idle = base[0] and np.allclose(totals, base, rtol=0, atol=1e-12 * base[0])
        if is_idle and not any(idle_settings.of_scenario(scenario, model.settings, model.resolved)):
            model.config.warnings.add(
                f"The scenario {shown(scenario.name)} moves none of pvfb, nc and al. No benefit of these "
                "members depends on what it changes, or a limit holds the benefit where it is. Check the "
                "formulas and the rises, or remove the scenario."
            )


def _for_accounts(
    model: Model, tally: Tally, summary: pl.DataFrame, files: dict[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """Returns the result files for IAS 19. With an opening obligation, they include the note."""
    settings, flows, for_accounts = model.settings, files["cash_flows"], {}

    def by_part(name: str) -> dict[PlanPart, float]:
        amounts = (
            tally.sums[f"{name} by part"] if model.sums_by_programme else [summary[name].to_numpy().sum()]
        )
        return dict(zip(model.parts, map(float, amounts), strict=True))

    al, nc = by_part("al"), by_part("nc")
    funded = sum(
        amount for part, amount in al.items() if part.programme == programmes.funded_programme(settings)
    )
    unrecognised, rate = (
        accounts.ceiling_effect(settings, funded),
        accounts.single_rate(model.engine.discount, flows),
    )
    for_accounts["ias19_programmes"] = accounts.ias19_programmes(al, nc, rate)
    if settings.output.ias19:
        for_accounts["ias19"] = accounts.ias19(model, summary, flows, rate, unrecognised)
    if settings.output.ias19 and settings.output.group_by:
        ledgers = tally.group_ledgers or {}
        of_groups = {
            key: cash_flows.frame(ledger.flows(), model.benefit_names, 0) for key, ledger in ledgers.items()
        }
        for_accounts["ias19_groups"] = accounts.ias19_groups(
            model, summary, of_groups or None, rate, unrecognised
        )
    if settings.accounting.opening_obligation is not None:
        from valuation.fund import first_year  # here, so that a plain run starts without it

        for_accounts |= first_year.frames(settings, al, nc, rate, files.get("exits", EXITS.to_frame()))
    return for_accounts


def frames(
    passes: Passes, tally: Tally, commutation: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
    """Returns the short result files, and the figures from them that run.json repeats."""
    model, settings, sums = passes.model, passes.model.settings, tally.sums
    for_accounts = grouping.summary(tally.groups)
    summary = for_accounts.drop(
        name for name in for_accounts.columns if name.startswith(grouping.FOR_ACCOUNTS)
    )
    files = {
        "summary": summary,
        "ages": grouping.ages(sums["ages"]),
        "commutation": commutation,
    }
    figures = summary.drop("status", *settings.output.group_by).rename(result_names.without_prefix)
    overall = {
        column.name: column.to_numpy().sum().item() for column in figures.drop("duration", "nc_share_of_pay")
    }
    al_times_duration = (summary["duration"] * summary["al"]).to_numpy().sum().item()
    overall["duration"] = al_times_duration / overall["al"] if overall["al"] else 0.0
    overall["members"] = round(sum(part.sums["members"].sum() for part in tally.groups))
    overall["nc_share_of_pay"] = overall["nc"] / overall["salary"] if overall["salary"] else 0.0
    if "nc_rate" in overall:
        cost, salary = (sum(part.sums[name].sum() for part in tally.groups) for name in grouping.OF_NC_RATE)
        overall["nc_rate"] = float(cost / salary) if salary else 0.0
    repeated: dict[str, Any] = {"totals": overall}
    if model.pooled and passes.pooled_rates:
        repeated["pooled_rates"] = passes.pooled_rates[BASE]
    if settings.funding.assets is not None:
        repeated["funding"], payments = position.funding_position(
            model, overall, sums, settings.funding.assets
        )
        files |= {} if payments is None else {"funding_payments": payments}
        if payments is not None:
            from valuation.fund import carrying  # here, so that a plain run starts without it

            for message in carrying.doubts_of_first_run(settings, has_deficit=len(payments) > 0):
                model.config.warnings.add(message)
        files["funding"] = pl.DataFrame([repeated["funding"]])
    if model.has_cash_flows:
        whole_plan = cash_flows.checked(tally.ledger, model.config.warnings)
        files["cash_flows"] = cash_flows.frame(whole_plan, model.benefit_names, sums["unallocated"])
    if model.scenario_names:
        measures = ("pvfb", "nc", "al")
        rows = [{"scenario": BASE, **{key: overall[key] for key in measures}}]
        rows += [
            {"scenario": name, **{key: float(sums[name, key]) for key in measures}}
            for name in model.scenario_names
        ]
        files["scenarios"] = pl.DataFrame(rows).select(
            "scenario",
            "pvfb",
            (pl.col("pvfb") - pl.col("al")).alias("pvfnc"),
            "nc",
            "al",
            (pl.col("al") - overall["al"]).alias("al_change"),
        )
        _warn_of_idle_scenarios(model, rows)
    if tally.exits:
        files |= exit_files.frames(tally.exits, model.config.warnings)
    if settings.is_for_accounts:
        files |= _for_accounts(model, tally, for_accounts, files)
    if passes.skip_bad_rows:
        files["rejects"] = passes.rejects.by_row()
    return files, repeated


def record(passes: Passes, tally: Tally, hashes: list[dict[str, str]]) -> dict[str, Any]:
    """Returns the part of run.json that records the run's versions, settings, inputs and warnings."""
    config, census = passes.model.config, passes.census
    return {
        "package_version": __version__,
        "sum_version": SUM_VERSION,
        "valuation_date": config.settings.valuation_date.isoformat(),
        "settings": config.settings.model_dump(mode="json"),
        "layers": config.layers,
        "hashes": {name: digest for by_file in hashes for name, digest in by_file.items()}
        | config.tables.hashes,
        "rows": {"read": census.rows, "valued": tally.rows, "rejected": passes.rejected(tally)}
        | ({"left": tally.left} if census.options.has_exits else {}),
        "reading": {"census": reading_record.of(census), "tables": config.tables.readings()},
        "built_in_columns": [name for name in own_columns.ADDED if census.has(name)],
        "warnings": sorted(config.warnings.messages),
    }

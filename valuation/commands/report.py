"""What the report says. It reads totals only, so its size does not grow with the census."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from inputs.errors import InputError
from outputs import charts
from outputs.report import Section, Table, amount_tile, in_full, render
from valuation.commands import opening, reading_tables
from valuation.commands.stored import Stored
from valuation.fund.projection import PERCENTILES
from valuation.pricing.model import canonical

_METHODS = {
    "puc": "Projected unit credit",
    "tuc": "Traditional unit credit",
    "ilp": "Individual level premium",
    "ean": "Entry age, share of pay",
    "ean_amount": "Entry age, level amount",
    "individual_aggregate": "Individual aggregate",
    "aggregate": "Aggregate",
    "aan": "Attained age normal",
    "fil": "Frozen initial liability",
}
_COVERS = {
    "both": "The assets cover both the going-concern liability and the solvency liability.",
    "solvency only": "The assets cover the solvency liability, but not the going-concern liability.",
    "going concern only": "The assets cover the going-concern liability, but not the solvency liability.",
    "neither": "The assets cover neither the going-concern liability nor the solvency liability.",
}
_MEASURES = {"members": "Members", "pvfb": "Future benefits", "nc": "Normal cost", "al": "Liability"}
_MOST_ROWS = 20
_MOST_HASHES = 200


def _worded(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _headline(record: Mapping[str, Any]) -> Section:
    totals, rows = record["totals"], record["rows"]
    rejected = f"{rows['rejected']:,} rejected rows are left out" if rows["rejected"] else ""
    tiles = [
        amount_tile("Actuarial liability", totals["al"]),
        amount_tile("Normal cost", totals["nc"]),
        amount_tile("Present value of future benefits", totals["pvfb"]),
        ("Members", in_full(totals["members"]), rejected),
        amount_tile("Yearly pay of active members", totals["salary"]),
        ("Duration of the liability", f"{totals['duration']:.1f} years", ""),
    ]
    if totals["salary"]:
        tiles.append(
            (
                "Normal cost as a share of pay",
                f"{totals['nc'] / totals['salary']:.2%}",
                "of active members' yearly pay",
            )
        )
    if "pv_future_pay" in totals:
        tiles.append(amount_tile("Present value of future pay", totals["pv_future_pay"]))
    if "employer_nc" in totals:
        tiles.append(amount_tile("Employer's normal cost", totals["employer_nc"]))
        tiles.append(amount_tile("Members' future contributions", totals["pv_contributions"]))
    return Section("Headline figures", tiles=tiles)


def _funding(position: Mapping[str, Any]) -> Section:
    amounts = {"Assets": position["assets"], "Going-concern liability": position["al"]}
    tiles = [
        ("Funded ratio", f"{position['funded_ratio']:.1%}", "assets over the actuarial liability"),
        amount_tile(
            "Unfunded liability" if position["unfunded"] >= 0 else "Surplus", abs(position["unfunded"])
        ),
        amount_tile("Supplementary contribution", position["supplementary"]),
        amount_tile("Total contribution", position["contribution"]),
    ]
    if "solvency" in position:
        amounts["Solvency liability"] = position["solvency"]
        tiles.append(("Solvency ratio", f"{position['solvency_ratio']:.1%}", "if every member left today"))
        tiles.append(amount_tile("Solvency liability", position["solvency"]))
    verdict = [_COVERS[position["covers"]]] if "covers" in position else []
    chart = charts.bars("Assets and liabilities", list(amounts), list(amounts.values()))
    return Section("Funding position", [*verdict, chart], tiles)


def _by_group(summary: pl.DataFrame, name: str) -> Section:
    sums = pl.col(*_MEASURES).sum()
    label = pl.col(name).cast(pl.String).fill_null("(blank)")
    groups = summary.group_by(label, maintain_order=True).agg(sums)
    if len(groups) > _MOST_ROWS:
        largest = groups.sort("al", descending=True, maintain_order=True)
        rest = largest[_MOST_ROWS - 1 :]
        groups = pl.concat(
            [largest[: _MOST_ROWS - 1], rest.select(pl.lit(f"{len(rest):,} others").alias(name), sums)]
        )
    rows = [*groups.rows(), ("Total", *summary.select(sums).row(0))]
    table = Table([name, *_MEASURES.values()], rows, has_total=True)
    return Section(f"By {name}", [charts.bars("Liability", list(groups[name]), list(groups["al"])), table])


def _by_age(ages: pl.DataFrame) -> Section:
    titles = {"members": "Members", "al": "Liability"}
    axis = "Age nearest birthday"
    return Section(
        "By age",
        [charts.columns(title, axis, ages["age"], {title: ages[key]}) for key, title in titles.items()],
    )


def _methods(record: Mapping[str, Any]) -> Section:
    funding, totals = record["settings"]["funding"], record["totals"]
    costs = {canonical(funding["method"]): (totals["nc"], totals["al"])}
    costs |= {canonical(name): (totals[f"nc_{name}"], totals[f"al_{name}"]) for name in funding["compare"]}
    rows = [(_METHODS[name], nc, al, totals["pvfb"] - al) for name, (nc, al) in costs.items()]
    chart = charts.bars("Liability", [row[0] for row in rows], [row[2] for row in rows])
    table = Table(["Method", "Normal cost", "Liability", "Future normal costs"], rows)
    return Section(
        "Cost methods", ["Every method values the same benefits, and splits them differently.", chart, table]
    )


def _ias19(figures: pl.DataFrame) -> Section:
    headers = {
        "obligation": "At the valuation date",
        "coming year": "The coming year, stated at its end",
        "sensitivity": "The obligation, with one assumption changed",
        "maturity": "Payments for past service, not discounted",
    }
    tables = [
        Table([header, ""], figures.filter(section=name).select("item", "value").rows())
        for name, header in headers.items()
    ]
    return Section("IAS 19 / PSAK 219", tables)


def _cash_flows(flows: pl.DataFrame) -> Section:
    by_year = flows.group_by("year", maintain_order=True).agg(pl.col("amount").sum())
    # The last decades hold amounts too small to see.
    last = by_year.filter(pl.col("amount") >= 1e-3 * pl.col("amount").max())["year"][-1]
    series = {}
    for (benefit,), own in flows.group_by("benefit", maintain_order=True):
        amounts = dict(own.select("year", "amount").rows())
        series[benefit] = [amounts.get(year, 0.0) for year in range(last + 1)]
    chart = charts.columns("Expected payments", "Years from the valuation date", range(last + 1), series)
    sums = pl.col("amount", "present_value", "past_service_present_value").sum()
    rows = [
        *flows.group_by("benefit", maintain_order=True).agg(sums).rows(),
        ("Total", *flows.select(sums).row(0)),
    ]
    return Section(
        "Cash flows",
        [chart, Table(["Benefit", "Payments", "Present value", "For past service"], rows, has_total=True)],
    )


def _scenarios(scenarios: pl.DataFrame) -> Section:
    base, others = scenarios["al"][0], scenarios[1:]
    rows = [
        (name, nc, al, change, f"{change / base:+.1%}" if base and change else "")
        for name, nc, al, change in scenarios.select("scenario", "nc", "al", "al_change").rows()
    ]
    chart = charts.bars("Change in the liability", list(others["scenario"]), list(others["al_change"]))
    return Section("Scenarios", [chart, Table(["Scenario", "Normal cost", "Liability", "Change", ""], rows)])


def _projection(years: pl.DataFrame) -> Section:
    names = {"al": "Liability", "assets": "Assets", "contribution": "Contribution", "benefits": "Benefits"}
    stocks, flows = (
        {names[key]: years[key] for key in keys} for keys in (("al", "assets"), ("contribution", "benefits"))
    )
    shown = years.select("year", *names).gather_every(len(years) // _MOST_ROWS + 1)
    figures = [
        charts.lines("The fund", years["year"], stocks),
        charts.lines("Each year", years["year"], flows),
    ]
    return Section("Projection", [*figures, Table(["Year", *names.values()], shown.rows())])


def _paths(paths: pl.DataFrame) -> Section:
    fans = [
        charts.fan(
            title, paths["year"], {str(level): paths[f"{name}_p{level:02}"] * scale for level in PERCENTILES}
        )
        for name, title, scale in (
            ("assets", "Assets", 1),
            ("funded_ratio", "Funded ratio (%)", 100),
            ("contribution", "Contribution", 1),
        )
    ]
    deficit = charts.lines(
        "Chance of a deficit (%)", paths["year"], {"Chance": paths["deficit_chance"] * 100}
    )
    return Section("Projection over many paths of returns", [*fans, deficit])


def _movement(stored: Stored) -> Section:
    movement = stored.frame("movement")
    labels = [_worded(line) for line in movement["line"]]
    statuses = stored.frame("movement_statuses").select("old_status", "new_status", "members")
    parts: list[Any] = [
        f"From {movement['opening_date'][0]} to {movement['valuation_date'][0]}.",
        charts.waterfall("Liability", labels, list(movement["amount"])),
        Table(["", "Amount"], list(zip(labels, movement["amount"], strict=True)), has_total=True),
        Table(["Old status", "New status", "Members"], statuses.rows(), text_columns=2),
    ]
    if stored.has("movement_ias19.parquet"):
        rows = stored.frame("movement_ias19").select("line", "amount").rows()
        parts.append(
            Table(
                ["IAS 19 reconciliation", "Amount"],
                [(_worded(line), amount) for line, amount in rows],
                has_total=True,
            )
        )
    return Section("Why the liability moved", parts)


def _settings(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Those that are set, written as in the settings file."""

    def written(value: Any) -> str:
        plain = isinstance(value, str) or (isinstance(value, float) and abs(value) >= 1000)
        return in_full(value) if plain else json.dumps(value, ensure_ascii=False)

    return [(name, written(value)) for name, value in values.items() if value not in (None, [], {})]


def _basis(settings: Mapping[str, Any]) -> Section:
    plan = dict(settings["plan"])
    benefits = [
        (benefit["name"], "; ".join(f"{key} = {text}" for key, text in _settings(benefit)[1:]))
        for benefit in plan.pop("benefits")
    ]
    formulas = _settings(plan.pop("formulas"))
    groups = {
        "Assumptions": _settings(settings["assumptions"]),
        "Tables": _settings(settings.get("tables", {})),
        "Plan": _settings(plan),
        "Benefits": benefits + formulas,
        "Funding": _settings(settings["funding"]),
        "Projection": _settings(settings["projection"])
        if settings["projection"]["years"] or settings["projection"]["returns"]
        else [],
    }
    return Section(
        "Assumptions and plan",
        [Table([name, ""], rows, text_columns=2) for name, rows in groups.items() if rows],
    )


def _inputs(stored: Stored, record: Mapping[str, Any]) -> Iterator[Section]:
    rows, hashes = record["rows"], list(record["hashes"].items())
    parts: list[Any] = [
        f"{rows['read']:,} rows were read: {rows['valued']:,} valued and {rows['rejected']:,} rejected."
    ]
    if rows["rejected"]:
        first = stored.frame("rejects", _MOST_ROWS).select("row", "member_id", "reason")
        parts += [f"The first {len(first)} follow; rejects.parquet has them all."] * (
            len(first) < rows["rejected"]
        )
        parts.append(Table(["Row", "Member", "Reason"], first.rows(), text_columns=3))
    yield Section(
        "Rejected rows and warnings",
        [*parts, *(f"Warning: {text}" for text in record["warnings"][:_MOST_HASHES])],
    )
    if "reading" in record:
        yield Section(
            "How the inputs were read",
            [
                own if isinstance(own, str) else Table(own.columns, own.rows(), text_columns=own.width)
                for own in reading_tables.parts(record["reading"])
            ],
        )
    more = [f"The last {_MOST_HASHES} of {len(hashes):,}; run.json has them all."] * (
        len(hashes) > _MOST_HASHES
    )
    yield Section(
        "Input hashes", [*more, Table(["Input", "SHA-256"], hashes[-_MOST_HASHES:], text_columns=2)]
    )


def _of_run(stored: Stored, record: Mapping[str, Any]) -> Iterator[Section]:
    settings, summary = record["settings"], stored.frame("summary")
    yield _headline(record)
    if "funding" in record:
        yield _funding(record["funding"])
    if len(summary):
        yield _by_group(summary, "status")
        yield _by_age(stored.frame("ages"))
        yield from (_by_group(summary, name) for name in settings["output"]["group_by"] if name != "status")
    if settings["funding"]["compare"]:
        yield _methods(record)
    optional = {
        "ias19": _ias19,
        "cash_flows": _cash_flows,
        "scenarios": _scenarios,
        "projection": _projection,
        "projection_paths": _paths,
    }
    for name, section in optional.items():
        if stored.has(f"{name}.parquet") and len(frame := stored.frame(name)):
            yield section(frame)
    if stored.has("movement.parquet"):
        yield _movement(stored)
    yield _basis(settings)
    yield from _inputs(stored, record)


def _page(stored: Stored) -> str:
    if stored.has("movement.parquet") and not stored.has("run.json"):
        return render(
            "Movement of the liability", "Amounts are in the currency of the census.", [_movement(stored)]
        )
    record = stored.json("run.json")
    method = _METHODS[canonical(record["settings"]["funding"]["method"])]
    subtitle = (
        f"{method}. Amounts are in the currency of the census. Engine version {record['package_version']}."
    )
    return render(f"Valuation at {record['valuation_date']}", subtitle, list(_of_run(stored, record)))


def report(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Give one that `valuation run` or `valuation compare` wrote."
        )
    with opening.drafting(folder) as draft:
        return draft.publish_report(_page(Stored(folder)))
